from itertools import accumulate

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import migstats as ms

AGES = ["0-4", "5-9", "10-14", "15-19", "20+"]
PLACES = ["north", "south", "west"]
noisy = pytest.mark.filterwarnings("ignore:At age:migstats.InferenceWarning")


def history(seed=0, renewable=True, people=1e4):
    """Known transitions from birth, and the exact tables that they give."""
    rng = np.random.default_rng(seed)
    steps = 0.85 * np.eye(3) + 0.15 * rng.dirichlet(np.ones(3), (len(AGES), 3))
    shares, tables = np.eye(3), {}
    for age, step in zip(AGES, steps, strict=True):
        movers = shares if renewable else np.diag(np.diag(shares))
        shares = shares - movers + movers @ step
        tables[age] = pd.DataFrame(people * shares, PLACES, PLACES)
    return steps, tables


def sampled(tables, people, seed=0):
    rng = np.random.default_rng(seed)
    return {
        age: pd.DataFrame(rng.multinomial(people, t / t.sum(axis=1).iloc[0]), PLACES, PLACES)
        for age, t in tables.items()
    }


def long(tables):
    stacked = pd.concat(tables).stack().rename_axis(["age", "origin", "destination"])
    return stacked.reset_index(name="people").sample(frac=1, random_state=0)


@pytest.mark.parametrize("method", ["direct", "constrained"])
@pytest.mark.parametrize("renewable", [True, False])
def test_known_matrices_are_recovered(method, renewable):
    steps, tables = history(renewable=renewable)
    fit = ms.PeriodMobility.from_formula("people ~ age", long(tables), renewable=renewable).fit(
        method
    )
    assert list(fit.ages) == AGES[:-1]
    assert_allclose([fit.from_birth, *map(fit.transition, fit.ages)], steps, atol=1e-10)
    assert fit.diagnostics["clipped"].max() == 0
    assert_allclose(
        np.linalg.matrix_power(fit.transition("5-9", yearly=True), 5), steps[2], atol=5e-3
    )


@noisy
@pytest.mark.parametrize("penalty", [0, 2])
def test_the_constrained_fit_matches_a_general_optimiser(penalty):
    tables = sampled(history()[1], 60)
    counts = np.array(list(tables.values()))
    shares, pooled = counts / 60, counts[1:] + counts[:-1] + 0.5
    weights = pooled.sum(axis=2, keepdims=True) / pooled
    stiffness = penalty * (shares[:-1].swapaxes(1, 2) ** 2 @ weights).mean(axis=0)

    def loss(flat):
        m = flat.reshape(4, 3, 3)
        rough = (stiffness * np.diff(m, axis=0) ** 2).sum()
        return (weights * (shares[:-1] @ m - shares[1:]) ** 2).sum() + rough

    rows = {"type": "eq", "fun": lambda flat: flat.reshape(-1, 3).sum(axis=1) - 1}
    best = minimize(loss, np.full(36, 1 / 3), bounds=[(0, 1)] * 36, constraints=rows, tol=1e-14)
    fit = ms.PeriodMobility(tables).fit(penalty=penalty)
    assert fit.diagnostics["clipped"].max() > 0
    assert_allclose(fit.params, best.x, atol=1e-5)


