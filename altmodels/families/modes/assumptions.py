"""Tests of each mode's sigma and stress relation.

Where the likelihood factors, each mode gets the usual tests, with the other modes' failures as
censoring. Otherwise the same likelihood ratios are taken from fits of all the modes together: one
mode at a time gets its own mu at each level, and then its own sigma too.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.diagnostics.levels import FitWithData
from altmodels.families.location_scale.assumptions import name_of_sigma_check
from altmodels.families.location_scale.life import location_scale
from altmodels.families.modes.life import SystemLife, blocks_of
from altmodels.families.modes.likelihood import ModesLikelihood
from altmodels.families.p_values import caution_if_few
from altmodels.optimize.newton import CONVERGED, FAILED, maximize
from altmodels.protocols.basis import orthonormal
from altmodels.protocols.checks import Check
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.fixed import FixedValues
from altmodels.protocols.likelihood import Fit

_MOST_LEVELS = 40


def check_modes(dataset: Any, study: Any, alpha: float, simulator: Any) -> list[Check]:
    """Two rows for each mode of a `ModesDataset`."""
    found = []
    for j, name in enumerate(dataset.family.modes.names):
        if dataset.factors:
            rows = _apart(dataset, j, study, alpha, simulator)
        else:
            rows = _Together(dataset, j, study, alpha).checks()
        found += [replace(row, test=f"{name}: {row.test}") for row in rows]
    return found


def _apart(dataset: Any, j: int, study: Any, alpha: float, simulator: Any) -> list[Check]:
    alone = dataset.alone(j)
    params = alone.basis.inverse @ study.model.natural[dataset.family.blocks[j]]
    alone.refine(params)
    model, fit = (
        ParameterizedModel(alone.family, params, alone.basis),
        Fit(alone.likelihood, params),
    )
    own = replace(simulator, fit=fit, read_experiment=partial(alone.as_analysed, model, "time"))
    return alone.check_assumptions(FitWithData(model, fit, alone), alpha, own)


class _Together:
    """The tests of mode j, each on the levels at which that mode has enough failures."""

    def __init__(self, dataset: Any, j: int, study: FitWithData, alpha: float) -> None:
        self.dataset, self.j, self.study, self.alpha = dataset, j, study, alpha
        self.family, lives = dataset.family.families[j], dataset.lives
        first, self.level = dataset.table.levels(self.family.variables)
        (own,) = (dataset.mode == j).nonzero()
        self.failures = np.bincount(self.level[own], lives.weight[own], first.size)
        times = own[distinct(self.level[own], lives.lower[own], lives.upper[own])[0]]
        self.times = np.bincount(self.level[times], minlength=first.size)

    def checks(self) -> list[Check]:
        name = name_of_sigma_check(self.family)
        if self.times.size > min(_MOST_LEVELS, max(self.dataset.lives.weight.sum() / 2.5, 1)):
            reason = f"{self.times.size:,} levels are too many, or too small, to fit each alone."
            return [Check.untested(name, reason), Check.untested("stress relation", reason)]
        return [
            self._ratio(name, self.times > 1, 1, "with failures at two different times or more"),
            self._ratio("stress relation", self.times > 0, 0, "with failures"),
        ]

    def _ratio(self, test: str, chosen: Array, freed: int, levels: str) -> Check:
        (rows,) = chosen[self.level].nonzero()
        too_few = f"the mode has too few levels {levels} to contradict the model."
        if not rows.size:
            return Check.untested(test, too_few)
        (small, k_small), (large, k_large) = (self._maximum(rows, n) for n in (freed, freed + 1))
        if k_large <= k_small:
            return Check.untested(test, too_few)
        if not large > small - 1e-4:
            return Check.untested(test, "no maximum was found with the levels set free.")
        statistic, df = max(2 * (large - small), 0.0), k_large - k_small
        pvalue = float(special.chdtrc(df, statistic))
        claim = "the model's sigma" if freed else "the relation, within the range tested"
        check = Check.concluded(test, statistic, df, pvalue, self.alpha, claim)
        check.verdict += caution_if_few(self.failures[chosen], df)
        if not chosen.all():
            check.verdict += f" Only the {chosen.sum()} levels {levels} were used."
        return check

    def _maximum(self, rows: Array, freed: int) -> tuple[float, int]:
        """The supremum on some rows, or NaN, and the number of free parameters.

        If `freed` is 1, the mode has its own mu at each level; if 2, its own sigma too.
        """
        dataset, j, params = self.dataset, self.j, self.study.model.params
        whole, lives = dataset.life.rows(rows), dataset.lives.rows(rows)
        known = dataset.basis.fixed.mask(params.size)
        each, starts, held = (
            list(whole.lives),
            *([a[b] for b in whole.blocks] for a in (params, known)),
        )
        levels = (self.level[rows, None] == np.unique(self.level[rows])).astype(float)
        own, k, count = each[j], each[j].clock.k, levels.shape[1]
        if freed:
            wider = own.clock.rebased(np.eye(k, k + count))
            each[j] = replace(own, clock=replace(wider, x=np.hstack([own.clock.x, levels])))
            log_sigma = np.broadcast_to(own.log_sigma(starts[j][None])[0], rows.size)
            starts[j], held[j] = (np.insert(a[j], k, np.zeros(count)) for a in (starts, held))
        if freed == 2:
            each[j] = location_scale(replace(own.paper, sigma=None), each[j].clock, levels)
            starts[j] = np.r_[starts[j][: k + count], log_sigma @ levels / levels.sum(axis=0)]
            held[j] = np.r_[held[j][: k + count], np.zeros(count, dtype=bool)]
        life = SystemLife(
            tuple(each), blocks_of([a.size for a in starts]), whole.kept, whole.changes
        )
        start = np.concatenate(starts)
        fixed = FixedValues({i: start[i] for i in np.flatnonzero(np.concatenate(held)).tolist()})
        basis = orthonormal(life.design(lives.last), fixed)
        level = dataset.table.levels(dataset.family.variables)[1][rows]
        likelihood = ModesLikelihood.of(life.rebased(basis), lives, dataset.mode[rows], level)
        start = basis.inverse @ start
        end = maximize(basis.fixed.holding(likelihood), start[None], max_iter=100).best()
        # With an exact time, a sigma that runs to 0 raises the likelihood without limit.
        change = (end.params - start)[~likelihood.coordinates.location]
        unbounded = end.status != CONVERGED and lives.exact.any() and change.min(initial=0) < -8
        return np.nan if end.status == FAILED or unbounded else end.llf, start.size - len(fixed)
