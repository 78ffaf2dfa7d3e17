"""The location-scale family with parameters inside the terms of mu."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.distributions import Distribution
from altmodels.families.clocks.base import Clock
from altmodels.families.clocks.constant import ConstantClock
from altmodels.families.clocks.nonlinear import NonlinearConstantClock, NonlinearRelation
from altmodels.families.clocks.nonlinear_exposure import exposure_clock
from altmodels.families.clocks.panels import varying_stresses
from altmodels.families.extrapolation import warn_if_relation_turns
from altmodels.families.location_scale.family import LocationScaleFamily
from altmodels.families.location_scale.life import LocationScaleLife
from altmodels.families.nonlinear.dataset import NonlinearDataset
from altmodels.families.nonlinear.life import NonlinearLife
from altmodels.formula.observations import Observations
from altmodels.formula.parameters import VAST, ParameterTerms
from altmodels.formula.table import Table
from altmodels.formula.terms import Terms
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.family import Dataset

# The names that other parameters have, or may have.
_TAKEN = ("Intercept", "log_sigma", "sigma", "shape", "logit_defective")


class NonlinearFamily(LocationScaleFamily):
    """The parameters are the coefficients of mu, then those inside its terms, then log sigma's."""

    mu: ParameterTerms

    def __init__(self, dist: Distribution, mu: ParameterTerms, log_sigma: Terms | None) -> None:
        super().__init__(dist, mu, log_sigma)
        for name in set(mu.parameters) & set(_TAKEN):
            raise ValueError(f"parameters names {name}, which the model uses itself. Rename it.")
        self.inner = slice(len(mu.names), len(mu.names) + len(mu.parameters))
        self.names[self.inner.start : self.inner.start] = mu.parameters
        # The parameters of mu around which a life is built when none are given.
        self.reference: Array | None = None

    def life(self, table: Table, params: Any = None, until: Any = np.inf) -> NonlinearLife:
        further = tuple(self._further_columns(name, table) for name in self.further)

        def spent() -> list[Array]:
            stand_in = ConstantClock(np.zeros((table.size, self.inner.stop)), np.zeros(table.size))
            sigma = LocationScaleLife(self.paper, stand_in, further).sigma(np.array([params]))[0]
            return [sigma * self.paper.standard.isf(q) for q in (1e-6, 1e-10)]

        known = self.reference if params is None else np.array(params[: self.inner.stop], float)
        return NonlinearLife(self.paper, self._clock(table, known, until, spent), further)

    def _clock(self, table: Table, known: Array | None, until: Any, spent: Callable) -> Clock:
        trial = np.r_[np.ones(self.inner.start), self.mu.start]
        relation = NonlinearRelation.around(self.mu, trial if known is None else known)
        table, varying = varying_stresses(self.mu, table, self.paper.log_time)
        if varying:
            until = np.broadcast_to(np.asarray(until, dtype=float), table.size)
            clock: Any = exposure_clock(relation, table, varying, until, spent)
        else:
            first, level = table.levels(self.mu.variables)
            levels = self.mu.points(table.rows(first, self.mu.variables))
            if not np.all(np.abs(levels.x) < VAST):
                self.mu.build(table)  # names the stress that a term without parameters refuses
            clock = NonlinearConstantClock(relation, levels, level, self.paper.log_time)
        if known is not None and (undefined := clock.undefined()).any():
            values = ", ".join(
                f"{n} = {v:g}" for n, v in zip(self.mu.parameters, known[self.inner])
            )
            raise ValueError(
                f"With {values}, the formula's {self.mu.side.text} gives no life in "
                f"{table.where(undefined)}, where "
                f"{table.show(int(undefined.argmax()), self.mu.variables)}. Keep the stress where "
                "the relation is defined."
            )
        return clock

    def dataset(self, observations: Observations) -> Dataset:
        return NonlinearDataset(self, observations)

    def equations(self, params: Array) -> list[str]:
        lines = super().equations(np.delete(params, self.inner))
        lines[2:2] = [f"{n} = {v:.6g}" for n, v in zip(self.mu.parameters, params[self.inner])]
        return lines

    def why_not_estimable(self, parameter: int, others: Array, table: Table) -> str:
        inner = self.inner
        if parameter >= inner.stop:
            return super().why_not_estimable(parameter, others, table)
        name, levels = self.names[parameter], table.levels(self.mu.variables)[0].size
        if parameter < inner.start and levels == 1:
            return super().why_not_estimable(parameter, others, table)
        names = ", ".join(self.names[j] for j in others)
        fault = f"cannot be told apart from {names}" if names else "has no effect on life"
        return (
            f"{name} cannot be estimated: it {fault}. With those in parameters=, mu has "
            f"{inner.stop} unknowns. They need failures at as many stresses, and none may merely "
            f"repeat another. Drop one, or take it as known with fixed={{{name!r}: ...}}."
        )

    def warn_if_question_looks_wrong(self, params: Array, at: Table) -> None:
        terms = self.mu.holding(params[self.inner])
        warn_if_relation_turns(terms, params[: self.inner.start], at)

    def mistaken(self, experiment: Experiment, params: Array) -> dict[str, Array]:
        own, cases = dict(zip(self.names, np.eye(params.size))), {}
        for factor in (0.5, 2) if "Intercept" in own and self.paper.log_time else ():
            cases[f"life x {factor:g}"] = params + np.log(factor) * own["Intercept"]
        for name in self.mu.parameters:
            for factor in (0.9, 1.1) if params @ own[name] else ():
                cases[f"{name} x {factor:g}"] = params * (1 + (factor - 1) * own[name])
        spread = own.get("log_sigma", own.get("log_sigma:Intercept"))
        for factor in () if spread is None else (0.8, 1.25):
            cases[f"sigma x {factor:g}"] = params + np.log(factor) * spread
        return cases
