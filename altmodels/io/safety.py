"""A formula is code. This runs one from a file without ever handing it to Python.

One walk over an expression both vets it and builds its evaluation. Each node that is allowed
becomes a small function of the table, and each name is bound, there and then, to the object
that was approved. For ``log(kv / reference)`` the walk gives, in effect::

    lambda table: log(divide(table["kv"], 25.0))

There is no ``eval``, and so no builtin and no global for a name to fall back on. What the walk
does not know, it cannot run.
"""

from __future__ import annotations

import ast
import builtins
import datetime
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from altmodels.formula import parsing
from altmodels.formula.parsing import DEFAULTS, FIXED, RESERVED, Expression, called_name
from altmodels.formula.transforms import learns

NUMPY = {name for name, value in vars(np).items() if isinstance(value, np.ufunc)}
NUMPY |= {"where", "clip", "round", "isin", "interp", "sinc", "pi", "e", "inf", "euler_gamma"}
# The builtins that may be handed over by name alone, as in functions={"pow": ...}.
_PLAIN_BUILTINS = {"pow", "round", "min", "max", "sum", "len", "any", "all", "sorted", "range"}
_PLAIN_BUILTINS |= {"int", "float", "str", "bool", "list", "tuple"}
# Objects that arithmetic cannot make larger in memory.
_BOUNDED = (float, bool, datetime.date, datetime.timedelta)
_MOST_LISTED = 100_000
_MOST_CHARACTERS = 1_000

# The value of a part of an expression, from the table and the scope.
Step = Callable[[Mapping[str, Any], Mapping[str, Any]], Any]


class Refused(ValueError):
    """The formula holds something that nothing handed to `load` could make safe."""


def _refused(node: ast.AST) -> Refused:
    return Refused(f"{ast.unparse(node)[:200]} is not a column, arithmetic or a known function")


def check_list(items: Any) -> Any:
    """Refuse a list that numpy would turn into a huge array, as it pads text to one length."""
    size, longest, pending = 0, 1, [items]
    while pending and size <= _MOST_LISTED:
        item = pending.pop()
        if isinstance(item, list | tuple):
            pending.extend(item)
        longest = max(longest, len(item) if isinstance(item, str | bytes) else 1)
        size += getattr(item, "size", 1)
    if size > _MOST_LISTED or size * longest > 100 * _MOST_LISTED:
        raise Refused("a list in its formula is too long")
    return items


def _operands(values: Iterable[Any], text: bool, paired: bool = True) -> list[Any]:
    """Operands on which an operation takes no more time and memory than on a column.

    Python repeats text and lists that are multiplied, its whole numbers grow without limit, and
    numpy pairs every row with every column. `text` allows text; `paired` is false where the
    operands are not combined element by element.
    """
    values = [float(v) if isinstance(v, int) and abs(v) >= 2**63 else v for v in values]
    for value in values:
        if value is None or isinstance(value, (int, *_BOUNDED)):
            continue
        array = np.asarray(value)
        if array.dtype.kind not in "biufcmM":
            cells = array.ravel().tolist()
            if any(callable(cell) for cell in cells):
                raise Refused("its formula does arithmetic on a function")
            if not text and not all(isinstance(c, _BOUNDED) for c in cells):
                raise Refused("its formula does arithmetic on values that are not numbers")
            if any(isinstance(c, str | bytes) and len(c) > _MOST_CHARACTERS for c in cells):
                raise Refused("its formula works on text that is too long")
    shapes = [np.shape(value) for value in values]
    if paired and math.prod(np.broadcast_shapes(*shapes)) > max(map(math.prod, shapes), default=1):
        raise Refused("its formula pairs every row with every column")
    return values


def _operate(operation: Callable[..., Any], *values: Any) -> Any:
    if operation in (operator.mul, operator.mod):
        # Beside a column, a list is an array of numbers. Beside a number, it would be repeated.
        lists = [isinstance(value, list | tuple) for value in values]
        if any(lists) and any(isinstance(value, int | np.integer) for value in values):
            raise Refused("its formula repeats a list")
    if operation is operator.pow:
        # As in the caller's own formulas, a power is never one of whole numbers.
        values = (values[0], 1.0 * values[1])
    joins_lists = operation is operator.add and all(isinstance(v, list | tuple) for v in values)
    text = operation is operator.add or operation in _COMPARISONS.values()
    try:
        result = operation(*_operands(values, text, paired=not joins_lists))
    except OverflowError:
        raise Refused("a number in its formula is too large") from None
    return check_list(result) if isinstance(result, list | tuple) else result


