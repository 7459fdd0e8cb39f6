from pathlib import Path

import pandas as pd
import pytest

import migstats as ms

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
CODES = dict.fromkeys(["origin", "destination", "county"], str)


@pytest.fixture(scope="session")
def real_file():
    """Paths of real tables that may not be redistributed, and so live outside the repository."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"{name} is real data kept outside the repository, and is not here")
        return SHARED / name

    return find


@pytest.fixture(scope="session")
def real(real_file):
    return lambda name: pd.read_csv(real_file(name), dtype=CODES)


@pytest.fixture
def panel():
    """Five simulated years."""
    data = ms.datasets.canada_simulated.load_pandas().data
    return data[data["year"] < 1966].reset_index(drop=True)


@pytest.fixture
def canada():
    return ms.datasets.canada_1971.load_pandas().data
