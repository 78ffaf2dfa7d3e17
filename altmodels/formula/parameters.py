"""Parameters inside the terms of a formula, as in ``inverse_power(mpa - limit)``.

Each design column is a product of factors. Those without a parameter are evaluated once, by patsy.
Those with one are evaluated for each value of the parameters, which are handed to the expression as
if they were columns. So a formula from a file runs under the same rules as any other.

A logarithm whose argument holds a parameter takes a negative number as 0. Below a fatigue limit,
``inverse_power(mpa - limit)`` is therefore infinite, and so is life.
"""

from __future__ import annotations

import ast
import copy
import keyword
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import patsy

from altmodels import arguments
from altmodels._typing import Array
from altmodels.formula import parsing
from altmodels.formula.parsing import Expression, Factor, RightSide
from altmodels.formula.table import Table
from altmodels.formula.terms import Terms
from altmodels.formula.transforms import Learner

MOST_PARAMETERS = 8
# Stands in for an infinite factor, so that a product with 0 is 0 and sums have a sign.
VAST = 1e100
_LOGARITHMS = {"inverse_power", "coffin_manson", "peck", "log", "log10", "log2"}


def read_parameters(given: Any) -> dict[str, float]:
    """A user's ``parameters=``: the starting values, by name."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise ValueError(
            f"parameters must be starting values by name, as in {{'limit': 150}}, not {given!r}."
        )
    if len(given) > MOST_PARAMETERS:
        raise ValueError(f"parameters may name {MOST_PARAMETERS} at most, not {len(given)}.")
    for name in given.keys():  # noqa: SIM118 (a Series would give its values)
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise ValueError(
                f"In parameters, {name!r} cannot stand in a formula. Use a name such as limit."
            )
    return {name: arguments.number(f"parameters[{name!r}]", v) for name, v in given.items()}


def refuse_misplaced(
    parameters: Collection[str], columns: Collection[Any], mu: RightSide, others: list[Expression]
) -> None:
    """Each parameter must be inside a term of mu, and in none of the `others`."""
    used = list(dict.fromkeys(name for item in mu.expressions for name in item.names))
    for name in parameters:
        if name in columns:
            raise ValueError(
                f"parameters names {name}, but the data have a column of that name. Rename one, or "
                "leave it out of parameters to use the column."
            )
        if name not in used:
            raise ValueError(
                f"parameters names {name}, which no term of {mu.text!r} uses."
                f"{arguments.nearest(name, set(used) - set(columns))} It is for names inside a "
                "term, as in inverse_power(mpa - limit); coefficients need no starting values."
            )
        for item in others:
            if name in item.names:
                raise ValueError(
                    f"{item.text} uses the parameter {name}, which may stand only on the right "
                    "side of the formula, and not on its left or in sigma_formula."
                )
    for item in mu.expressions:
        if item.names and set(item.names) <= set(parameters):
            raise ValueError(
                f"The term {item.text} has parameters but no column of the data. A parameter goes "
                "inside a term, as in inverse_power(mpa - limit) or I(mpa ** power)."
            )


@dataclass
class Points:
    """Some conditions, ready for any values of the parameters. The arrays' first axes agree."""

    x: Array  # the design columns and then the offset, without the factors that have parameters
    values: dict[str, Array]  # the variables of those factors

    def take(self, index: Any) -> Points:
        return Points(self.x[index], {name: v[index] for name, v in self.values.items()})


class _One(Factor):
    """In the place of a factor that has a parameter."""

    def __init__(self, factor: Factor) -> None:
        vars(self).update(vars(factor))

    def eval(self, memorize_state: dict[str, Any], data: Any) -> Any:
        return np.ones(data.size)


class _FloorLogarithms(ast.NodeTransformer):
    def __init__(self, parameters: Collection[str]) -> None:
        self.parameters = set(parameters)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        name = parsing.called_name(node) or getattr(node.func, "attr", None)
        if name in _LOGARITHMS and node.args:
            inner = Expression.of(node.args[0])
            if self.parameters & set(inner.names):
                node.args[0] = Expression(f"({inner.text}) * (({inner.text}) > 0)").tree
        return node


