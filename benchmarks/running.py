"""Handing the same data to each contender, in a fresh process."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent


def store(data: np.ndarray | pd.DataFrame, folder: str, suffix: str = "") -> Path:
    path = Path(
        folder, "data" + (suffix or (".npy" if isinstance(data, np.ndarray) else ".pickle"))
    )
    if path.suffix == ".npy":
        np.save(path, data)
    elif path.suffix == ".csv":
        data.to_csv(path, index=False)
    else:
        data.to_pickle(path)
    return path


def measure(name: str, path: Path) -> dict:
    output = subprocess.check_output([sys.executable, HERE / "contenders.py", name, path])
    return json.loads(output.splitlines()[-1])


def measure_loglin(flows: np.ndarray, folder: str) -> dict:
    flows.ravel(order="F").tofile(path := Path(folder, "cube.bin"))
    output = subprocess.check_output(["Rscript", HERE / "loglin.R", path, *map(str, flows.shape)])
    seconds, peak, *answer = map(float, output.split())
    return {"seconds": seconds, "peak": peak * 1024e-9, "answer": answer}
