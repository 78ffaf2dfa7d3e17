"""A formula's text as expressions, and the meaning of the names in them.

A name that is called is looked up apart from a name that is used as a value, so that a column
may be called ``humidity``, ``offset``, ``C`` or ``I``. patsy expands the terms and codes the
factors, but evaluates nothing: every evaluation goes through `Expression.evaluate`.
"""

from __future__ import annotations

import ast
import builtins
import copy
import importlib
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import patsy
import patsy.builtins
from patsy.parse_formula import parse_formula

from altmodels import arguments
from altmodels._typing import Array
from altmodels.formula import dates, limits, relations
from altmodels.formula.batches import refuse_batch
from altmodels.formula.relations import RELATIONS
from altmodels.formula.transforms import Learner, learns

# The key of the `Rules` in a formula's namespace and in a scope. It is no name of Python's.
RULES = "(rules)"
_QUOTING = 'A column whose name has spaces or signs is written Q("Temp (C)").'
_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
# The package's own functions.
RESERVED: dict[str, Any] = {
    **{name: relation.column for name, relation in RELATIONS.items()},
    **{f"_{name}_offset": r.offset for name, r in RELATIONS.items() if r.offset},
    **{name: _PATSY[name] for name in "CIQ"},
    "offset": relations.offset,
    "elapsed": dates.elapsed,
}
DEFAULTS: dict[str, Any] = {
    **_PATSY,
    **{name: getattr(np, name) for name in ("log", "log10", "log2", "sqrt", "exp", "abs")},
    "np": np,
}
# The caller cannot redefine these: the summary says what their coefficients mean. Any other name
# gives way to a function of the caller's, so that adding one changes no existing program.
FIXED = {"arrhenius", "eyring", "_eyring_offset", "inverse_power", "humidity", "offset", *"CIQ"}
_ANALYTIC = {*RESERVED, "log", "log10", "log2", "sqrt", "exp", "center", "standardize", "scale"}
_REPEATING = (ast.Lambda, ast.comprehension)


@dataclass(frozen=True)
class Rules:
    """How a formula is evaluated. These rules are for the caller's own, which runs as Python.

    A formula from a file has stricter ones (see `altmodels.io.safety`). They travel in its
    namespace, so that they hold for every later evaluation, and after pickling.
    """

    # False for a fit that release 0.1.0 saved: its centres and knots took no account of counts.
    learns_from_units: bool = True

    def function(self, name: str, formula_namespace: Mapping[str, Any]) -> Any:
        """The function that a called name stands for."""
        places = (formula_namespace, RESERVED, DEFAULTS, vars(builtins))
        found = (place[name] for place in places if callable(place.get(name)))
        return RESERVED[name] if name in FIXED else next(found)

    def evaluate(self, item: Expression, table: Mapping[str, Any], scope: dict[str, Any]) -> Any:
        return eval(item.code, dict(scope), table)


def rules_of(names: Mapping[str, Any]) -> Rules:
    """The rules that a formula's namespace, or a scope, carries."""
    return names.get(RULES) or Rules()


def call_key(call: ast.Call) -> str:
    """The key of a call's function in a scope. Each call has its own, since some of them learn."""
    return f"the function in {ast.unparse(call)}"


