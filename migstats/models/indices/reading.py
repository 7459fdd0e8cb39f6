"""The table that the indices describe."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from numpy.typing import ArrayLike

from ..._support.errors import InputError
from ..._support.messages import plural
from ..._support.warnings import DataWarning, warn
from ...data.flowtable import FlowTable
from ...data.tabulating import TableOptions, table_from_any


def read_table(
    data: pd.DataFrame | ArrayLike,
    flow: str | None,
    time: str | None,
    ends: Sequence[str],
    options: TableOptions,
) -> FlowTable:
    table = table_from_any(data, flow, time, ends, options)
    if len(table.names) > 3:
        raise InputError("Give origins by destinations by periods; sum over any other axes.")
    if len(table.unknown):
        warn(
            f"The flow is unknown in {plural(len(table.unknown), 'cell')}, such as "
            f"{table.describe(table.unknown[:1])}. Only the known flows are counted.",
            DataWarning,
        )
    return table
