"""Large jobs are refused before they allocate, and only when the memory is short."""

import importlib
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import migstats as ms

module = importlib.import_module("migstats._support.limits")


@pytest.fixture(scope="module")
def jobs():
    canada = ms.datasets.canada_simulated.load_pandas()
    model = ms.ProvenanceDestination(canada.data, canada.population)
    rates = model.fit()
    path, rng = rates.get_projection(3), np.random.default_rng(0)
    matrix = pd.DataFrame(1 + rng.random((5, 5)))
    zones = pd.DataFrame({"zone": range(5)})
    flows = pd.DataFrame({"origin": [0, 1], "destination": [1, 2], "flow": [3, 4]})
    tables = {f"{a}-{a + 4}": pd.DataFrame(900 * np.eye(3) + 20 + 9 * a) for a in (0, 5, 10)}
    period = ms.PeriodMobility(tables)
    mobility, table = period.fit(), path.summary()
    variant = ms.compare_variants(canada.data)[17]
    return {
        "project": lambda: rates.project(5),
        "intervals": lambda: path.conf_int(draws=5),
        "equilibrium": rates.equilibrium,
        "backtest": lambda: model.backtest(2, 2),
        "pairs": lambda: ms.pair_table(flows, zones),
        "indices": lambda: ms.migration_indices(flows),
        "asymmetry": lambda: ms.asymmetry(matrix),
        "distances": lambda: ms.effective_distances(matrix, matrix, 1),
        "ipf": lambda: ms.ipf(matrix, {0: np.ones(5)}),
        "period": period.fit,
        "bootstrap": lambda: mobility.conf_int(draws=3),
        "effects": lambda: variant.effects("total"),
        "summary": path.summary,
        "text": table.as_text,
        "latex": table.as_latex,
    }


@pytest.mark.parametrize(
    "name",
    "project intervals equilibrium backtest pairs indices asymmetry distances ipf period "  # noqa: SIM905
    "bootstrap effects summary text latex".split(),
)
def test_a_job_is_refused_only_when_memory_is_short(jobs, name, monkeypatch):
    monkeypatch.setattr(module, "_SMALL", 0)
    monkeypatch.setattr(module, "free_memory", lambda: 10)
    with pytest.raises(ValueError, match=r"GB of memory, over the limit"):
        jobs[name]()
    monkeypatch.setattr(module, "free_memory", lambda: 1e7)
    assert jobs[name]() is not None


def test_ids_in_a_margin_are_refused(monkeypatch):
    monkeypatch.setattr(module, "free_memory", lambda: 4e9)
    seed = pd.Series(1.0, pd.MultiIndex.from_arrays([np.arange(100_000)] * 2))
    with pytest.raises(ValueError, match=r"limit.*is an ID"):
        ms.ipf(seed, {(0, 1): seed})


def test_small_jobs_ask_the_system_nothing(monkeypatch):
    monkeypatch.setattr(module, "free_memory", lambda: pytest.fail("The system was asked."))
    assert module.check_memory(1e6, "This", "") is None


def test_the_tightest_control_group_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_PROC", tmp_path)
    monkeypatch.setattr(module, "_CGROUPS", tmp_path)
    assert module.free_memory() > 1e8
    (tmp_path / "self").mkdir()
    (tmp_path / "jobs/one").mkdir(parents=True)
    (tmp_path / "self/cgroup").write_text("0::/jobs/one\n")
    (tmp_path / "self/status").write_text("Name:\tpython\nRssAnon:\t 1000 kB\n")
    (tmp_path / "jobs/one/memory.max").write_text("max\n")
    (tmp_path / "jobs/memory.max").write_text("5024000\n")
    assert module.free_memory() == 4_000_000


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces this limit.")
def test_a_long_horizon_is_refused_in_four_gigabytes():
    script = """
import resource, migstats as ms
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
canada = ms.datasets.canada_simulated.load_pandas()
ms.ProvenanceDestination(canada.data, canada.population).fit().project(10**7)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "LimitError: A projection of 10,000,000 steps" in done.stderr
