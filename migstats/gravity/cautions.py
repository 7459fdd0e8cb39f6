"""What a user must know before trusting a gravity fit: its warnings, and its summary's notes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..base.flowtable import set_aside_note
from ..base.likelihood import NOT_CONVERGED, NOT_EXACT, warn_not_converged
from ..base.warnings import (
    DataWarning,
    IdentificationWarning,
    InferenceWarning,
    SeparationWarning,
    names,
    plural,
    warn,
)
from .inference import REPAIRED

if TYPE_CHECKING:
    from .results import GravityResults

# The bias of alpha is about the share of the rows that the effects use up.
_CROWDED = 0.05
_METHOD_NOTES = {
    "ols": "Fitted flows are exp(fitted log), below the mean. The likelihood is that of the logs: "
    "do not compare it, or AIC, with another estimator's.",
    "min_chi2": "Minimum χ² has no likelihood, and overstates the total of overdispersed flows.",
}


def _estimator_cautions(results: GravityResults) -> list[tuple[str, type[Warning]]]:
    y, solution = results._rows.y, results._solution
    cautions: list[tuple[str, type[Warning]]] = []
    if results.method == "negbin" and solution.estimator.alpha is None:
        absorbed = solution.rank - solution.identified.sum()
        if absorbed > _CROWDED * len(y):
            text = (
                f"With {len(y) / absorbed:.1f} rows for each absorbed effect, the negative "
                "binomial's alpha is biased downwards. Prefer method='poisson', or give alpha=."
            )
            cautions.append((text, InferenceWarning))
        if not solution.alpha:
            text = "The flows are not overdispersed: alpha is 0, and this is the Poisson fit."
            cautions.append((text, InferenceWarning))
    if results.method == "gamma" and (zeros := int(np.count_nonzero(y == 0))):
        text = (
            f"The gamma fit keeps {plural(zeros, 'zero flow')}, so it has no likelihood or "
            "deviance, and small flows weigh heavily. Prefer method='poisson'."
        )
        cautions.append((text, DataWarning))
    if results.method == "min_chi2" and (y.mean() < 10 or np.median(y) < 5):
        text = (
            f"Minimum χ² is biased where flows are small, as here (mean {y.mean():.3g}, median "
            f"{np.median(y):.3g}): it understates the decay. Prefer method='poisson'."
        )
        cautions.append((text, InferenceWarning))
    return cautions


def _unidentified(results: GravityResults) -> str:
    labels, identified = np.array(results.model.exog_names), results._solution.identified
    text = (
        f"Not identified, and reported as NaN: {names(labels[~identified])}. On the rows used, it "
        "is constant, absorbed by the effects, or collinear with earlier regressors. Drop it."
    )
    if (partners := results._effects.spanning()).any():
        text += f" The coefficient of {names(labels[partners])} includes its effect."
    return text


def give_warnings(results: GravityResults) -> None:
    solution = results._solution
    if len(lost := np.flatnonzero(~solution.kept)):
        warn(
            f"{plural(len(lost), 'zero flow')} separated and set aside: "
            f"{results._offered.describe(lost)}. The model fits them exactly only with an infinite "
            "effect or coefficient, as for a zone without any flow. See results.separated.",
            SeparationWarning,
        )
    if not solution.identified.all():
        warn(_unidentified(results), IdentificationWarning)
    if not solution.converged:
        curved = not results._rows.regressors.linear.all()
        doubtful = curved or results.method == "gamma"
        hint = "The estimate may not exist: it may lie at infinity, or on a bound." * doubtful
        warn_not_converged("The fit", solution.iterations, hint)
    if not solution.exact:
        warn(NOT_EXACT, InferenceWarning)
    for caution in _estimator_cautions(results):
        warn(*caution)
    results._warn_if_saturated()


def summary_notes(results: GravityResults) -> list[str]:
    errors, solution = results._errors, results._solution
    counts = " and ".join(f"{number:,}" for number in errors.groups.values())
    detail = {"cluster": f" ({counts} clusters)", "dyadic": f" ({counts} zones)"}
    detail |= {kind: f" ({kind})" for kind in ("nonrobust", "quasi")}
    notes = [f"Model: {results.model.formula}"]
    if results._rows.effects:
        absorbed = solution.rank - solution.identified.sum()
        notes.append(f"Absorbed: {', '.join(results.absorbed)} ({plural(absorbed, 'parameter')}).")
    overdispersed = results.method == "poisson" and results.dispersion > 2
    return [
        *notes,
        f"Standard errors: {errors.label}{detail.get(errors.kind, '')}.",
        REPAIRED * errors.repaired,
        "The flows are overdispersed: prefer cov_type='HC1'."
        * (overdispersed and errors.kind == "nonrobust"),
        set_aside_note(results.set_aside),
        "" if solution.identified.all() else _unidentified(results),
        _METHOD_NOTES.get(results.method, ""),
        *(text for text, _ in _estimator_cautions(results)),
        NOT_EXACT * (not solution.exact),
        NOT_CONVERGED * (not solution.converged),
    ]
