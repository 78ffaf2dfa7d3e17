"""Simulated runs of a test with several failure modes, and its expected information.

The system's failures are drawn as in any test, so every way of stopping and inspecting carries
over. Each failure is then given a mode, by the modes' shares of the hazard at its time, or of the
failures in its interval. Likewise the information is that of the times, plus that of the modes
given the times.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import stats

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.families.censored import quadrature
from altmodels.families.censored.experiment import CensoredExperiment, CensoredTests
from altmodels.families.modes.first_failure import FirstFailure
from altmodels.families.modes.hazards import hazard_shares
from altmodels.families.modes.labels import SURVIVOR, UNKNOWN
from altmodels.families.modes.life import SystemLife
from altmodels.families.modes.likelihood import (
    NO_MODE,
    NODES_PER_INTERVAL,
    ModeCounts,
    ModesLikelihood,
)
from altmodels.protocols.experiment import SimulatedTests

# A group's first so many failures, or intervals, take their random numbers from one stream.
_COMMON = 32


def _ends(part: Any) -> tuple[Array, Array]:
    """The intervals of some counts between inspections."""
    if part.upper is None:
        return np.full(part.time.size, -np.inf), part.time
    return part.time, part.upper


def _uniform(seed: Sequence[int], group: Array, groups: int, size: int) -> Array:
    """(size, columns). A group's r-th column gets the same numbers, whatever the others."""
    order = np.argsort(group, kind="stable")
    rank = np.empty_like(group)
    rank[order] = np.arange(group.size) - np.searchsorted(group[order], group[order])
    early, found = rank < _COMMON, np.empty((group.size, size))
    common = np.random.default_rng([*seed, 0]).random((rank[early].max() + 1, groups, size))
    found[early] = common[rank[early], group[early]]
    for g in np.unique(group[~early]).tolist():
        (late,) = (~early & (group == g)).nonzero()
        found[late] = np.random.default_rng([*seed, 1 + g]).random((late.size, size))
    return found.T


@dataclass
class ModesTests(SimulatedTests):
    system: CensoredTests
    # For each of its parts: the counts by mode and then of unknown mode, (J + 1, B, n).
    counts: list[Array]
    names: list[str]

    def __post_init__(self) -> None:
        self.size, self.seed = self.system.size, self.system.seed

    def _with(self, parts: list[Any]) -> CensoredTests:
        return replace(self.system, parts=[part.used() for part in parts])

    def _of_mode(self, j: int) -> CensoredTests:
        """The units of one mode. Those of no mode include the survivors."""
        pairs = zip(self.system.parts, self.counts)
        return self._with([replace(part, weight=counts[j]) for part, counts in pairs])

    def likelihood(self, experiment: Any, test: int | None = None) -> ModesLikelihood:
        life, modes = experiment.life, range(len(self.names))
        if test is not None:
            found = [self._of_mode(j).lives(test) for j in (*modes, NO_MODE)]
            group = np.concatenate([rows for rows, _ in found])
            mode = np.repeat([*modes, NO_MODE], [rows.size for rows, _ in found])
            fields = zip(*(vars(lives).values() for _, lives in found))
            lives = CensoredData(*map(np.concatenate, fields))
            return ModesLikelihood.of(life.rows(group), lives, mode, group)
        each: list[list[Any]] = [[] for _ in modes]
        whole, intervals = [], []
        for part, counts in zip(self.system.parts, self.counts):
            if part.kind == "right":
                each = [[*parts, part] for parts in each]
            elif part.kind == "exact":
                whole.append(replace(part, weight=counts[NO_MODE]))
                for j, own in enumerate(counts[:NO_MODE]):
                    # An empty place still needs a time at which this mode can fail.
                    filler = np.where(own, part.time, -np.inf).max(axis=0)
                    others = counts[:NO_MODE].sum(axis=0) - own
                    each[j].append(replace(part, time=np.where(own, part.time, filler), weight=own))
                    each[j].append(replace(part, kind="right", weight=others))
            elif part.group.size:
                whole.append(part)
                intervals.append(ModeCounts(life.rows(part.group), *_ends(part), counts[:NO_MODE]))
        apart = [
            self._with(parts).likelihood(replace(experiment, life=own))
            for parts, own in zip(each, life.lives)
        ]
        # The modes' own terms have allowed for late entry already.
        from_start = replace(experiment, entry=np.full(len(life), -np.inf))
        system = self._with(whole).likelihood(from_start)
        return ModesLikelihood(life, apart, system if system.blocks else None, intervals)

    def columns(self, test: int) -> tuple[Array, dict[str, Array]]:
        labels = [*self.names, UNKNOWN]
        found = [self._of_mode(j).columns(test) for j in range(len(labels))]
        group = np.concatenate([rows for rows, _ in found])
        columns = {name: np.concatenate([own[name] for _, own in found]) for name in found[0][1]}
        mode = np.repeat(np.array(labels, dtype=object), [rows.size for rows, _ in found])
        columns["mode"] = np.where(columns["failed"], mode, SURVIVOR)
        order = np.lexsort((~columns["failed"], columns["time"], group))
        return group[order], {name: column[order] for name, column in columns.items()}


