"""Numbers and lists as they are written in sentences."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from .._support.messages import listed
from ..tables import Table
from ..tables.panel import count, fixed
from ..tables.table import panels_of

_TERMS = {
    "i": "origin",
    "j": "destination",
    "t": "period",
    "ij": "pair",
    "it": "origin by period",
    "jt": "destination by period",
}


def terms_in_words(letters: str) -> str:
    return " + ".join(_TERMS[term] for term in letters.split(",")).capitalize()


def decimal(value: float, digits: int = 2) -> str:
    return fixed(digits)(value).replace("-", "−")


def signed(value: float, digits: int = 0) -> str:
    sign = "+" if round(value, digits) > 0 else ""
    return sign + decimal(value, digits)


def percent(share: float, digits: int = 0) -> str:
    """With more decimals where rounding would say none or all."""
    while digits < 3 and share not in (0, 1) and round(100 * share, digits) in (0, 100):
        digits += 1
    return f"{decimal(100 * share, digits)}%"


def with_counts(values: pd.Series) -> str:
    return listed(f"{name} ({count(abs(value))})" for name, value in values.items())


def extremes(values: pd.Series, what: str, digits: int = 2) -> str:
    """Such as "The rate is highest in A (3.10) and lowest in B (0.40)."."""
    values = values.dropna()
    if values.nunique() < 2:
        return ""
    high, low = (
        f"{name} ({decimal(values[name], digits)})" for name in (values.idxmax(), values.idxmin())
    )
    return f"{what} is highest in {high} and lowest in {low}."


def without_headings(table: Table) -> Table:
    """The page's numbered title takes the place of a lone panel's own."""
    panels = panels_of(table)
    lone = [replace(panel, heading="") for panel in panels]
    return Table("", lone if len(panels) == 1 else panels, table.notes)
