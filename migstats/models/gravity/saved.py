"""What a saved gravity model holds."""

from scipy import sparse

from ...base.saving.records import AXIS, CELLS, RECIPE, Record
from ...numerics.arrays import Floats
from .decay import Decay
from .estimation import Estimator, GravitySolution
from .inference.covariance import Errors
from .sample import Regressors, Sample, Terms


def _regressors(
    stored_columns: Floats | tuple[object, ...], decays: tuple[Decay, ...], offset: Floats | None
) -> Regressors:
    if isinstance(stored_columns, tuple):
        return Regressors(sparse.csr_array(stored_columns[:3], stored_columns[3]), decays, offset)
    return Regressors(stored_columns, decays, offset)


# fmt: off
_DECAY = Record(
    Decay, text="text", kind="kind", arguments="arguments", floor="floor", values="values",
    unit="unit",
)
_REGRESSORS = Record(
    _regressors, columns="stored_columns", decays=("decays", _DECAY), offset="offset",
)
_TERMS = Record(
    Terms, ("references", "time"), references="references", time="time",
    text="text", response="response", names="names", recipe=("recipe", RECIPE),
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
    GravitySolution, estimator=("estimator", _ESTIMATOR), kept="kept", mu="mu", slopes="slopes",
    keys="keys", effects="effects", alpha="alpha", rank="rank", exact="exact",
    converged="converged", iterations="iterations",
)
ERRORS = Record(
    Errors, kind="kind", matrix="matrix", groups="groups", factor="factor", repaired="repaired",
    bias="bias",
)
