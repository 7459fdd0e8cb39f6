"""What every model and every result owes its user."""

import inspect
import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from conftest import simulated_pairs
from numpy.testing import assert_allclose
from saved_samples import SAMPLES
from scipy import stats

import migstats as ms

pytestmark = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")


def arguments_for(name, owner):
    """A sound value for each argument that has no default."""
    values = {"steps": 2, "fname": io.BytesIO(), "term_name": "origin", "restricted": owner}
    if hasattr(owner, "params"):
        values["r_matrix"] = np.eye(len(owner.params))[:1]
    if hasattr(owner, "ages"):
        values["age"] = owner.ages[0]
    if isinstance(owner, ms.RogersCastro):
        values["params"] = dict.fromkeys(owner.exog_names, 0.1)
    if name == "load":
        owner.save(values["fname"])
    values["exog"] = ms.datasets.canada_1971.load_pandas().data
    values |= {"data": values["exog"], "formula": "push ~ distance"}
    values["population"] = ms.datasets.canada_simulated.load_pandas().population
    wanted = inspect.signature(getattr(owner, name)).parameters.values()
    needed = [p.name for p in wanted if p.default is p.empty and p.kind == p.POSITIONAL_OR_KEYWORD]
    return [values[key] for key in needed]


def walk(owner, seen):
    """Use every public member, and those of the migstats objects that they return."""
    kind = type(getattr(owner, "_results", owner))
    if kind in seen or kind is ms.Table or not kind.__module__.startswith("migstats"):
        return
    seen.add(kind)
    for name in (name for name in dir(owner) if not name.startswith(("_", "from_", "wrap_output"))):
        try:
            value = getattr(owner, name)
            if inspect.ismethod(value):
                value = value(*arguments_for(name, owner))
        except (ValueError, NotImplementedError) as error:
            # A refusal is ours, and is a sentence with a reason.
            trace = inspect.trace()[-1]
            assert "migstats" in trace.frame.f_globals["__name__"], (kind, name, error)
            assert len(str(error).split()) >= 5, (kind, name, error)
        else:
            walk(value, seen)


@pytest.mark.parametrize("name", SAMPLES)
def test_every_public_member_works_or_refuses_with_a_reason(name):
    results, seen = SAMPLES[name](), set()
    walk(results, seen)
    if hasattr(results, "__iter__"):
        for key in results:
            walk(results[key], seen)
    assert len(seen) >= (1 if isinstance(results, ms.StockFlows | ms.NetFlows) else 2)


@pytest.mark.parametrize("model", [ms.GravityModel, ms.LogLinearFlows])
def test_pairwise_tests_and_use_t_match_statsmodels(model):
    data, formula = simulated_pairs(8), "flow ~ C(destination, Sum) + x"
    glm = smf.glm(formula, data, family=sm.families.Poisson()).fit(tol=1e-13, use_t=True)
    results = model.from_formula(formula, data).fit(cov_type="nonrobust")
    normal = results.pvalues
    results.use_t = True
    results.save(stream := io.BytesIO())
    assert (results.pvalues >= normal).all() and not results.pvalues.equals(normal)
    for fit in (results, ms.load(stream), results.model.fit(cov_type="nonrobust", use_t=True)):
        assert_allclose(fit.pvalues, glm.pvalues, rtol=1e-5)
        assert_allclose(fit.conf_int(), glm.conf_int(), rtol=1e-5)
        assert "P>|t|" in str(fit.summary())
    ours, theirs = (x.t_test_pairwise("C(destination, Sum)").result_frame for x in (results, glm))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-5)
    assert_allclose(
        results.wald_test_terms().table["pvalue"],
        glm.wald_test_terms(scalar=True).table["pvalue"].astype(float),
        rtol=1e-4,
    )
    with pytest.raises(ValueError, match="alpha=95"):
        results.conf_int(95)


def test_student_tests_count_clusters():
    results = ms.GravityModel.from_formula("flow ~ x", simulated_pairs()).fit(
        cov_type="cluster", cov_kwds={"groups": "origin"}, use_t=True
    )
    assert_allclose(results.pvalues, 2 * stats.t.sf(results.tvalues.abs(), 11))


def test_the_projection_has_its_own_intervals_and_likelihood():
    flows = pd.DataFrame([[0, 1, 0], [3, 0, 2], [5, 1, 0]], list("ABC"), list("ABC"))
    results = ms.ProvenanceDestination(flows, pd.Series(1000, flows.index)).fit()
    moves = np.array([1, 0, 3, 2, 5, 1])
    assert_allclose(results.conf_int()[1], stats.chi2.ppf(0.975, 2 * moves + 2) / 2000)
    assert (results.conf_int()[0] >= 0).all()
    assert_allclose(results.llf, stats.poisson.logpmf(moves, moves).sum())


def test_maketables_shows_the_absorbed_effects(canada):
    from maketables import ETable

    results = ms.GravityModel.from_formula("migrants ~ distance | destination", canada).fit()
    assert "destination" in ETable([results]).make("tex")


@pytest.mark.parametrize("model", [ms.GravityModel, ms.LogLinearFlows])
@pytest.mark.parametrize("terms", ["0 + C(origin) + x", "0 + C(x > 0) + w", "0 + x + w"])
def test_df_model_leaves_out_a_constant_that_dummies_span(model, terms):
    results = model.from_formula(f"flow ~ {terms}", simulated_pairs()).fit()
    assert results.df_model == len(results.params) - ("C(" in terms)


@pytest.mark.parametrize("reset", [False, True])
def test_likelihood_ratios_take_the_rows_in_any_order(reset):
    data = simulated_pairs()
    other = data.sort_values("distance").reset_index(drop=True) if reset else data[::-1]
    large = ms.GravityModel.from_formula("flow ~ x + distance | origin", data).fit()
    small = ms.GravityModel.from_formula("flow ~ x | origin", other).fit()
    statistic, _, df = large.compare_lr_test(small)
    assert_allclose([statistic, df], [small.deviance - large.deviance, 1])
    with pytest.raises(ValueError, match="not nested"):
        large.compare_lr_test(ms.GravityModel.from_formula("flow ~ w | origin", other).fit())


def test_a_long_population_serves_everywhere(panel):
    wide = ms.datasets.canada_simulated.load_pandas().population
    long = wide.rename_axis(index="province", columns="year").stack().reset_index(name="people")
    effects = ms.compare_variants(panel)[17].effects()
    for use in (
        lambda people: ms.ProvenanceDestination(panel, people, timing="start").fit().project(2),
        lambda people: effects.per_capita(people).origin_time,
        lambda people: ms.migration_indices(panel, population=people).system_by_period,
    ):
        assert_allclose(use(long.sample(frac=1, random_state=0)), use(wide))
    with pytest.raises(ValueError, match="repeats.*add up"):
        effects.per_capita(pd.concat([long, long]))


def test_shares_show_no_trend_where_rates_are_constant():
    data = simulated_pairs(4, 12)
    people = pd.DataFrame({t: np.arange(1, 5) * 1.03 ** (t - 2000) for t in range(2000, 2012)})
    people.index = sorted(set(data["origin"]))
    data["flow"] = 50 * people.stack()[pd.MultiIndex.from_frame(data[["origin", "year"]])].values
    effects = ms.compare_variants(data)[17].effects()
    shares = effects.per_capita(people, method="shares")
    assert_allclose([shares.origin_time, shares.destination_time], 1)
    assert_allclose(shares.time, 1)
    assert_allclose(effects.per_capita(people).origin_time.iloc[:, 0], 1.03**5.5)
