"""Bundled data. Each module has ``load_pandas()``, and TITLE, SOURCE, COPYRIGHT and NOTE."""

from . import austria, canada_1971, canada_simulated, dionne_example, ledent_1983, yamaguchi

__all__ = [
    "austria",
    "canada_1971",
    "canada_simulated",
    "dionne_example",
    "ledent_1983",
    "yamaguchi",
]