class _Rewrite(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        if isinstance(node.func, ast.Name):
            node.func.id = call_key(node)
        self.generic_visit(node)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        # A power of whole numbers would overflow in silence, and could not be negative.
        self.generic_visit(node)
        if isinstance(node.op, ast.Pow):
            node.right = ast.BinOp(ast.Constant(1.0), ast.Mult(), node.right)
        return node


def called_name(node: ast.AST) -> str | None:
    """The name of the function, if the node is a call of a plain name."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id
    return None


def column_name(node: ast.AST) -> str | None:
    """The name, if the node is just ``name`` or ``Q("name")``."""
    if isinstance(node, ast.Call) and called_name(node) == "Q" and node.args:
        return str(node.args[0].value) if isinstance(node.args[0], ast.Constant) else None
    return node.id if isinstance(node, ast.Name) else None


class Expression:
    """A Python expression from a formula."""

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        limits.check_length(self.text)
        try:
            self.tree = ast.parse(self.text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ValueError(
                f"The formula cannot be read at {self.text[:200]!r}. {_QUOTING}"
            ) from None
        limits.check_nesting(self.tree)
        nodes = list(ast.walk(self.tree))
        if any(isinstance(node, ast.BitXor) for node in nodes):
            raise ValueError(
                f"In the formula's {self.text}, ^ is not a power but Python's exclusive or. Write "
                "a square as I(x ** 2)."
            )
        self.calls = [node for node in nodes if isinstance(node, ast.Call) and called_name(node)]
        self.functions = {str(called_name(node)) for node in self.calls}
        called = {node.func for node in self.calls}
        names = [n for n in nodes if isinstance(n, ast.Name) and n not in called]
        own = {n.id for n in names if isinstance(n.ctx, ast.Store)}
        own |= {n.arg for n in nodes if isinstance(n, ast.arg)}
        found = [(n.col_offset, n.id) for n in names if n.id not in own]
        for node in self.calls:
            if called_name(node) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
                found.append((node.col_offset, str(node.args[0].value)))
        # The names used as values, in the order written.
        self.names = list(dict.fromkeys(name for _, name in sorted(found)))

    @classmethod
    def of(cls, node: ast.AST) -> Expression:
        return expression(ast.unparse(node))

    @cached_property
    def analytic(self) -> bool:
        """Whether it is only arithmetic, relations, logarithms and the like, with no corner."""
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Call):
                if (called_name(node) or getattr(node.func, "attr", None)) not in _ANALYTIC:
                    return False
            elif isinstance(node, ast.cmpop | ast.boolop | ast.IfExp | ast.Mod | ast.FloorDiv):
                return False
        return True

    @cached_property
    def called(self) -> dict[str, str]:
        """For each call of a plain name, its key in a scope and that name."""
        return {call_key(call): str(called_name(call)) for call in self.calls}

    @cached_property
    def code(self) -> CodeType:
        tree = _Rewrite().visit(ast.parse(self.text, mode="eval"))
        return compile(ast.fix_missing_locations(tree), "<formula>", "eval")

    def evaluate(self, table: Mapping[str, Any], scope: dict[str, Any]) -> Any:
        """The expression's value, given the columns and a scope from `scope_of`."""
        with np.errstate(all="ignore"):
            return rules_of(scope).evaluate(self, table, scope)


@lru_cache(maxsize=512)
def expression(text: str) -> Expression:
    return Expression(text)


class Factor:
    """An expression that follows patsy's factor protocol, and is named as the user spelt it."""

    def __init__(self, factor: patsy.EvalFactor) -> None:
        self.expression, self.origin = expression(factor.code), factor.origin
        self.code = ast.unparse(self.expression.tree)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Factor) and self.code == other.code

    def __hash__(self) -> int:
        return hash(self.code)

    def __repr__(self) -> str:
        return f"Factor({self.name()!r})"

    def name(self) -> str:
        return self.expression.text

    def memorize_passes_needed(self, state: dict[str, Any], eval_env: Any) -> int:
        """None, since the functions of the scope do their own learning."""
        state["scope"] = eval_env.namespace["scope"]
        return 0

    def eval(self, memorize_state: dict[str, Any], data: Any) -> Any:
        try:
            return self.expression.evaluate(data, memorize_state["scope"])
        except Exception as error:  # the user's own code
            raise patsy.PatsyError(str(error), self) from error


@dataclass(frozen=True)
class RightSide:
    """The terms that have coefficients, and the offsets that have none."""

    text: str
    terms: tuple[patsy.Term, ...]
    offsets: tuple[Expression, ...]
    # patsy's coding for when every factor is a number, once `Terms` has made it.
    numeric_design: list[patsy.DesignInfo] = field(default_factory=list, init=False, compare=False)

    @cached_property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term.factors))

    @cached_property
    def expressions(self) -> list[Expression]:
        return [factor.expression for factor in self.factors] + list(self.offsets)

    @cached_property
    def unit_checks(self) -> list[Expression]:
        """The calls of relations whose stress has a unit that can be checked."""
        names = [name for name, relation in RELATIONS.items() if relation.unit_check]
        calls = (call for item in self.expressions for call in item.calls)
        found = {ast.unparse(call): None for call in calls if called_name(call) in names}
        return [expression(text) for text in found]


