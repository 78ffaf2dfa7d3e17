"""A fit as an engineer reads it."""

from __future__ import annotations

import numpy as np

from altmodels.distributions import SEV
from altmodels.models.estimates import Estimates
from altmodels.report import sections as report
from altmodels.report.levels import levels_section


def _coefficients(results: Estimates, alpha: float) -> report.Section:
    spec = results._valued.spec
    k, dist = len(spec.mu.names), spec.dist
    lower, upper = results.conf_int(alpha).to_numpy().T
    meanings = [spec.mu.relations[j].meaning if j in spec.mu.relations else "" for j in range(k)]
    meanings += [""] * (results.params.size - k)
    rows = list(zip(spec.names, results.params, results.bse, lower, upper, meanings))
    if dist.sigma is None and spec.log_sigma is None:
        sigma, error = np.exp(results.params.iloc[k]), results.bse.iloc[k]
        with np.errstate(over="ignore", divide="ignore"):
            low, high = np.exp([lower[k], upper[k]])
            words = "spread of log life" if dist.log_time else "spread of life"
            rows.append(("sigma", sigma, sigma * error, low, high, words))
            if dist.log_time and dist.standard is SEV:
                words = "Weibull shape, 1 / sigma"
                rows.append(("shape", 1 / sigma, error / sigma, 1 / high, 1 / low, words))
    header = ("", "estimate", "std err", "lower", "upper", "meaning")
    heading = f"Coefficients, with {100 * (1 - alpha):g}% Wald bounds"
    return report.table(heading, dict(zip(header, zip(*rows))))


def summary(results: Estimates, title: str | None, alpha: float) -> report.Report:
    model, spec = results.model, results._valued.spec
    facts = {"Formula": model.formula}
    if spec.log_sigma is not None:
        facts["Log sigma"] = spec.log_sigma.side.text
    facts["Censoring"] = results._reading().description
    if model._observations.dropped:
        facts["Dropped"] = f"{model._observations.dropped} rows with missing values"
    facts["Log-likelihood"] = f"{results.llf:.3f}   (AIC {results.aic:.2f}, BIC {results.bic:.2f})"
    equations, kind = spec.equations(results.params), "accelerated life test"
    if model._sample.conditions.paths is not None:
        kind = "cumulative exposure model"
        equations.append(
            "A unit fails when the integral of exp(-mu) over time reaches exp(sigma Z)."
        )
    sections = [
        report.facts("", facts),
        levels_section(model._table, spec.variables, model._lives),
        report.lines("Model", equations),
        _coefficients(results, alpha),
    ]
    return report.Report(title or f"{spec.dist.title} {kind}", sections)
