"""The report's section on ages and other categories."""

from __future__ import annotations

import pandas as pd

from .._support.limits import check_cells
from .._support.messages import quote
from ..base.measures import share_explained
from ..data.repeats import summed_flows
from ..formula.parsing import as_code
from ..models.loglinear.model import LogLinearFlows
from ..tables import Table
from ..tables.panel import Columns, count, fixed, frame_panel, label
from . import drawing
from .inputs import ENDS, Inputs
from .page import Page
from .wording import percent

# As many as there are styles of line.
_CURVES = 7


def _levels(page: Page, moves: pd.DataFrame, name: str, ranked: pd.Index) -> None:
    leave, enter = (
        moves.groupby([name, end], observed=True)["flow"].sum().unstack(fill_value=0)
        for end in ENDS
    )
    net = enter.sub(leave, fill_value=0)
    # A label found at one end only has no known balance.
    net.loc[:, ~net.columns.isin(ranked)] = 0
    totals = leave.sum(axis=1)
    shares = totals / totals.sum()
    moved = net.max(axis=1) > 0
    lost = net.min(axis=1) < 0
    frame = pd.DataFrame({"moves": totals, "share": 100 * shares})
    frame = frame.assign(gainer=net.idxmax(axis=1).where(moved, ""), gain=net.max(axis=1))
    frame = frame.assign(loser=net.idxmin(axis=1).where(lost, ""), loss=net.min(axis=1))
    top = shares.idxmax()
    found = f"By {name}, the largest group is {top}, with {percent(shares.max())} of all moves."
    page.finding("Who moves", found)
    page.plot(
        f"Moves by {name}",
        f"{found} These are shares of the moves, not rates: a large group may move little.",
        drawing.shares,
        shares,
    )
    formats: Columns = {
        "moves": ("Moves", count),
        "share": ("Share (%)", fixed(1)),
        "gainer": ("Gains most", label),
        "gain": ("Net", count),
        "loser": ("Loses most", label),
        "loss": ("Net", count),
    }
    gainers = frame.loc[moved, "gainer"].value_counts()
    page.table(
        f"Moves, gains and losses by {name}",
        Table("", [frame_panel(frame, formats, stub=name[:1].upper() + name[1:])]),
        f"{gainers.index[0]} gains most in {gainers.iloc[0]} of the {len(frame)} groups."
        if len(gainers)
        else "No zone gains in any group.",
    )


def _model(page: Page, inputs: Inputs, moves: pd.DataFrame, name: str) -> None:
    cells = len(inputs.zones) ** 2 * moves[name].nunique()
    check_cells(cells, f"The table by {quote(name)}", "Merge zones or groups.")
    table = summed_flows(moves, [*ENDS, name], "flow").reset_index()
    axis = as_code(name)
    by_origin = f"origin*{axis}"
    by_destination = f"destination*{axis}"
    terms = {
        "One profile for all zones": axis,
        "A profile for each origin": by_origin,
        "A profile for each destination": by_destination,
        "A profile for each origin and destination": f"{by_origin} + {by_destination}",
    }
    fits = [
        LogLinearFlows.from_formula(
            f"flow ~ origin*destination + {added}", table, categories=[name], eval_env={}
        ).fit()
        for added in terms.values()
    ]
    frame = pd.DataFrame([(x.deviance, x.df_resid) for x in fits], list(terms), ["G²", "df"])
    removed = share_explained(frame["G²"], fits[0].deviance)
    formats: Columns = {"G²": ("G²", count), "df": ("df", count), "x": ("Removed (%)", fixed(1))}
    page.table(
        f"Log-linear models of the profile by {name}",
        Table("", [frame_panel(frame.assign(x=100 * removed), formats, stub="Model")]),
        f"The zones' own profiles remove {percent(removed.fillna(0).iloc[-1])} of the deviance G² "
        "that one common profile leaves. Every model keeps the total of each pair.",
    )
    leavers = moves.groupby("origin", observed=True)["flow"].sum()
    mix = pd.crosstab(moves["origin"], moves[name], moves["flow"], aggfunc="sum", normalize="index")
    group = moves.groupby(name, observed=True)["flow"].sum().idxmax()
    shown = leavers[leavers > 0]
    share = mix.loc[shown.nlargest(_CURVES).index, group]
    some = f" The {_CURVES} zones with most leavers are shown." if len(shown) > _CURVES else ""
    page.plot(
        f"Each zone's profile by {name}",
        f"The group {group} makes up {percent(share.max())} of those who leave {share.idxmax()}, "
        f"and {percent(share.min())} of those who leave {share.idxmin()}. The first panel is the "
        f"common profile; in the others, a value above 1 is more than it would give.{some}",
        drawing.profiles,
        fits[-1],
        name,
        share.index,
    )


def by_category(page: Page, inputs: Inputs) -> None:
    if inputs.detail is None:
        page.omit("moves by age or other category", "The flows are not divided by any.")
        return
    moves = inputs.detail[inputs.detail["origin"] != inputs.detail["destination"]]
    page.paragraph(f"The other sections add these groups together. {inputs.pooling}")
    for name in moves.columns.drop([*ENDS, "flow"]):
        with page.if_possible(f"the analysis by {name}"):
            _levels(page, moves, name, inputs.two_ended)
            _model(page, inputs, moves, name)
