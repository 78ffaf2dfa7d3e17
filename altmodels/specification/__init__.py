"""A formula and a distribution: from users' stress columns to `Conditions`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.distributions import Distribution, get_distribution
from altmodels.formula import parsing
from altmodels.formula.observations import sigma_side
from altmodels.formula.parsing import RightSide
from altmodels.formula.table import Table, read_at
from altmodels.formula.terms import Terms
from altmodels.likelihood.conditions import Conditions
from altmodels.specification import histories
from altmodels.specification.panels import follow


@dataclass
class Specification:
    """The model without its parameter values."""

    dist: Distribution
    mu: Terms
    log_sigma: Terms | None = None
    # For a model made from arrays, the names of their columns: mu's, then log sigma's.
    columns: list[str] | None = None

    @classmethod
    def learn(
        cls,
        dist: Distribution,
        mu: RightSide,
        log_sigma: RightSide | None,
        table: Table,
        formula_namespace: Mapping[str, Any],
        until: Array | None = None,
        columns: list[str] | None = None,
    ) -> Specification:
        """Learn factor levels, centres and knots from a table, whose rows ran `until`."""
        if log_sigma is not None and dist.sigma is not None:
            raise ValueError(
                f"The {dist.name} distribution fixes sigma at {dist.sigma:g}, so it takes no "
                "sigma_formula. Use dist='weibull'."
            )
        if table.profile_columns():
            table = histories.typical(table, mu, until)
        sigma_terms = None if log_sigma is None else Terms(log_sigma, table, formula_namespace)
        return cls(dist, Terms(mu, table, formula_namespace), sigma_terms, columns)

    @classmethod
    def from_text(
        cls,
        formula: str,
        dist: str,
        sigma_formula: str | None,
        conditions: Any,
        caller: Mapping[str, Any],
    ) -> Specification:
        """From right sides alone. Terms that learn from data need some `conditions`."""
        mu, log_sigma = parsing.right_side(parsing.split(formula)[1]), sigma_side(sigma_formula)
        expressions = mu.expressions + (log_sigma.expressions if log_sigma else [])
        if conditions is None:
            # Two rows, so that a term that depends on the other rows shows itself.
            conditions = dict.fromkeys(parsing.guess_variables(expressions, caller), (2.0, 3.0))
        table = read_at(conditions, [], "data")
        used, formula_namespace = parsing.resolve(expressions, list(table), caller)
        table = Table({name: table[name] for name in used}, table.index)
        return cls.learn(get_distribution(dist), mu, log_sigma, table, formula_namespace)

    def warn_if_data_look_wrong(self) -> None:
        """Warn of what looks like a slip in the data that the terms were learnt from."""
        self.mu.warn_if_data_look_wrong()
        if self.log_sigma is not None:
            self.log_sigma.warn_if_data_look_wrong()

    @cached_property
    def names(self) -> list[str]:
        """The parameters' names."""
        k = len(self.mu.names)
        names = self.columns or self.mu.names + (self.log_sigma.names if self.log_sigma else [])
        if self.log_sigma is not None:
            return names[:k] + [f"log_sigma:{name}" for name in names[k:]]
        return names + (["log_sigma"] if self.dist.sigma is None else [])

    @cached_property
    def variables(self) -> list[str]:
        """The columns that make a condition."""
        others = [] if self.log_sigma is None else self.log_sigma.variables
        return list(dict.fromkeys(self.mu.variables + others))

    @property
    def factors(self) -> list[str]:
        """The variables that enter as factors."""
        return self.mu.categorical + (self.log_sigma.categorical if self.log_sigma else [])

    def read_at(self, at: Any, name: str = "at") -> Table:
        """Conditions as users give them; for a model made from arrays, also rows of exog."""
        if self.columns is not None:
            if isinstance(at, list | tuple | np.ndarray) and np.asarray(at).dtype.kind in "iuf":
                rows = np.asarray(at).reshape(len(at), -1) if len(self.variables) == 1 else at
                rows = np.atleast_2d(rows)
                if rows.shape[1] != len(self.variables):
                    raise ValueError(f"{name} needs the columns {', '.join(self.variables)}.")
                at = dict(zip(self.variables, rows.T))
            elif "const" in self.variables and (at is None or isinstance(at, dict)):
                at = {"const": 1.0, **(at or {})}
        table = read_at(at, self.variables, name)
        for terms in filter(None, (self.mu, self.log_sigma)):
            terms.refuse_constants(table, name)
        if self.mu.side.unit_checks and name != "the plan":
            used = Table({variable: table[variable] for variable in self.variables}, table.index)
            if used.profile_columns():
                used = histories.typical(used, self.mu.side, None)
            self.mu.warn_if_unit_differs(used, name)
        return table

    def conditions(self, table: Table, params: Any = None, until: Any = np.inf) -> Conditions:
        """The table's rows as arrays.

        Profiles are followed at least `until`, one time or one for each row; where that is
        infinite, until every unit has failed under `params`. Given `params`, the quadrature
        also suits their steepness.
        """
        varying = [name for name in table.profile_columns() if name in self.variables]
        if varying:
            table, varying = histories.without_constants(table, varying)
        for name in varying:
            if not self.dist.log_time:
                raise ValueError(
                    f"{name} is a Profile, and cumulative exposure needs a distribution of log "
                    f"time, such as weibull or lognormal, not {self.dist.name}."
                )
            if self.log_sigma is not None and name in self.log_sigma.variables:
                raise ValueError(
                    f"sigma_formula uses {name}, which is a Profile, but sigma must not vary "
                    "within a unit's life. Use only columns that are fixed for each unit."
                )
        s = None if self.log_sigma is None else self.log_sigma.build(table)[0]
        if not varying:
            return Conditions(self.dist, *self.mu.build(table), s)
        params = None if params is None else np.asarray(params, dtype=float)
        until = np.broadcast_to(np.asarray(until, dtype=float), table.size)
        return follow(self.dist, self.mu, s, table, varying, until, params)

    def equations(self, params: Any) -> list[str]:
        """The model in words and numbers, a line for each equation."""
        params, k = np.asarray(params), len(self.mu.names)
        life = "log(life)" if self.dist.log_time else "life"
        offsets = "".join(f" + {_offset_text(item.text)}" for item in self.mu.side.offsets)
        lines = [
            f"{life} = mu + sigma Z, with Z standard {self.dist.standard.name}",
            f"mu = {_sum_text(params[:k], self.mu.names)}{offsets}".replace("+ -", "- "),
        ]
        if self.log_sigma is not None:
            return [*lines, f"log(sigma) = {_sum_text(params[k:], self.log_sigma.names)}"]
        if self.dist.sigma is not None:
            return [*lines, f"sigma = {self.dist.sigma:g} (fixed)"]
        return [*lines, f"sigma = {np.exp(params[k]):.5g}"]


def _sum_text(values: Array, names: list[str]) -> str:
    parts = [f"{v:.6g}" + ("" if n == "Intercept" else f" {n}") for v, n in zip(values, names)]
    return parts[0] + "".join(f" - {p[1:]}" if p[0] == "-" else f" + {p}" for p in parts[1:])


def _offset_text(text: str) -> str:
    return "-log(kelvin)" if text.startswith("_eyring") else text
