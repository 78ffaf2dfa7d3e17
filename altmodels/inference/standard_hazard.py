"""The hazard and cumulative hazard of a standard distribution, as logarithms, far into both tails.

With S the survival function, H = -log S and the hazard is r = -d log S / dz. For the smallest
extreme value distribution, log H and log r are both z itself.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from altmodels._typing import Array
from altmodels.distributions import SEV, Derivatives, Standard

# The log of the least and greatest cumulative hazard that floating point holds with ease.
LOG_RANGE = 690.0


class StandardHazard:
    """At some z. Each part is worked out when it is first asked for."""

    def __init__(self, standard: Standard, z: Array) -> None:
        self._standard = standard
        self._z = z if standard is SEV else np.clip(z, -1e8, 1e8)

    @cached_property
    def _log_sf(self) -> Derivatives:
        return self._standard.logsf(self._z)

    @cached_property
    def log_cumulative(self) -> Array:
        """log H. Far down, H is the fraction failed."""
        if self._standard is SEV:
            return self._z
        with np.errstate(divide="ignore"):
            value = np.log(-self._log_sf[0])
        if (far_down := value < -LOG_RANGE).any():
            value[far_down] = self._standard.logcdf(self._z[far_down])[0]
        return value

    @cached_property
    def log_cumulative_slopes(self) -> tuple[Array, Array]:
        """The first two derivatives of log H in z."""
        if self._standard is SEV:
            return np.ones((1, 1)), np.zeros((1, 1))
        value, first, second = self._log_sf
        with np.errstate(all="ignore"):
            first = first / value
            second = second / value - first**2
        if (far_down := self.log_cumulative < -LOG_RANGE).any():
            _, first[far_down], second[far_down] = self._standard.logcdf(self._z[far_down])
        return first, second

    @cached_property
    def _log_hazard(self) -> Derivatives:
        if self._standard is SEV:
            return self._z, np.ones((1, 1)), np.zeros((1, 1))
        pdf, sf = self._standard.logpdf(self._z), self._log_sf
        with np.errstate(divide="ignore"):
            # High up, log pdf and log sf are vast and nearly equal.
            value = np.where(self._z > 0, np.log(-sf[1]), pdf[0] - sf[0])
        first, second = (np.clip(pdf[i] - sf[i], -1e100, 1e100) for i in (1, 2))
        return value, first, second

    @property
    def log(self) -> Array:
        """log r."""
        return self._log_hazard[0]

    @property
    def first(self) -> Array:
        """The derivative of log r in z."""
        return self._log_hazard[1]

    @property
    def second(self) -> Array:
        """Its second derivative."""
        return self._log_hazard[2]


def log_cumulative_hazard(standard: Standard, z: Array) -> Array:
    """log H(z)."""
    return StandardHazard(standard, z).log_cumulative


def z_at(standard: Standard, log_cumulative: Array) -> Array:
    """The inverse of `log_cumulative_hazard`."""
    if standard is SEV:
        return log_cumulative
    return standard.inverse_hazard(np.exp(np.clip(log_cumulative, -LOG_RANGE, LOG_RANGE)))
