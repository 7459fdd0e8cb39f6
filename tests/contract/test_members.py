"""What every model and every result owes its user."""

import inspect
import io
import re
from collections.abc import Mapping
from pathlib import Path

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
from migstats._support.messages import key_of
from migstats.base.model import Model
from migstats.base.results import Projecting, Results

pytestmark = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")


EVERY_FIT = {"summary", "save", "load", "set_aside", "converged", "_repr_html_"}
COEFFICIENTS = {"params", "bse", "tvalues", "pvalues", "conf_int", "cov_params", "nobs", "df_resid"}
COEFFICIENTS |= {"t_test", "wald_test", "f_test", "wald_test_terms", "cov_type", "model", "combine"}
LIKELIHOOD = COEFFICIENTS | {"llf", "aic", "bic", "df_model"}
MEASURES = {"deviance", "pearson_chi2", "dispersion", "cpc", "srmse", "largest_residuals"}
MEAN_FLOWS = LIKELIHOOD | MEASURES | {"predict", "get_prediction", "fittedvalues", "resid"}
MEAN_FLOWS |= {"resid_pearson", "resid_deviance", "null_deviance", "explained", "score"}
COLLECTION = {"table", "keys", "values", "items"}
TESTS = {"lr_tests", "robust_tests", "cross_validate", "evidence"}
# What each public class must be able to do on its sample; any other member may refuse.
REQUIRED = {
    ms.GravityResults: MEAN_FLOWS | {"absorbed_effects", "separated"},
    ms.LawResults: MEAN_FLOWS,
    ms.LogLinearResults: MEAN_FLOWS - {"score", "get_prediction"} | {"effects", "lr_test_terms"},
    ms.ZoneGravityResults: LIKELIHOOD | MEASURES | {"predict", "absorbed_effects"},
    ms.GlobalModel: {"cpc", "srmse", "fittedvalues", "predict"},
    ms.SpatialLagResults: LIKELIHOOD | {"predict", "impacts", "equilibrium", "lr_tests"},
    ms.RogersCastroResults: LIKELIHOOD | {"predict", "measures", "split"},
    ms.SecondStageResults: COEFFICIENTS,
    ms.ProvenanceDestinationResults: LIKELIHOOD | {"project", "get_projection", "backproject"},
    ms.FlowForecastResults: {"project", "get_projection", "forecast_flows"},
    ms.MultiregionalResults: {"project", "life_table", "life_expectancy"},
    ms.PeriodMobilityResults: {"params", "conf_int"},
    ms.StockFlows: {"flows", "account", "to_frame"},
    ms.NetFlows: {"flows", "account", "to_frame"},
    ms.EventStudy: COEFFICIENTS | {"overall", "by_time", "by_cohort", "leads_test"},
    ms.PlaceboTest: {"pvalue", "placebos"},
    ms.ModelSet: COLLECTION | {"cross_validate", "robust_tests", "with_errors", "failures"},
    ms.FilledFlows: {"data", "draw", "hidden", "slopes", "unmet"},
    ms.LocalDecay: {"table", "results"},
    ms.VariantComparison: COLLECTION | TESTS,
    ms.ModelComparison: COLLECTION | TESTS,
    ms.ModelSelection: COLLECTION | TESTS | {"best", "path"},
    ms.LawComparison: COLLECTION,
    ms.SpatialFamily: COLLECTION,
}
PUBLIC = [getattr(ms, name) for name in ms.__all__]


def arguments_for(name, owner):
    """A sound value for each argument that has no default."""
    values = {"steps": 2, "fname": io.BytesIO(), "term_name": "origin", "restricted": owner}
    values |= {"cov_type": "HC0", "function": lambda b: b.sum()}
    if hasattr(owner, "params"):
        values["r_matrix"] = np.eye(len(owner.params))[[np.argmax(np.isfinite(owner.params))]]
    if hasattr(owner, "ages"):
        values["age"] = owner.ages[0]
    if isinstance(owner, ms.RogersCastro):
        values["params"] = dict.fromkeys(owner.exog_names, 0.1)
    if isinstance(owner, Mapping):
        values["key"] = next(iter(owner))
    if name == "placebo_test":
        return [owner.params.index[-1], 19], {}
    if name == "load":
        owner.save(values["fname"])
    values["exog"] = ms.datasets.canada_1971.load_pandas().data
    values |= {"data": values["exog"], "formula": "push ~ distance"}
    values["population"] = ms.datasets.canada_simulated.load_pandas().population
    wanted = inspect.signature(getattr(owner, name)).parameters.values()
    needed = [p.name for p in wanted if p.default is p.empty and p.kind == p.POSITIONAL_OR_KEYWORD]
    arguments = [values[key] for key in needed]
    if isinstance(owner, ms.MultiregionalResults) and "sex" in (p.name for p in wanted):
        return arguments, {"sex": "female"}
    return arguments, {}


