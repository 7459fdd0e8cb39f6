"""Every entry point gives the same answer for a Polars or an Arrow frame as for pandas."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import migstats as ms

pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
pytestmark = pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
GRAVITY, LOGLINEAR = "flow ~ np.log(distance) | origin + destination", "flow ~ origin + destination"


def foreign(data, kind):
    """As a user of that library would hold it: the index as first columns, the header as text."""
    if isinstance(data, pd.Series) or data.index.names != [None]:
        data = data.reset_index()
    return kind(pa.Table.from_pandas(data.rename(columns=str), preserve_index=False))


class World:
    def __init__(self, zones):
        rng, index = np.random.default_rng(1), pd.Index(zones, name="zone")
        self.places = pd.DataFrame({"zone": zones, "x": rng.random(5), "y": rng.random(5)})
        cells = pd.MultiIndex.from_product([zones, zones, range(2000, 2008)])
        long = cells.to_frame(index=False, name=["origin", "destination", "year"])
        long = long.assign(flow=rng.poisson(80, 200), distance=rng.uniform(1, 9, 200))
        self.long = long.query("origin != destination").sample(frac=1, random_state=0)
        self.long = self.long.reset_index(drop=True)
        self.one = self.long.query("year == 2000").drop(columns="year").reset_index(drop=True)
        self.matrix = pd.DataFrame(rng.integers(20, 99, (5, 5)), index, zones)
        self.stayers = self.matrix + 2000 * np.eye(5)
        self.people = pd.Series(rng.integers(5000, 9000, 5), index, name="population")
        self.wide = pd.DataFrame(rng.integers(5000, 9000, (5, 8)), index, range(2000, 2008))
        self.tall = self.wide.rename_axis(columns="year").stack().rename("population")
        self.distance = self.one.set_index(["origin", "destination"])["distance"]
        self.gravity = ms.GravityModel.from_formula(GRAVITY, self.one).fit()
        self.loglinear = ms.LogLinearFlows.from_formula(f"{LOGLINEAR} + C(year)", self.long).fit()
        self.effects = ms.compare_variants(self.long)[17].effects()
        self.system = ms.ProvenanceDestination(self.long, self.wide).fit()
        self.forecast = ms.FlowForecast(self.long, self.wide).fit()


@pytest.fixture(scope="module", params=[list("dbeac"), [3, 1, 4, 0, 2]], ids=["text", "numbers"])
def world(request):
    return World(request.param)


AGES = ms.datasets.ages_simulated.load_pandas()


def regions():
    return ms.MultiregionalModel(AGES.data, AGES.regions).fit()


CALLS = {
    "loglinear": lambda w, f: ms.LogLinearFlows.from_formula(LOGLINEAR, f(w.one)).fit().params,
    "matrix": lambda w, f: ms.LogLinearFlows(f(w.matrix), "i,j").fit().params,
    "zeros": lambda w, f: ms.LogLinearFlows.from_formula(
        LOGLINEAR, w.one, structural_zeros=f(w.one[["origin", "destination"]][:2])
    ).fit().params,
    "loglinear predict": lambda w, f: w.loglinear.predict(f(w.long)),
    "loglinear interval": lambda w, f: w.loglinear.get_prediction(f(w.long)).se_mean,
    "variants": lambda w, f: ms.compare_variants(f(w.long)).summary(),
    "compare": lambda w, f: ms.compare_models([LOGLINEAR, "flow ~ origin"], f(w.one)).summary(),
    "select": lambda w, f: ms.select_model(LOGLINEAR, f(w.one)).summary(),
    "per capita": lambda w, f: w.effects.per_capita(f(w.wide)).time,
    "long population": lambda w, f: w.effects.summary(population=f(w.tall)),
    "stability": lambda w, f: w.effects.stability(f(w.wide)),
    "regress": lambda w, f: w.effects.regress("origin ~ x", f(w.places)).params,
    "asymmetry": lambda w, f: ms.asymmetry(f(w.matrix)),
    "asymmetry counts": lambda w, f: ms.asymmetry_counts(f(w.matrix)),
    "distances": lambda w, f: ms.effective_distances(f(1 / w.matrix), f(w.matrix)).distances,
    "ipf": lambda w, f: ms.ipf(f(w.matrix), {0: f(w.people[::-1])}).fitted,
    "ipf by cell": lambda w, f: ms.ipf(f(w.distance), {"origin": f(w.people)}).fitted,
    "gravity": lambda w, f: ms.GravityModel.from_formula(GRAVITY, f(w.one)).fit().params,
    "gravity predict": lambda w, f: w.gravity.predict(f(w.one)),
    "gravity interval": lambda w, f: w.gravity.get_prediction(f(w.one)).se_mean,
    "rebalance": lambda w, f: w.gravity.rebalance(f(w.one), origin_totals=f(w.people)),
    "score": lambda w, f: w.gravity.score(f(w.one)),
    "intensity": lambda w, f: w.gravity.intensity(f(w.people), f(w.people)),
    "opportunities": lambda w, f: ms.opportunities(f(w.one), f(w.people)),
    "laws": lambda w, f: ms.compare_laws(f(w.one), f(w.people), folds=0).summary(),
    "local decay": lambda w, f: ms.local_decay(f(w.one)).table,
    "family": lambda w, f: ms.spatial_family(
        f(w.one.assign(pop_origin=w.one["origin"].map(w.people),
                       pop_destination=w.one["destination"].map(w.people)))
    ).summary(),
    "pairs": lambda w, f: ms.pair_table(f(w.one.iloc[:, :3]), f(w.places), x="x", y="y"),
    "indices": lambda w, f: ms.migration_indices(
        f(w.one), population=f(w.people), distance=f(w.distance)
    ).system,
    "concentration": lambda w, f: ms.concentration_indices(f(w.one)).system,
    "matrix concentration": lambda w, f: ms.concentration_indices(f(w.matrix)).zones,
    "matrix indices": lambda w, f: ms.migration_indices(f(w.matrix)).zones,
    "projection": lambda w, f: ms.ProvenanceDestination(f(w.long), f(w.wide)).fit().project(2),
    "matrices": lambda w, f: ms.ProvenanceDestination(
        {2000: f(w.matrix), 2001: f(w.matrix + 1)}, f(w.people)
    ).fit().project(2),
    "growth": lambda w, f: w.system.project(
        2, start=f(w.people), growth=ms.Growth(births=f(w.people / 50))
    ),
    "potentials": lambda w, f: w.system.potentials(f(w.people)),
    "projection predict": lambda w, f: w.system.predict(f(w.long)),
    "forecast": lambda w, f: ms.FlowForecast(f(w.long), f(w.tall)).fit().summary(),
    "forecast start": lambda w, f: w.forecast.project(2, start=f(w.people)),
    "period": lambda w, f: ms.PeriodMobility(
        {"0-4": f(w.stayers), "5-9": f(w.stayers + 30)}
    ).fit().params,
    "spatial lag": lambda w, f: ms.SpatialLagFlows.from_formula(
        "np.log(flow) ~ distance", f(w.one), f(w.matrix * 0 + np.eye(5, k=1) + np.eye(5, k=-1))
    ).fit("origin").predict(f(w.one)),
    "stocks": lambda w, f: ms.flows_from_stocks(
        f(w.stayers), f(w.stayers + 9), system="open", deaths=f(w.people / 500)
    ).flows.round(6),
    "net": lambda w, f: ms.flows_from_net(f(w.matrix), f(w.people - w.people.mean())).flows,
    "schedule": lambda w, f: ms.RogersCastro(
        f(AGES.profile["migrants"]), f(AGES.profile["population"])
    ).fit().params,
    "regions": lambda w, f: ms.MultiregionalModel(f(AGES.data), f(AGES.regions)).fit().project(1),
    "regions start": lambda w, f: regions().project(1, start=f(AGES.regions)),
    "pyramids": lambda w, f: ms.graphics.plot_pyramids(f(regions().project(1))),
    "rates plot": lambda w, f: ms.graphics.plot_zone_rates(
        ms.migration_indices(w.one), f(w.people), ax=Figure().add_subplot()
    ),
    "chords": lambda w, f: ms.graphics.plot_chords(f(w.one), ax=Figure().add_subplot()),
    "time plot": lambda w, f: ms.graphics.plot_time_effects(w.effects, f(w.wide)),
    "zone plot": lambda w, f: ms.graphics.plot_zone_time_effects(w.effects, f(w.tall)),
}  # fmt: skip


def content(result):
    if isinstance(result, Figure):
        lines = [line.get_xydata().tolist() for ax in result.axes for line in ax.lines]
        return lines, [patch.get_extents().bounds for ax in result.axes for patch in ax.patches]
    if isinstance(result, pd.Series | pd.DataFrame):
        return result.to_csv(float_format="%.9g")
    assert isinstance(result, ms.Table)
    return str(result)


@pytest.mark.parametrize("name", CALLS)
def test_the_answer_is_that_of_pandas(world, name):
    expected = content(CALLS[name](world, lambda data: data))
    for kind in (pl.DataFrame, pa.table):
        assert content(CALLS[name](world, lambda x, kind=kind: foreign(x, kind))) == expected
    with pytest.raises(TypeError, match=r"lazy.*collect\(\).*tabulate_flows"):
        CALLS[name](world, lambda data: foreign(data, pl.LazyFrame))


def test_no_entry_point_is_forgotten():
    """Results are built by the package, and tabulate_flows leaves records where they are."""
    models = ms.GravityModel, ms.LogLinearFlows, ms.ProvenanceDestination, ms.MultiregionalModel
    found = [model.__init__ for model in models]
    for home in (ms, ms.graphics):
        for thing in (getattr(home, name) for name in home.__all__):
            members = inspect.getmembers(thing) if inspect.isclass(thing) else [("it", thing)]
            found += [member for name, member in members if name[0] != "_"]
    forgotten = {
        function.__qualname__
        for function in found
        if inspect.isroutine(function)
        and str(getattr(function, "__module__", "")).startswith("migstats")
        and not hasattr(function, "__wrapped__")
        for parameter in inspect.signature(function).parameters.values()
        if re.search(r"pd\.(DataFrame|Series)|Population|RowValues", str(parameter.annotation))
    }
    # It takes a function of a Series, and no data.
    assert forgotten == {"CoefficientResults.combine"}


def test_the_report_is_the_same(world, tmp_path):
    pages = []
    for f in (lambda data: data, lambda data: foreign(data, pl.DataFrame)):
        given = {"population": f(world.people), "distances": f(world.matrix)}
        ms.write_report(f(world.one), path := tmp_path / "report.html", **given)
        pages.append(re.findall(r"<td.*?</td>", path.read_text("utf-8")))
    assert pages[0] == pages[1] != []


def test_columns_go_by_position_beside_a_shuffled_index(world):
    data = world.one.sample(frac=1, random_state=2)
    exog, weights = data[["distance"]].assign(const=1.0), data["distance"] ** 2
    expected = ms.GravityModel(data["flow"], exog, weights=weights).fit().params
    for endog in (data["flow"], pl.from_pandas(data["flow"]), pa.array(data["flow"])):
        model = ms.GravityModel(endog, pl.from_pandas(exog), weights=pl.from_pandas(weights))
        pd.testing.assert_series_equal(model.fit().params, expected)
    with pytest.raises(ValueError, match="exog has 20 rows, the flows 19"):
        ms.GravityModel(data["flow"][1:], pl.from_pandas(exog))


def test_an_enum_keeps_its_order_and_formulas_see_local_names(world):
    def halved(x):
        return x / 2

    order = ["near", "middle", "far"]
    band = pd.cut(world.long["distance"], 3, labels=order).astype(str)
    data = pl.from_pandas(world.long.assign(band=band))
    for kind, levels in ((pl.Enum(order), order), (pl.Categorical, sorted(order))):
        frame = data.cast({"band": kind})
        model = ms.GravityModel.from_formula("flow ~ band + halved(distance)", frame)
        assert model.exog_names[1:3] == [f"band[T.{level}]" for level in levels[1:]]


def test_growth_by_step(world):
    steps = pd.DataFrame({1: world.people / 50, 2: world.people / 20}).rename_axis(columns="step")
    given = foreign(steps.stack().rename("births"), pl.DataFrame)
    paths = [world.system.project(2, growth=ms.Growth(births=x)) for x in (given, steps.T)]
    pd.testing.assert_frame_equal(*paths)


def test_labels_are_never_guessed_from_position(world):
    with pytest.raises(TypeError, match="two columns: the labels, then the figures"):
        ms.ProvenanceDestination(world.matrix, pl.from_pandas(world.people))
    with pytest.raises(ValueError, match="first column of origins"):
        ms.LogLinearFlows(pl.DataFrame({"a": [1, 2, 3], "b": [4, 5, 6]}), "i,j")
