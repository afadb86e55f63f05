"""Rasters as their publishers save them."""

import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import rasterio.shutil
from scipy.io import netcdf_file

import pp_wildfire as ppw
from pp_wildfire.risk.maps import rasters
from pp_wildfire.risk.maps.inspect import describe_layer
from tests.maps import UTM, box, in_degrees, raster, routed, weigh, zones

FORMATS = {
    "img": ("HFA", {}),
    "asc": ("AAIGrid", {}),
    "bil": ("EHdr", {}),
    "nc": ("netCDF", {}),
    "nc4": ("netCDF", {"FORMAT": "NC4"}),
    "grib2": ("GRIB", {"DATA_ENCODING": "IEEE_FLOATING_POINT"}),
    "jp2": ("JP2OpenJPEG", {"REVERSIBLE": "YES", "QUALITY": 100}),
    "gpkg": ("GPKG", {}),
}
TABLE = """<PAMDataset><PAMRasterBand band="1"><GDALRasterAttributeTable>
<FieldDefn index="0"><Name>Value</Name><Type>0</Type><Usage>5</Usage></FieldDefn>
<FieldDefn index="1"><Name>HAZ_CLASS</Name><Type>2</Type><Usage>0</Usage></FieldDefn>
<Row index="0"><F>1</F><F>Very High</F></Row><Row index="1"><F>2</F><F>Moderate</F></Row>
</GDALRasterAttributeTable></PAMRasterBand></PAMDataset>"""


@pytest.fixture
def net():
    """Two lines, each over two cells of the southern row."""
    return routed([(0.01, 50), (200, 50)], [(200, 50), (399.99, 50)], crs=4326)


@pytest.mark.parametrize("suffix", FORMATS)
def test_each_format_is_read_whole_or_refused(suffix, net, tmp_path):
    values = np.random.default_rng(0).integers(0, 41, (100, 100), "int16")
    values[-1, :4] = 8, 16, 24, 40
    (driver, options), path = FORMATS[suffix], tmp_path / f"gust.{suffix}"
    rasterio.shutil.copy(raster(tmp_path / "a.tif", values), path, driver=driver, **options)
    assert weigh(net, path, weights=lambda speed: speed / 40) == [0.3, 0.8]
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ppw.InputError, match="cannot be read"):
        weigh(net, path, weights=lambda speed: speed / 40)


def test_variables_and_times_of_a_netcdf_file(tmp_path):
    with netcdf_file(path := tmp_path / "danger.nc", "w") as file:
        for name, units, centers in (
            ("time", "days since 2024-08-01", [0, 1]),
            ("lat", "degrees_north", [37.5, 38.5]),
            ("lon", "degrees_east", [237.5, 238.5]),
        ):
            file.createDimension(name, 2)
            axis = file.createVariable(name, "d", (name,))
            axis[:], axis.units = centers, units
        for name, scale in (("danger", 0.1), ("spread", 0.01)):
            field = file.createVariable(name, "h", ("time", "lat", "lon"))
            field[:], field.scale_factor = np.arange(8).reshape(2, 2, 2), scale
    net = in_degrees([(-121.6, 38.4), (-121.59, 38.4)])
    with pytest.raises(ppw.InputError, match=r"danger, spread.*layer_name"):
        weigh(net, path)
    with pytest.raises(ppw.InputError, match=r"1 \(time 0\), 2 \(time 1\).*band"):
        weigh(net, path, layer_name="danger")
    assert weigh(net, path, layer_name="danger", band=2) == [0.7]
    assert "choose a --band" in describe_layer(path)


def test_bands(net, tmp_path):
    days = raster(tmp_path / "days.tif", [[[0.1] * 4], [[0.2, 0.4, 0.6, 1.0]]])
    half = zones((0.5, box(-9, 0, 409, 99)))
    assert weigh(net, days, band=2) == [0.3, 0.8]
    assert weigh(net, half, column="hazard_class", times=ppw.Layer(days, band=1)) == [0.05, 0.05]
    for layer, band, message in (
        (days, None, "2 bands"),
        (days, 3, "no band 3"),
        (days, 0, "at least 1"),
        (half, 1, "band is for a raster"),
    ):
        with pytest.raises(ppw.InputError, match=message):
            weigh(net, layer, band=band)


