import io

import geopandas as gpd
import matplotlib
import numpy as np
import pytest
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
