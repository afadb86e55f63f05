"""Layers as their owners save them."""

import json
import os
import socketserver
import threading
import zipfile

import numpy as np
import pandapower.networks as pn
import pytest
import shapely

import pp_wildfire as ppw
from pp_wildfire.io import formats, sources
from tests.maps import ORIGIN, UTM, box, raster, routed, zones

LAYER = zones(("Mäßig", box(-50, -500, 400, 500)), ("Hoch", box(400, -500, 700, 500)))
WEIGHTS = {"mäßig": 0.25, "HOCH ": 1}
ROUTE = [(0, 0), (1000, 0)]


def weight_of(layer, net=None, **arguments):
    arguments = {"column": "hazard_class", "weights": WEIGHTS} | arguments
    return ppw.assign_fire_risk(net or routed(ROUTE, crs=4326), layer, **arguments).at[
        0, "fire_weight"
    ]


def zipped(folder, prefix):
    LAYER.to_file(folder / "zones.shp")
    with zipfile.ZipFile(folder / "zones.zip", "w") as archive:
        for file in folder.glob("zones.[!z]*"):
            archive.write(file, prefix + file.name)
            archive.writestr(f"__MACOSX/{prefix}._{file.name}", b"clutter")
    return folder / "zones.zip"


DRIVERS = {
    **{"shp": None, "gpkg": None, "geojson": None, "geojsonl": None, "fgb": None, "gml": None},
    **{"kml": "LIBKML", "gdb": "OpenFileGDB", "sqlite": "SQLite", "parquet": None},
    **{"tab": "MapInfo File", "mif": "MapInfo File"},
}


def saved(layer, path):
    if path.suffix == ".parquet":
        layer.to_parquet(path)
    else:
        layer.to_file(path, driver=DRIVERS[path.suffix[1:]])
    return path


@pytest.mark.parametrize("suffix", DRIVERS)
def test_each_format_and_system_gives_the_same(suffix, tmp_path):
    for crs in (4326, 25832) if suffix in ("tab", "mif") else (4326, 3857, 25832, 3035, 31467):
        path = saved(LAYER.to_crs(crs), tmp_path / f"zones{crs}.{suffix}")
        # The old German datum is known only to a meter or so, which is 0.1 % of this route.
        assert weight_of(path) == pytest.approx(0.4, rel=1e-3)


@pytest.mark.parametrize("suffix", DRIVERS)
def test_zeros_are_kept_and_nothing_is_written(suffix, tmp_path):
    path = saved(LAYER.assign(hazard_class=["0101", "101"]), tmp_path / f"zones.{suffix}")
    before, net = sorted(tmp_path.rglob("*")), routed(ROUTE, crs=4326)
    assert weight_of(path, net, weights={"0101": 0.25, 101: 1}) == pytest.approx(0.4, rel=1e-3)
    assert net.fire_exposure["fire_class"].tolist() == ["0101", "101"]
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("suffix", sorted(DRIVERS.keys() - {"gdb", "tab"}))
def test_a_file_cut_short_is_refused(suffix, tmp_path):
    strips = zones(*((1, box(k, -50, k + 5, 50)) for k in range(0, 1000, 5)))
    data = (path := saved(strips, tmp_path / f"zones.{suffix}")).read_bytes()
    for share in (0.3, 0.61, 0.9):
        path.write_bytes(data[: int(share * len(data))])
        with pytest.raises(ppw.InputError, match="cannot be read"):
            weight_of(path, weights=None)


def geojson(path, layer=LAYER, change=None, **members):
    data = json.loads(layer.to_crs(4326).to_json()) | members
    if change:
        change(data["features"][0])
    path.write_text(json.dumps(data))
    return path


@pytest.mark.parametrize(
    "members",
    [
        {"exceededTransferLimit": True},
        {"properties": {"exceededTransferLimit": True}},
        {"numberMatched": 2},
        {"totalFeatures": 2},
        {"links": [{"rel": "next", "href": "page2"}]},
    ],
)
def test_one_page_of_a_download(members, tmp_path):
    first = geojson(tmp_path / "1.geojson", LAYER[:1], **members)
    last = geojson(tmp_path / "2.geojson", LAYER[1:], exceededTransferLimit=False)
    with pytest.raises(ppw.InputError, match="one page"):
        weight_of(first)
    with pytest.warns(UserWarning, match="1.geojson is only one page"):
        assert weight_of([first, last]) == pytest.approx(0.4, rel=1e-3)


