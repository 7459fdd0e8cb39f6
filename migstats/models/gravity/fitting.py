"""The steps of a fit: the rows that a method can use, the checks, the estimates and the errors."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from operator import attrgetter

import numpy as np
from threadpoolctl import threadpool_limits

from ..._support.errors import InputError
from ..._support.limits import check_coefficients, check_memory
from ..._support.messages import names, quote
from ..._support.options import check_choice
from ..._support.progress import showing_progress
from ..._support.warnings import recording
from ...base.covariance import MODEL_BASED
from ...data.columns import check_flows
from ...formula.design import Design
from ...formula.response import check_not_negative_log, is_logged, warn_if_logged
from ...numerics.arrays import Ints
from ...numerics.layouts import Layout, choose_layout
from .building import MISSING, NO_LOG, warn_of_lost_zeros, warn_of_missing
from .estimation import Estimator, GravitySolution, solve, with_columns
from .inference.bias import check_three_way, three_way_bias
from .inference.clusters import ORDERED_PAIR, complete_clusters, read_clusters
from .inference.covariance import COVARIANCES, ErrorOptions, Errors, check_size, estimate_errors
from .inference.jackknife import check_jackknife, jackknife_errors
from .sample import Sample
from .state import GravityFit

# With fewer local slopes than this, BLAS's threads gain less than they lose by waiting.
_SMALL_WIDTH = 1000


def rows_for(sample: Sample, method: str) -> tuple[Sample, str]:
    """The rows that a method can fit, and the method that the left side calls for."""
    response = sample.terms.response
    if method == "ols" and is_logged(response):
        method = "linear"
    if method == "linear":
        curved = [decay.text for decay in sample.regressors.decays if not decay.linear]
        if curved:
            raise InputError(
                f"Least squares on {response} as it is written cannot fit {curved[0]}, which is "
                "not linear. Put the flows themselves on the left, with method='ols'."
            )
        return sample, method
    remedy = "Put the flows on the left, or fit it as it is written with method='linear'."
    check_not_negative_log(response, sample.y, sample.describe, remedy)
    try:
        check_flows(sample.y, f"Column {quote(response)}", sample.describe)
    except InputError as error:
        raise InputError(f"{error} To fit net flows or logs, use method='linear'.") from None
    warn_if_logged(response, sample.y, remedy)
    if method == "ols":
        warn_of_lost_zeros(int(np.count_nonzero(sample.y == 0)))
        sample = sample.keep(sample.y > 0, NO_LOG)
    return sample, method


def _check_size(sample: Sample) -> None:
    rows = len(sample.y)
    width = len(sample.terms.names)
    remedy = "Absorb categories with many levels after '|', or keep fewer rows."
    check_coefficients(width, remedy)
    check_memory(
        rows * (80 + 32 * sample.regressors.held_width) + 40 * width**2,
        f"A fit of {width:,} columns and {rows:,} rows",
        remedy,
    )


def prepare_errors(
    sample: Sample, method: str, options: ErrorOptions
) -> tuple[Sample, dict[str, Ints]]:
    """Refuse, before any fit, errors that cannot be had. Gives the rows with their clusters."""
    cov_type = options.cov_type
    check_choice("cov_type", cov_type, COVARIANCES)
    if method == "min_chi2" and cov_type in MODEL_BASED:
        raise InputError("Minimum χ² has sandwich errors only. Use cov_type='HC1'.")
    clusters = read_clusters(sample, cov_type, options.cov_kwds)
    if clusters:
        complete, lacking = complete_clusters(clusters, sample.used)
        sample = sample.keep(complete, MISSING)
        if lacking:
            warn_of_missing(int(np.count_nonzero(~complete)), lacking)
    _check_size(sample)
    check_size(sample, cov_type)
    if cov_type == "jackknife":
        check_jackknife(sample)
    if options.bias_correction:
        check_three_way(sample, method)
    return sample, clusters


def errors_of(
    rows: Sample,
    solution: GravitySolution,
    layout: Layout,
    clusters: Mapping[str, Ints],
    options: ErrorOptions,
) -> Errors:
    if options.cov_type == "jackknife":
        progress = (options.cov_kwds or {}).get("progress")
        errors = jackknife_errors(rows, solution, None if progress is None else bool(progress))
    else:
        errors = estimate_errors(rows, solution, layout, options.cov_type, clusters)
    if options.bias_correction:
        errors = replace(errors, bias=three_way_bias(rows, solution, layout))
    return errors


def _start(earlier: GravityFit | None, sample: Sample) -> GravitySolution | None:
    """The earlier solution with zeros for the new slopes, if that is a fit of this model."""
    if earlier is None or earlier.method != "poisson":
        return None
    old = earlier.offered
    shared = attrgetter("response", "absorbed", "offsets")
    is_part = (
        shared(old.terms) == shared(sample.terms)
        and set(old.terms.names) <= set(sample.terms.names)
        and np.array_equal(old.used, sample.used)
        and sample.regressors.linear.all()
        and earlier.solution.identified.all()
    )
    if not is_part:
        return None
    slopes = dict(zip(old.terms.names, earlier.solution.slopes, strict=True))
    padded = np.array([slopes.get(name, 0.0) for name in sample.terms.names])
    return replace(earlier.solution, slopes=padded)


def fit_sample(
    sample: Sample,
    design: Design,
    estimator: Estimator,
    options: ErrorOptions,
    earlier: GravityFit | None = None,
) -> GravityFit:
    """An ``earlier`` fit of the same data is the start, if it has some of the same terms."""
    sample, clusters = prepare_errors(sample, estimator.method, options)
    # Local slopes alternate between numpy and SciPy, whose threads obstruct each other.
    alternating = sample.regressors.held_width < len(sample.terms.names) <= _SMALL_WIDTH
    with showing_progress("fitting the gravity model"):
        with threadpool_limits(1, "blas") if alternating else nullcontext():
            solution, rows, layout = solve(sample, estimator, _start(earlier, sample))
        errors = errors_of(rows, solution, layout, clusters, options)
    return GravityFit(sample, rows, design, solution, errors, options)


def options_of(fit: GravityFit) -> ErrorOptions:
    """The fit's kind of errors, for a refit. Those of a saved fit are found from their names."""
    if fit.options is not None:
        return replace(fit.options, bias_correction=False)
    ways = [name for name in fit.errors.groups if name != ORDERED_PAIR]
    is_named = ways and fit.errors.kind in ("cluster", "CR3", "WZ")
    return ErrorOptions(fit.errors.kind, {"groups": ways} if is_named else None)


