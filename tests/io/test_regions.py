"""Regions as GIS programs write them, against areas that are known or that Shapely measures."""

import json
import shutil
import sys
import tracemalloc

import geopandas
import numpy as np
import pytest
import shapely

import jaxpareto as jp
from jaxpareto.coordinates import polygons
from jaxpareto.coordinates.projections import over_sites
from jaxpareto.processes.regions import regions_of
from tests.support import COORDS, NAMED

UTM = "EPSG:32632"
METRES = 1000 * COORDS + [[600_000, 5_100_000]]
PLANAR = jp.Sites(METRES, NAMED.names)
_DEGREES = geopandas.GeoSeries(shapely.points(METRES), crs=UTM).to_crs(4326)
LONLAT = jp.Sites.from_lonlat(_DEGREES.x, _DEGREES.y, NAMED.names)

_IN_KM = [
    shapely.box(0, 0, 40, 30) - shapely.box(5, 5, 20, 20),
    shapely.Polygon([(0, 35), (30, 32), (20, 55)]) | shapely.box(42, 10, 60, 50),
]
_SHAPES = shapely.transform(_IN_KM, lambda km: 1000 * km + METRES[:1])
BASINS = geopandas.GeoDataFrame(
    {"code": [7, 9], "river": ["Etsch", "Rhône"], "land": "A"}, geometry=list(_SHAPES), crs=UTM
)


def exact_shares(shape):
    cells = shapely.voronoi_polygons(shapely.multipoints(COORDS), extend_to=shape).geoms
    own = [next(cell for cell in cells if cell.contains(site)) for site in shapely.points(COORDS)]
    return shapely.area(shapely.intersection(own, shape)) / shape.area


def weights(of, sites=NAMED):
    return {name: total.weights for name, total in regions_of(of, sites, 1).totals.items()}


