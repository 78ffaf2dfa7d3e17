"""Life at use stress without a distribution.

References
----------
Proschan and Singpurwalla (1978), Accelerated Life Testing: A Pragmatic Bayesian Approach.
"""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import Any

import patsy

from altmodels._typing import Array
from altmodels.exceptions import ALTWarning, warn
from altmodels.formula.observations import Observations, read
from altmodels.models import saving
from altmodels.models.ordered_results import OrderedHazardResults
from altmodels.nonparametric.edges import checked_edges, default_edges
from altmodels.nonparametric.levels import MOST_LEVELS, Levels
from altmodels.nonparametric.life_table import LifeTable
from altmodels.simulation.engine import DEFAULT_SEED


class OrderedHazardModel:
    """A life test analysed without a distribution.

    Make the model with `from_formula`, and choose the method in `fit`. The default cuts time into
    intervals. A level's hazard in one is the chance that a unit running at its start fails by
    its end, and harsher stress means a higher hazard. Time scaling assumes instead that stress
    only speeds the clock, and can reach past the end of the test.

    Attributes
    ----------
    edges : ndarray
        The ends of the intervals, from 0.
    prior : tuple
        a, and b for each level with the most severe first.

    Examples
    --------
    >>> data = alt.datasets.load("insulating_fluid")
    >>> fit = alt.OrderedHazardModel.from_formula("minutes ~ inverse_power(kv)", data).fit()
    >>> list(fit.survival(at={"kv": 20}))
    ['kv', 'time', 'estimate', 'lower', 'upper']
    """

    def __init__(self, observed: Observations, edges: Any = None, prior: Any = None) -> None:
        if not isinstance(observed, Observations):
            raise ValueError("Make the model with OrderedHazardModel.from_formula(formula, data).")
        self._observations, self.formula = observed, observed.formula
        self._levels = levels = Levels(observed)
        self._given_prior = prior
        self._defaults = [name for name, v in (("edges", edges), ("prior", prior)) if v is None]
        given = edges is not None
        self.edges = checked_edges(edges) if given else default_edges(levels.lives, levels.of_row)
        if levels.size <= MOST_LEVELS:
            self._table.check_edges()
        if prior is not None:
            self._given_prior = [self.prior[0], self.prior[1].tolist()]

    @cached_property
    def _table(self) -> LifeTable:
        """Time scaling needs no table, and so can take a level for each unit."""
        return LifeTable(self._levels, self.edges, self._given_prior, self._defaults)

    @property
    def prior(self) -> tuple[float, Array]:
        return self._table.prior

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        edges: Any = None,
        weights: Any = None,
        prior: Any = None,
        subset: Any = None,
        missing: str = "raise",
    ) -> OrderedHazardModel:
        """Make the model from a formula and a table.

        Parameters
        ----------
        formula : str
            As for `ALTModel`. A level is more severe when its stress, in the data's own column,
            is higher; with several stresses, when none is lower. Factors have no order. The
            terms set the scale on which hazards are extrapolated.
        data : DataFrame or dict
            A row for each unit, or for each set of identical units.
        edges : array_like, optional
            Increasing times from 0; an interval includes its end. By default up to ten
            intervals that share the failures evenly, cut at inspections if there were any.
            Time scaling uses them only as the default times of `survival`.
        weights : str or array_like, optional
            The count of identical units in each row.
        prior : (a, b), optional
            Each hazard is Beta(a, b) beforehand. b is one number, or one for each level, most
            severe first. The default is (0.5, 0.5), with a smaller a if failures are few.
        subset, missing
            As for `ALTModel.from_formula`.

        Examples
        --------
        >>> data = alt.datasets.load("motorettes")
        >>> formula = "Surv(hours, failed) ~ arrhenius(celsius)"
        >>> alt.OrderedHazardModel.from_formula(formula, data).edges.tolist()
        [0.0, 408.0, 528.0, 1680.0, 5448.0, 8064.0]
        """
        caller = patsy.EvalEnvironment.capture(1).namespace
        observed = read(formula, data, caller, weights, subset=subset, missing=missing)
        return cls(observed, edges, prior)

    def _options(self) -> dict[str, Any]:
        return {"edges": self.edges.tolist(), "prior": self._given_prior, "chosen": self._defaults}

    @classmethod
    def _rebuilt(cls, observed: Observations, options: dict[str, Any]) -> OrderedHazardModel:
        """The model again from `_options`; its warnings were given the first time."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ALTWarning)
            model = cls(observed, options["edges"], options["prior"])
        model._defaults[:] = list(options["chosen"])
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        return self._rebuilt, (self._observations, self._options())

    @classmethod
    def _restored(cls, observed: Observations, options: dict[str, Any]) -> OrderedHazardResults:
        """A saved fit again."""
        model = cls._rebuilt(observed, options)
        return OrderedHazardResults(model, options["method"], options["n_sim"], options["seed"])

    def fit(
        self, method: str = "posterior", n_sim: int = 10_000, seed: Any = DEFAULT_SEED
    ) -> OrderedHazardResults:
        """Estimate life at the tested stresses, and how it changes with stress.

        Parameters
        ----------
        method : {"posterior", "time-scaling", "pooling"}
            "posterior" estimates a hazard for each interval and level, given that harsher stress
            never lowers it, and extrapolates by nearly proportional hazards.

            "time-scaling" assumes that stress multiplies all lives by one factor, which it
            estimates by ranks. Choose it for life at use stress, if the failure times are exact.

            "pooling" is Proschan and Singpurwalla's procedure as published, which is badly biased
            when levels differ in size. It needs equally spaced levels, and more intervals than
            levels.
        n_sim : int
            The number of draws behind the bands. With more than 400 distinct rows, time scaling
            takes fewer in proportion, down to a twentieth; `summary` shows how many.
        seed : int
            The same seed gives the same answers.

        Returns
        -------
        OrderedHazardResults

        Examples
        --------
        >>> data = alt.datasets.load("insulating_fluid")
        >>> model = alt.OrderedHazardModel.from_formula("minutes ~ log(kv)", data, [0, 1, 10, 100])
        >>> model.fit().hazards.shape
        (3, 4)
        >>> model.fit(method="time-scaling").params.round(1).to_dict()
        {'log(kv)': -17.6}
        """
        results = OrderedHazardResults(self, method, n_sim, seed)
        results._method.warn_if_unreliable()
        if results.method == "time-scaling" and "prior" not in self._defaults:
            warn("The prior is for hazards in intervals, and method='time-scaling' ignores it.")
        return results


saving.RESTORERS["OrderedHazardModel"] = OrderedHazardModel._restored
