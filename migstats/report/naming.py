"""The zones' names, from a boundary file that is matched to the flows by codes."""

from __future__ import annotations

import re

import pandas as pd

from ..data.columns import column

_NAME = re.compile(
    r"(?i)name|nom(?!_?(inal|is))|naam|namn|navn|nazwa|libell|libgeo|label|nm$|^gen$"
)
_CODE = re.compile(r"\S*\d\S*|[A-Z]{1,4}([-_.][A-Z]{1,4})*")


def _share_of_codes(labels: pd.Series | pd.Index) -> float:
    return sum(bool(_CODE.fullmatch(str(x))) for x in labels) / len(labels)


def name_column(attributes: pd.DataFrame, given: str | None) -> str | None:
    """``attributes`` is indexed by zone. Zones that have names already keep them."""
    if given is not None:
        column(attributes, given, "zone_names")
        return given
    if _share_of_codes(attributes.index) < 0.5:
        return None
    ranked = {}
    for name, values in attributes.items():
        values = values.dropna()
        if not pd.api.types.is_string_dtype(values) or values.empty:
            continue
        called = bool(_NAME.search(str(name)))
        distinct = values.nunique() / len(attributes)
        if _share_of_codes(values) < 0.5 and distinct >= (0.5 if called else 1):
            ranked[name] = called, distinct
    best = max(ranked, key=ranked.__getitem__, default=None)
    return None if best is None else str(best)


def distinct_names(names: pd.Series) -> dict[str, str]:
    """A zone without a name keeps its code, and zones that share a name add theirs."""
    codes = names.index.to_series()
    texts = names.astype(object).map(str, na_action="ignore").fillna("").str.strip()
    texts = texts.where(texts != "", codes)
    while texts.duplicated().any():
        shared = texts.duplicated(keep=False)
        texts = texts.where(~shared, texts + " (" + codes + ")")
    return dict(zip(codes, texts, strict=True))
