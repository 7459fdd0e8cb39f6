"""Advice names only what its caller can do."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from advice import case, follow, option
from test_advice_files import report
from test_advice_models import (
    CUBE,
    MATRIX,
    ONE,
    STAYERS,
    YEARS,
    arrays,
    grav,
    grav_on,
    long_system,
    matrix,
    system,
)  # fmt: skip

import migstats as ms

WAVES = YEARS.rename(columns={"year": "wave"})
TIMED = WAVES.rename(columns={"wave": "time"})
FEW = ["origin", "destination", "flow"]
INCLUDED = {"diagonal": "include"}

# fmt: off
CASES = [
    *(case("LogLinearFlows with diagonal='include'", lambda use: use(), wrong,
           partial(matrix, np.eye(3), **INCLUDED))
      for wrong in (partial(ms.migration_indices, np.eye(3)), partial(long_system, STAYERS))),
    case("GravityModel with diagonal='include'", lambda use: use(STAYERS), ms.spatial_family,
         partial(grav_on, **INCLUDED)),
    case("such as their mean.", partial(ms.migration_indices, distance="w"), YEARS,
         YEARS.assign(w=YEARS.groupby(FEW[:2])["w"].transform("mean"))),
    case("column of periods 'time'", report, WAVES[[*FEW, "wave"]], TIMED[[*FEW, "time"]]),
    case("column of periods 'time'", partial(long_system, duplicates="sum"), WAVES, TIMED),
    case("name the column of periods with time=", system, WAVES, TIMED),
    case("with groupby", system, WAVES, WAVES.groupby(FEW[:2], as_index=False)["flow"].sum()),
    case("third axis", lambda flows: matrix(flows).effects().stability(), MATRIX, CUBE),
    *(case(f"Rename the right one to '{name}'", report, ONE[FEW].rename(columns={name: "q"}),
           ONE[FEW]) for name in ("origin", "flow")),
    *(option(f"{name}=", partial(system, ONE[FEW].rename(columns={name: "q"})), {}, {name: "q"})
      for name in ("origin", "flow")),
    case("a column for each", lambda x: arrays().predict(x), np.ones((2, 3)), np.ones((6, 1)),
         np.ones(6), pd.Series([1.0]), 1.0),
]
# fmt: on


@pytest.mark.parametrize("advice", CASES)
def test_following_the_advice_succeeds(advice, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(advice)


@pytest.mark.parametrize("method", ["poisson", "min_chi2", "ols", "gamma"])
def test_model_based_errors_are_advised_only_where_they_exist(method):
    saturated = partial(grav, "flow ~ x", ONE[:2])
    with pytest.warns(ms.MigstatsWarning) as caught:
        saturated(fit={"method": method})
    (text,) = (str(w.message) for w in caught if "no degrees of freedom" in str(w.message))
    assert ("nonrobust" in text) == (method == "poisson")
    if method == "poisson":
        assert np.isfinite(saturated(fit={"cov_type": "nonrobust"}).bse).all()
