"""Confidence bounds on a question's answers, by any method and on either side."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.inference.calibration import Simulator, calibrated
from altmodels.inference.credible import FitWithDraws
from altmodels.inference.likelihood_bounds import likelihood_bounds, wald_bounds
from altmodels.inference.questions import Question
from altmodels.inference.thresholds import PercentileOnTimeScale, across_thresholds

METHODS = ("wald", "likelihood", "calibrated")
SIDES = ("two-sided", "lower", "upper")


def _checked(question: Question, alpha: Any, side: str, method: str) -> tuple[Array, str, str]:
    """The chance of a miss on each side that has a bound, for each row; the side; the method."""
    side = arguments.choice("side", side, SIDES)
    tail = np.broadcast_to(alpha / 2 if side == "two-sided" else alpha, question.size)
    return tail, side, arguments.choice("method", method, METHODS)


def answers(question: Question, simulator: Simulator, alpha: Any, side: str, method: str) -> Array:
    """The estimates, and then the lower and upper `bounds`."""
    if isinstance(simulator.fit, FitWithDraws):
        return simulator.fit.answers(question, *_checked(question, alpha, side, method)[:2])
    found = bounds(question, simulator, alpha, side, method)
    return np.array([question.estimate(), *found])


def bounds(
    question: Question, simulator: Simulator, alpha: Any, side: str, method: str
) -> tuple[Array, Array]:
    """Lower and upper bounds; `alpha` is one number, or one for each row of the answer."""
    tail, side, method = _checked(question, alpha, side, method)
    size, fit = question.size, simulator.fit
    if isinstance(fit, FitWithDraws):
        _, lower, upper = fit.answers(question, tail, side)
        return lower, upper
    if method != "wald":
        question = replace(question, target=across_thresholds(question.target))
    asked = np.repeat([side != "upper", side != "lower"], size)
    chance = np.concatenate([1 - tail, tail])[asked]
    target = question.target.take(np.tile(np.arange(size), 2)[asked])
    if method == "wald":
        found = wald_bounds(fit, target, special.ndtri(chance))
    elif method == "likelihood":
        found = likelihood_bounds(fit, target, special.ndtri(chance)).working
    else:
        found = calibrated(simulator, target, chance, question.order)
    estimate = np.tile(fit.params, (found.size, 1))
    centre, never_fails = target.linearized(estimate)[0], target.life.never_fails(estimate)[:, 0]
    _warn_if_open(found[np.isfinite(centre)], target.ends)
    if method == "wald" and np.any(np.isinf(centre) & (found == -centre)):
        warn(
            "Under the estimates no unit fails at this stress, but under others that fit nearly "
            "as well some do. Wald's method cannot bound that; use method='likelihood'."
        )
    working = np.repeat([-np.inf, np.inf], size)
    # Nothing bounds from below a mean that a long tail makes infinite.
    endless = np.isinf(centre) & np.isinf(target.report(np.full(found.size, np.inf)))
    sought = never_fails | isinstance(target, PercentileOnTimeScale)
    working[asked] = np.where(endless & ~sought, working[asked], found)
    lower, upper = working.reshape(2, size)
    if method == "calibrated" and np.ptp(tail) == 0 and not np.isnan(question.order).any():
        lower, upper = _uncrossed(question, lower, upper)
    return question.reported(lower), question.reported(upper)


def _warn_if_open(found: Array, ends: str) -> None:
    if np.isinf(found).any():
        warn(
            f"The data leave a bound open, so it is {ends}: even the most extreme values fit "
            "nearly as well. More failures would close it."
        )


def _uncrossed(question: Question, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Where simulation error puts neighbouring bounds out of order, take the wider."""
    order = np.argsort(question.order)
    lower, upper = (a.reshape(question.at.size, -1).copy() for a in (lower, upper))
    lower[:, order[::-1]] = np.fmin.accumulate(lower[:, order[::-1]], axis=1)
    upper[:, order] = np.fmax.accumulate(upper[:, order], axis=1)
    return lower.ravel(), upper.ravel()