class ParameterTerms(Terms):
    """A right side with parameters, whose starting values are in the formula's namespace.

    As `Terms`, it gives the columns without the factors that have parameters; see `holding`.
    """

    def __init__(self, whole: Terms, parameters: Collection[str]) -> None:
        """`whole` is the same right side, with the parameters taken for constants."""
        side, table, formula_namespace = whole.side, whole._table, whole._formula_namespace
        self.parameters, self._whole = list(parameters), whole
        self._held: Array | None = None
        self.start = np.array([float(formula_namespace[name]) for name in parameters])
        # For each parameter, a change over which the columns change markedly.
        self.scales = np.where(self.start == 0, 1.0, np.abs(self.start))
        for factor, info in whole.info.factor_infos.items():
            if self._moves(factor.expression) and info.num_columns != 1:
                raise ValueError(
                    f"{factor.name()} has a parameter, so it must give one number for each row, "
                    "not a factor or several columns. A likelihood with jumps has no smooth peak."
                )
        terms = [
            [_One(f) if self._moves(f.expression) else f for f in t.factors] for t in side.terms
        ]
        plain = replace(side, terms=tuple(map(patsy.Term, terms)))
        super().__init__(plain, table, formula_namespace, whole._counts)
        moving = [item for item in side.expressions if self._moves(item)]
        self._floored = {item: self._with_floors(item) for item in moving}
        self._own_scope = parsing.scope_of(self._floored.values(), formula_namespace)
        if any(isinstance(function, Learner) for function in self._own_scope.values()):
            raise ValueError(
                f"In {side.text!r}, a parameter shares a term with a function that learns from the "
                "data, such as center() or bs(). Write the centre as a number."
            )
        self._columns = {
            item: [j for j in range(len(self.names)) if item in self.expressions_of(j)]
            for item in moving
        }
        self._check_unit_by_unit()

    def __reduce__(self) -> tuple[Any, ...]:
        return ParameterTerms, (self._whole, self.parameters), {"scales": self.scales}

    def _moves(self, item: Expression) -> bool:
        return not set(self.parameters).isdisjoint(item.names)

    def _with_floors(self, item: Expression) -> Expression:
        return Expression.of(_FloorLogarithms(self.parameters).visit(copy.deepcopy(item.tree)))

    def _offset(self, table: Table) -> Array:
        others = tuple(item for item in self.side.offsets if not self._moves(item))
        return Terms._offset(_shallow(self, side=replace(self.side, offsets=others)), table)

    def _check_unit_by_unit(self) -> None:
        """Each row's value must depend on its own stresses and parameters, and on no other's."""
        first = self._table.levels(self.variables)[0]
        points = self.points(self._table.rows(first[np.unique([0, first.size // 2, -1])]))
        theta = self.start - 0.01 * self.scales * np.arange(len(points.x))[:, None]
        together = self.columns(points, *theta.T)
        for i, row in enumerate(theta):
            alone = self.columns(points.take([i]), *row[:, None])[0]
            if not np.allclose(alone, together[i], rtol=1e-9, atol=0, equal_nan=True):
                raise ValueError(
                    f"A term of {self.side.text!r} with a parameter depends on the other rows, as "
                    "x - x.mean() does. Write that number into the formula."
                )

    def holding(self, theta: Array) -> Terms:
        """The terms whose columns are those at the given values of the parameters."""
        return _shallow(self, _held=theta)

    def evaluate(self, table: Table) -> tuple[Array, Array]:
        if self._held is None:
            return super().evaluate(table)
        columns = self.columns(self.points(table), *self._held)
        columns = columns * np.where(np.abs(columns) < np.sqrt(VAST), 1.0, np.inf)
        return columns[:, :-1], columns[:, -1]

    def points(self, table: Table) -> Points:
        x = np.clip(np.column_stack(super().evaluate(table)), -VAST, VAST)
        names = {name for item in self._floored for name in self._variables_of(item)}
        return Points(x, {name: np.asarray(table[name]) for name in names})

    def columns(self, points: Points, *theta: Array) -> Array:
        """The design columns and then the offset, NaN where they are not defined.

        Each of `theta` holds one parameter's values, which are broadcast against the points.
        """
        shape = np.broadcast(points.x[..., 0], *theta).shape
        given = {**points.values, **dict(zip(self.parameters, theta))}
        table = {name: np.full(shape, v).ravel() for name, v in given.items()}
        x = np.empty((*shape, points.x.shape[-1]))
        x[...] = points.x
        for item, floored in self._floored.items():
            try:
                value = np.asarray(floored.evaluate(table, self._own_scope), dtype=float)
                value = np.minimum(np.maximum(value.reshape(shape), -VAST), VAST)
            except Exception as error:  # the user's own code
                raise ValueError(
                    f"The formula's {item.text} cannot be evaluated: {error}. Its parameters and "
                    "columns come as numpy arrays, with a value for each row: use numpy's "
                    "functions on them, and not math's or pandas' methods."
                ) from None
            for j in self._columns[item]:
                x[..., j] *= value
            if item in self.side.offsets:
                x[..., -1] += value
        return x


def _shallow(terms: Any, **changes: Any) -> Any:
    """A copy that shares what the terms have learnt; `copy.copy` would learn it again."""
    other = object.__new__(type(terms))
    vars(other).update(vars(terms), **changes)
    return other
