"""Life at use stress without a distribution: hazards in intervals of time, ordered by stress.

References
----------
Proschan and Singpurwalla (1978), Accelerated Life Testing: A Pragmatic Bayesian Approach.
"""

from __future__ import annotations

import warnings
from typing import Any

import patsy

from altmodels.exceptions import ALTWarning
from altmodels.formula.observations import Observations, read
from altmodels.models import saving
from altmodels.models.ordered_results import OrderedHazardResults
from altmodels.nonparametric.levels import Levels
from altmodels.nonparametric.life_table import LifeTable
from altmodels.simulation.engine import DEFAULT_SEED


class OrderedHazardModel:
    """A life test analysed without a distribution: harsher stress only means a higher hazard.

    Time is cut into intervals. A level's hazard in one is the chance that a unit running at
    its start fails by its end. Make the model with `from_formula`.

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
        self._table = LifeTable(Levels(observed), edges, prior)
        self.edges, self.prior = self._table.edges, self._table.prior
        self._table.warn_if_sparse()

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
        prior = [self.prior[0], self.prior[1].tolist()]
        return {"edges": self.edges.tolist(), "prior": prior, "chosen": list(self._table.defaults)}

    @classmethod
    def _rebuilt(cls, observed: Observations, options: dict[str, Any]) -> OrderedHazardModel:
        """The model again from `_options`; its warnings were given the first time."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ALTWarning)
            model = cls(observed, options["edges"], options["prior"])
        model._table.defaults = list(options["chosen"])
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
        """Estimate the hazards.

        Parameters
        ----------
        method : {"posterior", "pooling"}
            "posterior" conditions the Beta posteriors on the order, and extrapolates by a
            regression on the formula's terms. "pooling" is Proschan and Singpurwalla's
            procedure as published, which is badly biased when levels differ in size. It needs
            equally spaced levels, and more intervals than levels.
        n_sim : int
            The number of draws from the posterior.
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
        """
        results = OrderedHazardResults(self, method, n_sim, seed)
        results._method.warn_if_unreliable()
        return results


saving.RESTORERS["OrderedHazardModel"] = OrderedHazardModel._restored
