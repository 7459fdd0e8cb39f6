"""What a saved model schedule holds."""

from ...base.saving.records import Record
from ...data.ages import AgeGroups
from .estimation import ScheduleFit
from .profile import Profile

# fmt: off
GROUPS = Record(AgeGroups, labels="labels", bounds="bounds")
PROFILE = Record(
    Profile, groups=("groups", GROUPS), migrants="migrants", people="people", counted="counted"
)
FIT = Record(
    ScheduleFit, method="method", cov_type="cov_type", params="params", covariance="covariance",
    on_bound="on_bound", dispersion="dispersion", components="components", converged="converged",
)
