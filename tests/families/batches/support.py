"""Simulated lives in lots, and their likelihood by brute force."""

import numpy as np
import pandas as pd
from scipy import special

from tests.support import FIXED, LOG_TIME, Z

LOTS = "Surv(time, failed) ~ inverse_power(kv) + (1 | lot)"
GRID = np.linspace(-9, 9, 1201)


def lots(dist="weibull", sizes=(5,) * 8, sd=0.5, seed=2, stop=np.inf):
    rng = np.random.default_rng(seed)
    lot = np.repeat(np.arange(len(sizes)), sizes)
    kv = np.array([30.0, 35, 40])[np.arange(lot.size) % 3]
    y = -4 * np.log(kv / 35) + sd * rng.normal(size=len(sizes))[lot]
    y += FIXED.get(dist, 0.4) * Z[dist].rvs(size=lot.size, random_state=rng)
    time = np.exp(y) if dist in LOG_TIME else 20 + y
    columns = {"time": np.minimum(time, stop), "failed": time <= stop, "kv": kv}
    return pd.DataFrame(columns | {"lot": [f"L{j}" for j in lot]})


def given_effect(data, dist, params):
    """For `mixed` data: each lot's log-likelihood plus log phi(v), on the grid of v."""
    sigma, log_time, z = FIXED.get(dist) or np.exp(params[2]), dist in LOG_TIME, Z[dist]
    mu = (params[0] - params[1] * np.log(data["kv"].to_numpy()))[:, None]
    lower, upper, entry, count = (
        data[[c]].to_numpy() for c in ("lower", "upper", "entry", "count")
    )
    with np.errstate(all="ignore"):
        a, b, e = (
            ((np.log(t) if log_time else t) - mu - np.exp(params[-1]) * GRID) / sigma
            for t in (lower, upper, entry)
        )
        e = np.where(entry > 0, e, -np.inf)
        a, b = np.where(np.isnan(a), e, a), np.where(np.isnan(b), np.inf, b)
        chance = np.where(a > 0, z.sf(a) - z.sf(b), z.cdf(b) - z.cdf(a))
        chance = np.where(lower == upper, z.pdf(a) / sigma / lower**log_time, chance)
        value = np.where(chance > 1e-250, np.log(chance) - z.logsf(e), -1e4)
    by_lot = pd.DataFrame(count * value).groupby(data["lot"].to_numpy()).sum().to_numpy()
    return by_lot - GRID**2 / 2 - np.log(2 * np.pi) / 2


def brute_llf(data, dist, params):
    h = given_effect(data, dist, params)
    return np.sum(special.logsumexp(h, axis=1) + np.log(GRID[1] - GRID[0]))
