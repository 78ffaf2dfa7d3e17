"""Which way the readings run, and starting values for their mean path."""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.families.degradation.life import DegradationLife
from altmodels.families.degradation.means import Ages, PathChange
from altmodels.families.degradation.readings import Readings
from altmodels.protocols.fixed import FixedValues

_MOST_CELLS = 2000


def _centred(values: Array, weight: Array, codes: Array) -> Array:
    """Each value less the mean of its group."""
    total = np.maximum(np.bincount(codes, weight), 1e-300)
    return values - (np.bincount(codes, weight * values) / total)[codes]


def trend(readings: Readings, initial: float | None, kind: str) -> tuple[float, float]:
    """1 if the readings rise and -1 if they fall, and the p-value of there being no change.

    The change is regressed on a few functions of time and stress, which suit any of the paths
    roughly. `kind` is "destructive", "repeated" or "process".
    """
    time, y, weight = readings.time / readings.time.max(), readings.y, readings.values.weight
    x = readings.clock.at(readings.until).x
    x = np.column_stack([np.ones(len(x)), (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-9)])
    columns, means = np.column_stack([np.sqrt(time)[:, None] * x, time > 0, time**2]), 0
    if kind == "process":
        table = np.column_stack([time, y - (initial or 0.0), columns])
        steps = table - np.where(readings.first[:, None], 0.0, np.roll(table, 1, axis=0))
        steps = steps[~readings.first if initial is None else time > 0]
        weight, y, columns = 1 / (steps[:, 0] + 1e-12), steps[:, 1], steps[:, 2:]
        change = y.sum()
    elif initial is not None:
        y = y - initial
        change = weight @ (y * np.sqrt(time))
    else:
        # Each unit is compared with itself, if it is read often enough for that.
        own = kind == "repeated" and readings.first.mean() <= 0.5
        codes = np.cumsum(readings.first) - 1 if own else np.zeros(y.size, dtype=np.intp)
        y, *rest = (_centred(column, weight, codes) for column in (y, *columns.T))
        columns, means = np.column_stack(rest), codes.max() + 1
        # Hot levels often run for the shortest times, so times are compared within a level.
        unaged = time == 0
        later = _centred(np.sqrt(time), weight, codes if own else readings.level)
        later = later if own or np.abs(later).max() > 1e-9 else time
        change = weight @ (y * (later if own or not unaged.any() else later - unaged))
    root = np.sqrt(weight)
    coefficients, _, rank, _ = np.linalg.lstsq(columns * root[:, None], y * root, rcond=1e-9)
    fitted = columns @ coefficients
    explained, left = weight @ fitted**2, weight @ (y - fitted) ** 2
    if not explained > 1e-26 * np.abs(readings.y).max() ** 2:
        return 1.0, 1.0
    free = (weight.sum() if kind == "destructive" else y.size) - means - rank
    pvalue = special.betainc(free / 2, rank / 2, left / (explained + left)) if free >= 1 else 0.0
    return (1.0 if change > 0 else -1.0), float(pvalue)


def path_starts(life: DegradationLife, readings: Readings, fixed: FixedValues) -> Array:
    """Working parameters up to log sigma, and 0 for any others; the best-fitting row first.

    Given a guess of the initial level and of the path's own parameter, each cell's mean gives its
    log exposure, to which the stress relation is fitted by weighted least squares.
    """
    model, k, curve = life.model, life.clock.k, life.model.path.curve
    (first, cell), weight = readings.cells, readings.values.weight
    count = np.bincount(cell, weight)
    y = np.bincount(cell, weight * readings.y) / count
    within = weight @ (readings.y - y[cell]) ** 2 / count.sum()
    if first.size > _MOST_CELLS:
        kept = np.linspace(0, first.size - 1, _MOST_CELLS).astype(int)
        first, count, y = first[kept], count[kept], y[kept]
    time, sign = readings.time[first], model.direction
    ages, known = Ages.of(life.clock.rows(first), time), fixed.values
    best, worst = sign * np.min(sign * y), sign * np.max(sign * y)
    span = abs(worst - best) or float(np.sqrt(within)) or 1.0
    initials = [*y[time == 0][:1], best - 0.05 * sign * span, best - 0.5 * sign * span]
    initials = [known[k]] if k in known else initials
    shapes = {
        None: [0.0],
        "log_power": np.log([0.35, 0.7, 1.3, 2.5]),
        "limit": worst + sign * span * np.array([0.02, 0.2, 1.0, 4.0]),
    }[model.path.parameter]
    shapes = [known[k + 1]] if model.path.parameter and k + 1 in known else shapes
    initial, shape = np.array(list(product(initials, shapes))).T[:, :, None]
    amplitude = model.amplitude(initial, shape)
    with np.errstate(all="ignore"):
        g = np.nan_to_num((y - initial) / amplitude)
        g = np.clip(g, 0.02 * np.abs(g).max(axis=1, keepdims=True) + 1e-60, 0.98 * curve.top)
        v = curve.inverse(g)
        trust = count * (time > 0) * curve.slopes(v, g)[0] ** 2
        trust /= trust.sum(axis=1, keepdims=True)
        beta, free = fixed.first(k).placed(np.zeros((len(g), k))), ~fixed.mask(k)
        for _ in range(1 if life.clock.linear else 4):
            exposure = ages.log_exposure(beta, None)
            x = np.broadcast_to(exposure.x * free, (*g.shape, k))
            weighted = np.swapaxes(x * trust[..., None], 1, 2)
            gap = (exposure.u - v / model.power(shape))[..., None]
            beta = beta + np.linalg.solve(weighted @ x + 1e-8 * np.eye(k), weighted @ gap)[..., 0]
        own = np.zeros((len(g), k + life.scale.size))
        own[:, : k + 2] = np.column_stack([beta, initial, shape])
        residual = y - initial - PathChange(model, ages, own).value
        variance = within + residual**2 @ count / count.sum() + (1e-8 * span) ** 2
    own[:, life.coordinates().log_sigma] = np.log(variance) / 2
    own[:, k:] /= life.scale
    return fixed.placed(own[np.argsort(variance)])
