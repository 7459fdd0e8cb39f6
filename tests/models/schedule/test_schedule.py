import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

import migstats as ms

BASIC = {
    "a1": 0.02,
    "alpha1": 0.1,
    "a2": 0.06,
    "alpha2": 0.1,
    "mu2": 20,
    "lambda2": 0.4,
    "c": 0.003,
}
PEAK, RISE = {"a3": 0.01, "alpha3": 0.2, "mu3": 64, "lambda3": 0.4}, {"a4": 1e-5, "lambda4": 0.07}
PEOPLE = pd.Series(np.linspace(6e4, 2e4, 90))


def basic(x, a1, alpha1, a2, alpha2, mu2, lambda2, c):
    peak = np.exp(-alpha2 * (x - mu2) - np.exp(-lambda2 * (x - mu2)))
    return a1 * np.exp(-alpha1 * x) + a2 * peak + c


def drawn():
    return pd.Series(np.random.default_rng(1).poisson(PEOPLE * basic(np.arange(90), **BASIC)))


def grouped(values):
    return values.groupby(lambda x: f"{x // 5 * 5}-{x // 5 * 5 + 4}").sum()


@pytest.mark.parametrize("row", range(8))
def test_reference_fits(real, row):
    kept = real("../reference/demography/own_rc_fits.csv").iloc[row]
    data = real("age_profiles.csv").query("profile == @kept.profile")
    data = data.set_index(data["age"].astype(int)).loc[kept.age_min : kept.age_max]
    poisson = kept.loss == "poisson"
    fit = ms.RogersCastro(data.migrants, data.population).fit("poisson" if poisson else "ls")
    assert_allclose(fit.params, kept[list(BASIC)].astype(float), rtol=1e-5)
    assert_allclose(fit.deviance if poisson else fit.ssr, kept.minimum, rtol=1e-7)


def test_reference_schedules(real):
    curves = real("../reference/demography/rc_schedules.csv").set_index("schedule")
    table = real("../reference/demography/rc_parameters.csv").set_index("schedule")
    for name, row in table.iterrows():
        params, kept = row[[*BASIC, *PEAK, *RISE]], curves.loc[name]
        assert_allclose(ms.RogersCastro.schedule(params, kept.age.astype(int)), kept.rate, 1e-12)
        measures = row.drop(params.index)
        assert_allclose(ms.RogersCastro.derived_measures(params)[measures.index], measures)


@pytest.mark.parametrize("extra", [{}, RISE, PEAK, PEAK | RISE])
def test_groups_recover_the_parameters_of_single_years(extra):
    truth = BASIC | extra
    moves = grouped(1e5 * ms.RogersCastro.schedule(truth, range(90)))
    fit = ms.RogersCastro(moves, moves * 0 + 5e5, len(truth)).fit()
    assert_allclose(fit.params, list(truth.values()), rtol=1e-4)
    assert fit.components["supported"].all()


def test_errors_match_weighted_least_squares():
    fit = ms.RogersCastro(drawn()[::-1], PEOPLE).fit()
    sigma = np.sqrt(fit.fitted_rates / PEOPLE)
    params, cov = curve_fit(basic, np.arange(90), drawn() / PEOPLE, list(BASIC.values()), sigma)
    assert_allclose(fit.params, params, rtol=1e-5)
    assert_allclose(fit.bse, np.sqrt(np.diag(cov)), rtol=1e-4)
    assert_allclose(ms.RogersCastro(drawn() * 50, PEOPLE * 50).fit().bse, fit.bse, rtol=1e-4)


def test_an_unsupported_component_is_reported_and_saved():
    with pytest.warns(ms.MigstatsWarning) as caught:
        fit = ms.RogersCastro(drawn(), PEOPLE, 11).fit()
    assert "not support the retirement" in str(caught[0].message)
    assert fit.bse[list(PEAK)].isna().all() and fit.bse[list(BASIC)].notna().all()
    fit.save(stream := io.BytesIO())
    assert ms.load(stream).summary().as_text() == fit.summary().as_text()
    legend = ms.graphics.plot_schedule(fit).axes[0].get_legend_handles_labels()[1]
    assert "Retirement (not supported)" in legend


def test_a_parameter_on_its_bound_has_no_error():
    rates = pd.Series(basic(np.arange(60), **BASIC | {"c": -0.001}))
    with pytest.warns(ms.InferenceWarning, match="On a bound.*'c'"):
        fit = ms.RogersCastro(rates).fit("ls")
    assert fit.params["c"] == 0 and np.isnan(fit.bse["c"])


def test_splitting_keeps_the_totals():
    moves, people = (grouped(x).rename({"85-89": "85+"}) for x in (drawn(), PEOPLE))
    fit = ms.RogersCastro(moves, people).fit()
    for single in (fit.split(), fit.split(PEOPLE)):
        assert single["85+"] == moves["85+"]
        assert_allclose(grouped(single.drop("85+")), moves.drop("85+"))
        assert_allclose(single.iloc[:85], (PEOPLE * basic(np.arange(90), **BASIC))[:85], rtol=0.15)


def test_a_missing_year_does_not_widen_its_neighbour():
    rates = pd.Series(basic(np.arange(90), **BASIC)).drop([18, 19])
    assert_allclose(ms.RogersCastro(rates).fit("ls").params, list(BASIC.values()), rtol=1e-6)


def test_faulty_input_is_named():
    for moves, people, message in [
        (drawn(), PEOPLE.drop(7), "lacks age 7"),
        (drawn(), PEOPLE.mask(PEOPLE.index == 7, 0), "Age 7 has migrants but no"),
        (-drawn(), PEOPLE, "negative"),
        (drawn()[::5], PEOPLE, "Group both alike"),
        (drawn()[:7], PEOPLE, "more than 7 ages"),
        (drawn() * 0, PEOPLE, "no migrants"),
        (drawn(), None, "needs population"),
    ]:
        with pytest.raises(ValueError, match=message):
            ms.RogersCastro(moves, people).fit()


def test_a_shape_on_its_bound_withholds_the_errors_of_its_component():
    rates = ms.RogersCastro.schedule(BASIC | PEAK | {"mu3": 63.9, "lambda3": 9}, range(90))
    with pytest.warns(ms.InferenceWarning, match="On a bound: 'lambda3'"):
        fit = ms.RogersCastro(rates * PEOPLE, PEOPLE, 11).fit()
    assert fit.bse[list(PEAK)].isna().all() and fit.bse[list(BASIC)].notna().all()
