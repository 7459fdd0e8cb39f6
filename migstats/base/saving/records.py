"""The entries of a saved file. Their keys are the format; the attributes behind them are not."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any

from ...data.axes import Axis, Role
from ...data.flowtable import FlowTable
from ...formula.design import Recipe
from ...numerics.cells import CellIndex
from ...numerics.counts import Counts


class Record:
    """How one kind of object is written: each key's attribute, and its Record if it has one.

    To rename an attribute, change it here. A new key whose attribute has a default is listed as
    ``optional``, since older files lack it. For any other change, raise the format's version and
    write an upgrade.
    """

    def __init__(
        self,
        build: Callable[..., Any],
        optional: Collection[str] = (),
        /,
        **entries: str | tuple[str, Record],
    ) -> None:
        self._build = build
        self._optional = optional
        self._entries = {
            key: (entry, None) if isinstance(entry, str) else entry
            for key, entry in entries.items()
        }

    def write(self, value: object) -> Any:
        """None stays None, and a tuple becomes a tuple of records."""
        if value is None or isinstance(value, tuple):
            return value and tuple(map(self.write, value))
        return {
            key: part.write(getattr(value, name)) if part else getattr(value, name)
            for key, (name, part) in self._entries.items()
        }

    def read(self, record: Mapping[str, Any] | tuple[Any, ...] | None) -> Any:
        if record is None or isinstance(record, tuple):
            return record and tuple(map(self.read, record))
        return self._build(
            **{
                name: part.read(record[key]) if part else record[key]
                for key, (name, part) in self._entries.items()
                if key in record or key not in self._optional
            }
        )


AXIS = Record(
    lambda name, role, labels: Axis(name, Role(role), labels),
    name="name", role="role", labels="labels",
)  # fmt: skip
CELLS = Record(CellIndex, codes="codes", shape="shape", size="size")
COUNTS = Record(
    Counts, shape="shape", pairs="pairs", values="values", closed_pairs="closed_pairs",
    closed="closed",
)  # fmt: skip
TABLE = Record(
    FlowTable, axes=("axes", AXIS), counts=("counts", COUNTS), unknown="unknown",
    set_aside="set_aside", row_cells="row_cells", row_index="row_index",
)  # fmt: skip
RECIPE = Record(
    Recipe, terms="terms", categories="categories", sample="sample", variables="variables",
    identity="identity",
)  # fmt: skip
