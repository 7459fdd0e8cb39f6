"""Resampling the people of each age and origin, to choose a penalty and to give intervals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..._support.errors import InputError
from ..._support.limits import check_cells
from ..._support.progress import counted, showing_progress
from ..._support.warnings import ConvergenceWarning, InferenceWarning, warn
from ...numerics.arrays import Floats
from .censuses import Censuses
from .estimation import MobilitySettings, equations, estimate, is_regular, shares_of, smooth_pattern
from .stochastic import StochasticFit

# Small batches stay in the cache, and do not all wait for the slowest draw.
_BATCH_CELLS = 20_000
_PENALTIES = np.logspace(-3, 2, 16)
_RISK_DRAWS = 30
# Stiff fits are slow, so the search ends once this many more penalties have brought no gain.
_PATIENCE = 2
# The risks only have to be ranked, so their fits are rough.
_ROUGH = MobilitySettings("constrained", smooth=1, penalty=0.0, tol=1e-6, maxiter=1000)
# A percentile of the draws gains nothing from fits more precise than this.
_LEAST_DRAW_TOL = 1e-7
# At the best penalty, bias rivals noise. Intervals come from this share of it, where it does not.
_UNDERSMOOTHING = 0.25


def check_people(data: Censuses, what: str) -> None:
    sizes = data.counts.sum(axis=2)
    if sizes.min() < 1 or sizes.max() < 2:
        raise InputError(f"The tables hold shares. {what} needs numbers of people.")
    if (data.counts % 1).any():
        warn(
            "The counts are not whole, and are resampled as if they were people. If they are "
            "weighted, rescale them to the size of the sample.",
            InferenceWarning,
        )


def _resamples(data: Censuses, smooth: int, draws: int, seed: int) -> Iterator[Floats]:
    """Batches of resampled counts, less those that are singular."""
    check_cells(draws * data.counts.size, "The bootstrap", "Take fewer draws.", 18)
    sizes = data.counts.sum(axis=2).round().astype(int)
    rng = np.random.default_rng(seed)
    batch = max(1, _BATCH_CELLS // data.counts.size)
    for done in counted(range(0, draws, batch), "batch"):
        shape = min(batch, draws - done), *sizes.shape
        counts = rng.multinomial(sizes, shares_of(data.counts), shape).astype(float)
        regular = is_regular(data, counts, smooth)
        if regular.any():
            yield counts[regular]


def _best_penalty(risk: Callable[[float], float], start: float = 0) -> float:
    """The best of no penalty and those from ``start`` up."""
    penalties = _PENALTIES[start <= _PENALTIES]
    risks = []
    for penalty in counted(penalties, "penalty"):
        risks.append(risk(penalty))
        if len(risks) - np.argmin(risks) > _PATIENCE:
            break
    if min(risks) < risk(0.0):
        return float(penalties[np.argmin(risks)])
    return 0.0


class _Risk:
    """A fit's squared error in the transitions, estimated up to a constant.

    The unclipped solution is noisy but nearly unbiased. Up to a constant, a fit's squared error is
    its squared distance from that solution plus twice its covariance with it, which resampling
    gives. Predicting held-out tables would not do: their own noise is on both sides of A M = B.

    ``batches`` holds the observed counts, and then the resampled ones.
    """

    def __init__(self, data: Censuses, batches: list[Floats]) -> None:
        unclipped = np.concatenate(
            [np.linalg.solve(*equations(data, counts, smooth=1)) for counts in batches]
        )
        resampled = unclipped[1:]
        if len(resampled) < 2:
            raise InputError(
                "Nearly all resampled tables are singular. Merge small categories or ages."
            )
        self._observed = unclipped[0]
        self._noise = resampled - resampled.mean(axis=0)  # (draws, ages, rows, columns)
        # Weights keep an ill-conditioned age, whose noise is vast, from deciding for the others.
        by_age = self._noise.var(axis=0).mean(axis=(1, 2), keepdims=True)
        self._weights = 1 / (by_age + np.median(by_age) + 1e-30)

    def of(self, fits: list[StochasticFit]) -> float:
        """From a fit of each batch."""
        matrices = np.concatenate([fit.matrices for fit in fits])
        distance = (matrices[0] - self._observed) ** 2
        covariance = (matrices[1:] * self._noise).sum(axis=0) / (len(self._noise) - 1)
        return float((self._weights * (distance + 2 * covariance)).sum())


@showing_progress("choosing the penalty")
def choose_penalties(
    data: Censuses, settings: MobilitySettings, pattern: bool = True
) -> MobilitySettings:
    """The penalties with the least estimated squared error, for each stage in turn."""
    if not any(len(one) for one, _ in data.neighbours):
        return replace(settings, penalty=0.0, pattern=0.0)
    what = "Choosing the penalty"
    check_cells(_RISK_DRAWS * data.counts.size, what, "Merge categories or ages.", 48)
    batches = [data.counts[None], *_resamples(data, smooth=1, draws=_RISK_DRAWS, seed=0)]
    risk = _Risk(data, batches)

    def first_stage(penalty: float) -> list[StochasticFit]:
        trial = replace(_ROUGH, penalty=penalty)
        return [estimate(data, counts, trial) for counts in batches]

    penalty = _best_penalty(lambda trial: risk.of(first_stage(trial)))
    if not pattern:
        return replace(settings, penalty=penalty)
    first_fits = first_stage(penalty)

    def second_stage(pattern_penalty: float) -> list[StochasticFit]:
        trial = replace(_ROUGH, pattern=pattern_penalty)
        return [
            smooth_pattern(data, counts, first, trial)
            for counts, first in zip(batches, first_fits, strict=True)
        ]

    pattern_penalty = _best_penalty(lambda trial: risk.of(second_stage(trial)), start=penalty)
    return replace(settings, penalty=penalty, pattern=pattern_penalty)


def _undersmoothed(data: Censuses, settings: MobilitySettings) -> MobilitySettings:
    """Settings whose bias is small beside their noise."""
    if settings.smooth > 1 and not is_regular(data, data.counts, smooth=1):
        warn(
            "The tables are singular until smoothed, so the intervals leave out the bias of "
            "smoothing, and cover the truth less often than they say.",
            InferenceWarning,
        )
        return settings
    best = settings
    if settings.penalty and settings.pattern is None:
        best = choose_penalties(data, settings, pattern=False)
    penalty = min(settings.penalty, _UNDERSMOOTHING * best.penalty)
    return replace(settings, smooth=1, penalty=penalty, pattern=None)


@showing_progress("resampling")
def intervals(
    data: Censuses, settings: MobilitySettings, fitted: Floats, alpha: float, draws: int, seed: int
) -> tuple[Floats, Floats]:
    """Percentiles of a fit with little bias, stretched to hold the smoothed estimate."""
    check_people(data, "A bootstrap")
    light = _undersmoothed(data, settings)
    sample = _resampled_transitions(data, light, draws, seed)
    lower, upper = np.quantile(sample, [alpha / 2, 1 - alpha / 2], axis=0)
    if not settings.smoothed:
        return lower, upper
    # Noise adds moves but cannot make them negative. Percentiles hold that bias twice over.
    shift = 2 * (estimate(data, data.counts, light).matrices - sample.mean(axis=0))
    lower = lower + np.minimum(shift, 0)
    upper = upper + np.maximum(shift, 0)
    return np.clip(lower, 0, fitted), np.clip(upper, fitted, 1)


def _resampled_transitions(
    data: Censuses, settings: MobilitySettings, draws: int, seed: int
) -> Floats:
    settings = replace(settings, tol=max(settings.tol, _LEAST_DRAW_TOL))
    batches = _resamples(data, settings.smooth, draws, seed)
    fits = [estimate(data, counts, settings) for counts in batches]
    kept = sum(len(fit.matrices) for fit in fits)
    if kept < draws:
        text = f"{draws - kept} of {draws} resampled tables are singular"
        if 2 * kept < draws:
            raise InputError(f"{text}. Merge small categories or ages.")
        warn(f"{text}, and left out: the intervals are too narrow.", InferenceWarning)
    if not all(fit.converged for fit in fits):
        warn("Some resamples did not converge. Fit with a larger maxiter=.", ConvergenceWarning)
    return np.concatenate([fit.matrices for fit in fits])
