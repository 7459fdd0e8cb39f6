"""Dionne's three-zone example of projection."""

from ._files import Dataset, read

__all__ = ["COPYRIGHT", "NOTE", "SOURCE", "TITLE", "load", "load_pandas"]

TITLE = "Dionne's three-zone example of projection"
SOURCE = """Dionne, C., Un modèle migratoire de provenance-destination, Bureau de la statistique du
Québec."""
COPYRIGHT = """Figures quoted from the paper, with its citation; no licence is claimed for them."""
NOTE = """data has origin, destination, migrants and pop_origin, all as shares of the total
mid-period population. flows is the same as a matrix with origins in rows, which the paper prints
transposed, and population is the Series of mid-period shares."""


def load_pandas() -> Dataset:
    """Return ``data``, and the same as ``flows`` and ``population``.

    Examples
    --------
    >>> import migstats as ms
    >>> ms.datasets.dionne_example.load_pandas().data.shape
    (6, 4)
    """
    data = read("dionne_example.csv")
    flows = data.pivot(index="origin", columns="destination", values="migrants").fillna(0.0)
    population = data.groupby("origin")["pop_origin"].first().rename_axis("zone")
    return Dataset(data=data, flows=flows, population=population.rename("population"))


load = load_pandas
