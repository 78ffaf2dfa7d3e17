"""Seeded hard problems for the generalised gamma, a defective share and a parameter in a term.

The likelihood and the optimiser here share no code with altmodels.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize, special

import altmodels as alt
from tests.sweep.hard_problems import CENSORING, FAMILIES, STANDARD, _censor

KINDS = ("gengamma", "defective", "parameters")
GOOD = ("maximum", "maximum, with a warning", "local maximum, with a warning", "none exists")
# Each term's text, and its column from the stress and the parameter c.
TERMS = {
    "inverse_power(x - c)": lambda x, c: -np.log(np.maximum(x - c, 0)),
    "I(x ** c)": lambda x, c: x**c,
    "I(exp(-c * x))": lambda x, c: np.exp(-c * x),
    "inverse_power(x)": lambda x, c: -np.log(x) + 0 * c,
}


def log_gamma(lam):
    """log pdf, log sf and log cdf of Prentice's W, from the textbook's formulas."""
    k = lam**-2.0

    def tail(w, upper):
        log_x = np.log(k) + lam * w
        power = k * log_x - special.gammaln(k + 1)
        below = np.where(log_x < -50, power, np.log(special.gammainc(k, np.exp(log_x))))
        above = np.log(np.where(log_x < -50, -np.expm1(power), special.gammaincc(k, np.exp(log_x))))
        return np.where((lam > 0) == upper, above, below)

    constant = np.log(np.abs(lam)) + k * np.log(k) - special.gammaln(k) - k
    return (
        lambda w: constant + k * (lam * w - np.expm1(lam * w)),
        lambda w: tail(w, True),
        lambda w: tail(w, False),
    )


def with_share(functions, share):
    logpdf, logsf, logcdf = functions
    return (
        lambda w: np.log(share) + logpdf(w),
        lambda w: np.logaddexp(np.log1p(-share), np.log(share) + logsf(w)),
        lambda w: np.log(share) + logcdf(w),
    )


@dataclass
class Problem:
    """theta is (mu at the highest stress, its rise to the middle one, log sigma, the extra).

    Without a stress the rise is left out. The extra is lambda; or r, where the share is
    1 / (1 + r^2); or c in units of `scale`.
    """

    kind: str
    dist: str
    data: pd.DataFrame
    term: str | None
    steps: tuple | None  # starts, levels
    ends: np.ndarray  # the highest stress and a middle one
    truth: np.ndarray
    scale: float = 1.0
    start: float = 0.0

    def __post_init__(self):
        self._columns = [self.data[c].to_numpy() for c in ("lower", "upper", "count", "entry", "x")]

    def llf(self, theta):
        """For each row of theta."""
        with np.errstate(all="ignore"):
            near = (np.abs(theta[:, -1]) < 0.004) & (self.kind == "gengamma")
            if not near.any():
                return self._llf(theta, theta[:, -1:])
            # The textbook's formulas lose their digits at 0, so a line bridges it.
            low, high = (
                self._llf(theta, np.where(near, e, theta[:, -1])[:, None]) for e in (-0.004, 0.004)
            )
            return low + near * (high - low) * (theta[:, -1] / 0.008 + 0.5)

    def _llf(self, theta, extra):
        lower, upper, count, entry, x = self._columns
        lower = np.where(np.isnan(lower) & (entry > 0), entry, lower)
        mu, sigma = theta[:, :1], np.exp(theta[:, -2:-1])
        if self.term:
            column, c = TERMS[self.term], extra * self.scale
            high, middle = column(self.ends[0], c), column(self.ends[1], c)
            mu = mu + theta[:, 1:2] * (column(self.steps[1] if self.steps else x, c) - high) / (
                middle - high
            )
        functions = (
            STANDARD[FAMILIES[self.dist][0]][:3] if self.kind != "gengamma" else log_gamma(extra)
        )
        if self.kind == "defective":
            functions = with_share(functions, 1 / (1 + extra**2))
        logpdf, logsf, logcdf = functions

        def standardize(t):
            """w, and log dw/dt."""
            if not self.steps:
                return np.maximum((np.log(t) - mu) / sigma, -1e9), -np.log(sigma * t)
            starts = self.steps[0]
            u = np.log(
                np.exp(-mu) @ np.clip(t[:, None] - starts, 0, np.diff(starts, append=np.inf)).T
            )
            now = mu[:, np.maximum(np.searchsorted(starts, np.nan_to_num(t)) - 1, 0)]
            return np.maximum(u / sigma, -1e9), -np.log(sigma) - now - u

        (a, slope), value = standardize(lower), np.empty((len(theta), lower.size))
        exact, running, left, between = (
            lower == upper,
            np.isnan(upper),
            np.isnan(lower),
            lower < upper,
        )
        value[:, exact], value[:, running] = (
            logpdf(a[:, exact]) + slope[:, exact],
            logsf(a[:, running]),
        )
        if np.any(between | left):
            b = standardize(upper)[0]
            value[:, left], a, b = logcdf(b[:, left]), a[:, between], b[:, between]
            high = (alive := logsf(a)) + np.log(-np.expm1(logsf(b) - alive))
            low = (failed := logcdf(b)) + np.log(-np.expm1(logcdf(a) - failed))
            value[:, between] = np.where(alive < -0.7, high, low)
        if entry.any():
            alive = logsf(standardize(entry)[0][:, entry > 0])
            value[:, entry > 0] -= np.where(alive < -1e6, np.nan, alive)  # no digits would be left
        total = value @ count
        return np.where(np.isfinite(total), total, -1e300)

    def starts(self):
        rng, points = np.random.default_rng(0), np.tile(self.truth, (5, 1))
        points[1:, :-1] += (
            0.3 * rng.normal(size=(4, self.truth.size - 1)) * np.exp(self.truth[-2]).clip(max=1)
        )
        if self.kind == "gengamma":
            points[1:, -1] = -2.5, -0.4, 0.8, 2.5
            points[1:, -2] += np.log(np.hypot(1, self.truth[-1]))
        elif self.kind == "defective":
            failed = np.average(self.data["upper"].notna(), weights=self.data["count"])
            points[1:, -1] = np.sqrt(failed ** -np.array([1, 0.9, 0.5, 0.02]) - 1) + 1e-3
            points[1:, 0] += np.exp(self.truth[-2]) * np.array([-1, -0.5, 1, 3])
        else:
            points[1:, -1] *= 0.7, 0.3, 0.05, -1
        return points

    def climb(self):
        """The best llf from BFGS at several starts, and whether it is a proper maximum."""
        eye = np.eye(self.truth.size)

        def descent(theta, h=2e-6):
            values = -self.llf(theta + h * np.vstack([0 * theta, eye, -eye]))
            up, down = values[1:].reshape(2, -1)
            return values[0], np.clip((up - down) / (2 * h), -1e100, 1e100)

        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            options = {"maxiter": 30, "gtol": 1e-2}
            ends = [optimize.minimize(descent, s, jac=True, options=options) for s in self.starts()]
            best = optimize.minimize(
                descent, min(ends, key=lambda e: e.fun).x, jac=True, options={"maxiter": 80}
            )
            rows = np.array(
                [descent(best.x + 1e-4 * e)[1] - descent(best.x - 1e-4 * e)[1] for e in eye]
            )
            hessian = np.nan_to_num(rows + rows.T) / 4e-4
            curvature = np.linalg.eigvalsh(hessian)
        proper = curvature[0] > max(2e-3, 1e-8 * curvature[-1]) and abs(best.x[-1]) < 100
        if proper := proper and best.fun < 1e200:
            step = np.linalg.solve(hessian, best.jac)
            proper = step @ best.jac < 1e-7 and np.abs(step).max() < 1e-3
        return -best.fun, bool(proper), best.x

    def theta_of(self, params):
        """altmodels' parameters as theta."""
        extra = {
            "gengamma": lambda: params["lambda"],
            "defective": lambda: np.exp(-params["logit_defective"] / 2),
            "parameters": lambda: params["c"] / self.scale,
        }[self.kind]()
        mu = [params["Intercept"]]
        if self.term:
            high, middle = params.iloc[1] * TERMS[self.term](self.ends, extra * self.scale)
            mu = [mu[0] + high, middle - high]
        return np.array([*mu, params["log_sigma"], extra])

    def fit(self):
        data, model = self.data, alt.ALTModel
        if self.steps:
            data, model = data.assign(x=alt.Profile.steps(*self.steps)), alt.CumulativeExposureModel
        options = {
            "gengamma": {},
            "defective": {"defective": True},
            "parameters": {"parameters": {"c": self.start}},
        }[self.kind]
        formula = f"Interval(lower, upper) ~ {self.term or 1}"
        return model.from_formula(formula, data, self.dist, "count", "entry", **options).fit()


