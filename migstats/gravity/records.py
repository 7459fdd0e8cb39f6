"""What a saved gravity model holds."""

from ..base.records import AXIS, CELLS, RECIPE, Record
from .decay import Decay
from .fitting import Estimator, Solution
from .inference import Errors
from .sample import Regressors, Sample, Terms

# fmt: off
_DECAY = Record(
    Decay, text="text", kind="kind", arguments="arguments", floor="floor", values="values",
    unit="unit",
)
_REGRESSORS = Record(Regressors, columns="columns", decays=("decays", _DECAY), offset="offset")
_TERMS = Record(
    Terms, text="text", response="response", names="names", recipe=("recipe", RECIPE),
    written="written", offsets="offsets", absorbed="absorbed", ends="ends", diagonal="diagonal",
    from_arrays="from_arrays",
)
SAMPLE = Record(
    Sample, terms=("terms", _TERMS), data="data", used="used", set_aside="set_aside", y="y",
    regressors=("regressors", _REGRESSORS), weights="weights", axes=("axes", AXIS),
    index=("index", CELLS),
)
_ESTIMATOR = Record(Estimator, method="method", alpha="alpha", tol="tol", maxiter="maxiter")
SOLUTION = Record(
    Solution, estimator=("estimator", _ESTIMATOR), kept="kept", mu="mu", slopes="slopes",
    keys="keys", effects="effects", alpha="alpha", rank="rank", exact="exact",
    converged="converged", iterations="iterations",
)
ERRORS = Record(
    Errors, kind="kind", matrix="matrix", groups="groups", factor="factor", repaired="repaired",
    bias="bias",
)
