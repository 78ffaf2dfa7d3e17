"""The failure rate, and the semiconductor industry's chi-square bounds on it.

Say that life is Weibull or exponential, and that only its scale is unknown. Every hazard is then
the same multiple of a known one. Let H be the cumulative hazard of all the units in the test
together, which is the number of failures to be expected. With r failures seen, its upper bound at
confidence c is chi2(c; 2r + 2) / 2, and any failure rate is bounded in the same proportion.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from altmodels import arguments
from altmodels._typing import Array
from altmodels.distributions import SEV
from altmodels.inference.calibration import Simulator
from altmodels.inference.confidence import SIDES
from altmodels.inference.credible import answer
from altmodels.inference.one_parameter import only_free
from altmodels.inference.questions import Question, as_batch
from altmodels.inference.standard_hazard import StandardHazard
from altmodels.inference.targets import Target
from altmodels.protocols.family import Dataset, ParameterizedModel
from altmodels.protocols.life import LifeDistribution


@dataclass
class FailureRate(Target):
    """The hazard at `time`, or its mean from 0 to then, times `per`. It works on the log scale."""

    life: LifeDistribution
    time: Array
    average: bool
    per: float

    def take(self, index: Array) -> FailureRate:
        return replace(self, life=self.life.take(index), time=self.time[index])

    def _at_time(self, params: Array) -> tuple[Array, Array]:
        """h(t) = h_Z(z) dz/dt."""
        time = self.time[:, None]
        state = self.life.at(time).standardize(params)
        hazard = StandardHazard(self.life.paper.standard, state.z)
        gradient = hazard.first[..., None] * state.gradient() + state.log_slope_gradient()
        value = hazard.log + state.log_slope()
        # Below a fatigue limit the rate is 0, for which the clock gives a vast negative logarithm.
        idle = (time > self.life.ending) | self.life.never_fails(params) | (value < -1e200)
        return np.where(idle, -np.inf, value), gradient

    def _cumulative(self, params: Array, time: Array) -> tuple[Array, Array]:
        """log H(t) and its gradient."""
        standard, z = self.life.paper.standard, self.life.z(params, time)
        hazard = StandardHazard(standard, z)
        value = np.where(z > -np.inf, hazard.log_cumulative, -np.inf)
        slope = hazard.log_cumulative_slopes[0]
        return value, slope[..., None] * self.life.z_gradient(params, time)

    def _until_time(self, params: Array) -> tuple[Array, Array]:
        """(H(t) - H(0)) / t. H(0) is 0, but on untransformed time."""
        time = self.time[:, None]
        value, gradient = self._cumulative(params, time)
        if not self.life.paper.log_time:
            start, of_start = self._cumulative(params, 0 * time)
            share = np.exp(start - value)
            value = value + np.log1p(-share)
            gradient = (gradient - np.nan_to_num(share[..., None] * of_start)) / (1 - share)[
                ..., None
            ]
        return value - np.log(time), gradient

    def linearized(self, params: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            value, gradient = self._until_time(params) if self.average else self._at_time(params)
        return value[:, 0], np.where(np.isfinite(value), gradient[:, 0], 0.0)

    def reach(self, params: Array) -> Array:
        return np.full(len(params), 1e6)

    def report(self, value: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.per * np.exp(value)


def question(model: ParameterizedModel, time: Any, at: Any, per: Any, average: Any) -> Question:
    time, table = arguments.numbers("time", time), model.read_at(at)
    for value in time[(time <= 0) | np.isinf(time)][:1]:
        raise ValueError(
            f"time={value:g} must be a finite age above 0. For exponential lives any age will do."
        )
    if average not in (True, False):
        raise ValueError(f"average={average!r} must be True or False.")
    life = as_batch(model.life(table, until=time.max()), time.size)
    target = FailureRate(life, np.tile(time, table.size), average, arguments.positive("per", per))
    # A hazard may rise or fall with time.
    return Question(table, {"time": time}, target, model.params, np.full(time.size, np.nan))


def _expected_failures(dataset: Dataset, params: Array, until: Array) -> Array:
    """Each row's cumulative hazard from its entry to `until`, times its count: (B, n)."""
    life, lives = dataset.life, dataset.lives
    start, end = (life.z(params, time) for time in (lives.entry, np.maximum(until, lives.entry)))
    hazard = life.paper.standard.cumulative_hazard
    return lives.weight * np.where(end > start, hazard(end) - hazard(start), 0.0)


