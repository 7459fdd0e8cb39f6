import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, which must be loaded to be limited)
from threadpoolctl import threadpool_limits

import migstats as ms

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
CODES = dict.fromkeys(["origin", "destination", "county"], str)


def pytest_configure(config):
    # In setup.cfg, this filter would import the package before coverage starts.
    config.addinivalue_line("filterwarnings", "error::migstats.MigstatsWarning")
    if hasattr(config, "workerinput"):
        # xdist has a worker on every core, so BLAS's own threads would obstruct the others.
        threadpool_limits(1, "blas")


@pytest.fixture(autouse=True)
def close_figures():
    """pyplot keeps every figure, and warns whichever test opens the twenty-first."""
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


class BlankFigure:
    def savefig(self, stream, **options):
        stream.write(b"<svg/>")


@pytest.fixture
def no_drawing(monkeypatch):
    """Reports keep their figures' titles and captions, but not the pictures, which are slow."""
    from migstats.report.page import Page

    plot = Page.plot

    def plot_blank(page, title, caption, draw, *args, **options):
        plot(page, title, caption, BlankFigure)

    monkeypatch.setattr(Page, "plot", plot_blank)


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


def gravity(formula, data, **options):
    return ms.GravityModel.from_formula(formula, data).fit(**options)


def simulated_pairs(zones=12, years=1, seed=0):
    """Overdispersed gravity flows, with some zeros."""
    rng = np.random.default_rng(seed)
    places, sizes = rng.uniform(0, 500, (zones, 2)), rng.lognormal(0, 0.7, zones)
    year, i, j = np.nonzero(np.broadcast_to(1 - np.eye(zones), (years, zones, zones)))
    labels = np.array([f"z{k:02}" for k in range(zones)])
    data = pd.DataFrame({"origin": labels[i], "destination": labels[j], "year": 2000 + year})
    data["distance"], data["size"] = np.linalg.norm(places[i] - places[j], axis=1), sizes[i]
    data["x"], data["w"] = rng.normal(size=len(i)), rng.uniform(0.5, 2, len(i))
    mean = 1500 * sizes[i] * sizes[j] / data["distance"] * np.exp(0.3 * data["x"])
    return data.assign(flow=rng.poisson(mean * rng.gamma(3, 1 / 3, len(i))))
