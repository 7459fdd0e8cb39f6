"""Bringing a saved record from each format version to the next. Only plain data is touched."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...data.ordering import holds_ages

Plain = dict[str, Any]


def _axes(
    names: tuple[str, ...], labels: tuple[pd.Index, ...], roles: list[str]
) -> tuple[Plain, ...]:
    roles += [
        "age" if holds_ages(own, name) else "category"
        for name, own in zip(names, labels, strict=True)
    ][len(roles) :]
    axes = zip(names, roles, labels, strict=True)
    return tuple({"name": name, "role": role, "labels": own} for name, role, own in axes)


def _put_back_rows(sample: Plain) -> None:
    """A recipe of format 1 may hold 50 rows only, too few for a term such as x - x.mean()."""
    terms = sample["terms"]
    data = sample["data"]
    names = list(sample["axes"])
    recipe = terms["recipe"]
    rows = sample["used"]
    zeros = sample["set_aside"].get("with a zero flow, which has no log", 0)
    if zeros:
        rows = data[[*recipe["sample"], *names]].notna().all(axis=1).to_numpy()
        if terms["ends"] and terms["diagonal"] == "exclude":
            rows = rows & (data[names[0]].to_numpy() != data[names[1]].to_numpy())
    if len(recipe["sample"]) == 50 and rows.sum() == len(sample["y"]) + zeros:
        recipe["sample"] = data.loc[rows, list(recipe["sample"])]
        recipe["identity"] = data.loc[rows, names]


def _from_1(node: object) -> Any:
    """Format 1 dumped dataclasses, each tagged with its kind."""
    if not isinstance(node, dict):
        return tuple(map(_from_1, node)) if isinstance(node, tuple) else node
    node = {key: _from_1(value) for key, value in node.items()}
    match node.pop("__record__", None):
        case "counts":
            node["closed_pairs"] = np.flatnonzero(~node.pop("open_pairs"))
        case "flow_table":
            roles = ["origin", "destination", "period"][: 2 + node.pop("has_time")]
            node["axes"] = _axes(node.pop("names"), node.pop("labels"), roles)
        case "gravity_errors":
            node["bias"] = None
        case "recipe":
            node.setdefault("identity", None)
        case "loglinear_specification":
            node.setdefault("chosen_levels", {})
        case "loglinear_solution":
            fitted = node.pop("fitted")
            node["factors"], node["cells"] = (
                (fitted, None) if isinstance(fitted, dict) else (None, fitted)
            )
        case "gravity_sample":
            _put_back_rows(node)
            roles = ["origin", "destination"][: len(node["terms"]["ends"])]
            node["axes"] = _axes(node["axes"], node.pop("labels"), roles)
    return node


UPGRADES: dict[int, Callable[[Plain], Plain]] = {1: _from_1}
