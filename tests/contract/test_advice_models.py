"""Doing what a model's error advises succeeds."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from advice import case, changed, follow, option
from conftest import simulated_pairs

import migstats as ms

YEARS = simulated_pairs(5, 4).eval("flow = flow + 1\npop_origin = 9000 * size + year * 10")
ONE = YEARS[YEARS["year"] == 2000].assign(pop_destination=lambda d: 1 + d.index % 7)
ZONES = sorted(set(ONE["origin"]))
PEOPLE = ONE.groupby("origin")["pop_origin"].first()
MATRIX = ONE.pivot(index="origin", columns="destination", values="flow").fillna(0)
KM = ONE.pivot(index="origin", columns="destination", values="distance").fillna(0)
ARRAY = MATRIX.to_numpy()
CUBE = np.dstack([ARRAY, ARRAY + 1])
STAYERS = ONE.assign(destination=ONE["origin"]).drop_duplicates("origin")
MAIN = "flow ~ origin + destination"
SEED = pd.DataFrame(1.0, ["a", "b"], ["a", "b"])
SUMS = pd.Series([3.0, 5.0], ["a", "b"])


def table(size):
    return pd.DataFrame([[100 - size, size], [size, 100 - size]], ["a", "b"], ["a", "b"])


AGES = {0: table(2), 5: table(9), 10: table(15)}
CENSUS = pd.concat({age: t.stack() for age, t in AGES.items()}).rename("people")
CENSUS = CENSUS.rename_axis(["age", "origin", "destination"]).reset_index()


def grav(formula="flow ~ x", data=ONE, fit=(), **options):
    return ms.GravityModel.from_formula(formula, data, **options).fit(**dict(fit))


def grav_on(data, formula="flow ~ x", **options):
    return grav(formula, data, **options)


def grav_fit(**options):
    return grav(fit=options)


def clustered(groups):
    return grav_fit(cov_type="cluster", cov_kwds={"groups": groups})


def arrays(exog=ONE[["x"]], **options):
    return ms.GravityModel(ONE["flow"], exog, **options).fit()


def loglin(formula=MAIN, data=ONE, **options):
    return ms.LogLinearFlows.from_formula(formula, data, **options).fit()


def loglin_on(data, formula=MAIN, **options):
    return loglin(formula, data, **options)


def matrix(flows=ARRAY, **options):
    return ms.LogLinearFlows(flows, **options).fit()


def effects(data=YEARS):
    return loglin("flow ~ origin * destination + C(year)", data, time="year").effects()


def system(flows=MATRIX, population=PEOPLE, **options):
    return ms.ProvenanceDestination(flows, population, **options)


def long_system(data=YEARS, formula="flow ~ pop_origin", **options):
    return ms.ProvenanceDestination.from_formula(formula, data, **options)


def grown(**growth):
    return system().fit().project(2, growth=ms.Growth(**growth))


def mobility(tables=AGES, fit=(), **options):
    return ms.PeriodMobility(tables, **options).fit(**dict(fit))


def census(data=CENSUS, formula="people ~ age", **options):
    return ms.PeriodMobility.from_formula(formula, data, **options).fit()


def fitted_to(margins, seed=SEED, **options):
    return ms.ipf(seed, margins, **options)


def distances(interaction=1 / (KM + 1), distance=KM, **options):
    return ms.effective_distances(interaction, distance, **options)


def side_by_side(**options):
    return ms.regression_table([grav()], **options)


def lr_test(pair):
    return grav(**pair[0]).compare_lr_test(grav(**pair[1]))


LARGER = {"formula": "flow ~ x + w"}
CUT = ONE.assign(flow=ONE["flow"] * ((ONE["origin"] < "z02") == (ONE["destination"] < "z02")))

# fmt: off
FORMULAS = [
    case("must be a pandas DataFrame", grav_on, ONE.to_dict(), ONE),
    case("has no rows", grav_on, ONE[:0], ONE),
    case("Rename or drop the copies", grav_on, pd.concat([ONE, ONE["x"]], axis=1), ONE),
    case("pandas.to_numeric", grav_on, ONE.astype({"flow": str}), ONE),
    case("holds numbers as text", grav_on, ONE.astype({"x": str}), ONE),
    case("write C(x)", partial(grav, data=ONE.assign(x=[*"12"] * 10)), "flow ~ x", "flow ~ C(x)"),
    case("Use NaN", grav_on, changed(ONE, "flow", np.inf), changed(ONE, "flow", np.nan)),
    case("gross flows", grav_on, changed(ONE, "flow", -1), changed(ONE, "flow", np.nan)),
    case("is not finite", grav_on, changed(ONE, "x", np.inf), ONE, ONE[1:]),
    case("Q('its name')", partial(grav, data=ONE.assign(**{"road km": ONE["x"]})),
         "flow ~ road km", "flow ~ Q('road km')"),
    case("Cannot read the formula", grav, "flow ~ x +", "flow ~ x"),
    case("must be text", grav, None, MAIN),
    case("to the left of '~'", grav, "~ x", "flow ~ x"),
    case("Write one '|'", grav, "flow ~ x | origin | w", "flow ~ x | origin + destination"),
    case("Add it on its own", grav, "flow ~ x:offset(w)", "flow ~ x + offset(w)"),
    case("one argument", grav, "flow ~ offset(x, w)", "flow ~ offset(np.log(w))"),
    case("sign inside the brackets", grav, "flow ~ x - offset(w)", "flow ~ x + offset(-w)"),
    case("'absent'", grav, "flow ~ absent", "flow ~ x"),
    case("'not here'", grav, "flow ~ Q('not here')", "flow ~ Q('x')"),
    option("is not defined", grav, {"formula": "flow ~ half(x)"},
           {"eval_env": {"half": lambda x: x / 2}}),
    case("'nowhere'", grav, "flow ~ np.log(nowhere)", "flow ~ np.log(w)"),
    case("np.log(flow, 1, 2, 3)", grav, "np.log(flow, 1, 2, 3) ~ x", "flow ~ x"),
    case("np.log(x, 1, 2, 3)", grav, "flow ~ np.log(x, 1, 2, 3)", "flow ~ np.log(w)"),
    case("Put the values in the data", lambda w: grav(weights=w), ONE["w"], "w", "2 * w"),
]
GRAVITY = [
    case("or both be None", lambda d: grav(origin=None, destination=d), "destination", None),
    option("origin=None, destination=None", partial(grav, data=ONE.rename(columns={"origin": "o"})),
           {}, {"origin": "o"}, {"origin": None, "destination": None}),
    option("Put its values in a column", grav, {"formula": "flow ~ w | np.sign(x)"},
           {"formula": "flow ~ w | sign", "data": ONE.assign(sign=np.sign(ONE["x"]))}),
    case("negative or not finite", lambda w: grav(weights=w), "x", "w"),
    option("diagonal=", partial(grav, data=STAYERS), {}, {"diagonal": "include"}),
    case("Keep at least the constant", grav, "flow ~ 0", "flow ~ 1"),
    case("the same index", arrays, ONE[["x"]].set_axis(ONE.index + 1), ONE[["x"]]),
    case("Match them", arrays, np.ones((3, 1)), np.ones((20, 1))),
    case("Give it one", lambda o: arrays(offset=o), np.zeros((20, 2)), np.zeros(20)),
    case("offset= goes with exog", lambda o: grav().predict(ONE, offset=o), np.zeros(20), None),
    case("a column for each", lambda x: arrays(ONE[["x", "w"]]).predict(x), np.ones((2, 3)),
         np.ones((3, 2))),
    case("with offset=", lambda o: arrays(offset=ONE["w"]).predict(np.ones((1, 1)), offset=o),
         None, [0.0]),
    option("needs method='negbin'", grav_fit, {"alpha": 1}, {"method": "negbin"}),
    option("Use cov_type='HC1'", grav_fit, {"method": "min_chi2", "cov_type": "nonrobust"},
           {"cov_type": "HC1"}),
    option("between 0 and 1", grav_fit, {"tol": 2}, {"tol": 1e-8}),
    option("Choose from", grav_fit, {"method": "probit"}, {"method": "gamma"}),
    option("Pass cov_type='cluster'", grav_fit, {"cov_kwds": {"groups": "origin"}},
           {"cov_type": "cluster"}),
    option("takes one option", grav_fit, {"cov_type": "cluster", "cov_kwds": {"by": "origin"}},
           {"cov_kwds": {"groups": ["origin", "destination"]}}),
    case("a label for each row", clustered, [], "origin", np.arange(20) % 5),
    case("Cluster by another", clustered, "year", "origin"),
    case("least distance first", grav, "flow ~ pareto(2 * w, w)", "flow ~ pareto(w, 2 * w)"),
    case("positive floor=", grav, "flow ~ pareto(0 * w, w, floor=0)",
         "flow ~ pareto(0 * w, w, floor=0.01)"),
    case("Cannot read pareto", grav, "flow ~ pareto(w, w, w)", "flow ~ pareto(w)"),
    case("such as 0.01", grav, "flow ~ pareto(w, 2 * w, floor=3)",
         "flow ~ pareto(w, 2 * w, floor=0.01)"),
    case("1 + αc is not positive", lambda w: grav(
        "flow ~ contiguity(w)", ONE.assign(flow=100 - 30 * ONE["w"])).predict(ONE.assign(w=w)),
        50, 1),
    case("unseen in the fitted data", lambda d: grav(MAIN).predict(d),
         changed(ONE, "origin", "new"), ONE[1:]),
    case("0.05 gives", lambda a: loglin().effects().conf_int(a), 95, 0.05),
    case("The coefficients are", lambda h: grav().t_test(h), "y = 0", "x = 0"),
    case("cannot be tested", lambda h: grav("flow ~ w + x + y", ONE.eval("y = 2 * x")).t_test(h),
         "y = 0", "w = 0"),
    case("Swap them", lr_test, ({}, LARGER), (LARGER, {})),
    case("not nested", lr_test, (LARGER, {"formula": "flow ~ distance"}), (LARGER, {})),
    case("in the same way", lr_test, (LARGER, {"fit": {"method": "gamma"}}), (LARGER, {})),
    case("the same data", lr_test, (LARGER, {"data": ONE[1:]}), (LARGER, {})),
    case("Compare with other", lambda f: grav(**LARGER).compare_lr_test(f()), loglin, grav),
    case("Use wald_test", lambda use: use(grav(**LARGER, fit={"method": "min_chi2"})),
         lambda fit: fit.compare_lr_test(grav_fit(method="min_chi2")),
         lambda fit: fit.wald_test("w = 0")),
    option("origin_totals=", lambda **k: grav().rebalance(ONE, **k), {}, {"origin_totals": PEOPLE}),
    case("Series indexed by zone", lambda t: grav().rebalance(ONE, origin_totals=t), [1], PEOPLE),
    case("Put the zone first", lambda names: grav().rebalance(ONE, origin_totals=ONE.groupby(
        ["origin", "year"])["flow"].sum().rename_axis(names)), [None, None], ["origin", "year"]),
    case("or drop these rows", lambda d: grav().rebalance(d, origin_totals=PEOPLE),
         changed(ONE, "x", np.nan), ONE, ONE[1:]),
    option("needs zones", partial(grav, fit={"cov_type": "dyadic"}),
           {"origin": None, "destination": None},
           {"origin": "origin", "destination": "destination"}),
    case("Name the column distance=", lambda d: ms.spatial_family(ONE, distance=d), None,
         "distance"),
    case("There is no model", lambda name: ms.spatial_family(ONE)[name], "IX", "P"),
    option("it needs contiguity=", lambda **k: ms.spatial_family(ONE.eval("c = x > 0"), **k)["IIb"],
           {}, {"contiguity": "c"}),
    case("must be 1 or more", lambda n: grav().largest_residuals(n), 0, 1),
    case("left without the rows", clustered, np.full(20, np.nan), np.arange(20) % 5),
    case("fitted gravity or log-linear", lambda f: ms.regression_table([f()]), mobility, grav,
         loglin),
    option("which no model has", side_by_side, {"keep": "y"}, {"keep": "x"}),
    option("such as 0.05", side_by_side, {"stars": [5]}, {"stars": [0.05]}),
    option("maps names to text", side_by_side, {"labels": ["X"]}, {"labels": {"x": "X"}}),
    option("Give one each", side_by_side, {"names": ["a", "b"]}, {"names": ["a"]}),
    option("a whole number", side_by_side, {"digits": 1.5}, {"digits": 0}),
]
LOGLINEAR = [
    case("not its values", lambda o: loglin(origin=o), ONE["origin"], "origin"),
    case("with origin=", lambda o: loglin(origin=o), "from", "origin"),
    case("Fill or drop", loglin_on, changed(ONE, "origin", None), ONE, ONE[1:]),
    case("its own column", lambda d: loglin(destination=d), "origin", "destination"),
    case("a list of labels", lambda z: loglin(zones=z), "z00", ZONES, (ZONES, ZONES)),
    case("List each once", lambda z: loglin(zones=z), ZONES * 2, ZONES),
    case("does not list", lambda z: loglin(zones=z), ZONES[1:], ZONES),
    option("duplicates='sum'", partial(loglin, data=YEARS), {}, {"duplicates": "sum"},
           {"time": "year"}, {"categories": ["year"]}),
    option("diagonal=", partial(matrix, np.eye(3)), {}, {"diagonal": "include"}),
    case("Convert it", matrix, ARRAY.astype(str), ARRAY),
    case("origins by destinations", matrix, ARRAY[0], ARRAY, CUBE),
    case("one label for each", lambda z: matrix(zones=z), ZONES[1:], ZONES),
    case("Give each label once", matrix, MATRIX.rename(index={"z00": "z01"}), MATRIX),
    *(case(phrase, lambda marks: matrix(MATRIX, structural_zeros=marks), wrong, right)
      for phrase, wrong, right in [
        ("has shape", np.eye(3, dtype=bool), np.eye(5, dtype=bool)),
        ("other than True and False", np.eye(5) * 2, np.eye(5, dtype=bool)),
        ("not a cell", [("z00", "z01", 1, 2)], [("z00", "z01")]),
        ("Use 'zone'", [{"place": "z00"}], [{"zone": "z00"}]),
        ("which the data lack", [{"zone": "x"}], [{"zone": "z00"}]),
    ]),
    case("such as 'i,j'", lambda t: matrix(terms=t), "ij,it", "i,j"),
    case("first two axes", lambda o: matrix(CUBE, offset=o), np.ones((2, 3)), 0 * CUBE, 0 * ARRAY),
    option("with structural_zeros=", matrix, {"offset": np.where(np.eye(5, k=4), np.nan, 0)},
           {"structural_zeros": [(0, 4)]}),
    case("as ordinary terms", loglin, "flow ~ x | origin", "flow ~ x + origin"),
    case("Aggregate it first", partial(loglin_on, formula="flow ~ x", duplicates="sum"), YEARS,
         YEARS.assign(x=YEARS["distance"])),
    option("with a flow of 0", loglin, {"formula": "flow ~ x", "data": ONE[1:]},
           {"data": changed(ONE, "flow", 0)}, {"structural_zeros": [("z00", "z01")]}),
    case("method='glm'", lambda m: ms.LogLinearFlows.from_formula("flow ~ x", ONE).fit(m), "ipf",
         "glm", "auto"),
    case("1 gives Poisson", lambda s: loglin().effects(scale=s), 0, 1),
    case("same cells", lambda d: loglin().compare_lr_test(loglin("flow ~ origin", d)), CUT, ONE),
    case("does not name axes", lambda a: effects()[a], "age", "origin"),
    case("the plain ones", lambda f: f(effects()).per_capita(PEOPLE),
         lambda e: e.per_capita(PEOPLE), lambda e: e),
    case("Stability needs", lambda f: f().stability(), lambda: loglin().effects(), effects),
    case("There is no variant", lambda k: ms.compare_variants(YEARS)[k], 99, 17),
    case("Sum the array", ms.compare_variants, CUBE[..., None], CUBE),
    case("with origins in rows", ms.asymmetry, "text", MATRIX),
    case("must rise", partial(ms.asymmetry_counts, MATRIX), (2, 1.5), (1.5, 2)),
    option("no positive estimate", distances, {"interaction": KM * 0 + 1},
           {"h": 1}),
    option("must be positive", distances, {"h": -1}, {"h": 1}),
    case("no positive effect", distances, KM * 0, MATRIX),
    option("absorb these distances", distances, {"distance": KM * 0 + 1}, {"h": 1}),
    option("labelled by zone", distances, {"distance": [1]}, {"distance": KM}),
    case("sum over any other axes", ms.migration_indices, CUBE[..., None], CUBE),
    option("has several values", partial(ms.migration_indices, YEARS.rename(columns={"year": "t"})),
           {"population": "pop_origin", "duplicates": "sum"}, {"time": "t"}),
]
MARGINS = [
    case("distinct axes", fitted_to, {(7,): SUMS}, {(0,): SUMS}),
    case("has shape", fitted_to, {(0,): [1, 2, 3]}, {(0,): [1, 2]}),
    case("a total of 0 or more", fitted_to, {(0,): -SUMS}, {(0,): SUMS}),
    case("one for each axis", fitted_to, {(0, 1): SUMS}, {(0, 1): SEED.stack()}),
    case("the seed lacks", fitted_to, {(0,): pd.Series(1, [*"abc"])}, {(0,): SUMS}),
    option("rescale=True", partial(fitted_to, {(0,): SUMS, (1,): SUMS + 0.01}), {},
           {"rescale": True}),
    case("Use 0 for", partial(fitted_to, {(0,): SUMS}), changed(SEED, "a", np.nan, "a"),
         changed(SEED, "a", 0, "a")),
    case("as a mapping", fitted_to, [], {(0,): SUMS, (1,): SUMS}),
    case("more cells of the seed", partial(fitted_to, {(0,): SUMS, (1,): 8 - SUMS}),
         SEED * np.eye(2), SEED),
]
PROJECTION = [
    *(case(phrase, partial(system, MATRIX), wrong, PEOPLE) for phrase, wrong in [
        ("same spelling and type", PEOPLE[1:]),
        ("Drop it, or add its flows", pd.concat([PEOPLE, SUMS])),
        ("Correct these values", -PEOPLE),
        ("Series indexed by zone", 5),
        ("Pass one column", pd.concat([PEOPLE, PEOPLE], axis=1, keys=[1, 2])),
        ("as a Series by zone", PEOPLE.to_numpy()),
        ("in the same unit", PEOPLE / 1e6),
    ]),
    case("one for each period", system, {}, {2000: MATRIX}),
    case("Nobody moves", system, MATRIX * 0, MATRIX),
    case("Label them alike", system, ONE.assign(destination=ONE["destination"] + "x"), ONE),
    case("periods in columns", partial(system, {1: MATRIX, 2: MATRIX}, timing="start"), PEOPLE,
         pd.DataFrame({1: PEOPLE, 2: PEOPLE})),
    case("or 0 if nobody", long_system, changed(ONE, "flow", np.nan), changed(ONE, "flow", 0)),
    option("Write the formula", long_system, {"formula": "flow ~ x + w"},
           {"formula": "flow ~ pop_origin"}, {"formula": "flow ~ 1", "population": PEOPLE}),
    case("never an origin", long_system, ONE[4:], changed(ONE[3:], "flow", 0, 3)),
    case("two periods or more", lambda d: long_system(d).fit("periods"), ONE, YEARS),
    case("an unbroken run", lambda d: long_system(d).backtest(1, 1), YEARS.query("year != 2002"),
         YEARS.query("year < 2003")),
    option("Shorten window=", lambda **k: long_system().backtest(**k), {},
           {"window": 1, "horizon": 1}),
    case("never changes", lambda d: long_system(d).backtest(1, 1), YEARS.assign(pop_origin=1e5),
         YEARS),
    case("Project a given population", lambda use: use(long_system(CUT).fit()),
         lambda fit: fit.equilibrium(), lambda fit: fit.project(3, start=PEOPLE)),
    case("takes a number", lambda b: grown(births=b), "many", 5, PEOPLE / 100),
    case("per person", lambda b: grown(birth_rate=b), 12, 0.012),
    option("remove everyone", grown, {"death_rate": 0.6, "international_rate": -0.6},
           {"death_rate": 0.006}),
    case("takes a Growth", lambda g: system().fit().project(2, growth=g), 0.01,
         ms.Growth(birth_rate=0.01)),
    case("numbers of people", lambda k: system(MATRIX * k).fit().get_projection(1).conf_int(),
         1e-6, 1),
]
PERIOD = [
    case("use from_formula", lambda build: build(CENSUS), mobility, census),
    *(case(phrase, mobility, wrong, AGES) for phrase, wrong in [
        ("one for each age", {}),
        ("one category", {age: t.iloc[:1, :1] for age, t in AGES.items()}),
        ("drop that age", AGES | {15: table(5).mul([0, 1], axis=0)}),
        ("still at their origin", AGES | {15: table(100)}),
        ("two ages or more", {0: table(2)}),
        ("Drop one of them", AGES | {"0-9": table(3)}),
        ("is not an age", AGES | {999: table(3)}),
        ("is singular", AGES | {5: table(50)}),
    ]),
    option("Cannot read an age", mobility, {"tables": AGES | {"old": table(20)}},
           {"ages": {"old": (15, 20)}}),
    option("its two limits", mobility, {"ages": {10: 15}}, {"ages": {10: (10, 15)}}),
    option("but the ages are", mobility, {"ages": {11: (10, 15)}}, {"ages": {10: (10, 15)}}),
    option("with interval=", mobility, {"later": AGES}, {"interval": 5}),
    option("divide the interval", mobility, {"later": AGES, "interval": 3}, {"interval": 5}),
    option("'people ~ age'", census, {"formula": "people ~ 1"}, {"formula": "people ~ age"}),
    case("its year, as a number", lambda years: census(
        pd.concat([CENSUS.assign(year=year) for year in years]), census="year"),
        ["old", "new"], [2000, 2005], [2000, 2005, 2010]),
    case("must be odd", lambda k: mobility(fit={"smooth": k}), 2, 3),
    case("method='constrained'", lambda m: mobility(fit={"penalty": 1, "method": m}), "direct",
         "constrained"),
    case("They start at", lambda age: mobility().transition(age), 3, 5),
    case("Merge small categories", lambda k: mobility({0: SEED * np.eye(2) * k, **{
        age: (SEED + np.eye(2) * 0.01) * k for age in range(1, 9)}}).conf_int(draws=20), 1, 1e6),
    case("hold shares", lambda k: mobility({a: t / k for a, t in AGES.items()}).conf_int(draws=20),
         100, 1),
]
# fmt: on


@pytest.mark.parametrize("advice", FORMULAS + GRAVITY + LOGLINEAR + MARGINS + PROJECTION + PERIOD)
def test_following_the_advice_succeeds(advice):
    follow(advice)


@pytest.mark.parametrize(
    ("limit", "call", "instead"),
    [
        ("table_cells", loglin, None),
        ("coefficients", lambda: loglin().params, lambda: loglin().effects()),
        (
            "coefficients",
            lambda: loglin().effects().to_frame(),
            lambda: loglin().effects().to_frame(errors=False),
        ),
        (
            "coefficients",
            lambda: grav("flow ~ x | origin").get_prediction().summary_frame(),
            lambda: grav("flow ~ x | origin").get_prediction(effects_error=False).summary_frame(),
        ),
    ],
)
def test_a_limit_names_itself_and_can_be_raised(monkeypatch, limit, call, instead):
    def within(size):
        monkeypatch.setattr(ms.limits, limit, size)
        call()

    follow((f"raise migstats.limits.{limit}", within, 3, [10_000]))
    if instead:
        monkeypatch.setattr(ms.limits, limit, 3)
        assert instead() is not None


@pytest.mark.parametrize(
    ("phrase", "plot", "wrong", "right"),
    [
        ("or their effects()", "plot_time_effects", grav, effects),
        ("with time=", "plot_time_effects", loglin, effects),
        ("of a gravity model", "plot_decay", loglin, lambda: ms.spatial_family(ONE)["P"]),
        ("of one model", "plot_fit", mobility, lambda: ms.compare_variants(YEARS)[17]),
        ("get_projection", "plot_projection", grav, lambda: system().fit().get_projection(2)),
        ("PeriodMobility(...).fit()", "plot_period_mobility", grav, mobility),
    ],
)
def test_a_plot_says_what_it_draws(phrase, plot, wrong, right):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    follow((phrase, lambda make: getattr(ms.graphics, plot)(make()), wrong, [right]))
    pyplot.close("all")


def test_a_plot_says_how_many_axes_it_needs():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    projection = system().fit().get_projection(2)

    def draw(count):
        ms.graphics.plot_projection(projection, ax=pyplot.subplots(count)[1])

    follow(("Give one, or 5", draw, 2, [1, 5]))
    pyplot.close("all")