def _call_numpy(function: Any, *args: Any, **kwargs: Any) -> Any:
    """One of numpy's mathematical functions, which may not write into a column."""
    inputs = getattr(function, "nin", {np.clip: 3, np.round: 2}.get(function, len(args)))
    if len(args) > inputs or kwargs.keys() & {"out", "signature", "sig"}:
        raise Refused(f"its formula gives {function.__name__} a place to write to")
    options = {name: kwargs.pop(name) for name in ("dtype", "casting") if name in kwargs}
    if np.dtype(options.get("dtype")).kind not in "biuf":
        raise Refused(f"its formula asks {function.__name__} for values that are not numbers")
    text = function in (np.where, np.isin, np.equal, np.not_equal, np.logical_and, np.logical_or)
    values = _operands([*args, *kwargs.values()], text, function not in (np.isin, np.interp))
    return function(*values[: len(args)], **dict(zip(kwargs, values[len(args) :])), **options)


def _from_numpy(name: str) -> Any:
    value = getattr(np, name)
    return partial(_call_numpy, value) if callable(value) else value


_ARITHMETIC: dict[type, Callable[..., Any]] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul},
    **{ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod},
    **{ast.Pow: operator.pow, ast.BitAnd: operator.and_, ast.BitOr: operator.or_},
    **{ast.UAdd: operator.pos, ast.USub: operator.neg, ast.Invert: operator.invert},
    ast.Not: operator.not_,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le},
    **{ast.Gt: operator.gt, ast.GtE: operator.ge, ast.Is: operator.is_},
    **{ast.IsNot: operator.is_not, ast.In: lambda a, b: a in b, ast.NotIn: lambda a, b: a not in b},
}


def _is_consent(value: Any) -> bool:
    """Whether a name was handed over with a mere placeholder, as in ``{"mean": ...}``."""
    return value is ... or value is None or value is True


@dataclass(frozen=True)
class FileRules(parsing.Rules):
    """All that a file's formulas may reach, and their evaluation."""

    columns: frozenset[str] = frozenset()
    constants: Mapping[str, Any] = field(default_factory=dict)
    # The file's names for numpy's functions; None for numpy itself.
    numpy: Mapping[str, str | None] = field(default_factory=dict)
    # The names that stood for objects of the user's, even where the package has the same name.
    own: frozenset[str] = frozenset()
    # What the user gave to `load`, and so trusts.
    handed: Mapping[str, Any] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.columns, self.constants, self.numpy, self.own, parsing.portable(self.handed)
        return FileRules, (self.learns_from_units, *parts)

    @cached_property
    def _steps(self) -> dict[str, Step]:
        return {}

    def needs(self, expressions: Iterable[Expression]) -> set[str]:
        """The names that have yet to be handed over. Raises `Refused` if that cannot be enough."""
        walk = _Walk(self)
        for item in expressions:
            walk.step(item.tree)
        return walk.needs

    def evaluate(self, item: Expression, table: Mapping[str, Any], scope: dict[str, Any]) -> Any:
        if item.text not in self._steps:
            walk = _Walk(self)
            step = walk.step(item.tree)
            if walk.needs:
                raise Refused(f"its formula uses {', '.join(sorted(walk.needs))}")
            self._steps[item.text] = step
        return self._steps[item.text](table, scope)

    def function(self, name: str, formula_namespace: Mapping[str, Any]) -> Any:
        """The approved function of that name, or None."""
        if name in FIXED:
            return RESERVED[name]
        found = self._not_from_the_package(name, callable)
        if found is None and name not in self.own:
            found = RESERVED.get(name) or self._default(name)
        return found if callable(found) else None

    def value(self, name: str) -> Any:
        """The approved object for a name that is neither a column nor a constant, or None."""
        found = self._not_from_the_package(name, lambda value: True)
        return self._default(name) if found is None and name not in self.own else found

    def _not_from_the_package(self, name: str, suits: Callable[[Any], bool]) -> Any:
        alias = self.numpy.get(name)
        if alias in NUMPY:
            return _from_numpy(str(alias))
        if name not in self.handed:
            return None
        value = self.handed[name]
        if _is_consent(value):
            return getattr(builtins, name) if name in _PLAIN_BUILTINS else None
        # math's functions cannot take a column, so the fit did not use them.
        return value if suits(value) and getattr(value, "__module__", "") != "math" else None

    @staticmethod
    def _default(name: str) -> Any:
        # patsy's Q reads the variables of whatever calls it.
        if name in ("np", "Q") or name not in DEFAULTS:
            return None
        return _from_numpy(name) if name in NUMPY else DEFAULTS[name]

    def allows_attribute(self, name: str, of_handed_object: bool) -> bool:
        """Whether the user consents to ``.name``.

        A function of the user's that happens to be called ``load`` is no consent to ``np.load``.
        """
        if name not in self.handed:
            return False
        value = self.handed[name]
        module = getattr(value, "__name__" if isinstance(value, type(np)) else "__module__", "")
        library = str(module).partition(".")[0] in ("numpy", "pandas")
        return of_handed_object or _is_consent(value) or library


