"""The verdict on our fit of one hard problem, by an independent optimiser."""

import warnings

import numpy as np

import altmodels as alt
from tests.sweep import hard_problems

GOOD = ("maximum", "maximum, with a warning", "none exists")


def fit(problem):
    data, right = problem.data, " + ".join(problem.terms) or "1"
    model = alt.ALTModel
    if problem.steps:
        data, right = data.assign(kv=alt.Profile.steps(*problem.steps)), "inverse_power(kv)"
        model = alt.CumulativeExposureModel
    sigma_formula = "x0" if problem.sigma_term else None
    formula = f"Interval(lower, upper) ~ {right}"
    return model.from_formula(formula, data, problem.dist, "count", "entry", sigma_formula).fit()


def judge(seed, starts=4):
    """The verdict on one problem, and the greatest log-likelihood that any method reached."""
    problem = hard_problems.problem(seed)
    reference, proper = problem.climb(1 if problem.concave else starts)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            res = fit(problem)
            numbers = np.r_[res.llf, res.params, res.bse]
        except ValueError as error:
            said = any(
                w in str(error) for w in ("No maximum", "no failures", "cannot be estimated")
            )
            if not said:
                return f"other error: {error}", np.nan
            proper = proper and problem.climb(starts, ridges=True)[1]
            return "false refusal" if proper else "none exists", np.nan
    if any(w.category is not alt.ALTWarning for w in caught):
        return "stray warning", np.nan
    if not np.isfinite(numbers).all():
        return "not finite", np.nan
    words = " ".join(str(w.message) for w in caught)
    if res.llf < reference - 1e-6:
        told = "local maximum" in words and not proper
        return "local maximum, with a warning" if told else "below the optimiser", np.nan
    if proper and res.llf > reference + 1e-5 and problem.concave:
        return "above the true maximum", np.nan
    return GOOD["flat" in words or "local maximum" in words], res.llf