def test_one_page_from_a_feature_service(tmp_path):
    path = saved(LAYER, tmp_path / "zones.gml")
    counts = b'<ogr:FeatureCollection numberMatched="9" numberReturned="2"'
    path.write_bytes(path.read_bytes().replace(b"<ogr:FeatureCollection", counts))
    with pytest.raises(ppw.InputError, match="one page"):
        weight_of(path)


def with_part(part):
    def change(feature):
        rings = feature["geometry"]["coordinates"]
        feature["geometry"] = {"type": "MultiPolygon", "coordinates": [part, rings]}

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda feature: feature.update(type="feature"), "only 1 of its 2 features"),
        (with_part([[["9", "49"], [9, 50], [8, 50], [9, 49]]]), "not pairs of numbers"),
        (with_part([[9, 49], [9, 50], [8, 50], [9, 49]]), "not pairs of numbers"),
    ],
)
def test_what_gdal_would_skip_is_refused(change, message, tmp_path):
    with pytest.raises(ppw.InputError, match=message):
        weight_of(geojson(tmp_path / "zones.geojson", change=change))


@pytest.mark.parametrize("part", [[[[9, 49]]], [[[9, 49], [9, 50]]], [[]]])
def test_a_stray_part_does_not_cost_the_zone(part, tmp_path):
    path = geojson(tmp_path / "zones.geojson", change=with_part(part))
    assert weight_of(path) == pytest.approx(0.4, rel=1e-3)


@pytest.mark.parametrize("suffix", ["geojson", "kml", "gml", "gpkg", "shp", "fgb"])
def test_a_feed_on_a_calm_day(suffix, tmp_path):
    path = saved(LAYER[:0], tmp_path / f"alerts.{suffix}")
    with pytest.warns(UserWarning, match="holds no zones"):
        assert weight_of(path) == 0
    with pytest.warns(UserWarning, match="holds no zones"):
        assert weight_of([path, LAYER]) == pytest.approx(0.4, rel=1e-3)


def test_alerts_without_a_shape():
    alerts = zones(("Flood", None), ("Red Flag", None), ("Watch", box(0, -50, 500, 50)))
    weights = {"Flood": 0, "Red Flag": 1, "Watch": 0.5}
    with pytest.warns(UserWarning, match=r"feature 1 has no polygon, so its risk \(Red Flag\)"):
        assert weight_of(alerts, weights=weights) == pytest.approx(0.25, rel=1e-3)
    with pytest.raises(ppw.InputError, match="Red Flag"):
        weight_of(alerts[:2], weights=weights)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_all_folders_of_a_kml_file_count(encoding, tmp_path):
    text = ""
    for name, shape in LAYER.to_crs(4326).to_numpy():
        ring = " ".join(f"{x},{y}" for x, y in shape.exterior.coords)
        text += (
            f"<Folder><name>{name}</name><Placemark><name>{name}</name><Polygon><outerBoundaryIs>"
            f"<LinearRing><coordinates>{ring}</coordinates></LinearRing></outerBoundaryIs>"
            "</Polygon></Placemark></Folder>"
        )
    (path := tmp_path / "a.kml").write_text(f"<kml><Document>{text}</Document></kml>", encoding)
    assert weight_of(path, column="Name") == pytest.approx(0.4, rel=1e-3)
    assert weight_of(path, column="Name", layer_name="Hoch") == pytest.approx(0.3, rel=1e-3)


def test_a_servers_error_is_no_calm_day(tmp_path):
    (tmp_path / "query.json").write_text('{"error": {"code": 400}}')
    with pytest.raises(ppw.InputError, match="server's error"):
        weight_of(tmp_path / "query.json")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_corner_that_is_no_number():
    shape = shapely.Polygon(ORIGIN + np.array([(0, -9), (500, -9), (np.nan, 9), (0, 9)]))
    with pytest.raises(ppw.InputError, match="feature 0 has coordinates that are not numbers"):
        weight_of(zones(("Hoch", shape)))


