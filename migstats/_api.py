"""Every public name, and its home. The package reads this, and imports a name on its first use."""

from . import datasets, graphics
from ._support.errors import InputError, LimitError
from ._support.limits import limits
from ._support.warnings import (
    ConvergenceWarning,
    DataWarning,
    IdentificationWarning,
    InferenceWarning,
    MigstatsWarning,
    SeparationWarning,
)
from .base.prediction import FlowPrediction
from .base.saving.archive import load
from .compare.describing import descriptive_table
from .compare.formulas import ModelComparison, compare_models
from .compare.many import ModelSet, fit_models
from .compare.regression import regression_table
from .compare.selection import ModelSelection, select_model
from .data.ipf import IPFResult, ipf
from .geography.geometry import zone_geometry
from .geography.intervening import opportunities
from .geography.pairs import pair_table
from .geography.recoding import recode_zones
from .io.counting import tabulate_flows
from .io.flows import read_flows
from .models.dynamics.forecast.model import FlowForecast
from .models.dynamics.forecast.paths import Forecast
from .models.dynamics.forecast.results import FlowForecastResults
from .models.dynamics.projection.model import ProvenanceDestination
from .models.dynamics.projection.results import ProvenanceDestinationResults
from .models.dynamics.system.backtest import Backtest
from .models.dynamics.system.growth import Growth
from .models.dynamics.system.paths import Projection
from .models.gravity.events.results import EventStudy
from .models.gravity.events.study import event_study
from .models.gravity.hidden.filling import fill_suppressed
from .models.gravity.hidden.results import FilledFlows
from .models.gravity.inference.placebo import PlaceboTest
from .models.gravity.model import GravityModel
from .models.gravity.prediction import GravityPrediction
from .models.gravity.results import GravityResults
from .models.gravity.studies.family import GlobalModel, SpatialFamily, spatial_family
from .models.gravity.studies.law_results import LawResults
from .models.gravity.studies.laws import LawComparison, compare_laws
from .models.gravity.studies.local import LocalDecay, local_decay
from .models.gravity.zones.model import ZoneGravityModel
from .models.gravity.zones.results import ZoneGravityResults
from .models.indices.concentration import ConcentrationIndices, concentration_indices
from .models.indices.indices import MigrationIndices, migration_indices
from .models.loglinear.effects.affinity import (
    EffectiveDistances,
    asymmetry,
    asymmetry_counts,
    effective_distances,
)
from .models.loglinear.effects.results import Effects
from .models.loglinear.effects.second_stage import SecondStageResults
from .models.loglinear.model import LogLinearFlows
from .models.loglinear.results import LogLinearResults
from .models.loglinear.variants import VariantComparison, compare_variants
from .models.mobility.model import PeriodMobility
from .models.mobility.results import PeriodMobilityResults
from .models.multiregional.model import MultiregionalModel
from .models.multiregional.results import MultiregionalResults
from .models.schedule.indices import age_indices
from .models.schedule.model import RogersCastro
from .models.schedule.results import RogersCastroResults
from .models.spatial_lag.model import SpatialLagFlows
from .models.spatial_lag.results import SpatialLagResults
from .models.stocks.estimate import flows_from_stocks
from .models.stocks.net import NetFlows, flows_from_net
from .models.stocks.results import StockFlows
from .report.writing import write_report
from .tables import Table

__all__ = [
    "Backtest",
    "ConcentrationIndices",
    "ConvergenceWarning",
    "DataWarning",
    "EffectiveDistances",
    "Effects",
    "EventStudy",
    "FilledFlows",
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
    "InputError",
    "LawComparison",
    "LawResults",
    "LimitError",
    "LocalDecay",
    "LogLinearFlows",
    "LogLinearResults",
    "MigrationIndices",
    "MigstatsWarning",
    "ModelComparison",
    "ModelSelection",
    "ModelSet",
    "MultiregionalModel",
    "MultiregionalResults",
    "NetFlows",
    "PeriodMobility",
    "PeriodMobilityResults",
    "PlaceboTest",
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
    "descriptive_table",
    "effective_distances",
    "event_study",
    "fill_suppressed",
    "fit_models",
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
    "recode_zones",
    "regression_table",
    "select_model",
    "spatial_family",
    "tabulate_flows",
    "write_report",
    "zone_geometry",
]
