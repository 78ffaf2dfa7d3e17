"""Signs that the data and the priors disagree, so that the posterior may suit neither."""

from __future__ import annotations

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.exceptions import collecting
from altmodels.protocols.family import Dataset
from altmodels.protocols.priors import Priors


def _data_reject(dataset: Dataset, draws: Array) -> bool:
    """Whether a likelihood-ratio test at 1 in 10,000 rejects even the best of some draws."""
    with collecting([]), np.errstate(all="ignore"):
        try:
            top = dataset.likelihood.value(dataset.estimate(None)[None])[0]
        except ValueError:  # without a maximum there is nothing to compare with
            return False
        some = draws[:: 1 + len(draws) // 20] @ dataset.basis.inverse.T
        best = max(dataset.likelihood.value(params[None])[0] for params in some)
    return bool(2 * (top - best) > special.chdtri(draws.shape[1], 1e-4))


def conflicts(dataset: Dataset, priors: Priors, draws: Array) -> list[str]:
    """A sentence for each prior that the data overrule; or one, if the priors overrule the data."""
    notes = []
    for j, prior in priors.by_position.items():
        median, (low, high) = np.median(draws[:, j]), prior.quantile([1e-4, 1 - 1e-4])
        if not low <= median <= high:
            notes.append(
                f"The data conflict with the prior of {prior.quantity.name} ({prior.words}): they "
                f"have pulled its median out to {prior.quantity.function(median):.4g}. Check the "
                "priors, their units and the model; the posterior may suit neither."
            )
    if priors and not notes and _data_reject(dataset, draws):
        notes.append(
            "The data conflict with the priors: every likely value fits them far worse than the "
            "estimate of fit() does. Check the priors, their units and the model."
        )
    return notes