@noisy
def test_the_papers_clipping_and_moving_averages():
    tables = sampled(history()[1], 60)
    shares = np.array(list(tables.values())) / 60
    raw = np.linalg.inv(shares[:-1]) @ shares[1:]
    clipped = raw.clip(0) / raw.clip(0).sum(axis=2, keepdims=True)
    fit = ms.PeriodMobility(tables).fit("direct")
    assert_allclose(fit.params, clipped.ravel(), atol=1e-12)
    assert_allclose(fit.diagnostics["clipped"], -raw.clip(max=0).sum(axis=(1, 2)) / 3, atol=1e-12)
    smoothed = ms.PeriodMobility(tables).fit("direct", smooth=3)
    assert_allclose(smoothed.transition("5-9"), clipped[:3].mean(axis=0), atol=1e-12)
    averaged = {age: shares[k : k + 3].mean(axis=0) for k, age in enumerate(AGES[1:4])}
    expected = ms.PeriodMobility(averaged, renewable=False).fit("direct").transition("5-9")
    smoothed = ms.PeriodMobility(tables, renewable=False).fit("direct", smooth=3)
    assert_allclose(smoothed.transition("5-9"), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("ages", "years"),
    [
        (["under 1", "1-4", "5 to 9 years", "10 and over"], [2.5, 4.5, 5]),
        (["0-5", "5-10", "10-20"], [5, 7.5]),
        (["Y_LT5", "Y5-9", "Y_GE10"], [5, 5]),
        (["14 and under", "15-24", "25"], [12.5, 10]),
        (["bis 4", "5-9", "over 9"], [5, 5]),
        (["(-1, 4]", "(4, 9]", "(9, 14]"], [5, 5]),
        ([0, 1, 5, 10], [2.5, 4.5, 5]),
        (list(pd.interval_range(0, 30, 3, closed="left")), [10, 10]),
    ],
)
def test_ages_sort_by_their_numbers(ages, years):
    fit = ms.PeriodMobility(dict.fromkeys(ages[::-1], np.eye(2))).fit()
    assert (list(fit.ages), list(fit.diagnostics["years"])) == (ages[:-1], years)


def test_limits_of_ages_are_checked():
    tables = dict.fromkeys(["0-9", "10+"], np.eye(2))
    assert ms.PeriodMobility(tables, ages={"10+": (10, 60)}).fit().diagnostics["years"].item() == 30
    with pytest.raises(ValueError, match="names '10 \\+'"):
        ms.PeriodMobility(tables, ages={"10 +": (10, 60)})
    with pytest.raises(ValueError, match="999 is not an age"):
        ms.PeriodMobility(dict.fromkeys([0, 5, 999], np.eye(2)))


def test_two_censuses_follow_each_cohort():
    (steps, _), (_, earlier) = history(1), history(2)
    later = {
        AGES[k + 1]: earlier[AGES[k]] @ pd.DataFrame(steps[k], PLACES, PLACES) for k in range(4)
    }
    data = pd.concat([long(later).assign(year=2006), long(earlier).assign(year=2001)])
    fit = ms.PeriodMobility.from_formula("people ~ age", data, census="year").fit()
    assert list(fit.ages) == AGES[:3]
    assert_allclose(fit.params, steps[:3].ravel(), atol=1e-10)
    with pytest.raises(ValueError, match="census="):
        ms.PeriodMobility.from_formula("people ~ age", data)


def test_bootstrap_width_is_the_sampling_spread():
    tables = history(3)[1]
    fits = [ms.PeriodMobility(sampled(tables, 200_000, seed)).fit() for seed in range(100)]
    bounds, spread = fits[0].conf_int(), np.std([fit.params for fit in fits], axis=0)
    assert np.median((bounds["upper"] - bounds["lower"]) / spread) == pytest.approx(3.92, rel=0.1)
    assert bounds.equals(fits[0].conf_int())


def test_violations_are_listed():
    tables = {0: [[80, 20], [5, 95]], 5: [[90, 10], [6, 94]]}
    with pytest.warns(ms.InferenceWarning, match="At age 0"):
        fit = ms.PeriodMobility(tables, renewable=False).fit()
    assert_allclose(fit.violations(), [[0, 0, 0, 0.1], [0, 0, 1, -0.1]])