def problem(kind, seed):
    rng = np.random.default_rng([15, KINDS.index(kind), seed])
    dist = "gengamma" if kind == "gengamma" else list(FAMILIES)[seed % 4]
    n, sigma, unit = round(12 * 12 ** rng.random()), 0.05 * 50 ** rng.random(), rng.uniform(-10, 18)
    term, c, scale = "inverse_power(x)" if rng.random() < 0.6 else None, 0.0, 1.0
    size = 10 ** rng.uniform(-2, 3)
    levels = size * np.cumprod(rng.uniform(1.05, 1.5, rng.integers(2, 6)))
    if kind == "parameters":
        term, sigma = list(TERMS)[rng.choice(3, p=[0.6, 0.2, 0.2])], min(sigma, rng.uniform(0.1, 1))
        levels = size * np.cumprod(rng.uniform(1.05, 1.5, rng.integers(3, 8)))
        # The limit may be above the lowest stress, whose units then never fail.
        lowest = levels[int(levels.size > 3 and rng.random() < 0.25)]
        limit, power = lowest * rng.uniform(0.3, 0.98), rng.choice([-1, 1]) * rng.uniform(0.3, 3)
        c = dict(zip(TERMS, (limit, power, rng.uniform(0.3, 3) / levels[-1])))[term]
        scale = abs(c)
    ends, rise = levels[[-1, (levels.size - 1) // 2]], rng.uniform(0.3, 3)
    if kind == "gengamma":
        extra = rng.choice([0.0, 1.0, rng.uniform(-1, 1), rng.uniform(-3, 3), rng.normal(0, 0.01)])
        k = max(abs(extra), 1e-3) ** -2
        w = (
            (np.log(rng.gamma(k + 1, size=n) / k) + np.log(rng.random(n)) / k)
            * np.sqrt(k)
            * (np.sign(extra) or 1)
        )
        sigma /= np.hypot(1, extra)
    else:
        w, extra = STANDARD[FAMILIES[dist][0]][3](rng, n), c / scale
    stepped, x, mu = bool(term) and rng.random() < 0.15, np.ones(n), unit
    if term:
        x = levels[rng.permutation(n) % levels.size]
        x = x * rng.uniform(1, 1.05, n) if rng.random() < 0.15 else x
        with np.errstate(divide="ignore"):
            high, middle = TERMS[term](ends, c)
            mu = unit + rise * (TERMS[term](levels if stepped else x, c) - high) / (middle - high)
    steps, life = None, np.exp(sigma * w + (0 if stepped else mu))
    if stepped:
        reached = np.r_[0, np.quantile(life, np.sort(rng.uniform(0.05, 0.9, levels.size - 1)))]
        holds = np.diff(reached) * np.exp(np.minimum(mu[:-1], unit + 8))
        starts = np.r_[0, np.cumsum(np.maximum(holds, 1e-4 * holds.sum()))]
        reached = np.r_[0, np.cumsum(np.diff(starts) * np.exp(-mu[:-1]))]
        step = np.searchsorted(reached, life) - 1
        steps, life = (starts, levels), starts[step] + (life - reached[step]) * np.exp(mu[step])
    if rng.random() < 0.2:  # ties
        life = np.array([float(f"{t:.2e}") for t in life])
    finite = np.isfinite(life)
    life[~finite] = life[finite].max()
    censored = rng.choice([rng.uniform(0, 0.4), rng.uniform(0.4, 0.9)], p=[0.7, 0.3])
    lower, upper = _censor(rng, life, rng.choice(CENSORING), censored)
    last = np.fmax(lower, upper)
    lower, upper = np.where(finite, lower, last.max()), np.where(finite, upper, np.nan)
    count = rng.integers(1, 4, n) if rng.random() < 0.2 else np.ones(n, dtype=int)
    entry = np.fmin(lower, upper) * rng.uniform(0.2, 0.99, n) * (rng.random(n) < 0.5)
    data = pd.DataFrame(
        {
            "lower": lower,
            "upper": upper,
            "count": count,
            "entry": entry * (rng.random() < 0.1),
            "x": x,
        }
    )
    if kind == "defective":
        share = rng.choice(
            [1, rng.uniform(0.3, 1), 10 ** rng.uniform(-3, -0.5)], p=[0.15, 0.45, 0.4]
        )
        extra, immune = (
            np.sqrt(1 / share - 1) + 1e-3,
            data.groupby("x")["count"].sum().reset_index(),
        )
        immune["count"] = rng.negative_binomial(immune["count"], share)
        data = pd.concat(
            [data, immune.assign(lower=last.max(), entry=0.0)[immune["count"] > 0]],
            ignore_index=True,
        )
    truth = np.array([unit, *[rise] * bool(term), np.log(sigma), extra])
    start = rng.choice([c * 10 ** rng.uniform(-1, 0.7), 0.0, 1.0], p=[0.8, 0.1, 0.1])
    return Problem(kind, dist, data, term, steps, ends, truth, scale, start)


def judge(kind, seed):
    """The verdict on our fit of one problem."""
    one = problem(kind, seed)
    reference, proper, _ = one.climb()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            res = one.fit()
            numbers = np.r_[res.llf, res.params, res.bse]
        except ValueError as error:
            if not any(w in str(error) for w in ("No maximum", "no failures", "be estimated")):
                return f"other error: {str(error)[:60]}"
            return "false refusal" if proper else "none exists"
    if any(w.category is not alt.ALTWarning for w in caught):
        return "stray warning"
    if not np.isfinite(numbers).all():
        return "not finite"
    if one.term == "inverse_power(x - c)":  # the middle stress may now be below the limit
        one = replace(
            one, ends=np.array([one.ends[0], (one.ends[0] + max(res.params["c"], 0)) / 2])
        )
    if not abs(one.llf(one.theta_of(res.params)[None])[0] - res.llf) < 2e-3:
        return "another likelihood"
    words = " ".join(str(w.message) for w in caught)
    if res.llf < reference - 1e-5:
        return GOOD[2] if "local maximum" in words and not proper else "below the optimiser"
    return GOOD[any(w in words for w in ("local maximum", "cannot tell", "flat"))]
