"""A fit as an engineer reads it."""

from __future__ import annotations

from typing import Any

import numpy as np

from altmodels.report import sections as report
from altmodels.report.levels import levels_section, reading_facts


def _coefficients(results: Any, alpha: float) -> report.Section:
    family, (lower, upper) = results._dataset.family, results.conf_int(alpha).to_numpy().T
    params, errors, meanings = results.params.to_numpy(), results.bse.to_numpy(), family.meanings()
    words = [meanings.get(j, "") for j in range(params.size)]
    rows = list(zip(family.names, params, errors, lower, upper, words))
    for derived in family.derived():
        j, step = derived.parameter, 1e-6
        with np.errstate(over="ignore", divide="ignore"):
            value, *ends = derived.function(np.array([params[j], lower[j], upper[j]]))
            slope = np.ptp(derived.function(params[j] + np.array([-step, step]))) / (2 * step)
        rows.append((derived.name, value, slope * errors[j], min(ends), max(ends), derived.meaning))
    header = ("", "estimate", "std err", "lower", "upper", "meaning")
    heading = f"Coefficients, with {100 * (1 - alpha):g}% Wald bounds"
    return report.table(heading, dict(zip(header, zip(*rows))))


def fit_summary(results: Any, title: str | None, alpha: float) -> report.Report:
    dataset = results._dataset
    read = dataset.observations
    facts = {"Formula": read.formula}
    if read.sigma_side is not None:
        facts["Log sigma"] = read.sigma_side.text
    facts |= dataset.facts(results._censoring())
    facts |= reading_facts(read, dataset.family.mu)
    facts["Log-likelihood"] = f"{results.llf:.3f}   (AIC {results.aic:.2f}, BIC {results.bic:.2f})"
    sections = [
        report.facts("", facts),
        levels_section(dataset.table, dataset.family.variables, dataset.lives),
        report.lines("Model", dataset.equations(results.params.to_numpy())),
        _coefficients(results, alpha),
    ]
    return report.Report(title or dataset.title, sections)
