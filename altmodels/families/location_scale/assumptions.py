"""Likelihood-ratio tests of a model against separate fits at each level.

Three models are nested: the fit; the same with a free mu for each level; and that with a free
sigma for each level too. The first step tests the stress relation, and the second sigma.

Where levels cannot be fitted alone, as under profiles or with a stress for each unit, the
larger models keep the relation and give each group of units its own shift and its own sigma.

References
----------
Nelson (1990), Accelerated Testing: Statistical Models, Test Plans, and Data Analyses, chapter 9.

Meeker and Escobar (1998), Statistical Methods for Reliability Data, section 19.2.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.data.turnbull import alive_until
from altmodels.diagnostics.levels import value_words
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.families.clocks.constant import ConstantClock
from altmodels.families.clocks.panels import make_clock
from altmodels.families.location_scale import starts
from altmodels.families.location_scale.life import LocationScaleLife, location_scale
from altmodels.families.regression import learn_terms
from altmodels.formula import parsing
from altmodels.optimize.newton import CONVERGED, FAILED
from altmodels.protocols.basis import orthonormal

_MOST_LEVELS, _MOST_BANDS, _FAILURES_A_BAND = 40, 6, 5
# Below this many failures a level, the chi-square reference is noticeably too short.
_FEW = 8
_LOST = "no maximum of the larger model's likelihood was found. The data may be too few for it."


@dataclass
class Check:
    test: str
    statistic: float
    df: int
    pvalue: float
    verdict: str


class _Untestable(Exception):
    """The reason why a test cannot be made."""


@dataclass
class _Groups:
    """The sets of units that are set free. If `plain`, each is at one constant condition."""

    number: Array  # for each row
    names: list[str]
    plain: bool
    noun: str = "level"
    note: str = ""

    def count(self, values: Array) -> Array:
        return np.bincount(self.number, values, len(self.names))

    def listed(self, chosen: Array) -> str:
        names = [self.names[i] for i in np.flatnonzero(chosen)]
        return "; ".join(names[:4]) + (f"; and {len(names) - 4} more" if len(names) > 4 else "")


def _groups(study: Any) -> _Groups:
    first, level = study.levels
    constant = study.life.smooth
    if study.replicated and first.size <= _MOST_LEVELS:
        names = [study.words(row) for row in first]
        return _Groups(level, names, constant, "level" if constant else "profile")
    failures = study.lives.weight * study.lives.failed
    bands = min(int(failures.sum() // _FAILURES_A_BAND), _MOST_BANDS)
    reason = f"{first.size:,} levels are too many, or too small, to fit each alone"
    if bands < 2:
        raise _Untestable(f"{reason}, and the failures are too few to form bands of stress.")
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


@dataclass
class _Maximum:
    """The supremum of a likelihood, with what each row has of it."""

    llf: float
    k_mu: int
    k_sigma: int
    rows: Array
    sigma: Array
    last: float  # the coefficient of mu's last column, or NaN if it has no finite estimate


def _rank(life: LocationScaleLife, until: Array) -> int:
    """The number of mu's columns that the earlier ones do not span."""
    return orthonormal(life.design(until)).blocks[0].shape[1]


def _maximum(life: LocationScaleLife, lives: CensoredData) -> _Maximum:
    basis = orthonormal(life.design(lives.last))
    life = life.rebased(basis)
    likelihood, k = CensoredLikelihood.of(life, lives), life.clock.k
    try:
        fit = starts.climb(life, lives, likelihood)
    except np.linalg.LinAlgError:
        raise _Untestable(_LOST) from None
    with np.errstate(all="ignore"):
        rows = likelihood.per_row(fit.params)[0]
        sigma = np.broadcast_to(life.sigma(fit.params[None])[0], rows.shape)
    spread = np.ptp(life.paper.from_time(lives.last)) or 1.0
    if fit.status != CONVERGED and np.any(sigma[lives.exact] < 1e-5 * spread):
        raise _Untestable(
            "the larger model can pass through the failures, so its sigma shrinks to 0. More "
            "failures at each level are needed."
        )
    if fit.status == FAILED:
        raise _Untestable(_LOST)
    last = (basis.blocks[0] @ fit.params[:k])[-1] if fit.status == CONVERGED else np.nan
    return _Maximum(fit.llf, k, fit.params.size - k, rows, sigma, last)


def _indicators(number: Array) -> Array:
    return (number[:, None] == np.unique(number)).astype(float)


def _widened(life: LocationScaleLife, columns: Array) -> LocationScaleLife:
    """mu with further columns, which are fixed for each unit."""
    k = life.clock.k
    wider = life.clock.rebased(np.eye(k, k + columns.shape[1]))
    return replace(life, clock=replace(wider, x=np.hstack([life.clock.x, columns])))


