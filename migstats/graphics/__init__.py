"""Plots. Each takes ``ax=`` and returns the figure; matplotlib is imported on first use."""

from .balances import plot_net_map, plot_net_migration, plot_zone_rates
from .coefficients import plot_coefficients
from .effects import (
    plot_effective_distances,
    plot_interaction,
    plot_time_effects,
    plot_variants,
    plot_zone_time_effects,
)
from .fit import plot_decay, plot_fit
from .flows import plot_chords, plot_flow_map
from .laws import plot_laws
from .lives import plot_life_expectancy, plot_pyramids
from .maps import plot_local_decay, plot_residual_flows, plot_residual_indices
from .policies import plot_event_study, plot_placebo
from .populations import plot_forecast, plot_period_mobility, plot_projection
from .profiles import plot_effects
from .schedules import plot_schedule
from .spatial_lag import plot_spatial_lag
from .stocks import plot_estimated_flows

__all__ = [
    "plot_chords",
    "plot_coefficients",
    "plot_decay",
    "plot_effective_distances",
    "plot_effects",
    "plot_estimated_flows",
    "plot_event_study",
    "plot_fit",
    "plot_flow_map",
    "plot_forecast",
    "plot_interaction",
    "plot_laws",
    "plot_life_expectancy",
    "plot_local_decay",
    "plot_net_map",
    "plot_net_migration",
    "plot_period_mobility",
    "plot_placebo",
    "plot_projection",
    "plot_pyramids",
    "plot_residual_flows",
    "plot_residual_indices",
    "plot_schedule",
    "plot_spatial_lag",
    "plot_time_effects",
    "plot_variants",
    "plot_zone_rates",
    "plot_zone_time_effects",
]
