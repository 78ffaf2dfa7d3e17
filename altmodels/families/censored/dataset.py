"""A real test's censored lives under a family."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.exceptions import warn
from altmodels.families.censored.inferred import InferredCensoring
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.formula.observations import Observations
from altmodels.optimize.newton import CONVERGED, BestMaximum, maximize_from_starts
from altmodels.protocols.basis import complete
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.family import Dataset, Family, ParameterizedModel
from altmodels.protocols.life import LifeDistribution
from altmodels.protocols.likelihood import Likelihood


class CensoredDataset(Dataset):
    """It climbs from `starts`, and a subclass may know better how to climb and why that fails."""

    def __init__(self, family: Family, observations: Observations) -> None:
        self.family, self.observations, read = family, observations, observations
        self.lives = CensoredData(read.lower, read.upper, read.weight, read.entry)
        self.table, self.endog, self.present = read.table, self.lives.last, slice(None)
        life = family.life(read.table, until=self.endog)
        self.exog = np.asarray(life.design_at(self.endog)[0])
        if not read.weight.all():
            # A row with a count of 0 takes no part, and must not seem to add a level.
            self.present = present = np.flatnonzero(read.weight)
            self.lives, self.table = self.lives.rows(present), read.table.rows(present)
            life = life.rows(present)
        self.basis = complete(life.design(self.lives.last), family.fixed)
        self._prepare(life)

    def _prepare(self, life: LifeDistribution) -> None:
        self.life = life.rebased(self.basis)
        self.likelihood = self.basis.fixed.holding(self.make_likelihood())

    def make_likelihood(self) -> Likelihood:
        likelihood = CensoredLikelihood.of(self.life, self.lives)
        if (resting := likelihood.failures_at_rest()).any():
            raise ValueError(
                f"The unit in {self.table.where(resting)} failed while its stress was zero, which "
                "the relation does not allow. Check the time, or give it as an Interval."
            )
        return likelihood

    def refine(self, params: Array) -> bool:
        if not self.life.too_coarse(params):
            return False
        self._prepare(self.family.life(self.table, self.basis.matrix @ params, self.lives.last))
        return True

    def starts(self) -> Array:
        return self.basis.fixed.placed(self.life.starts(self.lives))

    def climb(self, start: Array | None) -> BestMaximum:
        """The best end of the climbs from `starts`, and from the user's `start` if there is one."""
        starts = self.starts() if start is None else np.vstack([start, self.starts()])
        return maximize_from_starts(self.likelihood, starts).best()

    @property
    def has_no_failure(self) -> bool:
        return not self.lives.failed.any()

    def require_estimable(self) -> None:
        """Refuse data that no climb can fit. With priors, they may still have a posterior."""
        family = self.family
        if self.has_no_failure and len(family.fixed) < len(family.names):
            raise no_failures(family, self.observations.response.text)
        for parameter, others in self.basis.dependent.items():
            raise ValueError(family.why_not_estimable(parameter, others, self.table))

    def estimate(self, start: Array | None) -> Array:
        self.require_estimable()
        best = self.climb(start)
        for _ in range(3):
            if not self.refine(best.params):
                break
            best = self.climb(best.params)
        if best.status != CONVERGED:
            self.explain_no_maximum(best)
        elif best.local:
            warn(
                "This is a local maximum: the likelihood is higher still toward an edge of the "
                "model, such as a sigma of 0. The data may be too few for it; try a simpler one."
            )
        return best.params

    def explain_no_maximum(self, best: BestMaximum) -> None:
        """Raise a ValueError that says why; or warn, if the end of the climb can serve."""
        raise no_maximum_found(["the failures are too few for so many parameters"])

    def inferred_censoring(self, censoring: str | None) -> InferredCensoring:
        return InferredCensoring(self.lives, self.table.levels(self.family.variables)[1], censoring)

    def experiment(self, model: ParameterizedModel, censoring: str | None) -> Experiment:
        rows, *schedule = self.inferred_censoring(censoring).schedule()
        life = model.life(self.table.rows(rows, self.family.variables), until=schedule[1])
        return replace(self.family.experiment(life, *schedule), rows=rows)

    def facts(self, censoring: str | None) -> dict[str, Any]:
        return {"Censoring": self.inferred_censoring(censoring).description}


def no_failures(family: Family, response: str) -> ValueError:
    free = [family.familiar_name(j) for j in range(len(family.names)) if j not in family.fixed]
    values = ", ".join(f"{name!r}: ..." for name in free if name != "Intercept")
    return ValueError(
        f"The data have no failures: {response} marks every unit as still running, so no life can "
        "be estimated. If some units did fail, check the coding: true or 1 must mean failed, and "
        "text must match in spelling and case. If none did, life can be bounded from below once "
        f"only its scale is unknown: give from_formula fixed={{{values}}}. Or use "
        "fit_bayes(priors=...), with a prior on each parameter."
    )


def no_maximum_found(causes: list[str]) -> ValueError:
    return ValueError(
        "No maximum of the likelihood was found from any start, so there is no estimate: it "
        "levels off or keeps rising as the parameters run away. Likely cause: "
        + "; or ".join(words[0].lower() + words[1:] for words in causes)
        + "."
    )
