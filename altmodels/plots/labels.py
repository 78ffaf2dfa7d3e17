"""Small labels on a plot, such as the number of units at a point, which keep out of the way.

They are placed when the plot is drawn, since only then is its size known. Each takes the nearest
spot that covers no point and no other label, and if it can, no line. One that has had to move away
is joined to its point. One that finds no spot is left out, for it could not be read.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.text import Annotation
from matplotlib.transforms import IdentityTransform

from altmodels._typing import Array

# The directions in which a label may stand, the best first, and its distances in points.
_WAYS = np.array([[1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1], [0, 1], [0, -1]])
_DISTANCES = np.array([4.5, 6.5, 11, 16, 22, 30, 40])
_NEAR = 7


def beside(ax: Axes, words: str, x: float, y: float, color: str) -> None:
    """A label for one point."""
    _Labels.of(ax).add(words, np.array([[x, y]]), color, False)


def along(ax: Axes, words: str, points: Array, color: str) -> None:
    """A label on a line, at one of its points; they are in order of preference."""
    _Labels.of(ax).add(words, points, color, True)


def _filled_in(path: Array, ax: Axes, step: float) -> Array:
    """Points at short steps along a line, in pixels."""
    box: Any = ax.bbox
    broken: Any = ~np.isfinite(path).all(axis=1)
    path = np.clip(np.nan_to_num(path), box.min - 2 * box.size, box.max + 2 * box.size)
    lengths = np.hypot(*np.diff(path, axis=0).T) * ~(broken[1:] | broken[:-1])
    run = np.r_[0, np.cumsum(lengths)]
    wanted = np.linspace(0, run[-1], int(min(run[-1] / step, 2_000)))
    return np.column_stack([np.interp(wanted, run, column) for column in path.T])


def _boxes(centres: Array, half: Any) -> Array:
    """A row for each: the centre, and half the width and height."""
    return np.hstack([centres, np.broadcast_to(half, centres.shape)])


def _overlaps(spots: Array, boxes: Array) -> Array:
    """How many of the boxes each spot touches."""
    low, high = (spots[:, :2] - spots[:, 2:]).min(axis=0), (spots[:, :2] + spots[:, 2:]).max(axis=0)
    x, y, wide, tall = boxes.T
    near = (x + wide > low[0]) & (x - wide < high[0]) & (y + tall > low[1]) & (y - tall < high[1])
    (x, y, wide, tall), own = boxes[near].T, spots.T[:, :, None]
    return np.sum((abs(own[0] - x) < own[2] + wide) & (abs(own[1] - y) < own[3] + tall), axis=1)


class _Labels(Artist):
    """It is drawn first of all, and moves the labels before their turn comes."""

    zorder = 0.1

    def __init__(self) -> None:
        super().__init__()
        self.set_in_layout(False)
        self.labels: list[tuple[Annotation, Array, bool]] = []

    @classmethod
    def of(cls, ax: Axes) -> _Labels:
        if not any(isinstance(artist, cls) for artist in ax.artists):
            ax.add_artist(cls())
        return next(artist for artist in ax.artists if isinstance(artist, cls))

    def add(self, words: str, points: Array, color: str, on_line: bool) -> None:
        ax: Any = self.axes
        style = {"fontsize": "x-small", "color": color, "ha": "center", "va": "center"}
        label = ax.annotate(words, points[0], (0, 0), textcoords="offset points", **style)
        label.set(in_layout=False, bbox={"fc": "white", "lw": 0, "pad": 0.3, "alpha": 0.8})
        self.labels.append((label, points, on_line))

    def _obstacles(self, point: float) -> tuple[Array, Array]:
        """The boxes of the markers, and boxes along the lines and bars."""
        ax: Any = self.axes
        markers, lines = [np.empty((0, 4))], [np.empty((0, 4))]
        for line in ax.lines:
            path = line.get_transform().transform(line.get_xydata())
            if line.get_marker() not in ("None", "", None):
                size = line.get_markersize() * np.array([1, 0.2 if line.get_marker() == "_" else 1])
                markers.append(_boxes(path, (size / 2 + 0.5) * point))
            if line.get_linestyle() != "None" and len(path) > 1:
                lines.append(_boxes(_filled_in(path, ax, 2 * point), point / 2))
        for bars in (c for c in ax.collections if isinstance(c, LineCollection)):
            ends = np.array([segment[[0, -1]] for segment in bars.get_segments() if len(segment)])
            ends = bars.get_transform().transform(ends.reshape(-1, 2)).reshape(-1, 2, 2)
            lines.append(_boxes(ends.mean(axis=1), np.ptp(ends, axis=1) / 2 + [1.5 * point, 0]))
        return np.vstack(markers), np.vstack(lines)

    def draw(self, renderer: Any) -> None:
        ax: Any = self.axes
        point, box, joins, colors = ax.figure.dpi / 72, ax.bbox, [], []
        taken, lines = self._obstacles(point)
        ways = np.tile(_WAYS, (_DISTANCES.size, 1))
        distance = np.repeat(_DISTANCES, len(_WAYS))
        for label, points, on_line in (item for item in self.labels if item[0].axes is ax):
            places = ax.transData.transform(points)
            seen = np.all((places >= box.min) & (places <= box.max), axis=1)
            label.set_visible(seen.any())
            if not seen.any():
                continue
            points, places = points[seen], places[seen]
            label.xy = tuple(points[0])
            half = np.array(label.get_window_extent(renderer).size) / 2 + point / 2
            if on_line:
                shift, cost = np.zeros(places.shape), np.arange(len(places), dtype=float)
            else:
                step = ways / np.hypot(*ways.T)[:, None] * distance[:, None] * point
                shift, cost = step + ways * half, distance + 4 * np.any(ways[:, 1:], axis=1)
            spots = _boxes(places + shift, half)
            inside = (spots[:, :2] - half >= box.min) & (spots[:, :2] + half <= box.max)
            free = inside.all(axis=1) & (_overlaps(spots, taken) == 0)
            label.set_visible(free.any())
            if not free.any():
                continue
            best = np.where(free, cost + 9 * (_overlaps(spots, lines) > 0), np.inf).argmin()
            label.xy = tuple(points[best if on_line else 0])
            label.set_position(shift[best] / point)
            taken = np.vstack([taken, spots[best]])
            if not on_line and distance[best] > _NEAR:
                joins.append([places[0], places[0] + step[best]])
                colors.append(label.get_color())
        joined = LineCollection(joins, colors=colors, lw=0.5, transform=IdentityTransform())
        joined.set_figure(ax.figure)
        joined.draw(renderer)