def _bent(study: Any) -> LocationScaleLife:
    """The rows' life; under profiles, with the square of each term that varies."""
    family, table, until = study.model.family, study.table, study.lives.last
    if study.life.smooth:
        return study.life
    varying = set(table.profile_columns())
    squares = [
        f"I(({factor.expression.text}) ** 2)"
        for factor, info in family.mu.info.factor_infos.items()
        if info.num_columns == 1 and varying & set(factor.expression.names)
    ]
    side = parsing.right_side(" + ".join([family.mu.side.text, *sorted(squares)]))
    namespace = study.data.formula_namespace
    wider = learn_terms(side, None, table, namespace, until, study.lives.weight)[0]
    # The fit's own slopes tell the quadrature how steep the relation is.
    known = dict(zip(family.mu.names, study.model.natural))
    beta = np.array([known.get(name, 0.0) for name in wider.names])
    return replace(study.life, clock=make_clock(wider, table, True, until, beta, None))


class _Checks:
    def __init__(self, study: Any, alpha: float) -> None:
        self.study, self.alpha, self.lives = study, alpha, study.lives
        self.groups = groups = _groups(study)
        lives = self.lives
        self.failures = groups.count(lives.weight * lives.failed)
        # Without a failure, or a unit seen alive, a group's own mu is infinite and fits perfectly.
        alive = groups.count(lives.lower > lives.entry)
        self.finite = (self.failures > 0) & (alive > 0)
        self.conditions = _bent(study)

    def _shifted(self, chosen: Array) -> tuple[LocationScaleLife, CensoredData, Array]:
        """The chosen groups, each with its own mu; and their rows' groups."""
        rows = np.flatnonzero(chosen[self.groups.number])
        conditions, number = self.conditions.rows(rows), self.groups.number[rows]
        if self.groups.plain:
            return (
                replace(conditions, clock=replace(conditions.clock, x=_indicators(number))),
                self.lives.rows(rows),
                number,
            )
        return _widened(conditions, _indicators(number)), self.lives.rows(rows), number

    def _concluded(
        self, test: str, gain: float, df: int, chosen: Array, quiet: str, loud: Callable[[], str]
    ) -> Check:
        """`loud` gives the words for a rejection, which may take further fits."""
        if gain < -1e-4:
            raise _Untestable(_LOST)
        statistic = max(2 * gain, 0.0)
        pvalue = float(special.chdtrc(df, statistic))
        verdict = quiet
        if pvalue < self.alpha:
            verdict = f"{'Strong evidence' if pvalue < self.alpha / 10 else 'Evidence'} {loud()}"
            if pvalue >= self.alpha / 10 and self.failures[chosen].mean() < _FEW:
                verdict += " With so few failures in each, the test rejects too readily."
        return Check(test, statistic, df, pvalue, verdict + self.groups.note)

    def _own_sigma(self) -> Array:
        """The groups whose failures differ, and that some unit outlived the first of."""
        lives, found = self.lives, []
        for i in range(len(self.groups.names)):
            part = lives.rows(self.groups.number == i)
            failed = part.rows(part.failed)
            found.append(
                failed.upper.size > 1
                and (np.unique(failed.upper).size > 1 or np.unique(failed.lower).size > 1)
                and alive_until(part).max() >= failed.upper.min()
            )
        return np.array(found) & self.finite

    def sigma(self, test: str) -> Check:
        groups, chosen, noun = self.groups, self._own_sigma(), self.groups.noun
        dist, formula = self.study.paper, self.study.model.family.log_sigma
        if chosen.sum() < (1 if dist.sigma else 2):
            raise _Untestable(
                f"it needs {'a ' + noun if dist.sigma else f'two {noun}s'} with failures at two "
                f"different times or more, and the data have {'one' if chosen.any() else 'none'}."
            )
        conditions, lives, number = self._shifted(chosen)
        null, free = _maximum(conditions, lives), replace(dist, sigma=None)
        if groups.plain:
            rows, sigma, k_sigma = np.empty(number.size), np.empty(number.size), chosen.sum()
            for i in np.flatnonzero(chosen):
                own = number == i
                alone = location_scale(
                    free, ConstantClock(np.ones((own.sum(), 1)), np.zeros(own.sum()), dist.log_time)
                )
                fit = _maximum(alone, lives.rows(own))
                rows[own], sigma[own] = fit.rows, fit.sigma
        else:
            s = np.hstack([_indicators(number), *([] if conditions.s is None else [conditions.s])])
            fit = _maximum(location_scale(free, conditions.clock, s), lives)
            rows, sigma, k_sigma = fit.rows, fit.sigma, fit.k_sigma
        df = int(k_sigma - null.k_sigma)
        if df == 0:
            raise _Untestable(f"sigma_formula already gives each of these {noun}s its own sigma.")
        claim = f"one sigma for all {noun}s"
        if dist.sigma or formula:
            claim = f"the {dist.name}'s sigma of {dist.sigma:g}" if dist.sigma else "sigma_formula"

        def loud() -> str:
            worst = int(np.bincount(number, rows - null.rows).argmax())
            own, shared = (np.median(a[number == worst]) for a in (sigma, null.sigma))
            cure = "Try dist='weibull'." if dist.sigma else "Try a sigma_formula."
            return (
                f"against {claim}. The {noun} that departs most is {groups.names[worst]}, with "
                f"a sigma of {own:.3g} against {shared:.3g}. "
                + ("" if formula else cure + " ")
                + "A change of spread may mean another way of failing."
            )

        gain = rows.sum() - null.llf
        check = self._concluded(test, gain, df, chosen, f"No evidence against {claim}.", loud)
        if not chosen.all():
            check.verdict += f" Left out, with too few failures: {groups.listed(~chosen)}."
        return check

    def relation(self, test: str) -> Check:
        study, groups, noun = self.study, self.groups, self.groups.noun
        if not study.stresses:
            raise _Untestable("the model has no stress.")
        if not self.finite.any():
            raise _Untestable(f"no {noun} has both a failure and a unit seen running.")
        fitted = groups.count(study.fit.likelihood.per_row(study.model.params)[0])
        # A level without failures adds twice its expected failures to the statistic. It earns
        # a degree of freedom where that is 1 or more, which is what a degree is expected to add.
        counted = self.finite | (fitted <= -0.5)
        rows = np.flatnonzero(counted[groups.number])
        small, large = study.life.rows(rows), self._shifted(counted)[0]
        until = self.lives.last[rows]
        k_small, k_large = (_rank(c, until) for c in (small, large))
        if k_large == k_small:
            what = "stress levels" if not study.life.smooth else f"{noun}s with failures"
            raise _Untestable(
                f"the formula has as many coefficients ({k_small}) as there are {what}, so it "
                "fits them whatever the truth. Failures at another level are needed."
            )
        gain = _maximum(*self._shifted(self.finite)[:2]).llf - study.fit.llf
        df, quiet = k_large - k_small, "No evidence against the relation, within the range tested."
        check = self._concluded(
            test, gain, df, counted, quiet, lambda: self._departure(counted, gain, df)
        )
        if not counted.all():
            check.verdict += (
                f" Not counted in df, as the outcome there was all but certain: "
                f"{groups.listed(~counted)}."
            )
        return check

    def _departure(self, counted: Array, gain: float, df: int) -> str:
        """Name the group that gains most when it alone is freed from the relation."""
        study, groups, k = self.study, self.groups, self.study.life.clock.k
        fitted, found = study.fit.likelihood.per_row(study.model.params)[0], []
        for i in np.flatnonzero(counted):
            own = groups.number == i
            try:
                fit = _maximum(_widened(study.life, own[:, None] * 1.0), self.lives)
            except _Untestable:
                continue  # that group cannot be named, but the test itself stands
            if fit.k_mu > k:
                # With one degree of freedom all gain alike, and their own shares decide.
                share = (fit.rows - fitted)[own].sum()
                found.append((share if df == 1 else fit.llf, fit.llf, i, fit.last))
        words, cure = "against the relation.", " Do not extrapolate until that is explained."
        if not found or (not study.life.smooth and max(found)[1] - study.fit.llf < gain / 2):
            return f"{words} Life curves away from it as the stress changes.{cure}"
        _, _, worst, shift = max(found)
        words += f" The {groups.noun} that departs most is {groups.names[worst]}"
        if self.failures[worst] == 0:
            words += ", where no unit failed"
        elif np.isfinite(shift) and study.paper.log_time:
            words += f", where life is {np.exp(shift):.3g} times what the others imply"
        elif np.isfinite(shift):
            way = "longer" if shift > 0 else "shorter"
            words += f", where life is {abs(shift):.3g} {way} than the others imply"
        if df == 1:
            words += "; but with one degree of freedom, the fault could lie at another"
        return f"{words}.{cure}"


def check_assumptions(study: Any, alpha: float, simulator: Any) -> list[dict[str, Any]]:
    """The test of sigma, and that of the relation."""
    sigma = "sigma formula" if study.model.family.log_sigma else "common sigma"
    tests = {
        "fixed sigma" if study.paper.sigma else sigma: _Checks.sigma,
        "stress relation": _Checks.relation,
    }
    found, checks = [], None
    for name, test in tests.items():
        try:
            checks = checks or _Checks(study, alpha)
            found.append(test(checks, name))
        except _Untestable as reason:
            found.append(Check(name, np.nan, 0, np.nan, f"Cannot be tested: {reason}"))
    return [asdict(check) for check in found]
