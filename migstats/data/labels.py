"""Labels as codes, and the zones that the two ends of a table share."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError
from .._support.messages import names, plural, quote, some
from .._support.warnings import DataWarning, warn
from ..numerics.arrays import Ints

_PIECE = 262_144


def sorted_labels(labels: pd.Index) -> pd.Index:
    try:
        return labels.sort_values()
    except TypeError:
        return pd.Index(sorted(labels, key=str), dtype=object, tupleize_cols=False)


def plain_labels(labels: Iterable[Any]) -> pd.Index:
    """Labels in numpy's types or Python's, whatever extension type held them."""
    return pd.Index(list(labels), tupleize_cols=False)


def _factorize(values: pd.Series) -> tuple[Ints, pd.Index]:
    """Long columns of text go in pieces, which spares memory, and a sorted piece by its runs."""
    if len(values) <= _PIECE or not isinstance(values.dtype, pd.StringDtype):
        return pd.factorize(values)
    codes = np.empty(len(values), np.intp)
    found = pd.Index([], dtype=object)
    for top in range(0, len(values), _PIECE):
        piece = values.array[top : top + _PIECE]
        out = codes[top : top + _PIECE]
        starts = None
        if len(piece[:1000].unique()) < 30:
            changes = pd.array(piece[1:] != piece[:-1], "boolean").to_numpy(bool, na_value=True)
            starts = np.flatnonzero(np.r_[True, changes])
        own, labels = pd.factorize(piece if starts is None else piece[starts])
        labels = pd.Index(labels.to_numpy(object), dtype=object)
        places = np.append(found.get_indexer(labels), -1)
        new = np.flatnonzero(places[:-1] < 0)
        if len(new):
            places[new] = len(found) + np.arange(len(new))
            found = pd.Index(np.r_[found, labels[new]], dtype=object)
        if starts is None:
            places.take(own, out=out, mode="wrap")
        else:
            out[:] = np.repeat(places[own], np.diff(starts, append=len(piece)))
    return codes, found


def encode(values: pd.Series) -> tuple[Ints, pd.Index]:
    """Codes, -1 where missing, and the labels in use: sorted, or in a categorical's own order."""
    codes, found = _factorize(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        labels = plain_labels(
            values.cat.categories[np.sort(values.cat.categories.get_indexer(found))]
        )
    else:
        labels = sorted_labels(plain_labels(found))
    seen = plain_labels(found)
    if not seen.equals(labels):
        # The codes are our own, so they can be renumbered in place.
        places = np.append(labels.get_indexer(seen), -1)
        for top in range(0, len(codes), _PIECE):
            codes[top : top + _PIECE] = places[codes[top : top + _PIECE]]
    return codes, labels


def _holds_codes(labels: pd.Index) -> bool:
    return labels.dtype.kind in "iuf"


def _as_codes(labels: pd.Index) -> pd.Index | None:
    """Text read as numbers, NaN where it is none; None if two labels would become one."""
    if labels.inferred_type not in ("string", "mixed-integer"):
        return None
    codes = pd.Index(pd.to_numeric(labels.to_numpy(dtype=object), errors="coerce"))
    return codes if codes.dropna().is_unique and codes.notna().any() else None


def find_labels(wanted: pd.Index, labels: pd.Index) -> Ints:
    """The position of each wanted label, -1 where there is none.

    A code is the same zone or period whether it is held as a number or as text, as 7 and "07".
    """
    found = np.asarray(labels.get_indexer(wanted))
    if (found >= 0).any() or _holds_codes(wanted) == _holds_codes(labels):
        return found
    codes = _as_codes(labels if _holds_codes(wanted) else wanted)
    if codes is None:
        return found
    if _holds_codes(labels):
        return np.asarray(labels.get_indexer(codes))
    readable = np.flatnonzero(codes.notna())
    return np.append(readable, -1)[codes[readable].get_indexer(wanted)]


def recode(codes: Ints, old: pd.Index, new: pd.Index) -> Ints:
    """Codes against other labels, -1 where there is no such label."""
    return codes if old.equals(new) else np.append(find_labels(old, new), -1)[codes]


def of_one_type(origins: pd.Index, destinations: pd.Index) -> tuple[pd.Index, pd.Index]:
    """The labels of both ends, in their own order, with codes held in the same way at both.

    They become numbers if that loses nothing, and otherwise take the text's spelling.
    """
    if _holds_codes(origins) == _holds_codes(destinations):
        return origins, destinations
    ends = [origins, destinations]
    numbered = int(_holds_codes(destinations))
    numbers = ends[numbered]
    texts = ends[1 - numbered]
    twins = find_labels(numbers, texts)
    if numbers.isin(texts).any() or (twins < 0).all():
        return origins, destinations
    example = int(np.argmax(twins >= 0))
    warn(
        f"The zones are numbers at one end and text at the other, so {quote(numbers[example])} "
        f"and {quote(texts[twins[example]])} are taken for the same zone. Read both as text.",
        DataWarning,
    )
    if all(re.fullmatch(r"0|[1-9]\d*", str(text)) for text in texts):
        ends[1 - numbered] = plain_labels(map(int, texts))
    else:
        spelt = zip(numbers, twins, strict=True)
        ends[numbered] = plain_labels(texts[k] if k >= 0 else f"{x:.15g}" for x, k in spelt)
    return ends[0], ends[1]


def fold(text: str) -> str:
    """Text without its case and accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(char for char in letters if not unicodedata.combining(char))


def likeness(label: object) -> str:
    text = fold(str(label)).strip()
    if re.fullmatch(r"\d+(\.0+)?", text):
        return text.partition(".")[0].lstrip("0")
    # Marks between digits tell codes apart (1.11, 11.1); elsewhere they are only spelling.
    return re.sub(r"(?<!\d)[\W_]+|[\W_]+(?!\d)", "", text) or text


def warn_of_near_matches(origins: pd.Index, destinations: pd.Index) -> None:
    spellings = defaultdict(list)
    for label in dict.fromkeys([*origins.tolist(), *destinations.tolist()]):
        spellings[likeness(label)].append(label)
    clashes = [labels for labels in spellings.values() if len(labels) > 1]
    if clashes:
        warn(
            f"Zone labels nearly match in {plural(len(clashes), 'case')}: "
            f"{some(' and '.join(map(quote, labels)) for labels in clashes)}. They count as "
            "different zones, so their diagonal is missed. If they are the same, spell them alike.",
            DataWarning,
        )


def union(first: pd.Index, second: pd.Index) -> pd.Index:
    """The first labels, then the others, in their own order."""
    if first.equals(second):
        return first
    others = second[~second.isin(first)]
    return first.append(others) if len(others) else first


def zone_labels(
    origins: pd.Index, destinations: pd.Index, zones: Any = None
) -> tuple[pd.Index, pd.Index]:
    """The union of the two ends where they overlap, and a rectangular table otherwise."""
    warn_of_near_matches(origins, destinations)
    if zones is None:
        if not (origins.equals(destinations) or origins.isin(destinations).any()):
            return origins, destinations
        both = union(origins, destinations)
        if len(both) > len(origins) and origins.is_monotonic_increasing:
            both = sorted_labels(both)
        return both, both
    if isinstance(zones, str):
        raise InputTypeError(
            "zones= takes a list of labels, or a pair of lists: origins, destinations."
        )
    two_lists = len(zones) == 2 and all(pd.api.types.is_list_like(part) for part in zones)
    ends = [plain_labels(part) for part in (zones if two_lists else (zones, zones))]
    for given, seen, end in zip(
        ends, (origins, destinations), ("origin", "destination"), strict=True
    ):
        if given.has_duplicates:
            raise InputError(f"zones= repeats {names(given[given.duplicated()])}. List each once.")
        unlisted = seen[find_labels(seen, given) < 0]
        if len(unlisted):
            raise InputError(
                f"The data have the {end} {names(unlisted)}, which zones= does not list. Add it "
                "there, or drop its rows."
            )
    return ends[0], ends[1]
