"""The table that the indices describe."""

from __future__ import annotations

from collections.abc import Sequence

from ..._support.errors import InputError
from ..._support.messages import plural
from ..._support.warnings import DataWarning, warn
from ...data.flows import FlowColumns, FlowsLike, read_table
from ...data.flowtable import FlowTable
from ...data.tabulating import TableOptions


def read_known_flows(
    data: FlowsLike,
    flow: str | None,
    time: str | None,
    ends: Sequence[str],
    options: TableOptions,
) -> FlowTable:
    table = read_table(data, FlowColumns(flow, time, *ends), options)
    if len(table.names) > 3:
        raise InputError("Give origins by destinations by periods; sum over any other axes.")
    if len(table.unknown):
        warn(
            f"The flow is unknown in {plural(len(table.unknown), 'cell')}, such as "
            f"{table.describe(table.unknown[:1])}. Only the known flows are counted.",
            DataWarning,
        )
    return table
