"""Small layers drawn in meters, and what their nets supply."""

import geopandas as gpd
import pandapower.topology as topology
import shapely

import pp_wildfire as ppw
from tests.maps import ORIGIN, UTM

MAIN = [(0, 0), (900, 0)]


def lines(*routes, **columns):
    shapes = [shapely.LineString(ORIGIN + each) if type(each) is list else each for each in routes]
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=UTM)


def points(*places, **columns):
    shapes = [each and shapely.Point(ORIGIN + each) for each in places]
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=UTM)


def build(routes=None, sources=None, **arguments):
    routes = lines(MAIN) if routes is None else routes
    sources = points((0, 0)) if sources is None else sources
    return ppw.build_net(routes, sources, **{"vn_kv": 12.47} | arguments)


def found(net):
    return sorted(zip(net.gis_problems["problem"], net.gis_problems["name"], strict=True))


def dark_loads(net):
    return sorted(net.load["name"][net.load["bus"].isin(topology.unsupplied_buses(net))])


def cut_off_by(net, name):
    """The loads that go dark while this switch is open."""
    closed = net.switch["closed"].copy()
    net.switch.loc[net.switch["name"] == name, "closed"] = False
    dark = dark_loads(net)
    net.switch["closed"] = closed
    return dark


def spans(*poles):
    return [[poles[k], poles[k + 1]] for k in range(len(poles) - 1)]
