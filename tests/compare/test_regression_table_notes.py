"""The notes and rows of a regression table are true of its models."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from conftest import gravity

import migstats as ms
from migstats._support.messages import key_of

FORMULA = "migrants ~ np.log(distance)"


def test_only_measures_of_the_logs_are_called_so(canada):
    fit = gravity(FORMULA, canada, method="ols")
    logs = smf.ols("np.log(migrants) ~ np.log(distance)", canada).fit()
    np.testing.assert_allclose(
        [fit.deviance, fit.pearson_chi2, fit.dispersion, fit.llf, fit.prsquared, fit.explained],
        [logs.ssr, logs.ssr, logs.scale, logs.llf, logs.rsquared, logs.rsquared],
    )
    flows, fitted = canada["migrants"], np.exp(logs.fittedvalues)
    assert fit.cpc == pytest.approx(2 * np.minimum(flows, fitted).sum() / (flows + fitted).sum())
    assert fit.srmse == pytest.approx(np.sqrt(np.mean((flows - fitted) ** 2)) / flows.mean())

    stats = ["cpc", "aic", "srmse", "dispersion", "r2"]
    table = ms.regression_table([gravity(FORMULA, canada), fit], stats=stats, labels={"aic": "A"})
    assert "For (2), these measures are those of the logs: A, Dispersion." in table.notes
    assert "logs:" not in " ".join(ms.regression_table(fit, stats=["cpc", "srmse", "r2"]).notes)


def test_a_statistic_that_no_model_has_gets_a_note_and_no_row(canada):
    fit = gravity(FORMULA, canada, method="min_chi2")
    table = ms.regression_table(fit, stats=["nobs", "aic", "rsquared"])
    assert "Left out, since no model here has a value: AIC, R²." in table.notes
    assert table.as_csv().count("AIC") == 1
    assert "Deviance" not in ms.regression_table(fit).as_text()
    mixed = ms.regression_table([fit, gravity(FORMULA, canada)], stats="aic")
    assert "AIC" in mixed.as_text() and "Left out" not in mixed.as_text()


@pytest.mark.parametrize("refusal", [AttributeError, NotImplementedError])
def test_results_may_refuse_a_member(canada, refusal):
    fit = smf.ols(FORMULA, canada).fit()

    class Refusing:
        def __getattr__(self, name):
            if name in ("params", "bse", "pvalues", "model", "nobs"):
                return getattr(fit, name)
            if name.startswith("_"):
                raise AttributeError(name)
            raise refusal("It makes no sense here.")

    table = ms.regression_table(Refusing(), stats=["nobs", "llf"])
    assert "Left out, since no model here has a value: Log-likelihood." in table.notes


def test_every_note_but_the_users_has_a_key(canada):
    fewer = canada[canada["origin"] != canada["origin"].iloc[0]]
    fits = [gravity(FORMULA, canada), gravity(FORMULA, fewer, method="ols")]
    table = ms.regression_table(fits, stats=["deviance", "aic", "alpha"], notes="Mine.")
    assert [key_of(note) for note in table.notes] == [
        "method",
        "stars",
        "of_logs",
        "least_squares",
        "unlike_estimators",
        "unlike_observations",
        "left_out",
        None,
    ]
