"""What a user must know before trusting a gravity fit: its warnings, and its summary's notes."""

from __future__ import annotations

import numpy as np

from ..._support.messages import Note, names, plural, set_aside_note, some
from ..._support.warnings import (
    DataWarning,
    IdentificationWarning,
    InferenceWarning,
    SeparationWarning,
    recording,
    warn,
    warn_not_converged,
)
from ...base.covariance import MODEL_BASED, OVERDISPERSED, REPAIRED, warn_if_saturated
from ...base.likelihood import LAGGED_FLOW, NOT_CONVERGED, NOT_EXACT
from ...formula.design import warn_of_unused_references
from ...formula.shifts import lags
from ...numerics.arrays import Bools, ratio
from .building import NO_LOG, UNKNOWN
from .estimation import LEAST_SQUARES
from .hidden.threshold import warn_of_threshold
from .inference.clusters import PAIR, read_clusters
from .inference.covariance import Errors, estimate_errors
from .inference.zone_level import has_periods, zone_level_cautions
from .state import GravityFit

# The bias of alpha is about the share of the rows that the effects use up.
_CROWDED = 0.05
# Up to these sizes, CR3 takes too little time for a summary to feel it.
_QUICK_CELLS = 1_500_000
_QUICK_LEVELS = 1200
# An error this much too small turns a 95% interval into one of 88%.
_MUCH_LARGER = 1.25
_CORRECTED = (
    "Coefficients are corrected for bias (Weidner and Zylkin). Errors, fitted flows and "
    "predictions are those of the uncorrected fit."
)
_METHOD_NOTES = {
    "ols": "Fitted flows are exp(fitted log), which estimates a geometric mean, so their total "
    "need not match the observed one. The likelihood, deviance, Pearson χ² and dispersion are "
    "those of the logs: do not compare them, or AIC, with another estimator's.",
    "linear": "Fitted values and the likelihood are on the scale of the left side: compare them "
    "only between models of the same left side.",
    "min_chi2": "Minimum χ² has no likelihood, and overstates the total of overdispersed flows.",
}


def _estimator_cautions(fit: GravityFit) -> list[tuple[str, type[Warning]]]:
    y = fit.rows.y
    solution = fit.solution
    cautions: list[tuple[str, type[Warning]]] = []
    if fit.method == "negbin" and solution.estimator.alpha is None:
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
    if fit.method == "gamma" and (zeros := int(np.count_nonzero(y == 0))):
        text = (
            f"The gamma fit keeps {plural(zeros, 'zero flow')}, so it has no likelihood or "
            "deviance, and small flows weigh heavily. Prefer method='poisson'."
        )
        cautions.append((text, DataWarning))
    if fit.method == "min_chi2" and (y.mean() < 10 or np.median(y) < 5):
        text = (
            f"Minimum χ² is biased where flows are small, as here (mean {y.mean():.3g}, median "
            f"{np.median(y):.3g}): it understates the decay. Prefer method='poisson'."
        )
        cautions.append((text, InferenceWarning))
    return cautions


def _is_reference(fit: GravityFit) -> Bools:
    return np.isin(list(fit.rows.terms.names), fit.rows.terms.references)


def _unidentified(fit: GravityFit) -> str:
    labels = np.array(list(fit.rows.terms.names))
    identified = fit.solution.identified
    text = (
        f"Not identified, and reported as NaN: {names(labels[~identified])}. On the rows used, it "
        "is constant, absorbed by the effects, or collinear with earlier regressors. Drop it."
    )
    if _is_reference(fit)[~identified].all():
        return Note(
            "reference",
            f"{names(labels[~identified])} is the reference, and is reported as NaN. The other "
            "levels are measured from it.",
        )
    partners = fit.effects.spanning()
    if partners.any():
        text += f" The coefficient of {names(labels[partners])} includes its effect."
    return Note("not_identified", text)


def give_warnings(fit: GravityFit) -> None:
    solution = fit.solution
    lost = np.flatnonzero(~solution.kept)
    if len(lost):
        warn(
            f"{plural(len(lost), 'zero flow')} separated and set aside: "
            f"{fit.offered.describe(lost)}. The model fits them exactly only with an infinite "
            "effect or coefficient, as for a zone without any flow. See results.separated.",
            SeparationWarning,
        )
    is_reference = _is_reference(fit)
    if not (solution.identified | is_reference).all():
        warn(_unidentified(fit), IdentificationWarning)
    warn_of_unused_references(
        np.array(list(fit.rows.terms.names))[is_reference & solution.identified]
    )
    if not solution.converged:
        curved = not fit.rows.regressors.linear.all()
        doubtful = curved or fit.method == "gamma"
        hint = "The estimate may not exist: it may lie at infinity, or on a bound."
        warn_not_converged("The fit", solution.iterations, hint if doubtful else "")
    if not solution.exact:
        warn(NOT_EXACT, InferenceWarning)
    for caution in _estimator_cautions(fit):
        warn(*caution)
    if fit.method != "linear":
        aside = fit.offered.set_aside
        warn_of_threshold(fit.offered.y, aside.get(UNKNOWN, 0) + aside.get(NO_LOG, 0))
    warn_of_errors(fit)


