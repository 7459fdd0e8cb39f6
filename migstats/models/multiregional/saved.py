"""What a saved multiregional model holds."""

from ...base.saving.records import AXIS, Record
from .rates import VitalRates

# fmt: off
RATES = Record(
    VitalRates, axes=("axes", AXIS), width="width", female="female", population="population",
    migration="migration", mortality="mortality", fertility="fertility", emigration="emigration",
    immigration="immigration", interval="interval", set_aside="set_aside",
)