@pytest.mark.parametrize("method", ["direct", "constrained"])
def test_a_noisy_survey_gives_valid_matrices(real, method):
    model = ms.PeriodMobility.from_formula(
        "respondents ~ age_group",
        real("us_region_by_age.csv"),
        origin="region_at_16",
        destination="region_now",
    )
    with pytest.warns(ms.InferenceWarning, match="sampling noise"):
        fit = model.fit(method)
    assert fit.converged and fit.params.min() >= 0
    assert_allclose(fit.params.groupby(level=[0, 1]).sum(), 1)
    assert fit.diagnostics["negative"][1:].between(0.355, 0.495).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"5-9": [[5, 5], [2, 2]]}, "age '5-9' is singular"),
        ({"5-9": [[5, 5], [0, 0]]}, "age '5-9', nobody has the origin 1"),
        ({"5-9": [[5, np.nan], [0, 1]]}, "nan for '5-9', 0, 1"),
        ({"5-9": [[0, 5], [2, 0]]}, "diagonal is empty at age '5-9'"),
        ({"05-Sep": np.eye(2)}, "'05-Sep'"),
        ({"Total": np.eye(2)}, "'Total'"),
        ({"0-14": np.eye(2)}, "overlap"),
    ],
)
def test_mistakes_name_the_age(change, message):
    with pytest.raises(ValueError, match=message):
        ms.PeriodMobility(dict.fromkeys(AGES, np.eye(2)) | change).fit()


def three_censuses(renewable=True):
    """Censuses of 2000, 2005 and 2015 in five-year groups, and the transitions between them."""
    first, steps = dict(zip(range(0, 25, 5), history(2)[1].values(), strict=True)), {}
    censuses = {2000: first}
    for seed, (year, gap) in enumerate([(2000, 5), (2005, 10)]):
        censuses[year + gap] = {0: first[0]} | ({5: first[5]} if gap == 10 else {})
        for (age, table), step in zip(censuses[year].items(), history(seed)[0], strict=False):
            movers = table.to_numpy() if renewable else np.diag(np.diag(table))
            censuses[year + gap][age + gap] = table - movers + movers @ step
            steps[year, age] = step
    return {year: {age: t[age] for age in range(0, 25, 5)} for year, t in censuses.items()}, steps


@pytest.mark.parametrize("renewable", [True, False])
def test_three_censuses_at_unequal_intervals(renewable, tmp_path):
    censuses, steps = three_censuses(renewable)
    data = pd.concat([long(censuses[year]).assign(year=str(year)) for year in (2015, 2000, 2005)])
    model = ms.PeriodMobility.from_formula("people ~ age", data, census="year", renewable=renewable)
    model.fit().save(tmp_path / "fit.zip")
    fit = ms.load(tmp_path / "fit.zip")
    assert list(fit.ages) == [(2000, a) for a in (0, 5, 10, 15)] + [(2005, a) for a in (0, 5, 10)]
    assert list(fit.diagnostics["years"]) == [5] * 4 + [10] * 3
    for year, age in fit.ages:
        assert_allclose(fit.transition(age, census=year), steps[year, age], atol=1e-9)
    assert fit.transition(5).equals(fit.transition((2005, 5)))
    assert fit.params[2000, 5, "north", "west"] == pytest.approx(steps[2000, 5][0, 2])
    assert "5 (2005)" in str(fit.summary())
    with pytest.raises(KeyError, match="They start at 2000"):
        fit.transition(5, census=2015)
    first, *later = censuses.values()
    direct = ms.PeriodMobility(first, renewable, later=later, interval=[5, 10]).fit()
    assert_allclose(direct.params, fit.params, atol=1e-9)
    assert list(direct.ages.unique("census")) == [0, 5]


@noisy
def test_a_moving_average_stays_within_its_interval():
    first, second, third = three_censuses()[0].values()
    whole = ms.PeriodMobility(first, later=[second, third], interval=[5, 10]).fit(smooth=3)
    part = ms.PeriodMobility(second, later=third, interval=10).fit(smooth=3)
    assert_allclose(whole.params[5], part.params, atol=1e-9)


def test_a_stiff_penalty_gives_all_intervals_the_same_yearly_moves():
    first, *later = three_censuses()[0].values()
    fit = ms.PeriodMobility(first, later=later, interval=[5, 10]).fit(penalty=1e3, tol=1e-9)
    yearly = fit.mobility().div(fit.diagnostics["years"], axis=0)
    assert_allclose(yearly / yearly.mean(), 1, atol=0.01)


