"""Resampling the people of each age and origin, to choose a penalty and to give intervals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..._support.errors import InputError
from ..._support.limits import check_cells
from ..._support.warnings import ConvergenceWarning, InferenceWarning, warn
from ...numerics.arrays import Floats
from .censuses import Censuses
from .estimation import MobilitySettings, equations, estimate, is_regular, shares_of, smooth_pattern
from .stochastic import StochasticFit

# Small batches stay in the cache, and do not all wait for the slowest draw.
_BATCH_CELLS = 20_000
_PENALTIES = np.logspace(-3, 2, 16)
_RISK_DRAWS = 30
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
    for done in range(0, draws, batch):
        shape = min(batch, draws - done), *sizes.shape
        counts = rng.multinomial(sizes, shares_of(data.counts), shape).astype(float)
        regular = is_regular(data, counts, smooth)
        if regular.any():
            yield counts[regular]


def _least(risk: Callable[[float], float], start: float = 0) -> float:
    """The best of no penalty and those from ``start`` up."""
    penalties = _PENALTIES[start <= _PENALTIES]
    risks = []
    for penalty in penalties:
        risks.append(risk(penalty))
        # Stiff fits are slow, so the search ends once two more steps have brought no gain.
        if len(risks) - np.argmin(risks) > 2:
            break
    return float(penalties[np.argmin(risks)]) if min(risks) < risk(0.0) else 0.0


def choose_penalties(
    data: Censuses, settings: MobilitySettings, pattern: bool = True
) -> MobilitySettings:
    """The penalties with the least estimated squared error in the transitions.

    The unclipped solution is noisy but nearly unbiased. Up to a constant, a fit's squared error is
    its squared distance from that solution plus twice its covariance with it, which resampling
    gives. Predicting held-out tables would not do: their own noise is on both sides of A M = B.
    """
    if not any(len(one) for one, _ in data.neighbours):
        return replace(settings, penalty=0.0, pattern=0.0)
    what = "Choosing the penalty"
    check_cells(_RISK_DRAWS * data.counts.size, what, "Merge categories or ages.", 48)
    batches = [data.counts[None], *_resamples(data, 1, _RISK_DRAWS, 0)]
    raw = np.concatenate([np.linalg.solve(*equations(data, counts, 1)) for counts in batches])
    if len(raw) < 3:
        raise InputError(
            "Nearly all resampled tables are singular. Merge small categories or ages."
        )
    noise = raw[1:] - raw[1:].mean(axis=0)
    # Weights keep an ill-conditioned age, whose noise is vast, from deciding for all the others.
    spread = noise.var(axis=0).mean(axis=(1, 2), keepdims=True)
    weights = 1 / (spread + np.median(spread) + 1e-30)
    rough = MobilitySettings("constrained", 1, 0.0, 1e-6, 1000)

    def risk(fits: list[StochasticFit]) -> float:
        matrices = np.concatenate([fit.matrices for fit in fits])
        covariance = (matrices[1:] * noise).sum(axis=0) / (len(noise) - 1)
        return float((weights * ((matrices[0] - raw[0]) ** 2 + 2 * covariance)).sum())

    def first_stage(penalty: float) -> list[StochasticFit]:
        return [estimate(data, counts, replace(rough, penalty=penalty)) for counts in batches]

    chosen = replace(settings, penalty=_least(lambda penalty: risk(first_stage(penalty))))
    if not pattern:
        return chosen
    firsts = list(zip(batches, first_stage(chosen.penalty), strict=True))

    def second_risk(penalty: float) -> float:
        trial = replace(rough, pattern=penalty)
        return risk([smooth_pattern(data, counts, first, trial) for counts, first in firsts])

    return replace(chosen, pattern=_least(second_risk, chosen.penalty))


def _undersmoothed(data: Censuses, settings: MobilitySettings) -> MobilitySettings:
    """Settings whose bias is small beside their noise."""
    if settings.smooth > 1 and not is_regular(data, data.counts, 1):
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
    settings = replace(settings, tol=max(settings.tol, 1e-7))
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
