"""Parameter values from a planner's guesses, and from ways in which they may be wrong."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array
from altmodels.formula.table import Table
from altmodels.inference.fitted import Valued
from altmodels.likelihood.fitting import experienced
from altmodels.planning.assessment import Assessment
from altmodels.planning.frame import span
from altmodels.specification import Specification


def _each(name: str, values: Array, size: int) -> Array:
    if values.size not in (1, size) or not np.isfinite(values).all():
        raise ValueError(
            f"{name} must be one finite number, or one for each of the {size} conditions in at, "
            f"not {values.tolist()}."
        )
    return np.broadcast_to(values, size)


def _solve(x: Array, y: Array, names: list[str], guesses: str, cure: str) -> Array:
    """The one solution of x b = y."""
    basis = span(x)[0] if names else np.zeros((0, 0))
    if basis.shape[1] < len(names):
        raise ValueError(
            f"These {guesses} determine only {basis.shape[1]} of the {len(names)} unknowns "
            f"({', '.join(names)}). Guess at more conditions, which differ in every stress{cure}."
        )
    solution = basis @ (y @ (x @ basis)) / len(x)
    if np.abs(x @ solution - y).max() > 1e-7 * max(np.abs(y).max(), 1):
        raise ValueError(
            f"No values of {', '.join(names) or 'the coefficients'} give all {len(y)} {guesses}. "
            f"Give only {len(names)}, or add a term to the formula."
        )
    return solution


def _sigma(spec: Specification, sigma: Any, size: int) -> Array | None:
    fixed = spec.dist.sigma
    if sigma is None and spec.log_sigma is not None:
        raise ValueError("With a sigma_formula, give sigma for each condition in at.")
    if sigma is None:
        return None if fixed is None else np.full(size, fixed)
    sigma = _each("sigma", arguments.numbers("sigma", sigma), size)
    if sigma.min() <= 0:
        raise ValueError(f"sigma={sigma.min():g} must be above 0. A Weibull's is 1 / shape.")
    if fixed is not None and np.any(sigma != fixed):
        raise ValueError(
            f"The {spec.dist.name} distribution fixes sigma at {fixed:g}. Leave sigma out, or use "
            "dist='weibull'."
        )
    if spec.log_sigma is None and np.ptp(sigma):
        raise ValueError("sigma differs between the conditions, which needs a sigma_formula.")
    return sigma


def from_probabilities(
    spec: Specification, table: Table, sigma: Any, time: Any, probabilities: Any, known: Any
) -> Array:
    """Solves y = x'beta + offset + sigma z for the coefficients not `known`, and maybe sigma."""
    dist, size, names = spec.dist, table.size, spec.mu.names
    if table.profile_columns():
        raise ValueError("Guess the probabilities at constant stresses, not under a Profile.")
    chance = arguments.probabilities("probabilities", probabilities)
    if chance.size != size:
        raise ValueError(f"at has {size} conditions, but there are {chance.size} probabilities.")
    time = _each("time", arguments.numbers("time", time), size)
    if dist.log_time and time.min() <= 0:
        raise ValueError(f"time={time.min():g} must be above 0.")
    known = {} if known is None else known
    if not isinstance(known, Mapping) or not known.keys() <= set(names):
        raise ValueError(f"coefficients must be a dict with some of {names}, not {known!r}.")
    conditions, z = spec.conditions(table), dist.standard.ppf(chance)
    beta = np.array([arguments.number(f"coefficients[{n!r}]", known.get(n, 0)) for n in names])
    free = [j for j, name in enumerate(names) if name not in known]
    x, y = conditions.x[:, free], dist.from_time(time) - conditions.offset - conditions.x @ beta
    unknowns, sigma = [names[j] for j in free], _sigma(spec, sigma, size)
    if sigma is None:
        x, unknowns = np.column_stack([x, z]), [*unknowns, "sigma"]
        solution = _solve(x, y, unknowns, "probabilities", ", or give sigma=")
        beta[free], found = solution[:-1], solution[-1]
        if found <= 1e-9:
            raise ValueError(
                "These guesses give no positive sigma: the probability must rise with time. "
                "Guess at two times for one stress, or give sigma=."
            )
        return np.append(beta, np.log(found))
    beta[free] = _solve(x, y - sigma * z, unknowns, "probabilities", ", or give coefficients=")
    if spec.log_sigma is not None and conditions.s is not None:
        alpha = _solve(conditions.s, np.log(sigma), spec.log_sigma.names, "sigmas", "")
        return np.append(beta, alpha)
    return beta if dist.sigma else np.append(beta, np.log(sigma[0]))


def mistaken(assessment: Assessment) -> dict[str, Valued]:
    """The planning values, wrong in one way at a time."""
    model, conditions = assessment.goal.model, assessment.scheme.conditions
    x, k, params = experienced(conditions, assessment.scheme.stop), conditions.k, model.params
    beta, alpha, dist = params[:k], params[k:], model.spec.dist

    def ones(x: Array) -> Array | None:
        """The coefficients that give 1 everywhere."""
        if (constant := np.all(x == 1, axis=0)).any():
            return np.eye(x.shape[1])[constant.argmax()]
        solution = np.linalg.lstsq(x, np.ones(len(x)), rcond=None)[0]
        return solution if np.allclose(x @ solution, 1) else None

    cases, level = {}, ones(x)
    spread = np.ones(1) if conditions.s is None else ones(conditions.s)
    if level is not None:
        harshest = (x @ beta).min() * level
        for factor in (0.5, 2):
            if dist.log_time:
                cases[f"life x {factor:g}"] = np.r_[beta + np.log(factor) * level, alpha]
            elif spread is not None:
                cases[f"life x {factor:g}"] = np.r_[beta * factor, alpha + np.log(factor) * spread]
        for factor in (0.8, 1.25) if k > 1 else ():  # life at the highest stress stays
            moved = harshest + factor * (beta - harshest)
            cases[f"stress effect x {factor:g}"] = np.r_[moved, alpha]
    for factor in (0.8, 1.25) if dist.sigma is None else ():
        if spread is not None:
            cases[f"sigma x {factor:g}"] = np.r_[beta, alpha + np.log(factor) * spread]
    return {name: Valued(model.spec, values) for name, values in cases.items()}
