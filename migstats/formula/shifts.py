"""``l(x, k)``, ``f(x, k)`` and ``reverse(x)``: a value from another period or direction."""

from __future__ import annotations

import ast
from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.messages import names
from .._support.warnings import DataWarning, warn
from ..data.columns import column, describe_rows
from ..data.ordering import encode_in_order
from ..data.periods import are_years_apart, is_ordered, period_order, steps_of, times_of
from ..numerics.arrays import Bools, Floats, Ints
from .evaluation import columns_used, evaluate, scan
from .names import lookup
from .namespace import freeze, thaw
from .parsing import called, column_name, syntax
from .remembering import is_row_wise

NO_SOURCE = "without a row to take a lag or a reverse from"
_USAGE = "Write l(x), l(x, 2), f(x) or reverse(x), with a whole number of periods."
# How many periods back one step of a lag and of a lead goes.
_STEPS_BACK = {"l": 1, "f": -1}
SHIFTS = (*_STEPS_BACK, "reverse")


def _is_shift(node: ast.AST, namespace: Mapping[str, Any]) -> bool:
    """A function of the user's own with the same name comes first."""
    name = called(node)
    return name in SHIFTS and not callable(lookup(name or "", namespace))


def _outermost(node: ast.AST, namespace: Mapping[str, Any]) -> list[ast.Call]:
    if isinstance(node, ast.Call) and _is_shift(node, namespace):
        return [node]
    return [call for part in ast.iter_child_nodes(node) for call in _outermost(part, namespace)]


def _periods_back(call: ast.Call) -> int | None:
    """None for the reverse direction."""
    options = [*call.args[1:], *(option.value for option in call.keywords if option.arg == "k")]
    step = _STEPS_BACK.get(called(call) or "")
    given = len(call.args) + len(call.keywords)
    if not call.args or given != 1 + len(options) or len(options) > (step is not None):
        raise InputError(f"Cannot read {ast.unparse(call)}. {_USAGE}")
    if step is None or not options:
        return step
    written = ast.unparse(options[0])
    if not written.removeprefix("-").isdecimal():
        raise InputError(f"Cannot read {ast.unparse(call)}. {_USAGE}")
    return step * int(written)


def _warn_of_gaps(labels: pd.Index, steps: Floats, back: int) -> None:
    """A few missing years or months are plain to see. Other gaps may be no gaps at all."""
    sources = steps - back
    lost = labels[(sources > steps.min()) & (sources < steps.max()) & ~np.isin(sources, steps)]
    is_mostly_gaps = np.ptp(steps) >= 2 * len(labels)
    if len(lost) and (are_years_apart(labels) or is_mostly_gaps):
        warn(
            f"The periods are unevenly spaced, and a lag goes by the shortest gap, so the rows of "
            f"{names(lost)} have none and are set aside. If no period is missing, as with uneven "
            "censuses, number the periods 1, 2, 3 in a column, and name it with time=.",
            DataWarning,
        )


def _clock(periods: pd.Series, back: int, n_fitted: int | None) -> Floats:
    """Each row's period in steps, which only the first ``n_fitted`` rows set."""
    codes, labels = encode_in_order(periods, period=True)
    tells = times_of(labels) is not None or period_order(labels) is not None
    if not (tells or is_ordered(periods)):
        raise InputError(
            f"The periods {names(labels)} do not tell their order, which a lag needs. Use years, "
            "dates or an ordered categorical."
        )
    fitted = np.isin(np.arange(len(labels)), codes[:n_fitted])
    steps = steps_of(labels, fitted)
    if n_fitted is None:
        _warn_of_gaps(labels, steps, back)
    return np.append(steps, np.nan)[codes]


