"""What saved period mobility holds."""

from ...base.saving.records import Record
from .censuses import Censuses
from .estimation import MobilitySettings

# fmt: off
CENSUSES = Record(
    Censuses, counts="counts", categories="categories", ages="ages", centres="centres",
    census="census", before="before", after="after", years="years", renewable="renewable",
)
SETTINGS = Record(
    MobilitySettings, method="method", smooth="smooth", penalty="penalty", tol="tol",
    maxiter="maxiter"
)