def test_topojson_and_esri_json(tmp_path):
    rings = [list(shape.exterior.coords)[::-1] for shape in LAYER.geometry]
    classes = [{"hazard_class": name} for name in LAYER["hazard_class"]]
    shapes = [{"type": "Polygon", "arcs": [[k]], "properties": classes[k]} for k in (0, 1)]
    objects = {"zones": {"type": "GeometryCollection", "geometries": shapes}}
    features = [{"attributes": classes[k], "geometry": {"rings": [rings[k]]}} for k in (0, 1)]
    fields = [{"name": "hazard_class", "type": "esriFieldTypeString"}]
    for name, data in {
        "a.topojson": {"type": "Topology", "arcs": rings, "objects": objects},
        "a.json": {"geometryType": "esriGeometryPolygon", "fields": fields, "features": features},
    }.items():
        (tmp_path / name).write_text(json.dumps(data))
        assert weight_of(tmp_path / name, layer_crs=UTM) == pytest.approx(0.4, rel=1e-3)


def test_a_true_code_page_is_believed(tmp_path):
    LAYER.assign(hazard_class=["низкий", "высокий"]).to_file(tmp_path / "a.shp", encoding="cp1251")
    weights = {"низкий": 0.25, "высокий": 1}
    assert weight_of(tmp_path / "a.shp", weights=weights) == pytest.approx(0.4, rel=1e-3)


def test_what_could_hang_is_refused(tmp_path, monkeypatch):
    os.mkfifo(tmp_path / "pipe.geojson")
    os.mkfifo(tmp_path / "pipe.csv")
    (tmp_path / "comments.kml").write_text("<!-- -->" * 5000)
    for name in ("pipe.geojson", "pipe.csv", "comments.kml"):
        with pytest.raises(ppw.InputError, match=name):
            weight_of(tmp_path / name, column=None, weights=None)
    monkeypatch.setattr(formats, "MOST_TEXT_BYTES", 100)
    with pytest.raises(ppw.InputError, match="GiB of text"):
        weight_of(geojson(tmp_path / "zones.geojson"))


@pytest.mark.parametrize("prefix", ["", "export/2024/", "new!/"])
def test_a_zip(prefix, tmp_path):
    assert weight_of(zipped(tmp_path, prefix)) == pytest.approx(0.4, rel=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("code_page", [None, "UTF-8"])
def test_upper_case_and_encodings(encoding, code_page, tmp_path):
    LAYER.to_file(tmp_path / "zones.shp", encoding=encoding)
    (tmp_path / "zones.cpg").unlink()
    if code_page:
        (tmp_path / "zones.cpg").write_text(code_page)
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_name(file.name.upper()))
    assert weight_of(tmp_path / "ZONES.SHP") == pytest.approx(0.4, rel=1e-4)


def test_several_layers_need_a_name(tmp_path):
    LAYER.to_file(tmp_path / "both.gpkg", layer="summer")
    LAYER[1:].to_file(tmp_path / "both.gpkg", layer="winter")
    with pytest.raises(ppw.InputError, match=r"summer, winter.*layer_name"):
        weight_of(tmp_path / "both.gpkg")
    assert weight_of(tmp_path / "both.gpkg", layer_name="winter") == pytest.approx(0.3, rel=1e-4)


@pytest.mark.parametrize(
    ("layer", "arguments", "message"),
    [
        (LAYER.set_crs(None, allow_override=True), {}, "no coordinate system.*layer_crs"),
        (
            LAYER.set_crs(32610, allow_override=True),
            {},
            r"wholly outside.*longitude 9\.0.*longitude -123",
        ),
        (LAYER.set_crs(4326, allow_override=True), {}, "look like meters"),
        (
            LAYER.to_crs(4326).pipe(
                lambda rows: rows.set_geometry(rows.affine_transform([0, 1, 1, 0, 0, 0]))
            ),
            {},
            "swapped",
        ),
        (LAYER, {"weights": {"Hoch": 1}}, "class Mäßig lies on a line.*Hoch, Mäßig"),
        (LAYER, {"weights": None}, "numbers from 0 to 1"),
        (LAYER, {"weights": "fhzs"}, "Did you mean 'fhsz'"),
        (LAYER, {"column": "hazard_clas"}, "Did you mean 'hazard_class'"),
        (LAYER, {"buffer_m": -1}, "buffer_m must be"),
        (LAYER.set_geometry(LAYER.centroid), {}, "no polygons"),
        ("nowhere.shp", {}, "There is no layer"),
    ],
)
def test_bad_layers(layer, arguments, message):
    net = routed(ROUTE, crs=4326)
    with pytest.raises(ppw.InputError, match=message):
        weight_of(layer, net, **arguments)
    assert "beta_per_mw" not in net.line


