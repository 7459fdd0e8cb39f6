"""Plots. Each takes ``ax=`` and returns the figure; matplotlib is imported on first use."""

from .effects import (
    plot_effective_distances,
    plot_interaction,
    plot_time_effects,
    plot_variants,
    plot_zone_time_effects,
)
from .fit import plot_decay, plot_fit
from .maps import plot_residual_flows, plot_residual_indices
from .populations import plot_period_mobility, plot_projection

__all__ = [
    "plot_decay",
    "plot_effective_distances",
    "plot_fit",
    "plot_interaction",
    "plot_period_mobility",
    "plot_projection",
    "plot_residual_flows",
    "plot_residual_indices",
    "plot_time_effects",
    "plot_variants",
    "plot_zone_time_effects",
]