def warn_of_errors(fit: GravityFit) -> None:
    # With one period, the zones' sizes would bring this to every classic model: it is only a note.
    for text in zone_level_cautions(fit) if has_periods(fit.rows) else ():
        warn(text, InferenceWarning)
    scaled = fit.method in ("min_chi2", "gamma", *LEAST_SQUARES)
    warn_if_saturated(fit.df_resid, fit.errors.kind, scaled=scaled)


def _understated(fit: GravityFit) -> str:
    """A note on the errors that CR3 would make much larger, if it is quick to find out."""
    rows = fit.rows
    errors = fit.errors
    solution = fit.solution
    width = len(errors.matrix)
    levels = [len(keys) for keys in solution.keys]
    quick = (
        len(rows.y) * (width + 4) <= _QUICK_CELLS
        and sum(levels) - max(levels, default=0) <= _QUICK_LEVELS
    )
    is_careful = errors.kind in ("CR3", "spatial")
    if is_careful or not (quick and width and rows.terms.ends and solution.converged):
        return ""
    clusters = read_clusters(rows, "CR3", None)
    sizes = np.unique(clusters[PAIR][rows.used], return_counts=True)[1]
    if len(sizes) < 2 or (sizes.astype(float) ** 3).sum() > 100 * _QUICK_CELLS:
        return ""
    with recording():
        careful = estimate_errors(rows, solution, fit.effects.layout, "CR3", clusters)
    ratios = np.sqrt(ratio(careful.matrix.diagonal(), errors.matrix.diagonal()))
    larger = ratios > _MUCH_LARGER
    if not larger.any():
        return ""
    terms = np.array(list(rows.terms.names))[solution.identified]
    listed = some((f"{terms[k]} ({ratios[k]:.1f} times)" for k in np.flatnonzero(larger)), most=3)
    return (
        f"The CR3 error, whose intervals cover better, is larger for {listed}. Ask for it with "
        "fit(cov_type='CR3')."
    )


def _errors_detail(errors: Errors) -> str:
    counts = " and ".join(f"{number:,}" for number in errors.groups.values())
    if errors.kind in MODEL_BASED:
        return f" ({errors.kind})"
    if errors.kind in ("dyadic", "jackknife"):
        return f" ({counts} zones)"
    return f" ({counts} clusters)" if counts else ""


def summary_notes(fit: GravityFit, dispersion: float) -> list[str]:
    errors = fit.errors
    solution = fit.solution
    terms = fit.rows.terms
    notes: list[str] = [Note("model", f"Model: {terms.text}")]
    if fit.rows.effects:
        absorbed = plural(solution.rank - solution.identified.sum(), "parameter")
        written = ", ".join(map(":".join, terms.absorbed))
        notes.append(Note("absorbed", f"Absorbed: {written} ({absorbed})."))
    notes.append(Note("errors", f"Standard errors: {errors.label}{_errors_detail(errors)}."))
    if errors.repaired:
        notes.append(REPAIRED)
    if fit.method == "poisson" and errors.kind == "nonrobust" and dispersion > OVERDISPERSED:
        notes.append(Note("overdispersed", "The flows are overdispersed: prefer cov_type='HC1'."))
    notes.append(Note("understated", _understated(fit)))
    notes += [Note("zone_level", text) for text in zone_level_cautions(fit)]
    if errors.bias is not None:
        notes.append(Note("bias_corrected", _CORRECTED))
    if (0, 1) in fit.rows.effects and lags(terms.recipe.variables, terms.response):
        notes.append(LAGGED_FLOW)
    notes.append(set_aside_note(fit.rows.set_aside))
    if not solution.identified.all():
        notes.append(_unidentified(fit))
    notes.append(Note("method", _METHOD_NOTES.get(fit.method, "")))
    notes += [Note("estimator", text) for text, _ in _estimator_cautions(fit)]
    if not solution.exact:
        notes.append(NOT_EXACT)
    if not solution.converged:
        notes.append(NOT_CONVERGED)
    return notes
