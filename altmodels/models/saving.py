"""Saved fits: versioned JSON with the data, the formula, the options and the estimates."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from altmodels._version import __version__
from altmodels.exceptions import warn
from altmodels.io import documents
from altmodels.io.safety import Refused

# For each model's name in a file, what makes its results again from the observations and the fit.
RESTORERS: dict[str, Callable[[Any, dict[str, Any]], Any]] = {}
_ESTIMATES = ("method", "names", "params", "llf", "converged", "use_t")
Model = TypeVar("Model", bound=type)


def savable(model: Model) -> Model:
    """Marks a parametric model's class as one that files may name."""
    RESTORERS[model.__name__] = partial(_parametric, model)
    return model


def save(results: Any, path: Any, further: dict[str, Any] | None = None) -> None:
    model, (params, method, retvals, use_t) = results.model, results._parts
    name = next(kind.__name__ for kind in type(model).__mro__ if kind.__name__ in RESTORERS)
    values = method, list(results.params.index), params, results.llf
    fit = model._options | dict(zip(_ESTIMATES, (*values, bool(retvals["converged"]), use_t)))
    documents.save(name, fit | (further or {}), results._dataset.observations, path)


def _parametric(kind: Any, observations: Any, fit: dict[str, Any]) -> Any:
    options = {k: v for k, v in fit.items() if k not in (*_ESTIMATES, "posterior")}
    model = kind._rebuilt(observations, options)
    if observations.batches is not None and fit["names"] != model.exog_names:
        raise Refused(
            "it was fitted when (1 | lot) was taken for a bitwise or, so its estimates are not "
            "those of a batch effect. Fit the data again"
        )
    results = model._saved_results(fit)
    if not abs(results.llf - fit["llf"]) <= 1e-6 + 1e-9 * abs(fit["llf"]):
        warn(
            f"The saved estimates now give a log-likelihood of {results.llf:.6g}, not "
            f"{fit['llf']:.6g}: the file was edited, or a function handed over differs from the "
            "one that was fitted. Fit again with res.model.fit()."
        )
    return results


def _by_name(functions: Any) -> Mapping[str, Any]:
    if isinstance(functions, Mapping):
        return functions
    listed = [functions] if callable(functions) else list(functions or ())
    if not all(hasattr(function, "__name__") for function in listed):
        raise ValueError("functions must be a dict by name, such as {'my_law': my_law}.")
    return {function.__name__: function for function in listed}


def load(path: Any, functions: Mapping[str, Any] | Iterable[Any] | None = None) -> Any:
    """Open a fit that ``res.save`` wrote.

    A formula is code, so only columns, arithmetic and the mathematical functions of this
    package, patsy and numpy are accepted. Anything else is refused before it is evaluated, and
    the formula is never run as Python, so it cannot reach a builtin such as ``open``.

    Parameters
    ----------
    path : str or path
        The JSON file.
    functions : dict or list, optional
        Whatever else the formula uses and you trust, by name: ``{"my_law": my_law}``.
        For a method of a column, such as ``volts.mean()``, write ``{"mean": ...}``.

    Returns
    -------
    results
        Of the class that was saved, giving the same answers.

    Examples
    --------
    >>> res.save(folder / "fit.json")
    >>> round(alt.load(folder / "fit.json").llf, 3)
    -148.537
    """
    handed = _by_name(functions)
    content = Path(path).expanduser().read_bytes()
    try:
        document = documents.read(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a saved fit, or was cut short: {error}") from None
    if not isinstance(document, dict) or document.get("format") != "altmodels":
        raise ValueError(f"{path} is not a fit saved by altmodels. For data, use alt.read_data.")
    if document.get("version") not in range(1, documents.VERSION + 1):
        raise ValueError(
            f"{path} has format version {document.get('version')!r:.20}, and this altmodels "
            f"({__version__}) reads up to version {documents.VERSION}. Upgrade altmodels."
        )
    try:
        observations = documents.decode(document["data"], handed)
        if document["model"] not in RESTORERS:
            # A model's class enters itself there on import, which may wait for its first use.
            getattr(sys.modules["altmodels"], document["model"])
        return RESTORERS[document["model"]](observations, document["fit"])
    except Refused as error:
        raise ValueError(f"{path} is refused: {str(error)[:1000]}.") from None
    except Warning:  # one that the user has turned into an error
        raise
    except Exception as error:  # any part of a file can hold anything
        cause = error if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
        raise ValueError(f"{path} is damaged: {str(cause)[:1000]}") from None