@dataclass
class ModesExperiment(CensoredExperiment):
    """A share `unknown` of the failures, taken at random, is not traced to its mode."""

    life: SystemLife
    names: list[str] = field(default_factory=list, kw_only=True)
    unknown: float = field(default=0.0, kw_only=True)

    def cost(self, params: Array) -> int:
        intervals = sum(len(times) for times in self.inspections.values())
        return super().cost(params) + self.life.cost(NODES_PER_INTERVAL * intervals)

    def draw(self, params: Array, seed: Sequence[int], size: int) -> ModesTests:  # type: ignore[override]
        system, counts = super().draw(params, seed, size), []
        for i, part in enumerate(system.parts):
            found = np.zeros((len(self.names) + 1, size, part.group.size))
            found[NO_MODE] = part.weight
            if part.kind != "right" and part.group.size:
                self._give_modes(params, part, found, [*seed, 2**30 + i])
            counts.append(found)
        return ModesTests(system, counts, self.names)

    def _give_modes(self, params: Array, part: Any, counts: Array, seed: list[int]) -> None:
        """Move the failures from the last of `counts` to their modes, one mode at a time."""
        rows, size = self.life.rows(part.group), counts.shape[1]
        if part.kind == "exact":
            shares = np.array(hazard_shares(rows.at(part.time).hazards(params[None])))
        else:
            shares = np.exp(FirstFailure(rows, params[None], *_ends(part)).log_share)
        shares *= 1 - self.unknown
        remaining = np.cumsum(shares[::-1], axis=0)[::-1] + self.unknown
        for j, chance in enumerate(shares / np.maximum(remaining, 1e-300)):
            uniform = _uniform([*seed, j], part.group, len(self.units), size)
            if part.kind == "exact":
                counts[j] = counts[NO_MODE] * (uniform < chance)
            else:
                some, chance = counts[NO_MODE] > 0, np.broadcast_to(chance, uniform.shape)
                drawn = stats.binom.ppf(uniform[some], counts[NO_MODE][some], chance[some])
                counts[j][some] = np.maximum(drawn, 0)
            counts[NO_MODE] -= counts[j]

    def information(self, params: Array) -> tuple[Array, Array]:
        information, chance = super().information(params)
        with np.errstate(all="ignore"):
            of_modes = self._watched(params)
            if self.inspections:
                inspected = list(self.inspections)
                of_modes[inspected] = self._inspected(params)[inspected]
        return information + (1 - self.unknown) * of_modes, chance

    def _by_group(self, group: Array, chances: Array, scores: Array) -> Array:
        """The expected outer product of the scores, which are (outcomes, ..., K) for each item."""
        roots = np.where(chances[..., None] > 1e-200, np.sqrt(chances)[..., None] * scores, 0.0)
        total = np.zeros((len(self.units), scores.shape[-1], scores.shape[-1]))
        np.add.at(total, group, np.swapaxes(roots, 1, 2) @ roots)
        return total

    def _watched(self, params: Array) -> Array:
        group, z, chance = quadrature.failures(self, params)
        total = np.zeros((len(self.units), params.size, params.size))
        for first in range(0, group.size, 2048):  # which bounds the memory
            some = slice(first, first + 2048)
            rows = self.life.rows(np.repeat(group[some], quadrature.NODES))
            time = np.minimum(rows.time(params[None], z[some].ravel())[0], 1e300)
            modes = rows.at(time).hazards(params[None])
            shares, mean = hazard_shares(modes), np.zeros((time.size, params.size))
            for mode, share in zip(modes, shares):
                mean[:, mode.block] = share.T * mode.log_gradient[0]
            for mode, share in zip(modes, shares):
                score = -mean
                score[:, mode.block] += mode.log_gradient[0]
                chances = chance[some] * share.reshape(-1, quadrature.NODES)
                total += self._by_group(group[some], chances, score.reshape(*chances.shape, -1))
        return total

    def _inspected(self, params: Array) -> Array:
        group = np.concatenate([np.full(len(times), g) for g, times in self.inspections.items()])
        upper = np.concatenate(list(self.inspections.values()))
        lower = np.where(np.diff(group, prepend=-1), -np.inf, np.roll(upper, 1))
        rows, standard = self.life.rows(group), self.life.paper.standard
        before, after = (
            standard.cumulative_hazard(rows.z(params[None], t)) for t in (lower, upper)
        )
        shares = FirstFailure(rows, params[None], lower, upper)
        chances = np.exp(shares.log_share - before) * -np.expm1(before - after)
        scores = shares.log_share_gradient()[:, 0]
        return self._by_group(group, chances[:, 0].T, np.swapaxes(scores, 0, 1))
