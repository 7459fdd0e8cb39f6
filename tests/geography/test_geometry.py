import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose
from shapely import MultiPolygon, Polygon, box

import migstats as ms

COLUMNS = ["distance", "d_min", "d_max", "border", "area_origin", "contiguity"]


def in_lambert(**shapes):
    """Shapes given in km, placed in the middle of France."""
    placed = shapely.transform(list(shapes.values()), lambda xy: 1000 * xy + [7e5, 6.6e6])
    return gpd.GeoDataFrame({"code": list(shapes)}, geometry=list(placed), crs=2154)


def measure(zones, **options):
    return ms.zone_geometry(zones, "code", **options).set_index(["origin", "destination"])


@pytest.mark.parametrize("crs", [2154, 4326, 3857, 4807, "+proj=utm +zone=31 +units=us-ft"])
def test_squares_in_any_coordinate_system(crs):
    zones = in_lambert(
        a=box(0, 0, 10, 10),
        b=box(10, 0, 30, 10),
        corner=box(-10, 10, 0, 20),
        tip=Polygon([(5, 0), (25, -3), (25, -9)]),
        isles=MultiPolygon([box(0, 40, 10, 50), box(0, 200, 10, 210)]),
    )
    table = measure(zones.to_crs(crs))[COLUMNS]
    expected = [15, 0, np.hypot(30, 10), 10, 100, 10 / 20000**0.25]
    assert_allclose(table.loc["a", "b"], expected, rtol=3e-3)
    assert_allclose(table.loc["isles", "a"], [120, 30, np.hypot(10, 210), 0, 200, 0], rtol=3e-3)
    for touching in ("corner", "tip"):
        assert table.loc["a", touching][["d_min", "border"]].tolist() == [0, 0]


def test_slivers_within_the_tolerance():
    zones = in_lambert(a=box(0, 0, 10, 10), b=box(10.05, 2, 20, 30), c=box(0, 9.998, 8, 20))
    assert_allclose(measure(zones).loc["a"][["d_min", "border"]], [[0.05, 0], [0, 8]], atol=0.01)
    assert_allclose(measure(zones, tolerance=100).loc["a", "b"][["d_min", "border"]], [0, 8])


def test_an_edge_has_one_neighbour():
    tip, low, high = (15, 10), (10, 9.999), (10, 10.001)
    zones = in_lambert(
        spiked=Polygon([(0, 0), (10, 0), low, tip, high, (10, 20), (0, 20)]),
        south=Polygon([(10, 0), (20, 0), (20, 10), tip, low]),
        north=Polygon([(10, 20), (20, 20), (20, 10), tip, high]),
    )
    assert_allclose(measure(zones).loc["south", "border"], [15, 5], rtol=1e-3)


def test_degrees_across_the_date_line_and_the_world():
    wrapped = Polygon([(179, 60), (-179, 60), (-179, 61), (179, 61)])
    shapes = [wrapped, box(-179, 60, -177, 61), box(20, -31, 21, -30)]
    table = measure(gpd.GeoDataFrame({"code": [*"abc"]}, geometry=shapes, crs=4326))
    geod = pyproj.Geod(ellps="WGS84")
    expected = [geod.inv(180, 60.5, 182, 60.5)[2], geod.inv(0, 60, 0, 61)[2]]
    assert_allclose(table.loc["a", "b"][["distance", "border"]] * 1000, expected, rtol=1e-3)
    far = geod.inv(180, 60.5, 20.5, -30.5)[2] / 1000
    assert table.loc[("a", "c"), "distance"] == pytest.approx(far, rel=2e-3)
    assert table.loc[("a", "b"), "area_origin"] == pytest.approx(
        table.loc[("b", "a"), "area_origin"]
    )


def test_random_zones_match_shapely():
    points = shapely.multipoints(np.random.default_rng(0).uniform(0, 300, (150, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(points))
    cells = shapely.intersection(cells, box(0, 0, 300, 300))
    table = measure(in_lambert(**{f"z{k}": cell for k, cell in enumerate(cells)}))
    one, other = (cells[k] for k in np.nonzero(1 - np.eye(150)))
    assert_allclose(table["d_min"], shapely.distance(one, other), rtol=3e-3, atol=0.01)
    assert_allclose(table["border"], shapely.length(shapely.intersection(one, other)), atol=0.04)
    corners = [shapely.get_coordinates(cell) @ [1, 1j] for cell in cells]
    spans = [np.abs(a[:, None] - b).max() for a in corners for b in corners if a is not b]
    assert_allclose(table["d_max"], spans, rtol=3e-3)


def test_france(real, real_file):
    expected = real("france_pairs.csv").set_index(["origin", "destination"])[COLUMNS]
    table = measure(gpd.read_file(real_file("france_departements.geojson"))).loc[expected.index]
    assert_allclose(table[COLUMNS], expected, rtol=0.01, atol=1e-3)
    assert (table["border"] > 0).sum() == 2 * 238


def test_mistakes_are_named():
    zones = in_lambert(a=box(0, 0, 10, 10), b=box(2, 2, 4, 4))
    with pytest.warns(ms.DataWarning, match="'b' on 'a'"):
        assert measure(zones)["d_min"].max() == 0
    for faulty, message in (
        (zones.set_crs(None, allow_override=True), "no coordinate system"),
        (zones.set_crs(4326, allow_override=True), "not longitudes"),
        (zones.assign(code="a"), "dissolve"),
        (zones.set_geometry([zones.geometry[0], None], crs=2154), "'b' has no polygon"),
        (zones.set_geometry(zones.centroid), "pair_table"),
    ):
        with pytest.raises(ValueError, match=message):
            measure(faulty)


def test_the_zones_may_have_another_usual_name_for_the_periods():
    flows = pd.DataFrame({"origin": "A", "destination": "B", "time": [2000, 2001], "flow": 1})
    zones = pd.DataFrame({"zone": list("ABAB"), "year": [2000, 2000, 2001, 2001], "pop": range(4)})
    assert ms.pair_table(flows, zones)["pop_origin"].tolist() == [0, 1, 2, 3]
