"""Seeded hard degradation tests, and the verdict on our fit by an independent optimiser.

The likelihoods of destructive tests and of processes here share no code with altmodels. For
repeated measures scipy climbs the package's own, which other tests hold to brute-force quadrature.
"""

import warnings
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize, special

import altmodels as alt
from tests.families.degradation.cases import MEANS

GOOD = ("maximum", "maximum, with a warning", "none exists", "no trend")
KINDS = ("exact", "censored", "batches", "wiener", "gamma", "repeated")
CHANCES = (0.37, 0.15, 0.15, 0.1, 0.1, 0.13)


@dataclass
class Problem:
    """A falling measurement near 4, which the fit sees times `scale`.

    `truth` has mu at the top stress, its rise to the lowest, the initial level, the path's own
    parameter, log sigma, and log sd between batches or units.
    """

    kind: str
    path: str
    data: pd.DataFrame  # x is 0 at the top stress and 1 at the lowest
    truth: np.ndarray
    known: bool  # the initial level
    scale: float
    floor: float = -np.inf
    _columns: dict = field(default_factory=dict)

    def column(self, name):
        if name not in self._columns:
            self._columns[name] = self.data[name].to_numpy()
        return self._columns[name]

    @cached_property
    def free(self):
        own = self.path in ("power", "saturating", "logistic")
        return np.array([True, True, not self.known, own, True, self.kind == "batches"])

    def mean(self, theta, shift=0.0):
        s = self.column("t") * np.exp(-theta[0] - theta[1] * self.column("x") - shift)
        return MEANS[self.path](s, theta[2], theta[3])

    def llf(self, free):
        theta = self.truth.copy()
        theta[self.free] = free
        y, mean, sigma = self.column("y"), self.mean(theta), np.exp(theta[4])
        if self.kind in ("wiener", "gamma"):
            later = self.column("t")[1:] > 0
            x, w, v = -np.diff(y)[later], -np.diff(mean)[later], sigma**2
            if self.kind == "wiener":
                return -np.sum(np.log(2 * np.pi * v * w) + (x - w) ** 2 / (v * w)) / 2
            return np.sum(w / v * np.log(x / v) - np.log(x) - x / v - special.gammaln(w / v))
        z = (np.maximum(y, self.floor) - mean) / sigma
        exact = -(z**2) / 2 - np.log(sigma * np.sqrt(2 * np.pi))
        total = np.where(y < self.floor, special.log_ndtr(z), exact).sum()
        if self.kind == "batches":
            lot, ratio = self.column("lot"), np.exp(2 * theta[5]) / sigma**2
            size = 1 + np.bincount(lot) * ratio
            total += np.sum(ratio * np.bincount(lot, z) ** 2 / size - np.log(size)) / 2
        return total

    def model(self):
        data, scale = self.data.assign(x=26 + 3 * self.data["x"]), self.scale
        data["y"], data["exact"] = (
            scale * np.maximum(data["y"], self.floor),
            data["y"] >= self.floor,
        )
        data["other"] = np.where(data["exact"], data["y"], -scale * np.inf)
        ends = "other, y" if scale > 0 else "y, other"
        left = f"Interval({ends})" if self.kind == "censored" else "y"
        options = {"initial": 4 * scale if self.known else None}
        if self.kind in KINDS[3:]:
            options |= {"unit": "unit", "process": None if self.kind == "repeated" else self.kind}
        formula = f"{left} ~ x" + " + (1 | lot)" * (self.kind == "batches")
        return alt.DegradationModel.from_formula(
            formula, data, "t", self.path, 2 * scale, **options
        )

    def jacobian(self, model):
        """What the fit's log-likelihood lacks for being in other units."""
        censored = np.sum(self.data["y"] < self.floor)
        return (model.nobs - censored) * np.log(abs(self.scale))