class _Walk:
    """Turns syntax into steps, and notes the names for which nothing has been approved."""

    def __init__(self, rules: FileRules) -> None:
        self.rules = rules
        self.needs: set[str] = set()

    def step(self, node: ast.AST) -> Step:
        match node:
            case ast.Constant(value=value):
                return lambda table, scope: value
            case ast.Name(id=name):
                return self._name(name)
            case ast.List(elts=parts) | ast.Tuple(elts=parts):
                kind = list if isinstance(node, ast.List) else tuple
                return self._applied(lambda *items: check_list(kind(items)), parts)
            case ast.UnaryOp(op=op, operand=operand):
                return self._applied(partial(_operate, _ARITHMETIC[type(op)]), [operand])
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                return self._applied(partial(_operate, _ARITHMETIC[type(op)]), [left, right])
            case ast.Compare(left=left, ops=ops, comparators=others):
                return self._applied(partial(_compare, ops), [left, *others])
            case ast.Attribute():
                return self._attribute(node)
            case ast.Call():
                return self._call(node)
        raise _refused(node)

    def _applied(self, function: Callable[..., Any], parts: Iterable[ast.AST]) -> Step:
        steps = [self.step(part) for part in parts]
        return lambda table, scope: function(*(step(table, scope) for step in steps))

    def _name(self, name: str) -> Step:
        rules = self.rules
        if name in rules.columns:
            return lambda table, scope: table[name]
        value = rules.constants[name] if name in rules.constants else rules.value(name)
        if value is None and name not in rules.constants:
            self.needs.add(name)
        if learns(value):
            raise Refused(f"its formula uses {name} without calling it")
        # An array that was handed over, with a value for each row, has become a column.
        return lambda table, scope: table.get(name, value)

    def _attribute(self, node: ast.Attribute) -> Step:
        rules, name, root = self.rules, node.attr, node.value
        if name.startswith("_"):
            raise _refused(node)
        while isinstance(root, ast.Attribute):
            root = root.value
        base = getattr(root, "id", "")
        in_file = base in rules.columns or base in rules.constants
        is_numpy = not in_file and {"np": None, **rules.numpy}.get(base, "") is None
        if is_numpy and root is node.value and name in NUMPY:
            value = _from_numpy(name)
            return lambda table, scope: value
        if not rules.allows_attribute(name, base in rules.handed and not (in_file or is_numpy)):
            self.needs.add(name)
        if is_numpy and root is node.value:
            return lambda table, scope: getattr(np, name)
        return self._applied(lambda owner: getattr(owner, name), [node.value])

    def _call(self, node: ast.Call) -> Step:
        name = called_name(node)
        if name == "Q":
            quoted = getattr(node.args[0], "value", None) if len(node.args) == 1 else None
            known = {*self.rules.columns, *self.rules.constants}
            if node.keywords or not isinstance(quoted, str) or quoted not in known:
                raise _refused(node)
            return self._name(quoted)
        if any(keyword.arg is None for keyword in node.keywords):
            raise _refused(node)
        if name is not None:
            function = self._called(name, parsing.call_key(node))
        elif isinstance(node.func, ast.Attribute):
            function = self._attribute(node.func)
        else:
            raise _refused(node)
        args = [self.step(part) for part in node.args]
        kwargs = {str(keyword.arg): self.step(keyword.value) for keyword in node.keywords}
        return lambda table, scope: function(table, scope)(
            *(step(table, scope) for step in args),
            **{key: step(table, scope) for key, step in kwargs.items()},
        )

    def _called(self, name: str, key: str) -> Step:
        if self.rules.function(name, {}) is None:
            self.needs.add(name)
        # `scope_of` puts that same function there, with what it has learnt from the data.
        return lambda table, scope: scope[key]


def _compare(ops: list[ast.cmpop], *values: Any) -> Any:
    answers = (
        _operate(_COMPARISONS[type(op)], left, right)
        for op, left, right in zip(ops, values, values[1:])
    )
    return reduce(lambda first, second: first and second, answers)
