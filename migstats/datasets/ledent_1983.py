"""Ledent's published tables for the Canadian provinces, 1961-83."""

from ._files import Dataset, read, read_matrix

__all__ = ["COPYRIGHT", "NOTE", "SOURCE", "TITLE", "load", "load_pandas"]

TITLE = "Ledent's published tables for the Canadian provinces, 1961-83"
SOURCE = (
    """Ledent, J. (1983), Cahiers québécois de démographie 12(2), 223-250, doi:10.7202/600508ar."""
)
COPYRIGHT = "Figures quoted from the article, with its citation; no licence is claimed for them."
NOTE = """variants (Table 1, also data), main_effects (Table 2), stability (Table 3), interaction
(Table 4), road_miles and effective_miles (Table 6), and overall, the constant w. Matrices have
origins in rows. The misprints are kept: variant 2's 9,927 for 9,727; Newfoundland's per-capita
destination effect, 0.773 for 0.73; and Ontario to Quebec, 355 road miles for 335."""


def load_pandas() -> Dataset:
    """Return the printed tables, each under its own name.

    Examples
    --------
    >>> import migstats as ms
    >>> ms.datasets.ledent_1983.load_pandas().data.shape
    (17, 3)
    """
    variants = read("ledent_table1_variants.csv", "variant")
    return Dataset(
        data=variants,
        variants=variants,
        overall=1503.7,
        main_effects=read("ledent_table2_main_effects.csv", "province"),
        stability=read("ledent_table3_stability.csv", "province"),
        interaction=read_matrix("ledent_table4_interaction.csv"),
        road_miles=read_matrix("ledent_table6_road_miles.csv"),
        effective_miles=read_matrix("ledent_table6_effective_miles.csv"),
    )


load = load_pandas
