"""The shares that a method tends to, and the reasons why there may be none."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._support.errors import InputError
from ...._support.messages import Note, names, some
from ....numerics import markov
from ....numerics.arrays import Floats
from ..system.observed import Observed
from ..system.paths import check_step_memory


class Equilibrium(NamedTuple):
    """``modulus`` is the share of the slowest departure from ``shares`` that outlasts a step.

    ``caution`` is a note of any reason for care, or else empty.
    """

    shares: Floats
    modulus: float
    caution: str = ""


def _by_gravity(gains: Floats) -> Equilibrium:
    shares = markov.gravity_equilibrium(gains)
    if shares is None:
        raise InputError(
            "There is no single equilibrium by method 'gravity', since some zones neither gain "
            "from nor lose to the others. Project a given population instead."
        )
    if np.count_nonzero(shares) > 1:
        text = "Steps by method 'gravity' circle their equilibrium and never reach it."
        return Equilibrium(shares, 1.0, Note("equilibrium_unreached", text))
    # One zone holds everybody. A few people in another shrink by (1 + r/2) / (1 - r/2) a step.
    net_rates = (shares @ gains)[shares == 0]
    return Equilibrium(shares, float(np.abs((2 + net_rates) / (2 - net_rates)).max()))


def _check_one_closed_group(observed: Observed, flows: Floats, method: str, forward: bool) -> None:
    if method == "retention":
        # Retention steps both ways, so any flow links two zones in both directions.
        links = flows + flows.T
    elif forward:
        links = flows
    else:
        links = flows.T
    groups = markov.closed_groups(links)
    if len(groups) > 1:
        listed = some(f"[{names(observed.zones[group], 3)}]" for group in groups)
        raise InputError(
            f"There is no single equilibrium: nobody {'leaves' if forward else 'enters'} any of "
            f"the groups {listed}, so the outcome depends on the start. Project a given "
            "population, or model each group apart."
        )


def find_equilibrium(observed: Observed, method: str, forward: bool) -> Equilibrium:
    check_step_memory(len(observed.zones))
    flows, exposed = observed.pooled()
    if method == "gravity":
        return _by_gravity(markov.gravity_gains(flows, exposed, forward))
    _check_one_closed_group(observed, flows, method, forward)
    change = markov.step_change(flows, exposed, method, forward)
    shares = markov.stationary(change)
    if shares is None:
        raise InputError(
            f"There is no single equilibrium by method {method!r}, to the precision of the "
            "arithmetic. Project a given population instead."
        )
    modulus = markov.second_modulus(change)
    if modulus >= 1:
        text = f"Steps by method {method!r} do not approach their equilibrium. Use 'markov'."
        return Equilibrium(shares, modulus, Note("equilibrium_unreached", text))
    negative = shares < 0
    if negative.any():
        text = (
            f"The equilibrium by method {method!r} is negative for "
            f"{names(observed.zones[negative])}, so no population can reach it. Use 'markov'."
        )
        return Equilibrium(shares, modulus, Note("equilibrium_negative", text))
    return Equilibrium(shares, modulus)
