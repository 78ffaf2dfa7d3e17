"""Likelihood-ratio tests of the simpler models that lie within a shaped one.

References
----------
Farewell and Prentice (1977), A Study of Distributional Shape in Life Testing.

Zhou and Maller (1995), The Likelihood Ratio Test for the Presence of Immunes in a Censored Sample.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from altmodels.families import level_tests
from altmodels.families.p_values import chi_square_caution, enough_failures
from altmodels.families.shapes import peaks
from altmodels.optimize.newton import maximize_from_starts
from altmodels.protocols.checks import Check
from altmodels.protocols.fixed import FixedValues

_WITHIN = {"Weibull": 1.0, "lognormal": 0.0, "Frechet": -1.0}


def _test_of_lambda(dataset: Any, study: Any, name: str, alpha: float) -> Check:
    k, lam, likelihood = dataset.family.k, _WITHIN[name], dataset.make_likelihood()
    fixed = FixedValues({**dataset.basis.fixed.values, k: lam})
    starts = np.vstack([study.params, dataset.starts()])
    starts = peaks.for_lambdas(likelihood, dataset.base.life, dataset.lives, starts, fixed)
    llf = np.nanmax(maximize_from_starts(fixed.holding(likelihood), starts).llf)
    statistic = max(2 * (study.fit.llf - llf), 0.0)
    found = statistic, 1, float(special.chdtrc(1, statistic))
    return Check.concluded(
        f"{name} (lambda = {lam:g})",
        *found,
        alpha,
        f"the {name} distribution",
        of_simpler_model=True,
    )


def _test_of_share(dataset: Any, study: Any, alpha: float) -> Check:
    """A share of 1 is on the boundary, so the statistic is 0 half of the time."""
    statistic = max(2 * (study.fit.llf - dataset.llf_without_immune(study.model.params)), 0.0)
    pvalue = float(special.chdtrc(1, statistic) / 2) if statistic > 1e-6 else 1.0
    claim = "a share of 1, with which every unit can fail"
    return Check.concluded(
        "no immune units (share = 1)", statistic, 1, pvalue, alpha, claim, of_simpler_model=True
    )


def check_assumptions(dataset: Any, study: Any, alpha: float) -> list[Check]:
    """The tests of sigma and of the relation, and then those of the shape."""
    family, fixed = dataset.family, dataset.basis.fixed
    base = study.life
    for _ in family.names[family.k :]:
        base = base.base
    found = []
    if family.generalized and family.k not in fixed:
        found += [_test_of_lambda(dataset, study, name, alpha) for name in _WITHIN]
    if family.defective and len(family.names) - 1 not in fixed:
        found.append(_test_of_share(dataset, study, alpha))
    if study.lives.weight @ study.lives.failed < enough_failures(1):
        for check in found:
            check.verdict += chi_square_caution("failures", fault="is only a rough guide")
    return level_tests.check_levels(study, base, family.shaped, alpha) + found
