"""Residuals of censored lives."""

from __future__ import annotations

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.formula.observations import Observations
from altmodels.inference.fitted import Valued


def residuals(model: Valued, data: Observations, kind: str) -> pd.DataFrame:
    """Standardised or Cox-Snell residuals, with the limits that the data put on each."""
    spelt = str(kind).lower().replace("_", "-").replace("standardised", "standardized")
    kind = arguments.choice(
        "kind", spelt.replace("coxsnell", "cox-snell"), ("standardized", "cox-snell")
    )
    censored, standard = data.upper == np.inf, model.spec.dist.standard
    conditions = model.conditions(data.table, np.where(censored, data.lower, data.upper))
    times = np.maximum(data.lower, data.entry), data.upper, data.entry
    lower, upper, entry = (conditions.z(model.params[None], time)[0] for time in times)

    def hazard(z: Array) -> Array:
        return np.where(z == np.inf, np.inf, standard.cumulative_hazard(z))

    with np.errstate(divide="ignore"):
        middle = standard.inverse_hazard(np.log(2) - np.logaddexp(-hazard(lower), -hazard(upper)))
    value = np.where(censored | (lower == upper), lower, np.clip(middle, lower, upper))
    if kind == "cox-snell":
        value, lower, upper = (hazard(z) - hazard(entry) for z in (value, lower, upper))
    columns = {"residual": value, "censored": censored, "lower": lower, "upper": upper}
    return pd.DataFrame({**columns, "count": data.weight}, index=data.table.index)
