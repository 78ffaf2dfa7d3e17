"""Answers from a posterior: a quantity's posterior is its value under each draw."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.inference.questions import Question
from altmodels.inference.targets import Target
from altmodels.protocols.likelihood import Fit

# Draws in one evaluation of a quantity, which may itself be an integral over thousands of nodes.
_CHUNK = 500


class FitWithDraws(Fit, ABC):
    """A fit that gives its own answers, whatever the method, and predicts from its draws."""

    draws: Array  # a working parameter vector in each row

    @abstractmethod
    def answers(self, question: Question, tail: Array, side: str) -> Array:
        """The estimates, and the lower and upper bounds that leave each row's `tail` outside."""


def answer(target: Target, params: Array) -> Array:
    """Each of a target's quantities, as users see it, if its row of `params` were the truth."""
    with np.errstate(all="ignore"):
        return target.report(target.value(params, target.linearized(params)[0]))


def under_each(target: Target, row: int, params: Array) -> Array:
    """One of a target's quantities, as users see it, under each parameter vector."""
    chunks = (params[first : first + _CHUNK] for first in range(0, len(params), _CHUNK))
    return np.concatenate([answer(target.take(np.full(len(c), row)), c) for c in chunks])


def quantiles(values: Array, shares: Any) -> Array:
    """numpy's, but infinite values are allowed."""
    with np.errstate(invalid="ignore"):
        between = np.quantile(values, shares)
    return np.where(np.isfinite(between), between, np.quantile(values, shares, method="nearest"))


@dataclass
class PosteriorFit(FitWithDraws):
    """`params` holds the posterior medians."""

    draws: Array

    @cached_property
    def cov(self) -> Array:
        return np.atleast_2d(np.cov((self.draws - self.draws[0]).T))

    def answers(self, question: Question, tail: Array, side: str) -> Array:
        found, undefined = np.full((3, question.size), np.nan), 0.0
        for row in range(question.size):
            values = under_each(question.target, row, self.draws)
            undefined, values = max(undefined, np.isnan(values).mean()), values[~np.isnan(values)]
            if values.size:
                found[:, row] = quantiles(values, [0.5, tail[row], 1 - tail[row]])
        if undefined:
            warn(
                f"An answer does not exist under {100 * undefined:.2g}% of the posterior draws. "
                "Its median and bounds are those of the rest."
            )
        if len(self.draws) * tail.min() < 2:
            warn(
                f"{len(self.draws):,} draws cannot place a bound with a tail of {tail.min():g}, so "
                f"it is too narrow. Give fit_bayes an n_draws of {20 / tail.min():,.0f} or more."
            )
        if side != "two-sided":
            end = np.full(question.size, np.inf if side == "lower" else -np.inf)
            found[2 if side == "lower" else 1] = question.reported(end)
        return found
