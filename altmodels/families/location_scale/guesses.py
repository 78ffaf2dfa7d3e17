"""Parameter values from a planner's guesses of the fraction that fails."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array
from altmodels.families.location_scale.family import LocationScaleFamily
from altmodels.formula.table import Table
from altmodels.protocols.basis import orthonormal


def _each(name: str, values: Array, size: int) -> Array:
    if values.size not in (1, size) or not np.isfinite(values).all():
        raise ValueError(
            f"{name} must be one finite number, or one for each of the {size} conditions in at, "
            f"not {values.tolist()}."
        )
    return np.broadcast_to(values, size)


def _solve(x: Array, y: Array, names: list[str], guesses: str, alternative: str) -> Array:
    """The one solution of x b = y."""
    basis = orthonormal([x]).matrix
    if basis.shape[1] < len(names):
        raise ValueError(
            f"These {guesses} determine only {basis.shape[1]} of the {len(names)} unknowns "
            f"({', '.join(names)}). Guess at more conditions, which differ in every "
            f"stress{alternative}."
        )
    solution = basis @ (y @ (x @ basis)) / len(x)
    if np.abs(x @ solution - y).max() > 1e-7 * max(np.abs(y).max(), 1):
        raise ValueError(
            f"No values of {', '.join(names) or 'the coefficients'} give all {len(y)} {guesses}. "
            f"Give only {len(names)}, or add a term to the formula."
        )
    return solution


def _sigma(family: LocationScaleFamily, sigma: Any, size: int) -> Array | None:
    fixed = family.paper.sigma
    if sigma is None and family.log_sigma is not None:
        raise ValueError("With a sigma_formula, give sigma for each condition in at.")
    if sigma is None:
        return None if fixed is None else np.full(size, fixed)
    sigma = _each("sigma", arguments.numbers("sigma", sigma), size)
    if sigma.min() <= 0:
        raise ValueError(f"sigma={sigma.min():g} must be above 0. A Weibull's is 1 / shape.")
    if fixed is not None and np.any(sigma != fixed):
        raise ValueError(
            f"The {family.paper.name} distribution fixes sigma at {fixed:g}. Leave sigma out, "
            "or use dist='weibull'."
        )
    if family.log_sigma is None and np.ptp(sigma):
        raise ValueError("sigma differs between the conditions, which needs a sigma_formula.")
    return sigma


def from_probabilities(
    family: LocationScaleFamily, table: Table, sigma: Any, time: Any, probabilities: Any, known: Any
) -> Array:
    """Solves y = x'beta + offset + sigma z for the coefficients not `known`, and maybe sigma."""
    dist, size, names = family.paper, table.size, family.mu.names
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
    life, z = family.life(table), dist.standard.ppf(chance)
    clock, s = life.clock, life.design(time)[-1]
    beta = np.array([arguments.number(f"coefficients[{n!r}]", known.get(n, 0)) for n in names])
    free = [j for j, name in enumerate(names) if name not in known]
    x, y = clock.x[:, free], dist.from_time(time) - clock.offset - clock.x @ beta
    unknowns, sigma = [names[j] for j in free], _sigma(family, sigma, size)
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
    if family.log_sigma is not None and s is not None:
        gamma = _solve(s, np.log(sigma), family.log_sigma.names, "sigmas", "")
        return np.append(beta, gamma)
    return beta if dist.sigma else np.append(beta, np.log(sigma[0]))
