import io
import json
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from saved_samples import FOLDER, FORMAT_VERSION, SAMPLES, by_age, figures

import migstats as ms


def round_trip(results, **options):
    stream = io.BytesIO()
    results.save(stream)
    return ms.load(stream, **options)


@pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_every_saved_format_still_opens(name):
    paths = sorted(FOLDER.glob(f"{name}.v*.zip"))
    assert FOLDER / f"{name}.v{FORMAT_VERSION}.zip" in paths
    for path in paths:
        kept, recorded = ms.load(path), json.loads(path.with_suffix(".json").read_text())
        for results in (kept, round_trip(kept)):
            for key, values in figures(results).items():
                assert_allclose(np.ravel(values), recorded[key], rtol=1e-7, atol=1e-9, err_msg=key)
            assert results.summary().as_text() == kept.summary().as_text()
    fresh = SAMPLES[name]()
    for loaded in [round_trip(fresh), pickle.loads(pickle.dumps(fresh))]:
        assert loaded.summary().as_text() == fresh.summary().as_text()


@pytest.mark.filterwarnings("ignore::migstats.MigstatsWarning")
@pytest.mark.parametrize(
    "path",
    sorted(
        [*FOLDER.glob("gravity*.zip"), *FOLDER.glob("loglinear*.zip"), *FOLDER.glob("law.*.zip")]
    ),
    ids=lambda path: path.stem,
)
def test_saved_models_still_predict(path, canada):
    results, name = ms.load(path), path.name.partition(".")[0]
    if name == "gravity_zones":
        fitted = results.predict()
        assert_allclose(results.predict(fitted.index.to_frame()), fitted, rtol=1e-7)
        return
    if name == "loglinear_array":
        rows = results.fittedvalues.index.to_frame()
    elif name == "gravity_arrays":
        rows = canada.assign(distance=np.log(canada["distance"]))
    else:
        rows = by_age() if name == "loglinear_four_way" else canada
    rows = rows.loc[results.fittedvalues.index]
    assert_allclose(results.predict(rows), results.fittedvalues, rtol=1e-7)
    if path.name == "loglinear_mean.v1.zip":
        with pytest.raises(ValueError, match="saved without those rows"):
            results.predict(rows.tail(5))
    else:
        assert_allclose(results.predict(rows.tail(5)), results.fittedvalues.tail(5), rtol=1e-7)


def test_prediction_in_a_new_process(canada, tmp_path):
    unit = 1000  # noqa: F841, the formula reads it
    formula = "migrants ~ origin + standardize(distance / unit)"
    results = ms.LogLinearFlows.from_formula(formula, canada).fit()
    results.save(tmp_path / "fit")
    script = (
        "import sys, migstats as ms; data = ms.datasets.canada_1971.load_pandas().data;"
        "print(ms.load(sys.argv[1]).predict(data.head(3)).tolist())"
    )
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "fit"])
    assert_allclose(json.loads(output), results.fittedvalues.head(3))


def test_own_functions_are_needed_only_to_predict(canada):
    def root(values):
        return np.sqrt(values)

    results = ms.LogLinearFlows.from_formula("migrants ~ origin + root(distance)", canada).fit()
    pd.testing.assert_series_equal(round_trip(results).bse, results.bse)
    with pytest.raises(ValueError, match="'root'.*namespace="):
        round_trip(results).predict(canada)
    assert_allclose(
        round_trip(results, namespace={"root": root}).predict(canada), results.fittedvalues
    )


@pytest.mark.parametrize(
    "relabel",
    [
        lambda year: pd.to_datetime(year.astype(str), format="%Y"),
        lambda year: pd.to_datetime(year.astype(str), format="%Y", utc=True),
        lambda year: pd.to_datetime(year.astype(str), format="%Y").dt.to_period("Y"),
        lambda year: pd.cut(year, np.arange(1960, 1966)),
        lambda year: year.astype("string[pyarrow]"),
    ],
)
def test_labels_keep_their_type(panel, relabel):
    data = panel.assign(year=relabel(panel["year"])).set_index(["origin", "year"], drop=False)
    results = ms.LogLinearFlows.from_formula("migrants ~ origin + year", data, time="year").fit()
    loaded = round_trip(results)
    assert loaded.fittedvalues.to_dict() == results.fittedvalues.to_dict()
    assert loaded.params.to_dict() == results.params.to_dict()
    assert_allclose(loaded.predict(data), results.fittedvalues)


def test_foreign_and_later_files_are_refused(tmp_path):
    (tmp_path / "pickle").write_bytes(pickle.dumps({}))
    with pytest.raises(ValueError, match="not a file of migstats results"):
        ms.load(tmp_path / "pickle")
    with zipfile.ZipFile(tmp_path / "later", "w") as archive:
        archive.writestr("migstats.json", json.dumps({"format_version": 99, "kind": "loglinear"}))
    with pytest.raises(ValueError, match="Upgrade"):
        ms.load(tmp_path / "later")
