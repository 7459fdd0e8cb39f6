"""Population centres, the fall in residual variance, and the family's note on unused columns."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

import migstats as ms

geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")


def places(zones, x, y, crs, **columns):
    points = geopandas.points_from_xy(x, y)
    return geopandas.GeoDataFrame({"code": list(zones), **columns}, geometry=points, crs=crs)


@pytest.fixture
def squares():
    boxes = [shapely.box(x, 6.6e6, x + 1e4, 6.61e6) for x in (7e5, 7.1e5)]
    return geopandas.GeoDataFrame({"code": ["a", "b"]}, geometry=boxes, crs=2154)


@pytest.fixture
def towns():
    return places("bab", [7.11e5, 7.09e5, 7.15e5], [6.605e6, 6.601e6, 6.605e6], 2154, n=[3, 9, 1])


def test_centres_are_weighted_and_change_only_the_distance(squares, towns):
    plain = ms.zone_geometry(squares, "code")
    for given in (towns, towns.to_crs(4326), towns.set_index("code")):
        pairs = ms.zone_geometry(squares, "code", centres=given, population="n")
        assert_allclose(pairs["distance"], 5)
        assert pairs.drop(columns="distance").equals(plain.drop(columns="distance"))
    seats = towns[:2].set_index("code").geometry
    assert_allclose(ms.zone_geometry(squares, "code", centres=seats)["distance"], np.sqrt(20))


def test_centres_on_the_globe_across_the_date_line():
    import pyproj

    boxes = [shapely.box(170, -5, 190, 5), shapely.box(150, 10, 160, 20)]
    zones = geopandas.GeoDataFrame({"code": ["a", "b"]}, geometry=boxes, crs=4326)
    towns = places("aab", [172, -172, 151], [0, 0, 19], 4326, n=[1, 1, 5])
    pairs = ms.zone_geometry(zones, "code", centres=towns, population="n")
    geodesic = pyproj.Geod(ellps="WGS84").inv(180, 0, 151, 19)[2] / 1000
    assert_allclose(pairs["distance"], geodesic, rtol=2e-4)


def test_bad_centres(squares, towns):
    for given, people, message in [
        (towns, None, "several places in zone 'b'"),
        (towns[:1], "n", "no place in zone 'a'"),
        (towns.assign(n=[0, 1, 0]), "n", "zone 'b' no people"),
        (towns.assign(n=[1, np.nan, 1]), "n", "nan for 1"),
        (towns.drop(columns="code"), "n", "no column 'code'"),
        (towns.set_geometry([None, *towns.geometry[1:]], crs=2154), "n", "Row 0 .* no position"),
        (towns.drop(columns="geometry"), "n", "GeoDataFrame"),
        (None, "n", "Give both"),
    ]:
        with pytest.raises(ValueError, match=message):
            ms.zone_geometry(squares, "code", centres=given, population=people)
    with pytest.warns(ms.DataWarning, match="zone 'a' well outside"):
        ms.zone_geometry(squares, "code", centres=towns.assign(code=list("baa")), population="n")


def test_the_fall_in_variance_and_the_unused_columns(canada):
    assert "has columns" not in str(ms.spatial_family(canada).summary())
    data = canada.eval("d_min = distance / 2\nd_max = distance * 2\ncontiguity = distance < 700")
    family = ms.spatial_family(data, contiguity="contiguity")
    left = 1 - family.table["r2"]
    assert_allclose(family.table["variance_fall"], (left["P"] - left) / left["P"], atol=1e-12)
    family.save(stream := io.BytesIO())
    for shown in (family, ms.load(stream)):
        text = " ".join(str(shown.summary()).split())
        assert "columns for Ia, Ib: add d_min='d_min', d_max='d_max'." in text
    with pytest.raises(KeyError, match="has columns for Ia"):
        family["Ia"]
    bounds = ms.spatial_family(data, distance=None, d_min="d_min", d_max="d_max")
    assert bounds.table["variance_fall"].isna().all()
