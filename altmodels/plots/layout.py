"""Room for a plot's words: the title, the labels of the axes and the legend.

A plot has a cell, which is its share of the figure. The legend goes beside the axes, or under them
if the cell is too narrow, and never over them. Titles and labels are broken to the lengths that
remain. All this is settled whenever the plot is drawn, so a figure may be resized afterwards. In a
figure without constrained layout, the axes also shrink until their words are inside the cell.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.transforms import Bbox, ScaledTranslation

from altmodels._typing import Array
from altmodels.plots import text, ticks

# In points: around a cell's contents, and for the marks of the ticks with the gaps beside them.
_EDGE, _TICKS = 4, 13
# In units of the font's size: the legend's handles, and the gaps after them, between its rows and
# between its columns.
_HANDLE, _AFTER, _ROWS, _COLUMNS = 2.0, 0.6, 0.45, 1.2


def finish(ax: Axes, title: str, legend: str = "", loc: Literal["left", "center"] = "left") -> Axes:
    """The title, the grid, ticks where the plot chose none, and the legend under its heading."""
    heading = ax.set_title(text.plain(title), loc=loc, fontsize="medium")
    ax.grid(color="0.9", lw=0.6)
    ax.set_axisbelow(True)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(axis.get_major_locator(), ticker.LogLocator):
            ticks.put(axis, ticks.logarithmic)
        elif isinstance(axis.get_major_formatter(), ticker.ScalarFormatter):
            ticks.put(axis, ticks.linear)
    ax.set_axes_locator(_Layout(ax, heading, text.plain(legend)))
    return ax


@dataclass(frozen=True)
class _Legend:
    """One way to set the legend out."""

    title: str
    labels: tuple[str, ...]
    size: float
    columns: int  # 0 for one column beside the axes

    def extent(self) -> Array:
        font, size = FontProperties(size=self.size), self.size
        entries = np.array([text.extent(label, font) for label in self.labels])
        columns = np.array_split(
            entries + [(_HANDLE + _AFTER) * size, _ROWS * size], self.columns or 1
        )
        width = sum(c[:, 0].max() + _COLUMNS * size for c in columns) - _COLUMNS * size
        title = text.extent(self.title, font)
        return np.array([max(width, title[0]), max(c[:, 1].sum() for c in columns) + title[1]])

    def takes(self, extent: Array) -> Array:
        """The room that it takes from the axes' width and height."""
        return (extent + 2 * _EDGE) * ([0, 1] if self.columns else [1, 0])


def _best_legend(title: str, labels: list[str], cell: Array, room: Array) -> _Legend:
    """The first that leaves the axes most of their `room`, or else the one that leaves most."""
    full, best, most = FontProperties(size="small").get_size_in_points(), None, -np.inf
    for scale, columns in product((1, 0.85, 0.7), (0, 4, 3, 2, 1)):
        if columns > len(labels):
            continue
        size, across = scale * full, cell[0] - 4 * _EDGE
        font = FontProperties(size=size)
        width = (
            (across + _COLUMNS * size) / columns - _COLUMNS * size if columns else 0.27 * cell[0]
        )
        letters = width - (_HANDLE + _AFTER) * size
        if letters < 7 * size and columns != 1:
            continue
        wrapped = tuple(text.wrap(label, font, letters) for label in labels)
        legend = _Legend(
            text.wrap(title, font, across if columns else width), wrapped, size, columns
        )
        extent = legend.extent()
        left = np.min(1 - legend.takes(extent) / room)
        if not columns and extent[1] > room[1]:
            continue
        if not columns and left > 0.55 and scale > 0.8:
            return legend
        # Smaller letters must gain a good deal.
        if (score := left + 0.55 * scale) > most:
            best, most = legend, score
    assert best is not None
    return best


