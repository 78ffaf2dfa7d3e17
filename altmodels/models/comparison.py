"""Fits side by side."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels.data.turnbull import merged
from altmodels.distributions import DISTRIBUTIONS
from altmodels.exceptions import collecting, warn
from altmodels.formula.table import read_at
from altmodels.inference.credible import PosteriorFit
from altmodels.models.estimates import ParameterEstimates
from altmodels.report.frames import WordyFrame


def _mode_counts(fit: ParameterEstimates) -> list[float]:
    """The failures of each mode, which a likelihood of several modes explains too."""
    modes, lives = fit._dataset.failure_modes, fit._dataset.lives
    return sorted(round(float(lives.weight @ rows), 6) for rows in modes.values() if len(modes) > 1)


def _same_lives(one: ParameterEstimates, other: ParameterEstimates) -> bool:
    """Whether two fits saw the same lives, in any order and whether or not as counts."""
    if _mode_counts(one) != _mode_counts(other):
        return False
    a, b = (np.array(list(vars(fit._dataset.outcomes).values())) for fit in (one, other))
    if np.array_equal(a, b):
        return True
    a, b = (np.array(list(vars(merged(fit._dataset.outcomes)).values())) for fit in (one, other))
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-12, atol=0)


def compare(*results: Any, p: Any = 0.1, at: Any = None, **bounds: Any) -> pd.DataFrame:
    """Fits side by side, with the percentile of interest under each.

    Distributions that fit the test alike can differ severalfold at use, so look at both.

    Parameters
    ----------
    *results : ALTResults
        The fits, or one list of them.
    p : float or array_like
        The percentile.
    at : dict or DataFrame, optional
        Where to find it. Without `at` only the likelihoods are compared.
    **bounds
        ``alpha``, ``side``, ``method`` and the rest, as for `ALTResults.percentiles`.

    Returns
    -------
    DataFrame
        A row for each fit, in order: ``dist, formula`` (and ``sigma_formula``, if any has one),
        ``llf, aic`` and ``delta_aic``, the excess over the lowest. Given `at`, its columns and
        ``p, estimate, lower, upper`` follow; for several, a fit has several rows.

    Warns
    -----
    ALTWarning
        If the fits are not of the same lives. Their likelihoods then cannot be compared, and
        ``delta_aic`` is NaN.

    Examples
    --------
    >>> data = alt.datasets.load("motorettes")
    >>> formula = "Surv(hours, failed) ~ arrhenius(celsius)"
    >>> weibull = alt.ALTModel.from_formula(formula, data, dist="weibull").fit()
    >>> alt.compare(res, weibull, at={"celsius": 130})[["dist", "aic", "estimate"]].round()
            dist    aic  estimate
    0  lognormal  303.0   21938.0
    1    weibull  299.0   22797.0
    """
    if len(results) == 1 and isinstance(results[0], list | tuple):
        results = tuple(results[0])
    if not results:
        raise ValueError("compare needs fits, as in compare(res1, res2).")
    for i, fit in enumerate(results):
        if isinstance(getattr(fit, "_fit", None), PosteriorFit):
            raise ValueError(
                f"Argument {i + 1} of compare is a posterior, which has no AIC. Compare the "
                "results of model.fit(), or ask each posterior for its percentiles."
            )
        if not isinstance(fit, ParameterEstimates):
            raise ValueError(
                f"Argument {i + 1} of compare is a {type(fit).__name__}, not the result of fit() "
                "on a parametric model. Give p= and at= by name."
            )
    if bounds and at is None:
        raise ValueError(f"{next(iter(bounds))}= is for the percentile's bounds, which need at=.")
    table = pd.DataFrame(
        {
            "dist": [fit.model.dist for fit in results],
            "formula": [fit.model.formula for fit in results],
            "sigma_formula": [fit.model.sigma_formula or "" for fit in results],
            "llf": [fit.llf for fit in results],
            "aic": [fit.aic for fit in results],
        }
    )
    if not any(table["sigma_formula"]):
        del table["sigma_formula"]
    table["delta_aic"] = table["aic"] - table["aic"].min()
    for i, fit in enumerate(results[1:], 1):
        if not _same_lives(results[0], fit):
            table["delta_aic"] = np.nan
            warn(
                f"Fits 0 and {i} are of different data ({results[0].nobs:,} and {fit.nobs:,} units"
                f"{', but other times, censoring or modes' * (fit.nobs == results[0].nobs)}), so "
                "their llf and aic cannot be compared, and delta_aic is NaN. Their percentiles "
                "can be."
            )
            break
    if at is not None:
        used = list(
            dict.fromkeys(name for fit in results for name in fit._dataset.family.variables)
        )
        if len({frozenset(fit._dataset.family.variables) for fit in results}) > 1:
            # A column that only some of the fits use is no cause for a warning.
            at = read_at(at, [name for name in used if name != "const"], others=used)
        answers = pd.concat([fit.percentiles(p, at, **bounds) for fit in results], keys=table.index)
        answers = answers.rename(columns={name: f"{name}_at" for name in table})
        table = table.join(answers.droplevel(1)).reset_index(drop=True)
    return WordyFrame(table)


def _refitted(results: Any, notes: list[str], **changed: Any) -> Any:
    """The fit under other options, or None. Its warnings, or why it has none, go to `notes`."""
    model = results.model
    with collecting(notes):
        try:
            return model._rebuilt(results._dataset.observations, model._options | changed).fit()
        except ValueError as error:
            refusal = str(error)
    notes.append(refusal)
    return None


def _under_distribution(results: Any, dist: str) -> tuple[Any, str]:
    """The fit under another distribution, or None; and what must be said of it."""
    model, family = results.model, results._dataset.family
    location, fixed = results._fit.likelihood.coordinates.location, model._options["fixed"]
    # A value of sigma or of a shape means something else in each distribution.
    kept = {n: v for n, v in fixed.items() if location[family.parameter(n, "fixed").parameter]}
    notes = [
        f"The fixed {name} is for the fitted distribution, and is not assumed here."
        for name in fixed
        if name not in kept
    ]
    fit = _refitted(results, notes, dist=dist, fixed=kept)
    return fit, " ".join(notes)


def compare_distributions(results: Any, p: Any, at: Any, dists: Any, **bounds: Any) -> pd.DataFrame:
    """The same model under each distribution, with the lowest AIC first."""
    own, log_time = results.model.dist, results._dataset.family.paper.log_time
    if dists is None:
        dists = [n for n, d in DISTRIBUTIONS.items() if d.log_time == log_time and n != "rayleigh"]
    names = [str(name).lower() for name in np.ravel(dists)]
    for name in names:
        if name in DISTRIBUTIONS and DISTRIBUTIONS[name].log_time != log_time:
            raise ValueError(
                f"Only one of {name} and {own} is a distribution of log time, so the formula would "
                "mean another relation. Fit each, and use alt.compare."
            )
    fits = [(own, results, "")]
    fits += [
        (name, *_under_distribution(results, name)) for name in dict.fromkeys(names) if name != own
    ]
    found = [(fit, note) for _, fit, note in fits if fit is not None]
    at = results._use(at)
    table = compare([fit for fit, _ in found], p=p, at=at, **bounds)
    table["note"] = np.repeat([note for _, note in found], len(table) // len(found))
    table = table.drop(columns=["formula", "sigma_formula"], errors="ignore")
    table = table.sort_values("aic", kind="stable").reset_index(drop=True)
    for name, fit, note in fits:
        if fit is None:
            table.loc[len(table), ["dist", "note"]] = name, note
    return table


def compare_paths(results: Any, p: Any, at: Any, paths: Any, **bounds: Any) -> pd.DataFrame:
    """The same readings under each degradation path, with the lowest AIC first."""
    from altmodels.families.degradation.path_table import PATHS

    asked, rows = at is not None or not results._dataset.family.variables, []
    if asked:  # a slip in the question is an error, and not a note on every path
        results.percentiles(arguments.probability("p", p), at, **bounds | {"method": "wald"})
    of_one_path = {"limit": "limit", "power": "log_power", "log_power": "log_power"}
    for name in PATHS if paths is None else np.ravel(paths).tolist():
        path, notes = PATHS[arguments.choice("path", name, PATHS)], list[str]()
        fixed = {
            key: value
            for key, value in results.model._options["fixed"].items()
            if of_one_path.get(key, path.parameter) == path.parameter
        }
        row = {"path": path.name, "llf": np.nan, "aic": np.nan}
        answers: list[dict[str, Any]] = [{}]
        if (fit := _refitted(results, notes, path=path.name, fixed=fixed)) is not None:
            row |= {"llf": fit.llf, "aic": fit.aic}
        if fit is not None and asked:
            with collecting(notes):
                try:
                    answers = fit.percentiles(p, at, **bounds).to_dict("records")
                except ValueError as error:
                    notes.append(str(error))
        rows += [row | answer | {"note": " ".join(notes)} for answer in answers]
    table = pd.DataFrame(rows).sort_values("aic", kind="stable", ignore_index=True)
    table.insert(3, "delta_aic", table["aic"] - table["aic"].min())
    return WordyFrame(table[[*table.columns.drop("note"), "note"]])
