"""The level that each method really achieves, by simulation.

A likelihood or calibrated bound covers the truth just when its test accepts the truth. So
each simulated test needs one constrained fit and one inner simulation, not a search.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from altmodels._typing import Array
from altmodels.formula.table import Table, tidy
from altmodels.inference import prediction
from altmodels.inference.calibration import Simulator, root_level
from altmodels.inference.confidence import METHODS
from altmodels.inference.credible import answer
from altmodels.inference.likelihood_bounds import signed_root, wald_bounds
from altmodels.inference.one_parameter import NoFailureFit, only_free, tail_chances
from altmodels.inference.targets import Percentile
from altmodels.optimize.newton import Maximum
from altmodels.protocols.experiment import Experiment, SimulatedTests
from altmodels.protocols.life import LifeDistribution
from altmodels.protocols.likelihood import Fit
from altmodels.simulation import engine
from altmodels.simulation.engine import Settings


def covers(simulator: Simulator, target: Percentile, truth: float, alpha: float) -> Array:
    """Whether one-sided bounds cover the true percentile: (method, lower or upper)."""
    fit, params = simulator.fit, simulator.fit.params[None]
    if isinstance(fit, NoFailureFit):
        lower = answer(target, fit.at_chance(np.array([alpha])))[0]
        return np.tile([float(lower <= truth), 1.0], (3, 1))
    normal = special.ndtri(np.array([1 - alpha, alpha]))
    both = target.take(np.zeros(2, dtype=np.intp))
    lower, upper = both.value(np.vstack([params, params]), wald_bounds(fit, both, normal))
    free = Maximum(params, np.array([fit.llf]), np.zeros(1))
    (root,), (held,) = signed_root(fit.likelihood, free, target.fix(np.array([truth])), params)
    if np.isnan(root):
        return np.full((3, 2), np.nan)
    simulated, position = normal, only_free(fit.likelihood)
    if position is not None and not (fit.large_sample or simulator.experiment.pivotal):
        chances = tail_chances(fit, simulator.experiment, simulator.settings, position, held)
        rises = target.linearized(params)[1][0, position] > 0
        simulated = np.where(chances[:: 1 if rises else -1] > alpha, np.inf, -np.inf) * [1, -1]
    elif not fit.large_sample:
        roots = simulator.roots(target, truth, held)
        simulated = np.array([root_level(roots, 1 - alpha), root_level(roots, alpha)])
        simulated = np.where(np.isnan(simulated), normal, simulated)
    by_root = [(root <= high, root >= low) for high, low in (normal, simulated)]
    return np.array([(lower <= truth, truth <= upper), *by_root], dtype=float)


@dataclass
class _Scores:
    """For each test: whether each bound covers, and the chance to outlive each prediction."""

    experiment: Experiment
    params: Array
    condition: LifeDistribution
    p: float
    alpha: float
    methods: list[str]
    inner: Settings

    def __call__(self, tests: SimulatedTests) -> tuple[Array, ...]:
        ends = engine.refit(self.experiment.likelihood(tests), self.params, tests.size)
        scores = np.full((tests.size, 2 * len(METHODS) + len(self.methods)), np.nan)
        for b in np.flatnonzero(ends.found | (ends.llf > -1e-6)).tolist():
            likelihood = self.experiment.likelihood(tests, b)
            fit: Fit | None = Fit(likelihood, ends.params[b])
            if not ends.found[b]:
                failed = tests.columns(b)[1].get("failed", True)
                fit = None if np.any(failed) else NoFailureFit.of(likelihood, self.params)
            if fit is None:
                continue
            # The test's own estimate seeds its inner simulation.
            inner = self.inner.nested(self.inner.n_sim, *ends.params[b].astype("f4").view("u4"))
            scores[b] = self._score(fit, inner)
        return (scores,)

    def _score(self, fit: Fit, inner: Settings) -> Array:
        condition, truth, standard = (
            self.condition,
            self.params[None],
            self.condition.paper.standard,
        )
        simulator = Simulator(fit, lambda: self.experiment, inner, quiet=True)
        z = standard.ppf(np.array([self.p]))
        target = Percentile(condition.repeated((1, 1)), z)
        scores = list(covers(simulator, target, target.value(truth, z)[0], self.alpha).T.ravel())
        for method in self.methods:
            try:
                (future,) = prediction.predictive_distributions(simulator, condition, method)
            except ValueError:  # this test gives no such bound; it is counted as one without
                scores.append(np.nan)
                continue
            bound = condition.time(fit.params[None], future.ppf(np.array([self.p])))[0]
            scores.append(standard.sf(condition.z(truth, bound))[0, 0])
        return np.array(scores)


def coverage(
    simulator: Simulator,
    at: Table,
    condition: LifeDistribution,
    p: float,
    alpha: float,
    n_inner: int,
) -> pd.DataFrame:
    """A row for each kind of bound and method."""
    fit, settings = simulator.fit, simulator.settings
    if np.isinf(
        condition.time(fit.params[None], condition.paper.standard.ppf(np.array([p])))
    ).any():
        raise ValueError(
            f"Under the estimates a fraction p={p:g} never fails at this condition, so there is no "
            "finite percentile for a bound to cover. Use a smaller p, or a higher stress."
        )
    methods = ["plug-in", *prediction.closed_form_methods(fit, condition), "calibrated"]
    study = _Scores(
        simulator.experiment, fit.params, condition, p, alpha, methods, settings.nested(n_inner)
    )
    (scores,) = engine.run(study, simulator.experiment, fit.params, settings, chunk=4)
    simulator.count(np.isfinite(scores.sum(axis=1)))
    bounds = [(f"{side} confidence", method) for side in ("lower", "upper") for method in METHODS]
    rows = [*bounds, *(("lower prediction", method) for method in methods)]
    table = pd.DataFrame(scores)
    columns = {
        "bound": [bound for bound, _ in rows],
        "method": [method for _, method in rows],
        "nominal": [1 - alpha] * len(bounds) + [1 - p] * len(methods),
        "coverage": table.mean().to_numpy(),
        "std_err": table.sem().to_numpy(),
        "tests": table.count().to_numpy(),
    }
    return tidy(at, len(rows), columns)
