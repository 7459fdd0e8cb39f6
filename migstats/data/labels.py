"""Labels as codes, and the zones that the two ends of a table share."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError
from .._support.messages import names, plural, quote, some
from .._support.warnings import DataWarning, warn
from ..numerics.arrays import Ints
from ..numerics.cells import compress

# A long column of text is hashed in pieces of this many rows, which spares memory.
_PIECE = 524_288
_LONG_COLUMN = 5000
# A piece whose first rows have so few labels is likely to be sorted, and is hashed by its runs.
_FIRST_ROWS = 1000
_FEW_LABELS = 30
_WHOLE_NUMBER = re.compile(r"\d+(\.0+)?")
# Marks between digits tell codes apart (1.11, 11.1); elsewhere they are only spelling.
_SPELLING = re.compile(r"(?<!\d)[\W_]+|[\W_]+(?!\d)")


def sorted_labels(labels: pd.Index) -> pd.Index:
    try:
        return labels.sort_values()
    except TypeError:
        return pd.Index(sorted(labels, key=str), dtype=object, tupleize_cols=False)


def plain_labels(labels: Iterable[Any]) -> pd.Index:
    """Labels in numpy's types or Python's, whatever extension type held them."""
    listed = labels.tolist() if isinstance(labels, pd.Index | pd.Series) else list(labels)
    return pd.Index(listed, tupleize_cols=False)


@dataclass(frozen=True)
class _Piece:
    """Some rows of a column, as ``codes`` of their own ``labels``; one for each run, if any."""

    codes: Ints
    labels: pd.Index
    run_lengths: Ints | None = None

    @classmethod
    def of_text(cls, values: Any) -> _Piece:
        run_lengths = None
        if len(values[:_FIRST_ROWS].unique()) < _FEW_LABELS:
            changes = pd.array(values[1:] != values[:-1], "boolean").to_numpy(bool, na_value=True)
            starts = np.r_[0, np.flatnonzero(changes) + 1]
            run_lengths = np.diff(starts, append=len(values))
            values = values[starts]
        codes, labels = values.factorize()
        return cls(codes, pd.Index(labels.to_numpy(object), dtype=object), run_lengths)

    def write(self, labels: pd.Index, out: Ints) -> None:
        """Write each row's position among other labels."""
        places = np.append(labels.get_indexer(self.labels), -1)
        if self.run_lengths is None:
            places.take(self.codes, out=out, mode="wrap")
        else:
            out[:] = np.repeat(places[self.codes], self.run_lengths)


def _encode_long_text(values: pd.Series) -> tuple[Ints, pd.Index]:
    starts = range(0, len(values), _PIECE)
    pieces = deque(_Piece.of_text(values.array[top : top + _PIECE]) for top in starts)
    found = sorted(set().union(*(piece.labels for piece in pieces)))
    as_objects = pd.Index(found, dtype=object)
    codes = np.empty(len(values), np.intp)
    for top in starts:
        pieces.popleft().write(as_objects, codes[top : top + _PIECE])
    return codes, plain_labels(found)


def _encode_whole_numbers(values: Ints) -> tuple[Ints, pd.Index] | None:
    """Years and the like lie close together, and need no hashing. None for other numbers."""
    least = int(values.min())
    extent = int(values.max()) - least + 1
    if extent > len(values):
        return None
    groups = compress(values - least, extent)
    return groups.codes, pd.Index(groups.keys + least)


def encode(values: pd.Series) -> tuple[Ints, pd.Index]:
    """Codes, -1 where missing, and the labels in use: sorted, or in a categorical's own order."""
    if len(values) > _LONG_COLUMN and isinstance(values.dtype, pd.StringDtype):
        return _encode_long_text(values)
    if len(values) > _LONG_COLUMN and values.dtype == np.int64:
        encoded = _encode_whole_numbers(values.to_numpy())
        if encoded is not None:
            return encoded
    codes, found = pd.factorize(values)
    seen = plain_labels(found)
    if isinstance(values.dtype, pd.CategoricalDtype):
        categories = values.cat.categories
        labels = plain_labels(categories[np.sort(categories.get_indexer(found))])
    else:
        labels = sorted_labels(seen)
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
    if _WHOLE_NUMBER.fullmatch(text):
        return text.partition(".")[0].lstrip("0")
    return _SPELLING.sub("", text) or text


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
