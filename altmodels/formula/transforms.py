"""Functions that learn from the data, such as ``center`` and ``bs``: patsy's stateful transforms.

patsy learns from rows. Here a row may stand for many units, and the result must be the same as
if each unit had a row of its own: stresses 20 and 40 with counts 3 and 1 have the centre 25.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import patsy

from altmodels._typing import Array
from altmodels.formula import limits

# The attribute by which patsy marks a stateful transform; its value makes a fresh one.
_MARK = "__patsy_stateful_transform__"
_SPLINES = (patsy.bs, patsy.cr, patsy.cc)
_MOST_UNITS_REPEATED = 1_000_000


def learns(function: Any) -> bool:
    return hasattr(function, _MARK)


class Learner:
    """One use of a stateful transform. It learns in its first call, and then stays as it is.

    `counts` has the units in each row of the table that it first meets, or is None for one each.
    """

    def __init__(self, function: Any, counts: Array | None = None) -> None:
        self._function, self._counts = function, counts
        self._apply: Callable[..., Any] | None = None

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if self._apply is None:
            self._apply = _learn(self._function, args, kwargs, self._counts)
        try:
            return self._apply(*args, **kwargs)
        except NotImplementedError:
            if self._function is not patsy.bs:
                raise
            raise ValueError(
                "bs() is not defined outside the range of the data that it was fitted to. To "
                "extrapolate, use a stress relation, or cr(), which goes on in a straight line."
            ) from None


def _learn(function: Any, args: Any, kwargs: Any, counts: Array | None) -> Callable[..., Any]:
    """The transform with what it learns from these arguments."""
    transform = getattr(function, _MARK)()
    if function is patsy.te:
        if math.prod(math.prod(np.shape(a)[1:]) for a in args) > limits.most_columns(0):
            raise ValueError(f"te() may give {limits.most_columns(0)} columns at most.")
        if counts is not None and _is_centred(kwargs):
            kwargs = {"constraints": np.average(patsy.te(*args), axis=0, weights=counts)}
    elif function in (*_SPLINES, patsy.center, patsy.standardize):
        given = dict(inspect.signature(transform.memorize_chunk).bind(*args, **kwargs).arguments)
        _check_spline_size(given)
        x = np.asarray(given.pop("x"), dtype=float)
        # A row outside a relation's domain is reported later, or is a profile's rest.
        usable = np.isfinite(x).reshape(len(x) if x.ndim else 1, -1).all(axis=1)
        if x.ndim and usable.any():
            x, counts = x[usable], None if counts is None else counts[usable]
        if function not in _SPLINES:
            return _standardizer(x, counts, **{"rescale": function is patsy.standardize, **given})
        if counts is not None:
            x, given = _spline_for_units(function, x.reshape(counts.size), given, counts)
        args, kwargs = (x,), given
    elif counts is not None:
        rows = _a_row_for_each_unit(counts)
        args = [_some_rows(value, rows, counts.size) for value in args]
        kwargs = {name: _some_rows(value, rows, counts.size) for name, value in kwargs.items()}
    transform.memorize_chunk(*args, **kwargs)
    transform.memorize_finish()
    return transform.transform


def _check_spline_size(given: dict[str, Any]) -> None:
    sizes = {name: given.get(name) or 0 for name in ("df", "degree")}
    sizes["the number of knots"] = np.size(given.get("knots", ()))
    sizes["the number of constraints"] = len(np.atleast_2d(given.get("constraints", 0)))
    for name, size in sizes.items():
        limit = limits.MOST_DEGREE if name == "degree" else limits.MOST_KNOTS
        if not size <= limit:
            raise ValueError(f"In a spline, {name} may be {limit} at most.")


def _standardizer(
    x: Array, counts: Array | None, center: bool = True, rescale: bool = True, ddof: float = 0
) -> Callable[..., Any]:
    """``center`` and ``standardize``, with the mean and the standard deviation of the units."""
    x = np.atleast_1d(x)
    units = len(x) if counts is None else counts.sum()
    mean = np.average(x, axis=0, weights=counts)
    variance = np.average((x - mean) ** 2, axis=0, weights=counts) * units / (units - ddof)
    shift, spread = mean if center else 0.0, np.sqrt(variance) if rescale else 1.0

    def apply(x: Any, *_: Any, **__: Any) -> Any:
        values = x.astype(float) if hasattr(x, "astype") else np.asarray(x, dtype=float)
        return (values - shift) / spread

    return apply


def _is_centred(options: dict[str, Any]) -> bool:
    return isinstance(options.get("constraints"), str) and options["constraints"] == "center"


def _spline_for_units(
    function: Any, x: Array, given: dict[str, Any], counts: Array
) -> tuple[Array, dict[str, Any]]:
    """The arguments with which patsy gives the spline of the units, and not of the rows."""
    if function is patsy.bs:
        if given.get("df") is None or given.get("knots") is not None:
            return x, given
        inner = given["df"] - given.get("degree", 3) - bool(given.get("include_intercept"))
        shares = np.linspace(0, 1, max(inner, 0) + 2)[1:-1]
        return x, given | {"knots": _quantiles(x, counts, shares)}
    # cr and cc put their knots among the distinct values, however often each occurs.
    x, counts = x[counts > 0], counts[counts > 0]
    if _is_centred(given):
        df = None if given.get("df") is None else given["df"] + 1
        free = function(x, **given | {"df": df, "constraints": None})
        given = given | {"constraints": np.average(free, axis=0, weights=counts)}
    return x, given


def _quantiles(x: Array, counts: Array, shares: Array) -> Array:
    """``np.quantile(np.repeat(x, counts), shares)``, without making the long array."""
    order = np.argsort(x)
    order = order[counts[order] > 0]
    # Fractional counts are scaled so that the smallest is one unit.
    ends = np.cumsum(counts[order]) / min(counts[order].min(), 1.0)
    below, fraction = np.divmod(shares * (ends[-1] - 1), 1)
    ranks = np.searchsorted(ends, [below, below + 1], side="right")
    low, high = x[order][np.minimum(ranks, order.size - 1)]
    return low + fraction * (high - low)


def _a_row_for_each_unit(counts: Array) -> Array:
    """Row numbers for a transform of the user's own. With fractions or millions, each row once."""
    if np.any(counts % 1) or counts.sum() > _MOST_UNITS_REPEATED:
        return np.flatnonzero(counts)
    return np.repeat(np.arange(counts.size), counts.astype(int))


def _some_rows(value: Any, rows: Array, size: int) -> Any:
    if getattr(value, "shape", ())[:1] != (size,):
        return value
    return value.iloc[rows] if hasattr(value, "iloc") else value[rows]
