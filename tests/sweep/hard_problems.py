"""Seeded hard problems, with a likelihood and an optimiser that share no code with altmodels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

FAMILIES = {
    "weibull": ("sev", True),
    "lognormal": ("normal", True),
    "loglogistic": ("logistic", True),
    "frechet": ("lev", True),
    "exponential": ("sev", True),
    "rayleigh": ("sev", True),
    **{name: (name, False) for name in ("normal", "sev", "logistic", "lev")},
}
FIXED = {"exponential": 1.0, "rayleigh": 0.5}
CENSORING = ("complete", "time", "failure", "random", "inspections", "once", "mixed")
# The starts and the volts of ReliaSoft's example of a step test.
SIX_STEPS = np.array([0, 250, 350, 370, 380, 390.0]), np.arange(2, 8.0)


def _sev_logcdf(z):
    e = np.exp(z)
    return np.where(z < -40, z, np.where(e > 1, np.log1p(-np.exp(-e)), np.log(-np.expm1(-e))))


# For each Z: log pdf, log sf, log cdf, and a way to draw it.
STANDARD = {
    "normal": (
        lambda z: -(z**2 + np.log(2 * np.pi)) / 2,
        lambda z: special.log_ndtr(-z),
        special.log_ndtr,
        lambda rng, n: rng.normal(size=n),
    ),
    "sev": (
        lambda z: z - np.exp(z),
        lambda z: -np.exp(z),
        _sev_logcdf,
        lambda rng, n: -rng.gumbel(size=n),
    ),
    "lev": (
        lambda z: -z - np.exp(-z),
        lambda z: _sev_logcdf(-z),
        lambda z: -np.exp(-z),
        lambda rng, n: rng.gumbel(size=n),
    ),
    "logistic": (
        lambda z: special.log_expit(z) + special.log_expit(-z),
        lambda z: special.log_expit(-z),
        special.log_expit,
        lambda rng, n: rng.logistic(size=n),
    ),
}


@dataclass
class Problem:
    """`data` has lower, upper, count, entry and the columns `terms`; or, with `steps`, none."""

    dist: str
    data: pd.DataFrame
    terms: list
    sigma_term: bool
    steps: tuple | None  # starts, levels of kv
    # The reference works on well-scaled columns q, in units of the true sigma around the truth.
    q: np.ndarray
    mu: np.ndarray
    sigma: float

    @property
    def concave(self):
        return not (self.sigma_term or self.steps or self.data["entry"].any())

    @property
    def size(self):
        return self.q.shape[1] + (self.dist not in FIXED) + self.sigma_term

    def __post_init__(self):
        lower, upper, count, entry = (self.data[c].to_numpy() for c in self.data.columns[:4])
        self._count, self._entry = count, entry
        self._lower = np.where(np.isnan(lower) & (entry > 0), entry, lower)
        self._upper = upper

    def llf(self, theta):
        """The log-likelihood for each row of theta."""
        name, log_time = FAMILIES[self.dist]
        logpdf, logsf, logcdf, _ = STANDARD[name]
        k, lower, upper = self.q.shape[1], self._lower, self._upper
        mu = self.mu + self.sigma * theta[:, :k] @ self.q.T
        log_sigma = np.log(self.sigma) + theta[:, k : k + 1].sum(axis=1, keepdims=True)
        if self.sigma_term:
            log_sigma = log_sigma + theta[:, -1:] * self.q[:, 1]

        def standardize(t):
            """z, and log dz/dt."""
            if self.steps is None:
                y = np.log(t) if log_time else t
                return (y - mu) / np.exp(log_sigma), -log_sigma - (y if log_time else 0)
            starts = self.steps[0]
            spent = np.clip(t[:, None] - starts, 0, np.diff(starts, append=np.inf))
            log_w = np.log(np.exp(-mu) @ spent.T)
            now = mu[:, np.maximum(np.searchsorted(starts, np.nan_to_num(t)) - 1, 0)]
            return log_w / np.exp(log_sigma), -log_sigma - now - log_w

        with np.errstate(all="ignore"):
            (a, slope), (b, _) = standardize(lower), standardize(upper)
            value = np.where(lower == upper, logpdf(a) + slope, logsf(a))
            if np.any((lower != upper) & ~np.isnan(upper)):
                high = logsf(a) + np.log(-np.expm1(logsf(b) - logsf(a)))
                low = logcdf(b) + np.log(-np.expm1(logcdf(a) - logcdf(b)))
                value = np.where(lower < upper, np.where(a > 0, high, low), value)
                value = np.where(np.isnan(lower), logcdf(b), value)
            if self._entry.any():
                value = value - np.where(self._entry > 0, logsf(standardize(self._entry)[0]), 0)
                # That difference loses its digits for a unit that entered far in the upper tail.
                direct = (lower == self._entry) & (lower < upper) & (a > 0)
                value = np.where(direct, np.log(-np.expm1(logsf(b) - logsf(a))), value)
            total = value @ self._count
        return np.where(np.isfinite(total), total, -1e300)

    def climb(self, starts=4, ridges=False):
        """The best llf from BFGS at several starts, and whether it is a proper maximum."""
        rng, eye = np.random.default_rng(0), np.eye(self.size)

        def descent(theta, h=1e-5):
            values = -self.llf(theta + h * np.vstack([0 * theta, eye, -eye]))
            up, down = values[1:].reshape(2, -1)
            return values[0], np.clip((up - down) / (2 * h), -1e100, 1e100)

        with np.errstate(all="ignore"):
            ends = [
                optimize.minimize(descent, spread * rng.normal(size=self.size), jac=True)
                for spread in np.linspace(0, 1.5, starts)
            ]
            best = min(ends, key=lambda end: end.fun)
            rows = [descent(best.x + 1e-3 * e)[1] - descent(best.x - 1e-3 * e)[1] for e in eye]
            hessian = (np.array(rows) + np.array(rows).T) / 4e-3
            curvature = np.linalg.eigvalsh(np.nan_to_num(hessian))
        proper = curvature[0] > max(1e-3, 1e-7 * curvature[-1]) and np.abs(best.x).max() < 50
        if proper:
            step = np.linalg.solve(hessian, best.jac)
            proper = step @ best.jac < 1e-7 and np.abs(step).max() < 1e-3
        if proper and ridges and self.dist not in FIXED:
            # Beside a curved ridge that runs to sigma = 0, the surface only looks like a peak.
            k = self.q.shape[1]

            def smaller_sigma(rest):
                return -self.llf(np.insert(rest, k, best.x[k] - 1)[None])[0]

            with np.errstate(all="ignore"):
                start, close = np.delete(best.x, k), {"xatol": 1e-9, "fatol": 1e-9}
                end = optimize.minimize(smaller_sigma, start, method="Nelder-Mead", options=close)
            proper = end.fun > best.fun + 1e-6
        return -best.fun, bool(proper)


def _stresses(rng, n):
    """Columns on wild scales, some nearly collinear, and an orthonormal basis for them."""
    columns = []
    for j in range(rng.choice(4, p=[0.1, 0.5, 0.25, 0.15])):
        x = rng.normal(size=n) if rng.random() < 0.3 else rng.permutation(n) % rng.integers(2, 6)
        if j and rng.random() < 0.3:
            x = columns[0] + 10 ** rng.uniform(-4, -1) * rng.normal(size=n)
        columns.append(x * 1.0)
    q, r = np.linalg.qr(np.column_stack([np.ones(n), *columns]))
    if np.abs(np.diag(r)).min() < 1e-8:
        return _stresses(rng, n)
    wild = {
        f"x{j}": (x + rng.choice([0, 0, 10, 400])) * 10 ** rng.uniform(-6, 6)
        for j, x in enumerate(columns)
    }
    return wild, q * np.sqrt(n)


def _censor(rng, life, kind, share):
    """Lower and upper ends, NaN where open."""
    n, stop = life.size, np.quantile(life, 1 - share)
    if kind == "complete":
        return life, life
    if kind == "failure":
        stop = life[life <= stop].max()
    if kind in ("random", "once"):
        stop = np.quantile(life, rng.uniform(0, 1, n) ** (share / (1 - share) + 0.2))
    if kind == "once":
        return np.where(life <= stop, np.nan, stop), np.where(life <= stop, stop, np.nan)
    lower, upper = np.minimum(life, stop), np.where(life <= stop, life, np.nan)
    if kind in ("inspections", "mixed"):
        looks = np.unique(np.quantile(life, rng.uniform(0, 1 - share, rng.integers(2, 9))))
        looks = np.r_[np.nan, looks[looks < stop * (1 - 1e-6)], stop, np.nan]
        cell = np.searchsorted(looks[1:-1], life)
        inspected = (rng.random(n) < 0.5) | (kind == "inspections")
        lower = np.where(inspected, looks[cell], lower)
        upper = np.where(inspected, looks[cell + 1], upper)
    return lower, upper


def problem(seed):
    rng = np.random.default_rng([20, seed])
    dist = list(FAMILIES)[seed % len(FAMILIES)]
    name, log_time = FAMILIES[dist]
    n = round(5 * 100 ** rng.random())
    sigma = FIXED.get(dist) or 0.02 * 250 ** rng.random()
    z, unit = STANDARD[name][3](rng, n), 10 ** rng.uniform(-6, 9)
    steps, columns, sigma_term = None, {}, False
    if log_time and rng.random() < 0.25:
        levels = 10 ** rng.uniform(-3, 3) * np.cumprod(rng.uniform(1.05, 1.5, rng.integers(2, 11)))
        levels = rng.permutation(levels) if rng.random() < 0.2 else levels
        mu = np.log(unit) - rng.uniform(1, 20) * np.log(levels / levels[0])
        # Each step brings the exposure to a further share of the lives.
        shares = np.sort(rng.uniform(0.02, 0.9, levels.size - 1))
        reached = np.r_[0, np.quantile(np.exp(sigma * z), shares)]
        holds = np.diff(reached) * np.exp(mu[:-1])
        starts = np.r_[0, np.cumsum(np.maximum(holds, 1e-4 * holds.sum()))]
        reached = np.r_[0, np.cumsum(np.diff(starts) * np.exp(-mu[:-1]))]
        step = np.searchsorted(reached, np.exp(sigma * z)) - 1
        life = starts[step] + (np.exp(sigma * z) - reached[step]) * np.exp(mu[step])
        x = np.log(levels)
        steps, q = (starts, levels), np.column_stack([np.ones(x.size), (x - x.mean()) / x.std()])
    else:
        columns, q = _stresses(rng, n)
        mu = q[:, 1:] @ rng.normal(0, rng.choice([0.3, 1, 3]), q.shape[1] - 1)
        sigma_term = bool(columns) and dist not in FIXED and rng.random() < 0.2
        y = mu + sigma * z * (np.exp(rng.normal(0, 0.3) * q[:, 1]) if sigma_term else 1)
        if log_time:
            life, mu = unit * np.exp(y), mu + np.log(unit)
        else:
            origin = np.ptp(y) * rng.choice([0.1, 1, 100]) - y.min()
            life, mu, sigma = unit * (y + origin), unit * (mu + origin), unit * sigma
    if rng.random() < 0.25:  # ties
        digits = rng.integers(1, 3)
        life = np.array([float(f"{t:.{digits}e}") for t in life])
    share = rng.choice([rng.uniform(0, 0.6), rng.uniform(0.6, 0.99)], p=[0.65, 0.35])
    lower, upper = _censor(rng, life, rng.choice(CENSORING), share)
    count = rng.integers(1, 4, n) if rng.random() < 0.2 and n < 170 else np.ones(n, dtype=int)
    entry = np.zeros(n)
    if rng.random() < 0.12:
        entry = np.fmin(lower, upper) * rng.uniform(0.2, 0.999, n) * (rng.random(n) < 0.6)
    data = pd.DataFrame({"lower": lower, "upper": upper, "count": count, "entry": entry, **columns})
    return Problem(dist, data, list(columns), sigma_term, steps, q, mu, sigma)


def small_step_test(seed):
    """Nine Weibull lives on `SIX_STEPS`, with about the parameters that the example's data give."""
    (starts, volts), sigma = SIX_STEPS, 0.37
    x, needed = np.log(volts), np.random.default_rng([22, seed]).weibull(1 / sigma, 9)
    mu, edges = 9.84 - 4 * x, np.append(starts, 1e4)
    life = np.interp(needed, np.r_[0, np.cumsum(np.diff(edges) * np.exp(-mu))], edges)
    data = pd.DataFrame({"lower": life, "upper": life, "count": 1, "entry": 0.0})
    q = np.column_stack([np.ones(x.size), (x - x.mean()) / x.std()])
    return Problem("weibull", data, [], False, SIX_STEPS, q, mu, sigma)
