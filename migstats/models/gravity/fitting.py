"""The steps of a fit: the rows that a method can use, the checks, the estimates and the errors."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ..._support.errors import InputError
from ..._support.limits import check_coefficients, check_memory
from ..._support.messages import quote
from ..._support.options import check_choice
from ..._support.progress import showing_progress
from ...base.covariance import MODEL_BASED
from ...data.columns import check_flows
from ...formula.design import Design
from ...formula.response import check_not_negative_log, is_logged, warn_if_logged
from ...numerics.arrays import Ints
from ...numerics.layouts import Layout
from .building import MISSING, NO_LOG, warn_of_lost_zeros, warn_of_missing
from .estimation import Estimator, GravitySolution, solve
from .inference.bias import check_three_way, three_way_bias
from .inference.clusters import complete_clusters, read_clusters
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


def fit_sample(
    sample: Sample, design: Design, estimator: Estimator, options: ErrorOptions
) -> GravityFit:
    sample, clusters = prepare_errors(sample, estimator.method, options)
    # Local slopes alternate between numpy and SciPy, whose threads obstruct each other.
    alternating = sample.regressors.held_width < len(sample.terms.names) <= _SMALL_WIDTH
    with showing_progress("fitting the gravity model"):
        with threadpool_limits(1, "blas") if alternating else nullcontext():
            solution, rows, layout = solve(sample, estimator)
        errors = errors_of(rows, solution, layout, clusters, options)
    return GravityFit(sample, rows, design, solution, errors, options)