def _sources(
    data: pd.DataFrame,
    keys: Sequence[str],
    time: str | None,
    back: int | None,
    n_fitted: int | None,
) -> Ints:
    """For each row, the last row that holds its value; -1 if there is none."""
    own = [data[name].to_numpy() for name in keys]
    if back is None:
        own += [] if time is None else [data[time].to_numpy()]
        wanted = [own[1], own[0], *own[2:]]
    else:
        clock = _clock(data[time], back, n_fitted)
        own, wanted = [*own, clock], [*own, clock - back]
    cells = pd.MultiIndex.from_arrays(own)
    rows = np.flatnonzero(
        ~cells.duplicated(keep="last") & np.all([pd.notna(x) for x in own], axis=0)
    )
    return np.append(rows, -1)[cells[rows].get_indexer(pd.MultiIndex.from_arrays(wanted))]


class _Shifter:
    """Adds a column for each shift, named by its text, from the innermost outwards."""

    def __init__(
        self,
        data: pd.DataFrame,
        keys: Sequence[str],
        time: str | None,
        namespace: Mapping[str, Any],
        n_fitted: int | None = None,
    ) -> None:
        self._n_fitted = n_fitted
        self.data = data.copy(deep=False)
        self._keys = keys
        self._time = time
        self.bound: dict[str, Any] = {}
        self.namespace = ChainMap(self.bound, namespace)  # type: ignore[arg-type]
        self.inner_codes: list[str] = []
        self.lagged: list[str] = []
        self.cell_columns = [*keys, *filter(None, [time])]
        # For each shift, the row that each row takes its value from.
        self.sources: list[Ints] = []

    def add(self, call: ast.Call) -> Bools:
        """Returns the rows that have no row to take the value from."""
        text = ast.unparse(call)
        back = _periods_back(call)
        if back is not None and self._time is None:
            raise InputError(f"{text} needs periods. Name their column with time=.")
        absent = np.zeros(len(self.data), dtype=bool)
        for inner in _outermost(call.args[0], self.namespace):
            absent |= self.add(inner)
        code = ast.unparse(call.args[0])
        if not is_row_wise(code, self.namespace):
            raise InputError(f"{text} takes a column or plain arithmetic. Put {code} in a column.")
        name = column_name(call.args[0])
        if name is not None:
            values = column(self.data, name).array
        else:
            values = evaluate(code, self.data, self.namespace)
        sources = _sources(self.data, self._keys, self._time, back, self._n_fitted)
        self.data[text] = pd.api.extensions.take(pd.Series(values).values, sources, allow_fill=True)
        self.bound[text] = {"column": text, "shift": None}
        self.inner_codes.append(code)
        self.sources.append(sources)
        self.lagged += columns_used([code], self.data, self.namespace) if back else []
        return np.append(absent, True)[sources]


def bind_shifts(
    codes: Iterable[str],
    data: pd.DataFrame,
    namespace: Mapping[str, Any],
    ends: Sequence[str],
    time: str | None,
    others: Sequence[str] = (),
) -> tuple[pd.DataFrame, Mapping[str, Any], Bools | None]:
    """The data and namespace with each shift as a column, and the rows that have none to take.

    ``others`` are further axes, used if the pair and the period do not tell the rows apart.
    """
    calls = [call for code in codes for call in _outermost(syntax(code), namespace)]
    if not calls:
        return data, namespace, None
    if not ends:
        raise InputError(f"{ast.unparse(calls[0])} needs zones. Give origin= and destination=.")
    keys = list(ends)
    timed = [] if time is None else [time]
    for name in (*keys, *timed):
        column(data, name, "time" if name == time else "")
    if data.duplicated([*keys, *timed]).any():
        keys += [name for name in others if name != time]
    complete = data[[*keys, *timed]].notna().all(axis=1)
    repeats = np.flatnonzero(data.duplicated([*keys, *timed]) & complete)
    if len(repeats):
        raise InputError(
            f"{ast.unparse(calls[0])} needs one row for each of {names([*keys, *timed])}, but "
            f"{describe_rows(data, ends)(repeats)} repeats one. Name the column of periods with "
            "time=, or add up the rows."
        )
    absent = np.zeros(len(data), dtype=bool)
    bound = {}
    data = data.copy(deep=False)
    for call in calls:
        shifter = _Shifter(data, keys, time, namespace)
        text = ast.unparse(call)
        absent |= shifter.add(call)
        found = scan(shifter.inner_codes, shifter.data, shifter.namespace)
        read = [name for name in found.aliases if name not in shifter.bound]
        variables = {k: value for k, value in found.others.items() if k not in shifter.bound}
        history = data[list(dict.fromkeys([*keys, *timed, *read]))].reset_index(drop=True).copy()
        shift = {"keys": keys, "time": time, "history": history, "variables": freeze(variables)}
        bound[text] = {"column": text, "shift": shift | {"lagged": shifter.lagged}}
        data[text] = shifter.data[text].array
    return data, ChainMap(bound, namespace), absent  # type: ignore[arg-type]


