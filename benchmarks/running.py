"""Handing the same data to each contender, in a fresh process."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import timeit
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from contenders import formula_for

HERE = Path(__file__).parent


def store(data: np.ndarray | pd.DataFrame | tuple, folder: str, suffix: str = "") -> Path:
    path = Path(
        folder, "data" + (suffix or (".npy" if isinstance(data, np.ndarray) else ".pickle"))
    )
    if path.suffix == ".npy":
        np.save(path, data)
    elif path.suffix == ".csv":
        data.to_csv(path, index=False)
    else:
        pd.to_pickle(data, path)
    return path


def output_of(command: list, cores: int | None, package: Path | None = None) -> str:
    """Run on so many cores, by default all; and with the migstats in a folder, if one is given."""
    environment = dict(os.environ)
    if package is not None:
        environment["PYTHONPATH"] = str(package)
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    confine = partial(os.sched_setaffinity, 0, allowed)
    return subprocess.check_output(command, env=environment, preexec_fn=confine, text=True)


def measure(name: str, path: Path, cores: int | None = None, package: Path | None = None) -> dict:
    output = output_of([sys.executable, HERE / "contenders.py", name, path], cores, package)
    return json.loads(output.splitlines()[-1])


@cache
def unpack_commit(commit: str, folder: str) -> Path:
    """A folder with the project as it was at a commit."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=HERE.parent)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(Path(folder, commit), filter="data")
    return Path(folder, commit)


def r_has(package: str) -> bool:
    if not shutil.which("Rscript"):
        return False
    command = ["Rscript", "-e", f"library({package})"]
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


def _record_from_r(output: str) -> dict:
    seconds, peak, *answer = map(float, output.split())
    return {"seconds": seconds, "peak": peak * 1024e-9, "answer": answer}


def measure_fixest(function: str, data: pd.DataFrame, threads: int, folder: str) -> dict:
    columns = Path(folder, "columns")
    shutil.rmtree(columns, ignore_errors=True)
    columns.mkdir()
    for name, values in data.items():
        is_label = name in ("origin", "destination")
        numbers = pd.factorize(values, sort=True)[0] if is_label else values
        np.asarray(numbers, float).tofile(columns / name)
    formula = formula_for(data).replace("np.", "")
    if function == "feols":
        formula = formula.replace("flow", "log(flow)")
    command = ["Rscript", HERE / "fixest.R", columns, function, formula, str(threads)]
    return _record_from_r(output_of(command, threads))


def measure_fixest_start(cores: int) -> dict:
    """A new process, from its start to the errors of a small fit."""
    code = "library(fixest); se(fepois(breaks ~ wool | tension, warpbreaks, vcov = 'hetero'))"
    run = partial(output_of, ["Rscript", "-e", code], cores)
    return {"seconds": min(timeit.repeat(run, number=1, repeat=5)), "peak": np.nan, "answer": []}


def measure_loglin(flows: np.ndarray, folder: str) -> dict:
    path = Path(folder, "cube.bin")
    flows.ravel(order="F").tofile(path)
    return _record_from_r(
        output_of(["Rscript", HERE / "loglin.R", path, *map(str, flows.shape)], 1)
    )
