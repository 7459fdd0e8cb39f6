"""Flows from each zone's net migration and a seed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import Note, names, plural, quote, set_aside_note, some
from ..._support.warnings import SeparationWarning, warn
from ...base.results import Results, nonzero
from ...base.saving.archive import reads
from ...data import frames
from ...data.alignment import check_values
from ...data.by_zone import ByZone, zone_vector
from ...data.labels import plain_labels, union
from ...data.matrices import check_grid, pair_matrix
from ...numerics.arrays import Floats, ratio
from ...numerics.graphs import label_nodes
from ...tables import Table
from ...tables.panel import count, facts_panel
from .methods import off_diagonal
from .potentials import reach, scale_to_net, total_range
from .reading import Square, check_zones, square
from .results import largest_panel
from .saved import NET_FLOWS

# Net totals that miss zero by less than this share of their sizes do so by rounding.
_ROUNDING = 1e-9


class NetFlows(Results):
    """A seed scaled to net totals, as :func:`flows_from_net` returns it.

    Attributes
    ----------
    flows : DataFrame
        With origins in rows and zeros on the diagonal.
    seed : DataFrame
        As it was given, but with zeros on the diagonal.
    total : float or None
        The grand total, if one was given.
    """

    _kind = "net_flows"

    def __init__(
        self, flows: pd.DataFrame, seed: pd.DataFrame, total: float | None, _stayers: int
    ) -> None:
        self.flows = flows
        self.seed = seed
        self.total = total
        self._stayers = _stayers

    @property
    def converged(self) -> bool:
        """Always true, since a seed that cannot be scaled is refused."""
        return True

    @property
    def set_aside(self) -> dict[str, int]:
        """How many cells of the seed were left out, by reason."""
        return nonzero({"on the seed's diagonal": self._stayers})

    @property
    def account(self) -> pd.DataFrame:
        """Each zone's inflow, outflow and net migration."""
        into = self.flows.sum()
        out = self.flows.sum(axis=1)
        return pd.DataFrame({"inflow": into, "outflow": out, "net": into - out}).rename_axis("zone")

    def to_frame(self) -> pd.DataFrame:
        """List the flows in the long form that the models take.

        Returns
        -------
        DataFrame
            With the columns origin, destination and flow.
        """
        zones = self.flows.index
        i, j = np.nonzero(~np.eye(len(zones), dtype=bool))
        values = self.flows.to_numpy()[i, j]
        return pd.DataFrame({"origin": zones[i], "destination": zones[j], "flow": values})

    def summary(self) -> Table:
        """Summarise the flows.

        Returns
        -------
        Table
        """
        flows = self.flows.to_numpy()
        seed = self.seed.to_numpy()
        facts = [
            ("Zones", count(len(flows))),
            ("Sum of net gains", count(self.account["net"].clip(lower=0).sum())),
            ("Moves", count(flows.sum())),
            ("Sum of the seed", count(seed.sum())),
        ]
        assumed = "Net totals do not determine flows: these take their pattern from the seed."
        notes = [Note("assumptions", assumed)]
        if self.total is None:
            text = "No total was given, so their level also comes from the seed."
            notes.append(Note("no_total", text))
        notes.append(set_aside_note(self.set_aside, "cell"))
        forced = int(((seed > 0) & (flows == 0)).sum())
        if forced:
            text = f"The totals force {plural(forced, 'pair')} of the seed to zero."
            notes.append(Note("forced_zeros", text))
        panels = [facts_panel(facts), largest_panel(self.flows)]
        return Table("Flows from net totals", panels, notes)

    def _record(self) -> dict[str, Any]:
        return NET_FLOWS.write(self)


@reads("net_flows")
def read_net_flows(record: dict[str, Any], namespace: Mapping[str, object]) -> NetFlows:
    return NetFlows(**NET_FLOWS.read(record))


def _read_seed(seed: Square, keys: tuple[str, str, str | None]) -> tuple[Floats, pd.Index]:
    table = square(seed, keys, ("flow", "migrants", "seed"), "the seed")
    zones = plain_labels(table.index)
    if isinstance(seed, pd.Series) or keys[0] in getattr(seed, "columns", ()):
        # In a list of pairs, a zone may be only an origin or only a destination.
        zones = union(zones, plain_labels(table.columns))
        table = table.reindex(index=zones, columns=zones, fill_value=0.0)
    check_zones(table.columns, zones, "the header of the seed", "its rows")
    check_grid(len(zones), len(zones), "Scaling the seed", 80)
    return pair_matrix(table, zones, zones, "The seed"), zones