class _Layout:
    """matplotlib calls it for the axes' position before it measures or draws them."""

    def __init__(self, ax: Any, title: Text, heading: str) -> None:
        before = ax.get_axes_locator()  # as an inset has
        self.before: Any = before.before if isinstance(before, _Layout) else before
        self.ax, self.title, self.heading = ax, title, heading
        self.handles, self.labels = ax.get_legend_handles_labels()
        # Each text in full, and as last broken. One that the user has replaced is left alone.
        self.texts = {t: [t.get_text()] * 2 for t in (title, ax.xaxis.label, ax.yaxis.label)}
        self.plan: _Legend | None = None
        self.legend: Any = None
        self.state: Any = None
        self.margins, self.overhang = np.zeros((2, 2)), 0.0
        if self.labels:
            self._set_legend(self._cell().size * self._points())

    def get_subplotspec(self) -> Any:
        """For ``tight_layout``."""
        return None if self.before else self.ax.get_subplotspec()

    def _points(self) -> Array:
        """The size of the figure."""
        return self.ax.figure.bbox.size * 72 / self.ax.figure.dpi

    def _is_constrained(self) -> bool:
        engine, ax = self.ax.figure.get_layout_engine(), self.ax
        placed = ax.get_subplotspec() is not None and ax.get_in_layout()
        return engine is not None and not engine.adjust_compatible and placed

    def _neighbours(self) -> list[Bbox]:
        others = (a for a in self.ax.figure.axes if a is not self.ax and a.figure is self.ax.figure)
        return [other.get_position(original=True) for other in others]

    def _cell(self) -> Any:
        """As shares of the figure. Under constrained layout only its size has a meaning."""
        figure: Any = self.ax.figure
        if self._is_constrained():
            edges, size = figure.subplotpars, self.ax.get_subplotspec().get_position(figure).size
            return Bbox([[0, 0], size / [edges.right - edges.left, edges.top - edges.bottom]])
        own, cell = self.ax.get_position(original=True), np.array([[0.0, 0.0], [1.0, 1.0]])
        for other, way in product(self._neighbours(), (0, 1)):
            if other.max[1 - way] > own.min[1 - way] and other.min[1 - way] < own.max[1 - way]:
                # Most of a gap goes to the plot whose ticks and label stand in it.
                if (gap := own.min[way] - other.max[way]) > -1e-9:
                    cell[0, way] = max(cell[0, way], own.min[way] - 0.75 * gap)
                if (gap := other.min[way] - own.max[way]) > -1e-9:
                    cell[1, way] = min(cell[1, way], own.max[way] + 0.25 * gap)
        return Bbox(cell)

    def _measure(self) -> Array:
        """Set the margins that the words need, without the legend; and give their sums."""
        ax = self.ax
        (along, below), (_, beside) = (
            np.max(ticks.label_sizes(axis, axis.get_majorticklocs()), axis=1, initial=0)
            for axis in (ax.xaxis, ax.yaxis)
        )
        title, x, y = (text.extent(t.get_text(), t.get_fontproperties())[1] for t in self.texts)
        self.margins = _EDGE + np.array([[beside + y + _TICKS, below + x + _TICKS], [0, title + 6]])
        self.overhang = along / 2  # of the last tick's label
        return self.margins.sum(axis=0)

    def _owns_legend(self) -> bool:
        """False once the user has removed, replaced or reworded it."""
        if self.plan is None or self.ax.get_legend() is not self.legend:
            return False
        words = [t.get_text() for t in (self.legend.get_title(), *self.legend.get_texts())]
        return words == [self.plan.title, *self.plan.labels]

    def _set_legend(self, cell: Array) -> None:
        room = np.maximum(cell - self._measure(), 1)
        plan = _best_legend(self.heading, self.labels, cell, room)
        if plan != self.plan:
            self.plan, self.legend = (
                plan,
                self.ax.legend(
                    self.handles,
                    plan.labels,
                    title=plan.title or None,
                    loc="upper left",
                    ncols=plan.columns or 1,
                    fontsize=plan.size,
                    title_fontsize=plan.size,
                    alignment="left",
                    frameon=False,
                    borderpad=0,
                    borderaxespad=0,
                    handlelength=_HANDLE,
                    handletextpad=_AFTER,
                    labelspacing=_ROWS,
                    columnspacing=_COLUMNS,
                ),
            )
            # It may be made at a drawing, after the rcParams of the plot have ended.
            for label in (self.legend.get_title(), *self.legend.get_texts()):
                label.set_usetex(self.title.get_usetex())
            self._anchor_legend()

    def _anchor_legend(self) -> None:
        assert self.plan is not None
        corner, shift = (1, 1), np.array([2.0 * _EDGE, 0])
        if self.plan.columns:
            corner, shift = (0, 0), np.array([3 * _EDGE, 0]) - self.margins[0]
        moved = ScaledTranslation(shift[0] / 72, shift[1] / 72, self.ax.figure.dpi_scale_trans)
        self.legend.set_bbox_to_anchor(corner, self.ax.transAxes + moved)

    def _arrange(self, cell: Array, largest: Array, renderer: Any) -> None:
        """`largest` is the size that the axes have if nothing makes them shrink."""
        ax, taken = self.ax, np.zeros(2)

        def room() -> Array:
            spare = cell - self._measure() - np.maximum(taken, [self.overhang, 0])
            return np.clip(spare, 20, np.maximum(largest, 20))

        for _ in range(6):  # the lines of each text take room from the others
            width, height = before = room()
            for axis, length, depth in ((ax.xaxis, width, cell[1]), (ax.yaxis, height, cell[0])):
                if isinstance(names := axis.get_major_formatter(), ticks.Names):
                    names.fit(length, depth / 4)
            if self._owns_legend():
                self._set_legend(cell)
            if self.plan is not None and ax.get_legend() is self.legend:
                extent = self.legend.get_window_extent(renderer).size * 72 / ax.figure.dpi
                taken = self.plan.takes(extent)
            for label, (whole, last) in reversed(self.texts.items()):
                if label.get_text() == last:
                    width, height = room()
                    length = height + 20 if label is ax.yaxis.label else width
                    if label is self.title and label.get_horizontalalignment() == "left":
                        length += taken[0]
                    label.set_text(text.wrap(whole, label.get_fontproperties(), length))
                    self.texts[label][1] = label.get_text()
            if np.array_equal(before, room()):
                break
        if self._owns_legend():
            self._anchor_legend()
        self.margins[1, 0] += max(taken[0], self.overhang)
        self.margins[0, 1] += taken[1]

    def _state(self, cell: Any, largest: Array) -> tuple[Any, ...]:
        """All that the arrangement depends on. It must not change while a layout is solved."""
        words = [(t.get_text(), t.get_fontsize()) for t in self.texts]
        size = np.round([cell.size * self._points(), largest]).tolist()
        return size, words, self.ax.viewLim.bounds, self.ax.get_legend(), self._owns_legend()

    def __call__(self, ax: Any, renderer: Any) -> Bbox:
        if self.before is not None:
            return self.before(ax, renderer)
        own = ax.get_position(original=True)
        if self.title not in ax.get_children():  # the axes have been cleared
            return own
        if ax.get_title() and self.title.get_horizontalalignment() == "left":
            self.title.set_text("")  # the user's own title takes its place
        cell, points, constrained = self._cell(), self._points(), self._is_constrained()
        largest = (cell if constrained else own).size * points
        if self.state != self._state(cell, largest):
            self._arrange(cell.size * points, largest, renderer)
            self.state = self._state(cell, largest)
        # A twin would not follow, and its curves would be out of place.
        if constrained or any(np.allclose(other, own) for other in self._neighbours()):
            return own
        low = np.maximum(own.min, cell.min + self.margins[0] / points)
        high = np.minimum(own.max, cell.max - self.margins[1] / points)
        return Bbox([low, high]) if np.all(high > low) else own
