"""statsmodels' own optimisers, run on scaled parameters."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel

from altmodels._typing import Array
from altmodels.protocols.basis import Basis
from altmodels.protocols.likelihood import Fit, Likelihood

_TIGHT = {"nm": {"xtol": 1e-7, "ftol": 1e-10}, "powell": {"xtol": 1e-7, "ftol": 1e-12}}


def climb_with(
    method: str, likelihood: Likelihood, basis: Basis, origin: Array, options: dict[str, Any]
) -> tuple[Fit, dict[str, Any]]:
    """Where statsmodels' `method` ends when it starts from `origin`, and its record."""
    unit = likelihood.coordinates.unit(origin[None])[0] * ~basis.fixed.mask(origin.size)

    def params(scaled: Array) -> Array:
        # The simplex method sizes its first steps by the start, so that is 1 and not 0.
        return origin + unit * (scaled - 1)

    def part(j: int, scale: Any) -> Any:
        def evaluate(scaled: Array) -> Array:
            value = likelihood.evaluate(params(scaled)[None])[j][0] * scale
            return value if j else np.nan_to_num(value, nan=-1e300, neginf=-1e300)

        return evaluate

    model = GenericLikelihoodModel(
        np.zeros(origin.size + 1),
        np.eye(origin.size + 1, origin.size),
        loglike=part(0, 1.0),
        score=part(1, unit),
        hessian=part(2, np.outer(unit, unit)),
        hasconst=False,
    )
    model.df_model, model.df_resid = origin.size, 1
    callback = options["callback"]
    if callback is not None:
        options = options | {"callback": lambda scaled: callback(basis.matrix @ params(scaled))}
    options = _TIGHT.get(method, {}) | options | {"skip_hessian": True, "warn_convergence": False}
    with np.errstate(all="ignore"):
        end = model.fit(np.ones(origin.size), method, **options)
    retvals = {key: value for key, value in end.mle_retvals.items() if np.ndim(value) == 0}
    if "allvecs" in end.mle_retvals:
        retvals["allvecs"] = [basis.matrix @ params(v) for v in end.mle_retvals["allvecs"]]
    return Fit(likelihood, params(end.params)), retvals
