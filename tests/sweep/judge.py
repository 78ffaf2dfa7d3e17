"""The verdicts on our fit of one hard problem, and on its bounds, by independent optimisers."""

import warnings

import numpy as np

import altmodels as alt
from altmodels.inference import questions
from altmodels.inference.likelihood_bounds import likelihood_bounds
from tests.sweep import hard_problems

GOOD = ("maximum", "maximum, with a warning", "none exists")
GOOD_BOUNDS = ("at the level", "open, with a warning")
# Half of the 95% point of chi-square with one degree of freedom.
_FALL = 1.9207294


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


def judge_bounds(question):
    """The verdicts on the lower and the upper likelihood bound; none if there is no estimate."""
    problem = question.problem
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            res = fit(problem)
        except ValueError:
            return []
        answer = res.percentiles(question.p, question.at).iloc[0]
        # By the reference's likelihood, the fits at our bounds can prove them not too wide.
        target = questions.percentiles(res._parameterized, [question.p] * 2, question.at).target
        held = likelihood_bounds(res._fit, target, np.sqrt(2 * _FALL) * np.array([1, -1])).params
    if any(w.category is not alt.ALTWarning for w in caught):
        return ["stray warning"] * 2
    words = " ".join(str(w.message) for w in caught)
    with np.errstate(divide="ignore"):
        times = answer[["estimate", "lower", "upper"]].to_numpy(dtype=float)
        estimate, *ends = np.log(times) if hard_problems.FAMILIES[problem.dist][1] else times
    if np.isnan(ends).any():
        return ["NaN"] * 2
    # At each bound and twice beyond it. An open one is tried far out.
    reach = np.where(np.isinf(ends), np.sign(ends) * 20 * problem.sigma, ends - estimate)
    y = estimate + np.outer(reach, [1, 1.3, 2.5])
    fall = (
        res.llf
        - question.profile(y.ravel(), held @ res._dataset.basis.matrix.T).reshape(2, 3)
        - _FALL
    )
    return [_verdict(end, excess, words) for end, excess in zip(ends, fall)]


def _verdict(end, excess, words):
    if np.isinf(end):
        if "open" not in words:
            return "open, without a warning"
        return GOOD_BOUNDS[1] if excess.min() < 0.01 else "open, which the search does not confirm"
    if excess.min() < -0.01:
        return "too narrow" + ", with a warning" * ("local maximum" in words or "flat" in words)
    return GOOD_BOUNDS[0] if excess[0] < 0.01 else "wider than the search confirms"