def split(formula: Any) -> tuple[str | None, str]:
    """The text on each side of the outer ``~``; None on the left if there is none."""
    if not isinstance(formula, str):
        raise ValueError(
            f"The formula must be text such as 'Surv(hours, failed) ~ arrhenius(celsius)', "
            f"not {type(formula).__name__}."
        )
    return _split(formula)


@lru_cache(maxsize=256)
def _split(formula: str) -> tuple[str | None, str]:
    limits.check_length(formula)
    depth = 0
    for token in re.finditer(r"""'[^']*'|"[^"]*"|[(\[{]|[)\]}]|~""", formula):
        depth += (token.group() in "([{") - (token.group() in ")]}")
        if token.group() == "~" and depth == 0:
            return formula[: token.start()].strip() or None, formula[token.end() :].strip()
    return None, formula.strip()


@lru_cache(maxsize=256)
def right_side(text: str) -> RightSide:
    refuse_batch(text)
    try:
        tree = parse_formula(text)
        limits.check_expansion(tree)
        described = patsy.ModelDesc.from_formula(tree)
    except RecursionError:
        raise ValueError("The formula has too many terms, or too many brackets.") from None
    except limits.TooLarge:
        raise
    except Exception as error:  # patsy lets the tokenizer's own errors through
        raise ValueError(f"The formula cannot be read: {error}\n{_QUOTING}") from None
    if described.lhs_termlist:
        raise ValueError(f"The formula has one ~ too many, in {text!r}.")
    if re.search(r"-[\s(]*offset\s*\(", text):
        raise ValueError(
            f"In {text!r}, the minus before offset() would remove the term, not subtract it. "
            "Write + offset(-x)."
        )
    terms, offsets, implied = [], [], {}
    for term in described.rhs_termlist:
        factors = [Factor(factor) for factor in term.factors]
        calls = [call for factor in factors for call in factor.expression.calls]
        if any(called_name(call) == "offset" for call in calls):
            if len(factors) > 1 or called_name(factors[0].expression.tree) != "offset":
                raise ValueError(f"offset() must be a term of its own, not part of {term.name()}.")
            offsets.append(factors[0].expression)
            continue
        terms.append(patsy.Term(factors))
        for call in calls:
            name = f"_{called_name(call)}_offset"
            if name in RESERVED:
                # Once for each stress, however often and in whatever spelling it appears.
                item = Expression.of(ast.Call(ast.Name(name), call.args, call.keywords))
                implied[name, tuple(item.names)] = item
    if not terms:
        raise ValueError(f"The formula's right side, {text!r}, has no term. Use 1 for a constant.")
    return RightSide(text, tuple(terms), (*dict.fromkeys(offsets), *implied.values()))