def with_other_errors(
    fit: GravityFit, cov_type: str, cov_kwds: Mapping[str, object] | None
) -> GravityFit:
    """Any correction for bias is kept."""
    options = ErrorOptions(cov_type, cov_kwds)
    with recording():
        complete, clusters = prepare_errors(fit.offered, fit.method, options)
    if len(complete.y) < len(fit.offered.y):
        raise InputError(
            f"{names(clusters)} is missing in some of the fitted rows. Fill it, or pass these "
            "errors to fit(), which sets those rows aside."
        )
    layout = choose_layout(fit.rows.index, fit.rows.effects)
    errors = errors_of(fit.rows, fit.solution, layout, clusters, options)
    return replace(fit, errors=replace(errors, bias=fit.errors.bias), options=options)


def with_powers(fit: GravityFit, power: int) -> tuple[GravityFit, list[str]]:
    """A refit with the powers of the linear predictor as regressors, and their names."""
    mu = fit.solution.mu
    predictor = mu if fit.method == "linear" else np.log(mu)
    regressors = fit.rows.regressors
    # Centring spares digits, and changes nothing if the model spans its own predictor.
    if fit.rows.effects and regressors.offset is None and regressors.linear.all():
        predictor = predictor - predictor.mean()
    predictor = predictor / (np.abs(predictor).max() or 1.0)
    powers = np.arange(2, power + 1)
    labels = [f"linear predictor**{k}" for k in powers]
    sample = with_columns(fit.rows, predictor ** powers[:, None], labels)
    return fit_sample(sample, fit.design, fit.solution.estimator, options_of(fit)), labels
