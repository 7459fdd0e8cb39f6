"""What a saved spatial lag model holds."""

from ...base.saving.records import RECIPE, Record
from .estimation import LagSolution
from .pairs import LagSample

# fmt: off
PAIRS = Record(
    LagSample, formula="formula", response="response", recipe=("recipe", RECIPE), written="written",
    offsets="offsets", terms="terms", ends="ends", absorbed="absorbed", zones="zones",
    neighbours="neighbours", hollow="without_diagonal", set_aside="set_aside",
    row_index="row_index", cells="cells", y="y", x="x", offset="offset",
)
SOLUTION = Record(
    LagSolution, form="form", corrected="corrected", rho="rho", slopes="slopes",
    covariance="covariance", sigma2="sigma2", llf="llf", converged="converged",
)
