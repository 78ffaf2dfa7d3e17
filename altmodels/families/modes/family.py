"""The family of competing modes: a location-scale family for each mode."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.families.clocks.constant import ConstantClock
from altmodels.families.location_scale.family import LocationScaleFamily
from altmodels.families.location_scale.life import location_scale
from altmodels.families.modes.changes import StressChanges
from altmodels.families.modes.dataset import ModesDataset
from altmodels.families.modes.experiment import ModesExperiment
from altmodels.families.modes.first_failure import FirstFailure
from altmodels.families.modes.labels import Modes, position
from altmodels.families.modes.life import SystemLife, blocks_of, common_paper
from altmodels.formula.observations import Observations
from altmodels.formula.table import Table, read_at
from altmodels.formula.terms import Terms
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.family import Dataset, Derived, Family
from altmodels.protocols.fixed import FixedValues

# Of many conditions in one question, so many are examined for their leading mode.
_EXAMINED = 24


class ModesFamily(Family):
    """`families` has one for each of the `modes` that a test showed. `mu` has all their terms."""

    def __init__(self, families: list[LocationScaleFamily], modes: Modes, mu: Terms) -> None:
        self.families, self.modes, self.mu = families, modes, mu
        self.blocks = blocks_of([len(family.names) for family in families])
        self.names = [f"{m}:{name}" for m, f in zip(modes.names, families) for name in f.names]
        self.watches_leader = True
        for name, family in zip(modes.names, families):
            if family.paper.log_time != families[0].paper.log_time:
                raise ValueError(
                    f"Mode {modes.names[0]!r} is {families[0].name} and mode {name!r} is "
                    f"{family.name}: one life is always positive and the other can be negative, so "
                    "they have no common time scale. Use distributions of log time, such as "
                    "weibull and lognormal, for all modes or for none."
                )
        self._keep(range(len(families)))

    def _keep(self, kept: Iterable[int]) -> None:
        self.kept = tuple(kept)
        own = [self.families[j] for j in self.kept]
        self.kept_names = [self.modes.names[j] for j in self.kept]
        self.paper = common_paper([family.paper for family in own])
        self.variables = list(dict.fromkeys(name for family in own for name in family.variables))
        self.factors = list(dict.fromkeys(name for family in own for name in family.factors))
        first, *others = dict.fromkeys(family.title for family in own)
        self.title = " and ".join([first, *others])
        if len(own) < len(self.families):
            self.title += f" ({' and '.join(self.kept_names)} only)"
        else:
            self.title += " competing-modes"

    def keeping(self, names: Any) -> ModesFamily:
        """The same parameters, with all but the named modes designed out."""
        listed = (
            list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
        )
        if not listed:
            raise ValueError(
                "modes is empty, and without a mode nothing fails. Name those that remain, from "
                f"{', '.join(self.modes.names)}."
            )
        family = copy.copy(self)
        family._keep(sorted({position(name, self.modes.names, "modes") for name in listed}))
        if len(family.kept) == 1:
            family.mu = self.families[family.kept[0]].mu
        return family

    def by_mode(self) -> dict[str, Family]:
        return {name: self.keeping(name) for name in self.kept_names}

    @property
    def name(self) -> str:
        names = {mode: self.families[j].name for mode, j in zip(self.kept_names, self.kept)}
        if len(set(names.values())) == 1:
            return names[self.kept_names[0]]
        return ", ".join(f"{mode}: {name}" for mode, name in names.items())

    def _each(self) -> list[tuple[str, LocationScaleFamily, slice]]:
        return [(self.modes.names[j], self.families[j], self.blocks[j]) for j in self.kept]

    def _distinct(self) -> list[LocationScaleFamily]:
        """One family for each set of terms, which would all say the same of the stresses."""
        return list({tuple(map(id, f.terms)): f for f in self.families}.values())

    def read_at(self, at: Any, name: str = "at") -> Table:
        others = [n for f in self.families for t in f.terms for n in (*t.variables, *t.constants)]
        table = read_at(at, self.variables, name, others)
        for family in self._distinct():
            if set(family.variables) <= table.keys():
                table = family.read_at(table, name)
        return table

    def life(self, table: Table, params: Any = None, until: Any = np.inf) -> SystemLife:
        lives: list[Any] = []
        for family, block in zip(self.families, self.blocks):
            twins = [
                a for f, a in zip(self.families, lives) if f.terms == family.terms and a.smooth
            ]
            if twins:
                lives.append(location_scale(family.paper, twins[0].clock, twins[0].s))
            elif set(family.variables) <= table.keys():
                own = None if params is None else np.asarray(params, dtype=float)[block]
                lives.append(family.life(table, own, until))
            else:
                # A mode that is designed out needs no stress. It only keeps its parameters' place.
                x, *s = (np.full((table.size, len(t.names)), np.nan) for t in family.terms)
                clock = ConstantClock(x, np.zeros(table.size), family.paper.log_time)
                lives.append(location_scale(family.paper, clock, *s))
        varying = [
            v for f, life in zip(self.families, lives) if not life.smooth for v in f.variables
        ]
        changes = StressChanges.of(table, varying) if varying else None
        return SystemLife(tuple(lives), self.blocks, self.kept, changes)

    def dataset(self, observations: Observations) -> Dataset:
        return ModesDataset(self, observations)

    def experiment(self, life: Any, *schedule: Any) -> Experiment:
        """Every mode can occur in a test, whichever of them the question is about."""
        for name, family, own in zip(self.modes.names, self.families, life.lives):
            if np.isnan(own.clock.x).any():
                raise ValueError(
                    f"Units on test can also fail by {name!r}, so the test's conditions must give "
                    f"{', '.join(family.variables)}."
                )
        whole = life.keeping(range(len(self.families)))
        return ModesExperiment(whole, *schedule, names=self.modes.names, unknown=self.modes.unknown)

    def equations(self, params: Array) -> list[str]:
        lines = [f"life = the least of the independent lives of {', '.join(self.kept_names)}"]
        for name, family, block in self._each():
            lines += [f"{name}: {line}" for line in family.equations(params[block])]
        return lines

    def meanings(self) -> dict[int, str]:
        return {b.start + j: text for _, f, b in self._each() for j, text in f.meanings().items()}

    def derived(self) -> list[Derived]:
        return [
            replace(item, name=f"{name}:{item.name}", parameter=block.start + item.parameter)
            for name, family, block in self._each()
            for item in family.derived()
        ]

    def parameter(self, name: Any, argument: str) -> Derived:
        """The mode's part of a name may be in any case, as everywhere."""
        for mode, family, _ in self._each():
            if str(name).casefold().startswith(f"{mode}:".casefold()):
                name = mode + str(name)[len(mode) :]
            elif name in (*family.names, *(item.name for item in family.derived())):
                raise ValueError(
                    f"{argument} names {name!r}, but each mode has its own. Put the mode first, as "
                    f"in {f'{mode}:{name}'!r}."
                )
        return super().parameter(name, argument)

    def fix(self, values: Mapping[str, float]) -> None:
        super().fix(values)
        for family, block in zip(self.families, self.blocks):
            own = range(block.start, block.stop)
            known = {j - block.start: v for j, v in self.fixed.values.items() if j in own}
            family.fixed = FixedValues(known)

    def why_not_estimable(self, parameter: int, others: Array, table: Table) -> str:
        name, family, block = next(item for item in self._each() if parameter < item[2].stop)
        reason = family.why_not_estimable(parameter - block.start, others - block.start, table)
        own = family.names[parameter - block.start]
        return f"For mode {name!r}: {reason}".replace(f"{own!r}:", f"{self.names[parameter]!r}:")

    def mistaken(self, experiment: Any, params: Array) -> dict[str, Array]:
        cases = {}
        for j, (name, family, block) in zip(self.kept, self._each()):
            alone = replace(experiment, life=experiment.life.lives[j])
            for mistake, values in family.mistaken(alone, params[block]).items():
                cases[f"{name}: {mistake}"] = np.r_[
                    params[: block.start], values, params[block.stop :]
                ]
        return cases

    def warn_if_data_look_wrong(self) -> None:
        for family in self._distinct():
            family.warn_if_data_look_wrong()

    def warn_if_estimates_look_wrong(self, params: Array) -> None:
        for name, family, block in self._each():
            family.warn_if_estimates_look_wrong(params[block], f"{name}:")

    def warn_if_question_looks_wrong(self, params: Array, at: Table) -> None:
        for _, family, block in self._each():
            family.warn_if_question_looks_wrong(params[block], at)
        if self.watches_leader and len(self.kept) > 1:
            self._warn_if_another_mode_leads(params, at)

    def _warn_if_another_mode_leads(self, params: Array, at: Table) -> None:
        first = at.levels(self.variables)[0]
        at = at.rows(first[np.unique(np.linspace(0, first.size - 1, _EXAMINED).astype(int))])
        try:
            life = self.life(at, params)
        except ValueError:  # the question itself says what is wrong, if it needs the whole life
            return
        always = np.full(at.size, np.inf)
        shares = np.exp(FirstFailure(life, params[None], -always, always).log_share[:, 0])
        failures = self.modes.failures[list(self.kept)]
        lead = shares.max(axis=0) - shares[failures == failures.max()].max(axis=0)
        if self.variables:  # a condition harsher than most of the test is not one of use
            early = life.z(params[None], np.full(at.size, self.modes.median_time))[0]
            lead[early > life.paper.standard.ppf(0.5)] = 0
        if np.any(lead > 1e-6):
            row, tested = int(np.nanargmax(lead)), int(failures.argmax())
            leader = int(shares[:, row].argmax())
            where = f"At {at.show(row, self.variables)}" if self.variables else "Over a whole life"
            warn(
                f"{where} the leading failure mode is {self.kept_names[leader]!r}, which comes "
                f"first in {shares[leader, row]:.0%} of units, but in the test it was "
                f"{self.kept_names[tested]!r}. Life there depends most on a mode with "
                f"{failures[leader]:g} of the {failures.sum():g} failures. See mode_shares."
            )
