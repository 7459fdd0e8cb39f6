"""The report's section on the laws of spatial interaction."""

from __future__ import annotations

from .. import graphics
from ..core.messages import names
from ..gravity.laws import compare_laws
from ..gravity.local import local_decay
from .inputs import Inputs, pooled_pairs
from .page import Page

# Held-out scores refit every law several times, and matter least where pairs are many.
_MOST_FOR_FOLDS = 120


def laws(page: Page, inputs: Inputs) -> None:
    pairs, sizes = pooled_pairs(inputs)
    masses = pairs.groupby("destination", observed=True)["pop_destination"].first()
    sizes = sizes and "Without populations, each zone's total inflow stands for its mass."
    if inputs.periods is not None:
        sizes = f"Flows are summed over the {len(inputs.periods)} periods. {sizes}"
    page.paragraph(
        "Gravity laws separate two zones by their distance. The others do so by the opportunities "
        f"between them: the mass of the zones that are nearer to the origin. {sizes}".strip()
    )
    masses = masses[masses.index.isin(pairs["origin"])]
    if len(lost := inputs.zones[~inputs.zones.isin(masses.index)]):
        page.paragraph(
            f"Left out here, for want of a mass, of flows or of distances: {names(lost)}."
        )
    pairs = pairs[pairs["origin"].isin(masses.index) & pairs["destination"].isin(masses.index)]
    small = len(masses) <= _MOST_FOR_FOLDS
    compared = compare_laws(
        pairs, masses, "flow", folds=5 * small, cov_type="CR3" if small else "HC1"
    )
    table = compared.summary()
    # That note names Python's arguments.
    table.notes = [note for note in table.notes if not note.startswith("Left out")]
    held = " Held-out scores are those of pairs that the fit did not see."
    held = held if small else " The errors tend to be too small."
    page.table(table, f"A better law has a larger CPC and a smaller deviance.{held}")
    page.plot("The fit of each law. The best is at the top.", graphics.plot_laws, compared)
    if inputs.boundaries is not None:
        page.plot(
            "How fast each origin's flows fall with distance. Moves from darker zones are more "
            "local. The errors tend to be too small.",
            graphics.plot_local_decay,
            local_decay(pairs, "flow"),
            inputs.boundaries,
        )
