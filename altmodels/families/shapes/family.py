"""A location-scale family with a generalised gamma's lambda, a defective share, or both."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.families.location_scale.family import LocationScaleFamily
from altmodels.families.shapes import gengamma
from altmodels.families.shapes.dataset import ShapedDataset
from altmodels.families.shapes.defective import DefectiveLife
from altmodels.formula.observations import Observations
from altmodels.formula.table import Table
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.family import Dataset, Derived, Family
from altmodels.protocols.life import LifeDistribution


class ShapedFamily(Family):
    """The parameters are those of `base`, then ``lambda``, then ``logit_defective``.

    For the generalised gamma, the base is the lognormal family.
    """

    def __init__(self, base: LocationScaleFamily, generalized: bool, defective: bool) -> None:
        self.base, self.generalized, self.defective = base, generalized, defective
        self.paper, self.mu, self.variables = base.paper, base.mu, base.variables
        self.factors, self.k = base.factors, len(base.names)
        self.names = base.names + ["lambda"] * generalized + ["logit_defective"] * defective
        self.title = "Generalised gamma" if generalized else base.title
        if defective:
            eponym = self.title in ("Weibull", "Frechet", "Rayleigh")
            self.title = f"Defective {self.title if eponym else self.title.lower()}"

    @property
    def name(self) -> str:
        return "gengamma" if self.generalized else self.base.name

    def read_at(self, at: Any, name: str = "at") -> Table:
        return self.base.read_at(at, name)

    def shaped(self, life: LifeDistribution) -> LifeDistribution:
        """A location-scale life with this family's further parameters."""
        life = gengamma.GeneralizedGammaLife(life) if self.generalized else life
        return DefectiveLife(life) if self.defective else life

    def life(self, table: Table, params: Any = None, until: Any = np.inf) -> LifeDistribution:
        if params is None:
            return self.shaped(self.base.life(table, None, until))
        base = np.array(params[: self.k], dtype=float)
        if self.generalized and (lam := params[self.k]) < 0:
            # Profiles must be followed through a longer tail, as they would be for a larger sigma.
            z = self.paper.standard.isf(np.array([1e-10]))
            spread = np.isin(self.base.names, ["log_sigma", "log_sigma:Intercept"])
            base[spread] += np.log(gengamma.w_of(z, lam) / z)
        return self.shaped(self.base.life(table, base, until))

    def fix(self, values: Any) -> None:
        super().fix(values)
        self.base.fixed = self.fixed.first(self.k)

    def dataset(self, observations: Observations) -> Dataset:
        return ShapedDataset(self, observations)

    def experiment(self, life: LifeDistribution, *schedule: Any) -> Experiment:
        return self.base.experiment(life, *schedule)

    def equations(self, params: Array) -> list[str]:
        lines = self.base.equations(params[: self.k])
        if self.generalized:
            lines[0] = "log(life) = mu + sigma W, with W generalised log gamma in Prentice's form"
            lines.append(f"lambda = {params[self.k]:.5g}")
        if self.defective:
            share = special.expit(params[-1])
            lines.append(f"That holds for a defective share of {share:.5g}; the rest never fail.")
        return lines

    def meanings(self) -> dict[int, str]:
        shape = {self.k: "1 is Weibull, 0 lognormal, -1 Frechet"} if self.generalized else {}
        return self.base.meanings() | shape

    def derived(self) -> list[Derived]:
        last = len(self.names) - 1
        share = Derived("share", last, special.expit, special.logit, "fraction that can fail")
        return self.base.derived() + [share] * self.defective

    def why_not_estimable(self, parameter: int, others: Array, table: Table) -> str:
        return self.base.why_not_estimable(parameter, others, table)

    def mistaken(self, experiment: Experiment, params: Array) -> dict[str, Array]:
        own, life = params[self.k :], experiment.life
        for _ in own:
            life = life.base  # type: ignore[attr-defined]
        schedule = experiment.units, experiment.stop, experiment.entry
        found = self.base.mistaken(self.base.experiment(life, *schedule), params[: self.k])
        cases = {name: np.r_[values, own] for name, values in found.items()}
        for change in (-0.5, 0.5) if self.generalized else ():
            cases[f"lambda {change:+g}"] = params + change * np.eye(params.size)[self.k]
        for factor in (0.5, 2) if self.defective else ():
            cases[f"odds of defect x {factor:g}"] = np.r_[params[:-1], params[-1] + np.log(factor)]
        return cases

    def warn_if_data_look_wrong(self) -> None:
        self.base.warn_if_data_look_wrong()

    def warn_if_estimates_look_wrong(self, params: Array) -> None:
        self.base.warn_if_estimates_look_wrong(params[: self.k])

    def warn_if_question_looks_wrong(self, params: Array, at: Table) -> None:
        self.base.warn_if_question_looks_wrong(params[: self.k], at)
