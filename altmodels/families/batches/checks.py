"""Likelihood-ratio tests of a model with batches.

The test of the batch effect puts the sd at 0, the edge of its range. In large samples its
statistic is then 0 half the time, and otherwise chi-square with one degree of freedom.

The tests of the stress relation and of sigma free each level's mu and then its sigma, as they do
without batches, and keep the batch effect throughout. With few batches their statistics are far
from chi-square, so they are set against repeats of the test.

References
----------
Self and Liang (1987), Asymptotic Properties of Maximum Likelihood Estimators and Likelihood Ratio
Tests under Nonstandard Conditions.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import optimize, special

from altmodels._typing import Array
from altmodels.distributions import DISTRIBUTIONS
from altmodels.families import p_values
from altmodels.families.batches.coordinates import LEAST_SD
from altmodels.families.batches.life import BatchLife
from altmodels.families.batches.likelihood import BatchLikelihood
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.optimize.newton import FAILED, maximize
from altmodels.protocols.basis import orthonormal
from altmodels.protocols.checks import Check
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.fixed import FixedValues
from altmodels.simulation import engine

_MOST_LEVELS, _BANDS, _FAILURES_FOR_SIGMA = 12, 4, 4
_DEFAULT_SIM = 999
# With fewer batches than this, a verdict that rests on chi-square says that it is poor.
_MANY_BATCHES = 40
# Without a stated n_sim, a test that takes more numbers than this is not simulated.
_TOO_LARGE = 3000


def _simulated_pvalue(
    statistic: float, simulated: Array, df: int, simulator: Any
) -> tuple[float, str]:
    usable = np.isfinite(simulated)
    simulator.count(usable)
    repeats = np.where(usable, special.chdtrc(df, simulated), np.nan)
    return p_values.ranked(float(special.chdtrc(df, statistic)), repeats)


@dataclass
class _BatchStatistic:
    """For each simulated test, twice what the batch effect gains."""

    experiment: Any
    params: Array

    def __call__(self, tests: Any) -> tuple[Array, ...]:
        life, fixed = self.experiment.life, self.experiment.fixed.first(self.params.size - 1)
        units = self.experiment.without_effect(tests)
        plain = engine.refit(fixed.holding(units), self.params[:-1], tests.size)
        start = np.column_stack([plain.params, np.zeros(tests.size)])
        start[~plain.found] = self.params
        start[:, -1] = np.log(0.5 * life.coordinates().sigma(start))
        ends = maximize(self.experiment.likelihood(tests), start, max_iter=80)
        usable = plain.found & (ends.status != FAILED)
        return (np.where(usable, 2 * np.maximum(ends.llf - plain.llf, 0), np.nan),)


def batch_effect(study: Any, alpha: float, simulator: Any = None) -> Check:
    """The test that the batch sd is 0; by simulation, if a simulator is given."""
    dataset, test = study.dataset, "batch effect"
    plain, name = dataset.without_effect, dataset.batches.name
    if dataset.life.sd in dataset.basis.fixed:
        return Check.untested(test, f"sd_{name} is fixed.")
    if plain.status == FAILED:
        return Check.untested(test, f"no maximum was found without (1 | {name}).")
    statistic = (
        0.0 if dataset.at_zero(study.fit.params) else max(2 * (study.fit.llf - plain.llf), 0)
    )
    pvalue = float(special.chdtrc(1, statistic)) / 2 if statistic else 1.0
    caution = partial(p_values.chi_square_caution, "batches", fault="rejects too seldom")
    source = caution() if statistic and dataset.batches.labels.size < _MANY_BATCHES else ""
    if simulator is not None and statistic:
        null, experiment = dataset.with_ratios([LEAST_SD])[0], simulator.experiment
        (simulated,) = engine.run(
            _BatchStatistic(experiment, null), experiment, null, simulator.settings
        )
        try:
            pvalue, source = _simulated_pvalue(statistic, simulated, 1, simulator)
        except p_values.NotSimulated as reason:
            source = caution(reason)
    note = f" Life differs from one {name} to another."
    row = Check.concluded(
        test, statistic, 1, pvalue, alpha, "a batch sd of 0", note, of_simpler_model=True
    )
    if pvalue > alpha:
        row.verdict += " That does not show that it is 0, so the term is better kept."
    row.verdict += source
    return row


def sd_bounds(study: Any, alpha: float) -> tuple[float, float]:
    """Two-sided likelihood bounds on the batch sd, which may reach 0 or infinity."""
    dataset, fit = study.dataset, study.fit
    j, fall = dataset.life.sd, special.ndtri(alpha / 2) ** 2 / 2
    if j in dataset.basis.fixed:
        return (float(np.exp(fit.params[j])),) * 2
    least = float(np.log(LEAST_SD * dataset.life.coordinates().sigma(fit.params)))

    def excess(log_sd: float) -> float:
        fixed = FixedValues({**dataset.basis.fixed.values, j: log_sd})
        starts = fixed.placed(np.vstack([fit.params, dataset.with_ratios([1.0])]))
        return maximize(fixed.holding(dataset.of_batches), starts).llf.max() - fit.llf + fall

    def bound(inside: float, way: float) -> float:
        for step in way * 1.5 ** np.arange(6):
            outside = max(inside + step, least)
            if (value := excess(outside)) < 0:
                return float(np.exp(optimize.brentq(excess, inside, outside, xtol=1e-7)))
            if np.isnan(value):
                return np.nan
            inside = outside
        return float(np.exp(way * np.inf))

    near_zero = dataset.without_effect.llf > fit.llf - fall
    return 0.0 if near_zero else bound(fit.params[j], -1.0), bound(fit.params[j], 1.0)


@dataclass
class _Model:
    """The fitted model, or a larger one, for the rows of the data."""

    life: BatchLife
    fixed: FixedValues
    start: Array

    @property
    def free(self) -> int:
        return self.start.size - len(self.fixed)

    def maximum(self, units: CensoredLikelihood, size: int) -> Array:
        """A level without failures sends its mu to infinity, so the climb is cut short."""
        likelihood = self.fixed.holding(BatchLikelihood(units))
        return maximize(likelihood, np.tile(self.start, (size, 1)), None, 1e-5, max_iter=25).llf


def _larger(study: Any, shifts: Array, spreads: Array) -> _Model:
    """With further columns for mu and for log sigma."""
    life, params, known = study.life, study.fit.params, dict(study.dataset.basis.fixed.values)
    k, s, paper = life.clock.k, life.within.s, life.paper
    if paper.sigma is not None:
        params, paper = np.insert(params, k, np.log(paper.sigma)), DISTRIBUTIONS["weibull"]
        known = {j + (j >= k): value for j, value in known.items()} | {k: params[k]}
    m, n, last = shifts.shape[1], spreads.shape[1], params.size - 1
    wider = life.clock.rebased(np.eye(k, k + m))
    clock = replace(wider, x=np.hstack([life.clock.x, shifts]))
    s = np.hstack([np.ones((len(life), 1)) if s is None else s, spreads])
    life = replace(life, paper=paper, clock=clock, further=(s, None))
    fixed = FixedValues({j + m * (j >= k) + n * (j == last): v for j, v in known.items()})
    basis = orthonormal(life.design(study.lives.last), fixed)
    start = basis.inverse @ np.insert(params, [k] * m + [last] * n, 0.0)
    return _Model(life.rebased(basis), basis.fixed, start)


@dataclass
class _Maxima:
    """For each simulated test, the greatest log-likelihood of each model."""

    experiment: Experiment
    models: list[_Model]

    def __call__(self, tests: Any) -> tuple[Array, ...]:
        experiment = self.experiment
        return tuple(
            model.maximum(
                tests.units.likelihood(replace(experiment, life=model.life.rows(experiment.rows))),
                tests.size,
            )
            for model in self.models
        )


def _levels(study: Any) -> tuple[Array, str]:
    """A column for each level; or for each band of stress, if the levels are too many."""
    first, level = study.levels
    if study.replicated and first.size <= _MOST_LEVELS:
        return np.eye(first.size)[level], "level"
    severity = study.severity()
    cuts = np.quantile(severity[study.lives.failed], np.arange(1, _BANDS) / _BANDS)
    return np.eye(_BANDS)[np.searchsorted(cuts, severity)], "band of stress"


def check_assumptions(study: Any, alpha: float, simulator: Any) -> list[Check]:
    """The tests of sigma, of the relation, and of the batch effect."""
    lives, (levels, noun) = study.lives, _levels(study)
    failures = (lives.weight * lives.failed) @ levels
    own_sigma = failures >= _FAILURES_FOR_SIGMA
    none = levels[:, :0]
    models = [_Model(study.life, study.dataset.basis.fixed, study.fit.params)]
    models += [_larger(study, levels, spreads) for spreads in (none, levels[:, own_sigma])]
    llf = [model.maximum(CensoredLikelihood.of(model.life, lives), 1)[0] for model in models]
    statistics, df = np.maximum(2 * np.diff(llf), 0), np.diff([model.free for model in models])

    @cache
    def simulated() -> Array:
        params, experiment = study.fit.params, p_values.experiment_to_repeat(simulator)
        too_large = experiment.cost(params) > _TOO_LARGE
        settings = p_values.settings_for(simulator, alpha, _DEFAULT_SIM, too_large)
        with np.errstate(invalid="ignore"):
            maxima = engine.run(_Maxima(experiment, models), experiment, params, settings)
            return np.maximum(2 * np.diff(maxima, axis=0), 0)

    def caution(j: int, reason: Exception) -> str:
        if study.dataset.batches.labels.size < _MANY_BATCHES:
            return p_values.chi_square_caution("batches", reason)
        if failures[own_sigma if j else slice(None)].min() < p_values.enough_failures(df[j]):
            return p_values.chi_square_caution(f"failures in a {noun}", reason)
        return ""

    def row(j: int, test: str, claim: str, cure: str, lack: str) -> Check:
        if not df[j]:
            return Check.untested(test, lack)
        statistic = float(statistics[j])
        try:
            pvalue, source = _simulated_pvalue(statistic, simulated()[j], df[j], simulator)
        except p_values.NotSimulated as reason:
            pvalue, source = float(special.chdtrc(df[j], statistic)), caution(j, reason)
        check = Check.concluded(test, statistic, int(df[j]), pvalue, alpha, claim, cure)
        check.verdict += source
        return check

    sigma = "common sigma", "one sigma throughout"
    if study.paper.sigma or study.life.within.s is not None:
        sigma = ("fixed sigma" if study.paper.sigma else "sigma formula"), "the model's sigma"
    return [
        row(
            1,
            *sigma,
            " A change of spread may mean another way of failing.",
            f"no further {noun} has the {_FAILURES_FOR_SIGMA} failures for a sigma of its own.",
        ),
        row(
            0,
            "stress relation",
            "the relation, within the range tested",
            " Do not extrapolate until that is explained.",
            f"the formula fits the mu of each {noun}, whatever the truth. Another level is needed.",
        ),
        batch_effect(study, alpha),
    ]
