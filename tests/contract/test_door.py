"""Every public entry point, given each layout and each kind of doubtful input.

A job gives the numbers of the tidy input, or warns, or refuses with our own error. It never gives
other numbers silently. A new argument that takes data must get a job here, or a reason why not.
"""

import inspect
import re
import tempfile
import warnings
from functools import cache
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import migstats as ms

ENDS = ["origin", "destination"]
ZONES = pd.Index([11, 12, 13, 14, 15, 16])
YEARS = range(2001, 2007)
rng = np.random.default_rng(0)
PLACES = pd.DataFrame({"zone": ZONES, "x": rng.uniform(0, 99, 6), "y": rng.uniform(0, 99, 6)})
PEOPLE = pd.Series(rng.integers(50, 99, 6) * 1e3, ZONES)
PANEL = pd.MultiIndex.from_product([ZONES, ZONES, YEARS], names=[*ENDS, "year"]).to_frame(False)
PANEL = PANEL[PANEL["origin"] != PANEL["destination"]].reset_index(drop=True)
PANEL["flow"] = rng.poisson(np.repeat(rng.uniform(50, 400, 30), len(YEARS))).astype(float)
ONE = PANEL[PANEL["year"] == 2001].drop(columns="year").reset_index(drop=True)
PAIRS = ms.pair_table(ONE, PLACES, x="x", y="y")[[*ENDS, "distance"]]
# One way is longer, so that a matrix read backwards shows.
PAIRS["distance"] += 5 * (PAIRS["origin"] < PAIRS["destination"])
DISTANCES = PAIRS.set_index(ENDS)["distance"]
NEAR = 1.0 * (abs(np.subtract.outer(ZONES.to_numpy(), ZONES.to_numpy())) == 1)
NEAR = pd.DataFrame(NEAR, ZONES, ZONES)
MAP = geopandas.GeoDataFrame(
    {"zone": ZONES}, geometry=[shapely.box(k, 0, k + 1, 1) for k in range(6)], crs=4326
)
GRAVITY = "flow ~ np.log(distance) | origin + destination"


def with_traits(flows):
    """Distances and populations, which the totals of a long frame have too."""
    if not isinstance(flows, pd.DataFrame) or "flow" not in flows:
        return flows
    i, j = (pd.to_numeric(flows[end], errors="coerce") for end in ENDS)
    distance = DISTANCES.reindex(pd.MultiIndex.from_arrays([i, j])).fillna(50).to_numpy()
    sizes = {f"pop_{end}": x.map(PEOPLE).fillna(4e5) for end, x in zip(ENDS, (i, j), strict=True)}
    return flows.assign(distance=distance, **sizes)


def with_stayers(flows):
    """The same layout, as a table of stocks or of lifetime mobility has it."""
    if isinstance(flows, pd.DataFrame) and "flow" in flows:
        stayers = pd.DataFrame({"origin": ZONES, "destination": ZONES, "flow": 9e3})
        return pd.concat([flows, stayers.astype(flows.dtypes[ENDS].to_dict())], ignore_index=True)
    return flows


def drawn(figure):
    """Every coordinate of a figure's lines, bars and patches."""
    parts = []
    for ax in figure.axes:
        parts += [line.get_xydata().ravel() for line in ax.lines]
        parts += [
            x.get_patch_transform().transform(x.get_path().vertices).ravel() for x in ax.patches
        ]
        parts += [np.ravel(x.get_offsets()) for x in ax.collections]
        parts += [np.ravel(x.get_array()) for x in ax.collections if x.get_array() is not None]
        parts += [np.ravel(x.xy) for x in ax.texts if hasattr(x, "xy")]
    return np.concatenate(parts).astype(float)


