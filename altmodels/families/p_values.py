"""The p-value of a check: when chi-square serves, what to say when it is poor, and how to simulate.

Repeats of a test can differ in which levels have failures, and so in their degrees of freedom. They
are therefore ranked by their chi-square p-values. For example, if 1,319 of 4,000 repeats have one
below the real test's 0.05, the p-value is (1,319 + 1) / (4,000 + 1) = 0.33.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from altmodels._typing import Array
from altmodels.inference.calibration import Simulator
from altmodels.protocols.experiment import Experiment
from altmodels.simulation.engine import Settings


class NotSimulated(Exception):
    """The reason why the chi-square p-value has to serve."""


def enough_failures(df: int) -> float:
    """With so many in every group, a 5% chi-square test rejects at most about 5.6%.

    With r failures in each, the statistic's mean is about 1 + 2 / r times df. That excess grows as
    df, while the statistic's spread grows as its square root.
    """
    return 40 * np.sqrt(df)


def chi_square_caution(few: str, reason: object = None, fault: str = "rejects too readily") -> str:
    """For a verdict that rests on chi-square. `few` is what the test lacks, such as "batches"."""
    why = f" It is not simulated, because {reason}." if reason else ""
    return f" The p-value is from chi-square, which {fault} with so few {few}.{why}"


def caution_if_few(failures: Array, df: int, few: str = "failures in a level") -> str:
    """For a check that is never simulated, given the failures in each group that it sets free."""
    return chi_square_caution(few) if np.min(failures) < enough_failures(df) else ""


def experiment_to_repeat(simulator: Simulator) -> Experiment:
    try:
        return simulator.experiment
    except ValueError as error:
        reason = str(error).split(". ")[0].rstrip(".")
        raise NotSimulated(reason[0].lower() + reason[1:]) from None


def settings_for(simulator: Simulator, alpha: float, n_sim: int, too_large: bool) -> Settings:
    """With enough repeats to reach `alpha`. The last two apply unless the user gave n_sim."""
    settings = simulator.settings
    if simulator.stated:
        if (settings.n_sim + 1) * alpha < 1 - 1e-9:
            raise ValueError(
                f"n_sim={settings.n_sim} cannot give a p-value as small as alpha={alpha:g}. "
                f"Use at least {1 / alpha:,.0f}, and better ten times that."
            )
        return settings
    if too_large:
        raise NotSimulated("the test is too large to simulate in good time, unless n_sim is given")
    return replace(simulator, settings=replace(settings, n_sim=n_sim)).resolving(alpha).settings


def ranked(observed: float, repeats: Array) -> tuple[float, str]:
    """The p-value for an observed chi-square p-value, and a sentence on how it was found.

    `repeats` has the chi-square p-value of each, or NaN if it could not be checked.
    """
    found = np.sort(repeats[~np.isnan(repeats)])
    if found.size < 10:
        raise NotSimulated("too few simulated tests could be checked")
    words = f" The p-value is from {found.size:,} simulated tests, as chi-square is poor here"
    if found.size < repeats.size:
        words += f"; {repeats.size - found.size:,} more could not be checked"
    # Counts between inspections can tie.
    as_far = np.count_nonzero(found <= observed * (1 + 1e-5))
    if as_far:
        return (as_far + 1) / (found.size + 1), words + "."
    return _beyond_all(observed, found), words + ". None departed as far, so it is extrapolated."


def _beyond_all(observed: float, found: Array) -> float:
    """-log p has a tail like an exponential's, whose mean is fitted to the most extreme tests."""
    tail = -np.log(np.maximum(found[: max(found.size // 40, 10)], 1e-300))
    mean = max(np.mean(tail[:-1] - tail[-1]), 1)
    return float((observed / max(found[0], 1e-300)) ** (1 / mean) / (found.size + 1))
