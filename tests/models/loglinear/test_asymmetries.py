import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import migstats as ms

CANADA = ms.datasets.canada_simulated.load_pandas()


def saturated(flows):
    data = pd.DataFrame(flows).rename_axis(index="origin", columns="destination").stack()
    data = data.rename("m").reset_index().query("origin != destination")
    return ms.LogLinearFlows.from_formula("m ~ origin * destination", data).fit(), data


@pytest.mark.parametrize(("size", "tolerance"), [(6, 1e-6), (50, 0.03)])
def test_ratios_and_intervals_are_those_of_doubly_centred_logs(size, tolerance):
    results, data = saturated(np.random.default_rng(0).integers(20, 400, (size, size)))
    found = results.effects(scale=2).largest_asymmetries(5)
    design = smf.glm("m ~ C(origin) + C(destination)", data, family=sm.families.Poisson()).exog
    for row in found.itertuples():
        one = ((data.origin == row.origin) & (data.destination == row.destination)).to_numpy()
        back = ((data.origin == row.destination) & (data.destination == row.origin)).to_numpy()
        weights = sm.OLS(1.0 * one - back, design).fit().resid
        assert_allclose(np.log(row.ratio), weights @ np.log(data.m), rtol=1e-6)
        error = np.sqrt(2 * weights**2 @ (1 / data.m))
        assert_allclose(np.log(row.upper / row.lower), 2 * 1.959964 * error, rtol=tolerance)
        assert (row.flow, row.counterflow) == (data.m[one].item(), data.m[back].item())


@pytest.mark.filterwarnings("ignore::migstats.SeparationWarning")
def test_a_few_movers_do_not_come_first():
    flows = np.random.default_rng(1).poisson(5000, (12, 12))
    flows[0, 1], flows[1, 0], flows[2, 3], flows[4, 5] = 78, 1, 15000, 0
    effects = saturated(flows)[0].effects()
    with pytest.warns(ms.InferenceWarning, match="saturated"):
        found = effects.largest_asymmetries(100)
    assert found.loc[0, ["origin", "destination", "flow"]].tolist() == [2, 3, 15000]
    assert len(found) == 65
    assert found["ratio"].idxmax() > 5
    assert "15,000" in str(effects.summary("asymmetry"))


@pytest.mark.filterwarnings("ignore::migstats.InferenceWarning")
def test_a_model_without_pairs_has_no_asymmetries():
    results = ms.LogLinearFlows.from_formula(
        "migrants ~ origin + destination", CANADA.data.query("year == 1961")
    ).fit()
    with pytest.raises(ValueError, match="Add origin:destination"):
        results.effects().largest_asymmetries()
    assert "is 1.000" in " ".join(results.effects().summary("asymmetry").notes)


@pytest.mark.filterwarnings("ignore::migstats.InferenceWarning")
def test_the_summary_has_ledents_figures():
    effects = ms.compare_variants(CANADA.data)[17].effects()
    notes = " ".join(effects.summary(population=CANADA.population).notes)
    assert f"is {np.corrcoef(effects.origin, effects.destination)[0, 1]:.3f}, and" in notes
    w = effects.origin_destination.to_numpy()
    assert f"45 pairs is {np.nanmean(np.maximum(w / w.T, w.T / w)):.3f}" in notes
    lines = str(effects.summary("main", CANADA.population)).splitlines()
    cells = [cell for line in lines if line.startswith("Quebec") for cell in line.split()]
    each = effects.per_capita(CANADA.population).destination
    assert cells[-2:] == [f"{each['Quebec']:.3f}", str((each >= each["Quebec"]).sum())]
