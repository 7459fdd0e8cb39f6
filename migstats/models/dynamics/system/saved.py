"""What a saved provenance-destination model holds."""

from ....base.saving.records import Record
from .observed import Observed

OBSERVED = Record(
    Observed, ("unknown", "skipped"), flows="flows", population="population", zones="zones",
    periods="periods", timing="timing", set_aside="set_aside", following="following",
    unknown="unknown", skipped="skipped",
)  # fmt: skip
