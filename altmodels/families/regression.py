"""Families in which stress acts on one clock, through one formula."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from altmodels._typing import Array
from altmodels.distributions import Distribution
from altmodels.families.accelerated import AcceleratedLife
from altmodels.families.censored.dataset import CensoredDataset
from altmodels.families.censored.experiment import CensoredExperiment
from altmodels.families.clocks.base import Clock
from altmodels.families.clocks.constant import ConstantClock
from altmodels.families.clocks.panels import make_clock
from altmodels.families.extrapolation import warn_if_relation_turns
from altmodels.formula import histories
from altmodels.formula.cleaning import warn_if_conditions_have_other_units
from altmodels.formula.observations import Observations
from altmodels.formula.parsing import RightSide
from altmodels.formula.table import Table, read_at, shown
from altmodels.formula.terms import Terms, one_level
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.family import Dataset, Family
from altmodels.protocols.life import LifeDistribution


def learn_terms(
    mu: RightSide,
    log_sigma: RightSide | None,
    table: Table,
    formula_namespace: Mapping[str, Any],
    until: Array | None = None,
    counts: Array | None = None,
) -> tuple[Terms, Terms | None]:
    """Learn factor levels, centres and knots from a table, whose rows ran `until`.

    `counts` has the number of units in each row.
    """
    if table.profile_columns():
        table, counts = histories.typical_with_counts(table, mu, until, counts, formula_namespace)
    sigma_terms = None if log_sigma is None else Terms(log_sigma, table, formula_namespace, counts)
    return Terms(mu, table, formula_namespace, counts), sigma_terms


def terms_of(observations: Observations) -> tuple[Terms, Terms | None]:
    """The terms of mu and of log sigma, learnt from a test's data."""
    read = observations
    last = np.where(read.upper < np.inf, read.upper, read.lower)
    sides = read.mu_side, read.sigma_side
    return learn_terms(*sides, read.table, read.formula_namespace, last, read.weight)


