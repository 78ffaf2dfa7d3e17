"""Ticks that are chosen when the plot is drawn, so that their labels fit at any size."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axis import Axis

from altmodels._typing import Array
from altmodels.plots import text

# From the limits of an axis to sets of ticks, the best first.
Choices = Callable[[float, float], Iterable[Any]]


def number(value: Any) -> str:
    """A number written out, unless it is very large or small."""
    if _is_moderate(value):
        return f"{value:,.8g}"
    digits, exponent = f"{value:.4e}".split("e")
    return f"{float(digits):g}e{int(exponent)}"


def percent(p: float) -> str:
    return f"{100 * p:.10g}%"


def _is_moderate(value: float) -> bool:
    return value == 0 or 0.99e-4 <= abs(value) < 1e7


class Numbers(ticker.Formatter):
    """All written out; or, if any is very large or small, all as powers of ten."""

    def __call__(self, x: float, pos: Any = None) -> str:
        return number(x)

    def format_ticks(self, values: Any) -> list[str]:
        if all(map(_is_moderate, values)):
            return [self.fix_minus(f"{value:,.12g}") for value in values]
        labels = []
        for value in values:
            digits, exponent = f"{value:.10e}".split("e")
            factor = "" if float(digits) == 1 else rf"{float(digits):.11g}{{\times}}"
            labels.append(rf"$\mathdefault{{{factor}10^{{{int(exponent)}}}}}$" if value else "0")
        return labels


class Percents(ticker.Formatter):
    """Fractions, written as percentages."""

    def __call__(self, x: float, pos: Any = None) -> str:
        return text.plain(percent(x), _first_label(self.axis).get_usetex())


class Names(ticker.Formatter):
    """The names of categories at 0, 1, 2 and so on."""

    def __init__(self, names: list[str]) -> None:
        self.names = self.shown = names

    def __call__(self, x: float, pos: Any = None) -> str:
        return self.shown[round(x)] if 0 <= round(x) < len(self.shown) else ""

    def fit(self, length: float, depth: float) -> None:
        """Break the names to suit an axis' length; turn them if a word would have to be broken."""
        axis: Any = self.axis
        font, slot, width = (
            _first_label(axis).get_fontproperties().copy(),
            length / len(self.names),
            depth,
        )
        if axis.axis_name == "x":
            words = [word for name in self.names[:60] for word in name.split()]
            for size in ("medium", "small", "x-small"):
                font.set_size(size)
                width = slot - font.get_size_in_points()
                if not (turned := any(text.extent(word, font)[0] > width for word in words)):
                    break
            axis.set_tick_params(labelrotation=90 * turned, labelsize=font.get_size_in_points())
            width = depth if turned else width
        self.shown = [text.wrap(name, font, width) for name in self.names]


def _first_label(axis: Any) -> Any:
    return axis.get_major_ticks(1)[0].label1


def label_sizes(axis: Any, ticks: Any) -> tuple[Array, Array]:
    """In points, the room that each tick's label takes along the axis, and away from it."""
    first, labels = _first_label(axis), axis.get_major_formatter().format_ticks(list(ticks))
    sizes = [text.extent(label, first.get_fontproperties()) for label in labels]
    width, height = np.reshape(sizes, (-1, 2)).T
    turn = np.radians(first.get_rotation() + 90 * (axis.axis_name == "y"))
    cos, sin = abs(np.cos(turn)), abs(np.sin(turn))
    return width * cos + height * sin, width * sin + height * cos


class Spaced(ticker.Locator):
    """The first set of ticks whose labels fit; or, of the last, as many as fit, in its order."""

    def __init__(self, choices: Choices) -> None:
        self.choices = choices
        self._last: tuple[Any, list[float]] = None, []

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        ax, first = axis.axes, _first_label(axis)
        length = (ax.bbox.width if axis.axis_name == "x" else ax.bbox.height) * 72 / ax.figure.dpi
        limits, size = tuple(sorted(axis.get_view_interval())), first.get_fontsize()
        # matplotlib asks many times for each drawing.
        state = round(length), limits, size, first.get_rotation(), axis.get_major_formatter()
        state += (getattr(state[-1], "shown", None),)  # type: ignore[assignment]
        if state != self._last[0]:
            gap = size * (0.8 if axis.axis_name == "x" else 0.3)
            self._last = state, self._chosen(round(length), limits, gap)
        return self._last[1]

    def _chosen(self, length: float, limits: tuple[float, float], gap: float) -> list[float]:
        scale = self.axis.get_transform().transform  # type: ignore[union-attr]
        low, high = scale(np.array(limits))
        best: list[float] = []
        for choice in self.choices(*limits):
            wanted = np.asarray(choice, dtype=float)
            share = (scale(wanted) - low) / (high - low)
            inside = np.abs(share - 0.5) <= 0.5 + 1e-9
            wanted, place = wanted[inside], share[inside] * length
            reach, taken = (label_sizes(self.axis, wanted)[0] + gap) / 2, list[int]()
            for i in range(wanted.size):
                if np.all(np.abs(place[taken] - place[i]) >= reach[taken] + reach[i]):
                    taken.append(i)
            if len(taken) == wanted.size > 1:
                return sorted(wanted)
            if len(taken) > 1 or not best:  # one tick gives no scale
                best = sorted(wanted[taken])
        return best


def linear(low: float, high: float, whole: bool = False) -> Iterator[Array]:
    for bins in (8, 6, 4, 3, 2):
        even = ticker.MaxNLocator(bins, steps=[1, 2, 5, 10], integer=whole)
        found = np.asarray(even.tick_values(low, high))
        yield np.where(np.abs(found) < 1e-9 * (high - low), 0, found)


def logarithmic(low: float, high: float) -> Iterator[Array]:
    decades = np.log10(high) - np.log10(low)
    if decades < 0.8:
        yield from (found[found > 0] for found in linear(low, high))
        return
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    if decades < 2.3:
        yield from (np.outer(10**powers, steps).ravel() for steps in ([1, 2, 5], [1, 3]))
    for stride in (1, 2, 3, 5, 10, 20, 50, 100):
        if decades / 9 <= stride <= max(decades, 1):
            yield 10 ** powers[powers % stride == 0]


def put(axis: Axis, choices: Choices, formatter: Any = None) -> None:
    axis.set_major_locator(Spaced(choices))
    axis.set_major_formatter(formatter or Numbers())
    axis.set_minor_formatter(ticker.NullFormatter())


def categories(axis: Axis, names: list[str]) -> None:
    """Every category; or every second, third and so on."""
    least = -(-len(names) // 60)
    steps = [least * step for step in (1, 2, 3, 4, 5, 10, 20)]
    put(axis, lambda *_: (np.arange(0, len(names), step) for step in steps), Names(names))
