"""The profile likelihood of a percentile, by a population search that needs no derivatives."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from tests.sweep import hard_problems
from tests.sweep.hard_problems import FAMILIES, STANDARD, Problem


@dataclass
class Question:
    """The percentile `p` at the condition that is the mix `shares` of the rows, or of the steps."""

    problem: Problem
    p: float
    shares: np.ndarray

    @classmethod
    def of_step_test(cls, seed):
        """B10 at the second step's stress."""
        return cls(hard_problems.small_step_test(seed), 0.1, np.eye(6)[1])

    @classmethod
    def of_hard_problem(cls, seed):
        """At a tested condition, or beyond it by up to twice its distance from the mean."""
        problem = hard_problems.problem(seed)
        rng, n = np.random.default_rng([21, seed]), len(problem.q)
        beyond = rng.choice([0, 0.5, 2])
        shares = (1 + beyond) * np.eye(n)[rng.integers(n)] - beyond / n
        return cls(problem, rng.choice([0.01, 0.1, 0.5]), shares)

    @property
    def at(self):
        problem = self.problem
        if problem.steps:
            return {"kv": np.exp(self.shares @ np.log(problem.steps[1]))}
        return {name: self.shares @ problem.data[name] for name in problem.terms} or None

    def _llf(self, y, rest):
        """With the intercept chosen to put the percentile at y, the time on the model's scale."""
        problem, k = self.problem, self.problem.q.shape[1]
        q, logcdf = self.shares @ problem.q, STANDARD[FAMILIES[problem.dist][0]][2]
        z = optimize.brentq(lambda z: logcdf(z) - np.log(self.p), -9, 3)
        log_ratio = rest[:, k - 1 : k].sum(axis=1) + (
            rest[:, -1] * q[1] if problem.sigma_term else 0
        )
        left = (y - self.shares @ problem.mu) / problem.sigma - rest[:, : k - 1] @ q[1:]
        return problem.llf(np.column_stack([(left - np.exp(log_ratio) * z) / q[0], rest]))

    def _rest(self, params):
        """The formula's parameters as the reference's, without the intercept."""
        problem, k = self.problem, self.problem.q.shape[1]
        x = -np.log(problem.steps[1]) if problem.steps else problem.data[problem.terms]
        x = np.column_stack([np.ones(len(problem.q)), x])
        slopes = (x @ params[:k] - problem.mu) @ problem.q[:, 1:] / len(x) / problem.sigma
        m = params.size - k
        log_ratio = x[:, :m] @ params[k:] - np.log(problem.sigma)
        return np.r_[slopes, log_ratio.mean(), log_ratio @ problem.q[:, 1:2] / len(x)][: k + m - 1]

    def profile(self, y, hints=(), size=40, generations=250):
        """The greatest log-likelihood found with the percentile at each y.

        The search is differential evolution. `hints` are parameters to try once it is done.
        """
        rng, k, y = np.random.default_rng(0), self.problem.size - 1, np.repeat(y, size)
        points = rng.normal(size=(y.size, k)) * np.resize([0.3, 1, 2, 5], y.size)[:, None]
        first = np.arange(y.size) // size * size
        with np.errstate(all="ignore"):
            llf = self._llf(y, points)
            for _ in range(generations if k else 0):
                order = np.argsort(-llf.reshape(-1, size)).ravel()
                good = first + order[first + rng.integers(size // 4, size=y.size)]
                a, b = first + rng.integers(size, size=(2, y.size))
                step = points[good] - points + points[a] - points[b]
                trial = points + rng.uniform(0.4, 1, (y.size, 1)) * step
                value = self._llf(y, trial)
                points[value > llf], llf = trial[value > llf], np.maximum(llf, value)
                if np.ptp(llf.reshape(-1, size), axis=1).max() < 1e-4:
                    break
            hinted = [self._llf(y, np.tile(self._rest(hint), (y.size, 1))) for hint in hints]
        return np.max([llf, *hinted], axis=0).reshape(-1, size).max(axis=1)
