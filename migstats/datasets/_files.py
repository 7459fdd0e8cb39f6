"""Finding and reading the bundled files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd


class Dataset(dict[str, Any]):
    """Tables by name, also as attributes. ``data`` is the main one."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"This data set has no {name!r}; it has {', '.join(self)}.")
        return self[name]


def read(name: str, index: str | None = None) -> pd.DataFrame:
    here = Path(__file__).resolve().parent
    # A wheel holds the files in the package; a checkout keeps them at its top.
    folder = here / "data" if (here / "data" / name).exists() else here.parents[1] / "datasets"
    return pd.read_csv(folder / name, index_col=index)


def read_matrix(name: str) -> pd.DataFrame:
    return read(name, "origin").rename_axis(columns="destination")
