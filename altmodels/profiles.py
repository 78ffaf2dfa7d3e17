"""Stress as a function of time."""

from __future__ import annotations

from typing import Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array

MAX_POINTS = 1_000_000
# A time this little past a step, relatively, is at the step: 3.2 - 2.4 is not quite 0.8.
SAME_TIME = 1e-14


def _finite(name: str, values: Any) -> Array:
    arguments.no_durations(name, values)
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"A profile's {name} must be numbers, not {values!r}.") from None
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"A profile's {name} must be a list of one number or more.")
    if array.size > 2 * MAX_POINTS:
        raise ValueError(_too_long(array.size))
    for i in np.flatnonzero(~np.isfinite(array))[:1]:
        raise ValueError(f"A profile's {name} must be finite, but {name}[{i}] is {array[i]}.")
    return array


def _too_long(size: int) -> str:
    return (
        f"A profile of {size:,} points is above the limit of {MAX_POINTS:,}. If the stress "
        "cycles, give one cycle and use repeat(period). Otherwise keep the points at which it "
        "turns, peaks included: averaging them away understates the damage."
    )


def _points(names: tuple[str, str], times: Any, values: Any, jumps: bool) -> tuple[Array, Array]:
    name = names[0]
    if arguments.holds_durations(times):
        raise ValueError(
            f"A profile's {name} must be numbers in the unit of the lives, not dates or "
            "durations: for hours, divide the time since the start of the test by "
            "pd.Timedelta(hours=1)."
        )
    times, values = _finite(name, times), _finite(names[1], values)
    if times.size != values.size:
        raise ValueError(
            f"A profile needs as many {name} as {names[1]}, not {times.size} and {values.size}."
        )
    gaps = np.diff(times)
    if np.count_nonzero(gaps) >= MAX_POINTS:
        raise ValueError(_too_long(times.size))
    for i in np.flatnonzero(gaps < 0 if jumps else gaps <= 0)[:1] + 1:
        raise ValueError(
            f"A profile's {name} are out of order: {name}[{i}] = {times[i]:g} follows "
            f"{times[i - 1]:g}. Give increasing times from the start of the test, not durations."
        )
    if times[0] != 0:
        raise ValueError(
            f"A profile's {name}[0] must be 0, the start of the test, not {times[0]:g}. "
            "Count the times from the same moment as the lives, and give the stress from then on."
        )
    return times, values


