"""A degradation model with given parameter values: a fit's, or a planner's guesses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import patsy

from altmodels.families.degradation import choice, level, plans
from altmodels.models import degradation_plans
from altmodels.models.life import LifeModel
from altmodels.planning.plan import as_plan
from altmodels.planning.simulated import whole_units
from altmodels.simulation import engine


class DegradationLifeModel(LifeModel):
    """A `LifeModel` whose life ends where a wearing measurement passes a threshold.

    Parameters
    ----------
    formula, path, threshold, process, initial, fixed
        See `DegradationModel.from_formula`. The path runs toward the threshold.
    params : dict or array_like
        Named, or ordered, as a fit's. A dict may have ``sigma`` and ``power`` for their logs, and
        may leave out what is fixed, and correlations between units' effects that are 0.
    repeated : bool
        Whether each unit has a path of its own, and is read repeatedly.
    data : dict or DataFrame, optional
        Conditions from which to learn factor levels, centres and knots, if the terms have any.

    Examples
    --------
    >>> values = {"Intercept": -41.15, "arrhenius(celsius)": 1.273, "initial": 4.47, "sigma": 0.16}
    >>> life = alt.DegradationLifeModel("log(newtons) ~ arrhenius(celsius)", "sqrt", 40, values)
    >>> round(float(life.percentiles(0.5, at={"celsius": 25})["estimate"][0]), -2)
    2700.0
    """

    def __init__(
        self,
        formula: str,
        path: str = "linear",
        threshold: float | str | None = None,
        params: Any = None,
        *,
        repeated: bool = False,
        process: str | None = None,
        initial: float | None = None,
        data: Any = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        options = {"path": path, "threshold": threshold, "process": process, "initial": initial}
        caller = patsy.EvalEnvironment.capture(1).namespace
        self._set(
            *choice.from_text(formula, params, repeated, options | {"fixed": fixed}, data, caller)
        )
        self._warn_if_values_look_wrong()

    @classmethod
    def from_probabilities(cls, *args: Any, **kwargs: Any) -> LifeModel:
        """Not offered: fractions failed do not say how a measurement wears."""
        raise ValueError(
            "Fractions failed do not determine a path's initial level and scatter. Give params."
        )

    def degradation(self, time: Any, at: Any = None) -> pd.DataFrame:
        """The mean of the formula's left side after ageing for `time`.

        Parameters
        ----------
        time, at
            See `DegradationResults.degradation`.

        Examples
        --------
        >>> list(bonds.life_model.degradation([0, 10], {"celsius": 60}))
        ['celsius', 'time', 'estimate']
        """
        question = level.mean_level(self._parameterized, time, at)
        return question.frame(estimate=question.estimate())

    evaluate_plan = degradation_plans.evaluate_plan  # type: ignore[assignment]
    optimize_plan = degradation_plans.optimize_plan  # type: ignore[assignment]
    simulate_plan = degradation_plans.simulate_plan  # type: ignore[assignment]

    def simulate(self, plan: Any, seed: Any = engine.DEFAULT_SEED) -> pd.DataFrame:
        """The readings from one run of a plan, ready to fit.

        Parameters
        ----------
        plan : Plan
            With whole units; see `evaluate_plan`.
        seed : int, Generator or None
            None gives a fresh run each time.

        Returns
        -------
        DataFrame
            A row for each reading: the ``unit``, if units are read repeatedly; the stresses, blank
            for unaged units; the time; and the measurement, in its column's own units.

        Examples
        --------
        >>> plan = alt.Plan([alt.Group({}, 5, stop=0), alt.Group({"celsius": 70}, 5, stop=12)])
        >>> list(bonds.life_model.simulate(plan))
        ['celsius', 'weeks', 'newtons']
        """
        plan, model = as_plan(plan), plans.without_batches(self._parameterized)
        family: Any = model.family
        table, measurement = plans.conditions(plan, family), family.measurement
        experiment = replace(plans.experiment_of(plan, table, model), units=whole_units(plan))
        group, drawn = experiment.draw(model.params, (engine.entropy(seed),), 1).columns(0)
        left, stop = measurement.left, experiment.stop[group]
        own = {
            measurement.time: drawn.get("time", stop),
            left.column or left.text: left.inverse(drawn["reading"]),
        }
        for name in table.keys() & {*own, *drawn.keys() & {"unit"}}:
            raise ValueError(f"The simulated data need the column {name!r}. Rename that stress.")
        stresses = {
            name: pd.Series(c.to_numpy()[group]).mask(stop == 0) for name, c in table.items()
        }
        return pd.DataFrame({key: drawn[key] for key in drawn.keys() & {"unit"}} | stresses | own)
