"""Migration between the nine regions of Austria."""

from ._files import Dataset, read

__all__ = ["COPYRIGHT", "NOTE", "SOURCE", "TITLE", "load", "load_pandas"]

TITLE = "Migration between the nine regions of Austria"
SOURCE = """Dennett, A. (2012), Estimating flows between geographical locations: 'get me started in'
spatial interaction modelling, UCL CASA working paper 181; figures from the tests of spint."""
COPYRIGHT = "spint, by Taylor Oshan and the PySAL developers, is under the 3-clause BSD licence."
NOTE = """72 flows between NUTS 2 regions: origin, destination, flow, distance (km), and o_var and
d_var, the size variables that spint's tests give the origin and the destination."""


def load_pandas() -> Dataset:
    """Return the flows as ``data``.

    Examples
    --------
    >>> import migstats as ms
    >>> ms.datasets.austria.load_pandas().data.shape
    (72, 6)
    """
    return Dataset(data=read("austria.csv"))


load = load_pandas
