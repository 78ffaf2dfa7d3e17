"""The location-scale family: any of the table's distributions, with formulas for mu and sigma."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.distributions import SEV, Distribution, get_distribution
from altmodels.families.location_scale.dataset import LocationScaleDataset
from altmodels.families.location_scale.group_sums import LocationScaleExperiment
from altmodels.families.location_scale.life import LocationScaleLife
from altmodels.families.regression import RegressionFamily, coefficients_of_one, learn_terms
from altmodels.formula import parsing
from altmodels.formula.observations import Observations, sigma_side
from altmodels.formula.table import Table, read_at
from altmodels.formula.terms import Terms
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.family import Dataset, Derived
from altmodels.protocols.life import LifeDistribution


class LocationScaleFamily(RegressionFamily):
    life_class = LocationScaleLife

    def __init__(
        self,
        dist: Distribution,
        mu: Terms,
        log_sigma: Terms | None = None,
        columns: list[str] | None = None,
    ) -> None:
        if log_sigma is not None and dist.sigma is not None:
            raise ValueError(
                f"The {dist.name} distribution fixes sigma at {dist.sigma:g}, so it takes no "
                "sigma_formula. Use dist='weibull'."
            )
        self.log_sigma = log_sigma
        further = {} if dist.sigma else {"log_sigma": log_sigma}
        super().__init__(dist.title, dist, mu, further, columns)

    @classmethod
    def from_text(
        cls,
        formula: str,
        dist: str,
        sigma_formula: str | None,
        conditions: Any,
        caller: Mapping[str, Any],
    ) -> LocationScaleFamily:
        """From right sides alone. Terms that learn from data need some `conditions`."""
        mu, log_sigma = parsing.right_side(parsing.split(formula)[1]), sigma_side(sigma_formula)
        expressions = mu.expressions + (log_sigma.expressions if log_sigma else [])
        if conditions is None:
            # Two rows, so that a term that depends on the other rows shows itself.
            conditions = dict.fromkeys(parsing.guess_variables(expressions, caller), (2.0, 3.0))
        table = read_at(conditions, [], "data")
        used, formula_namespace = parsing.resolve(expressions, list(table), caller)
        table = Table({name: table[name] for name in used}, table.index)
        return cls(get_distribution(dist), *learn_terms(mu, log_sigma, table, formula_namespace))

    def dataset(self, observations: Observations) -> Dataset:
        return LocationScaleDataset(self, observations)

    def experiment(self, life: LifeDistribution, *schedule: Any) -> Experiment:
        return LocationScaleExperiment(life, *schedule)

    def equations(self, params: Array) -> list[str]:
        dist, (mu, *log_sigma) = self.paper, super().equations(params)
        life = "log(life)" if dist.log_time else "life"
        if self.log_sigma is not None:
            sigma = log_sigma[0].replace("log_sigma", "log(sigma)", 1)
        elif dist.sigma is not None:
            sigma = f"sigma = {dist.sigma:g} (fixed)"
        else:
            sigma = f"sigma = {np.exp(params[len(self.mu.names)]):.5g}"
        return [f"{life} = mu + sigma Z, with Z standard {dist.standard.name}", mu, sigma]

    def derived(self) -> list[Derived]:
        if "log_sigma" not in self.names:
            return []
        dist, j = self.paper, self.names.index("log_sigma")
        found = [Derived("sigma", j, np.exp, np.log, f"spread of {'log ' * dist.log_time}life")]
        if dist.log_time and dist.standard is SEV:
            both_ways = (lambda v: np.exp(-v)), (lambda shape: -np.log(shape))
            found.append(Derived("shape", j, *both_ways, "Weibull shape, 1 / sigma"))
        return found

    def mistaken(self, experiment: Experiment, params: Array) -> dict[str, Array]:
        cases, k = super().mistaken(experiment, params), len(self.mu.names)
        beta, gamma, s = params[:k], params[k:], experiment.life.design(experiment.stop)[-1]
        spread = np.ones(1) if s is None else coefficients_of_one(s)
        if not self.further or spread is None:
            return cases
        if not self.paper.log_time:
            scaled = {f: np.r_[beta * f, gamma + np.log(f) * spread] for f in (0.5, 2)}
            cases = {f"life x {factor:g}": values for factor, values in scaled.items()} | cases
        for factor in (0.8, 1.25):
            cases[f"sigma x {factor:g}"] = np.r_[beta, gamma + np.log(factor) * spread]
        return cases
