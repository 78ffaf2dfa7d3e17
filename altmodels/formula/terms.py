"""A formula's right side as design columns and an offset."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import patsy

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula import parsing
from altmodels.formula.parsing import Expression, RightSide
from altmodels.formula.relations import RELATIONS, Relation
from altmodels.formula.table import Table, not_numbers, shown

# Missing values are found, and named, before patsy sees the data.
_KEEP_ALL = patsy.NAAction(NA_types=[])


class Terms:
    """A right side that has learnt its factor levels, centres and knots from a table."""

    def __init__(self, side: RightSide, table: Table, formula_namespace: Mapping[str, Any]) -> None:
        self.side, self._table, self._formula_namespace = side, table, formula_namespace
        self._row_by_row = False
        self._scope = parsing.scope_of(side.expressions, formula_namespace)
        names = (name for item in side.expressions for name in item.names)
        self.variables = list(dict.fromkeys(name for name in names if name in table))
        environment = patsy.EvalEnvironment([self._scope])
        try:
            with np.errstate(all="ignore"):
                (self.info,) = patsy.design_matrix_builders(
                    [list(side.terms)], lambda: iter([table]), environment, _KEEP_ALL
                )
        except (patsy.PatsyError, TypeError, ValueError) as error:
            raise self._explained(error, table) from None
        self.names: list[str] = self.info.column_names

    def __reduce__(self) -> tuple[Any, ...]:
        # patsy's design information cannot be pickled, so it is learnt again.
        table = Table({name: self._table[name] for name in self.variables}, self._table.index)
        return _relearnt, (self.side.text, table, parsing.portable(self._formula_namespace))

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
        return self._evaluate(table)

    def _evaluate(self, table: Table) -> tuple[Array, Array]:
        x, offset = np.ones((table.size, 1)), np.zeros(table.size)
        try:
            if self.side.factors:
                with np.errstate(all="ignore"):
                    built = patsy.build_design_matrices([self.info], table, NA_action=_KEEP_ALL)
                x = np.asarray(built[0])
        except (patsy.PatsyError, TypeError, ValueError) as error:
            raise self._explained(error, table) from None
        if len(x) != table.size:
            raise ValueError(f"The formula's {self.side.text} must give one value for each row.")
        for item in self.side.offsets:
            try:
                offset = offset + item.evaluate(table, self._scope)
            except Exception as error:  # the user's own code
                table.refuse_text(self._variables_of(item))
                raise ValueError(
                    f"The formula's {item.text} cannot be evaluated: {error}"
                ) from None
        return x, offset

    def build(self, table: Table) -> tuple[Array, Array]:
        """The design columns and the offset, checked."""
        x, offset = self.evaluate(table)
        if not np.isfinite(x.sum() + offset.sum()):
            bad = ~np.isfinite(x.sum(axis=1) + offset)
            raise ValueError(self.fault(table, x, int(bad.argmax()), f"in {table.where(bad)}"))
        return x, offset

    def fault(self, table: Table, x: Array, row: int, where: str) -> str:
        """Words for a row whose design is not finite."""
        columns = np.flatnonzero(~np.isfinite(x[row]))
        items = self.expressions_of(columns[0]) if columns.size else list(self.side.offsets)
        names = dict.fromkeys(name for item in items for name in self._variables_of(item))
        used = sorted({name for item in items for name in item.functions} & RELATIONS.keys())
        needs = " ".join(f"{name}() needs {RELATIONS[name].domain}." for name in used)
        return (
            f"{':'.join(item.text for item in items)} is not defined {where}, where "
            f"{table.show(row, names)}. {needs or 'Correct the value, or change the term.'}"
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
                name = parsing.called_name(term.factors[0].expression.tree)
                if name in RELATIONS:
                    found[part.start] = RELATIONS[name]
        return found

    def _check_row_by_row(self) -> None:
        """Refuse terms such as x - x.mean(), which would mean something else on other data."""
        known = {*parsing.RESERVED, *parsing.DEFAULTS}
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

    def _unit_problem(self, call: Expression, test: Any, table: Table) -> tuple[str, str] | None:
        if call.functions & {"center", "standardize", "scale"}:
            return None
        return parsing.run_unit_check(call, test, table, self._scope)

    def warn_if_unit_differs(self, at: Table, name: str) -> None:
        """Warn of untested conditions that seem to be in another unit than the data."""
        for call, test in self.side.unit_checks:
            pairs = [(at[n].values, self._table[n].values) for n in self._variables_of(call)]
            if not all(column.dtype.kind in "iuf" for pair in pairs for column in pair):
                continue
            outside = any(new.min() > old.max() or new.max() < old.min() for new, old in pairs)
            words = self._unit_problem(call, test, at) if outside else None
            if words and not self._unit_problem(call, test, self._table):
                warn(
                    f"In {name}, the stress in {call.text} {words[0]}. Give it in the data's unit."
                )

    def warn_if_data_look_wrong(self) -> None:
        """Warn of what looks like a slip in the table, and refuse factors that are slips."""
        table = self._table
        for call, test in self.side.unit_checks:
            words = self._unit_problem(call, test, table)
            if words:
                warn(f"The stress in {call.text} {words[0]}. If it is, {words[1]}.")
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
                        f"{shown(table[factor.expression.names[0]][text].iloc[0])}. Correct the "
                        f"cell, or write C({name}) if the column is a factor."
                    )


def _relearnt(text: str, table: Table, formula_namespace: Mapping[str, Any]) -> Terms:
    return Terms(parsing.right_side(text), table, formula_namespace)


def one_level(name: str, value: str) -> str:
    return (
        f"{name} was tested at one level only ({value}), so its effect on life cannot be "
        "estimated. Test at two levels or more, or leave it out: '~ 1' fits a single sample."
    )
