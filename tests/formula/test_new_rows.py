"""A row's prediction must not depend on the rows beside it."""

import io
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from conftest import simulated_pairs
from numpy.testing import assert_allclose
from oracles import dummies, separated
from scipy import optimize

import migstats as ms

quiet = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
REMEMBERED = [
    "I(distance - distance.mean())",
    "I((x - np.mean(x)) / np.std(x))",
    "I(distance > distance.quantile(0.7))",
    "C(pd.qcut(distance, 3, labels=False))",
    "pd.qcut(distance, 4)",
    "pd.cut(x, 3, right=False)",
    "I(distance / origin.map(distance.groupby(origin).max()))",
    "x + offset(center(np.log(size)))",
    "x + offset(standardize(np.log(size)) / 2)",
    "x + offset(np.log(size / size.sum()))",
    "cr(distance, df=3, constraints='center')",
]
DECAYS = ["pareto(distance / distance.mean())", "exponential(center(distance) + 1000)"]
UNREMEMBERED = [
    "distance.rank()",
    "I(x - x.groupby(origin).transform('mean'))",
    "demean(x)",
    "x.rank(pct=True):w",
    "x + offset(np.log(distance.rank()))",
    "C(np.ceil(distance.rank(method='first') / 50))",
    "x.cumsum()",
]
MODELS = [ms.GravityModel, ms.LogLinearFlows]


def demean(values):
    return values - values.mean()


def reopened(results):
    results.save(stream := io.BytesIO())
    return ms.load(stream, namespace={"demean": demean})


def cases(*terms):
    both = [(model, term) for model in MODELS for term in terms]
    return both + [(ms.GravityModel, term) for term in DECAYS]


@pytest.mark.parametrize(("model", "term"), cases(*REMEMBERED, *UNREMEMBERED))
def test_any_subset_in_any_order_gets_its_fitted_values(model, term):
    data, rng = simulated_pairs().sample(frac=1, random_state=1), np.random.default_rng(0)
    results = model.from_formula(f"flow ~ origin + {term}", data).fit()
    for fit in (results, reopened(results)):
        for size in (1, 17, len(data)):
            rows = data.iloc[rng.permutation(len(data))[:size]]
            got = fit.predict(rows.reset_index(drop=True))
            assert_allclose(got, results.fittedvalues[rows.index], rtol=1e-7)


@pytest.mark.parametrize(("model", "term"), cases(*REMEMBERED))
def test_new_rows_are_predicted_alike_alone_and_together(model, term):
    data = simulated_pairs()
    results = reopened(model.from_formula(f"flow ~ origin + {term}", data).fit())
    new = data.assign(distance=data["distance"] * 1.2, x=data["x"] - 1, size=data["size"] * 2)
    together = results.predict(new)
    assert not np.allclose(together, results.fittedvalues)
    assert_allclose(results.predict(new.iloc[5:7]), together.iloc[5:7])


def test_a_remembered_mean_is_that_of_the_fitted_rows():
    data = simulated_pairs()
    results = ms.GravityModel.from_formula("flow ~ I(x - x.mean())", data).fit()
    glm = smf.glm("flow ~ x", data, family=sm.families.Poisson()).fit()
    new = data.head(9).assign(x=np.arange(9.0))
    assert_allclose(results.predict(new), glm.predict(new), rtol=1e-6)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("term", UNREMEMBERED)
def test_what_cannot_be_remembered_is_refused_for_new_rows(model, term):
    data = simulated_pairs()
    results = model.from_formula(f"flow ~ origin + {term}", data).fit()
    with pytest.raises(ValueError, match="depends on other rows.*as a column"):
        results.predict(data.head(4).assign(distance=77.0, x=0.123))


def test_a_random_term_is_refused():
    data = simulated_pairs()
    results = ms.GravityModel.from_formula("flow ~ np.random.normal(x)", data).fit()
    with pytest.raises(ValueError, match="changes each time"):
        results.predict(data)


