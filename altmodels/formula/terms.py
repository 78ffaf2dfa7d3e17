"""A formula's right side as design columns and an offset."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
import patsy

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula import limits, parsing
from altmodels.formula.batches import not_logical
from altmodels.formula.parsing import Expression, Factor, RightSide, column_name
from altmodels.formula.relations import RELATIONS, Relation, UnitCheck
from altmodels.formula.table import Table, kind_of, matched, not_numbers, shown
from altmodels.formula.transforms import Learner

# Missing values are found, and named, before patsy sees the data.
_KEEP_ALL = patsy.NAAction(NA_types=[])
# A term's value beyond this counts as infinite, since its square would be.
_LARGEST = 1e150
# What patsy raises when a column is not of the kind that it expects.
_PATSY_ERRORS = (patsy.PatsyError, TypeError, ValueError, AttributeError, LookupError)


class Terms:
    """A right side that has learnt its factor levels, centres and knots from a table.

    `counts` has the number of units in each row, so that a table with counts gives the same
    centres and knots as one with a row for each unit.
    """

    def __init__(
        self,
        side: RightSide,
        table: Table,
        formula_namespace: Mapping[str, Any],
        counts: Array | None = None,
    ) -> None:
        self.side, self._table, self._formula_namespace = side, table, formula_namespace
        self._counts, self._row_by_row = counts, False
        self._scope = parsing.scope_of(side.expressions, formula_namespace, counts)
        names = (name for item in side.expressions for name in item.names)
        self.variables = list(dict.fromkeys(name for name in names if name in table))
        # The caller's constants and functions, which are the same at every condition.
        self.constants = list(formula_namespace)
        dtypes = {name: table[name].dtype for name in self.variables}
        self._category_types = {
            n: t for n, t in dtypes.items() if isinstance(t, pd.CategoricalDtype)
        }
        if "|" in side.text:
            self._refuse_random_terms(table)
        try:
            # In this first evaluation, the stateful transforms learn.
            values = self._factor_values(table)
            limits.check_columns(side.terms, values, table.size)
            self._all_numbers = _are_numbers(values, table)
            self.info = self._design_info()
        except limits.TooLarge as error:
            raise ValueError(str(error)) from None
        except _PATSY_ERRORS as error:
            raise self._explained(error, table) from None
        self._offset(table)
        self.names: list[str] = self.info.column_names

    def _factor_values(self, table: Table) -> dict[Factor, Any]:
        return {factor: factor.eval({"scope": self._scope}, table) for factor in self.side.factors}

    def _design_info(self) -> patsy.DesignInfo:
        """patsy's coding of the terms. If it owes nothing to the data or the caller, it is kept."""
        learnt = any(isinstance(function, Learner) for function in self._scope.values())
        shared = self._all_numbers and not (learnt or self._formula_namespace)
        if shared and self.side.numeric_design:
            return self.side.numeric_design[0]
        with np.errstate(all="ignore"):
            (info,) = patsy.design_matrix_builders(
                [list(self.side.terms)],
                lambda: iter([self._table]),
                patsy.EvalEnvironment([{"scope": self._scope}]),
                _KEEP_ALL,
            )
        if shared:
            self.side.numeric_design.append(info)
        return info

    def _refuse_random_terms(self, table: Table) -> None:
        """A bare bar must join truths. Otherwise it was meant as in ``(volts | lot)``."""
        for factor in self.side.factors:
            node = ast.parse(factor.expression.text.strip(), mode="eval").body
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr):
                sides = (parsing.expression(ast.unparse(side)) for side in (node.left, node.right))
                try:
                    values = [side.evaluate(table, self._scope) for side in sides]
                    logical = all(np.isin(value, (0, 1)).all() for value in values)
                except Exception:  # the user's own code, which fails again below
                    continue
                if not logical:
                    raise not_logical(factor.expression.text, ast.unparse(node.right))

    def __reduce__(self) -> tuple[Any, ...]:
        # patsy's design information cannot be pickled, so it is learnt again.
        table = Table({name: self._table[name] for name in self.variables}, self._table.index)
        formula_namespace = parsing.portable(self._formula_namespace)
        return _relearnt, (self.side.text, table, formula_namespace, self._counts)

    @property
    def learnt_from(self) -> Table:
        """The table that gave the levels, centres and knots."""
        return self._table

    def _relation(self, name: str | None) -> Relation | None:
        """The stress relation that a called name stands for, unless the caller's function does."""
        if name not in parsing.FIXED and callable(self._formula_namespace.get(str(name))):
            return None
        return RELATIONS.get(str(name))

    def _variables_of(self, item: Expression) -> list[str]:
        return [name for name in item.names if name in self.variables]

    def _explained(self, error: Exception, table: Table) -> ValueError:
        """patsy's error, traced to a term and, if possible, to a cell."""
        for factor in self.side.factors:
            item, names = factor.expression, self._variables_of(factor.expression)
            info = self.info.factor_infos[factor] if hasattr(self, "info") else None
            if info is not None and info.type == "categorical":
                self._refuse_new_level(names, info.categories, table)
            elif "C" not in item.functions and getattr(error, "origin", None) == factor.origin:
                table.refuse_text(names)
            if info is not None and info.type == "numerical":
                table.refuse_text(n for n in names if self._table[n].dtype.kind in "biuf")
        cause = error.__cause__ or getattr(error, "message", error)
        origin = getattr(error, "origin", None)
        term = origin.relevant_code() if origin else self.side.text
        return ValueError(f"The formula's {term} cannot be evaluated: {cause}")

    def _refuse_new_level(self, names: list[str], levels: tuple[Any, ...], table: Table) -> None:
        for name in names:
            known = set(self._table[name])
            new = np.array([cell not in known for cell in table[name]])
            if new.any() and known <= set(levels):
                value = table[name][new].iloc[0]
                raise ValueError(
                    f"{name} = {shown(value)} in {table.where(new)} is not a level of the fitted "
                    f"data.{arguments.nearest(value, known) if isinstance(value, str) else ''} "
                    f"The levels are {', '.join(shown(level) for level in levels)}."
                )

    def evaluate(self, table: Table) -> tuple[Array, Array]:
        """The design columns and the offset, which are not finite outside a relation's domain."""
        if table is not self._table:
            self._check_row_by_row()
            table = self._with_fitted_categories(table)
        return self._evaluate(table)

    def _with_fitted_categories(self, table: Table) -> Table:
        """Columns that were categorical in the data, with the data's categories and order."""
        columns = {}
        for name, dtype in self._category_types.items():
            codes = dtype.categories.get_indexer(pd.Index(table[name].to_numpy(), dtype=object))
            if codes.min() >= 0:
                columns[name] = pd.Categorical.from_codes(codes, dtype=dtype)
        return table.with_columns(columns) if columns else table

    def _evaluate(self, table: Table) -> tuple[Array, Array]:
        try:
            with np.errstate(all="ignore"):
                x = self._design_columns(table)
        except _PATSY_ERRORS as error:
            raise self._explained(error, table) from None
        if len(x) != table.size:
            raise ValueError(f"The formula's {self.side.text} must give one value for each row.")
        return x, self._offset(table)

    def _design_columns(self, table: Table) -> Array:
        if not (self._all_numbers and _are_numbers(values := self._factor_values(table), table)):
            built = patsy.build_design_matrices([self.info], table, NA_action=_KEEP_ALL)
            return np.asarray(built[0])
        # There is nothing to code: each term is the product of its factors.
        x = np.ones((table.size, len(self.names)))
        for column, term in zip(x.T, self.info.terms):
            for factor in term.factors:
                column *= getattr(values[factor], "values", values[factor])
        return x

    def _offset(self, table: Table) -> Array:
        offset = np.zeros(table.size)
        for item in self.side.offsets:
            try:
                values = item.evaluate(table, self._scope)
            except Exception as error:  # the user's own code
                table.refuse_text(self._variables_of(item))
                raise ValueError(
                    f"The formula's {item.text} cannot be evaluated: {error}"
                ) from None
            if np.shape(values) not in ((), (1,), offset.shape):
                raise ValueError(f"The formula's {item.text} must give one value for each row.")
            offset += values
        return offset

    def build(self, table: Table) -> tuple[Array, Array]:
        """The design columns and the offset, checked."""
        x, offset = self.evaluate(table)
        if not (np.abs(x).max(initial=0) < _LARGEST and np.abs(offset).max(initial=0) < _LARGEST):
            bad = ~((np.abs(x) < _LARGEST).all(axis=1) & (np.abs(offset) < _LARGEST))
            raise ValueError(self.fault(table, x, int(bad.argmax()), f"in {table.where(bad)}"))
        return x, offset

    def fault(self, table: Table, x: Array, row: int, where: str) -> str:
        """Words for a row whose design is not finite."""
        columns = np.flatnonzero(~(np.abs(x[row]) < _LARGEST))
        items = self.expressions_of(columns[0]) if columns.size else list(self.side.offsets)
        names = dict.fromkeys(name for item in items for name in self._variables_of(item))
        used = sorted({name for item in items for name in item.functions if self._relation(name)})
        needs = " ".join(f"{name}() needs {RELATIONS[name].domain}." for name in used)
        advice = "If that value is right, use a term that is defined there."
        return (
            f"{':'.join(item.text for item in items)} is not defined {where}, where "
            f"{table.show(row, names)}. {needs or advice}"
        )

    def expressions_of(self, column: int) -> list[Expression]:
        """The factors of the term that gives a design column."""
        term = next(t for t, part in self.info.term_slices.items() if column < part.stop)
        return [factor.expression for factor in term.factors]

    def variables_of(self, column: int) -> list[str]:
        names = (n for item in self.expressions_of(column) for n in self._variables_of(item))
        return list(dict.fromkeys(names))

    @cached_property
    def categorical(self) -> list[str]:
        """The variables that enter as factors."""
        factors = [f for f, info in self.info.factor_infos.items() if info.type == "categorical"]
        return [name for factor in factors for name in self._variables_of(factor.expression)]

    @cached_property
    def relations(self) -> dict[int, Relation]:
        """The design columns that are one stress relation, and nothing more."""
        found = {}
        for term, part in self.info.term_slices.items():
            if len(term.factors) == 1:
                relation = self._relation(parsing.called_name(term.factors[0].expression.tree))
                if relation:
                    found[part.start] = relation
        return found

    def warn_if_life_rises(self, beta: Array, prefix: str = "") -> None:
        """Warn where life rises with a stress that acts through one relation alone."""
        for column in self.relations:
            if beta[column] < 0:
                own = set(self.variables_of(column))
                others = (j for j in range(len(self.names)) if j != column)
                if not any(own & set(self.variables_of(j)) for j in others):
                    warn(
                        f"Life rises with the stress in {prefix}{self.names[column]}: its "
                        f"coefficient is {beta[column]:.4g}, where an accelerating stress has a "
                        "positive one. Check the stress column and the coding of failures before "
                        "extrapolating."
                    )

    def _check_row_by_row(self) -> None:
        """Refuse terms such as x - x.mean(), which would mean something else on other data."""
        known = {*parsing.RESERVED, *parsing.DEFAULTS} - self._formula_namespace.keys()
        if self._row_by_row or not any(
            item.functions - known or any(mark in item.text for mark in ".[")
            for item in self.side.expressions
        ):
            return
        whole = np.column_stack(self._evaluate(self._table))
        for row in {*whole.argmin(axis=0), *whole.argmax(axis=0)}:
            alone = np.column_stack(self._evaluate(self._table.rows([row])))[0]
            if not np.allclose(alone, whole[row], rtol=1e-9, atol=0, equal_nan=True):
                raise ValueError(
                    f"A term of {self.side.text!r} depends on the other rows, as x - x.mean() "
                    "does, so it cannot be applied to new conditions. Use center(x) or "
                    "standardize(x), or write the number into the formula."
                )
        self._row_by_row = True

    def like_the_data(self, at: Table) -> Table:
        """Conditions with each variable in the kind of value that it has in the fitted data.

        So True matches a column of ones and zeros, and "130" a column of numbers.
        """
        columns = {
            name: matched(at[name], self._table[name])
            for name in self.variables
            if at[name].dtype.kind != kind_of(self._table[name])
            and not (at[name].dtype == object and name in self._compared_with_text)
        }
        return at.with_columns(columns) if columns else at

    @cached_property
    def _compared_with_text(self) -> set[str]:
        """The variables that are text, as in ``lot == "1"``, even in a model without data."""
        names = set()
        for item in self.side.expressions:
            for node in ast.walk(item.tree):
                parts = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
                if any(isinstance(getattr(part, "value", None), str) for part in parts):
                    names |= set(Expression.of(node).names)
        return names

    def refuse_constants(self, at: Table, name: str) -> None:
        """Refuse a column of conditions whose name the formula took for the caller's constant."""
        for key in at.keys() & self._formula_namespace.keys():
            value = self._formula_namespace[key]
            if np.isscalar(value) and not np.all(at[key].values == value):
                raise ValueError(
                    f"{name} gives {key}, but the formula took {key} for your variable of that "
                    f"name, {shown(value)}. Delete the variable and make the model again, or put "
                    f"{key} among the columns of data=."
                )

    @cached_property
    def _stresses_with_units(self) -> list[tuple[Expression, Expression, UnitCheck]]:
        """For each call of a relation that has a unit: the call, its stress, and the check."""
        found = []
        for call in self.side.unit_checks:
            relation = self._relation(parsing.called_name(call.tree))
            if relation and relation.unit_check:
                found.append((call, _stress_of(call), relation.unit_check))
        return found

    def _read(self, call: Expression, check: UnitCheck, table: Table) -> tuple[Array, str | None]:
        """The stresses that a call of a relation is given, and the unit that it reads them in."""
        outermost = next(iter(call.called))
        return call.evaluate(table, self._scope | {outermost: check.read})

    def _units(
        self, call: Expression, check: UnitCheck, table: Table
    ) -> tuple[str | None, str | None]:
        """The unit that a call reads its stresses in, and the one that their values suggest."""
        stresses, unit = self._read(call, check, table)
        if call.functions & {"center", "standardize", "scale"}:
            return unit, None
        with np.errstate(all="ignore"):
            return unit, check.seen(stresses, unit)

    def units_read(self) -> list[str]:
        """Sentences such as 'celsius is read as degrees Celsius', for the summary."""
        found = [
            (column_name(stress.tree) or stress.text, self._read(call, check, self._table)[1])
            for call, stress, check in self._stresses_with_units
        ]
        return [f"{name} is read as {unit}" for name, unit in dict.fromkeys(found) if unit]

    def warn_if_unit_differs(self, at: Table, name: str) -> None:
        """Warn of untested conditions that seem to be in another unit than the data."""
        for call, _, check in self._stresses_with_units:
            pairs = [(at[n].values, self._table[n].values) for n in self._variables_of(call)]
            if not all(column.dtype.kind in "iuf" for pair in pairs for column in pair):
                continue
            outside = any(new.min() > old.max() or new.max() < old.min() for new, old in pairs)
            seen = self._units(call, check, at)[1] if outside else None
            if seen is None:
                continue
            unit, seen_in_data = self._units(call, check, self._table)
            in_data = seen_in_data or unit
            if seen != in_data:
                warn(
                    f"In {name}, the stress in {call.text} looks like {_short(seen)}, but the "
                    f"model's is {_short(in_data)}. Give it in the same unit."
                )

    def warn_if_unit_looks_wrong(self, by_values: bool = True) -> None:
        """Warn where a column's name, or its values, suggest another unit than the formula's."""
        for call, stress, check in self._stresses_with_units:
            (unit, seen), column = self._units(call, check, self._table), column_name(stress.tree)
            named, seen = check.named(column) if column else None, seen if by_values else None
            other, sign = (seen, "values") if named in (None, unit) else (named, "name")
            if unit and other and other != unit:
                warn(
                    f"The stress in {call.text} is read as {unit}, but by its {sign} it looks like "
                    f"{_short(other)}. If it is, {check.advice[other]}."
                )

    def warn_if_data_look_wrong(self) -> None:
        """Warn of what looks like a slip in the table, and refuse factors that are slips."""
        table = self._table
        self.warn_if_unit_looks_wrong()
        for factor, info in self.info.factor_infos.items():
            if info.type != "categorical":
                continue
            name = factor.name()
            if len(info.categories) == 1:
                raise ValueError(one_level(name, shown(info.categories[0])))
            if "C" not in factor.expression.functions and len(factor.expression.names) == 1:
                column = table.get(factor.expression.names[0])
                text = not_numbers(column) if column is not None else np.zeros(1, dtype=bool)
                if 0 < text.mean() < 0.5:
                    raise ValueError(
                        f"Column {name} holds numbers, but {table.where(text)} has the text "
                        f"{shown(table[factor.expression.names[0]][text].iloc[0])}. Type the "
                        f"number that it stands for. Write C({name}) only if the values are labels "
                        "without an order, since a factor cannot be extrapolated."
                    )


def _relearnt(
    text: str, table: Table, formula_namespace: Mapping[str, Any], counts: Array | None
) -> Terms:
    return Terms(parsing.right_side(text), table, formula_namespace, counts)


def _are_numbers(values: Mapping[Factor, Any], table: Table) -> bool:
    """Whether each factor's value is one plain number for each of the table's rows."""
    return all(
        (type(v) is np.ndarray or (isinstance(v, pd.Series) and v.index.equals(table.index)))
        and v.dtype in (np.float64, np.int64)
        and v.shape == (table.size,)
        for v in values.values()
    )


@lru_cache(maxsize=256)
def _stress_of(call: Expression) -> Expression:
    node = call.calls[0]
    return Expression.of([*node.args, *(k.value for k in node.keywords if k.arg != "unit")][0])


def _short(unit: str | None) -> str:
    return str(unit).removeprefix("degrees ")


def one_level(name: str, value: str) -> str:
    return (
        f"{name} was tested at one level only ({value}), so its effect on life cannot be "
        "estimated. Test at two levels or more, or leave it out: '~ 1' fits a single sample."
    )