def _centred(net: Floats, seed: Floats) -> Floats:
    """Spread rounding error, so that each group of connected zones sums to zero."""
    tails, heads = np.nonzero(seed + seed.T)
    _, group = label_nodes(tails, heads, len(net), strong=True)
    excess = ratio(np.bincount(group, net), np.bincount(group, np.abs(net)))
    return net - np.abs(net) * np.where(np.abs(excess) <= _ROUNDING, excess, 0.0)[group]


def _check_totals(net: Floats, zones: pd.Index, total: float | None) -> None:
    bad = zones[~np.isfinite(net)]
    if len(bad):
        raise InputError(f"net is missing or infinite for {names(bad)}. Give each zone a figure.")
    if abs(net.sum()) > _ROUNDING * np.abs(net).sum():
        raise InputError(
            f"The net totals must sum to zero, but sum to {net.sum():,.10g}: one zone's gain is "
            "another's loss. Correct them, or add a zone for the rest of the world."
        )
    if total is None:
        return
    if not isinstance(total, int | float | np.number) or not 0 < total < np.inf:
        raise InputError(f"total={total!r} must be a positive number of moves.")
    gains = net[net > 0].sum()
    if total < gains * (1 - 1e-12):
        raise InputError(
            f"total={total:,.10g} cannot be reached: the net gains alone need {gains:,.10g} moves. "
            "Raise it, or leave it out."
        )


@frames.takes_frames(seed=frames.table, net=frames.labelled)
def flows_from_net(
    seed: Square,
    net: ByZone,
    total: float | None = None,
    *,
    origin: str = "origin",
    destination: str = "destination",
    flow: str | None = None,
) -> NetFlows:
    """Scale a seed to each zone's net migration, and to a grand total if one is given.

    Parameters
    ----------
    seed : DataFrame
        A guess at the flows, such as those of an earlier period: square with origins in rows, or
        long. Zeros and absent rows stay zero, and the diagonal is set aside.
    net : Series
        Arrivals less departures, by zone. They must sum to zero.
    total : float, optional
        The number of moves. Without it the seed sets the level, so it must be in persons.
    origin, destination, flow : str, optional
        The columns of a long seed.

    Returns
    -------
    NetFlows

    Raises
    ------
    InputError
        If the net totals do not sum to zero, or no table with the seed's zeros meets the totals.

    Notes
    -----
    The flows are ``c * seed[i, j] * exp(u[i] - u[j])``, where c is 1 unless a total is given. Of
    the tables that meet the totals, this is the closest to the seed in relative entropy.

    Examples
    --------
    >>> import pandas as pd
    >>> import migstats as ms
    >>> seed = pd.DataFrame([[0, 20], [10, 0]], ["A", "B"], ["A", "B"])
    >>> ms.flows_from_net(seed, {"A": 25, "B": -25}).flows.round(2).to_numpy().tolist()
    [[0.0, 6.37], [31.37, 0.0]]
    """
    given, zones = _read_seed(seed, (origin, destination, flow))
    start = off_diagonal(given)
    check_values(start, [zones, zones], "The seed", zero=True)
    wanted = zone_vector(net, zones, "net", closed=True, figure="net")
    _check_totals(wanted, zones, total)
    wanted = _centred(wanted, start)
    gaps, live = reach(start, wanted)
    if gaps.any():
        raise InputError(
            f"The seed cannot reach the net totals of {names(zones[gaps > 0])}: its zeros leave "
            "too few ways in or out. Make more of its pairs positive, or correct the totals."
        )
    flows = scale_to_net(start * live, _centred(wanted, start * live), total)
    if flows is None:
        low, high = total_range(start * live, wanted)
        if total is not None and not low < total < high:
            allowed = f"from {low:,.10g} " + (f"to {high:,.10g}" if high < np.inf else "upwards")
            raise InputError(
                f"The seed cannot reach total={total:,.10g}: its zeros and the net totals allow "
                f"totals {allowed}. Change the total, or make more pairs positive."
            )
        raise InputError(
            "The seed could not be scaled to the net totals. Bring its smallest and largest "
            "figures closer to the size of the flows."
        )
    forced = np.argwhere((start > 0) & ~live)
    if len(forced):
        pairs = (f"{quote(zones[i])} to {quote(zones[j])}" for i, j in forced)
        warn(
            "The net totals can be met only with zeros where the seed is positive: "
            f"{some(pairs, len(forced))}. This is the limiting table.",
            SeparationWarning,
        )
    axes = zones.rename("origin"), zones.rename("destination")
    stayers = int((np.diag(given) > 0).sum())
    return NetFlows(pd.DataFrame(flows, *axes), pd.DataFrame(start, *axes), total, stayers)