def test_projection_and_period_mobility_do_not_depend_on_the_order_of_rows(panel):
    population = ms.datasets.canada_simulated.load_pandas().population
    results = ms.ProvenanceDestination(panel.sample(frac=1, random_state=0), population).fit()
    rows = panel.sample(20, random_state=1)
    cells = pd.MultiIndex.from_frame(rows[["origin", "destination", "year"]])
    assert_allclose(results.predict(rows), results.fittedvalues[cells])
    assert_allclose(results.predict(panel).sum(), panel["migrants"].sum())

    people = [[90, 10, 5, 95], [80, 20, 12, 88], [70, 30, 20, 80]]
    index = pd.MultiIndex.from_product([["0-4", "5-9", "10+"], ["a", "b"], ["a", "b"]])
    census = pd.Series(np.ravel(people), index).rename_axis(["age", "origin", "destination"])
    fits = [
        ms.PeriodMobility.from_formula("people ~ age", rows.reset_index(name="people")).fit()
        for rows in (census, census.sample(frac=1, random_state=0))
    ]
    pd.testing.assert_series_equal(fits[0].params, fits[1].params)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "spelt", ["data['size']", "data.loc[:, 'size'].values", "other.people", "array['a']"]
)
def test_a_frame_named_in_the_formula_follows_its_rows(model, spelt):
    data = simulated_pairs().sort_values("distance")
    data.iloc[3, data.columns.get_loc("flow")] = -1
    data["flow"] = data["flow"].where(data["flow"] >= 0)
    scope = {"data": data, "other": pd.DataFrame({"people": data["size"]}).sort_index()}
    scope["array"] = {"a": data["size"].to_numpy()}
    got = model.from_formula(f"flow ~ np.log({spelt} / distance)", data, eval_env=scope).fit()
    glm = smf.glm("flow ~ np.log(size / distance)", data, family=sm.families.Poisson()).fit()
    assert_allclose(got.params, glm.params, rtol=1e-6)
    assert_allclose(reopened(got).predict(data.tail(7)), glm.predict(data.tail(7)), rtol=1e-6)


def test_a_frame_in_another_order_is_refused():
    data = simulated_pairs()
    with pytest.raises(ValueError, match="another order"):
        ms.GravityModel.from_formula(
            "flow ~ data['x']", data.sort_values("w").reset_index(drop=True)
        )


def test_lookups_constants_and_later_edits():
    data = simulated_pairs()
    zones = data.groupby("origin")[["size"]].first()
    formula = "flow ~ np.log(origin.map(zones['size'])) + I(distance / data['distance'].max())"
    results = ms.GravityModel.from_formula(formula, data).fit()
    rows, before = data.tail(5).copy(), results.get_prediction().summary_frame()
    data.loc[:, "distance"] *= 3
    zones.loc[:, "size"] *= 2
    for fit in (results, reopened(results)):
        assert_allclose(fit.predict(rows), results.fittedvalues.tail(5))
        assert_allclose(fit.get_prediction().summary_frame(), before)


def test_a_column_comes_before_a_module():
    from scipy.spatial import distance

    data = simulated_pairs().assign(np=1.0)
    scope = patsy.EvalEnvironment([{"distance": distance}])
    fits = [
        ms.GravityModel.from_formula(f"flow ~ np.log({term})", data, eval_env=scope).fit()
        for term in ("distance.clip(lower=0)", "np.clip(distance, 0, None)")
    ]
    assert_allclose(fits[0].params, fits[1].params)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("term", ["C(code)", "C(code // 1)", "I(origin + destination)"])
def test_an_id_column_is_refused_before_its_dummies_exist(model, term, monkeypatch):
    data = simulated_pairs(40).assign(code=np.arange(1560))
    monkeypatch.setattr(ms.limits, "table_cells", 100_000)
    with pytest.raises(ValueError, match="1,560 levels.*limit.*ID column"):
        model.from_formula(f"flow ~ {term}", data)


def limit_of(design, y, row):
    """0 if the cell must vanish, NaN if the data leave it free, else 1; by dense programmes."""
    lost = separated(design, y)
    if np.linalg.matrix_rank(np.vstack([design[~lost], row])) == np.linalg.matrix_rank(
        design[~lost]
    ):
        return 1
    signs = [(0, None) if flag else (None, None) for flag in lost]
    reached = optimize.linprog(np.zeros(len(y)), A_eq=design.T, b_eq=row, bounds=signs)
    return 0 if reached.status == 0 else np.nan


@pytest.mark.parametrize("seed", range(1, 31))
def test_unknown_cells_are_zero_only_where_the_data_say_so(seed):
    rng, timed = np.random.default_rng(seed), seed % 2
    codes = np.argwhere(np.broadcast_to(1 - np.eye(4)[..., None], (4, 4, 1 + 2 * timed)))
    flow = rng.poisson(5, len(codes)) * (rng.random(len(codes)) < 0.4)
    known = (rng.random(len(codes)) < 0.75) | (flow > 0)
    data = pd.DataFrame(codes, columns=["origin", "destination", "year"])
    data["flow"] = np.where(known, flow, np.nan)
    terms = [(0, 1), (0, 2), (1, 2)] if timed else [(0,), (1,)]
    design = dummies(codes, terms)
    wanted = [limit_of(design[known], flow[known], row) for row in design[~known]]
    written = " + ".join("*".join(data.columns[list(term)]) for term in terms)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MigstatsWarning)
        for model in (
            ms.LogLinearFlows.from_formula(f"flow ~ {written}", data, time="year"),
            ms.GravityModel.from_formula(f"flow ~ 1 | {written.replace('*', ':')}", data),
        ):
            got = model.fit().predict(data)[~known]
            assert_allclose(np.sign(got), wanted)
