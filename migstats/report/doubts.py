"""Signs that the figures are not the counts of moves that a report takes them for."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from .._support.messages import names, quote
from .._support.warnings import DataWarning, warn
from ..data import words
from ..data.columns import flow_column
from .inputs import ENDS, Inputs

# Tables by birthplace or of refugees mostly count who lives where, rather than who moved.
_RESIDENTS = re.compile(
    r"\b(refugees|diaspora|country of asylum|birth ?place|of birth|lifetime|"
    r"de naissance|de nacimiento|geburts(ort|land))\b"
)
# Rounded percentages add up to 100 within this.
_ROUNDING = 2.0
# Fewer sums of whole numbers could all come near 100 by chance.
_FEWEST_SUMS = 3


def _figures_title(data: pd.DataFrame) -> str | None:
    """The file's own title for the figures. A matrix has none."""
    if "flow" in data.attrs.get("renamed", {}):
        return str(data.attrs["renamed"]["flow"])
    is_long = isinstance(data, pd.DataFrame) and set(ENDS) <= set(data.columns)
    return str(flow_column(data, None)) if is_long else None


def _warn_of_stocks(data: pd.DataFrame, source: str) -> None:
    renamed = data.attrs.get("renamed", {})
    titles = [_figures_title(data), *map(renamed.get, ENDS), source]
    for title in map(str, filter(None, titles)):
        if words.says(words.STOCK, title) or words.says(_RESIDENTS, title):
            called = "The name of the file" if title == source else f"The title {quote(title)}"
            warn(
                f"{called} suggests stocks: people at a date. The report takes the figures "
                "for moves, and adds up any periods. If they are stocks, give stocks=True.",
                DataWarning,
            )
            return


def _sign_of_shares(flows: pd.DataFrame, title: str | None) -> str | None:
    if title is not None and words.says(words.UNIT, title):
        return f"their title is {quote(title)}"
    known = flows.dropna(subset="flow")
    has_fractions = bool((known["flow"] % 1).any())
    if has_fractions and known["flow"].max() <= 1:
        return "none is above 1"
    periods = known["time"] if "time" in known else np.zeros(len(known))
    groups = {f"those of each {end}": [periods, known[end]] for end in ENDS} | {"they": [periods]}
    for whose, keys in groups.items():
        sums = known["flow"].groupby(keys, observed=True).sum()
        is_telling = has_fractions or len(sums) >= _FEWEST_SUMS
        if is_telling and ((sums - 100).abs() <= _ROUNDING).all():
            return f"{whose} add up to 100"
    return None


def warn_of_doubts(data: pd.DataFrame, inputs: Inputs, source: str) -> None:
    """``data`` are the flows as they were given, and ``source`` names their file."""
    if not inputs.stocks:
        _warn_of_stocks(data, source)
    sign = _sign_of_shares(inputs.flows, _figures_title(data))
    if sign is not None:
        warn(
            f"The figures seem to be shares or rates, since {sign}. Totals, balances and tests "
            "mean something only for numbers of people. Give those instead.",
            DataWarning,
        )
    one_ended = inputs.zones.difference(inputs.two_ended, sort=False)
    if len(one_ended) and not inputs.stocks:
        warn(
            f"Found only as an origin or only as a destination: {names(one_ended)}. Their balance "
            "is not known, so they are not ranked by gain or loss. If one zone has two spellings, "
            "label it alike at both ends.",
            DataWarning,
        )
