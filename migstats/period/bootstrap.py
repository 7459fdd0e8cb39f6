"""Resampling the people of each age and origin."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.limits import check_cells
from ..core.warnings import ConvergenceWarning, InferenceWarning, warn
from ..numerics.arrays import Floats
from .censuses import Censuses
from .estimation import SINGULAR, Settings, equations, estimate, shares_of

# Small batches stay in the cache, and do not all wait for the slowest draw.
_BATCH_CELLS = 20_000


def resampled_transitions(data: Censuses, settings: Settings, draws: int, seed: int) -> Floats:
    check_cells(draws * data.counts.size, "The bootstrap", "Take fewer draws.", 18)
    sizes = data.counts.sum(axis=2)
    if sizes.min() < 1 or sizes.max() < 2:
        raise ValueError("The tables hold shares. A bootstrap needs numbers of people.")
    if (data.counts % 1).any():
        warn(
            "The counts are not whole, and are resampled as if they were people. If they are "
            "weighted, rescale them to the size of the sample.",
            InferenceWarning,
        )
    if settings.smooth > 1 or settings.penalty:
        warn(
            "The intervals of a smoothed fit leave out the bias of smoothing, and cover the truth "
            "less often than they say. For tests, bootstrap the fit without smoothing.",
            InferenceWarning,
        )
    rng, batch = np.random.default_rng(seed), max(1, _BATCH_CELLS // data.counts.size)
    settings, fits = replace(settings, tol=max(settings.tol, 1e-7)), []
    for done in range(0, draws, batch):
        shape = min(batch, draws - done), *sizes.shape
        drawn = rng.multinomial(sizes.round().astype(int), shares_of(data.counts), shape)
        counts = drawn.astype(float)
        regular = (np.linalg.cond(equations(data, counts, settings.smooth)[0]) < SINGULAR).all(1)
        if regular.any():
            fits.append(estimate(data, counts[regular], settings))
    if (kept := sum(len(fit.matrices) for fit in fits)) < draws:
        text = f"{draws - kept} of {draws} resampled tables are singular"
        if 2 * kept < draws:
            raise ValueError(f"{text}. Merge small categories or ages.")
        warn(f"{text}, and left out: the intervals are too narrow.", InferenceWarning)
    if not all(fit.converged for fit in fits):
        warn("Some resamples did not converge. Fit with a larger maxiter=.", ConvergenceWarning)
    return np.concatenate([fit.matrices for fit in fits])
