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
