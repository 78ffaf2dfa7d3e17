"""Seeded hard problems with several failure modes, and the verdict on our fit of each.

The likelihood and the optimiser here share no code with altmodels. A failure between inspections
is integrated over its own mode's probability, by the tanh-sinh rule.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

import altmodels as alt
from tests.sweep.hard_problems import FAMILIES, FIXED, STANDARD

GOOD = ("maximum", "maximum, with a warning", "none exists")
KINDS = ("complete", "time", "failure", "random", "inspections", "once", "mixed")
DISTS = ("weibull", "weibull", "lognormal", "lognormal", "loglogistic", "frechet", "exponential")
# The z at which each Z has a given cumulative hazard.
INVERSE = {
    "sev": np.log,
    "normal": lambda h: -special.ndtri_exp(-h),
    "logistic": lambda h: h + np.log(-np.expm1(-h)),
    "lev": lambda h: np.where(h > 30, h, -np.log(-np.log(-np.expm1(-h)))),
}


@dataclass
class Mode:
    """One mode under a batch of parameters, where x steps up by `rise` at the time `step`."""

    dist: str
    mu: np.ndarray
    slope: np.ndarray
    sigma: np.ndarray
    step: float
    rise: float

    def __post_init__(self):
        self.kind = FAMILIES[self.dist][0]
        self.speed = np.exp(-self.slope * self.rise)

    def exposure(self, t):
        return (
            t
            if self.step == np.inf
            else np.minimum(t, self.step) + self.speed * np.maximum(t - self.step, 0)
        )

    def z(self, t, x):
        return (np.log(self.exposure(t)) - self.mu - self.slope * x) / self.sigma

    def log_sf(self, t, x):
        return STANDARD[self.kind][1](self.z(t, x))

    def log_hazard(self, t, x):
        z, rate = self.z(t, x), np.where(t > self.step, self.speed, 1) / self.exposure(t)
        of_z = z if self.kind == "sev" else STANDARD[self.kind][0](z) - STANDARD[self.kind][1](z)
        return of_z + np.log(rate / self.sigma)

    def time(self, z, x):
        w = np.exp(self.mu + self.slope * x + self.sigma * z)
        return (
            w
            if self.step == np.inf
            else np.minimum(w, self.step) + np.maximum(w - self.step, 0) / self.speed
        )

    def log_first(self, others, a, b, x, spacing):
        """The log chance of a failure by this mode between a and b."""
        s = np.arange(-3.25, 3.251, spacing)[:, None, None]
        u, rest = special.expit(np.pi * np.sinh(s)), special.expit(-np.pi * np.sinh(s))
        start, end = -self.log_sf(a, x), -self.log_sf(b, x)
        chance = -np.expm1(start - end)
        rise = np.where(u < 0.5, -np.log1p(-u * chance), -np.log(rest + u * np.exp(start - end)))
        t = np.clip(self.time(INVERSE[self.kind](start + rise), x), a, b)
        terms = np.log(spacing * np.pi * np.cosh(s) * u * rest) + sum(
            m.log_sf(t, x) for m in others
        )
        top = np.maximum(terms.max(axis=0), -1e300)
        return np.log(chance) - start + top + np.log(np.exp(terms - top).sum(axis=0))


@dataclass
class Problem:
    """`data` has lower, upper, entry, count, x and mode, which is -1 unless it is known."""

    dists: list
    sloped: list
    data: pd.DataFrame
    truth: np.ndarray
    step: float = np.inf
    rise: float = 0.0

    def modes(self, params):
        columns = iter(np.atleast_2d(params).T[..., None])
        found = []
        for dist, sloped in zip(self.dists, self.sloped):
            mu, slope = next(columns), next(columns) if sloped else 0.0
            sigma = FIXED.get(dist) or np.exp(next(columns))
            found.append(Mode(dist, mu, slope, sigma, self.step, self.rise))
        return found

    def __post_init__(self):
        self._columns = self.data[["lower", "upper", "entry", "count", "x", "mode"]].to_numpy().T

    def loglike(self, params, spacing=1 / 128):
        """For one parameter vector, or for a batch of them."""
        lower, upper, entry, count, x, mode = self._columns
        modes, lower = self.modes(params), np.maximum(lower, entry)
        exact, between = lower == upper, (lower < upper) & (upper < np.inf)
        with np.errstate(all="ignore"):
            value = sum(m.log_sf(lower, x) for m in modes)
            if exact.any():
                hazards = np.array([m.log_hazard(lower[exact], x[exact]) for m in modes])
                own = (mode[exact] == np.arange(len(modes))[:, None]) | (mode[exact] < 0)
                value[:, exact] += np.logaddexp.reduce(np.where(own[:, None], hazards, -np.inf))
            if (rows := between & (mode < 0)).any():
                later = sum(m.log_sf(upper[rows], x[rows]) for m in modes)
                value[:, rows] += np.log(-np.expm1(later - value[:, rows]))
            for j, own in enumerate(modes):
                if (rows := between & (mode == j)).any():
                    a, b, others = lower[rows], upper[rows], modes[:j] + modes[j + 1 :]
                    cuts = [a, b] if self.step == np.inf else [a, np.clip(self.step, a, b), b]
                    parts = [
                        own.log_first(others, *ab, x[rows], spacing) for ab in zip(cuts, cuts[1:])
                    ]
                    value[:, rows] = np.logaddexp.reduce(
                        np.nan_to_num(parts, nan=-np.inf, neginf=-np.inf)
                    )
            if entry.any():
                value -= sum(m.log_sf(entry, x) for m in modes)
            total = np.nan_to_num(value @ count, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
        return total if np.ndim(params) == 2 else total[0]

    def curvature(self, params, spacing=1 / 32, h=1e-3):
        """The gain that a Newton step would promise, and the least curvature."""
        eye, k = h * np.eye(params.size), params.size
        i, j = np.triu_indices(k)
        moves = np.vstack([np.zeros(k), eye, -eye, eye[i] + eye[j], -eye[i] - eye[j]])
        centre, up, down, far_up, far_down = np.split(
            self.loglike(params + moves, spacing), [1, 1 + k, 1 + 2 * k, 1 + 2 * k + i.size]
        )
        with np.errstate(all="ignore"):
            bend, hessian = up + down - 2 * centre, np.zeros((k, k))
            hessian[i, j] = hessian[j, i] = (far_up + far_down - 2 * centre - bend[i] - bend[j]) / (
                2 * h * h
            )
            gradient = (8 * (up - down) - (far_up - far_down)[i == j]) / (12 * h)
        if not np.isfinite(hessian).all():
            return np.inf, 0.0
        values, vectors = np.linalg.eigh(-hessian)
        return ((gradient @ vectors) ** 2 / np.maximum(np.abs(values), 1e-9)).sum() / 2, values[0]

    def climb(self, starts, spacing=1 / 6):
        """The log-likelihood and parameters at the end of each climb by BFGS, the highest first."""
        rng, eye, ends = np.random.default_rng(0), 1e-5 * np.eye(self.truth.size), []

        def cost(params):
            values = np.maximum(
                self.loglike(params + np.vstack([0 * params, eye, -eye]), spacing), -1e50
            )
            return -values[0], -np.subtract(*values[1:].reshape(2, -1)) / 2e-5

        for i in range(starts):
            start = self.truth + (i > 0) * 0.5 * rng.normal(size=self.truth.size)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                end = optimize.minimize(
                    cost, start, jac=True, options={"gtol": 1e-4, "maxiter": 100}
                ).x
            ends.append((self.loglike(end), end))
        return sorted(ends, key=lambda end: -end[0])

    def is_peak(self, params):
        """Differences lend a ridge some curvature, but that shrinks with their step."""
        (gain, least), (_, finer) = self.curvature(params), self.curvature(params, h=3e-4)
        near = np.abs(params - self.truth).max() < 15
        return near and gain < 1e-5 and least > 3e-3 and finer > least / 2

    def model(self, **options):
        names, data = "abd"[: len(self.dists)], self.data
        data = data.assign(mode=[names[j] if j >= 0 else None for j in data["mode"]])
        if self.rise:
            data["x"] = [alt.Profile.steps([0, self.step], [x, x + self.rise]) for x in data["x"]]
        formulas = {name: "1" for name, sloped in zip(names, self.sloped) if not sloped}
        formula, dist = (
            f"Interval(lower, upper) ~ {'x' if any(self.sloped) else 1}",
            dict(zip(names, self.dists)),
        )
        return alt.CompetingModesModel.from_formula(
            formula, data, "mode", dist, formulas, "count", "entry", **options
        )


def _watch(rng, kind, life):
    """The ends of each life under one way of running a test."""
    stop = np.quantile(life, rng.uniform(0.3, 0.97))
    if kind == "failure":
        stop = life[life <= stop].max()
    elif kind in ("complete", "random"):
        stop = np.inf if kind == "complete" else rng.permutation(life) * rng.uniform(1, 5)
    lower, upper = np.minimum(life, stop), np.where(life <= stop, life, np.inf)
    if kind == "once":
        look = rng.choice(np.quantile(life, [0.25, 0.55, 0.85]), life.size)
        return np.where(life <= look, 0, look), np.where(life <= look, look, np.inf)
    if kind in ("inspections", "mixed"):
        looks = np.r_[0, np.geomspace(np.quantile(life, 0.1), stop, rng.integers(3, 7))[:-1], stop]
        after = np.clip(np.searchsorted(looks, life), 1, looks.size - 1)
        rows = (life <= stop) & (rng.random(life.size) < (1 if kind == "inspections" else 0.5))
        return np.where(rows, looks[after - 1], lower), np.where(rows, looks[after], upper)
    return lower, upper


def problem(seed, **given):
    """Two or three modes, each of which is seen. `given` overrides what would be drawn."""
    rng = np.random.default_rng([15, seed])
    while True:
        drawn = {
            "dists": rng.choice(DISTS, rng.choice([2, 2, 3])).tolist(),
            "units": rng.choice([15, 30, 50, 100, 200]),
            "kind": rng.choice(KINDS),
            "unknown": rng.choice([0, 0, 0, 0.15, 0.5]),
            "late": rng.random() < 0.15,
            "stepped": rng.random() < 0.15,
        }
        dists, units, kind, unknown, late, stepped = (drawn | given).values()
        sloped, truth = (rng.random(len(dists)) < 0.8).tolist(), []
        for dist, has_slope in zip(dists, sloped):
            log_sigma = [rng.uniform(np.log(0.15), np.log(2.5))] * (dist not in FIXED)
            truth += [rng.normal(0, 0.4), *[-rng.uniform(0.2, 2)] * has_slope, *log_sigma]
        stepped = stepped and any(sloped)
        x = rng.choice(np.linspace(-1, 1, rng.integers(2, 5)), units)
        columns = ["lower", "upper", "entry", "count", "x", "mode"]
        found = Problem(
            dists, sloped, pd.DataFrame(columns=columns), np.array(truth), *(0.4, 1.0) * stepped
        )
        lives = np.vstack([m.time(STANDARD[m.kind][3](rng, units), x) for m in found.modes(truth)])
        life = lives.min(axis=0)
        lower, upper = _watch(rng, kind, life)
        entry = late * (rng.random(units) < 0.5) * np.quantile(life, 0.2)
        mode = np.where((upper < np.inf) & (rng.random(units) >= unknown), lives.argmin(axis=0), -1)
        data = pd.DataFrame({"lower": lower, "upper": upper, "entry": entry, "x": x, "mode": mode})
        data = data[(life > entry) & (upper > entry) & ((lower > entry) | (lower == 0))]
        if set(data["mode"]) >= set(range(len(dists))) and data["x"].nunique() > 1:
            data = data.value_counts(sort=False).rename("count").reset_index()
            return Problem(dists, sloped, data, found.truth, found.step, found.rise)


def judge(seed):
    """The verdict on our fit of one problem."""
    one = problem(seed)
    ends = one.climb(4 if np.any((one.data["mode"] < 0) & (one.data["upper"] < np.inf)) else 2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            res = one.model().fit()
            numbers = np.r_[res.llf, res.params, res.bse]
        except ValueError as error:
            if not ("Mode '" in str(error) and "fixed=" in str(error)):
                return f"other error: {error}"
            return "false refusal" if one.is_peak(ends[0][1]) else "none exists"
    if any(w.category is not alt.ALTWarning for w in caught):
        return "stray warning"
    if not np.isfinite(numbers).all():
        return "not finite"
    words, ours = " ".join(str(w.message) for w in caught), one.loglike(res.params.to_numpy())
    if abs(ours - res.llf) > 1e-5:  # a very small sigma needs more nodes
        ours = one.loglike(res.params.to_numpy(), 1 / 2048)
    if abs(ours - res.llf) > 1e-4:
        return "another likelihood"
    for llf, params in ends:
        if ours < llf - 1e-5 and one.is_peak(params):
            return "below a peak of the optimiser's"
    if ours < ends[0][0] - 1e-5:
        return "local maximum, " + ("with a warning" if "local maximum" in words else "in silence")
    return GOOD["flat" in words or "local maximum" in words]
