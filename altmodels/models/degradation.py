"""Degradation tests: life from a measurement that wears toward a threshold.

References
----------
Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapters 13 and 21.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import patsy

from altmodels import arguments
from altmodels._typing import Array
from altmodels.families.degradation import choice, readings
from altmodels.families.degradation.batches import DestructiveBatchDataset, KnownDestructiveBatch
from altmodels.formula.observations import Observations
from altmodels.formula.table import Table
from altmodels.models import saving
from altmodels.models.base import ParametricModel
from altmodels.models.batch_results import BatchResults
from altmodels.models.degradation_results import DegradationResults
from altmodels.protocols.family import Family


class DegradationBatchResults(DegradationResults, BatchResults):
    """A destructive test with ``(1 | batch)``: see `BatchResults` and `DegradationResults`."""

    _known_batch = KnownDestructiveBatch


@saving.savable
class DegradationModel(ParametricModel):
    """A test in which a measurement wears, and a unit fails when that passes a threshold.

    Stress speeds up the clock, as in every model of the package, so the coefficients act on life.
    Make one with `from_formula`.

    Examples
    --------
    >>> data = alt.datasets.simulated("bonds")
    >>> res = alt.DegradationModel.from_formula(
    ...     "log(newtons) ~ arrhenius(celsius)", data, time="weeks", path="sqrt", threshold=40
    ... ).fit()
    >>> list(res.params.index)
    ['Intercept', 'arrhenius(celsius)', 'initial', 'log_sigma']
    """

    _results_class = DegradationResults

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError(
            "A DegradationModel is made from a table, as in DegradationModel.from_formula("
            "'strength ~ arrhenius(celsius)', data, time='weeks', threshold=40)."
        )

    @classmethod
    def from_formula(  # type: ignore[override]
        cls,
        formula: str,
        data: Any,
        time: str | None = None,
        path: str = "linear",
        threshold: float | str | None = None,
        *,
        unit: str | None = None,
        process: str | None = None,
        initial: float | None = None,
        weights: Any = None,
        subset: Any = None,
        missing: str = "raise",
        fixed: Mapping[str, float] | None = None,
    ) -> DegradationModel:
        """Make the model from a formula and a table.

        Parameters
        ----------
        formula : str
            On the left the measurement, or a function of it such as ``log(newtons)``. A destructive
            one may be censored: ``<5`` or ``>200`` in its cell, ``Surv(y, exact)`` for an upper
            limit, or ``Interval(lower, upper)``. On the right the stresses, as for `ALTModel`, or
            ``1``. A destructive test may add ``(1 | batch)``, which shifts a batch's measurements.
        data : DataFrame or dict
            A row for each reading, in any order. At time 0 the stresses may be blank. A stress
            that changes is a `Profile`.
        time : str
            The column that says for how long the unit had been aged when it was read.
        path : {"linear", "sqrt", "power", "saturating", "logistic"}
            The mean's course in the exposure s = time exp(-mu): the initial level plus or minus s,
            sqrt(s) or s ** power; initial + (limit - initial) (1 - exp(-s)); or
            initial / (1 + s ** power). Whether it rises or falls is read from the data.
        threshold : float or str
            The measurement at which a unit has failed, in the column's own units; or a share of
            the initial level, such as ``"70%"``. With `unit`, that is the unit's own initial level.
        unit : str, optional
            The column that names the unit, if units are read more than once. Each then has a path
            of its own. Without it, the test is destructive.
        process : {"wiener", "gamma"}, optional
            With `unit`: independent increments about one path, in place of each unit's own path.
        initial : float, optional
            The initial level, in the column's own units, if it is known and the same for all.
        weights : str or array_like, optional
            In a destructive test, the number of units with each row's measurement.
        subset, missing, fixed
            See `ALTModel.from_formula`. With `unit`, a blank reading is left out with a warning.
            Values in `fixed` are on the scale of the formula's left side.

        Examples
        --------
        >>> data = alt.datasets.simulated("leds")
        >>> model = alt.DegradationModel.from_formula(
        ...     "log(light) ~ arrhenius(celsius)", data, time="hours", unit="led", threshold="70%"
        ... )
        >>> model.exog_names[2:]
        ['initial', 'log_sigma', 'sd_mu', 'initial_with_mu', 'sd_initial_given_mu']
        """
        caller = patsy.EvalEnvironment.capture(1).namespace
        read = readings.read_table(formula, data, caller, time, unit, weights, subset, missing)
        options = {"time": time, "path": path, "threshold": threshold, "unit": unit}
        return cls._of(read, options | {"process": process, "initial": initial, "fixed": fixed})

    def _learn_family(self, read: Observations, options: dict[str, Any]) -> Family:
        family = choice.learn_family(read, options)
        if read.batches is not None:
            self._results_class = DegradationBatchResults
        self.path, self.dist = options["path"], family.name
        return family

    def _medians(self, params: Any, table: Table) -> Array:
        if isinstance(self._dataset, DestructiveBatchDataset):
            return self._dataset.medians(self._with(params), table)
        return super()._medians(params, table)

    def _set_up(self, read: Observations, options: dict[str, Any]) -> None:
        super()._set_up(read, options)
        # Readings that only repeat a known initial level do not count.
        self.nobs = arguments.as_count(self._dataset.lives.weight.sum())
        self.df_resid = self.nobs - self.nparams + len(self._dataset.family.fixed)
