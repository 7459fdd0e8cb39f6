"""What a model from zones is made of, and its entries in a saved file."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ....base.saving.records import RECIPE, Record
from ....formula.parsing import syntax
from ....formula.tiles import TileDesign
from ..inference.covariance import Errors
from ..saved import ERRORS
from .newton import ZoneSolution
from .table import ImplicitPairs, Listed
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


_LISTED = Record(Listed, origins="origins", destinations="destinations", values="values")
_TABLE = Record(
    dict, zones="zones", zone="zone", ends="ends", points="points", spherical="spherical",
    closed=("closed", _LISTED), live="live",
)  # fmt: skip
_TERMS = Record(
    dict, text="text", response="response", written="written", decays="decays",
    offsets="offsets", absorbed="absorbed",
)  # fmt: skip
_PROBLEM = Record(dict, flows=("flows", _LISTED), diagonal="diagonal", set_aside="set_aside")
_SOLUTION = Record(
    dict, point=("point", Record(Point, slopes="slopes", effects="effects")),
    projection="projection", hessian="hessian", total="total", converged="converged",
    iterations="iterations",
)  # fmt: skip


def write(problem: ZoneProblem, solution: ZoneSolution, errors: Errors) -> dict[str, Any]:
    table = problem.table
    # A file holds no geometry, and the points have what the fit needs of it.
    plain = table.zones.loc[:, [dtype.name != "geometry" for dtype in table.zones.dtypes]]
    return {
        "table": _TABLE.write(replace(table, zones=plain)),
        "covariates": {name: _LISTED.write(listed) for name, listed in table.covariates.items()},
        "terms": _TERMS.write(problem.terms),
        "recipe": RECIPE.write(problem.terms.design.recipe),
        "problem": _PROBLEM.write(problem),
        "solution": _SOLUTION.write(solution),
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
) -> tuple[ZoneProblem, ZoneSolution, Errors]:
    covariates = {name: _LISTED.read(entry) for name, entry in record["covariates"].items()}
    table = ImplicitPairs(**_TABLE.read(record["table"]), covariates=covariates)
    parts = _TERMS.read(record["terms"])
    design = TileDesign(RECIPE.read(record["recipe"]), _named_in(parts, namespace))
    terms = TileTerms(**parts, design=design)
    # The fit's table lacks the zones that were set aside for want of flows.
    grid = Grid(replace(table, live=record["live"]), terms, record["kept"])
    return (
        ZoneProblem(table, terms, **_PROBLEM.read(record["problem"])),
        ZoneSolution(grid, **_SOLUTION.read(record["solution"])),
        ERRORS.read(record["errors"]),
    )
