"""A formula's text as expressions, and the meaning of the names in them.

Nothing here evaluates anything. Called names are renamed before evaluation, so that a
column may be called ``humidity``, ``offset``, ``C`` or ``I``.
"""

from __future__ import annotations

import ast
import builtins
import copy
import importlib
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from altmodels import arguments
from altmodels.formula import dates, relations
from altmodels.formula.relations import RELATIONS

_CALLED = "_called_"
_QUOTING = 'A column whose name has spaces or signs is written Q("Temp (C)").'
# The mark of patsy's stateful transforms.
_LEARNS = "__patsy_stateful_transform__"
_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
# The caller cannot redefine these: the summary says what their coefficients mean.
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
_ANALYTIC = {*RESERVED, "log", "log10", "log2", "sqrt", "exp", "center", "standardize", "scale"}


class _Rewrite(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.func, ast.Name):
            node.func.id = _CALLED + node.func.id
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


class Expression:
    """A Python expression from a formula."""

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        try:
            self.tree = ast.parse(self.text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ValueError(
                f"The formula cannot be read at {self.text[:200]!r}. {_QUOTING}"
            ) from None
        nodes = list(ast.walk(self.tree))
        if any(isinstance(node, ast.BitXor) for node in nodes):
            raise ValueError(
                f"In the formula's {self.text}, ^ is not a power but Python's exclusive or. Write "
                "a square as I(x ** 2)."
            )
        self.calls = [node for node in nodes if isinstance(node, ast.Call) and called_name(node)]
        self.functions = {str(called_name(node)) for node in self.calls}
        called = [node.func for node in self.calls]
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
    def source(self) -> str:
        return ast.unparse(_Rewrite().visit(ast.parse(self.text, mode="eval")))

    @cached_property
    def _code(self) -> CodeType:
        return compile(self.source, "<formula>", "eval")

    def evaluate(self, table: Mapping[str, Any], scope: dict[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            return eval(self._code, dict(scope), table)


@lru_cache(maxsize=512)
def expression(text: str) -> Expression:
    return Expression(text)


class Factor(patsy.EvalFactor):
    """A patsy factor that keeps the user's spelling as its name."""

    def __init__(self, factor: patsy.EvalFactor) -> None:
        self.expression = expression(factor.code)
        super().__init__(self.expression.source, factor.origin)

    def name(self) -> str:
        return self.expression.text

    def memorize_passes_needed(self, state: dict[str, Any], eval_env: Any) -> int:
        # patsy tokenizes and compiles anew at each use, which only stateful transforms need.
        namespace = eval_env.namespace
        names = [*(_CALLED + name for name in self.expression.functions), *self.expression.names]
        scope = {name: namespace[name] for name in names if name in namespace}
        if any(hasattr(value, _LEARNS) for value in scope.values()):
            return super().memorize_passes_needed(state, eval_env)
        state["scope"] = scope
        return 0

    def eval(self, memorize_state: dict[str, Any], data: Any) -> Any:
        if "scope" not in memorize_state:
            return super().eval(memorize_state, data)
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

    @cached_property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term.factors))

    @cached_property
    def expressions(self) -> list[Expression]:
        return [factor.expression for factor in self.factors] + list(self.offsets)

    @cached_property
    def unit_checks(self) -> list[tuple[Expression, Any]]:
        """For each use of a relation that can check its unit: the call, and the test."""
        calls = [call for factor in self.factors for call in factor.expression.calls]
        found = {Expression.of(call): RELATIONS.get(str(called_name(call))) for call in calls}
        return [(call, r.unit_check) for call, r in found.items() if r and r.unit_check]


def split(formula: Any) -> tuple[str | None, str]:
    """The text on each side of the outer ``~``; None on the left if there is none."""
    if not isinstance(formula, str):
        raise ValueError(
            f"The formula must be text such as 'Surv(hours, failed) ~ arrhenius(celsius)', "
            f"not {type(formula).__name__}."
        )
    depth = 0
    for token in re.finditer(r"""'[^']*'|"[^"]*"|[(\[{]|[)\]}]|~""", formula):
        depth += (token.group() in "([{") - (token.group() in ")]}")
        if token.group() == "~" and depth == 0:
            return formula[: token.start()].strip() or None, formula[token.end() :].strip()
    return None, formula.strip()


@lru_cache(maxsize=256)
def right_side(text: str) -> RightSide:
    try:
        described = patsy.ModelDesc.from_formula(text)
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
    formula_namespace: dict[str, Any] = {}
    for item in expressions:
        for name in item.functions - RESERVED.keys():
            own = caller.get(name)
            # math's functions cannot take a column.
            if callable(own) and getattr(own, "__module__", "") != "math":
                if own is not DEFAULTS.get(name):
                    formula_namespace[name] = own
            elif name not in DEFAULTS and not hasattr(builtins, name):
                known = [n for n in (*RESERVED, *DEFAULTS, "Surv", "Interval") if n[0] != "_"]
                raise ValueError(
                    f"The formula calls {name}(), which is not a known function."
                    f"{arguments.nearest(name, known)}"
                )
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
        learners = [n for n in item.functions if hasattr(caller.get(n, DEFAULTS.get(n)), _LEARNS)]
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
    expressions: Iterable[Expression], formula_namespace: Mapping[str, Any]
) -> dict[str, Any]:
    """All that the expressions need beside the columns."""
    scope = {}
    for item in expressions:
        for name in item.functions:
            options = (RESERVED, formula_namespace, DEFAULTS, vars(builtins))
            scope[_CALLED + name] = next(o[name] for o in options if callable(o.get(name)))
        for name in item.names:
            if name in formula_namespace or name in DEFAULTS:
                scope[name] = (
                    formula_namespace[name] if name in formula_namespace else DEFAULTS[name]
                )
    return scope


def run_unit_check(
    call: Expression, check: Any, table: Mapping[str, Any], scope: dict[str, Any]
) -> Any:
    """A relation's test of its unit, given the arguments of one of its calls."""
    return call.evaluate(table, {**scope, _CALLED + str(called_name(call.tree)): check})


class _Module:
    """Stands in for a module, which cannot be pickled."""

    def __init__(self, module: ModuleType) -> None:
        self.name = module.__name__

    def __reduce__(self) -> tuple[Any, ...]:
        return importlib.import_module, (self.name,)


def portable(formula_namespace: Mapping[str, Any]) -> dict[str, Any]:
    """The caller's objects, ready to be pickled."""
    return {k: _Module(v) if isinstance(v, ModuleType) else v for k, v in formula_namespace.items()}