def _shifts_of(variables: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    entries = {text: entry.get("value") for text, entry in variables.items()}
    return {
        text: x["shift"] for text, x in entries.items() if isinstance(x, dict) and x.get("shift")
    }


def lags(variables: Mapping[str, Any], name: str) -> bool:
    """Whether a recipe's variables hold a lag of this column."""
    return any(name in shift["lagged"] for shift in _shifts_of(variables).values())


def _in_fitted_order(both: pd.Series, fitted: pd.Series, new: pd.Series) -> pd.Series:
    """Joining frames loses an ordered categorical's order, unless their categories are the same."""
    for own in filter(is_ordered, (fitted, new)):
        if both.dropna().isin(own.cat.categories).all():
            return both.astype(own.dtype)
    labels = pd.Index(fitted.dropna().drop_duplicates().sort_values().tolist())
    order = period_order(labels)
    if order is None or (np.diff(order) < 0).any():
        raise InputError(
            f"The new rows have periods other than {names(labels)}, and a lag needs their order. "
            "Give them as an ordered categorical that lists the fitted periods too."
        )
    return both


def _refuse_rival_rows(
    text: str, both: pd.DataFrame, n_fitted: int, shifter: _Shifter, data: pd.DataFrame
) -> None:
    """Scenarios that are stacked in one frame would take their values from one another."""
    new = both.iloc[n_fitted:]
    distinct = new.drop_duplicates()
    contested = distinct[distinct.duplicated(shifter.cell_columns)][shifter.cell_columns]
    if contested.empty:
        return
    sources = np.concatenate([own[n_fitted:] for own in shifter.sources])
    taken = both.iloc[sources[sources >= 0]][shifter.cell_columns]
    rivals = pd.MultiIndex.from_frame(contested).isin(pd.MultiIndex.from_frame(taken))
    if rivals.any():
        rows = contested.index[rivals].to_numpy() - n_fitted
        raise InputError(
            f"{text} needs one value for each of {names(shifter.cell_columns)}, but "
            f"{describe_rows(data, shifter.cell_columns[:2])(rows)} gives a second. Predict each "
            "scenario from a frame of its own."
        )


def with_shifts(data: pd.DataFrame, variables: Mapping[str, Any]) -> pd.DataFrame:
    """New rows take each shifted value from one another, or failing that from the fitted data."""
    for text, shift in _shifts_of(variables).items():
        history = shift["history"]
        time = shift["time"]
        for name in (*shift["keys"], *filter(None, [time])):
            column(data, name)
        new = data.loc[:, data.columns.intersection(history.columns)].reset_index(drop=True)
        both = pd.concat([history, new], ignore_index=True)
        if time and is_ordered(history[time]) and not is_ordered(both[time]):
            both[time] = _in_fitted_order(both[time], history[time], new[time])
        cells = [both[name] for name in (*shift["keys"], *filter(None, [time]))]
        read = history.columns.difference([values.name for values in cells])
        both[read] = both[read].groupby(cells, observed=True, dropna=False).ffill()
        shifter = _Shifter(both, shift["keys"], time, thaw(shift["variables"]), len(history))
        call = syntax(text)
        assert isinstance(call, ast.Call)
        shifter.add(call)
        _refuse_rival_rows(text, both, len(history), shifter, data)
        data = data.assign(**{text: shifter.data[text].array[len(history) :]})
    return data
