"""What a model from zones is made of, and its entries in a saved file."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....base.saving.records import RECIPE, Record
from ....formula.parsing import syntax
from ....formula.tiles import TileDesign
from ....numerics.arrays import Floats
from ..inference.covariance import Errors
from ..saved import ERRORS
from .newton import ZoneSolution
from .table import TILE, ImplicitPairs, Listed
from .terms import TileTerms
from .tiles import Grid, Point


@dataclass(frozen=True)
class ZoneProblem:
    """``flows`` are the positive ones; ``set_aside`` counts the pairs left out, by reason."""

    table: ImplicitPairs
    terms: TileTerms
    flows: Listed
    diagonal: str
    set_aside: dict[str, int]


_LISTED = Record(Listed.of, origins="origins", destinations="destinations", values="values")
_TABLE = Record(
    dict, ("time", "n_periods", "absent"), zones="zones", zone="zone", ends="ends", points="points",
    spherical="spherical", closed=("closed", _LISTED), live="live", time="time",
    n_periods="n_periods", absent="absent",
)  # fmt: skip
_TERMS = Record(
    dict, ("effect_names",), text="text", response="response", written="written", decays="decays",
    offsets="offsets", absorbed="absorbed", effect_names="effect_names",
)  # fmt: skip
_PROBLEM = Record(dict, flows=("flows", _LISTED), diagonal="diagonal", set_aside="set_aside")
_SOLUTION = Record(
    dict, point=("point", Record(Point, slopes="slopes", effects="effects")),
    projection="projection", hessian="hessian", total="total", converged="converged",
    iterations="iterations",
)  # fmt: skip


def _by_tile(listed: Listed) -> Listed:
    """The order of pairs in a file: by tile, and within a tile by row and then column."""
    order = np.lexsort([listed.destinations // TILE, listed.origins // TILE])
    return Listed(listed.origins[order], listed.destinations[order], listed.values[order])


def write(
    problem: ZoneProblem, solution: ZoneSolution, fitted: Floats, errors: Errors
) -> dict[str, Any]:
    table = problem.table
    # A file holds no geometry, and the points have what the fit needs of it.
    plain = table.zones.loc[:, [dtype.name != "geometry" for dtype in table.zones.dtypes]]
    covariates = {name: _by_tile(listed) for name, listed in table.covariates.items()}
    # Periods go under a key of their own, so that a reader that knows none cannot misread them.
    table_key = "table" if table.time is None else "table_by_period"
    return {
        table_key: _TABLE.write(replace(table, zones=plain, closed=_by_tile(table.closed))),
        "covariates": {name: _LISTED.write(listed) for name, listed in covariates.items()},
        "terms": _TERMS.write(problem.terms),
        "recipe": RECIPE.write(problem.terms.design.recipe),
        "problem": _PROBLEM.write(replace(problem, flows=_by_tile(problem.flows))),
        "solution": _SOLUTION.write(solution),
        "fitted": _by_tile(replace(problem.flows, values=fitted)).values,
        "live": solution.grid.table.live,
        "kept": solution.grid.kept,
        "errors": ERRORS.write(errors),
    }


def _named_in(terms: Mapping[str, Any], namespace: Mapping[str, object]) -> dict[str, object]:
    """The variables that the terms name: no others should be sent to workers."""
    factors = [code for term in terms["written"] for code in term]
    codes = [*factors, *terms["offsets"], *terms["decays"].values()]
    nodes = (node for code in codes for node in ast.walk(syntax(code)))
    named = {node.id for node in nodes if isinstance(node, ast.Name)}
    return {name: value for name, value in namespace.items() if name in named}


def read(
    record: Mapping[str, Any], namespace: Mapping[str, object]
) -> tuple[ZoneProblem, ZoneSolution, Floats, Errors]:
    """The problem, its solution, the means of the positive flows, and the errors."""
    covariates = {name: _LISTED.read(entry) for name, entry in record["covariates"].items()}
    entry = record["table_by_period"] if "table_by_period" in record else record["table"]
    table = ImplicitPairs(**_TABLE.read(entry), covariates=covariates)
    parts = _TERMS.read(record["terms"])
    parts.setdefault("effect_names", tuple(table.ends[end] for end in parts["absorbed"]))
    design = TileDesign(RECIPE.read(record["recipe"]), _named_in(parts, namespace))
    terms = TileTerms(**parts, design=design)
    # The fit's table lacks the zones that were set aside for want of flows.
    grid = Grid(replace(table, live=record["live"]), terms, record["kept"])
    fitted = _LISTED.read({**record["problem"]["flows"], "values": record["fitted"]})
    return (
        ZoneProblem(table, terms, **_PROBLEM.read(record["problem"])),
        ZoneSolution(grid, **_SOLUTION.read(record["solution"])),
        fitted.values,
        ERRORS.read(record["errors"]),
    )