@pytest.mark.parametrize(
    ("values", "profile", "weights"),
    [
        ([[[1.0, 1, 1, 0]], [[255, 255, 255, 0]]], {"alpha": "YES"}, None),
        (np.int16([[145, 145, 145, -9999]]), {}, "fbfm40"),
        (np.uint8([[5, 5, 5, 255]]), {}, "whp"),
        (np.int8([[24, 24, 24, 48]]), {}, "corine"),
        (np.float32([[30, 30, 30, -3.4e38]]), {}, lambda gust: gust > 20),
        (np.int16([[30, 30, 30, -9999]]), {}, lambda gust: gust > 20),
    ],
)
def test_gaps_that_are_not_declared(values, profile, weights, net, tmp_path):
    path = raster(tmp_path / "map.tif", values, **profile)
    with pytest.raises(ppw.InputError, match=r"line 1: 0.100 km.*no data"):
        weigh(net, path, weights=weights)
    assert weigh(net, path, weights=weights, outside=0.5) == [1, 0.75]


@pytest.mark.parametrize("home", ["aux.xml", "vat.dbf", "img"])
def test_the_attribute_table(home, net, tmp_path):
    path = raster(tmp_path / "zones.tif", np.uint8([[1, 1, 2, 2]]))
    if home == "vat.dbf":
        table = pd.DataFrame({"VALUE": [2, 1], "HAZ_CLASS": ["Moderate", "Very High"]})
        pyogrio.write_dataframe(table, tmp_path / "zones.tif.vat.dbf", driver="ESRI Shapefile")
    else:
        (tmp_path / "zones.tif.aux.xml").write_text(TABLE)
    if home == "img":
        rasterio.shutil.copy(path, path := tmp_path / "zones.img", driver="HFA")
    assert weigh(net, path, column="haz_class", weights="Very High=0.9,Moderate=0.2") == [0.9, 0.2]
    assert weigh(net, path, weights="fhsz") == [1, 0.3]
    assert net.fire_exposure["fire_class"].tolist() == ["Very High", "Moderate"]
    assert weigh(net, path, column="value", weights="fhsz") == [0.3, 0.6]
    assert "--column HAZ_CLASS --weights fhsz" in describe_layer(path)
    with pytest.raises(ppw.InputError, match=r"attribute table of zones.* no column 'fuel'"):
        weigh(net, path, column="fuel", weights="fhsz")


def test_a_column_without_a_table_is_named(net, tmp_path):
    with pytest.warns(UserWarning, match="no attribute table"):
        assert weigh(net, raster(tmp_path / "a.tif", [[0.5] * 4]), column="risk") == [0.5, 0.5]


def test_a_zero_that_is_no_finding_is_named(net, tmp_path, recwarn):
    fuel = raster(tmp_path / "fuel.tif", np.int16([[145] * 4, [145, 145, 91, 91]]))
    with pytest.warns(UserWarning, match=r"0\.200 km .* non-burnable.*buffer_m"):
        assert weigh(net, fuel, weights="fbfm40") == [1, 0]
    index = ppw.Layer(raster(tmp_path / "wfpi.tif", np.uint8([[120, 120, 120, 251]])), None, "wfpi")
    with pytest.warns(UserWarning, match=r"0\.100 km .* masks"):
        assert weigh(net, zones((1, box(-9, 0, 409, 99))).geometry, times=index) == [0.8, 0.4]
    recwarn.clear()
    assert weigh(net, fuel, weights="fbfm40", buffer_m=60) == [1, 1]
    assert not [each for each in recwarn if each.category is UserWarning]


def test_a_raster_too_fine_for_the_net_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(rasters, "_MOST_CROSSINGS", 50)
    path = raster(tmp_path / "a.tif", np.ones((1, 100)), 1.0)
    with pytest.raises(ppw.InputError, match="coarser"):
        weigh(routed([(0, 0.5), (100, 0.5)]), path, net_crs=UTM)


def test_a_reduced_grid_is_refused(net, tmp_path):
    path = tmp_path / "reduced.grib2"
    rasterio.shutil.copy(raster(tmp_path / "a.tif", np.ones((7, 201))), path, driver="GRIB")
    size = (201).to_bytes(4) + (7).to_bytes(4)  # such a grid gives no number of columns
    path.write_bytes(path.read_bytes().replace(size, b"\xff" * 4 + size[4:], 1))
    for read in (describe_layer, lambda path: weigh(net, path)):
        with pytest.raises(ppw.InputError, match="Regrid it"):
            read(path)
