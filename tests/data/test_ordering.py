import numpy as np
import pandas as pd
import pytest
from conftest import simulated_pairs
from numpy.testing import assert_allclose

import migstats as ms

AGES = [
    ["Under 1", "1-4", "5-9", "10-14", "85+"],
    ["0 to 4 years", "5 to 9 years", "10 to 14 years", "100 years and over", "Not stated"],
    ["Y_LT5", "Y5-9", "Y10-14", "Y15-19", "Y_GE85"],
    ["moins de 5 ans", "5 à 9 ans", "10 à 14 ans", "45 à 49 ans", "75 ans ou plus"],
]
PERIODS = [
    ["Nov 2019", "Dec 2019", "Jan 2020", "Feb 2020", "Mar 2020"],
    ["janvier 2020", "février 2020", "mars 2020", "avril 2020", "mai 2020"],
    ["Nov 19", "Dec 19", "Jan 20", "Feb 20", "Mar 20"],
    ["January", "February", "March", "April", "May"],
    ["Q3 2019", "Q4 2019", "Q1 2020", "Q2 2020", "Q1 2021"],
    ["2020-W8", "2020-W9", "2020-W10", "2020-W11", "2021-W1"],
    ["Winter 2020", "Spring 2020", "Summer 2020", "Autumn 2020", "Winter 2021"],
    ["wave 8", "wave 9", "wave 10", "wave 11", "wave 12"],
]


def labelled(labels, name):
    data = simulated_pairs(5, 5)
    data[name] = data.pop("year").map(dict(enumerate(labels, 2000)))
    return data.sample(frac=1, random_state=0)


@pytest.mark.parametrize("labels", AGES + PERIODS, ids=lambda labels: labels[0])
@pytest.mark.parametrize("kind", ["object", "category"])
def test_any_axis_is_in_the_order_of_its_meaning(labels, kind):
    data = labelled(labels, "group").astype({"group": kind})
    results = ms.LogLinearFlows.from_formula("flow ~ origin + group", data).fit()
    assert list(results.effects()["group"].index) == labels
    names = [f"group[T.{label}]" for label in labels[1:]]
    assert list(results.params.index[-4:]) == names
    assert list(ms.GravityModel.from_formula("flow ~ group", data).exog_names[1:]) == names
    absorbed = ms.GravityModel.from_formula("flow ~ x | group", data).fit().absorbed_effects
    assert list(absorbed["group"].index) == labels


@pytest.mark.filterwarnings("ignore::migstats.SeparationWarning")
@pytest.mark.parametrize("labels", [*PERIODS, PERIODS[0][::-1]], ids=lambda labels: labels[0])
def test_every_user_of_periods_agrees(labels):
    data = labelled(labels, "period")[["origin", "destination", "period", "flow"]]
    if labels == PERIODS[0][::-1]:
        data["period"] = pd.Categorical(data["period"], labels, ordered=True)
    effects = ms.compare_variants(data)[17].effects()
    assert list(effects.time.index) == labels
    assert list(ms.migration_indices(data).system_by_period.index) == labels
    zones = pd.DataFrame({"zone": data["origin"].unique()})
    assert list(ms.pair_table(data, zones)["period"].unique()) == labels
    projected = ms.ProvenanceDestination(data, pd.Series(1e5, zones["zone"])).fit()
    assert list(projected.fittedvalues.index.unique("time")) == labels
    from matplotlib.figure import Figure

    ms.graphics.plot_time_effects(effects, ax=(ax := Figure().add_subplot()))
    assert [tick.get_text() for tick in ax.get_xticklabels()] == labels
    assert_allclose(ax.lines[0].get_ydata(), effects.time)


def test_codes_that_are_neither_keep_the_order_of_their_text():
    labels = ["r1", "r10", "r11", "r2", "r3"]
    results = ms.LogLinearFlows.from_formula("flow ~ group", labelled(labels, "group")).fit()
    assert list(results.effects()["group"].index) == labels


@pytest.mark.parametrize("model", [ms.LogLinearFlows, ms.GravityModel])
def test_rearranged_categories_still_choose_the_reference(model):
    data, order = labelled(AGES[0], "age"), [AGES[0][k] for k in (2, 0, 1, 3, 4)]
    data["age"] = pd.Categorical(data["age"], order)
    params = model.from_formula("flow ~ age", data).fit().params
    means = np.log(data.groupby("age", observed=True)["flow"].mean())
    assert_allclose(params.iloc[1:], means.iloc[1:] - means["5-9"], atol=1e-8)