def assert_basins(of, sites, names=("Etsch", "Rhône")):
    found = weights(of, sites)
    assert tuple(found) == names
    np.testing.assert_allclose(list(found.values()), list(map(exact_shares, _IN_KM)), atol=0.004)


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def collection(*properties, geometry=None):
    geometry = geometry or polygon(box(0, 0, 9, 9))
    features = [{"type": "Feature", "properties": one, "geometry": geometry} for one in properties]
    return {"type": "FeatureCollection", "features": features}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def without_the_extra(monkeypatch):
    for name in ("shapely", "pyproj", "pyogrio"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.setattr(polygons, "_shapely", lambda: None)


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson", "a.shp.zip"])
@pytest.mark.parametrize("crs", [UTM, "EPSG:3035", "EPSG:4326", "EPSG:4807"])
def test_a_file_in_any_projection_gives_the_same_weights(name, crs, tmp_path):
    BASINS.to_crs(crs).to_file(name)
    assert_basins(name, LONLAT)
    assert_basins(jp.read_regions(tmp_path / name, named_by="CODE"), LONLAT, ("7", "9"))


def test_objects_of_geopandas_and_shapely():
    for sites in (PLANAR, LONLAT):
        assert_basins(BASINS, sites)
        assert_basins(BASINS.set_index("river").geometry, sites)
        assert_basins(BASINS.geometry, sites, ("0", "1"))
    assert_basins(dict(zip("xy", _IN_KM, strict=True)), NAMED, ("x", "y"))
    np.testing.assert_allclose(weights(_IN_KM[0])["polygon"], exact_shares(_IN_KM[0]), atol=0.004)
    assert not regions_of(jp.read_regions(BASINS)["Etsch"], LONLAT, 1).is_table


def test_coordinates_of_another_kind_are_refused():
    with pytest.raises(ValueError, match=r"WGS 84, in degrees.*planar"):
        weights(BASINS.to_crs(4326), PLANAR)
    with pytest.raises(ValueError, match=r"UTM zone 32N.*same projection and unit"):
        weights(BASINS, jp.Sites(METRES / 1000))
    with pytest.raises(ValueError, match="If they are degrees"):
        weights(BASINS.to_crs(4326).geometry[0], PLANAR)
    with pytest.raises(ValueError, match="'Mars', is unknown"):
        weights(collection({}) | {"crs": {"type": "name", "properties": {"name": "Mars"}}}, LONLAT)


def test_a_shapefile_that_lacks_some_of_its_files(tmp_path):
    BASINS.to_file("a.shp")
    (tmp_path / "a.prj").unlink()
    assert_basins("a.dbf", PLANAR)
    with pytest.raises(ValueError, match=r"outside the globe.*\.prj"):
        weights("a.shp", LONLAT)
    (tmp_path / "a.shx").unlink()
    with pytest.raises(ValueError, match=r"lacks its index, a\.shx"):
        jp.read_regions("a.shp")


def test_several_layers_need_a_choice(tmp_path):
    BASINS.to_file("a.gpkg", layer="basins")
    BASINS.set_geometry(BASINS.centroid).to_file("a.gpkg", layer="outlets")
    assert_basins("a.gpkg", PLANAR)
    BASINS[:1].to_file("a.gpkg", layer="upper")
    (tmp_path / "maps" / "2020").mkdir(parents=True)
    BASINS.to_file("maps/2020/basins.shp")
    BASINS[:1].to_file("maps/2020/upper.shp")
    for path in ("a.gpkg", shutil.make_archive("maps", "zip", "maps")):
        assert_basins(jp.read_regions(path, layer="basins"), LONLAT)
        with pytest.raises(ValueError, match=r"'upper'.*Choose one with layer="):
            weights(path)
        with pytest.raises(ValueError, match="no layer 'lakes'"):
            jp.read_regions(path, layer="lakes")
    with pytest.raises(ValueError, match="not Point"):
        jp.read_regions("a.gpkg", layer="outlets")
    with pytest.raises(ValueError, match="has no layers"):
        jp.read_regions(BASINS, layer="basins")


@pytest.mark.parametrize(
    ("properties", "names"),
    [
        ([{"GID": "x", "NAME_0": "I", "NAME_1": "a"}, {"GID": "y", "NAME_1": "b"}], ["a", "b"]),
        ([{"NAME_1": "x", "name": "a"}, {"NAME_1": "y", "name": "b"}], ["a", "b"]),
        ([{"id": 4.0, "note": "x"}, {"id": 5, "note": "y"}], ["4", "5"]),
        ([{"area": 1.5}, {"area": 2.5}], ["0", "1"]),
    ],
)
def test_the_likeliest_property_names_the_regions(properties, names):
    assert list(jp.read_regions(collection(*properties))) == names


@pytest.mark.parametrize(
    ("source", "named_by", "message"),
    [
        (BASINS, "land", r"Two regions are named 'A'.*\['code', 'river'\]"),
        (BASINS, "basin", r"no property 'basin'.*'river'"),
        (BASINS.assign(code=[7, np.nan]), "code", "Feature 1 .* no value of 'code'"),
        (_IN_KM[0], "name", "no properties"),
        (BASINS[:0], None, "no region"),
        (BASINS.boundary, None, "not MultiLineString"),
        ({"type": "FeatureCollection", "features": [None]}, None, "Feature 0 .* is null"),
        ({"type": "Feature", "geometry": None}, None, "null or empty"),
        (polygon([[0, 0], [1, 1]]), None, "three or more"),
        (polygon([[0, 0], [1, 1], [1, None]]), None, "finite"),
        (polygon([[0, 0], [1, 1], [2, 2]]), None, "no area"),
        (polygon(box(0, 0, 5, 5), box(9, 9, 12, 12)), None, "hole .* outside"),
        ("nowhere.shp", None, "no file"),
    ],
)
def test_faulty_regions_are_refused(source, named_by, message):
    with pytest.raises(ValueError, match=message):
        weights(jp.read_regions(source, named_by=named_by))


def test_features_with_no_geometry_or_no_name_are_pointed_out():
    BASINS.set_geometry([None, _SHAPES[1]], crs=UTM).to_file("a.gpkg")
    with pytest.warns(jp.DataWarning, match="'Etsch' is null or empty"):
        assert list(jp.read_regions("a.gpkg")) == ["Rhône"]
    with pytest.warns(jp.DataWarning, match="Feature 1 .* has no name"):
        assert list(jp.read_regions(collection({"name": "a"}, {"name": ""}))) == ["a", "1"]


def test_overlaps_count_once_and_loops_count_as_pieces():
    parts = [shapely.box(0, 0, 30, 30), shapely.box(10, 10, 50, 40)]
    clipped = shapely.GeometryCollection([*parts, shapely.LineString([(0, 0), (9, 50)])])
    expected = exact_shares(shapely.union_all(parts))
    np.testing.assert_allclose(weights(clipped)["polygon"], expected, atol=0.004)
    bow = shapely.Polygon([(0, 0), (50, 40), (50, 0), (0, 30)])
    with pytest.warns(jp.DataWarning, match="crosses itself"):
        found = weights(bow)["polygon"]
    np.testing.assert_allclose(found, exact_shares(shapely.make_valid(bow)), atol=0.004)


@pytest.mark.parametrize(
    "of",
    [
        polygon(box(179, 0, 181, 80)),
        polygon(box(179, 0, -179, 80)),
        polygon(box(-181, 0, -179, 80)),
        shapely.MultiPolygon([shapely.box(179, 0, 180, 80), shapely.box(-180, 0, -179, 80)]),
        geopandas.GeoSeries([shapely.box(179, 0, 181, 80)], crs=4326).segmentize(1).to_crs(3832),
    ],
)
def test_true_areas_count_across_the_date_line(of):
    sites = jp.Sites.from_lonlat([-180, 180], [20, 60])
    ((south, _),) = weights(of, sites).values()
    assert south == pytest.approx(np.sin(np.radians(40)) / np.sin(np.radians(80)), abs=0.005)
    (region,) = jp.read_regions(of).values()
    points = [[179.5, 9], [-179.5, 9], [180.5, 9], [0, 9], [178, 9]]
    assert over_sites(region, sites, "it").contains(points).tolist() == [1, 1, 1, 0, 0]


def test_a_cap_round_the_pole_and_a_band_round_the_globe():
    sites = jp.Sites.from_lonlat([0, 90, 180, 270], [-80] * 4)
    cap = geopandas.GeoSeries([shapely.Point(0, 0).buffer(1.5e6)], crs=3031)
    for of in (cap, polygon(box(-180, -85, 180, -75))):
        (found,) = weights(of, sites).values()
        np.testing.assert_allclose(found, 0.25, atol=0.004)


def test_islets_take_little_memory():
    islets = shapely.MultiPolygon(
        [shapely.box(x, y, x + 0.1, y + 0.1) for x in range(0, 60, 3) for y in range(1, 46, 3)]
    )
    tracemalloc.start()
    found = weights(islets)["polygon"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6
    np.testing.assert_allclose(found, exact_shares(islets), atol=0.001)


@pytest.fixture
def written_shares():
    """Writes the basins to files, and gives their exact weights."""
    BASINS.to_file("utm.geojson")
    BASINS.to_file("utm.shp")
    BASINS.to_crs(4326).to_file("degrees.geojson")
    return list(map(exact_shares, _IN_KM))


def test_geojson_needs_no_extra(written_shares, without_the_extra, tmp_path):
    in_memory = json.loads((tmp_path / "degrees.geojson").read_text(encoding="utf-8"))
    for of, sites in (("utm.geojson", PLANAR), ("degrees.geojson", LONLAT), (in_memory, LONLAT)):
        np.testing.assert_allclose(list(weights(of, sites).values()), written_shares, atol=0.004)
    with pytest.raises(ValueError, match="in degrees"):
        weights("degrees.geojson", PLANAR)
    for path in ("utm.geojson", "utm.shp"):
        with pytest.raises(ImportError, match="gis extra"):
            weights(path, LONLAT)


def test_a_table_of_weights_as_a_spreadsheet_leaves_it(tmp_path):
    path = tmp_path / "weights.csv"
    path.write_text("station,north,Remarks\nb,0.25,moved in 1990\na,0.75,\nTotal,1,\n")
    with pytest.warns(jp.DataWarning, match="'Remarks'.*hold text"):
        assert weights(path)["north"].tolist() == [0.75, 0.25, 0, 0, 0]
    path.write_text("station,north\nb,0.25\nMax,0.75\n")
    assert weights(path, jp.Sites(COORDS[:2], ["Max", "b"]))["north"].tolist() == [0.75, 0.25]
    path.write_text("station,north,south\nb,0.25,1\na,,1\n")
    with pytest.raises(ValueError, match=r"line 3 of weights\.csv, column 'north'.*Use 0"):
        weights(path)