class RegressionFamily(Family):
    """The parameters are the coefficients of mu, and then those of each `further` parameter.

    `further` gives each one's name, and its terms or None if it is constant. For a model made from
    arrays, `columns` are the names of their columns: mu's, then the others'.
    """

    life_class: ClassVar[type[AcceleratedLife]]

    def __init__(
        self,
        title: str,
        paper: Distribution,
        mu: Terms,
        further: Mapping[str, Terms | None],
        columns: list[str] | None = None,
    ) -> None:
        self.title, self.paper, self.mu = title, paper, mu
        self.further, self.columns = dict(further), columns
        self.terms = [mu, *filter(None, further.values())]
        self.variables = list(dict.fromkeys(name for t in self.terms for name in t.variables))
        own = iter(columns or [name for terms in self.terms for name in terms.names])
        self.names = [next(own) for _ in mu.names]
        for name, terms in further.items():
            self.names += [name] if terms is None else [f"{name}:{next(own)}" for _ in terms.names]

    @cached_property
    def factors(self) -> list[str]:  # type: ignore[override]
        return [name for terms in self.terms for name in terms.categorical]

    def read_at(self, at: Any, name: str = "at") -> Table:
        """For a model made from arrays, rows of exog serve too."""
        if self.columns is not None:
            if isinstance(at, list | tuple | np.ndarray) and np.asarray(at).dtype.kind in "iuf":
                rows = np.asarray(at).reshape(len(at), -1) if len(self.variables) == 1 else at
                rows = np.atleast_2d(rows)
                if rows.shape[1] != len(self.variables):
                    raise ValueError(f"{name} needs the columns {', '.join(self.variables)}.")
                at = dict(zip(self.variables, rows.T))
            elif "const" in self.variables and (at is None or isinstance(at, dict)):
                at = {"const": 1.0, **(at or {})}
        table = read_at(at, self.variables, name, self.mu.constants)
        warn_if_conditions_have_other_units(at, self.mu.side.expressions, name)
        for terms in self.terms:
            table = terms.like_the_data(table)
            terms.refuse_constants(table, name)
        if self.mu.side.unit_checks and name != "the plan":
            used = Table({variable: table[variable] for variable in self.variables}, table.index)
            if used.profile_columns():
                used = histories.typical(used, self.mu.side, None)
            self.mu.warn_if_unit_differs(used, name)
        return table

    def life(self, table: Table, params: Any = None, until: Any = np.inf) -> AcceleratedLife:
        further = tuple(self._further_columns(name, table) for name in self.further)
        params, k = None if params is None else np.asarray(params, dtype=float), len(self.mu.names)

        def spent() -> list[Array]:
            stand_in = ConstantClock(np.zeros((table.size, k)), np.zeros(table.size))
            life = self.make_life(stand_in, further, table)
            values, z = life.further_values(params[None]), self.paper.standard.ppf
            return [np.ravel(life.u_of(z(np.array([p])), *values)) for p in (1 - 1e-6, 1 - 1e-10)]

        beta = None if params is None else params[:k]
        clock = make_clock(self.mu, table, self.paper.log_time, until, beta, spent)
        return self.make_life(clock, further, table)

    def make_life(
        self, clock: Clock, further: tuple[Array | None, ...], table: Table
    ) -> AcceleratedLife:
        return self.life_class(self.paper, clock, further)

    def _further_columns(self, parameter: str, table: Table) -> Array | None:
        terms = self.further[parameter]
        if terms is None:
            return None
        varying = [name for name in table.profile_columns() if name in terms.variables]
        table, varying = histories.without_constants(table, varying)
        for name in varying:
            raise ValueError(
                f"sigma_formula uses {name}, which is a Profile, but sigma must not vary "
                "within a unit's life. Use only columns that are fixed for each unit."
            )
        return terms.build(table)[0]

    def dataset(self, observations: Observations) -> Dataset:
        return CensoredDataset(self, observations)

    def experiment(self, life: LifeDistribution, *schedule: Any) -> Experiment:
        return CensoredExperiment(life, *schedule)

    def equations(self, params: Array) -> list[str]:
        offsets = "".join(f" + {_offset_text(item.text)}" for item in self.mu.side.offsets)
        lines, first = [], 0
        for name, terms in {"mu": self.mu, **self.further}.items():
            names = ["Intercept"] if terms is None else terms.names
            lines.append(f"{name} = {_sum_text(params[first : first + len(names)], names)}")
            first += len(names)
        return [f"{lines[0]}{offsets}".replace("+ -", "- "), *lines[1:]]

    def why_not_estimable(self, parameter: int, others: Array, table: Table) -> str:
        terms, first = self.mu, 0
        if parameter >= len(self.mu.names):
            label = self.names[parameter].split(":")[0]
            terms = self.further[label] or terms
            first = next(j for j, name in enumerate(self.names) if name.startswith(label + ":"))
        name, variables = terms.names[parameter - first], terms.variables_of(parameter - first)
        other_names = [terms.names[j - first] for j in others]
        known = (
            f"To extrapolate with a value from elsewhere, give from_formula "
            f"fixed={{{self.names[parameter]!r}: ...}}; with a range, use fit_bayes(priors=...)."
        )
        varying = [v for v in variables if v in table.profile_columns()]
        if varying and other_names in ([], ["Intercept"]):
            return (
                f"The slope of {name} cannot be estimated: every unit failed or stopped while "
                f"{varying[0]} was at one level, as in the first step. Some must run on into "
                f"another. {known}"
            )
        for variable in variables:
            if variable not in varying and table[variable].nunique() == 1:
                return f"{one_level(variable, shown(table[variable].iloc[0]))} {known}"
        fault = (
            f"is collinear with {', '.join(other_names)}" if other_names else "is 0 for every unit"
        )
        return (
            f"In {'sigma_formula' if first else 'the formula'}, {name} {fault}, so their "
            "effects cannot be told apart. Drop a term, or test more levels and combinations."
        )

    def warn_if_data_look_wrong(self) -> None:
        for terms in self.terms:
            terms.warn_if_data_look_wrong()

    def warn_if_estimates_look_wrong(self, params: Array, prefix: str = "") -> None:
        self.mu.warn_if_life_rises(params, prefix)

    def warn_if_question_looks_wrong(self, params: Array, at: Table) -> None:
        warn_if_relation_turns(self.mu, params[: len(self.mu.names)], at)

    def mistaken(self, experiment: Experiment, params: Array) -> dict[str, Array]:
        x = experiment.life.design(experiment.stop)[0]
        assert x is not None
        beta, rest, level = params[: x.shape[1]], params[x.shape[1] :], coefficients_of_one(x)
        if level is None:
            return {}
        cases, harshest = {}, (x @ beta).min() * level
        for factor in (0.5, 2) if self.paper.log_time else ():
            cases[f"life x {factor:g}"] = np.r_[beta + np.log(factor) * level, rest]
        for factor in (0.8, 1.25) if beta.size > 1 else ():  # life at the highest stress stays
            cases[f"stress effect x {factor:g}"] = np.r_[
                harshest + factor * (beta - harshest), rest
            ]
        return cases


def coefficients_of_one(x: Array) -> Array | None:
    """The coefficients that give 1 in every row, if there are any."""
    if (constant := np.all(x == 1, axis=0)).any():
        return np.eye(x.shape[1])[constant.argmax()]
    solution = np.linalg.lstsq(x, np.ones(len(x)), rcond=None)[0]
    return solution if np.allclose(x @ solution, 1) else None


def _sum_text(values: Array, names: list[str]) -> str:
    parts = [f"{v:.6g}" + ("" if n == "Intercept" else f" {n}") for v, n in zip(values, names)]
    return parts[0] + "".join(f" - {p[1:]}" if p[0] == "-" else f" + {p}" for p in parts[1:])


def _offset_text(text: str) -> str:
    return "-log(kelvin)" if text.startswith("_eyring") else text
