"""A name loads only the modules that it needs."""

import subprocess
import sys

import migstats as ms
from migstats import _api
from migstats._support.imports import homes_in

FIT = """
data = ms.datasets.austria.load_pandas().data
fit = ms.GravityModel.from_formula("flow ~ distance | origin + destination", data).fit()
"""


def run(code):
    command = [sys.executable, "-c", f"import sys\nimport migstats as ms\n{code}"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_a_first_gravity_fit_loads_no_other_family():
    loaded = run(f"{FIT}fit.summary()\nprint(*sys.modules)").split()
    families = {name.split(".")[2] for name in loaded if name.startswith("migstats.models.")}
    assert families == {"gravity"}
    unneeded = ["io", "report", "graphics", "compare", "models.gravity.zones"]
    assert not {"matplotlib", *(f"migstats.{name}" for name in unneeded)} & set(loaded)


def test_every_public_name_has_a_home():
    assert set(ms.__all__) - set(homes_in("migstats._api")) == {"datasets", "graphics"}
    assert all(getattr(ms, name) is getattr(_api, name) for name in ms.__all__)


def test_results_open_before_their_family_is_imported(panel, tmp_path):
    path = tmp_path / "variants.zip"
    ms.compare_variants(panel).save(path)
    assert run(f"print(len(ms.load({str(path)!r})))").strip() == "17"
