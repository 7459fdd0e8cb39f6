"""The report's test of dependence between neighbouring flows."""

from __future__ import annotations

from ..gravity.model import GravityModel
from ..tables import Table
from ..tables.panel import Columns, fixed, frame_panel
from .inputs import Inputs, pooled_pairs
from .page import Page

_FEWEST_ZONES = 10
_ROWS = {
    "origin": "Neighbouring origins, same destination",
    "destination": "Same origin, neighbouring destinations",
    "both": "Neighbours at both ends",
}


def moran(page: Page, inputs: Inputs) -> None:
    """Adds nothing unless the neighbours are known."""
    if inputs.pairs is None or "contiguity" not in inputs.pairs:
        return
    known = inputs.pairs["contiguity"].unstack().reindex(index=inputs.zones, columns=inputs.zones)
    near, size = (known > 0).to_numpy(), len(known)
    if size < _FEWEST_ZONES or not 0 < near.sum() - near.trace() < size * (size - 1):
        page.paragraph(
            f"Dependence between neighbouring flows is not tested: that needs {_FEWEST_ZONES} "
            "zones or more, of which some but not all share a border."
        )
        return
    formula = "flow ~ np.log(distance) | origin + destination"
    results = GravityModel.from_formula(formula, pooled_pairs(inputs)[0], eval_env={}).fit()
    formats: Columns = {
        "I": ("Moran's I", fixed(3)),
        "expected": ("Expected", fixed(3)),
        "z": ("z", fixed(1)),
        "pvalue": ("p", fixed(3)),
    }
    panel = frame_panel(results.moran(known > 0).rename(index=_ROWS), formats, stub="Flows with")
    note = (
        "Residuals of a Poisson model with a power of distance and an effect for each origin and "
        "each destination. Neighbours share a border."
    )
    page.table(
        Table("Dependence between neighbouring flows", [panel], [note]),
        "If I is above its expected value and p is small, neighbouring flows depart from the "
        "model together: a regional cause is missing, and standard errors may be too small.",
    )
