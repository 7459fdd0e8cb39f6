"""Every limit binds every family, and long jobs show their progress by one policy."""

import numpy as np
import pytest
from saved_samples import SAMPLES

import migstats as ms
from migstats._support import progress

pytestmark = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
HOLD_A_TABLE = set(SAMPLES) - {"rogers_castro", "gravity_zones"}
LONG_JOBS = {
    "laws": "comparing the laws, law 1 of",
    "variants": "fitting the variants, variant 1 of 17",
    "selection": "selecting a model, step 1, term 1 of",
    "spatial_family": "fitting the spatial models, model 1 of",
    "models_gravity": "comparing the models",
    "gravity": "fitting the gravity model, step 1",
    "spatial_lag": "fitting the spatial lag",
    "stock_flows": "estimating the flows, interval 1 of 2",
}


@pytest.mark.parametrize("name", sorted(HOLD_A_TABLE))
def test_the_limit_on_cells_binds_every_family(name, monkeypatch):
    monkeypatch.setattr(ms.limits, "table_cells", 3)
    with pytest.raises(ms.LimitError, match="table_cells"):
        SAMPLES[name]()


@pytest.mark.parametrize(
    "name", ["gravity", "loglinear", "spatial_lag", "rogers_castro", "provenance_destination"]
)
def test_the_limit_on_coefficients_binds_every_family(name, monkeypatch):
    monkeypatch.setattr(ms.limits, "coefficients", 0)
    with pytest.raises(ms.LimitError, match="limits.coefficients"):
        SAMPLES[name]().cov_params()


@pytest.mark.parametrize("name", LONG_JOBS)
def test_a_long_job_writes_whole_lines_to_a_log(name, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG_WAITS", (np.inf, np.inf))
    SAMPLES[name]()
    assert not capsys.readouterr().err
    monkeypatch.setattr(progress, "_LOG_WAITS", (0, 0))
    SAMPLES[name]()
    log = capsys.readouterr().err
    assert LONG_JOBS[name] in log and "\r" not in log


def test_a_terminal_has_one_line_that_is_cleared(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_TERMINAL_WAITS", (0, 0))
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    SAMPLES["variants"]()
    shown = capsys.readouterr().err
    assert "\n" not in shown and shown.endswith(" \r")


@pytest.mark.parametrize("model", [ms.FlowForecast, lambda x: ms.ProvenanceDestination(x, {})])
def test_a_model_that_needs_every_flow_does_not_advise_nan(panel, model):
    panel.loc[3, "migrants"] = -1
    with pytest.raises(ms.InputError, match="an estimate for an unknown"):
        model(panel)
