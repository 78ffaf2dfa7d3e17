"""Calibration of a whole curve of bounds from simulations at a few of its points.

The level that calibration finds for the signed root depends on the quantity mainly through the
direction of its gradient: a far percentile leans on sigma, whose estimate is biased, and the median
hardly does. So the level is simulated at up to four anchors, spread evenly over the angle through
which that direction turns, and interpolated in the angle. Every bound is still found on its own
profile likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import interpolate

from altmodels._typing import Array
from altmodels.arrays import dot

# Three anchors serve a curve that turns through less than this, in radians.
_SMALL_TURN = 1.0


@dataclass
class Curve:
    """Some quantities in order, with the angle turned up to each, and which are anchors."""

    members: Array
    angle: Array
    anchors: Array  # places in `members`

    @classmethod
    def of(cls, members: Array, gradient: Array, cov: Array) -> Curve:
        """`gradient` has a row for each of the members, which are in order."""
        unit = gradient / np.sqrt(np.maximum(dot(gradient @ cov, gradient), 1e-300))[:, None]
        turn = np.arccos(np.clip(dot(unit[1:] @ cov, unit[:-1]), -1, 1))
        angle = np.r_[0, np.cumsum(turn + 1e-6)]
        wanted = np.linspace(0, angle[-1], 3 if angle[-1] < _SMALL_TURN else 4)
        anchors = np.abs(angle - wanted[:, None]).argmin(axis=1)
        return cls(members, angle, np.unique(anchors))

    @property
    def ends(self) -> Array:
        return self.members[[0, -1]]

    @property
    def inner_anchors(self) -> Array:
        return self.members[self.anchors[1:-1]]

    def fill(self, level: Array, ends_only: bool = False) -> None:
        """Interpolate the members' levels between those of the anchors."""
        known = self.anchors[[0, -1]] if ends_only else self.anchors
        # A cubic follows the level better, but would magnify the noise between close anchors.
        even = np.diff(self.angle[known]).min() > self.angle[-1] / 6
        spline = interpolate.CubicSpline if even else interpolate.PchipInterpolator
        level[self.members] = spline(self.angle[known], level[self.members[known]])(self.angle)
