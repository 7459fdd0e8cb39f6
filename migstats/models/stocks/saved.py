"""What saved flows from stocks, or from net totals, hold.

The results import these records, so reading one gives the arguments of their constructor.
"""

from typing import Any

from ...base.saving.records import Record


def _without_underscores(**attributes: Any) -> dict[str, Any]:
    return {name.lstrip("_"): value for name, value in attributes.items()}


# fmt: off
STOCK_FLOWS = Record(
    _without_underscores, method="method", system="system", weight="weight", zones="zones",
    dates="_dates", stocks="_stocks", events="_events", adjusted="_adjusted", changes="_changes",
    flows="_flows",
)
NET_FLOWS = Record(dict, flows="flows", seed="seed", total="total", stayers="_stayers")
