"""What a saved log-linear model holds."""

from dataclasses import replace
from typing import Any

from ...base.saving.records import RECIPE, Record
from ...data.flowtable import FlowTable
from .solvers.factors import Factors
from .solvers.solution import TableSolution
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
    TableSolution, method="method", factors=("factors", _FACTORS), cells="cells",
    deviance="deviance",
    n_positive="n_positive", rank="rank", exact="exact", converged="converged",
    iterations="iterations", slopes="slopes",
)
# fmt: on


def write_solution(solution: TableSolution, table: FlowTable) -> Any:
    """Factors with a weight for each cell are saved as the cells that they give."""
    if solution.factors is not None and solution.factors.weights is not None:
        solution = replace(solution, factors=None, cells=solution.factors.at(table.open_cells()))
    return SOLUTION.write(solution)
