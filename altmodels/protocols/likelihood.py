"""A log-likelihood with its derivatives, and the coordinates in which to maximise it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from altmodels._typing import Array

# A change of a log scale past this, a factor of 7e7, is a run to 0 or infinity.
DRIFT = 18.0


@dataclass
class Coordinates:
    """How the solver measures and takes its steps. These defaults are plain Newton steps.

    `location` marks the parameters that shift log life, which are the coefficients of mu. The
    others, such as log sigma, are treated with more caution. A likelihood that curves by less
    than `least_curvature` in some direction is flat there: raise it if the derivatives come from
    quadrature or differences, whose error gives a ridge a faint curvature of its own.
    """

    location: Array
    least_curvature: float = 1e-9
    # If a quadrature's value and gradient differ slightly: how far a right step may seem to fall.
    value_error: float = field(default=0.0, kw_only=True)
    # Which parameters the solver may move, if not all of them. See `protocols.fixed`.
    free: Array | None = field(default=None, kw_only=True)
    # Parts of the model, such as failure modes, that could each meet a constraint alone.
    parts: list[slice] = field(default_factory=list, kw_only=True)

    def unit(self, params: Array) -> Array:
        """The change of each parameter for a step of 1, which should be a large change."""
        return np.ones_like(params)

    def derivatives(self, unit: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """A function's gradient and Hessian with respect to the step."""
        return gradient * unit, hessian * unit[:, :, None] * unit[:, None, :]

    def move(self, params: Array, step: Array) -> Array:
        """The parameters after a step."""
        return params + step * self.unit(params)

    def allowed_share(self, step: Array) -> Array | float:
        """The largest share of each step that stays within the model."""
        return 1.0

    def out_of_reach(self, params: Array) -> Array | bool:
        """Whether parameters are so near an edge of the model that the climb can go no further."""
        return False

    def drifted(self, change: Array, final: bool = False) -> Array:
        """Whether parameters have moved so far that they must be running to an edge of the model.

        It is asked at each step, and once more, with `final`, when a costlier test is worth it.
        """
        return np.abs(change[:, ~self.location]).max(axis=1, initial=0) > DRIFT


class Likelihood(ABC):
    """The log-likelihood of one data set, or of a batch of data sets from one experiment."""

    @abstractmethod
    def evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        """The log-likelihood (B,), its gradient (B, K) and its Hessian (B, K, K)."""

    @abstractmethod
    def take(self, index: Array) -> Likelihood:
        """Some members of the batch. A data set that the batch shares gives itself."""

    @property
    @abstractmethod
    def coordinates(self) -> Coordinates:
        """The coordinates that suit it."""

    @property
    @abstractmethod
    def cost(self) -> int:
        """About how many numbers one member's evaluation handles, for sizing batches."""

    def value(self, params: Array) -> Array:
        """The log-likelihood alone, (B,). It may be minus infinity where it is vastly negative."""
        return self.evaluate(params)[0]

    def per_row(self, params: Array) -> tuple[Array, Array]:
        """For one data set and parameter vector: each row's log-likelihood and score."""
        raise ValueError("The rows of this model are not independent, so none has its own share.")

    def has_one_ridge(self) -> bool:
        """Whether a bound need not be sought again from other ridges and peaks."""
        return self.is_concave()

    def is_concave(self) -> bool:
        """Whether it is known to be concave in some coordinates, and so has just one ridge."""
        return False

    def is_large_sample(self) -> bool:
        """Whether one data set says so much that simulation would not change any bound."""
        return False


@dataclass
class LikelihoodSum(Likelihood):
    """A likelihood with a further term, such as a future unit's density."""

    main: Likelihood
    term: Term

    def evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        llf, gradient, hessian = self.main.evaluate(params)
        return llf + self.term.add_to(params, {}, gradient, hessian), gradient, hessian

    def take(self, index: Array) -> LikelihoodSum:
        return LikelihoodSum(self.main.take(index), self.term.take(index))

    @property
    def coordinates(self) -> Coordinates:
        return self.main.coordinates

    @property
    def cost(self) -> int:
        return self.main.cost


class Term(ABC):
    """One term of a log-likelihood."""

    @abstractmethod
    def add_to(self, params: Array, shared: dict, gradient: Array, hessian: Array) -> Array:
        """Add the term's derivatives to `gradient` and `hessian`, and give its value, (B,).

        Terms that are evaluated at the same parameters may keep common work in `shared`.
        """

    @abstractmethod
    def take(self, index: Array) -> Term:
        """Some members of the batch."""

    def value(self, params: Array, shared: dict) -> Array:
        """The term's value alone."""
        size, k = params.shape
        return self.add_to(params, shared, np.zeros((size, k)), np.zeros((size, k, k)))


@dataclass
class Fit:
    """One data set's likelihood, and the parameters that maximise it."""

    likelihood: Likelihood
    params: Array

    @cached_property
    def _derivatives(self) -> tuple[Array, Array, Array]:
        with np.errstate(all="ignore"):
            return self.likelihood.evaluate(self.params[None])

    @property
    def llf(self) -> float:
        return float(self._derivatives[0][0])

    @property
    def score(self) -> Array:
        return self._derivatives[1][0]

    @cached_property
    def cov(self) -> Array:
        """The inverse of the observed information; a flat direction gets a vast variance."""
        information, free = -self._derivatives[2][0], self.likelihood.coordinates.free
        if free is not None:
            information = np.where(np.outer(free, free), information, np.eye(free.size))
        scale = np.sqrt(np.abs(information.diagonal())) + 1e-150
        values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
        vectors *= (1 if free is None else free[:, None]) / scale[:, None]
        return vectors / np.maximum(np.abs(values), 1e-16) @ vectors.T

    @cached_property
    def large_sample(self) -> bool:
        return self.likelihood.is_large_sample()