def problem(seed):
    rng = np.random.default_rng([16, seed])
    kind, path = rng.choice(KINDS, p=CHANCES), rng.choice(list(MEANS))
    levels, times, each = rng.integers(2, 5), rng.integers(2, 8), rng.integers(1, 6)
    read_again = kind in KINDS[3:]
    times, each = (times + 1, max(each, 2)) if read_again else (times, each)
    longest, unit = 10 ** rng.uniform(-2, 6), np.repeat(np.arange(levels * each), times + 1)
    t = np.tile(np.linspace(0, 1, times + 1) ** rng.choice([1, 2]), levels * each)
    t *= longest * (rng.uniform(0.9, 1, t.size) if rng.random() < 0.2 else 1)
    data = pd.DataFrame({"unit": unit, "x": unit % levels / (levels - 1), "t": t})
    shape = rng.uniform(-1, 1.8) if path == "saturating" else rng.uniform(-1, 0.9)
    reach = rng.uniform(-1.2, 1.8) if path in ("saturating", "logistic") else rng.uniform(-0.5, 0.8)
    log_sigma = rng.uniform(-2.8, -1.4) if kind in ("wiener", "gamma") else rng.uniform(-4.5, -1.2)
    log_sigma = log_sigma - 0.6 if kind == "gamma" else log_sigma
    truth = np.array(
        [
            np.log(longest) - reach,
            rng.uniform(0.3, 3.5),
            4,
            shape,
            log_sigma,
            log_sigma + rng.uniform(-2, 1.5),
        ]
    )
    known = kind in ("wiener", "gamma") or rng.random() < (0.6 if read_again else 0.1)
    if not read_again and rng.random() < 0.15:
        data = data[data["t"] > 0].copy()
    data["lot"] = rng.integers(rng.integers(3, 9), size=len(data))
    found = Problem(kind, path, data, truth, known, rng.choice([-1, 1]) * 10 ** rng.uniform(-6, 6))
    mean, sigma, noise = found.mean(truth), np.exp(log_sigma), rng.normal(size=len(data))
    if kind in ("wiener", "gamma"):
        w = -np.diff(mean.reshape(-1, times + 1))
        steps = (
            rng.gamma(w / sigma**2, sigma**2) + 1e-7
            if kind == "gamma"
            else rng.normal(w, sigma * np.sqrt(w))
        )
        data["y"] = (4 - np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))).ravel()
    elif kind == "repeated":
        z, sds = rng.normal(size=(3, levels * each))[:, unit], rng.uniform(0, [0.6, 0.2, 0.2])
        initial = 4 + sds[1] * z[1] * (not known)
        shape = initial - (4 - shape) * np.exp(sds[2] * z[2]) if path == "saturating" else shape
        data["y"] = found.mean([*truth[:2], initial, shape], sds[0] * z[0]) + sigma * noise
    else:
        batch = np.exp(truth[5]) * rng.normal(size=9)[data["lot"]] * (kind == "batches")
        data["y"] = mean + batch + sigma * noise
        found.floor = (
            np.quantile(data["y"], rng.uniform(0.05, 0.5)) if kind == "censored" else -np.inf
        )
    return found


def _finite(loss):
    return loss if np.isfinite(loss) else 1e300


def _climb(loss, start, jac=None):
    """The greatest log-likelihood, and whether that is at a peak of some sharpness."""
    with np.errstate(all="ignore"):
        end = optimize.minimize(loss, start, jac=jac, method="BFGS", options={"maxiter": 150})
    sharp = np.abs(end.jac).max() < 1e-2 and end.hess_inv.diagonal()[:4].max() < 9
    return (
        (-end.fun, bool(sharp and np.abs(end.x - start).max() < 6))
        if np.isfinite(end.fun)
        else (-np.inf, False)
    )


def reference(found, model, seed):
    """From the truth, and for an independent likelihood from a scattered start too."""
    if found.kind != "repeated":
        start, rng = found.truth[found.free], np.random.default_rng(seed)
        starts = start, start + 0.3 * rng.normal(size=start.size)
        return max(_climb(lambda x: _finite(-found.llf(x)), x) for x in starts)
    names, (top, rise, initial, shape, log_sigma, _) = model.exog_names, found.truth
    size, power = (
        abs(found.scale),
        {"linear": 1, "sqrt": 0.5, "power": np.exp(shape)}.get(found.path),
    )
    values = {
        "Intercept": top - (np.log(size) / power if power else 0),
        "x": rise,
        "initial": initial,
        "limit": shape,
    }
    values |= {"log_power": shape, "log_sigma": log_sigma + np.log(size)}
    start = np.array([values.get(name, 0.2 * name.startswith("sd_")) for name in names])
    matrix = np.diag(
        [found.scale if "initial" in name or name == "limit" else 1.0 for name in names]
    )
    matrix[:2, 1] = -26 / 3, 1 / 3
    moves = np.eye(len(names))[[name != "initial" or not found.known for name in names]]
    if found.path == "power":  # the unit of the measurement ties mu to the power

        def params(x):
            own = matrix @ (start + x @ moves)
            own[0] += np.log(size) * (1 / power - np.exp(-own[3]))
            return own
    else:

        def params(x):
            return matrix @ (start + x @ moves)

    def loss(x):
        llf, score, _ = model._evaluate(params(x))
        slopes = np.array([(params(x + h) - params(x - h)) / 2e-6 for h in 1e-6 * np.eye(x.size)])
        return _finite(-llf), -slopes @ (score @ model._dataset.basis.inverse)

    llf, proper = _climb(loss, np.zeros(len(moves)), True)
    return llf + found.jacobian(model), proper


def judge(seed):
    """The kind of problem, and the verdict."""
    found, model = problem(seed), None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = found.model()
            res = model.fit()
            llf, numbers = res.llf + found.jacobian(model), np.r_[res.params, res.bse]
        except ValueError as error:
            if model is None and "no trend" in str(error):
                return found.kind, "no trend"
            if not any(words in str(error) for words in ("No maximum", "cannot be estimated")):
                return found.kind, f"other error: {error}"
            false = "No maximum" in str(error) and reference(found, model, seed)[1]
            return found.kind, "false refusal" if false else "none exists"
    if any(item.category is not alt.ALTWarning for item in caught):
        return found.kind, "stray warning"
    if not np.isfinite(numbers).all():
        return found.kind, "not finite"
    local, (best, proper) = (
        any("local maximum" in str(item.message) for item in caught),
        reference(found, model, seed),
    )
    if llf < best - (1e-4 if found.kind == "repeated" else 1e-6):
        return (
            found.kind,
            "local maximum, with a warning" if local and not proper else "below the optimiser",
        )
    return found.kind, GOOD[local]