def test_mistakes_name_the_census():
    first, second, third = three_censuses()[0].values()
    with pytest.raises(ValueError, match="2 censuses and interval= has 3"):
        ms.PeriodMobility(first, later=[second, third], interval=[5, 5, 5])
    with pytest.raises(ValueError, match="of census 8 is an earlier one 3 years on"):
        ms.PeriodMobility(first, later=[second, third], interval=[5, 3])
    with pytest.raises(ValueError, match="In census 15: At age 5, nobody"):
        ms.PeriodMobility(first, later=[second, third | {5: 0 * third[5]}], interval=[5, 10])


def peaked(people, seed):
    """Transitions that peak at 25, and a model of tables sampled from them."""
    rng, ages = np.random.default_rng(seed), np.arange(0, 60, 5)
    leaving = 0.04 + 0.12 * np.exp(-(((ages - 25) / 10) ** 2))
    steps = np.eye(4) + leaving[:, None, None] * (rng.dirichlet(np.full(4, 3), 4) - np.eye(4))
    tables = rng.multinomial(people, np.array(list(accumulate(steps, np.matmul))))
    return steps[1:].ravel(), ms.PeriodMobility(dict(zip(ages, tables, strict=True)))


@noisy
@pytest.mark.parametrize(("people", "ratio"), [(300, 0.5), (3_000, 0.5), (300_000, 1)])
def test_the_chosen_penalty_helps_a_survey_and_spares_a_census(people, ratio):
    errors = np.zeros(2)
    for true, model in (peaked(people, seed) for seed in range(3)):
        fits = model.fit(penalty="auto"), model.fit("direct")
        errors += [np.abs(fit.params - true).mean() for fit in fits]
    assert errors[0] < ratio * errors[1]


def test_exact_tables_are_left_alone():
    steps, tables = history(people=1e9)
    fit = ms.PeriodMobility({age: t.round() for age, t in tables.items()}).fit(penalty="auto")
    assert (fit.penalty, fit.pattern_penalty) == (0, 0)
    assert_allclose(fit.params, steps[1:].ravel(), atol=1e-7)


@pytest.mark.parametrize("options", [{"penalty": "auto"}, {"penalty": 1}, {"smooth": 3}])
def test_smoothed_intervals_cover_and_survive_saving(options, tmp_path):
    true, model = peaked(300_000, 0)
    fit = model.fit(**options)
    bounds = fit.conf_int(draws=100)
    assert np.mean((bounds["lower"] <= true) & (true <= bounds["upper"])) > 0.85
    assert fit.params.between(bounds["lower"], bounds["upper"]).all()
    fit.save(tmp_path / "fit.zip")
    opened = ms.load(tmp_path / "fit.zip")
    assert opened.conf_int(draws=100).equals(bounds)
    assert str(opened.summary()) == str(fit.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": "best"}, "or 'auto'"),
        ({"penalty": "auto", "method": "direct"}, "method='constrained'"),
        ({"penalty": "auto", "smooth": 3}, "Leave out smooth="),
        ({"penalty": "auto"}, "hold shares"),
    ],
)
def test_the_choice_of_penalty_refuses_what_it_cannot_do(options, message):
    with pytest.raises(ValueError, match=message):
        ms.PeriodMobility(history(people=1)[1]).fit(**options)


def test_the_plot_has_a_line_for_each_interval():
    pytest.importorskip("matplotlib")
    first, *later = three_censuses()[0].values()
    fit = ms.PeriodMobility(first, later=later, interval=[5, 10]).fit()
    lines = ms.graphics.plot_period_mobility(fit, zones=["north"]).axes[0].lines
    for line, census in zip(lines, (0, 5), strict=True):
        assert_allclose(line.get_ydata(), 100 * fit.mobility().loc[census, "north"])
