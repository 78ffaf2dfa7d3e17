"""A fit as an engineer reads it."""

from __future__ import annotations

from typing import Any

import numpy as np

from altmodels import arguments
from altmodels.inference.credible import quantiles
from altmodels.inference.one_parameter import NO_FAILURES
from altmodels.protocols.family import Family
from altmodels.report import sections as report
from altmodels.report.levels import reading_facts


def _meaning(family: Family, j: int, words: str) -> str:
    return "; ".join(filter(None, ["assumed" * (j in family.fixed), words]))


def _table(heading: str, header: tuple[str, ...], rows: list[Any]) -> report.Section:
    return report.table(heading, dict(zip(("", *header, "meaning"), zip(*rows))))


def _coefficients(results: Any, alpha: float, kind: str = "Wald") -> report.Section:
    family, (lower, upper) = results._dataset.family, results.conf_int(alpha).to_numpy().T
    params, errors, rows = results.params.to_numpy(), results.bse.to_numpy(), []
    limits = results._dataset.limits_reached(results._fit.params)
    tests = (results.tvalues.to_numpy(), results.pvalues.to_numpy()) if kind == "Wald" else ()
    for item in family.quantities():
        j, step = item.parameter, 1e-6
        with np.errstate(all="ignore"):
            value, *ends = item.function(np.array([params[j], lower[j], upper[j]]))
            slope = np.ptp(item.function(params[j] + np.array([-step, step]))) / (2 * step)
        error = errors[j] if item.function is np.positive else slope * errors[j]
        spread = (None,) * 3 if j in family.fixed else (error, min(ends), max(ends))
        if j in limits:
            value, spread = item.function(limits[j]), (None,) * 3
        test: tuple[str, ...] = ("",) * len(tests)
        if tests and item.function is np.positive and spread[0] is not None:
            test = f"{tests[0][j]:.2f}", f"{tests[1][j]:.2g}"
        meaning = _meaning(family, j, item.meaning)
        rows.append((item.name, value, spread[0], *test, *spread[1:], meaning))
    heading = f"Coefficients, with {100 * (1 - alpha):g}% {kind} bounds"
    statistic = "t" if results.use_t else "z"
    names = (statistic, f"P>|{statistic}|") if tests else ()
    return _table(heading, ("estimate", "std err", *names, "lower", "upper"), rows)


def data_sections(results: Any, further: dict[str, str]) -> list[report.Section]:
    """The test, what was assumed, some `further` facts, and the levels."""
    dataset = results._dataset
    read = dataset.observations
    facts = {"Formula": results.model.formula}
    if read.sigma_side is not None:
        facts["Log sigma"] = read.sigma_side.text
    facts |= dataset.facts(results._censoring())
    facts |= reading_facts(read, dataset.family.mu)
    if fixed := results.model._options["fixed"]:
        values = ", ".join(f"{name} = {value:g}" for name, value in fixed.items())
        facts["Assumed"] = f"{values}; every bound takes that as known without error"
    return [report.facts("", facts | further), dataset.levels()]


def fit_summary(results: Any, title: str | None, alpha: float) -> report.Report:
    dataset = results._dataset
    llf = f"{results.llf:.3f}   (AIC {results.aic:.2f}, BIC {results.bic:.2f})"
    sections = [
        *data_sections(results, {"Log-likelihood": llf}),
        report.lines("Model", dataset.equations(results.params.to_numpy())),
        _coefficients(results, alpha),
    ]
    return report.Report(title or dataset.title, sections)


def no_failure_summary(results: Any, title: str | None, alpha: float) -> report.Report:
    dataset = results._dataset
    sections = [
        *data_sections(results, {"No estimate": NO_FAILURES}),
        report.lines("Model", dataset.equations(results.params.to_numpy())),
        _coefficients(results, alpha, "exact"),
    ]
    return report.Report(title or f"{dataset.title}: no failure", sections)


def posterior_summary(results: Any, title: str | None, alpha: float) -> report.Report:
    dataset, family, draws = results._dataset, results._dataset.family, results._draws
    priors = {name: "flat" for j, name in enumerate(family.names) if j not in family.fixed}
    for j, prior in results._priors.by_position.items():
        del priors[family.names[j]]
        priors[prior.quantity.name] = prior.words
    rows, tail = [], arguments.alpha(alpha) / 2
    for item in family.quantities():
        j = item.parameter
        with np.errstate(all="ignore"):
            values = item.function(draws[:, j])
            median, *ends = quantiles(values, [0.5, tail, 1 - tail])
            spread = (None,) * 4 if j in family.fixed else (values.mean(), values.std(), *ends)
        rows.append((item.name, median, *spread, _meaning(family, j, item.meaning)))
    size = f"{len(draws):,}, with an effective sample size of {results.effective_size:,.0f}"
    heading = f"Posterior, with {100 * (1 - alpha):g}% bounds"
    sections = [
        *data_sections(results, {"Draws": size}),
        report.facts("Priors", priors),
        report.lines("Model, at the medians", dataset.equations(results.params.to_numpy())),
        _table(heading, ("median", "mean", "std dev", "lower", "upper"), rows),
        report.lines("Notes", results._notes),
    ]
    return report.Report(title or f"{dataset.title}: posterior", sections)
