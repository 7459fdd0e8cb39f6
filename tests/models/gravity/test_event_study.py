import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import migstats as ms

FORMULA = "flow ~ z | origin:destination + year"
NEVER = 9999


def panel(by="pair", zones=10, dates=(2002, 2004, NEVER), noise=True):
    rng = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([range(zones), range(zones), range(2000, 2006)])
    data = cells.to_frame(index=False, name=["origin", "destination", "year"])
    data = data.query("origin != destination").reset_index(drop=True)
    units = data["origin"] + data["destination"] if by == "pair" else data[by]
    data["cohort"] = np.array(dates)[units % len(dates)]
    data["since"] = data["year"] - data["cohort"]
    data["policy"] = data["since"] >= 0
    data["effect"] = data["policy"] * (0.1 + 0.1 * data["since"])
    data["z"] = rng.normal(size=len(data))
    mean = 100 * (1 + data["origin"]) * np.exp(data["effect"] + 0.2 * data["z"])
    return data.assign(flow=rng.poisson(mean) if noise else mean)


def glm_cells(data, marked):
    """Each marked row's effect, from a plain GLM with a dummy for each cohort and period."""
    cells = (data["cohort"] * 10_000 + data["year"]).where(marked, 0)
    formula = "flow ~ C(cell) + z + C(origin * 100 + destination) + C(year)"
    fit = smf.glm(formula, data.assign(cell=cells), family=sm.families.Poisson()).fit(tol=1e-12)
    return cells[marked].map(lambda cell: fit.params[f"C(cell)[T.{cell}]"]), fit


def test_the_means_are_those_of_a_plain_glm():
    data = panel()
    study = ms.event_study(FORMULA, data)
    effects, glm = glm_cells(data, data["policy"])
    assert study.overall["estimate"] == pytest.approx(effects.mean())
    assert study.params["z"] == pytest.approx(glm.params["z"])
    assert np.allclose(study.by_cohort["estimate"], effects.groupby(data["cohort"]).mean())
    assert np.allclose(study.by_time["estimate"].loc[0:], effects.groupby(data["since"]).mean())
    with_leads, _ = glm_cells(data, (data["cohort"] != NEVER) & (data["since"] != -1))
    leads = with_leads.groupby(data["since"]).mean().loc[:-2]
    assert np.allclose(study.by_time["estimate"].loc[:-2], leads)
    assert study.by_time.index.tolist() == list(range(-4, 4))
    assert study.leads_test["df"] == 3


def test_the_error_is_that_of_the_mean_of_the_dummies():
    data = panel()
    cells = (data["cohort"] * 10_000 + data["year"]).where(data["policy"], 0)
    model = ms.GravityModel.from_formula(
        FORMULA.replace("z", "C(cell) + z"), data.assign(cell=cells)
    )
    shares = cells[cells > 0].value_counts(normalize=True).sort_index()
    test = model.fit(cov_type="CR3").t_test(np.r_[shares, 0])
    assert ms.event_study(FORMULA, data).overall["se"] == pytest.approx(test.sd.item())


@pytest.mark.parametrize("by", ["pair", "origin", "destination"])
def test_growing_effects_are_found_and_the_clusters_suit_the_policy(by):
    data = panel(by, noise=False)
    study = ms.event_study(FORMULA, data)
    assert study.overall["estimate"] == pytest.approx(data.query("policy")["effect"].mean())
    assert f"CR3 by {by}" in str(study.summary())


def test_a_trend_before_adoption_shows_in_the_leads():
    data = panel()
    assert ms.event_study(FORMULA, data).leads_test["pvalue"] > 0.05
    data["flow"] *= np.exp(0.1 * (data["year"] - 2000) * (data["cohort"] != NEVER))
    assert ms.event_study(FORMULA, data).leads_test["pvalue"] < 0.001


def test_a_gap_in_the_years_counts_as_time():
    study = ms.event_study(FORMULA, panel(noise=False).query("year != 2003"))
    assert study.by_time["estimate"].loc[0:].tolist() == pytest.approx([0.1, 0.2, 0.3, 0.4])


def test_rows_that_show_nothing_are_set_aside_and_counted():
    data = panel(dates=(1990, 2002, 2004), noise=False)
    with pytest.warns(ms.DataWarning, match="always treated|without an untreated"):
        study = ms.event_study(FORMULA, data)
    assert list(study.set_aside.values()) == [30 * 6, 60 * 2]
    assert study.overall["estimate"] == pytest.approx(0.15)


def test_a_cohort_of_one_zone_borrows_its_error_from_the_others():
    data = panel("destination", dates=(2002, 2003, 2004, *[NEVER] * 7))
    data["flow"] *= np.exp(0.5 * data["policy"] * (data["destination"] == 0))
    with pytest.warns(ms.InferenceWarning, match="Only one cluster adopts"):
        study = ms.event_study(FORMULA, data)
    assert study.by_cohort["se"].isna().all()
    assert study.overall["se"] > 0.15
    with pytest.warns(ms.InferenceWarning, match="placebo_test"):
        study = ms.event_study(FORMULA, panel("destination", dates=(2002, *[NEVER] * 9)))
    assert np.isnan(study.overall["se"])


@pytest.mark.parametrize(
    ("formula", "policy", "message"),
    [
        (FORMULA, "policy & (year != 2005)", "goes back to 0 in row"),
        (FORMULA, "2 * policy", "neither 0 nor 1"),
        (FORMULA, "year > 2002", "nothing to compare"),
        (FORMULA, "year > 2020", "nothing to compare"),
        ("flow ~ policy | origin:destination + year", "policy", "out of the formula"),
        ("flow ~ 1 | origin + destination + year", "policy", "effects of origin:destination"),
        ("flow ~ 1 | origin:destination", "policy", "effects of year"),
        (f"{FORMULA} + destination:year", "(destination < 5) & (year > 2002)", "absorb it"),
    ],
)
def test_a_study_that_cannot_be_made_is_refused(formula, policy, message):
    with pytest.raises(ms.InputError, match=message):
        ms.event_study(formula, panel().eval(f"policy = {policy}"))


def test_it_goes_into_a_table_and_a_plot():
    study = ms.event_study(FORMULA, panel())
    assert f"{study.overall['estimate']:.3f}***" in str(ms.regression_table([study]))
    points = ms.graphics.plot_event_study(study).axes[0].lines[-1]
    assert points.get_ydata().tolist() == study.by_time["estimate"].loc[0:].tolist()


def test_a_missing_flow_does_not_move_the_date_of_adoption():
    data = panel(noise=False)
    at_adoption = (data["since"] == 0) & (data["origin"] < data["destination"])
    study = ms.event_study(FORMULA, data.assign(flow=data["flow"].mask(at_adoption)))
    assert study.by_time["estimate"].loc[0:].tolist() == pytest.approx([0.1, 0.2, 0.3, 0.4])
    with pytest.warns(ms.DataWarning, match="dated too late|no row") as caught:
        ms.event_study(FORMULA, data[~at_adoption])
    assert "dated too late" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("policy", "effects", "errors"),
    [
        ("destination < 4 and origin >= 4", "origin:year", "CR3 by destination"),
        ("destination < 4 or origin < 4", "year", "jackknife"),
    ],
)
def test_a_policy_that_follows_zones_gets_their_errors(policy, effects, errors):
    data = panel().eval(f"policy = ({policy}) and year > 2002")
    study = ms.event_study(f"flow ~ 1 | origin:destination + {effects}", data)
    assert f"Standard errors: {errors}" in str(study)