def _require_proportional(asked: Question, dataset: Dataset, simulator: Simulator) -> None:
    """Refuse unless the one free parameter multiplies every hazard alike."""
    family, params, likelihood = dataset.family, asked.params, simulator.fit.likelihood
    other = "Use method='calibrated' or 'likelihood', which serve every model."
    not_weibull = (
        "method='chi-square' is for exponential or Weibull lives, where a change of scale "
        f"multiplies every hazard alike. In this {family.title} model it does not. {other}"
    )
    if family.paper.standard is not SEV:
        raise ValueError(not_weibull)
    position = only_free(likelihood)
    if position is None:
        free = [family.familiar_name(j) for j in range(params.size) if j not in family.fixed]
        names = ", ".join(name for name in free if name != "Intercept")
        raise ValueError(
            "method='chi-square' takes all but the scale of life as known, so it would ignore the "
            f"error in the estimate of {names}. If known, give that in fixed=. Otherwise: {other}"
            if names
            else "method='chi-square' bounds the scale of life, but fixed= leaves nothing free."
        )
    step = likelihood.coordinates.unit(params[None])[0] * (np.arange(params.size) == position)
    both, last = np.vstack([params, params + step]), dataset.lives.last
    hazards = [_expected_failures(dataset, both, time) for time in (last, last / 2)]
    hazards.append(np.array([answer(asked.target, asked.tiled + k * step) for k in (0, 1)]))
    before, after = np.hstack(hazards)
    usable = (before > 1e-250) & (before < 1e250)
    if np.ptp(np.log(after[usable] / before[usable])) > 1e-6:
        raise ValueError(not_weibull)


def _stopped_at_a_failure(dataset: Dataset, simulator: Simulator, censoring: str | None) -> bool:
    """Whether the number of failures was set beforehand."""
    lives = dataset.lives
    if not lives.exact.any() or np.any(lives.weight % 1) or censoring == "time":
        return False
    # A failure that is recorded at a round stop, such as 1,000 or 168 hours, was found there.
    stops = np.unique(lives.lower[~lives.failed]).tolist()
    if censoring is None and any(stop % 24 == 0 or stop == float(f"{stop:.2g}") for stop in stops):
        return False
    return bool(simulator.experiment.stop.min() == np.inf)


def chi_square(
    asked: Question,
    dataset: Dataset,
    simulator: Simulator,
    censoring: str | None,
    alpha: float,
    side: str,
) -> pd.DataFrame:
    """The answer, with a note in its ``attrs`` of how the bounds were found."""
    side = arguments.choice("side", side, SIDES)
    tail = alpha / 2 if side == "two-sided" else alpha
    _require_proportional(asked, dataset, simulator)
    lives, rate = dataset.lives, asked.estimate()
    failures = float(lives.weight @ lives.failed)
    # Between readouts, each bound takes the end that makes it wider.
    most, least = (
        _expected_failures(dataset, asked.params[None], until).sum()
        for until in (lives.last, lives.lower)
    )
    shape = failures + (not _stopped_at_a_failure(dataset, simulator, censoring))
    lower, upper = np.zeros(asked.size), np.full(asked.size, np.inf)
    if side != "upper" and failures:
        lower = rate * special.gammaincinv(failures, tail) / most
    if side != "lower" and least:
        upper = rate * special.gammainccinv(shape, tail) / least
    note = f"The upper bound has {2 * shape:g} degrees of freedom, for a test stopped at a " + (
        "failure." if shape == failures else "time."
    )
    if np.any(lives.failed & ~lives.exact):
        note += " It counts a failed unit's time only up to the last readout that it passed."
    frame = asked.frame(estimate=rate if failures else 0 * rate, lower=lower, upper=upper)
    reason = "" if failures else "No unit failed, so the estimate is 0. "
    frame.attrs.update(method="chi-square", note=reason + note)
    return frame
