"""What a saved log-linear model holds."""

from ..base.records import RECIPE, Record
from .fitting import Solution
from .margins import Factors
from .specification import Covariates, Specification

# fmt: off
COVARIATES = Record(
    Covariates, columns="columns", names="names", offset="offset", recipe=("recipe", RECIPE),
    terms="terms", offsets="offsets", order="order",
)
SPECIFICATION = Record(
    Specification, text="text", response="response", margins="margins", written="written",
    variables="variables", covariates=("covariates", COVARIATES), chosen_levels="chosen_levels",
)
_FACTORS = Record(Factors, pair="pair", origin="origin", destination="destination", holes="holes")
SOLUTION = Record(
    Solution, method="method", factors=("factors", _FACTORS), cells="cells", deviance="deviance",
    n_positive="n_positive", rank="rank", exact="exact", converged="converged",
    iterations="iterations", slopes="slopes",
)
