"""Neighbours from a column, a square frame and libpysal."""

import numpy as np
import pandas as pd
import pytest

from migstats._support.warnings import DataWarning
from migstats.geography.neighbours import neighbour_matrix

ZONES, ENDS = pd.Index(list("abcde")), ("origin", "destination")
CHAIN = np.abs(np.subtract.outer(np.arange(5), np.arange(5))) == 1
CHAIN[4] = CHAIN[:, 4] = False
SQUARE = pd.DataFrame(CHAIN * 2.5, ZONES, ZONES)
LONG = SQUARE.rename_axis(index="origin", columns="destination").stack().reset_index(name="border")


def test_columns_and_frames_are_aligned_by_label():
    shuffled = LONG.sample(frac=1, random_state=0).astype({"origin": "category"})
    for given in ("border", SQUARE.iloc[::-1, [2, 0, 1, 4, 3]], SQUARE > 0):
        assert (neighbour_matrix(given, shuffled, ENDS, ZONES) == CHAIN).all()
        assert (neighbour_matrix(given, shuffled, ENDS, ZONES[:3]) == CHAIN[:3, :3]).all()


def test_libpysal_with_an_island():
    libpysal = pytest.importorskip("libpysal")
    lists = {zone: list(ZONES[SQUARE.loc[zone] > 0]) for zone in ZONES[::-1]}
    weights = libpysal.weights.W(lists, silence_warnings=True)
    for given in (weights, libpysal.graph.Graph.from_W(weights)):
        assert (neighbour_matrix(given, LONG, ENDS, ZONES) == CHAIN).all()
    with pytest.raises(ValueError, match="labels as its ids. It lacks the zone 'a'"):
        neighbour_matrix(libpysal.weights.lat2W(1, 5), LONG, ENDS, ZONES)


def test_a_pair_without_a_row_takes_its_reverse_or_is_reported():
    assert (neighbour_matrix("border", LONG.drop(1), ENDS, ZONES) == CHAIN).all()
    with pytest.warns(DataWarning, match="2 pairs without a row: 'a' to 'b'"):
        assert not neighbour_matrix("border", LONG.drop([1, 5]), ENDS, ZONES)[0].any()


@pytest.mark.parametrize(
    ("given", "data", "message"),
    [
        ("bordr", LONG, "Did you mean 'border'"),
        ("border", LONG.assign(border=0), "no two zones"),
        ("border", LONG.assign(border=3), "all zones"),
        ("border", LONG.replace(0, np.nan), r"no value in row 2 \('a' to 'c'\)"),
        ("border", pd.concat([LONG, LONG[1:2].assign(border=0)]), "some of the rows of 'a' to 'b'"),
        (SQUARE.iloc[:4], LONG, "index lacks the zone 'e'"),
        (SQUARE.replace(0, np.nan), LONG, "no value for 'a' to 'c'"),
        (CHAIN, LONG, "not ndarray"),
    ],
)
def test_bad_neighbours(given, data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        neighbour_matrix(given, data, ENDS, ZONES)
