"""Likelihood-ratio tests of a model against separate fits at each level.

Three models are nested: the fit; the same with a free mu for each level; and that with a free
sigma for each level too. The first step tests the stress relation, and the second sigma.

Where levels cannot be fitted alone, as under profiles or with a stress for each unit, the
larger models keep the relation and give each group of units its own shift and its own sigma.

This file forms the groups and words the verdicts. The ratios are in `nested`, and their reference
distribution in `simulated_p`.

References
----------
Nelson (1990), Accelerated Testing: Statistical Models, Test Plans, and Data Analyses, chapter 9.

Meeker and Escobar (1998), Statistical Methods for Reliability Data, section 19.2.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.diagnostics.levels import value_words
from altmodels.families import p_values
from altmodels.families.location_scale.nested import NestedModels, Ratio
from altmodels.families.location_scale.outcomes import Outcomes
from altmodels.families.location_scale.simulated_p import Repeats, simulated_p
from altmodels.families.regression import learn_terms
from altmodels.formula import parsing
from altmodels.inference.calibration import Simulator
from altmodels.optimize.newton import CONVERGED, FAILED
from altmodels.protocols.checks import Check, Untestable

_MOST_LEVELS, _MOST_BANDS, _FAILURES_A_BAND = 40, 6, 5
# So many of the groups that gain most are tried as the one that departs from the relation.
_SUSPECTS = 8
# Profiles that take more numbers than this are repeated at their mean stresses.
_LONG_LOGS = 3000


@dataclass
class _Groups:
    """The sets of units that are set free. If `separate`, each is at one constant condition."""

    number: Array  # for each row
    names: list[str]
    separate: bool
    noun: str = "level"
    note: str = ""

    def listed(self, chosen: Array) -> str:
        names = [self.names[i] for i in np.flatnonzero(chosen)]
        return "; ".join(names[:4]) + (f"; and {len(names) - 4} more" if len(names) > 4 else "")


def _groups(study: Any) -> _Groups:
    first, level = study.levels
    constant = study.life.smooth
    # Many levels of a quantity say more in bands; those of a factor have no order.
    unordered = constant and len(study.quantities) < len(study.stresses)
    if study.replicated and (first.size <= _MOST_LEVELS or unordered):
        names = [study.words(row) for row in first]
        return _Groups(level, names, constant, "level" if constant else "profile")
    failures = study.lives.weight * study.lives.failed
    bands = min(int(failures.sum() // _FAILURES_A_BAND), _MOST_BANDS)
    reason = f"{first.size:,} levels are too many, or too small, to fit each alone"
    if bands < 2:
        raise Untestable(f"{reason}, and the failures are too few to form bands of stress.")
    single = constant and len(study.stresses) == 1 and study.stresses == study.quantities
    key = study.table[study.stresses[0]].to_numpy(dtype=float) if single else study.severity()
    order = np.argsort(key)
    cuts = np.searchsorted(np.cumsum(failures[order]), failures.sum() * np.arange(1, bands) / bands)
    number = np.unique(np.searchsorted(key[order[cuts]], key), return_inverse=True)[1]
    size = number.max() + 1
    names = [f"band {i + 1} of {size}, counted from the mildest" for i in range(size)]
    if single:
        ranges = ((key[number == i].min(), key[number == i].max()) for i in range(size))
        names = [f"{study.stresses[0]} = {value_words(a)} to {value_words(b)}" for a, b in ranges]
    return _Groups(number, names, False, "band", f" The {reason}, so they form {size} bands.")


def _with_squares(study: Any) -> tuple[Any, Array]:
    """The family with the square of each term that varies in time.

    With it comes the matrix that carries the coefficients of mu over to it.
    """
    family, table = study.model.family, study.table
    varying = set(table.profile_columns())
    squares = [
        f"I(({factor.expression.text}) ** 2)"
        for factor, info in family.mu.info.factor_infos.items()
        if info.num_columns == 1 and varying & set(factor.expression.names)
    ]
    side = parsing.right_side(" + ".join([family.mu.side.text, *sorted(squares)]))
    namespace, lives = study.data.formula_namespace, study.lives
    wider = learn_terms(side, None, table, namespace, lives.last, lives.weight)[0]
    carry = np.equal.outer(np.array(wider.names, object), np.array(family.mu.names, object))
    return type(family)(family.paper, wider, family.log_sigma), carry.astype(float)


class _Checks:
    def __init__(self, study: Any, alpha: float, simulator: Simulator) -> None:
        self.study, self.alpha, self.simulator = study, alpha, simulator
        self.family, self.groups = study.model.family, _groups(study)
        self.outcomes = Outcomes.observed(study.lives, self.groups.number)
        self.failures, self.finite = self.outcomes.failures()[0], self.outcomes.have_own_mu()[0]
        self.squares = None if study.life.smooth else _with_squares(study)
        self.models = self._models(study.lives.last)

    def _models(self, until: Array) -> NestedModels:
        """With any profiles followed `until` these times."""
        family, groups, table = self.family, self.groups, self.study.table
        params, k = self.study.model.natural, len(family.mu.names)
        life = curved = family.life(table, params, until)
        carry = np.eye(k)
        if self.squares:
            wider, carry = self.squares
            curved = wider.life(table, np.r_[carry @ params[:k], params[k:]], until)
        several_peaks = (
            not groups.separate
            and self.failures.size <= _MOST_BANDS
            and self.failures.min() <= 2 * k
        )
        grouping = groups.number, groups.separate
        return NestedModels(
            life, params, family.fixed, until, *grouping, curved, carry, bool(several_peaks)
        )

    @cached_property
    def _repeats(self) -> Repeats:
        """The test as it was run, in the formula's own parameters."""
        study, models = self.study, self.models
        experiment = p_values.experiment_to_repeat(self.simulator)
        if not study.life.smooth:
            if experiment.cost(study.model.params) > _LONG_LOGS:
                return Repeats.at_mean_stresses(models, study.lives)
            until = study.lives.last.copy()
            np.maximum.at(until, np.asarray(experiment.rows), experiment.stop)
            models = self._models(until)
        life = models.life.rows(experiment.rows)
        return Repeats(models, replace(experiment, life=life), models.params)

    def _pvalue(self, test: Callable[..., Ratio], ratio: Ratio) -> tuple[float, str]:
        """The p-value, and what must be said of it."""
        pvalue, enough = float(ratio.chi_square_p[0]), p_values.enough_failures(ratio.df[0])
        if self.failures[ratio.counted[0]].min() >= enough:
            return pvalue, ""
        try:
            repeats = self._repeats.thinned(self.failures, enough)
            if test is NestedModels.sigma and self.groups.separate:
                repeats = repeats.with_own_mu(ratio.counted[0], ratio.smaller)
            pvalue, words = simulated_p(pvalue, test, repeats, self.simulator, self.alpha)
        except p_values.NotSimulated as reason:
            return pvalue, p_values.chi_square_caution(f"failures in a {self.groups.noun}", reason)
        if repeats.models.life.smooth and not self.study.life.smooth:
            words += " The profiles are long, so each unit was simulated at its mean stress."
        return pvalue, words

    def _concluded(
        self,
        name: str,
        test: Callable[..., Ratio],
        ratio: Ratio,
        quiet: str,
        loud: Callable[[], str],
    ) -> Check:
        """`loud` gives the words for a rejection, which may take further fits."""
        if ratio.collapsed[0]:
            raise Untestable(
                "the larger model can pass through the failures, so its sigma shrinks to 0. More "
                "failures at each level are needed."
            )
        if np.isnan(statistic := float(ratio.statistic[0])):
            raise Untestable(
                "no maximum of the larger model's likelihood was found. The data may be too few "
                "for it."
            )
        (pvalue, note), verdict = self._pvalue(test, ratio), quiet
        if pvalue <= self.alpha:
            verdict = f"{'Strong evidence' if pvalue <= self.alpha / 10 else 'Evidence'} {loud()}"
        return Check(name, statistic, int(ratio.df[0]), pvalue, verdict + self.groups.note + note)

    def sigma(self, name: str) -> Check:
        groups, chosen, noun = self.groups, self.outcomes.have_own_sigma()[0], self.groups.noun
        dist, formula, known = self.study.paper, self.family.log_sigma, _known_sigma(self.family)
        if chosen.sum() < (1 if known else 2):
            raise Untestable(
                f"it needs {'a ' + noun if known else f'two {noun}s'} with failures at two "
                f"different times or more, and the data have {'one' if chosen.any() else 'none'}."
            )
        ratio = self.models.sigma(self.outcomes)
        if ratio.df[0] == 0:
            raise Untestable(f"sigma_formula already gives each of these {noun}s its own sigma.")
        claim, cure = f"one sigma for all {noun}s", "Try a sigma_formula. "
        if formula:
            claim, cure = "sigma_formula", ""
        elif dist.sigma:
            claim, cure = f"the {dist.name}'s sigma of {dist.sigma:g}", "Try dist='weibull'. "
        elif known:
            claim = f"the fixed sigma of {np.exp(self.models.params[-1]):.3g}"
            cure = "Try the fit without fixing it. "

        def loud() -> str:
            worst = int(np.where(chosen, ratio.gains[0], -np.inf).argmax())
            own, shared = (np.exp(fit.log_sigma[0, worst]) for fit in (ratio.larger, ratio.smaller))
            if len(groups.names) == 1:
                return f"against {claim}. The data give {own:.3g}. {cure}".rstrip()
            return (
                f"against {claim}. The {noun} that departs most is {groups.names[worst]}, with "
                f"a sigma of {own:.3g} against {shared:.3g}. {cure}"
                "A change of spread may mean another way of failing."
            )

        quiet = f"No evidence against {claim}."
        check = self._concluded(name, NestedModels.sigma, ratio, quiet, loud)
        if not chosen.all():
            check.verdict += f" Left out, with too few failures: {groups.listed(~chosen)}."
        return check

    def relation(self, name: str) -> Check:
        study, groups, noun = self.study, self.groups, self.groups.noun
        if not study.stresses:
            raise Untestable("the model has no stress.")
        if not self.finite.any():
            raise Untestable(f"no {noun} has both a failure and a unit seen running.")
        ratio = self.models.relation(self.outcomes)
        counted, fixed = ratio.counted[0], self.family.fixed.first(len(self.family.mu.names))
        if ratio.df[0] == 0:
            what = "stress levels" if not study.life.smooth else f"{noun}s with failures"
            raise Untestable(
                f"the formula has as many {'free ' * bool(fixed)}coefficients "
                f"({self.models.coefficients(counted)}) as there are {what}, so it fits them "
                "whatever the truth. Failures at another level are needed."
            )
        claim = "the relation" + " with its fixed values" * bool(fixed)
        quiet = f"No evidence against {claim}, within the range tested."
        check = self._concluded(
            name, NestedModels.relation, ratio, quiet, lambda: self._departure(ratio, claim)
        )
        if not counted.all():
            check.verdict += (
                f" Not counted in df, as the outcome there was all but certain: "
                f"{groups.listed(~counted)}."
            )
        return check

    def _departure(self, ratio: Ratio, claim: str) -> str:
        """Name the group that gains most when it alone is freed from the relation."""
        study, groups, one_df, found = self.study, self.groups, ratio.df[0] == 1, []
        order = np.argsort(-ratio.gains[0])
        for i in order[ratio.counted[0, order]][:_SUSPECTS]:
            fit = self.models.with_one_shift(self.outcomes, i)
            # A group that cannot be fitted cannot be named, but the test itself stands.
            if fit is not None and fit.status[0] != FAILED:
                gains, finite = (fit.llf - ratio.smaller.llf)[0], fit.status[0] == CONVERGED
                shift = fit.params[0, study.life.clock.k] if finite and self.finite[i] else np.nan
                # With one degree of freedom all gain alike, and their own shares decide.
                found.append((gains[i] if one_df else gains.sum(), gains.sum(), i, shift))
        words, cure = f"against {claim}.", " Do not extrapolate until that is explained."
        if not found or (not study.life.smooth and max(found)[1] < ratio.statistic[0] / 4):
            return f"{words} Life curves away from it as the stress changes.{cure}"
        _, _, worst, shift = max(found)
        words += f" The {groups.noun} that departs most is {groups.names[worst]}"
        source = "the others imply" if len(groups.names) > 1 else "those values imply"
        if self.failures[worst] == 0:
            words += ", where no unit failed"
        elif np.isfinite(shift) and study.paper.log_time:
            words += f", where life is {np.exp(shift):.3g} times what {source}"
        elif np.isfinite(shift):
            way = "longer" if shift > 0 else "shorter"
            words += f", where life is {abs(shift):.3g} {way} than {source}"
        if one_df and len(groups.names) > 1:
            words += "; but with one degree of freedom, the fault could lie at another"
        return f"{words}.{cure}"


def _known_sigma(family: Any) -> bool:
    """Whether the distribution, or the user, leaves nothing of sigma to estimate."""
    return bool(family.fixed.mask(len(family.names))[len(family.mu.names) :].all())


def name_of_sigma_check(family: Any) -> str:
    if family.log_sigma:
        return "sigma formula"
    return "fixed sigma" if _known_sigma(family) else "common sigma"


def check_assumptions(study: Any, alpha: float, simulator: Simulator) -> list[Check]:
    """The test of sigma, and that of the relation."""
    sigma = name_of_sigma_check(study.model.family)
    tests = {sigma: _Checks.sigma, "stress relation": _Checks.relation}
    found, checks = [], None
    for name, test in tests.items():
        try:
            checks = checks or _Checks(study, alpha, simulator)
            # Trial points and empty places may overflow; they are judged by their values.
            with np.errstate(all="ignore"):
                found.append(test(checks, name))
        except Untestable as reason:
            found.append(Check.untested(name, reason))
    return found
