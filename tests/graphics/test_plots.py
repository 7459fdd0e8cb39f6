import io

import geopandas as gpd
import matplotlib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from conftest import gravity
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from saved_samples import SAMPLES
from shapely import box

import migstats as ms

matplotlib.use("Agg")
LABEL = r"$R&D_{ <5%$"
SIMULATED = ms.datasets.canada_simulated.load_pandas()


@pytest.fixture(scope="module")
def arguments():
    data = SIMULATED.data.query("year < 1966").replace("Alberta", LABEL)
    people = SIMULATED.population.rename({"Alberta": LABEL})
    miles = ms.datasets.ledent_1983.load_pandas().road_miles
    miles = miles.rename(index={"Alberta": LABEL}, columns={"Alberta": LABEL})
    variants = ms.compare_variants(data)
    effects = variants[17].effects()
    pairs = data.join(miles.stack().rename("distance"), on=["origin", "destination"])
    fit = gravity("migrants ~ np.log(distance) | origin", pairs)
    squares = [box(k % 4, k // 4, k % 4 + 1, k // 4 + 1) for k in range(10)]
    zones = gpd.GeoDataFrame(geometry=squares, index=people.index, crs=4326)
    indices = ms.migration_indices(data)
    return {
        "plot_net_migration": [indices],
        "plot_zone_rates": [indices, people],
        "plot_net_map": [indices, zones],
        "plot_flow_map": [data, zones],
        "plot_chords": [data],
        "plot_variants": [variants],
        "plot_time_effects": [effects, people],
        "plot_zone_time_effects": [effects, people],
        "plot_effects": [effects],
        "plot_estimated_flows": [SAMPLES["stock_flows"]()],
        "plot_schedule": [SAMPLES["rogers_castro"]()],
        "plot_event_study": [SAMPLES["event_study"]()],
        "plot_placebo": [SAMPLES["placebo_test"]()],
        "plot_coefficients": [{LABEL: fit, "Other": fit}],
        "plot_laws": [SAMPLES["laws"]()],
        "plot_local_decay": [ms.local_decay(pairs.query("year == 1961")), zones],
        "plot_spatial_lag": [SAMPLES["spatial_lag"]()],
        "plot_interaction": [effects],
        "plot_effective_distances": [ms.effective_distances(effects.origin_destination, miles)],
        "plot_fit": [variants[17]],
        "plot_decay": [{LABEL: fit}],
        "plot_residual_flows": [fit, zones],
        "plot_residual_indices": [fit, zones],
        "plot_forecast": [ms.FlowForecast(data, people).fit().get_projection(5)],
        "plot_projection": [ms.ProvenanceDestination(data, people).fit().get_projection(5)],
        "plot_life_expectancy": [SAMPLES["multiregional"]()],
        "plot_pyramids": [SAMPLES["multiregional"]().project(2)],
        "plot_period_mobility": [SAMPLES["period_mobility"]()],
    }


def drawn(name, arguments):
    ax = Figure((9, 7)).add_subplot()
    assert getattr(ms.graphics, name)(*arguments[name], ax=ax) is ax.figure
    return ax


@pytest.mark.parametrize("name", ms.graphics.__all__)
@pytest.mark.filterwarnings("ignore:Intervals from a short history")
def test_each_plot_draws_in_the_axes_given_or_its_own(name, arguments):
    drawn(name, arguments).figure.savefig(stream := io.BytesIO(), format="png")
    assert stream.getvalue().startswith(b"\x89PNG")
    figure = getattr(ms.graphics, name)(*arguments[name])
    assert figure.axes[0].has_data()
    matplotlib.pyplot.close(figure)


def test_the_numbers_drawn_are_the_models(arguments):
    effects, people = arguments["plot_time_effects"]
    ax = drawn("plot_interaction", arguments)
    assert_allclose(ax.images[0].get_array().filled(np.nan), effects.origin_destination)
    assert ax.get_ylabel() == "Origin"
    assert_allclose(
        drawn("plot_time_effects", arguments).lines[1].get_ydata(), effects.per_capita(people).time
    )
    worst = arguments["plot_residual_flows"][0].largest_residuals(1).iloc[0]
    arrow, zones = (
        drawn("plot_residual_flows", arguments).child_axes[0].texts[0],
        arguments["plot_residual_flows"][1],
    )
    assert zones.geometry[worst["destination"]].representative_point().coords[0] == tuple(arrow.xy)


def test_labels_are_not_mathematics(arguments):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        drawn("plot_zone_time_effects", arguments).figure.savefig(
            stream := io.StringIO(), format="svg"
        )
    assert "$R&amp;D_{ &lt;5%$" in stream.getvalue()


def new_axes():
    return Figure().add_subplot()


def test_an_exponential_falls_although_the_closest_zones_are_the_largest():
    rng = np.random.default_rng(0)
    places = np.r_[rng.normal(0, 8, (6, 2)), rng.uniform(-400, 400, (30, 2))]
    sizes = np.r_[np.full(6, 20), np.ones(30)]
    i, j = np.nonzero(~np.eye(36, dtype=bool))
    lengths = np.hypot(*(places[i] - places[j]).T)
    data = pd.DataFrame({"origin": i, "destination": j, "distance": lengths})
    data["mass"] = np.log(sizes[i] * sizes[j])
    data["m"] = rng.poisson(3000 * sizes[i] * sizes[j] / lengths)
    fit = gravity("m ~ distance + mass", data)
    dots, line = ms.graphics.plot_decay(fit, bands=30, ax=new_axes()).axes[0].lines
    x, y = line.get_data()
    assert (np.diff(y) < 0).all()
    assert_allclose(np.polyfit(x, np.log(y), 1)[0], fit.params["distance"], rtol=0.05)
    assert_allclose(np.polyfit(*np.log(dots.get_data()), 1)[0], -1, rtol=0.03)


def test_the_decay_is_net_of_the_zone_effects_of_a_plain_glm(canada):
    formula = "migrants ~ origin + destination + I(distance / 1000) + np.log(distance)"
    data = canada.astype({"origin": str, "destination": str})
    glm = sm.GLM.from_formula(formula, data, family=sm.families.Poisson()).fit()
    sizes = glm.predict(data.assign(distance=1.0))
    sizes *= data["migrants"].sum() / sizes.sum()
    far = data["distance"] >= np.sqrt(data["distance"].min() * data["distance"].max())
    expected = data["migrants"].groupby(far).sum() / sizes.groupby(far).sum()
    fit = gravity("migrants ~ distance", canada)
    dots, _ = ms.graphics.plot_decay(fit, bands=2, ax=new_axes()).axes[0].lines
    assert_allclose(dots.get_ydata(), expected, rtol=1e-6)


def test_the_decay_of_a_model_without_zones_is_relative_to_the_mean_flow():
    data = pd.DataFrame({"m": [90, 70, 30, 10], "distance": [1, 2, 50, 100]})
    model = ms.GravityModel.from_formula("m ~ distance", data, origin=None, destination=None)
    dots, _ = ms.graphics.plot_decay(model.fit(), bands=2, ax=new_axes()).axes[0].lines
    assert_allclose(dots.get_ydata(), [80 / 50, 20 / 50])


def test_the_decay_warns_if_its_regression_does_not_converge(canada, monkeypatch):
    fit = gravity("migrants ~ distance", canada)
    monkeypatch.setattr("migstats.graphics.fit._MAX_STEPS", 1)
    with pytest.warns(ms.ConvergenceWarning, match="plot_decay did not converge"):
        ms.graphics.plot_decay(fit, ax=new_axes())


def test_clustering_brings_each_region_together():
    rng = np.random.default_rng(0)
    region = rng.permutation(np.arange(15) % 3)
    data = pd.DataFrame(rng.poisson(np.where(region[:, None] == region, 900, 50)))
    data = data.rename_axis(index="origin", columns="destination").stack().reset_index(name="m")
    effects = ms.LogLinearFlows.from_formula("m ~ origin * destination", data).fit().effects()
    ax = ms.graphics.plot_interaction(effects, order="cluster", ax=new_axes()).axes[0]
    order = [int(label.get_text()) for label in ax.get_yticklabels()]
    assert np.count_nonzero(np.diff(region[order])) == 2
    assert_allclose(
        ax.images[0].get_array().filled(np.nan), effects.origin_destination.loc[order, order]
    )


def test_the_overlay_has_plain_and_per_capita_curves(arguments):
    effects, people = arguments["plot_zone_time_effects"]
    plot = ms.graphics.plot_zone_time_effects
    lines = plot(effects, people, zones="Quebec", overlay=True, ax=new_axes()).axes[0].lines
    assert_allclose(lines[1].get_ydata(), effects.origin_time.loc["Quebec"])
    assert_allclose(lines[4].get_ydata(), effects.per_capita(people).destination_time.loc["Quebec"])


def test_balances_and_arrows_are_those_of_the_rows(arguments):
    (data, zones), (indices, people) = arguments["plot_flow_map"], arguments["plot_zone_rates"]
    into, out = (
        data.groupby([end, "year"]).migrants.sum().unstack() for end in ("destination", "origin")
    )
    ax = ms.graphics.plot_net_migration(indices, zones=[LABEL], ax=new_axes()).axes[0]
    assert_allclose(ax.lines[0].get_ydata(), (into - out).loc[LABEL])
    exposed = people[into.columns].sum(axis=1) / 1000
    net = (into - out).sum(axis=1) / exposed
    arrivals = (into.sum(axis=1) / exposed)[net.sort_values(ascending=False).index]
    assert_allclose(drawn("plot_zone_rates", arguments).lines[0].get_xdata(), arrivals)
    ax = ms.graphics.plot_net_map(indices, zones[::-1], population=people, ax=new_axes()).axes[0]
    assert_allclose(ax.collections[0].get_array(), net[indices.zones.index])
    ends = data.groupby(["origin", "destination"]).migrants.sum().idxmax()
    arrow, points = drawn("plot_flow_map", arguments).texts[0], zones.representative_point()
    assert [tuple(arrow.xyann), tuple(arrow.xy)] == [points[end].coords[0] for end in ends]


def test_a_ribbon_is_as_wide_as_its_flow_and_points_at_its_destination():
    names = ["a", "b", "c"]
    flows = pd.DataFrame([[999, 60, 0], [20, 999, 15], [5, 0, 999]], names, names)
    ax = ms.graphics.plot_chords(flows, most=2, ax=new_axes()).axes[0]
    assert ax.get_title().endswith("80% of all moves")
    large, small = (np.arctan2(*p.get_path().vertices.T) % (2 * np.pi) for p in ax.patches[:2])
    assert_allclose(large[19] - large[0], 3 * (small[19] - small[0]))
    # The busiest zone, b, has the right half.
    assert ax.texts[0].get_text() == "b"
    assert large[22] < np.pi < large[1]


@pytest.mark.parametrize("name", ["plot_chords", "plot_zone_rates", "plot_net_migration"])
def test_labels_of_zones_stay_text(name, arguments):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        drawn(name, arguments).figure.savefig(stream := io.StringIO(), format="svg")
    assert "$R&amp;D_{ &lt;5%$" in stream.getvalue()
