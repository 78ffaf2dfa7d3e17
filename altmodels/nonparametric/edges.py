"""Where to cut time: the user's edges, checked, or edges chosen from the data."""

from __future__ import annotations

from typing import Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array
from altmodels.data.censored import CensoredData

_MOST_GIVEN, _MOST_CHOSEN = 500, 10


def checked_edges(edges: Any) -> Array:
    """Edges that rise from 0, which is added if it was left out."""
    example = "such as edges=[0, 100, 200, 300]"
    if np.isscalar(edges):
        raise ValueError(f"edges={edges!r} must be a list of times, {example}.")
    edges = arguments.numbers("edges", edges)
    for value in edges[(edges < 0) | np.isinf(edges)][:1]:
        raise ValueError(f"edges must be finite and not negative, but one is {value:g}.")
    for i in np.flatnonzero(np.diff(edges) <= 0)[:1]:
        raise ValueError(
            f"edges are out of order: {edges[i + 1]:g} follows {edges[i]:g}. They must be "
            f"strictly increasing, {example}."
        )
    edges = np.r_[0.0, edges[edges > 0]]
    if not 1 <= edges.size - 1 <= _MOST_GIVEN:
        raise ValueError(
            f"edges make {edges.size - 1:,} intervals. Give 1 to {_MOST_GIVEN}, {example}."
        )
    return edges


def _last_survived(lives: CensoredData) -> float:
    """The last time in the data that some unit is known to have outlived.

    An interval that ends later has only failures, which put no upper limit on its hazard.
    """
    exact = lives.upper[lives.exact]
    known = np.r_[lives.lower[~lives.exact], exact[exact < exact.max(initial=0)]]
    return float(known.max()) if known.max(initial=0) > 0 else float(lives.last.max())


def _inspections(lives: CensoredData, end: float) -> Array:
    """The inspection times before `end`; if some split no failure's interval, only those."""
    seen = lives.rows(lives.failed & ~lives.exact)
    times = np.unique(np.r_[seen.lower, seen.upper])
    times = times[(times > 0) & (times < end)]
    opened = np.searchsorted(np.sort(seen.lower), times, "left")
    clean = times[opened == np.searchsorted(np.sort(seen.upper), times, "right")]
    return clean if clean.size >= min(3, times.size) else times


def stop_times(lives: CensoredData, level: Array, share: float = 0.1) -> Array:
    """When each level was ended, if units still ran, and at least `share` of them; or inf."""
    end = np.zeros(level.max() + 1)
    np.maximum.at(end, level, lives.last)
    left = np.bincount(level, lives.weight * (~lives.failed & (lives.last == end[level])))
    return np.where((left > 0) & (left / np.bincount(level, lives.weight) >= share), end, np.inf)


def default_edges(lives: CensoredData, level: Array) -> Array:
    """Edges that share the failures evenly, with each level given the same weight.

    The levels' stops take the places of the nearest, as a stop within an interval biases it.
    """
    end, failed = _last_survived(lives), lives.failed
    failures = lives.weight[failed].sum()
    # More intervals than levels, where that is possible, lets pooling work too.
    number = int(min(max(np.sqrt(failures), level.max() + 2), _MOST_CHOSEN))
    order = np.argsort(lives.upper[failed])
    times = lives.upper[failed][order]
    share = np.cumsum((lives.weight / np.bincount(level, lives.weight)[level])[failed][order])
    inner = times[np.searchsorted(share, share[-1] * np.arange(1, number) / number)]
    ended = np.unique(stop_times(lives, level))
    ended = ended[ended < end]
    if lives.weight[failed & ~lives.exact].sum() > failures / 10:
        seen = _inspections(lives, end)
        ended = np.intersect1d(ended, seen)
        nearest = np.searchsorted((seen[1:] + seen[:-1]) / 2, inner)
        inner = seen[nearest] if seen.size >= number else seen
    else:
        digits = 3 + int(max(0, np.log10(times[-1] / (np.ptp(times) or times[-1]))))
        inner = np.array([float(f"{time:.{digits}g}") for time in inner])
    inner = np.unique(inner[inner < end])
    if ended.size < _MOST_CHOSEN:
        for stop in ended[: inner.size]:
            inner = np.delete(inner, np.abs(np.log(inner / stop)).argmin())
        inner = np.r_[inner, ended]
    return np.unique(np.r_[0.0, inner, end])