def walk(owner, seen, is_sample=True):
    """Use every public member, and those of the migstats objects that they return."""
    kind = type(owner)
    if kind in seen or kind is ms.Table or not kind.__module__.startswith("migstats"):
        return
    seen.add(kind)
    required = EVERY_FIT | REQUIRED[kind] if is_sample else set()
    offered = {name for name in dir(owner) if not name.startswith(("_", "from_", "wrap_output"))}
    for name in sorted(offered | required):
        try:
            value = getattr(owner, name)
            if inspect.ismethod(value):
                arguments, options = arguments_for(name, owner)
                value = value(*arguments, **options)
        except (ms.InputError, ms.LimitError) as error:
            assert name not in required, (kind, name, error)
            assert len(str(error).split()) >= 5, (kind, name, error)
        else:
            walk(value, seen, is_sample=False)


@pytest.mark.parametrize("name", SAMPLES)
def test_required_members_work_and_the_others_refuse_with_our_own_errors(name):
    results, seen = SAMPLES[name](), set()
    walk(results, seen)
    for fit in results.values() if isinstance(results, Mapping) else ():
        walk(fit, seen)
    assert type(results) in seen and type(results) in PUBLIC
    assert isinstance(results.converged, bool | np.bool_)
    assert all(number > 0 for number in results.set_aside.values())
    assert results.summary().as_html() == results._repr_html_()
    assert all(key_of(note) for note in results.summary().notes)
    assert isinstance(results, Mapping) == ("items" in REQUIRED[type(results)])
    assert isinstance(results, Projecting) == ("project" in REQUIRED[type(results)])


def test_every_public_class_of_results_has_its_requirements():
    classes = [x for x in PUBLIC if inspect.isclass(x)]
    assert {kind for kind in classes if issubclass(kind, Results)} == set(REQUIRED)
    assert all(issubclass(kind, Model) for kind in classes if hasattr(kind, "fit"))


def test_a_crash_is_not_taken_for_a_refusal(monkeypatch):
    def crash(self):
        return np.ones(2) + np.ones(3)

    monkeypatch.setattr(ms.MultiregionalResults, "life_table", crash)
    with pytest.raises(ValueError, match="broadcast"):
        walk(SAMPLES["multiregional"](), set())


@pytest.mark.parametrize("kind", [ms.RogersCastro, ms.MultiregionalModel])
def test_a_family_without_formulas_says_so(kind, canada):
    with pytest.raises(ms.InputError, match="takes no formula"):
        kind.from_formula("migrants ~ age", canada)


def test_no_plain_value_error_is_raised():
    sources = Path(ms.__file__).parent.rglob("*.py")
    raised = r"raise (ValueError|TypeError|NotImplementedError)"
    assert not [x.name for x in sources if re.search(raised, x.read_text(encoding="utf-8"))]


@pytest.mark.parametrize("family", ["gravity", "loglinear"])
@pytest.mark.parametrize(("silent_zone", "expected"), [(None, 9 * 4), ("Alberta", 8 * 4)])
def test_degrees_of_freedom_are_the_restrictions_tested(panel, family, silent_zone, expected):
    """A zone that nobody leaves has no trend to test, but a zero in one year is a chance zero."""
    by_chance = (panel["origin"] == "Prince Edward Island") & (panel["year"] == 1962)
    panel.loc[by_chance | (panel["origin"] == silent_zone), "migrants"] = 0
    formulas = ["migrants ~ origin + C(year)", "migrants ~ origin*C(year)"]
    models = ms.compare_models(formulas, panel, family=family)
    assert models.lr_tests()["df"].tolist() == [expected]
    assert models[2].compare_lr_test(models[1])[2] == expected
    if family == "loglinear":
        assert models[2].lr_test_terms()["df"].tolist() == [expected]


def test_large_tables_count_the_same_restrictions(panel, monkeypatch):
    rng = np.random.default_rng(0)
    panel.loc[rng.random(len(panel)) < 0.5, "migrants"] = 0
    panel.loc[(panel["origin"] == "Quebec") & (panel["year"] == 1962), "migrants"] = 0
    variants = ms.compare_variants(panel)
    listed = variants.lr_tests().set_index(["restricted", "full"])["df"]
    assert listed[8, 13] == 90 - 19 and listed[3, 4] == 9 * 4
    monkeypatch.setattr("migstats.models.loglinear.dropping._MOST_LISTED", 0)
    counted = variants.lr_tests().set_index(["restricted", "full"])["df"]
    assert counted[8, 13] == listed[8, 13] and counted[3, 4] == listed[3, 4]
    assert (counted - listed).abs().max() <= 1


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
