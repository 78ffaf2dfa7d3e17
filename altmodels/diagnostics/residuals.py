"""Residuals of censored lives."""

from __future__ import annotations

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.formula.observations import Observations
from altmodels.protocols.family import ParameterizedModel


def residuals(model: ParameterizedModel, data: Observations, kind: str) -> pd.DataFrame:
    """Standardised or Cox-Snell residuals, with the limits that the data put on each."""
    spelt = str(kind).lower().replace("_", "-").replace("standardised", "standardized")
    kind = arguments.choice(
        "kind", spelt.replace("coxsnell", "cox-snell"), ("standardized", "cox-snell")
    )
    censored, standard = data.upper == np.inf, model.family.paper.standard
    conditions = model.life(data.table, np.where(censored, data.lower, data.upper))
    lives = CensoredData(np.maximum(data.lower, data.entry), data.upper, data.weight, data.entry)
    z = conditions.standardized_lives(model.params, lives)
    lower, upper, entry = z.lower, z.upper, z.entry

    def hazard(z: Array) -> Array:
        return np.where(z == np.inf, np.inf, standard.cumulative_hazard(z))

    with np.errstate(divide="ignore"):
        middle = standard.inverse_hazard(np.log(2) - np.logaddexp(-hazard(lower), -hazard(upper)))
    value = np.where(censored | (lower == upper), lower, np.clip(middle, lower, upper))
    if kind == "cox-snell":
        value, lower, upper = (hazard(z) - hazard(entry) for z in (value, lower, upper))
    columns = {"residual": value, "censored": censored, "lower": lower, "upper": upper}
    return pd.DataFrame({**columns, "count": data.weight}, index=data.table.index)
