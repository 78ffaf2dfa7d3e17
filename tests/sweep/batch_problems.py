"""Seeded hard problems with batches, and a likelihood and optimiser that share no code with ours.

The integral over a batch's effect is a sum over an even grid, which closes in on the integrand.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

import altmodels as alt
from tests.sweep.hard_problems import CENSORING, FAMILIES, FIXED, STANDARD, _censor

GOOD = ("maximum", "maximum at a batch sd of 0", "maximum, with a warning", "none exists")


@dataclass
class Problem:
    """theta is mu's coefficients, log sigma's and the batch sd, around the truth and in sigmas."""

    dist: str
    data: pd.DataFrame  # lower, upper, count, entry, lot and x
    x: np.ndarray  # well-scaled columns of mu
    s: np.ndarray  # and of log sigma
    mu: np.ndarray
    sigma: float
    ratio: float

    def __post_init__(self):
        name, self.log_time = FAMILIES[self.dist]
        self.logpdf, self.logsf, self.logcdf, _ = STANDARD[name]
        lower, upper, self.count, entry = (self.data[c].to_numpy() for c in self.data.columns[:4])
        self.lot, self.late = self.data["lot"].to_numpy(), entry > 0
        lower = np.where(np.isnan(lower) & self.late, entry, lower)
        self.exact, self.right, self.left = lower == upper, np.isnan(upper), np.isnan(lower)
        self.between = lower < upper
        with np.errstate(all="ignore"):
            self.y = (
                np.log([lower, upper, entry]) if self.log_time else np.array([lower, upper, entry])
            )
        self.adding = (self.lot == np.arange(self.lot.max() + 1)[:, None]) * self.count * 1.0

    def units(self, mu, log_sigma):
        """Each row's log-likelihood at each of its values of mu."""
        value = np.empty(mu.shape)

        def z(end, rows):
            return (self.y[end, rows, None] - mu[rows]) / np.exp(log_sigma[rows, None])

        slope = log_sigma + self.y[0] * self.log_time
        value[self.exact] = self.logpdf(z(0, self.exact)) - slope[self.exact, None]
        value[self.right] = self.logsf(z(0, self.right))
        value[self.left] = self.logcdf(z(1, self.left))
        if self.between.any():
            a, b = z(0, self.between), z(1, self.between)
            large = self.logcdf(np.where(a > 0, 0, b))
            small = self.logcdf(np.where(a > 0, -1, a))
            large[a > 0], small[a > 0] = self.logsf(a[a > 0]), self.logsf(b[a > 0])
            value[self.between] = large + np.log(-np.expm1(small - large))
        if self.late.any():
            alive = self.logsf(z(2, self.late))
            value[self.late] = np.where(alive > -1e9, value[self.late] - alive, -1e200)
            # A failure between entry and the first look is certain, however few reach the entry.
            first = self.late & self.between & (self.y[0] == self.y[2])
            lost = self.logsf(z(1, first)) - self.logsf(z(2, first))
            value[first] = np.log(-np.expm1(np.where(np.isnan(lost), -np.inf, lost)))
        return np.where(value > -1e200, value, -1e200)

    def integral(self, mu, log_sigma, sd, nodes):
        """The log-likelihood; and each row's grid of effects, with their chances."""
        low, high = np.outer([-10, 10], np.ones(len(self.adding)))
        for size in (min(nodes, 401) // 2, min(nodes, 401) // 2, nodes):
            v = np.linspace(low, high, size, axis=1)
            h = self.adding @ self.units(mu[:, None] + sd * v[self.lot], log_sigma) - v**2 / 2
            step, matters = (high - low) / (size - 1), h > h.max(axis=1, keepdims=True) - 25
            low = np.where(matters, v, np.inf).min(axis=1) - step
            high = np.where(matters, v, -np.inf).max(axis=1) + step
        total = special.logsumexp(h, axis=1)
        llf = np.sum(total + np.log(step / np.sqrt(2 * np.pi)))
        return llf, v[self.lot], np.exp(h - total[:, None])[self.lot]

    def parts(self, theta):
        k = self.x.shape[1]
        mu = self.mu + self.sigma * np.hypot(1, self.ratio) * self.x @ theta[:k]
        return mu, np.log(self.sigma) + self.s @ theta[k:-1], self.sigma * np.sinh(theta[-1])

    def descent(self, theta, nodes=61, h=1e-7):
        """Minus the log-likelihood, and its gradient: the mean of that given the effects."""
        mu, log_sigma, sd = self.parts(theta)
        llf, v, chance = self.integral(mu, log_sigma, sd, nodes)
        mu, chance = mu[:, None] + sd * v, chance * self.count[:, None]
        base, step = self.units(mu, log_sigma), h * np.exp(log_sigma)[:, None]
        by_mu = chance * (self.units(mu + step, log_sigma) - base) / step * self.sigma
        by_sigma = (chance * (self.units(mu, log_sigma + h) - base)).sum(axis=1) / h
        by_beta = by_mu.sum(axis=1) @ self.x * np.hypot(1, self.ratio)
        gradient = np.r_[by_beta, by_sigma @ self.s, np.sum(by_mu * v) * np.cosh(theta[-1])]
        if not np.isfinite(llf + gradient.sum()) or llf < -1e30:
            return 1e30, 0 * theta
        return -llf, -gradient

    @np.errstate(all="ignore")
    def climb(self, ratios, nodes=61):
        """The best llf from these starting ratios of sd to sigma, and whether it is a maximum."""
        k, m = self.x.shape[1], self.s.shape[1]
        limits = [(-30, 30)] * k + [(-5, 5)] * m + [(-5, 5)]
        options = {"maxfun": 60 if nodes < 100 else 150, "ftol": 1e-12, "gtol": 1e-5}
        ends = []
        for ratio in ratios:
            start = np.r_[np.zeros(k + m), np.arcsinh(ratio)]
            end = optimize.minimize(
                self.descent, start, (nodes,), "L-BFGS-B", True, bounds=limits, options=options
            ).x
            ends.append((np.nan_to_num(self.integral(*self.parts(end), 1001)[0], nan=-1e300), end))
        return max(ends, key=lambda end: end[0])

    @np.errstate(all="ignore")
    def is_peak(self, theta):
        rows = [
            self.descent(theta + 1e-2 * e, 601)[1] - self.descent(theta - 1e-2 * e, 601)[1]
            for e in np.eye(theta.size)
        ]
        hessian = (np.array(rows) + np.array(rows).T) / 4e-2
        if np.linalg.eigvalsh(hessian)[0] < 2e-3:
            return False
        return np.abs(np.linalg.solve(hessian, self.descent(theta, 601)[1])).max() < 1e-2

    def fit(self):
        formula = f"Interval(lower, upper) ~ {'x' if self.x.shape[1] > 1 else '1'} + (1 | lot)"
        sigma_formula = "x" if self.s.shape[1] > 1 else None
        options = self.dist, "count", "entry", sigma_formula
        return alt.ALTModel.from_formula(formula, self.data, *options).fit()

    @np.errstate(all="ignore")
    def llf_at(self, params):
        """At altmodels' own parameters."""
        k, m = self.x.shape[1], self.s.shape[1]
        columns = np.column_stack([np.ones(len(self.x)), self.data["x"]])
        log_sigma = columns[:, :m] @ params[k:-1] + np.log(FIXED.get(self.dist, 1))
        return self.integral(columns[:, :k] @ params[:k], log_sigma, np.exp(params[-1]), 2001)[0]


def problem(seed):
    rng = np.random.default_rng([21, seed])
    dist = list(FAMILIES)[seed % len(FAMILIES)]
    name, log_time = FAMILIES[dist]
    lots = round(2 * 8 ** rng.random())
    sizes = np.full(lots, rng.integers(2, 7)) if rng.random() < 0.5 else rng.geometric(0.3, lots)
    sizes[0] = rng.integers(20, 60) if rng.random() < 0.12 else max(sizes[0], 2)
    lot = np.repeat(np.arange(lots), sizes)
    n, sigma = lot.size, FIXED.get(dist) or 0.03 * 60 ** rng.random()
    ratio = 0.0 if rng.random() < 0.15 else 0.2 * 50 ** rng.random()
    # The stress varies within batches, between them, or mostly between them.
    within, between = rng.permutation(n) % 3, rng.permutation(lots)[lot] % 4
    stress = [within, between, between + 0.2 * within, 0 * lot][
        rng.choice(4, p=[0.35, 0.25, 0.3, 0.1])
    ]
    x = np.ones((n, 1))
    if np.ptp(stress):
        x = np.column_stack([x, (stress - stress.mean()) / stress.std()])
    s = x[:, : 0 if dist in FIXED else 1 + (rng.random() < 0.12)]
    mu = x[:, -1] * rng.normal(0, 2 * sigma)
    effects = rng.normal(size=lots)[lot]
    if rng.random() < 0.15:  # the batches' effects go with their stress
        effects = (between - between.mean()) / 1.2 + 0.1 * effects
    spread = np.exp(rng.normal(0, 0.3) * x[:, -1] * (s.shape[1] > 1))
    y = mu + sigma * (ratio * effects + spread * STANDARD[name][3](rng, n))
    unit = 10 ** rng.uniform(-6, 9)
    if log_time:
        life, mu = unit * np.exp(y), mu + np.log(unit)
    else:
        origin = np.ptp(y) * rng.choice([0.1, 1, 100]) - y.min()
        life, mu, sigma = unit * (y + origin), unit * (mu + origin), unit * sigma
    if rng.random() < 0.15:  # ties
        life = np.array([float(f"{t:.2e}") for t in life])
    share = rng.choice([rng.uniform(0, 0.5), rng.uniform(0.5, 0.9)], p=[0.7, 0.3])
    lower, upper = _censor(rng, life, rng.choice(CENSORING), share)
    count = rng.integers(1, 4, n) if rng.random() < 0.15 else np.ones(n, dtype=int)
    entry = np.zeros(n)
    if rng.random() < 0.12:
        entry = np.fmin(lower, upper) * rng.uniform(0.2, 0.999, n) * (rng.random(n) < 0.6)
    wild = (stress + rng.choice([0, 10, 400])) * 10 ** rng.uniform(-6, 6)
    columns = {"lower": lower, "upper": upper, "count": count, "entry": entry}
    return Problem(dist, pd.DataFrame(columns | {"lot": lot, "x": wild}), x, s, mu, sigma, ratio)


def judge(seed):
    """The verdict on our fit of one problem."""
    one = problem(seed)
    starts = [0.05, 1.5 * one.ratio + 1]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            res = one.fit()
        except ValueError as error:
            said = ("No maximum", "no failures", "cannot be estimated")
            if not any(words in str(error) for words in said):
                return f"other error: {error}"
            return "false refusal" if one.is_peak(one.climb(starts, 161)[1]) else "none exists"
        numbers = np.r_[res.llf, res.params, res.bse]
    if any(w.category is not alt.ALTWarning for w in caught):
        return "stray warning"
    if not np.isfinite(numbers).all():
        return "not finite"
    words = " ".join(str(w.message) for w in caught)
    if not abs(one.llf_at(res.params.to_numpy()) - res.llf) < 1e-6:
        return "wrong likelihood"
    reference, theta = one.climb(starts)
    told = "local maximum" in words or "flat" in words
    if res.llf < reference - 1e-6:
        return GOOD[2] if told and not one.is_peak(theta) else "below the optimiser"
    return GOOD[2 if told else "estimated as 0" in words]