def reported(flows, **options):
    """The figures in the report's sentence on gains and losses, and in the one on its extent."""
    with tempfile.TemporaryDirectory() as folder:
        page = ms.write_report(flows, Path(folder) / "x.html", **options).read_text("utf-8")
    findings = re.findall(r"<li><b><a[^>]*>(?:Coverage|Gains|Distance|Outlook).*?</li>", page)
    text = re.sub("<[^>]*>", "", " ".join(findings))
    return [float(x.replace(",", "")) for x in re.findall(r"\d[\d,]*(?:\.\d+)?", text)]


def by_label(values):
    return values.set_axis(values.index.astype(str)).sort_index()


def gravity(data, formula=GRAVITY):
    return ms.GravityModel.from_formula(formula, with_traits(data)).fit()


def lifetime(flows):
    return pd.concat([with_stayers(ONE).assign(age=0), with_stayers(flows).assign(age=5)])


def stocks(start):
    end = ONE.pivot(index="origin", columns="destination", values="flow").fillna(9e3) + 10
    named = {"birthplace": "origin", "residence": "destination", "stock": None}
    if isinstance(start, pd.DataFrame) and "flow" in start:
        named["stock"] = "flow"
        end = end.stack().reset_index(name="flow")
    return ms.flows_from_stocks(start, end, "difference", **named).flows.sum().sort_values()


# Jobs that take one period's flows, in any layout.
def with_small_flows_hidden(x):
    return x.assign(flow=x["flow"].mask(x["flow"].between(0, 99))) if "flow" in x else x


ANY_LAYOUT = {
    "recode_zones(data)": lambda x: ms.migration_indices(ms.recode_zones(x, {11: 12})).zones["net"],
    "migration_indices(data)": lambda x: by_label(ms.migration_indices(x).zones["net"]),
    "concentration_indices(data)": lambda x: by_label(
        ms.concentration_indices(x).zones["gini_out"]
    ),
    "LogLinearFlows(flows)": lambda x: by_label(ms.LogLinearFlows(x).fit().effects().origin),
    "ProvenanceDestination(flows)": lambda x: by_label(
        ms.ProvenanceDestination(x, PEOPLE).fit().project(3).iloc[-1]
    ),
    "flows_from_net(seed)": lambda x: by_label(ms.flows_from_net(x, 0 * PEOPLE).flows.sum()),
    "pair_table(flows)": lambda x: ms.pair_table(x, PLACES)["flow"],
    "GravityModel.from_zones(flows)": lambda x: (
        ms.GravityModel.from_zones("flow ~ np.log(distance) + x_origin", x, PLACES, x="x", y="y")
        .fit()
        .params
    ),
    "plot_chords(flows)": lambda x: drawn(ms.graphics.plot_chords(x)),
    "plot_flow_map(flows)": lambda x: drawn(ms.graphics.plot_flow_map(x, MAP, "zone")),
    "write_report(flows)": reported,
}
# Jobs that take several periods, in any layout.
ANY_PANEL = {
    "compare_variants(data)": lambda x: ms.compare_variants(x).table[["deviance", "df_resid"]],
    "FlowForecast(flows)": lambda x: ms.FlowForecast(x).fit().forecast_flows(1)["flow"].sum(),
    "migration_indices(data) by period": lambda x: ms.migration_indices(x).system_by_period[
        "migrants"
    ],
    "ProvenanceDestination(flows) by period": lambda x: by_label(
        ms.ProvenanceDestination(x, PEOPLE).fit().project(3).iloc[-1]
    ),
}
# Jobs that need columns, and so a long frame.
LONG_ONLY = {
    "GravityModel.from_formula(data)": lambda x: gravity(x).params,
    "LogLinearFlows.from_formula(data)": lambda x: (
        ms.LogLinearFlows.from_formula("flow ~ origin + destination", x).fit().df_resid
    ),
    "ProvenanceDestination.from_formula(data)": lambda x: by_label(
        ms.ProvenanceDestination.from_formula("flow ~ pop_origin", with_traits(x))
        .fit()
        .project(3)
        .iloc[-1]
    ),
    "SpatialLagFlows.from_formula(data)": lambda x: (
        ms.SpatialLagFlows.from_formula(
            "np.log(flow) ~ np.log(distance)", with_traits(x), neighbours=NEAR
        )
        .fit("origin")
        .params
    ),
    "fit_models(data)": lambda x: ms.fit_models("flow ~ 1 | origin", x).table["deviance"],
    "fill_suppressed(data)": lambda x: ms.fill_suppressed(
        "flow ~ 1 | origin", with_small_flows_hidden(x), 100
    ).hidden.sum(),
    "compare_models(data)": lambda x: ms.compare_models(["flow ~ origin"], x).table["deviance"],
    "select_model(data)": lambda x: ms.select_model("flow ~ origin + destination", x).path[
        "deviance"
    ],
    "spatial_family(data)": lambda x: ms.spatial_family(with_traits(x)).table["chi2"],
    "local_decay(data)": lambda x: by_label(ms.local_decay(with_traits(x)).table["slope"]),
    "compare_laws(data)": lambda x: ms.compare_laws(
        with_traits(x), PEOPLE, laws="stouffer", folds=0
    ).table["deviance"],
    "opportunities(data)": lambda x: np.unique(
        ms.opportunities(with_traits(x), PEOPLE)["intervening"].dropna()
    ),
    "tabulate_flows(records)": lambda x: len(
        {*ms.tabulate_flows(x)[ENDS].to_numpy().ravel()} - {"Total", "All", "Country"}
    ),
}
LONG_PANEL = {
    "event_study(data)": lambda x: (
        ms.event_study(
            "flow ~ 1 | origin:destination + year",
            x.assign(policy=x["origin"].isin([11, 12]) & x["year"].eq(PANEL["year"].max())),
        ).overall
    ),
    "FlowForecast.from_formula(data)": lambda x: (
        ms.FlowForecast.from_formula("flow ~ 1", x).fit().forecast_flows(1)["flow"].sum()
    ),
}