def test_bad_coordinates_of_the_net():
    with pytest.raises(ppw.InputError, match=r"look like meters.*net_crs"):
        weight_of(LAYER, routed(ROUTE))
    with pytest.raises(ppw.InputError, match="schematic"):
        weight_of(LAYER, pn.create_cigre_network_mv(), outside=0)
    with pytest.raises(ppw.InputError, match="no route is known"):
        weight_of(LAYER, pn.example_simple())
    short = routed(ROUTE, crs=4326)
    short.line["length_km"] = 6.0
    with pytest.warns(UserWarning, match="drawn 1.0 km long"):
        weight_of(LAYER, short)


def test_a_forgotten_column_is_pointed_out():
    with pytest.warns(UserWarning, match="look like classes: hazard_class"):
        assert weight_of(LAYER, column=None, weights=None) == pytest.approx(0.7, rel=1e-4)


def test_a_huge_archive_is_refused_unopened(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MOST_UNPACKED_BYTES", 100)
    with pytest.raises(ppw.InputError, match="unpacks to more than"):
        weight_of(zipped(tmp_path, ""))


@pytest.fixture
def url():
    """The address of a local server. The test fails if anything calls it."""
    calls = []

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            calls.append(self.request.recv(200))

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_address[1]}/zones"
        server.shutdown()
    assert not calls


def test_no_layer_reaches_the_network(url, tmp_path):
    layer = f"<OGRVRTLayer name='a'><SrcDataSource>/vsicurl/{url}</SrcDataSource></OGRVRTLayer>"
    vrt = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    linked = json.loads(LAYER.to_json()) | {"crs": {"type": "link", "properties": {"href": url}}}
    files = {
        **{f"a{suffix}": vrt for suffix in (".vrt", *formats.FORMATS)},
        "b.geojson": json.dumps(linked),
        "c.geojson": json.dumps(linked).replace('"crs"', r'"\u0043RS"'),
        "b.kml": f"<kml><NetworkLink><Link><href>{url}</href></Link></NetworkLink></kml>",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    for layer in (f"{url}.shp", f"/vsicurl/{url}.tif", *(tmp_path / name for name in files)):
        with pytest.raises(ppw.InputError):
            weight_of(layer)


def test_a_gml_files_schemas_are_not_fetched(url, tmp_path):
    path = saved(LAYER, tmp_path / "zones.gml")
    schema = f"{url}?SERVICE=WFS&amp;REQUEST=DescribeFeatureType&amp;TYPENAME=zones"
    path.write_bytes(path.read_bytes().replace(b"zones.xsd", schema.encode()))
    (tmp_path / "zones.xsd").write_text(f'<schema><include schemaLocation="{url}"/></schema>')
    assert weight_of(path) == pytest.approx(0.4, rel=1e-3)


@pytest.mark.parametrize("owner", ["a.tif", "a.tif.ovr"])
def test_a_rasters_overviews_are_not_fetched(owner, url, tmp_path):
    for name in {"a.tif", owner}:
        raster(tmp_path / name, np.ones((300, 300), "uint8"), 4.0)
    item = f'<MDI key="OVERVIEW_FILE">/vsicurl/{url}.tif</MDI>'
    (tmp_path / f"{owner}.aux.xml").write_text(
        f'<PAMDataset><Metadata domain="OVERVIEWS">{item}</Metadata></PAMDataset>'
    )
    with pytest.raises(ppw.InputError, match="never followed"):
        weight_of(tmp_path / "a.tif", column=None, weights=None)