def resolve(
    expressions: Iterable[Expression], columns: Collection[Any], caller: Mapping[str, Any]
) -> tuple[list[str], dict[str, Any]]:
    """The columns that the expressions use, and what they take from the caller."""
    used: dict[str, None] = {}
    formula_namespace: dict[str, Any] = {RULES: caller[RULES]} if RULES in caller else {}
    for item in expressions:
        for name in item.functions - FIXED:
            own, ours = caller.get(name), RESERVED.get(name, DEFAULTS.get(name))
            # math's functions cannot take a column.
            if callable(own) and getattr(own, "__module__", "") != "math":
                if own is not ours:
                    formula_namespace[name] = own
            elif name in ("Surv", "Interval"):
                raise ValueError(
                    f"{name}() must be the whole left side of the formula. Put any transformation "
                    "inside it, as in Interval(log(lower), log(upper))."
                )
            elif ours is None and not callable(getattr(builtins, name, None)):
                known = [n for n in (*RESERVED, *DEFAULTS, "Surv", "Interval") if n[0] != "_"]
                raise ValueError(
                    f"The formula calls {name}(), which is not a known function."
                    f"{arguments.nearest(name, known)}"
                )
            elif name == "np":
                raise ValueError("np is not a function. Name one of numpy's, as in np.log(x).")
        for name in item.names:
            if name in columns:
                used[name] = None
            elif name in caller and caller[name] is not DEFAULTS.get(name):
                # A copy, lest a later change to it change the model.
                changeable = isinstance(caller[name], dict | list | np.ndarray)
                formula_namespace[name] = copy.copy(caller[name]) if changeable else caller[name]
            elif name not in DEFAULTS and name not in ("int", "float", "str", "bool"):
                raise missing_column(name, columns)
        if item.names and not any(
            name in columns or _is_column(formula_namespace, name) for name in item.names
        ):
            name = next((name for name in item.names if name not in DEFAULTS), item.names[0])
            raise missing_column(name, columns)
    return list(used), formula_namespace


def guess_variables(expressions: Iterable[Expression], caller: Mapping[str, Any]) -> list[str]:
    """The names that must be columns, when there are no data to tell.

    A name that the caller has defined is a constant, unless its term would then have no column.
    """
    variables: list[str] = []
    for item in expressions:
        learners = [n for n in item.functions if learns(caller.get(n, DEFAULTS.get(n)))]
        if learners or "C" in item.functions:
            raise ValueError(
                f"{item.text} learns its levels, centre or knots from data. Pass some conditions "
                "as data=, or use a fit's life_model."
            )
        names = [n for n in item.names if n != "np" and not isinstance(caller.get(n), ModuleType)]
        unknown = [
            n for n in names if n in variables or np.ndim(caller.get(n, [])) or n not in caller
        ]
        variables += unknown or names[:1]
    return list(dict.fromkeys(variables))


def _is_column(formula_namespace: Mapping[str, Any], name: str) -> bool:
    value = formula_namespace.get(name)
    return not isinstance(value, ModuleType) and getattr(value, "ndim", 0) == 1


def missing_column(name: str, columns: Collection[Any]) -> ValueError:
    names = [repr(column) for column in columns]
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return ValueError(
        f"The data have no column {name!r}.{arguments.nearest(name, columns)} The columns are "
        f"{listed}. {_QUOTING}"
    )


def scope_of(
    expressions: Iterable[Expression],
    formula_namespace: Mapping[str, Any],
    counts: Array | None = None,
) -> dict[str, Any]:
    """All that the expressions need beside the columns.

    Its stateful transforms learn from the first table that they meet, whose rows hold `counts`.
    """
    rules = rules_of(formula_namespace)
    if counts is not None and (np.all(counts == 1) or not rules.learns_from_units):
        counts = None
    scope: dict[str, Any] = {}
    for item in expressions:
        for key, name in item.called.items():
            scope[key] = rules.function(name, formula_namespace)
            if learns(scope[key]):
                if any(isinstance(node, _REPEATING) for node in ast.walk(item.tree)):
                    raise ValueError(
                        f"In {item.text}, {name}() learns from the data, so it cannot be in a "
                        "term with a lambda or a comprehension. Compute that part as a column."
                    )
                scope[key] = Learner(scope[key], counts)
        for name in item.names:
            if name in formula_namespace or name in DEFAULTS:
                scope[name] = formula_namespace.get(name, DEFAULTS.get(name))
    return scope | {RULES: rules}


class _Module:
    """Stands in for a module, which cannot be pickled."""

    def __init__(self, module: ModuleType) -> None:
        self.name = module.__name__

    def __reduce__(self) -> tuple[Any, ...]:
        return importlib.import_module, (self.name,)


def portable(formula_namespace: Mapping[str, Any]) -> dict[str, Any]:
    """The caller's objects, ready to be pickled."""
    return {k: _Module(v) if isinstance(v, ModuleType) else v for k, v in formula_namespace.items()}
