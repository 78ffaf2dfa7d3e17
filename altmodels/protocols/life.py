"""The distribution of life under some stress conditions, as a function of the parameters.

Any life distribution can be written F(t) = Phi(z(t)), where Phi is the cdf of a standard
distribution and z rises with time: z is the height of F on Phi's probability paper. For a
Weibull or lognormal life, z = (log t - mu) / sigma. For any other, z = Phi^-1(F(t)), on whichever
paper makes it straightest. The core needs only z, its inverse and its derivatives.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot
from altmodels.data.censored import CensoredData
from altmodels.distributions import Distribution, Standard
from altmodels.protocols.basis import Basis
from altmodels.protocols.likelihood import Coordinates, Fit

Life = TypeVar("Life", bound="LifeDistribution")
# A time that stands in for infinity where a finite one is needed.
NEVER = 1e300


class Standardized(ABC):
    """z at some times, for given parameters, with its derivatives in the parameters."""

    z: Array  # (B, n)
    # Whether `gradient` is much quicker than `add_derivatives`.
    costly_hessian = False

    @abstractmethod
    def gradient(self) -> Array:
        """The gradient of z for each row: (B, n, K)."""

    @abstractmethod
    def add_derivatives(self, first: Array, second: Array, gradient: Array, hessian: Array) -> None:
        """Add the derivatives of a sum over rows of f(z), given f'(z) and f''(z), each (B, n)."""

    @abstractmethod
    def log_slope(self) -> Array:
        """log dz/dt, which turns the density of z into that of time: (B, n)."""

    @abstractmethod
    def log_slope_gradient(self) -> Array:
        """The gradient of `log_slope` for each row: (B, n, K)."""

    @abstractmethod
    def add_log_slope(self, weight: Array, gradient: Array, hessian: Array) -> Array:
        """Add the derivatives of the weighted sum of `log_slope`, and give that sum: (B,)."""

    def add_log_density(
        self, standard: Standard, weight: Array, gradient: Array, hessian: Array
    ) -> Array:
        """The same for the log density of time, log phi(z) + `log_slope`."""
        value, first, second = standard.logpdf(self.z)
        self.add_derivatives(weight * first, weight * second, gradient, hessian)
        return dot(weight, value) + self.add_log_slope(weight, gradient, hessian)


class LifeAtTimes(ABC):
    """Conditions at given times, with all that does not depend on the parameters worked out."""

    life: LifeDistribution

    @abstractmethod
    def standardize(self, params: Array, shared: dict | None = None) -> Standardized:
        """z and its derivatives. Calls with the same `params` may keep common work in `shared`."""

    @abstractmethod
    def take(self, index: Array) -> LifeAtTimes:
        """Some members of the batch."""

    def at_rest(self) -> Array | bool:
        """The times at which the stress is off, so that no unit can fail."""
        return False


class PredictiveDistribution(Protocol):
    """A distribution of the fitted z. Z itself is one; each method of prediction gives another."""

    def pdf(self, z: Any) -> Array: ...

    def cdf(self, z: Any) -> Array: ...

    def sf(self, z: Any) -> Array: ...

    def ppf(self, p: Any) -> Array: ...

    def isf(self, q: Any) -> Array: ...


class NoClosedForm(Exception):
    """Says why a closed form does not apply, in words that follow 'The closed form'."""


@dataclass
class Corners:
    """Where the hazard may jump or bend, so that a quadrature must end a panel."""

    row: Array
    z: Array
    # How many times the panels around some (row, z) count. Of very many duty cycles only some are
    # listed, and each stands for its neighbours, which count 0 times.
    counts: Callable[[Array, Array], Array]
    # Into how many parts each of the usual panels must be cut.
    parts: int = 1


