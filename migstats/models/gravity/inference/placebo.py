"""The placebo test of a regressor, and its results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.messages import Note, listed, plural
from ...._support.options import check_whole
from ...._support.progress import counted, showing_progress
from ...._support.warnings import InferenceWarning, recording, warn
from ....base.results import Results, nonzero
from ....base.saving.archive import reads
from ....numerics.sign_flips import permutation_pvalue
from ....tables import Table
from ....tables.panel import count, facts_panel, fixed
from ....tables.table import Summarised
from ..estimation import GravitySolution
from ..fitting import errors_of, options_of
from ..sample import Sample
from ..state import GravityFit
from .clusters import read_clusters
from .covariance import Errors
from .reassignment import Reassignment, find_coefficient, stands_out
from .refits import RegressorRefits

# Fewer draws than this cannot give a p-value of 0.05.
_FEWEST_DRAWS = 19
# Placebos that lack more of the rows than this are no longer like the fit.
_MOST_LOST = 0.2
_FAILED = "without an estimate"


class PlaceboTest(Summarised, Results):
    """An estimate among those of its placebos, as :meth:`GravityResults.placebo_test` gives it.

    Attributes
    ----------
    term : str
    estimate, statistic : float
        The real regressor's coefficient, and that over its standard error.
    placebos : DataFrame
        The ``estimate`` and the ``statistic`` of each draw.
    pvalue : float
        The share of all the statistics, the real one included, that are as far from 0 as it is.
    cautions : list of str
        Why the p-value may be too small. It is empty if no reason was found.
    """

    _kind = "placebo_test"

    def __init__(self, record: Mapping[str, Any]) -> None:
        self._stored = dict(record)
        self.term = record["term"]
        self.estimate, self.statistic = map(float, record["observed"])
        self.placebos = pd.DataFrame(record["placebos"], columns=["estimate", "statistic"])
        self.pvalue = permutation_pvalue(np.abs([self.statistic, *self.placebos["statistic"]]))
        self.cautions = list(record["cautions"])

    @property
    def converged(self) -> bool:
        """Always true, since a draw that does not converge is set aside."""
        return True

    @property
    def set_aside(self) -> dict[str, int]:
        """How many draws were left out, by reason."""
        return nonzero({_FAILED: self._stored["failed"]})

    def _record(self) -> dict[str, Any]:
        return self._stored

    def summary(self) -> Table:
        """Summarise the test."""
        facts = [
            ("Estimate", fixed(4, small=True)(self.estimate)),
            ("Over its error", fixed(2)(self.statistic)),
            ("Placebos", count(len(self.placebos))),
            ("Placebo p", fixed(3)(self.pvalue)),
        ]
        method = (
            "Each placebo moves the regressor to other zones, at both ends at once. Standard "
            f"errors: {self._stored['errors']}."
        )
        notes = [Note("method", method), *(Note("caution", text) for text in self.cautions)]
        if self.set_aside:
            notes.append(Note("set_aside", f"{plural(self._stored['failed'], 'draw')} {_FAILED}."))
        if not self._stored["has_distances"]:
            text = "Without a column 'distance', smoothness in space was not checked."
            notes.append(Note("unchecked", text))
        return Table(f"Placebo test of {self.term}", [facts_panel(facts)], notes)


@reads("placebo_test")
def _read(record: dict[str, Any], namespace: Mapping[str, object]) -> PlaceboTest:
    return PlaceboTest(record)


def _studentised(
    sample: Sample, solution: GravitySolution, errors: Errors, position: int
) -> tuple[float, float]:
    """The estimate, and the same over its error; NaN if there is none."""
    if not (solution.converged and solution.identified[position]):
        return np.nan, np.nan
    place = int(solution.identified[:position].sum())
    error = np.sqrt(errors.matrix[place, place]) or np.nan
    estimate = sample.regressors.natural(solution.slopes)[0][position]
    return float(estimate), float(solution.slopes[position] / error)


def _cautions(name: str, unlike: list[str], lost: float) -> list[str]:
    cautions = []
    if unlike:
        cautions.append(
            f"The placebo test assumes that {name} could as well have fallen to any other zones, "
            f"but unlike its placebos it {listed(unlike[:3])}. The p-value may be far too small: "
            "rely on the errors of cov_type='spatial'."
        )
    if lost > _MOST_LOST:
        cautions.append(
            f"The placebos lack {lost:.0%} of the rows, since many pairs have none. The p-value "
            "is then only rough: add the missing pairs, as migstats.pair_table does."
        )
    return cautions


def placebo_test(fit: GravityFit, term: str, draws: int, seed: int) -> PlaceboTest:
    draws = check_whole(draws, "draws", _FEWEST_DRAWS)
    rng = np.random.default_rng(check_whole(seed, "seed", 0))
    fit.offered.zone_codes("A placebo test")
    position = find_coefficient(fit.offered, term)
    regressor = Reassignment(fit.offered, position)
    observed = _studentised(fit.rows, fit.solution, fit.errors, position)
    if np.isnan(observed[1]):
        raise InputError(f"{regressor.name} has no estimate with an error, so it has no test.")
    options = options_of(fit)
    clusters = read_clusters(fit.offered, options.cov_type, options.cov_kwds)
    traits = regressor.traits()
    placebos = np.empty((draws, 2))
    measures = np.empty((draws, len(traits)))
    lost = np.empty(draws)
    # What a placebo's own fit warns of says nothing about the user's.
    with showing_progress("fitting the placebos"), recording():
        refits = RegressorRefits(fit.offered, fit.solution.estimator, position)
        for draw in counted(range(draws), "draw"):
            sources = regressor.draw(rng)
            solution, rows, layout = refits.solve(regressor.sample_with(sources))
            errors = errors_of(rows, solution, layout, clusters, options)
            placebos[draw] = _studentised(rows, solution, errors, position)
            values = regressor.centred(sources)
            measures[draw] = [measure(values) for measure in traits.values()]
            lost[draw] = np.mean(sources < 0)
    failed = np.isnan(placebos[:, 1])
    if failed.all():
        raise InputError(f"No placebo of {regressor.name} has an estimate. Simplify the model.")

    real = np.array([measure(regressor.centred()) for measure in traits.values()])
    unlike = [text for text, odd in zip(traits, stands_out(real, measures), strict=True) if odd]
    cautions = _cautions(regressor.name, unlike, float(lost.mean()))
    for text in cautions:
        warn(text, InferenceWarning)
    record = {
        "term": regressor.name,
        "observed": list(observed),
        "placebos": placebos[~failed],
        "failed": int(failed.sum()),
        "errors": fit.errors.label,
        "cautions": cautions,
        "has_distances": regressor.has_distances,
    }
    return PlaceboTest(record)
