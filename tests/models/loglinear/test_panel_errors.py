import numpy as np
import pytest
from noise import canadian_noise, variant_means

import migstats as ms
from migstats.models.loglinear.effects import panel_errors

ALL = "ij,it,jt"
NAMES = ["origin", "destination", "time", "origin_destination", "origin_time", "destination_time"]


def fit(flows, **options):
    return ms.LogLinearFlows(flows, ALL).fit(**options)


def simulated(seed, zones=10, periods=12, **noise):
    rng = np.random.default_rng(seed)
    means = variant_means(rng, zones, periods, 17)
    return means, canadian_noise(rng, means, **noise) + (means > 0)


def relative_errors(effects, name):
    return np.asarray(getattr(effects.bse, name) / getattr(effects, name))


def test_the_noise_is_recovered():
    noise = fit(simulated(0, 30, 22)[1])._panel.noise
    (shock,) = noise.shocks
    assert noise.white == pytest.approx(6, rel=0.2)
    assert shock.variance == pytest.approx(0.04, rel=0.3)
    assert [shock.persistence, shock.reciprocity] == pytest.approx([0.9, 0.8], abs=0.07)


def test_errors_are_the_spread_over_simulated_tables():
    rng = np.random.default_rng(1)
    means = variant_means(rng, 10, 12, 17, size=20000)
    fits = [fit(canadian_noise(rng, means) + (means > 0), cov_type="panel") for _ in range(25)]
    effects = [each.effects() for each in fits]
    for name in ("origin_time", "origin_destination"):
        spread = np.std([np.log(getattr(each, name)) for each in effects], axis=0, ddof=1)
        claimed = np.mean([relative_errors(each, name) for each in effects], axis=0)
        assert np.nanmedian(claimed / spread) == pytest.approx(1, abs=0.25)


def test_under_poisson_noise_they_are_the_usual_ones():
    results = fit(simulated(2, 15, variance=0, dispersion=1)[1])
    panel, usual = results.effects(cov_type="panel"), results.effects()
    for name in NAMES:
        ratios = relative_errors(panel, name) / relative_errors(usual, name)
        assert np.nanmedian(ratios) == pytest.approx(1, abs=0.15)


def test_the_route_for_large_tables_agrees_with_the_sandwich(monkeypatch):
    results = fit(simulated(3, 14)[1], cov_type="panel")
    exact = results.effects()
    monkeypatch.setattr(panel_errors, "_EXACT_LEVELS", 0)
    separable = results.effects()
    for name in NAMES:
        ratios = relative_errors(separable, name) / relative_errors(exact, name)
        assert np.nanmedian(np.abs(ratios - 1)) < 0.1, name
    one, other = (x.largest_asymmetries(91).sort_values("ratio") for x in (exact, separable))
    assert one["upper"].to_numpy() == pytest.approx(other["upper"].to_numpy(), rel=0.1)


def test_effects_follow_the_fit_or_say_that_they_do_not(tmp_path):
    flows = simulated(4)[1]
    results = fit(flows, cov_type="panel")
    errors = results.effects().bse.origin_time
    assert errors.equals(fit(flows).effects(cov_type="panel").bse.origin_time)
    assert "shocks that last" in " ".join(str(results.effects().summary("asymmetry")).split())
    results.save(tmp_path / "fit")
    assert np.allclose(ms.load(tmp_path / "fit").effects().bse.origin_time, errors)
    with pytest.warns(ms.InferenceWarning, match="do not follow cov_type='HC1'"):
        fit(flows, cov_type="HC1").effects().bse.origin.max()


def test_a_short_panel_is_refused():
    with pytest.raises(ms.InputError, match="3 periods"):
        fit(simulated(5, periods=2)[1], cov_type="panel")


@pytest.mark.parametrize("plot", ["plot_time_effects", "plot_zone_time_effects", "plot_effects"])
def test_plots_show_panel_intervals(plot):
    flows = simulated(6, zones=6)[1]
    draw = getattr(ms.graphics, plot)
    assert draw(fit(flows, cov_type="panel")).axes[0].collections
    assert not draw(fit(flows)).axes[0].collections
    assert not draw(fit(flows, cov_type="panel"), bands=False).axes[0].collections
