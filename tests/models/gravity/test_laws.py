"""Opportunities, the laws of spatial interaction and local decay."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from conftest import simulated_pairs
from numpy.testing import assert_allclose
from scipy import optimize

import migstats as ms

BOTH = "C(origin) + C(destination)"


def kernel(law, frame, theta):
    a = frame["m_i"] + frame["intervening"]
    b = a + frame["m_j"]
    if law == "schneider":
        return np.exp(-theta * frame["intervening"]) * (1 - np.exp(-theta * frame["m_j"]))
    return (b**theta - a**theta) / ((a**theta + 1) * (b**theta + 1))


def world(law="extended_radiation", theta=0.6, zones=12):
    data = simulated_pairs(zones)
    masses = 1000 * data.groupby("origin")["size"].first()
    full = data.join(ms.opportunities(data, masses))
    full = full.assign(m_i=data["origin"].map(masses), m_j=data["destination"].map(masses))
    mean, rng = kernel(law, full, theta), np.random.default_rng(1)
    flow = rng.poisson(300 * mean / mean.mean() * rng.gamma(20, 1 / 20, len(mean)))
    return data.assign(flow=flow), masses, full.assign(flow=flow)


def glm(terms, data, offset=None, **options):
    model = smf.glm(f"flow ~ {terms}", data, family=sm.families.Poisson(), offset=offset)
    return model.fit(tol=1e-12, **options)


def reopened(results):
    results.save(stream := io.BytesIO())
    return ms.load(stream)


@pytest.mark.parametrize("seed", range(3))
def test_opportunities_match_their_definition_with_ties(seed):
    rng, n = np.random.default_rng(seed), 7
    d, m = rng.integers(1, 4, (n, n)), rng.integers(0, 50, n)
    rows = [(i, j, d[i, j] * (i != j)) for i in range(n) for j in range(n)]
    data = pd.DataFrame(rows * 2, columns=["origin", "destination", "distance"])
    data = data.sample(frac=1, random_state=seed).astype({"origin": "category"})
    found = ms.opportunities(data, pd.Series(m)[::-1])
    for (i, j, _), row in zip(data.to_numpy(), found.to_numpy(), strict=True):
        others = [k for k in range(n) if k not in (i, j)]
        sums = sum(m[k] for k in others if d[i, k] <= d[i, j]), sum(m[others] / d[j, others])
        assert_allclose(row, np.nan if i == j else sums)


def test_bad_input_is_named():
    data, masses, _ = world()
    with pytest.raises(ValueError, match="1 pair: 'z00' to 'z01'"):
        ms.opportunities(data[1:], masses)
    with pytest.raises(ValueError, match="lacks the zone 'z00'"):
        ms.opportunities(data, masses[1:])
    with pytest.raises(ValueError, match="different distance"):
        ms.opportunities(pd.concat([data, data[:1].assign(distance=1.0)]), masses)
    with pytest.warns(ms.DataWarning, match="'other'"):
        ms.opportunities(data, pd.concat([masses, pd.Series({"other": 1.0})]))
    with pytest.raises(ValueError, match="repeated"):
        ms.compare_laws(pd.concat([data, data]), masses)
    with pytest.raises(ValueError, match="not identified"):
        ms.compare_laws(data, masses, laws="competing_destinations")


@pytest.mark.parametrize("constraint", ["origin", "both"])
@pytest.mark.parametrize(("law", "theta"), [("schneider", 3e-4), ("extended_radiation", 0.6)])
def test_a_profiled_law_matches_a_plain_glm(law, theta, constraint):
    data, masses, full = world(law, theta)
    effects = BOTH if constraint == "both" else "C(origin)"

    def logs(x):
        return np.log(kernel(law, full, theta * x))

    best = optimize.minimize_scalar(
        lambda x: glm(effects, full, logs(x)).deviance, bounds=(0.3, 3), options={"xatol": 1e-8}
    )
    full["slope"] = (logs(best.x + 1e-5) - logs(best.x - 1e-5)) / (2e-5 * theta)
    linear = glm(f"{effects} + slope", full, logs(best.x))
    ours = ms.compare_laws(data, masses, "flow", constraint, folds=0, cov_type="nonrobust")[law]
    assert_allclose([ours.params.iloc[0], ours.deviance], [theta * best.x, best.fun], rtol=1e-6)
    assert_allclose(ours.bse.iloc[0], linear.bse["slope"], rtol=1e-5)
    assert ours.df_resid == linear.df_resid and not ours.on_bound
    expected = linear.get_prediction(full, offset=logs(best.x).to_numpy()).se_mean
    assert_allclose(ours.get_prediction(data).se_mean, expected, rtol=1e-4)


@pytest.mark.parametrize("law", ["schneider", "extended_radiation"])
def test_an_optimum_on_the_bound_has_no_error(law):
    data, masses, full = world()
    data["flow"] = 100 * np.exp(2e-4 * full["intervening"])
    laws = ms.compare_laws(data, masses, folds=2)
    for results in (laws[law], reopened(laws[law]), reopened(laws)[law]):
        assert results.on_bound and results.params.iloc[0] == 0
        assert results.bse.isna().all() and results.conf_int().isna().all(axis=None)
        assert results.df_resid == laws["stouffer"].df_resid
        assert "on its bound" in str(results.summary())
        assert "identified" not in str(results.summary())
        assert_allclose(results.predict(data[::5]), results.fittedvalues[::5])
    assert "on its bound" in str(ms.regression_table(laws))


def test_predictions_hold_for_any_subset():
    data, masses, _ = world()
    laws = ms.compare_laws(data, masses, constraint="origin")
    part = data.sample(9, random_state=0)
    for law in laws:
        for results in (laws[law], reopened(laws[law])):
            expected = results.fittedvalues[part.index]
            assert_allclose(results.predict(part[["origin", "destination"]]), expected)
            assert_allclose(results.get_prediction(part).predicted_mean, expected)
            assert_allclose(results.score(data)["deviance"], results.deviance)
    totals = 2 * data.groupby("origin")["flow"].sum()
    stouffer = laws["stouffer"]
    assert_allclose(stouffer.rebalance(data, origin_totals=totals), 2 * stouffer.fittedvalues)
    with pytest.raises(ValueError, match="not the fitted one"):
        stouffer.predict(part.assign(distance=1.0))
    assert_allclose([laws[law].llnull for law in laws], glm("1", data).llf)
    pd.testing.assert_frame_equal(reopened(laws).table, laws.table)
    assert laws.table["heldout_deviance"].idxmin() in ("extended_radiation", "stouffer")


def test_held_out_pairs_are_predicted_without_them():
    data, masses, _ = world(zones=6)
    table = ms.compare_laws(data, masses, laws="gravity_power", folds=15).table
    pair = data[["origin", "destination"]].apply(frozenset, axis=1)
    mean = pd.concat(
        glm(f"{BOTH} + np.log(distance)", data[pair != key]).predict(data[pair == key])
        for key in set(pair)
    ).sort_index()
    expected = sm.families.Poisson().deviance(data["flow"], mean)
    assert_allclose(table["heldout_deviance"], expected, rtol=1e-6)


def test_awkward_rows_change_nothing_else():
    data, masses, _ = world()
    data["flow"] = data["flow"].where(data["destination"] != "z03", 0).mask(data.index == 5)
    other = data.sample(frac=1, random_state=0).rename(columns={"origin": "from", "flow": "n n"})
    with pytest.warns(ms.SeparationWarning):
        laws = ms.compare_laws(data, masses)
        again = ms.compare_laws(other, masses[::-1], "n n", origin="from")
    pd.testing.assert_frame_equal(laws.table, again.table, rtol=1e-6)
    assert (laws.table["n_heldout"] == len(data) - 12).all()
    assert np.isfinite(laws["schneider"].predict(data.loc[[5]])).all()


@pytest.mark.parametrize("by", ["origin", "destination"])
def test_local_decay_matches_a_plain_glm(by):
    data = simulated_pairs().sample(frac=1, random_state=0)
    order = sorted(set(data[by]), reverse=True)
    data[by] = pd.Categorical(data[by], order)
    theirs = glm(f"{BOTH} + C({by}):np.log(distance) + x", data, cov_type="HC0")
    local = reopened(ms.local_decay(data, by=by, controls="x", cov_type="HC0"))
    terms = [f"C({by})[{zone}]:np.log(distance)" for zone in local.table.index]
    assert_allclose(local.table["slope"], theirs.params[terms], rtol=1e-6)
    assert_allclose(local.table["std_err"], theirs.bse[terms], rtol=1e-5)
    assert terms[0] in str(ms.regression_table(local))


def test_the_map_colours_each_zone_by_its_own_slope():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    data = simulated_pairs()
    local = ms.local_decay(data.assign(flow=data["flow"].mask(data["origin"] == "z00")))
    squares = [shapely.box(k, 45, k + 1, 46) for k in range(12)]
    shapes = geopandas.GeoDataFrame(geometry=squares, index=local.table.index, crs=4326)
    drawn = ms.graphics.plot_local_decay(local, shapes[::-1]).axes[0].collections[-1]
    assert_allclose(drawn.get_array(), local.table["slope"][1:])
    assert_allclose([path.vertices[:, 0].min() for path in drawn.get_paths()], range(1, 12))


def test_the_report_has_the_laws(canada, tmp_path):
    page = ms.write_report(canada, tmp_path / "page.html", progress=False).read_text("utf-8")
    assert "Held-out CPC" in page and "Stouffer" in page


@pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
def test_the_report_names_a_zone_that_the_laws_leave_out(tmp_path):
    data = simulated_pairs(8)[["origin", "destination", "flow", "distance"]]
    data = data.assign(flow=data["flow"].mask(data["origin"] == "z02", 0))
    page = ms.write_report(data, tmp_path / "page.html", progress=False).read_text("utf-8")
    assert "Stouffer" in page and "z02" in page.partition("Left out here")[2][:90]


def test_france(real, real_file):
    data = real("france_pairs.csv")
    masses = data.groupby("origin")["pop_origin"].first()

    def reference(name):
        path = real_file(f"../reference/spatial/france_{name}.csv")
        return pd.read_csv(path, dtype=dict.fromkeys(["origin", "destination", "zone"], str))

    pairs = data.merge(reference("law_pairs"), on=["origin", "destination"])
    assert_allclose(ms.opportunities(pairs, masses), pairs[["s_tdlm", "accessibility"]], rtol=1e-8)
    fits = reference("law_fits").set_index(["law", "constraint"])
    called = {
        "stouffer": "Stouffer",
        "schneider": "Schneider",
        "extended_radiation": "radiation extended",
        "competing_destinations": "competing destinations (k != i,j)",
    }
    for constraint in ("origin", "both"):
        laws = ms.compare_laws(data, masses, constraint=constraint, folds=0)
        rows = [(called.get(law, law.replace("_", " ")), constraint) for law in laws]
        columns = ["cpc", "deviance"]
        assert_allclose(laws.table[columns], fits.loc[rows, columns], rtol=1e-6)
        assert laws["extended_radiation"].on_bound
    assert_allclose([laws["stouffer"].bse.iloc[0]], 0.0127167956, rtol=1e-6)
    slopes = reference("local_decay").set_index("zone")
    for by in ("origin", "destination"):
        table = ms.local_decay(data, by=by).table.loc[slopes.index, ["slope", "std_err"]]
        assert_allclose(table, slopes[[f"{by}_decay_both", f"{by}_decay_both_HC1"]], rtol=1e-6)
