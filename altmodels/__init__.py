"""Accelerated life testing: plan a test, fit its data, predict life."""

import gc
import importlib
from typing import TYPE_CHECKING, Any

# Loading pandas, scipy and statsmodels makes many objects and next to no garbage, so the
# collector's passes over them are wasted. They would take an eighth of the import's time.
_was_collecting = gc.isenabled()
gc.disable()
try:
    from altmodels import datasets
    from altmodels._version import __version__
    from altmodels.exceptions import ALTWarning
    from altmodels.models.comparison import compare
    from altmodels.models.demonstration import DemonstrationPlan
    from altmodels.models.life import LifeModel
    from altmodels.models.parametric import ALTModel, CumulativeExposureModel
    from altmodels.models.posterior import PosteriorResults
    from altmodels.models.results import ALTResults
    from altmodels.models.saving import load
    from altmodels.planning.plan import Group, Plan
    from altmodels.profiles import Profile
finally:
    if _was_collecting:
        gc.enable()

if TYPE_CHECKING:
    from altmodels.io.readouts import from_readouts
    from altmodels.io.tables import read_data
    from altmodels.io.wide import stack_levels
    from altmodels.models.batch_results import BatchResults
    from altmodels.models.degradation import DegradationModel
    from altmodels.models.degradation_life import DegradationLifeModel
    from altmodels.models.degradation_results import DegradationResults
    from altmodels.models.modes import CompetingModesModel
    from altmodels.models.modes_results import CompetingModesResults
    from altmodels.models.ordered import OrderedHazardModel
    from altmodels.models.ordered_results import OrderedHazardResults
    from altmodels.models.plan_comparison import compare_plans
    from altmodels.models.plan_evaluation import PlanEvaluation
    from altmodels.models.plan_simulation import PlanSimulation

# These are imported when they are first used, so that an ordinary fit does not wait for them.
_ON_DEMAND = {
    "from_readouts": "io.readouts",
    "read_data": "io.tables",
    "stack_levels": "io.wide",
    "BatchResults": "models.batch_results",
    "DegradationModel": "models.degradation",
    "DegradationLifeModel": "models.degradation_life",
    "DegradationResults": "models.degradation_results",
    "CompetingModesModel": "models.modes",
    "CompetingModesResults": "models.modes_results",
    "OrderedHazardModel": "models.ordered",
    "OrderedHazardResults": "models.ordered_results",
    "PlanSimulation": "models.plan_simulation",
    "PlanEvaluation": "models.plan_evaluation",
    "compare_plans": "models.plan_comparison",
}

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


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module 'altmodels' has no attribute {name!r}")
    return getattr(importlib.import_module(f"altmodels.{_ON_DEMAND[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