class Profile:
    """A stress that changes with time: straight lines between points, then the last value.

    A profile is accepted wherever a stress is: in data, in ``at`` and in a `Group`.
    Profiles are immutable, and equal when their points are.

    Parameters
    ----------
    times : array_like
        Increasing times from 0, in the unit of the lives. A time given twice is a jump.
    values : array_like
        The stress at each time.

    Examples
    --------
    >>> chamber = alt.Profile([0, 2, 10], [25, 85, 85])
    >>> chamber.value([1, 50]).tolist()
    [55.0, 85.0]
    """

    __slots__ = ("_hash", "_period", "_rate", "_times", "_values")

    def __init__(self, times: Any, values: Any) -> None:
        self._set(*_points(("times", "values"), times, values, jumps=True))

    def _set(
        self, times: Array, values: Array, rate: float = 0.0, period: float | None = None
    ) -> Profile:
        # Adding 0 turns -0.0 into 0.0, so that equal profiles have equal bytes.
        self._times, self._values = times + 0.0, values + 0.0
        self._times.flags.writeable = self._values.flags.writeable = False
        self._rate, self._period = rate, period
        self._hash = hash(self._key())
        return self

    @classmethod
    def _make(cls, times: Any, values: Any, rate: float = 0.0, period: Any = None) -> Profile:
        return cls.__new__(cls)._set(np.asarray(times), np.asarray(values), rate, period)

    @classmethod
    def steps(cls, starts: Any, levels: Any) -> Profile:
        """Steps up or down; the last level holds for ever.

        Parameters
        ----------
        starts : array_like
            The time at which each level starts; the first is 0.
        levels : array_like
            The stress of each step. At a step time it is still that of the step that ends.

        Examples
        --------
        >>> alt.Profile.steps([0, 5], [293, 353]).value([5, 5.1]).tolist()
        [293.0, 353.0]
        """
        starts, levels = _points(("starts", "levels"), starts, levels, jumps=False)
        return cls._make(np.repeat(starts, 2)[1:], np.repeat(levels, 2)[:-1])

    @classmethod
    def ramp(cls, start: float, rate: float, limit: float | None = None) -> Profile:
        """A stress that rises or falls steadily.

        Parameters
        ----------
        start : float
            The stress at time 0.
        rate : float
            The change for each unit of time.
        limit : float, optional
            The stress at which the ramp stops and holds. Without it, it goes on for ever.

        Examples
        --------
        >>> alt.Profile.ramp(0, 0.5, limit=40).value([10, 1000]).tolist()
        [5.0, 40.0]
        """
        start, rate = arguments.number("start", start), arguments.number("rate", rate)
        if limit is None:
            return cls._make([0.0], [start], rate)
        limit = arguments.number("limit", limit)
        if limit == start:
            return cls._make([0.0], [start])
        if (limit - start) * rate <= 0:
            raise ValueError(
                f"A ramp from {start:g} at rate {rate:g} never reaches limit={limit:g}. "
                "Change the rate's sign, or the limit."
            )
        return cls([0, (limit - start) / rate], [start, limit])

    def repeat(self, period: float) -> Profile:
        """The profile as a duty cycle, which starts again after each period.

        Parameters
        ----------
        period : float
            The length of one cycle, no shorter than the profile's last time.

        Examples
        --------
        >>> day = alt.Profile.steps([0, 8], [60, 25]).repeat(24)
        >>> day.value([4, 12, 24_004]).tolist()
        [60.0, 25.0, 60.0]
        """
        period = arguments.number("period", period)
        if self._period is not None:
            raise ValueError("This profile repeats already. Give one whole cycle, then repeat it.")
        times, values = self._times, self._values
        ends_in_jump = times.size > 1 and times[-2] == times[-1]
        if period <= 0 or period < times[-1] or (period == times[-1] and ends_in_jump):
            raise ValueError(
                f"period={period:g} must be longer than the profile's last time, {times[-1]:g}, "
                "or part of the cycle would be lost."
            )
        if period > times[-1]:
            times, values = np.append(times, period), np.append(values, self.value(period))
        return self._make(times, values, period=period)

    @property
    def times(self) -> Array:
        """The times of the points; a jump has its time twice."""
        return self._times

    @property
    def values(self) -> Array:
        """The stress at the points."""
        return self._values

    @property
    def rate(self) -> float:
        """The slope after the last point: 0, but for a ramp without a limit."""
        return self._rate

    @property
    def period(self) -> float | None:
        """The length of the duty cycle, or None."""
        return self._period

    def value(self, time: Any) -> Array:
        """The stress at given times.

        Parameters
        ----------
        time : array_like
            Times from the start.

        Examples
        --------
        >>> float(alt.Profile.ramp(10, 2).value(3))
        16.0
        """
        arguments.no_durations("time", time)
        time = np.asarray(time, dtype=float)
        slack = SAME_TIME * np.where(np.isfinite(time), time, 0)
        if self._period is not None:
            time = time - np.maximum(np.ceil((time - slack) / self._period) - 1, 0) * self._period
        times, values = self._times, self._values
        i = np.maximum(np.searchsorted(times, time - slack, side="left") - 1, 0)
        j = np.minimum(i + 1, times.size - 1)
        width = times[j] - times[i]
        slope = np.where(j > i, (values[j] - values[i]) / np.where(width, width, 1), self._rate)
        return values[i] + slope * np.where(slope, time - times[i], 0)

    def _key(self) -> tuple[Any, ...]:
        return self._times.tobytes(), self._values.tobytes(), self._rate, self._period

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Profile):
            return NotImplemented
        return self is other or (self._hash == other._hash and self._key() == other._key())

    def __lt__(self, other: Profile) -> bool:
        # pandas sorts the keys of a groupby.
        if not isinstance(other, Profile):
            return NotImplemented
        return self._rank() < other._rank()

    def _rank(self) -> tuple[Any, ...]:
        return self._values.tolist(), self._times.tolist(), self._rate, self._period or 0

    def __reduce__(self) -> tuple[Any, ...]:
        return self._make, (self._times, self._values, self._rate, self._period)

    def __repr__(self) -> str:
        times, values = self._times, self._values
        if self._rate:
            return f"Profile.ramp({values[0]:g}, {self._rate:g})"
        if not np.any(np.diff(times) * np.diff(values)):
            first = np.flatnonzero(np.diff(values, prepend=np.nan))
            text = f"Profile.steps({_brief(times[first])}, {_brief(values[first])})"
        elif times.size == 2:
            rate = (values[1] - values[0]) / times[1]
            text = f"Profile.ramp({values[0]:g}, {rate:g}, limit={values[1]:g})"
        else:
            text = f"Profile({_brief(times)}, {_brief(values)})"
        return text if self._period is None else f"{text}.repeat({self._period:g})"


def _brief(values: Array) -> str:
    words = [f"{v:g}" for v in (values if values.size <= 6 else values[[0, 1, 2, -1]])]
    if values.size > 6:
        words.insert(3, "...")
    return f"[{', '.join(words)}]"