def matrix(flows):
    return flows.pivot_table("flow", "origin", "destination", aggfunc="sum")


def with_totals(flows, label, axes=ENDS):
    flows = flows.astype(dict.fromkeys(axes, object))
    for name in axes:
        others = [x for x in flows if x not in (name, "flow")]
        sums = flows.groupby(others, as_index=False, sort=False)["flow"].sum()
        flows = pd.concat([flows, sums.assign(**{name: label})], ignore_index=True)
    return flows


def crosstab(flows, **options):
    ends = (flows[end] for end in ENDS)
    return pd.crosstab(*ends, flows["flow"], aggfunc="sum", margins=True, **options)


LAYOUTS = {
    "shuffled": lambda x: x.sample(frac=1, random_state=0),
    "series": lambda x: x.set_index([n for n in x if n != "flow"])["flow"],
    "series, levels reversed": lambda x: x.set_index([n for n in x if n != "flow"][::-1])["flow"],
    "ends in the index": lambda x: x.set_index(ENDS),
}
MATRICES = {
    "matrix": matrix,
    "turned matrix": lambda x: matrix(x).T,
    "turned, from and to": lambda x: matrix(x).T.rename_axis(index="to", columns="from"),
}
STACKS = {
    "mapping": lambda x: {t: matrix(own) for t, own in x.groupby("year")},
    "mapping, turned": lambda x: {t: matrix(own).T for t, own in x.groupby("year")},
    "periods in the rows": lambda x: x.pivot_table("flow", ["year", "origin"], "destination"),
    "periods in the columns": lambda x: x.pivot_table("flow", "destination", ["year", "origin"]),
}
# These have one right reading, so a job that goes on must give the tidy input's numbers.
MENDED = {
    "totals": lambda x: with_totals(x, "Total"),
    "totals called All": lambda x: with_totals(x, "All"),
    "totals at one end": lambda x: with_totals(x, "Total", ENDS[:1]),
    "totals with a place's name": lambda x: with_totals(x, "Country"),
    "numbers against text": lambda x: x.astype({"destination": str}),
}
MENDED_MATRICES = {
    "crosstab": crosstab,
    "crosstab, turned": lambda x: crosstab(x, margins_name="Total").T,
    "header of text": lambda x: matrix(x).rename(columns=str),
    "only the rows named": lambda x: matrix(x).T.rename_axis(columns=None),
}
MENDED_PANELS = {"total of the periods": lambda x: with_totals(x, "Total", ["year"])}
# These have none.
FAULTY = {
    "repeated rows": lambda x: pd.concat([x, x.head(4)], ignore_index=True),
    "a subtotal": lambda x: pd.concat([x, x[x["origin"] == 11].assign(origin="Total North")]),
    "a negative flow": lambda x: x.assign(flow=x["flow"].where(x.index != 3, -1)),
}


