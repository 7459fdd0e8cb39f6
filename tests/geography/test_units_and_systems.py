"""No result depends on the unit of length or the order of the rows, and odd systems are refused."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from shapely import Polygon, box

import migstats as ms

SQUARES = [box(0, 0, 1000, 1000), box(1000, 0, 2000, 1000)]
ONE_FLOW = pd.DataFrame({"origin": [0], "destination": [1], "flow": [1]})


def local(axes='CS[Cartesian,2],AXIS["x",east],AXIS["y",north],LENGTHUNIT["metre",1]'):
    return f'ENGCRS["Site",EDATUM["Peg"],{axes}]'


ANGLES = local(
    'CS[spherical,2],AXIS["u",north],AXIS["v",east],ANGLEUNIT["degree",0.0174532925199433]'
)
SECTION = local('CS[Cartesian,2],AXIS["x",east],AXIS["z",up],LENGTHUNIT["metre",1]')
HEIGHTS = 'VERTCRS["Height",VDATUM["Sea"],CS[vertical,1],AXIS["h",up],LENGTHUNIT["metre",1]]'
OFF_THE_MAP = [4978, 5703, ANGLES, SECTION, "+proj=geocent +ellps=GRS80 +towgs84=1,2,3"]


def zones_of(shapes, crs):
    return gpd.GeoDataFrame(geometry=list(shapes), crs=crs)


def measure(zones, **options):
    return ms.zone_geometry(zones, **options).set_index(["origin", "destination"]).sort_index()


@pytest.mark.parametrize(("side", "corner"), [(200, 0), (0.2, 0), (0.01, 6600.3), (1e-12, 0)])
def test_ties_on_a_grid(side, corner):
    column, row = np.divmod(np.arange(36), 6)
    zones = pd.DataFrame({"zone": range(36), "x": corner + side * column, "y": corner + side * row})
    masses = pd.Series(np.arange(36) + 1.0)
    pairs = ms.pair_table(ONE_FLOW, zones, x="x", y="y").sample(frac=1, random_state=0)
    squares = (column - column[:, None]) ** 2 + (row - row[:, None]) ** 2
    expected = [
        masses[squares[i] <= squares[i, j]].sum() - masses[i] - masses[j]
        for i, j in zip(pairs["origin"], pairs["destination"], strict=True)
    ]
    assert ms.opportunities(pairs, masses)["intervening"].tolist() == expected


def test_a_repeated_distance_may_differ_by_rounding():
    zones = pd.DataFrame({"zone": range(4), "x": [0, 0.1, 0.3, 0.7], "y": 0})
    masses = pd.Series(1.0, range(4))
    pairs = ms.pair_table(ONE_FLOW, zones, x="x", y="y")
    twice = pd.concat([pairs, pairs.assign(distance=np.nextafter(pairs["distance"], 1))])
    expected = pd.concat([ms.opportunities(pairs, masses)] * 2)
    assert ms.opportunities(twice, masses).equals(expected)
    assert ms.opportunities(twice[::-1], masses).equals(expected[::-1])


def test_a_ragged_border_is_the_same_in_either_order():
    teeth = [(1000 + 8 * (k % 2), 10 * k) for k in range(301)]
    zones = zones_of([box(0, 0, 999, 3000), Polygon([*teeth, (2000, 3000), (2000, 0)])], local())
    forwards = measure(zones, tolerance=10)
    assert_allclose(forwards["border"], 3, rtol=0.1)
    assert_allclose(measure(zones[::-1], tolerance=10), forwards, rtol=1e-12)


@pytest.mark.parametrize("metres", [1, 1000, 0.3048])
@pytest.mark.parametrize("corner", [0, 700_000.1, 123_456.7])
def test_lengths_just_at_the_tolerance(metres, corner):
    shapes = [box(0, 0, 1000, 1000), box(1010, 0, 2000, 1000), box(-1000, 960, 0, 2000)]
    shapes = shapely.transform(shapes, lambda xy: (xy + corner) / metres)
    crs = local().replace('"metre",1', f'"unit",{metres}')
    assert_allclose(measure(zones_of(shapes, crs), tolerance=10).loc[0, "border"], [1, 0.04])


@pytest.mark.parametrize("crs", OFF_THE_MAP)
def test_systems_off_the_map_are_refused(crs):
    with pytest.raises(ms.InputError, match="the boundaries are in"):
        ms.zone_geometry(zones_of(SQUARES, crs))
    centres = gpd.GeoSeries(shapely.centroid(SQUARES), crs=crs)
    with pytest.raises(ms.InputError, match="centres= are in"):
        ms.zone_geometry(zones_of(SQUARES, local()), centres=centres)


def test_the_report_and_the_maps_refuse_them_too(tmp_path):
    flows = ms.datasets.canada_1971.load_pandas().data
    labels = flows["origin"].unique()
    shapes = zones_of([box(k, 0, k + 1, 1) for k in range(len(labels))], 4978).set_axis(labels)
    with pytest.raises(ms.InputError, match="Geocentric"):
        ms.write_report(flows, tmp_path / "report.html", boundaries=shapes)
    with pytest.raises(ms.InputError, match="Geocentric"):
        ms.graphics.plot_flow_map(flows, shapes)


@pytest.mark.parametrize("crs", ["EPSG:2154+5720", "EPSG:4326+5773", "EPSG:4807+5720", 4979])
def test_heights_are_ignored(crs):
    zones = zones_of(shapely.transform(SQUARES, lambda xy: xy + np.array([7e5, 6.6e6])), 2154)
    found = measure(zones.to_crs(crs), centres=zones.centroid)
    assert_allclose(found, measure(zones), rtol=3e-3)


def test_centres_on_a_local_grid():
    zones = zones_of(SQUARES, f'COMPOUNDCRS["Site with heights",{local()},{HEIGHTS}]')
    points = shapely.points([(100, 500), (1900, 500)])
    assert_allclose(measure(zones, centres=gpd.GeoSeries(points, crs=local()))["distance"], 1.8)
    with pytest.raises(ms.InputError, match="cannot be converted"):
        measure(zones, centres=gpd.GeoSeries(points, crs=2154))


def test_another_planet_is_refused():
    with pytest.raises(ms.InputError, match="on the Earth"):
        measure(zones_of([box(0, 0, 1, 1), box(1, 0, 2, 1)], "IAU_2015:49900"))


def in_angles(shapes, unit, per_degree):
    crs = (
        'GEOGCS["Angles",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
        f'PRIMEM["Greenwich",0],UNIT["{unit}",{np.pi / 180 / per_degree}]]'
    )
    return zones_of(shapely.transform(shapes, lambda xy: xy * per_degree), crs)


def test_grads_across_the_date_line():
    wrapped = Polygon([(179, 60), (-179, 60), (-179, 61), (179, 61)])
    shapes = [wrapped, box(-179, 60, -177, 61), box(-85, 10, 85, 12)]
    expected = measure(zones_of(shapes, 4326))
    assert_allclose(measure(in_angles(shapes, "grad", 10 / 9)), expected, rtol=1e-4)


def test_radians_are_refused():
    shapes = [box(0, 40, 1, 41), box(1, 40, 2, 41)]
    zones = in_angles(shapes, "radian", np.pi / 180)
    with pytest.raises(ms.InputError, match="radians"):
        measure(zones)
    with pytest.raises(ms.InputError, match="radians"):
        measure(zones_of(shapes, 4326), centres=zones)
