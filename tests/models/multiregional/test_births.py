"""Births are those of the row's sex, which is not how most tables give them."""

import pytest

import migstats as ms
from migstats._support.warnings import DataWarning


def test_all_births_in_the_womens_rows_are_warned_of():
    example = ms.datasets.ages_simulated.load_pandas()
    regions = example.regions
    regions = regions.assign(births=2.05 * regions["births"] * (regions["sex"] == "female"))
    with pytest.warns(DataWarning, match="No births are of the sex 'male'"):
        ms.MultiregionalModel(example.data, regions)
