"""Life at use stress without a distribution: hazards in intervals of time, ordered by stress.

References
----------
Proschan and Singpurwalla (1978), Accelerated Life Testing: A Pragmatic Bayesian Approach.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import patsy

from altmodels import arguments
from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.exceptions import ALTWarning, warn
from altmodels.formula import observations
from altmodels.formula.observations import Observations
from altmodels.models.ordered_levels import Levels
from altmodels.models.ordered_pooling import PoolingResults
from altmodels.models.ordered_posterior import PosteriorResults
from altmodels.models.ordered_results import OrderedHazardResults
from altmodels.nonparametric import edges as cutting
from altmodels.nonparametric import life_table
from altmodels.simulation.engine import DEFAULT_SEED, entropy

_METHODS = {"posterior": PosteriorResults, "pooling": PoolingResults}
# Draws of all cells are held at once.
_MOST_NUMBERS = 100_000_000


def _weak_prior(failed: Array) -> tuple[float, float]:
    """Jeffreys' prior, with a smaller a where half a failure in every cell would sway the data.

    A small a is not harmless: once ordered, it drags the mildest level's hazard toward 0.
    """
    return min(max(failed.mean() / 5, 1 / len(failed)), 0.5), 0.5


def _checked_prior(prior: Any, levels: Levels) -> tuple[float, Array]:
    """a, and b for each level with the most severe first."""
    if not isinstance(prior, tuple | list | np.ndarray) or len(prior) != 2:
        raise ValueError(f"prior={prior!r} must be a pair (a, b) of Beta parameters, as (0.5, 2).")
    a, b = arguments.numbers("prior's a", prior[0]), arguments.numbers("prior's b", prior[1])
    order = f"most severe first ({levels.listed(slice(None, None, -1))})"
    if a.size != 1 or b.size not in (1, levels.size):
        raise ValueError(
            f"In prior=(a, b), a must be one number, and b one number or one for each of the "
            f"{levels.size} levels, {order}."
        )
    if not all(1e-12 <= value <= 1e12 for value in (*a, *b)):
        raise ValueError(f"prior={prior!r} must hold positive numbers, from 1e-12 to 1e12.")
    own = np.broadcast_to(b, levels.size)[::-1]
    for mild, severe in np.argwhere(levels.milder & (own[:, None] < own))[:1]:
        raise ValueError(
            f"The prior contradicts the order of severity: b is {own[severe]:g} at "
            f"{levels.show(severe)} but {own[mild]:g} at the milder {levels.show(mild)}, and a "
            f"smaller b means a higher hazard. b must not fall when listed {order}."
        )
    return float(a[0]), own[::-1].copy()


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

    def __init__(self, read: Observations, edges: Any = None, prior: Any = None) -> None:
        if not isinstance(read, Observations):
            raise ValueError("Make the model with OrderedHazardModel.from_formula(formula, data).")
        self._observations, self.formula = read, read.formula
        # A row with a count of 0 takes no part, and must not seem to add a level.
        self._present = np.flatnonzero(read.weight)
        self._lives = CensoredData(read.lower, read.upper, read.weight, read.entry).rows(
            self._present
        )
        self._levels = levels = Levels(read, self._present)
        self._chosen = [name for name, v in (("edges", edges), ("prior", prior)) if v is None]
        self.edges = (
            cutting.chosen(self._lives, levels.of_row) if edges is None else cutting.checked(edges)
        )
        self._failed, self._at_risk = life_table.counts(self._lives, levels.of_row, self.edges)
        self._survived = self._at_risk - self._failed
        self.prior = _checked_prior(_weak_prior(self._failed) if prior is None else prior, levels)
        self._watched = int(self._at_risk.any(axis=1).sum())
        self._split = self._lives.weight[life_table.straddling(self._lives, self.edges)].sum()
        self._doubt()

    def _doubt(self) -> None:
        lives, edges = self._lives, self.edges
        if not self._failed.any():
            raise ValueError(
                f"No unit failed by the last of the edges, {edges[-1]:g}: the first failure was "
                f"seen at {lives.upper.min():g}. Give edges in the unit of the lives."
            )
        if self._watched < edges.size - 1:
            warn(
                f"No unit was on test after {lives.last.max():g}, so the data say nothing of the "
                f"intervals from {edges[self._watched]:g} on. End the edges there."
            )
        share = self._split / lives.weight[lives.failed].sum()
        if share > 0.1:
            warn(
                f"{share:.0%} of the failures lie between inspections on both sides of an edge, "
                "and were shared among the intervals. The bands do not allow for that: put the "
                "edges at inspection times if you can."
            )
        if np.median(np.bincount(self._levels.of_row, lives.weight)) < 3:
            warn(
                f"Most of the {self._levels.size} levels have fewer than 3 units, so the hazards "
                "at tested levels rest largely on the prior. Round the stresses to fewer levels."
            )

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
        read = observations.read(formula, data, caller, weights, subset=subset, missing=missing)
        return cls(read, edges, prior)

    def _options(self) -> dict[str, Any]:
        prior = [self.prior[0], self.prior[1].tolist()]
        return {"edges": self.edges.tolist(), "prior": prior, "chosen": list(self._chosen)}

    @classmethod
    def _rebuilt(cls, read: Observations, options: dict[str, Any]) -> OrderedHazardModel:
        """The model again from `_options`; its warnings were given the first time."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ALTWarning)
            model = cls(read, options["edges"], options["prior"])
        model._chosen = list(options["chosen"])
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        return self._rebuilt, (self._observations, self._options())

    def _results(self, method: Any, n_sim: Any, seed: Any) -> OrderedHazardResults:
        method = arguments.choice("method", method, _METHODS)
        n_sim = arguments.whole("n_sim", n_sim, 100, _MOST_NUMBERS // self._failed.size)
        return _METHODS[method](self, method, n_sim, entropy(seed))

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
        results = self._results(method, n_sim, seed)
        results._doubt()
        return results