def outcome(job, given):
    """The numbers, or None if they are refused; and whether a warning spoke of the data."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = np.asarray(job(given), dtype=float)
        except ms.InputError:
            found = None
    return found, any(issubclass(x.category, ms.DataWarning) for x in caught)


JOBS = ANY_LAYOUT | ANY_PANEL | LONG_ONLY | LONG_PANEL


def flows_for(name):
    return PANEL if name in ANY_PANEL | LONG_PANEL else ONE


@cache
def tidy_numbers(name):
    found, _ = outcome(JOBS[name], flows_for(name))
    assert found is not None and np.isfinite(found).any()
    return found


def cases(*groups):
    return [
        pytest.param(name, change, id=f"{name}: {kind}")
        for jobs, changes in groups
        for name in jobs
        for kind, change in changes.items()
    ]


pytestmark = pytest.mark.usefixtures("no_drawing")


@pytest.mark.parametrize(
    ("name", "layout"), cases((ANY_LAYOUT, LAYOUTS | MATRICES), (ANY_PANEL, LAYOUTS | STACKS))
)
def test_every_layout_gives_the_same_numbers(name, layout):
    found, _ = outcome(JOBS[name], layout(flows_for(name)))
    assert found is not None
    assert_allclose(found, tidy_numbers(name), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(("name", "layout"), cases((LONG_ONLY, MATRICES)))
def test_a_matrix_is_refused_where_columns_are_needed(name, layout):
    with pytest.raises(ms.InputError, match="column"):
        JOBS[name](layout(ONE))


@pytest.mark.parametrize(
    ("name", "change"),
    cases((JOBS, MENDED), (ANY_LAYOUT, MENDED_MATRICES), (ANY_PANEL | LONG_PANEL, MENDED_PANELS)),
)
def test_doubtful_labels_are_read_rightly(name, change):
    found, _ = outcome(JOBS[name], change(flows_for(name)))
    if name == "opportunities(data)" and found is None:
        return  # It has no flows by which to tell a total, and refuses the extra zone.
    assert found is not None
    assert_allclose(found, tidy_numbers(name), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(("name", "change"), cases((JOBS, FAULTY)))
def test_faulty_rows_never_change_the_numbers_silently(name, change):
    if name == "tabulate_flows(records)":
        return  # Its rows are persons, who may repeat.
    found, warned = outcome(JOBS[name], change(flows_for(name)))
    if found is not None and not warned:
        assert_allclose(found, tidy_numbers(name), rtol=1e-6)


# Tables that count the stayers too.
WHOLE = matrix(with_stayers(ONE))
SQUARE_JOBS = {
    "flows_from_stocks(start)": stocks,
    "flows_from_stocks(end)": lambda x: (
        ms.flows_from_stocks(WHOLE + 5, x, "minimum", birthplace="origin", residence="destination")
        .flows.sum()
        .sort_values()
    ),
    "PeriodMobility(tables)": lambda x: (
        ms.PeriodMobility({0: WHOLE + 900 * np.eye(6), 5: x}).fit().params
    ),
    "PeriodMobility(later)": lambda x: (
        ms.PeriodMobility({0: WHOLE + 900 * np.eye(6), 5: WHOLE}, later={5: x, 10: x}, interval=5)
        .fit()
        .params
    ),
    "asymmetry(matrix)": lambda x: ms.asymmetry(x).astype(float),
    "asymmetry_counts(matrix)": ms.asymmetry_counts,
    "effective_distances(interaction)": lambda x: ms.effective_distances(x, DISTANCES, 1).distances,
}
SQUARES = {
    "turned": WHOLE.T,
    "with totals": crosstab(with_stayers(ONE)),
    "header of text": WHOLE.rename(columns=str),
}


@pytest.mark.parametrize("square", SQUARES)
@pytest.mark.parametrize("name", SQUARE_JOBS)
def test_square_tables_go_by_their_labels(name, square):
    expected, found = (outcome(SQUARE_JOBS[name], x)[0] for x in (WHOLE, SQUARES[square]))
    assert expected is not None and found is not None
    assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


def test_a_long_table_of_ages_or_of_stocks_loses_its_totals():
    def mobility(x):
        return ms.PeriodMobility.from_formula("flow ~ age", x).fit().params

    for job, data in (
        (mobility, lifetime(ONE.assign(flow=2 * ONE["flow"]))),
        (stocks, with_stayers(ONE)),
    ):
        found, warned = outcome(job, with_totals(data.reset_index(drop=True), "Total"))
        assert warned and found is not None
        assert_allclose(found, outcome(job, data)[0], rtol=1e-6, atol=1e-9)


@cache
def fit(name):
    return {
        "gravity": lambda: gravity(ONE),
        "loglinear": lambda: ms.LogLinearFlows.from_formula(
            "flow ~ origin + destination", ONE
        ).fit(),
        "effects": lambda: ms.compare_variants(PANEL)[17].effects(),
        "projection": lambda: ms.ProvenanceDestination(ONE, PEOPLE).fit(),
        "forecast": lambda: ms.FlowForecast(PANEL, PEOPLE).fit(),
        "indices": lambda: ms.migration_indices(ONE),
    }[name]()


def scaled(given, factor):
    """The same layout, with other figures."""
    if isinstance(given, dict):
        return {zone: factor * value for zone, value in given.items()}
    if isinstance(given, pd.DataFrame):
        return given.apply(lambda x: factor * x if x.dtype.kind == "f" else x)
    return factor * given


def grown(component):
    factor = 1e-7 if component.endswith("rate") else 1e-2
    return lambda x: fit("projection").project(
        2, growth=ms.Growth(**{component: scaled(x, factor)})
    )


def census(**events):
    return ms.flows_from_stocks(WHOLE, WHOLE + 50, system="open", **events).flows


ROWS = with_traits(ONE)
TOTALS = ["origin_totals", "destination_totals"]
BY_ZONE = {
    "migration_indices(population)": lambda x: ms.migration_indices(ONE, population=x).system,
    "ProvenanceDestination(population)": lambda x: ms.ProvenanceDestination(ONE, x).fit().params,
    "ProvenanceDestination.from_formula(population)": lambda x: (
        ms.ProvenanceDestination.from_formula("flow ~ 1", ONE, population=x).fit().params
    ),
    "FlowForecast(population)": lambda x: ms.FlowForecast(PANEL, x).fit().project(1),
    "FlowForecast.from_formula(population)": lambda x: (
        ms.FlowForecast.from_formula("flow ~ 1", PANEL, population=x).fit().project(1)
    ),
    "ProvenanceDestinationResults.project(start)": lambda x: fit("projection").project(1, start=x),
    "ProvenanceDestinationResults.backproject(start)": lambda x: fit("projection").backproject(
        1, start=x
    ),
    "ProvenanceDestinationResults.get_projection(start)": lambda x: (
        fit("projection").get_projection(1, start=x).population
    ),
    "ProvenanceDestinationResults.potentials(population)": lambda x: fit("projection").potentials(
        x
    ),
    "FlowForecastResults.project(start)": lambda x: fit("forecast").project(1, start=x),
    "FlowForecastResults.get_projection(start)": lambda x: (
        fit("forecast").get_projection(1, start=x).population
    ),
    "FlowForecastResults.forecast_flows(start)": lambda x: fit("forecast").forecast_flows(
        1, start=x
    )["flow"],
    **{f"Growth({name})": grown(name) for name in inspect.signature(ms.Growth).parameters},
    "Effects.per_capita(population)": lambda x: fit("effects").per_capita(x).origin,
    "Effects.stability(population)": lambda x: (
        fit("effects").stability(population=x).select_dtypes("number")
    ),
    "Effects.summary(population)": lambda x: [*str(fit("effects").summary(population=x)).encode()],
    "FlowResiduals.intensity(pop_origin)": lambda x: fit("gravity").intensity(x, PEOPLE),
    "FlowResiduals.intensity(pop_destination)": lambda x: fit("gravity").intensity(PEOPLE, x),
    **{
        f"PredictingResults.rebalance({k})": lambda x, k=k: fit("gravity").rebalance(ROWS, **{k: x})
        for k in TOTALS
    },
    **{
        f"PredictingResults.score({k})": lambda x, k=k: fit("gravity").score(ROWS, **{k: x})
        for k in TOTALS
    },
    **{
        f"{kind}.get_prediction({k})": lambda x, k=k, name=name: (
            fit(name).get_prediction(ROWS, **{k: x}).predicted_mean
        )
        for kind, name in (("GravityResults", "gravity"), ("LogLinearResults", "loglinear"))
        for k in TOTALS
    },
    "opportunities(masses)": lambda x: ms.opportunities(ROWS, x),
    "compare_laws(masses)": lambda x: ms.compare_laws(ROWS, x, laws="stouffer", folds=0).params,
    "flows_from_stocks(births)": lambda x: census(births=scaled(x, 1e-3)),
    "flows_from_stocks(deaths)": lambda x: census(deaths=scaled(x, 1e-3)),
    "flows_from_net(net)": lambda x: ms.flows_from_net(ONE, scaled(x, 0.0)).flows,
    "plot_zone_rates(population)": lambda x: drawn(ms.graphics.plot_zone_rates(fit("indices"), x)),
    "plot_net_map(population)": lambda x: drawn(
        ms.graphics.plot_net_map(fit("indices"), MAP, "zone", population=x)
    ),
    "plot_time_effects(population)": lambda x: drawn(
        ms.graphics.plot_time_effects(fit("effects"), population=x)
    ),
    "plot_zone_time_effects(population)": lambda x: drawn(
        ms.graphics.plot_zone_time_effects(fit("effects"), population=x, zones=[11])
    ),
    "write_report(population)": lambda x: reported(ONE, population=x),
}
ZONE_LAYOUTS = {
    "dict": PEOPLE.to_dict(),
    "two columns": PEOPLE[::-1].rename_axis("place").reset_index(name="value"),
    "one column": PEOPLE[::-1].to_frame("value"),
    "codes as text": PEOPLE.rename(index=str),
    "with a total": pd.concat([PEOPLE, pd.Series({"Total": PEOPLE.sum()})]),
}


@pytest.mark.parametrize("name", BY_ZONE)
def test_values_by_zone_come_in_any_layout(name):
    expected, _ = outcome(BY_ZONE[name], PEOPLE)
    assert expected is not None
    for layout, given in ZONE_LAYOUTS.items():
        found, _ = outcome(BY_ZONE[name], given)
        assert found is not None, layout
        assert_allclose(found, expected, rtol=1e-9, err_msg=layout)
    for faulty in (PEOPLE[1:], pd.concat([PEOPLE, PEOPLE[:1]])):
        assert outcome(BY_ZONE[name], faulty)[0] is None


def marks(distances):
    """Structural zeros that are not symmetric, in the layout of the distances."""
    return distances > DISTANCES.max() - 1


BY_PAIR = {
    "migration_indices(distance)": lambda x: ms.migration_indices(ONE, distance=x).system,
    "effective_distances(distance)": lambda x: ms.effective_distances(WHOLE, x, 1).distances,
    "LogLinearFlows(offset)": lambda x: (
        ms.LogLinearFlows(WHOLE, offset=scaled(x, 0.01)).fit().deviance
    ),
    "compare_variants(offset)": lambda x: ms.compare_variants(WHOLE, offset=scaled(x, 0.01)).table[
        "deviance"
    ],
    "write_report(distances)": lambda x: reported(ONE, distances=x),
}
PAIR_LAYOUTS = {
    "turned": DISTANCES.unstack().T,
    "series": DISTANCES,
    "series, levels reversed": DISTANCES.swaplevel(),
    "long": PAIRS[::-1],
}
ZEROS = {
    "LogLinearFlows(structural_zeros)": lambda x: (
        ms.LogLinearFlows(WHOLE, structural_zeros=x).fit().deviance
    ),
    "LogLinearFlows.from_formula(structural_zeros)": lambda x: (
        ms.LogLinearFlows.from_formula("flow ~ origin", ONE, structural_zeros=x).fit().deviance
    ),
    "compare_variants(structural_zeros)": lambda x: (
        ms.compare_variants(ONE, structural_zeros=x).null_deviance
    ),
    "compare_models(structural_zeros)": lambda x: (
        ms.compare_models(["flow ~ origin"], ONE, structural_zeros=x).null_deviance
    ),
    "select_model(structural_zeros)": lambda x: (
        ms.select_model("flow ~ origin", ONE, structural_zeros=x).null_deviance
    ),
}
NEIGHBOURS = {
    "GravityResults.moran(neighbours)": lambda x: fit("gravity").moran(x).select_dtypes("number"),
    "SpatialLagFlows.from_formula(neighbours)": lambda x: (
        ms.SpatialLagFlows.from_formula("np.log(flow) ~ np.log(distance)", ROWS, neighbours=x)
        .fit("origin")
        .params
    ),
}


@pytest.mark.parametrize("name", BY_PAIR | ZEROS | NEIGHBOURS)
def test_values_by_pair_go_by_their_labels(name):
    job = (BY_PAIR | ZEROS | NEIGHBOURS)[name]
    tidy, layouts = DISTANCES.unstack(), PAIR_LAYOUTS
    if name in ZEROS:
        tidy, layouts = marks(tidy), {"turned": marks(tidy).T}
    if name in NEIGHBOURS:
        tidy, layouts = NEAR, {"header of text": NEAR[::-1].rename(columns=str)}
    expected, _ = outcome(job, tidy)
    assert expected is not None
    for layout, given in layouts.items():
        found, _ = outcome(job, given)
        assert found is not None, layout
        assert_allclose(found, expected, rtol=1e-9, err_msg=layout)


def test_tables_by_age_lose_their_totals_and_take_other_column_names():
    example = ms.datasets.ages_simulated.load_pandas()
    expected = (
        ms.MultiregionalModel(example.data, example.regions).fit().life_expectancy(sex="male")
    )
    for name, label in (("region", "Total"), ("sex", "Both sexes"), ("age", "All ages")):
        keys = [x for x in ("region", "sex", "age") if x != name]
        sums = example.regions.groupby(keys, as_index=False).sum(numeric_only=True)
        regions = pd.concat([example.regions, sums.assign(**{name: label})])
        with pytest.warns(ms.DataWarning, match=label):
            results = ms.MultiregionalModel(example.data, regions).fit()
        assert_allclose(results.life_expectancy(sex="male"), expected)
        assert results.set_aside["with a total"] == len(sums)
    named = {"origin": "from", "age": "group", "region": "area", "deaths": "died"}
    frames = (x.rename(columns=named) for x in (example.data, example.regions))
    assert_allclose(
        ms.MultiregionalModel(*frames, **named).fit().life_expectancy(sex="male"), expected
    )


@pytest.mark.parametrize("job", [ms.age_indices, ms.RogersCastro])
def test_a_total_is_no_age(job):
    migrants = pd.Series(rng.poisson(50, 80), map(str, range(80)))
    with pytest.raises(ms.InputError, match="Total"):
        job(pd.concat([migrants, pd.Series({"Total": migrants.sum()})]))


@pytest.mark.parametrize(
    "job",
    [
        lambda x: ms.migration_indices(x, duplicates="sum"),
        lambda x: ms.pair_table(x, PLACES, duplicates="sum"),
        lambda x: ms.GravityModel.from_formula("flow ~ 1 | origin", x),
        ms.graphics.plot_chords,
    ],
)
def test_a_total_of_the_sexes_is_not_added_to_them_silently(job):
    sexes = pd.concat([ONE.assign(sex="men"), ONE.assign(sex="women", flow=ONE["flow"] + 9)])
    with pytest.warns(ms.DataWarning) as caught:
        job(with_totals(sexes, "Both sexes", ["sex"]))
    assert any("'Both sexes'" in str(warning.message) for warning in caught)


def test_ipf_and_arrays_keep_their_totals_and_say_so():
    table = crosstab(ONE).fillna(0)
    with pytest.warns(ms.DataWarning, match="seems to be a total"):
        ms.ipf(table, {0: table.sum(axis=1)})
    with pytest.warns(ms.DataWarning, match="seems to be a total"):
        ms.migration_indices(table.to_numpy())


TESTED_ABOVE = {
    *JOBS,
    *SQUARE_JOBS,
    *BY_ZONE,
    *BY_PAIR,
    *ZEROS,
    *NEIGHBOURS,
    "ipf(seed)",
    "PeriodMobility.from_formula(data)",
    "MultiregionalModel(moves)",
    "MultiregionalModel(regions)",
    "age_indices(migrants)",
    "RogersCastro(migrants)",
}
NOT_AT_THE_DOOR = {
    "rows to predict or score": r".*\.(predict|get_prediction|rebalance|score|equilibrium)"
    r"\((exog|data|offset)\)",
    "arrays that stand side by side, by position": r"GravityModel\(.*",
    "values by age, or parameters": r"(age_indices|RogersCastro).*\((population|params)\)",
    "populations by age": r"MultiregionalResults.project.*|plot_pyr.*",
    "traits of zones and so on": r".*\((zones|pairs|centres|boundaries)\)|Effects.regress.*",
    "labels by zone, and not figures": r".*robust_tests\(groups\)|recode_zones\(lookup\)",
    "masks of rows, and functions of coefficients": r".*\((subset|function)\)",
    "read as the totals of rebalance are": r"fill_suppressed\((below|\w+_totals)\)",
    "statsmodels' own arguments": r".*_test\(.*",
    "fields of results, which users do not build": r"(\w+Indices|\w+Prediction|NetFlows"
    r"|EffectiveDistances)\(.*",
}
TAKES_DATA = r"Frame|Series|Like|ByZone|Totals|Square|Tables|Component|Popul|Neighb|RowV|Fact|Struc"


def arguments_that_take_data():
    for home in (ms, ms.graphics):
        for name in home.__all__:
            owner = getattr(home, name)
            if not callable(owner) or (inspect.isclass(owner) and issubclass(owner, Exception)):
                continue
            found = {name: owner}
            for key, member in inspect.getmembers(owner, inspect.isroutine):
                if key[0] != "_" and member.__module__.startswith("migstats"):
                    found[member.__qualname__] = member
            for title, function in found.items():
                for argument in inspect.signature(function).parameters.values():
                    if re.search(TAKES_DATA, str(argument.annotation)):
                        yield f"{title}({argument.name})"


def test_no_entry_point_is_missing_from_these_tables():
    excused = re.compile("|".join(NOT_AT_THE_DOOR.values()))
    missing = set(arguments_that_take_data()) - TESTED_ABOVE
    assert not sorted(name for name in missing if not excused.fullmatch(name))
