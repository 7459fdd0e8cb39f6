import ast
import configparser
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import migstats as ms

ROOT = Path(__file__).parents[2]
SOURCES = sorted((ROOT / "migstats").rglob("*.py"))
# Members of other libraries that have no public counterpart.
FOREIGN = {"_getframe", "_EXTRACTOR_REGISTRY", "_tbl", "_tr", "_tc"}


def reaches(path):
    """Private attributes that the module reads on other objects, and does not define itself."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    private = [n for n in nodes if isinstance(n, ast.Attribute) and n.attr[0] == "_" != n.attr[1]]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {n.target.id for n in nodes if isinstance(n, ast.AnnAssign) and hasattr(n.target, "id")}
    own |= {node.attr for node in private if isinstance(node.ctx, ast.Store)}
    outside = (n for n in private if ast.unparse(n.value) not in ("self", "cls", "super()"))
    imported = (a.name for n in nodes if isinstance(n, ast.ImportFrom) for a in n.names)
    found = {node.attr for node in outside} | {x for x in imported if x[0] == "_" != x[1]}
    return found - own - FOREIGN


def test_no_module_reaches_into_another():
    assert {path.name: found for path in SOURCES if (found := reaches(path))} == {}


def test_the_wheel_lists_every_package():
    settings = configparser.ConfigParser()
    settings.read(ROOT / "setup.cfg")
    folders = {".".join(path.parent.relative_to(ROOT).parts) for path in SOURCES}
    assert folders <= set(settings["options"]["packages"].split())


def test_a_sparse_table_holds_nothing_of_every_pair():
    zones = np.arange(13_000)
    data = pd.DataFrame({"origin": zones, "destination": np.roll(zones, 1), "flow": 3, "km": 2.0})
    tracemalloc.start()
    system = ms.migration_indices(data, distance="km").system
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert system[["migrants", "effectiveness", "mean_distance"]].tolist() == [39_000, 0, 2]
    assert peak < len(zones) ** 2 / 8


@pytest.mark.parametrize(("action", "status"), [("error", 1), ("ignore", 0)])
def test_a_scripts_warning_filter_outlasts_the_late_imports(action, status):
    script = (
        f"import warnings, migstats as ms; warnings.filterwarnings('{action}', 'The estimate');"
        "ms.LogLinearFlows([[0, 0, 0], [1, 0, 2], [3, 4, 0]], 'i').fit()"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert (run.returncode, "SeparationWarning" in run.stderr) == (status, bool(status))
