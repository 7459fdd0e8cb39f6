"""The fits kept in tests/saved. Running this file writes those that a format version lacks."""

from pathlib import Path

import migstats as ms
from migstats.base.saving import FORMAT_VERSION

FOLDER = Path(__file__).parent / "saved"


def canada():
    return ms.datasets.canada_1971.load_pandas().data


def panel():
    return ms.datasets.canada_simulated.load_pandas().data.query("year < 1964")


SAMPLES = {
    "loglinear": lambda: ms.LogLinearFlows.from_formula(
        "migrants ~ origin + center(np.log(distance)) + offset(np.log(pop_destination))", canada()
    ).fit(cov_type="HC1"),
    "gravity": lambda: ms.GravityModel.from_formula(
        "migrants ~ pareto(distance) + np.log(pop_destination) | origin", canada()
    ).fit(cov_type="cluster", cov_kwds={"groups": "origin"}),
    "spatial_family": lambda: ms.spatial_family(
        canada().eval("low = 0.7 * distance").eval("near = exp(-distance / 500)"),
        d_min="low",
        d_max="distance",
        contiguity="near",
    ),
    "provenance_destination": lambda: ms.ProvenanceDestination(
        panel(), ms.datasets.canada_simulated.load_pandas().population, timing="start"
    ).fit("periods"),
    "period_mobility": lambda: ms.PeriodMobility(
        {"0-4": [[90, 10], [5, 95]], "5-9": [[80, 20], [12, 88]], "10+": [[70, 30], [20, 80]]}
    ).fit(penalty=1),
    "variants": lambda: ms.compare_variants(panel()),
}

if __name__ == "__main__":
    for name, make in SAMPLES.items():
        if not (path := FOLDER / f"{name}.v{FORMAT_VERSION}.zip").exists():
            make().save(path)
