"""The question of which mode comes first."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from altmodels import arguments
from altmodels._typing import Array
from altmodels.arrays import outer_sum
from altmodels.families.clocks.constant import ConstantClock
from altmodels.families.modes import constant_shares
from altmodels.families.modes.first_failure import FirstFailure
from altmodels.families.modes.hazards import log_sum
from altmodels.families.modes.life import SystemLife
from altmodels.families.modes.nodes import FAR_TAILS
from altmodels.inference.questions import Question
from altmodels.inference.targets import TargetWithHessian


@dataclass
class ModeShare(TargetWithHessian):
    """The chance that a failure by `time` is of `mode`. It works on the log odds."""

    conditions: SystemLife
    row: Array  # each quantity's condition
    mode: Array  # the place among the modes that are kept
    time: float
    ends = "0 or 1"

    @property
    def life(self) -> SystemLife:  # type: ignore[override]
        return self.conditions.rows(self.row[:, None])

    def take(self, index: Array) -> ModeShare:
        return ModeShare(self.conditions, self.row[index], self.mode[index], self.time)

    def linearized(self, params: Array) -> tuple[Array, Array]:
        return self.derivatives(params)[:2]

    def derivatives(self, params: Array) -> tuple[Array, Array, Array]:
        own = (np.arange(len(self.conditions.kept))[:, None] == self.mode)[..., None]
        with np.errstate(all="ignore"):
            if all(isinstance(life.clock, ConstantClock) for life, _ in self.conditions.modes):
                found = constant_shares.log_odds(self.life, params, own, self.time)
            else:
                found = self._under_any_stress(params, own)
        log_odds, gradient, hessian = found
        # A mode that cannot fail there at all has no share, whatever the parameters.
        possible = np.abs(log_odds) < 1e200
        log_odds = np.where(possible, log_odds, np.copysign(np.inf, log_odds))
        return log_odds, np.where(possible[:, None], gradient, 0.0), hessian

    def _under_any_stress(self, params: Array, own: Array) -> tuple[Array, Array, Array]:
        span = np.array([-np.inf]), np.array([self.time])
        first = FirstFailure(self.conditions, params, *span, FAR_TAILS, self.row)
        others = np.where(own, -np.inf, first.log_share)
        rest = log_sum(others)
        log_odds = (np.where(own, first.log_share, 0.0).sum(axis=0) - rest)[:, 0]
        among_rest, each = np.exp(others - rest), first.log_share_gradient()
        of_rest = (among_rest[..., None] * each).sum(axis=0)
        hessian = np.zeros((*params.shape, params.shape[1]))
        first.add_to(own - among_rest, np.zeros(params.shape), hessian)
        for share, spread in zip(among_rest, each - of_rest):
            hessian -= outer_sum(share, spread, spread)
        return log_odds, ((own[..., None] * each).sum(axis=0) - of_rest)[:, 0], hessian

    def report(self, value: Array) -> Array:
        return special.expit(value)


def mode_shares(model: Any, at: Any, time: Any) -> Question:
    """A row for each condition and mode. `model` is a `ParameterizedModel` of failure modes."""
    table, names = model.read_at(at), model.family.kept_names
    last = np.inf if time is None else arguments.number("time", time)
    if model.family.paper.log_time and last <= 0:
        raise ValueError(f"time={last:g} must be above 0.")
    life = model.life(table, until=last)
    never = (
        life.paper.standard.cdf(life.z(model.params[None], np.full(table.size, last))[0]) < 1e-250
    )
    if never.any():
        raise ValueError(
            f"At the condition in {table.where(never)} of at, no unit fails"
            f"{'' if time is None else ' by then'}, so no mode comes first."
        )
    row, mode = np.divmod(np.arange(table.size * len(names)), len(names))
    asked = table.rows(row)
    if "mode" in asked:
        asked["mode_at"] = asked.pop("mode")
    asked = asked.with_columns({"mode": np.array(names, dtype=object)[mode]})
    target = ModeShare(life, row, mode, last)
    given = {} if time is None else {"time": np.array([last])}
    return Question(asked, given, target, model.params, np.zeros(1))
