"""Bundled data. Each module has ``load_pandas()``, and TITLE, SOURCE, COPYRIGHT and NOTE."""

from . import (
    ages_simulated,
    austria,
    canada_1971,
    canada_shocks,
    canada_simulated,
    dionne_example,
    ledent_1983,
    yamaguchi,
)

__all__ = [
    "ages_simulated",
    "austria",
    "canada_1971",
    "canada_shocks",
    "canada_simulated",
    "dionne_example",
    "ledent_1983",
    "yamaguchi",
]
