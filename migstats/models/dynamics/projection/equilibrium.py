"""The shares that a method tends to, and the reasons why there may be none."""

from __future__ import annotations

import numpy as np

from ...._support.errors import InputError
from ...._support.messages import names, some
from ....numerics import markov
from ....numerics.arrays import Floats
from ..system.observed import Observed
from ..system.paths import check_step_memory


def _by_gravity(gains: Floats) -> tuple[Floats, float, str]:
    shares = markov.gravity_equilibrium(gains)
    if shares is None:
        raise InputError(
            "There is no single equilibrium by method 'gravity', since some zones neither gain "
            "from nor lose to the others. Project a given population instead."
        )
    if np.count_nonzero(shares) > 1:
        return shares, 1.0, "Steps by method 'gravity' circle their equilibrium and never reach it."
    losses = (shares @ gains)[shares == 0]
    return shares, float(np.abs((2 + losses) / (2 - losses)).max()), ""


def find_equilibrium(observed: Observed, method: str, forward: bool) -> tuple[Floats, float, str]:
    """The shares, the second largest modulus, and any reason for care."""
    check_step_memory(len(observed.zones))
    flows, exposed = observed.pooled()
    if method == "gravity":
        return _by_gravity(markov.gravity_gains(flows, exposed, forward))
    # Retention steps both ways, so any flow links two zones in both directions.
    links = flows + flows.T if method == "retention" else flows if forward else flows.T
    groups = markov.closed_groups(links)
    if len(groups) > 1:
        listed = some(f"[{names(observed.zones[group], 3)}]" for group in groups)
        raise InputError(
            f"There is no single equilibrium: nobody {'leaves' if forward else 'enters'} any of "
            f"the groups {listed}, so the outcome depends on the start. Project a given "
            "population, or model each group apart."
        )
    change = markov.step_change(flows, exposed, method, forward)
    shares = markov.stationary(change)
    if shares is None:
        raise InputError(
            f"There is no single equilibrium by method {method!r}, to the precision of the "
            "arithmetic. Project a given population instead."
        )
    modulus = markov.second_modulus(change)
    caution = ""
    if modulus >= 1:
        caution = f"Steps by method {method!r} do not approach their equilibrium. Use 'markov'."
    elif len(negative := np.flatnonzero(shares < 0)):
        caution = (
            f"The equilibrium by method {method!r} is negative for "
            f"{names(observed.zones[negative])}, so no population can reach it. Use 'markov'."
        )
    return shares, modulus, caution
