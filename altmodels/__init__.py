"""Accelerated life testing: plan a test, fit its data, predict life."""

from altmodels import datasets
from altmodels._version import __version__
from altmodels.exceptions import ALTWarning
from altmodels.io.readouts import from_readouts
from altmodels.io.tables import read_data
from altmodels.io.wide import stack_levels
from altmodels.models.batch_results import BatchResults
from altmodels.models.comparison import compare
from altmodels.models.degradation import DegradationModel
from altmodels.models.degradation_life import DegradationLifeModel
from altmodels.models.degradation_results import DegradationResults
from altmodels.models.demonstration import DemonstrationPlan
from altmodels.models.life import LifeModel
from altmodels.models.modes import CompetingModesModel
from altmodels.models.modes_results import CompetingModesResults
from altmodels.models.ordered import OrderedHazardModel
from altmodels.models.ordered_results import OrderedHazardResults
from altmodels.models.parametric import ALTModel, CumulativeExposureModel
from altmodels.models.plan_evaluation import PlanEvaluation, compare_plans
from altmodels.models.plan_simulation import PlanSimulation
from altmodels.models.posterior import PosteriorResults
from altmodels.models.results import ALTResults
from altmodels.models.saving import load
from altmodels.planning.plan import Group, Plan
from altmodels.profiles import Profile

__all__ = [
    "ALTModel",
    "ALTResults",
    "BatchResults",
    "ALTWarning",
    "CompetingModesModel",
    "CompetingModesResults",
    "CumulativeExposureModel",
    "DegradationLifeModel",
    "DegradationModel",
    "DegradationResults",
    "DemonstrationPlan",
    "Group",
    "LifeModel",
    "OrderedHazardModel",
    "OrderedHazardResults",
    "Plan",
    "PlanEvaluation",
    "PlanSimulation",
    "PosteriorResults",
    "Profile",
    "__version__",
    "compare",
    "compare_plans",
    "datasets",
    "from_readouts",
    "load",
    "read_data",
    "stack_levels",
]