class LifeDistribution(ABC):
    """The distribution of life under each of n conditions, which are its rows."""

    # The distribution whose probability paper gives Phi, and whose time scale is used for errors.
    paper: Distribution

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """(n,) if the batch shares the rows, or (B, n) if each member has its own."""

    @abstractmethod
    def rows(self: Life, index: Any) -> Life:
        """Some of the rows. An index of shape (B, n) gives each member of a batch its own."""

    @abstractmethod
    def at(self, time: Any) -> LifeAtTimes:
        """The rows at given times of shape (n,) or (B, n), which lie within the range of life."""

    @abstractmethod
    def time(self, params: Array, z: Any) -> Array:
        """The time at which z is reached, (B, n): infinite if it never is."""

    @abstractmethod
    def design(self, until: Array) -> list[Array | None]:
        """The design columns of each block of parameters, in order; None for a lone parameter.

        Their rows must span all that the units go through before the times `until`. The first
        block is the stress relation.
        """

    @abstractmethod
    def rebased(self: Life, basis: Basis) -> Life:
        """The same distributions as a function of the basis' working parameters."""

    @abstractmethod
    def coordinates(self) -> Coordinates:
        """The coordinates in which to maximise a likelihood of these lives."""

    @abstractmethod
    def starts(self, lives: CensoredData) -> Array:
        """Rough working parameters for a unit's life in each row, with a row for each start."""

    # What follows from the above.

    def __len__(self) -> int:
        return self.shape[-1]

    def take(self: Life, index: Array) -> Life:
        """Some members of the batch."""
        return self if len(self.shape) == 1 else self.rows(index)

    def repeated(self: Life, shape: int | tuple[int, ...]) -> Life:
        """The first row again and again."""
        return self.rows(np.zeros(shape, dtype=np.intp))

    def _inside(self, params: Array, time: Any) -> tuple[Standardized, Array, Array]:
        """The state at any times; and which of them are before and after all lives."""
        time = np.minimum(time, self.ending)
        early, late = time <= (0 if self.paper.log_time else -np.inf), time == np.inf
        return self.at(np.where(early | late, 1.0, time)).standardize(params), early, late

    def z(self, params: Array, time: Any) -> Array:
        """z at any times, 0 and infinity included: (B, n)."""
        state, early, late = self._inside(params, time)
        return np.where(early, -np.inf, np.where(late, np.inf, state.z))

    def z_gradient(self, params: Array, time: Any) -> Array:
        """The gradient of `z`, (B, n, K), which is 0 where z is infinite."""
        state, early, late = self._inside(params, time)
        return np.where((early | late)[..., None], 0.0, state.gradient())

    def standardized_lives(self, params: Array, lives: CensoredData) -> CensoredData:
        """A unit's life for each row as z, in which all are one sample if the model is right."""
        lower, upper, entry = (
            self.z(params[None], time)[0] for time in (lives.lower, lives.upper, lives.entry)
        )
        return CensoredData(lower, np.where(lives.failed, upper, np.inf), lives.weight, entry)

    def percentile(self, params: Array, z: Any) -> tuple[Array, Array]:
        """The percentile at z on the paper's time scale, (B, n), and its gradient, (B, n, K)."""
        time = self.time(params, z)
        reached = np.isfinite(self.paper.from_time(time))
        safe = np.where(reached, time, 1.0)
        state = self.at(safe).standardize(params)
        with np.errstate(over="ignore", invalid="ignore"):
            # z(t) is held, so dt = -dz / (dz / dt).
            slope = np.exp(state.log_slope()) * (safe if self.paper.log_time else 1.0)
            gradient = -state.gradient() / np.where(slope > 0, slope, np.inf)[..., None]
        return self.paper.from_time(time), np.where(reached[..., None], gradient, 0.0)

    # What a family may tell, for accuracy or speed.

    @property
    def smooth(self) -> bool:
        """Whether the hazard is a smooth function of time, as it is not under a duty cycle."""
        return True

    @property
    def equivariant(self) -> bool:
        """Whether any change of the parameters only shifts and scales all log lives alike."""
        return False

    @property
    def ending(self) -> Array | float:
        """The time after which a row's units no longer fail; infinite if all of them do fail."""
        return np.inf

    def continued(self: Life) -> Life:
        """The same until any `ending`, but going on afterwards, so that every z is reached."""
        return self

    def of_failing(self) -> LifeDistribution:
        """The life of those units that can fail: itself, unless a share of them is immune."""
        return self

    @property
    def has_density(self) -> bool:
        """False if a share of the units may fail at time 0, or never."""
        return self.of_failing() is self

    @property
    def thresholds(self) -> Array | None:
        """Rows r such that, past some value of r'params, life may be infinite; or None.

        A fatigue limit is one. A change of 1 in r'params should be a large one.
        """
        return None

    def never_fails(self, params: Array) -> Array:
        """The rows in which a threshold keeps every unit from failing: (B, n)."""
        if self.thresholds is None:
            return np.zeros((len(params), len(self)), dtype=bool)
        return self.time(params, self.paper.standard.ppf(np.array([1e-100]))) == np.inf

    def stops_failing(self, params: Array) -> Array:
        """The rows in which a threshold spares some units, as after a passing overload: (B, n)."""
        if self.thresholds is None:
            return self.never_fails(params)
        return self.of_failing().time(params, self.paper.standard.isf(np.array([1e-9]))) == np.inf

    def corners(self, params: Array, top: Array) -> Corners | None:
        """For one parameter vector, the corners of the hazard below each row's z of `top`."""
        return None

    def period_at(self, time: float) -> float:
        """For one row, the length of the duty cycle that has repeated by `time`; or 0."""
        return 0.0

    def too_coarse(self, params: Array) -> bool:
        """Whether a quadrature within must be made anew to suit this parameter vector."""
        return False

    def sigma(self, params: Array) -> Array:
        """About how much log life changes with z: (B, n), or (B, 1) where the rows share it."""
        return np.ones((len(params), 1))

    def add_log_sigma(self, params: Array, gradient: Array) -> Array:
        """For one row: take the gradient of log `sigma` from `gradient`, and give log sigma."""
        return np.zeros(len(params))

    def add_log_sigma_curvature(self, params: Array, hessian: Array) -> None:  # noqa: B027
        """Take its Hessian from `hessian` too, if log `sigma` is far from linear."""

    def cost(self, rows: int) -> int:
        """About how many numbers an evaluation of so many rows handles, for sizing batches."""
        return 10 * rows

    def design_at(self, time: Array) -> list[Array | None]:
        """The design columns at the given time for each row."""
        return self.design(time)

    def at_z(self, params: Array, z: Array) -> LifeAtTimes:
        """The rows at the times when they reach z, for one parameter vector."""
        return self.at(np.minimum(self.time(params[None], z)[0], NEVER))

    def time_along(self, params: Array, z: Array, working: Array) -> Array:
        """The scale on which the percentile at `z` is bounded: the time at each `working` value.

        To first order around z it must be `time`. Where z is far from linear in log time, a life
        gives a straighter scale, and so better Wald bounds.
        """
        return self.time(params, working)

    def closed_form_mean(self, params: Array) -> tuple[Array, Array] | None:
        """The mean life on the paper's time scale and its gradient, like `percentile`; or None."""
        return None

    def closed_form_prediction(self, fit: Fit, adjusted: bool) -> PredictiveDistribution:
        """For one row, the published form of the maximum likelihood predictive density."""
        raise NoClosedForm("exists for the lognormal, Weibull, Rayleigh and exponential only")

    def frozen(self, params: Array) -> Any:
        """scipy's own distribution for one parameter vector, if it has this one; or None."""
        return None

    def with_curvature(self: Life, params: Array, use: float, drop: float) -> Life:
        """With xi (xi - 1) as a last column of the first block; xi is (use - x'beta) / drop."""
        raise ValueError("curvature needs a model with one linear stress relation.")
