"""The fits kept in tests/saved. Running this file writes those that a format version lacks.

Beside each file go the figures that its results gave when they were saved.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import migstats as ms
from migstats.base.saving.archive import FORMAT_VERSION

FOLDER = Path(__file__).parent / "saved"


def canada():
    return ms.datasets.canada_1971.load_pandas().data


def masses():
    return canada().groupby("origin")["pop_origin"].first()


def panel():
    return ms.datasets.canada_simulated.load_pandas().data.query("year < 1964")


def by_age():
    """A four-way table, with an unknown cell and an impossible pair."""
    data = panel().query("origin < 'O' and destination < 'O'")
    rng, shares = np.random.default_rng(0), {"0-4": 0.2, "10+": 0.7, "5-9": 0.1}
    parts = [
        data.assign(age=age, migrants=rng.poisson(share * data["migrants"]) + 1.0)
        for age, share in shares.items()
    ]
    data = pd.concat(parts, ignore_index=True)
    return data.assign(migrants=data["migrants"].mask(data.index == 7))


def with_zeros():
    data = canada()
    return data.assign(migrants=data["migrants"].where(data["destination"] != "PEI", 0))


def gravity(formula, data, weights=None, **options):
    return ms.GravityModel.from_formula(formula, data, weights=weights).fit(**options)


def census(shift):
    rows = {"0-4": [[90, 10], [5, 95]], "5-9": [[80, 20], [12, 88]], "10-14": [[70, 30], [20, 80]]}
    return {age: np.add(table, [[0, shift], [shift, 0]]) for age, table in rows.items()}


SAMPLES = {
    "gravity_splines": lambda: gravity(
        "migrants ~ bs(np.log(distance), df=4) + C(origin, Sum) | destination", canada()
    ),
    "gravity_weights": lambda: gravity(
        "migrants ~ np.log(distance) | origin + destination",
        canada(),
        weights="np.sqrt(pop_origin)",
        method="negbin",
        cov_type="cluster",
        cov_kwds={"groups": ["origin", "destination"]},
    ),
    "gravity_separated": lambda: gravity(
        "migrants ~ I(distance - distance.mean()) + pop_origin | origin + destination",
        with_zeros(),
        cov_type="dyadic",
    ),
    "gravity_zones": lambda: ms.GravityModel.from_zones(
        "migrants ~ np.log(distance) + near | origin + destination",
        canada().query("migrants > 500")[["origin", "destination", "migrants"]],
        pd.DataFrame({"zone": canada()["origin"].unique()}).assign(x=lambda z: z.index, y=0),
        x="x",
        y="y",
        pairs=canada().query("distance < 900")[["origin", "destination"]].assign(near=1),
    ).fit(),
    "gravity_logs": lambda: gravity("migrants ~ distance.rank()", with_zeros(), method="ols"),
    "gravity_arrays": lambda: ms.GravityModel(
        canada()["migrants"], np.log(canada()[["distance"]]), absorb=canada()[["origin"]]
    ).fit(),
    "loglinear_four_way": lambda: ms.LogLinearFlows.from_formula(
        "migrants ~ origin*destination + origin*age + year",
        by_age(),
        time="year",
        structural_zeros=[("Alberta", "Manitoba")],
    ).fit(cov_type="quasi"),
    "loglinear_splines": lambda: ms.LogLinearFlows.from_formula(
        "migrants ~ origin + destination + bs(distance, df=4)", canada()
    ).fit(),
    "loglinear_mean": lambda: ms.LogLinearFlows.from_formula(
        "migrants ~ origin + I(distance - distance.mean())", canada()
    ).fit(),
    "loglinear_array": lambda: ms.LogLinearFlows(
        np.arange(48.0).reshape(4, 4, 3), "ij,t", offset=np.linspace(0, 1, 48).reshape(4, 4, 3)
    ).fit(),
    "period_cohorts": lambda: ms.PeriodMobility(census(0), False, later=census(2), interval=5).fit(
        "direct"
    ),
    "loglinear": lambda: ms.LogLinearFlows.from_formula(
        "migrants ~ origin + center(np.log(distance)) + offset(np.log(pop_destination))", canada()
    ).fit(cov_type="HC1"),
    "gravity": lambda: ms.GravityModel.from_formula(
        "migrants ~ pareto(distance) + np.log(pop_destination) | origin", canada()
    ).fit(cov_type="cluster", cov_kwds={"groups": "origin"}),
    "laws": lambda: ms.compare_laws(canada(), masses(), constraint="origin", folds=2),
    "law": lambda: ms.compare_laws(canada(), masses(), laws="schneider", folds=0)["schneider"],
    "event_study": lambda: ms.event_study(
        "migrants ~ 1 | origin:destination + year",
        ms.datasets.canada_shocks.load_pandas().data.query("1965 < year < 1974"),
    ),
    "placebo_test": lambda: gravity(
        "migrants ~ x", canada().assign(x=np.arange(90) % 7)
    ).placebo_test("x", 19),
    "model_set": lambda: ms.fit_models(
        "migrants ~ csw(np.log(distance), np.log(pop_destination)) | origin",
        canada(),
        method=["poisson", "negbin"],
    ),
    "filled_flows": lambda: ms.fill_suppressed(
        "migrants ~ np.log(distance) | origin + destination",
        canada().assign(migrants=canada()["migrants"].where(lambda x: x >= 200)),
        200,
        canada().groupby("origin")["migrants"].sum(),
    ),
    "local_decay": lambda: ms.local_decay(canada()),
    "spatial_family": lambda: ms.spatial_family(
        canada().eval("low = 0.7 * distance").eval("near = exp(-distance / 500)"),
        d_min="low",
        d_max="distance",
        contiguity="near",
    ),
    "global_model": lambda: SAMPLES["spatial_family"]()["global"],
    "provenance_destination": lambda: ms.ProvenanceDestination(
        panel(), ms.datasets.canada_simulated.load_pandas().population, timing="start"
    ).fit("periods"),
    "flow_forecast": lambda: ms.FlowForecast(
        panel(), ms.datasets.canada_simulated.load_pandas().population, timing="start"
    ).fit(persistence=0.6),
    "flow_forecast_gaps": lambda: ms.FlowForecast(
        ms.datasets.canada_simulated.load_pandas()
        .data.query("year < 1973")
        .assign(migrants=lambda x: x["migrants"].mask(x.index == 3)),
        ms.datasets.canada_simulated.load_pandas().population,
        skip=[1965],
    ).fit(pairs="smoothed", seasons=2),
    "period_mobility": lambda: ms.PeriodMobility(
        {"0-4": [[90, 10], [5, 95]], "5-9": [[80, 20], [12, 88]], "10+": [[70, 30], [20, 80]]}
    ).fit(penalty=1),
    "multiregional": lambda: ms.MultiregionalModel(
        ms.datasets.ages_simulated.load().data, ms.datasets.ages_simulated.load().regions
    ).fit(),
    "spatial_lag": lambda: ms.SpatialLagFlows.from_formula(
        "np.log1p(migrants) ~ np.log(distance) + np.log(pop_origin)",
        ms.datasets.canada_1971.load_pandas().data.eval("near = distance < 900"),
        neighbours="near",
    ).fit(),
    "stock_flows": lambda: ms.flows_from_stocks(
        {2000 + 5 * k: census(3 * k)["5-9"] for k in range(3)}, None, "pseudo_bayes", "open"
    ),
    "net_flows": lambda: ms.flows_from_net(canada(), masses() / 1e3 - masses().mean() / 1e3, 4e5),
    "rogers_castro": lambda: ms.RogersCastro(
        **ms.datasets.ages_simulated.load_pandas().profile
    ).fit(),
    "models": lambda: ms.compare_models(
        {"A": "migrants ~ origin + destination", "B": "migrants ~ origin*destination + age"},
        by_age(),
    ),
    "models_gravity": lambda: ms.compare_models(
        ["migrants ~ pareto(distance)", "migrants ~ pareto(distance) | origin"], canada()
    ),
    "selection": lambda: ms.select_model("migrants ~ origin*destination + age*year", by_age()),
    "second_stage": lambda: (
        ms.compare_variants(panel())[17]
        .effects()
        .regress("push ~ np.log(migrants)", panel().drop_duplicates(["origin", "year"]))
    ),
    "variants": lambda: ms.compare_variants(panel()),
}


def figures(results):
    """The numbers that a user reads off some results, by name."""
    if isinstance(results, ms.StockFlows | ms.NetFlows):
        return {"flows": results.flows, "account": results.account}
    if isinstance(results, ms.MultiregionalResults):
        return {"years": results.life_expectancy(), "people": results.project(1)["population"]}
    if isinstance(results, ms.FlowForecastResults):
        return {"people": results.project(3), "upper": results.forecast_flows(1)["upper"]}
    if isinstance(results, ms.SpatialFamily):
        # The fall follows from chi2, and the samples of format 1 have no figure for it.
        return {"table": results.table.drop(columns="variance_fall").select_dtypes("number")}
    if isinstance(results, ms.EventStudy):
        return {"overall": results.overall, "by_time": results.by_time, "test": results.leads_test}
    if isinstance(results, ms.PlaceboTest):
        return {"placebos": results.placebos, "pvalue": results.pvalue}
    if isinstance(results, ms.FilledFlows):
        return {"flows": results.data["migrants"], "slopes": results.slopes}
    if isinstance(results, ms.GlobalModel):
        return {"fitted": results.fittedvalues, "r2": results.r2}
    if not hasattr(results, "params") or isinstance(results, ms.LawComparison):
        return {"table": results.table.select_dtypes("number")}
    found = {"params": results.params}
    if isinstance(results, ms.PeriodMobilityResults):
        return found | {"diagnostics": results.diagnostics.select_dtypes("number")}
    found |= {"bse": results.bse, "nobs": results.nobs, "df_resid": results.df_resid}
    if hasattr(results, "rho") and hasattr(results, "sampling_share"):
        return found | {"sigma": results.sigma}
    if hasattr(results, "impacts"):
        return found | {"fitted": results.fittedvalues, "impacts": results.impacts()["total"]}
    if hasattr(results, "measures"):
        return found | {"measures": results.measures, "split": results.split()}
    if hasattr(results, "project"):
        return found | {"projection": results.project(3)}
    if isinstance(getattr(results, "model", None), ms.ZoneGravityModel):
        return found | {"fitted": results.predict(), "deviance": results.deviance}
    found |= {"fitted": results.fittedvalues, "deviance": results.deviance, "llf": results.llf}
    if hasattr(results, "effects"):
        return found | {"origin": results.effects().origin}
    return found | {"effects": pd.concat([pd.Series([0.0]), *results.absorbed_effects.values()])}


if __name__ == "__main__":
    warnings.simplefilter("ignore", ms.MigstatsWarning)
    for name, make in SAMPLES.items():
        if not (path := FOLDER / f"{name}.v{FORMAT_VERSION}.zip").exists():
            make().save(path)
        if not path.with_suffix(".json").exists():
            found = {key: np.ravel(x).tolist() for key, x in figures(ms.load(path)).items()}
            path.with_suffix(".json").write_text(json.dumps(found) + "\n")
