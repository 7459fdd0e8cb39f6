"""Every public name. The package imports this when one of them is first used."""

from . import datasets, graphics
from .base.prediction import FlowPrediction
from .base.saving import load
from .comparing import ModelComparison, compare_models
from .core.ipf import IPFResult, ipf
from .core.limits import limits
from .core.warnings import (
    ConvergenceWarning,
    DataWarning,
    IdentificationWarning,
    InferenceWarning,
    MigstatsWarning,
    SeparationWarning,
)
from .descriptive.concentration import ConcentrationIndices, concentration_indices
from .descriptive.indices import MigrationIndices, migration_indices
from .forecast.model import FlowForecast
from .forecast.paths import Forecast
from .forecast.results import FlowForecastResults
from .gravity.family import GlobalModel, SpatialFamily, spatial_family
from .gravity.law_results import LawResults
from .gravity.laws import LawComparison, compare_laws
from .gravity.local import LocalDecay, local_decay
from .gravity.model import GravityModel
from .gravity.prediction import GravityPrediction
from .gravity.results import GravityResults
from .gravity.zones.model import ZoneGravityModel
from .gravity.zones.results import ZoneGravityResults
from .io.counting import tabulate_flows
from .io.flows import read_flows
from .loglinear.affinity import EffectiveDistances, asymmetry, asymmetry_counts, effective_distances
from .loglinear.effects import Effects
from .loglinear.model import LogLinearFlows
from .loglinear.results import LogLinearResults
from .loglinear.second_stage import SecondStageResults
from .loglinear.variants import VariantComparison, compare_variants
from .multiregional.model import MultiregionalModel
from .multiregional.results import MultiregionalResults
from .period.model import PeriodMobility
from .period.results import PeriodMobilityResults
from .projection.model import ProvenanceDestination
from .projection.results import ProvenanceDestinationResults
from .regression import regression_table
from .report.writing import write_report
from .schedule.indices import age_indices
from .schedule.model import RogersCastro
from .schedule.results import RogersCastroResults
from .selecting import ModelSelection, select_model
from .spatial.geometry import zone_geometry
from .spatial.intervening import opportunities
from .spatial.pairs import pair_table
from .spatial_lag.model import SpatialLagFlows
from .spatial_lag.results import SpatialLagResults
from .stocks.estimate import flows_from_stocks
from .stocks.net import NetFlows, flows_from_net
from .stocks.results import StockFlows
from .system.backtest import Backtest
from .system.growth import Growth
from .system.paths import Projection
from .tables import Table

__all__ = [
    "Backtest",
    "ConcentrationIndices",
    "ConvergenceWarning",
    "DataWarning",
    "EffectiveDistances",
    "Effects",
    "FlowForecast",
    "FlowForecastResults",
    "FlowPrediction",
    "Forecast",
    "GlobalModel",
    "GravityModel",
    "GravityPrediction",
    "GravityResults",
    "Growth",
    "IPFResult",
    "IdentificationWarning",
    "InferenceWarning",
    "LawComparison",
    "LawResults",
    "LocalDecay",
    "LogLinearFlows",
    "LogLinearResults",
    "MigrationIndices",
    "MigstatsWarning",
    "ModelComparison",
    "ModelSelection",
    "MultiregionalModel",
    "MultiregionalResults",
    "NetFlows",
    "PeriodMobility",
    "PeriodMobilityResults",
    "Projection",
    "ProvenanceDestination",
    "ProvenanceDestinationResults",
    "RogersCastro",
    "RogersCastroResults",
    "SecondStageResults",
    "SeparationWarning",
    "SpatialFamily",
    "SpatialLagFlows",
    "SpatialLagResults",
    "StockFlows",
    "Table",
    "VariantComparison",
    "ZoneGravityModel",
    "ZoneGravityResults",
    "age_indices",
    "asymmetry",
    "asymmetry_counts",
    "compare_laws",
    "compare_models",
    "compare_variants",
    "concentration_indices",
    "datasets",
    "effective_distances",
    "flows_from_net",
    "flows_from_stocks",
    "graphics",
    "ipf",
    "limits",
    "load",
    "local_decay",
    "migration_indices",
    "opportunities",
    "pair_table",
    "read_flows",
    "regression_table",
    "select_model",
    "spatial_family",
    "tabulate_flows",
    "write_report",
    "zone_geometry",
]
