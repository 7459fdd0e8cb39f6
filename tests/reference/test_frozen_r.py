"""The bundled data against R, as frozen by tools/freeze_r_results.R."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import migstats as ms

REFERENCE = Path(__file__).parent
LOGLINEAR = pd.read_csv(REFERENCE / "bundled_loglinear.csv")
GRAVITY = pd.read_csv(REFERENCE / "bundled_gravity.csv")
CASES = dict(list(GRAVITY.groupby(["table", "formula", "method", "weighted"])))


def bundled(name):
    return getattr(ms.datasets, name).load_pandas().data


def table_and_options(name):
    if name in ("occupations", "movers"):
        options = {"diagonal": "include"} if name == "occupations" else {}
        return bundled("yamaguchi"), options
    data = bundled("canada_1971" if name == "census" else "canada_simulated")
    data = data.rename(columns={"migrants": "count"})
    if name == "four_way":
        data = data[data["year"] <= 1966]
        span, step = divmod(data["year"] - 1961, 3)
        return data.assign(span=span.astype(str), step=step.astype(str)), {}
    return data, {"time": "year"} if name == "panel" else {}


@pytest.mark.parametrize("r", list(LOGLINEAR.itertuples()), ids=lambda r: f"{r.table}: {r.terms}")
def test_loglinear_models(r):
    data, options = table_and_options(r.table)
    results = ms.LogLinearFlows.from_formula(f"count ~ {r.terms}", data, **options).fit()
    assert results.df_resid == r.df_resid
    for name in ("deviance", "pearson_chi2", "llf", "aic"):
        assert_allclose(getattr(results, name), getattr(r, name), rtol=1e-7, err_msg=name)


def test_the_seventeen_variants():
    variants = ms.compare_variants(bundled("canada_simulated"), flow="migrants", time="year")
    fits = [variants[number] for number in range(1, 18)]
    r = LOGLINEAR[LOGLINEAR["table"] == "panel"]
    assert [fit.df_resid for fit in fits] == r["df_resid"].tolist()
    assert_allclose([fit.deviance for fit in fits], r["deviance"], rtol=1e-7)


# Ten zones are too few for alpha to be estimated well beside their effects.
@pytest.mark.filterwarnings("ignore:.*alpha.*:migstats.MigstatsWarning")
@pytest.mark.parametrize("cov_type", ["nonrobust", "quasi", "HC0", "HC1", "cluster"])
@pytest.mark.parametrize(("table", "formula", "method", "weighted"), CASES)
def test_gravity_models(table, formula, method, weighted, cov_type):
    r = CASES[table, formula, method, weighted]
    data = bundled(table)
    data = data.assign(w=np.resize([1, 2, 3], len(data)))
    model = ms.GravityModel.from_formula(
        formula.replace("log(", "np.log("), data, weights="w" if weighted else None
    )
    options = {"cov_kwds": {"groups": "origin"}} if cov_type == "cluster" else {}
    few = cov_type == "cluster" and data["origin"].nunique() < 10
    with pytest.warns(ms.MigstatsWarning, match="clusters") if few else nullcontext():
        results = model.fit(method=method, cov_type=cov_type, **options)
    terms = ("np." + r["term"]).tolist()
    assert_allclose(results.params[terms], r["estimate"], rtol=1e-5)
    assert_allclose(results.bse[terms], r[cov_type], rtol=1e-5)
    assert_allclose(results.deviance, r["deviance"], rtol=1e-5)
    assert results.df_resid == r["df_resid"].iloc[0]
    if method == "negbin":
        assert_allclose(results.alpha, r["alpha"], rtol=1e-5)
