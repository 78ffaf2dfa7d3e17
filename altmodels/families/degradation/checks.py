"""Tests of a degradation model, made on its linear approximation at the estimates.

Each asks whether further columns explain the residuals, beyond the model's own columns and any that
a unit or batch has for itself. For exact destructive measurements without batches, the first is the
textbook F test of lack of fit against the cell means.

References
----------
Davidson and MacKinnon (1993), Estimation and Inference in Econometrics, chapter 6.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, special

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.families.degradation.readings import Readings
from altmodels.families.p_values import chi_square_caution
from altmodels.protocols.checks import Check

# With more cells than this, or too few readings in them, neighbouring times are merged.
_MOST_CELLS = 300
# Chi-square serves with so many degrees of freedom left over, and so many for each that is tested.
_ENOUGH, _ENOUGH_EACH = 50, 5


@dataclass
class Linearized:
    """A fit near its estimates as a linear model, in which each row has a variance of 1."""

    readings: Array  # for each row, its position among the readings
    residual: Array
    columns: Array  # the mean's gradient in the free parameters
    fitted: Array
    root_weight: Array | float = 1.0  # by how much a row moves if its cell's mean does
    # The columns of the effects that each unit or batch has for itself.
    own_columns: Array | None = None
    increments: bool = False  # whether the rows are a process's increments


class _Regression:
    """Least squares on the rows of a fit, with each group's own columns taken out first."""

    def __init__(self, fit: Linearized, readings: Readings) -> None:
        self.fit, self.counts = fit, readings.values.weight[fit.readings]
        self.exact, codes = readings.values.exact[fit.readings], readings.codes[fit.readings]
        self.root, size = np.sqrt(self.counts), fit.residual.size
        found: list[Array] = []
        for column in () if fit.own_columns is None else fit.own_columns.T * self.root:
            whole = np.bincount(codes, column**2)
            for other in found * 2:  # Gram-Schmidt, twice for accuracy
                column = column - other * np.bincount(codes, other * column)[codes]
            left = np.bincount(codes, column**2)
            found.append(column / np.sqrt(np.where(left > 1e-16 * whole, left, np.inf))[codes])
        blocks = [sparse.csr_matrix((column, (np.arange(size), codes))) for column in found]
        self.own = sparse.hstack(blocks).tocsr() if blocks else sparse.csr_matrix((size, 1))
        self.own_rank = round(self.own.power(2).sum())
        residual = self.root * fit.residual
        self.residual = residual - self.own @ (self.own.T @ residual)

    def _explained(self, columns: Any) -> tuple[float, int]:
        """The sum of squares that the columns explain, and their rank."""
        gram, across = (columns.T @ columns).toarray(), self.own.T @ columns
        scale = np.sqrt(gram.diagonal()) + 1e-150
        gram = (gram - (across.T @ across).toarray()) / np.outer(scale, scale)
        values, vectors = np.linalg.eigh(gram)
        kept = values > 1e-10
        along = (columns.T @ self.residual / scale) @ vectors[:, kept]
        return float(along**2 @ (1 / values[kept])), int(kept.sum())

    def test(self, cell: Array) -> tuple[float, int, float]:
        """F, its first degrees of freedom and its p-value, for a mean in each cell.

        Censored rows have no sum of squares, so with any of them the score test is used.
        """
        fit, rows = self.fit, np.arange(cell.size)
        model = sparse.csr_matrix(fit.columns * self.root[:, None])
        means = sparse.csr_matrix((self.root * fit.root_weight, (rows, cell)))
        (before, rank), (after, full) = map(self._explained, (model, sparse.hstack([model, means])))
        added, free = full - rank, self.counts.sum() - self.own_rank - full
        left, gain = self.residual @ self.residual - after, max(after - before, 0.0)
        if added < 1 or free < 1 or not (left > 1e-9 * gain or not self.exact.all()):
            return np.nan, added, np.nan
        if not self.exact.all():
            return gain / added, added, float(special.chdtrc(added, gain))
        statistic = gain / added / (left / free)
        return statistic, added, float(special.fdtrc(added, free, statistic))

    def caution(self, df: int) -> str:
        """For a verdict that rests on chi-square. A censored reading says too little to count."""
        left = self.counts @ self.exact - self.own_rank - self.fit.columns.shape[1] - df
        if left >= max(_ENOUGH, _ENOUGH_EACH * df):
            return ""
        return chi_square_caution("readings", fault="is only a rough guide")

    def worst(self, cell: Array) -> tuple[int, float]:
        """A row of the cell that departs most, and its residuals' sum in standard deviations."""
        weight = self.root * self.fit.root_weight
        total = np.bincount(cell, weight * self.residual)
        total = total / np.sqrt(np.bincount(cell, weight**2) + 1e-300)
        worst = int(np.abs(total).argmax())
        return int(self.fit.readings[np.argmax(cell == worst)]), float(total[worst])


def _cells(fit: Linearized, readings: Readings) -> tuple[Array, bool]:
    """Each row's cell, and whether neighbouring times had to be merged."""
    cell = distinct(readings.cells[1][fit.readings])[1]
    units = readings.values.weight[fit.readings].sum()
    if cell.max() < min(_MOST_CELLS, units / 1.4):
        return cell, False
    level = readings.level[fit.readings]
    level = level if level.max() < min(_MOST_CELLS, units) / 8 else 0 * level
    order, size = np.lexsort((fit.fitted, level)), np.bincount(level)
    place = np.empty(order.size)
    place[order] = np.arange(order.size) - np.repeat(np.cumsum(size) - size, size)
    bands = np.clip(size // 3, 1, 8)
    return distinct(level, np.floor(place * bands[level] / size[level]))[1], True


def _lack_of_fit(
    regression: _Regression, readings: Readings, stresses: list[str], time: str, alpha: float
) -> Check:
    cell, merged = _cells(regression.fit, readings)
    found, against = (
        regression.test(cell),
        "a mean for each stress and " + "span of " * merged + "time",
    )
    if np.isnan(found[2]):
        return Check.untested(
            "lack of fit",
            f"{against} would leave nothing to compare, as when the cells are few, hold one "
            "reading each, or are each a batch.",
        )
    if found[2] >= alpha:
        verdict = f"No evidence against the path and the stress relation, beside {against}."
    else:
        row, departure = regression.worst(cell)
        where = f"{time} {'near' if merged else '='} {readings.time[row]:g}"
        if readings.time[row] and stresses:
            where = f"{readings.table.show(row, stresses)}, {where}"
        way = "move " if regression.fit.increments else "lie "
        way += "above" if departure > 0 else "below"
        verdict = (
            f"The readings depart from the model, most at {where}, where they {way} it. See "
            "plot_paths() and compare_paths(); or leave out the harshest stress."
        )
    verdict += "" if regression.exact.all() else regression.caution(found[1])
    return Check("lack of fit", *found, verdict)


def _common_sigma(regression: _Regression, alpha: float) -> Check:
    """Koenker's test, of the squared residuals against the fitted value."""
    fit, name = regression.fit, "common sigma"
    if not regression.exact.all():
        return Check.untested(name, "a censored reading has no residual.")
    # A group's own columns take up some of the variance of its rows.
    room = 1 - np.ravel(regression.own.power(2).sum(axis=1)) / regression.counts
    used = room > 0.05
    counts, squares = regression.counts[used], (regression.residual / regression.root)[used] ** 2
    with np.errstate(all="ignore"):
        pair = [
            squares / room[used],
            np.log(fit.fitted[used]) if fit.increments else fit.fitted[used],
        ]
        covariance = np.cov(pair, aweights=counts) if used.sum() > 3 else np.full((2, 2), np.nan)
        r = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    if not (np.isfinite(r) and np.ptp(pair[1]) > 1e-9 * np.abs(pair[1]).max()):
        return Check.untested(name, "too few readings differ in their mean.")
    statistic = counts.sum() * r * r
    pvalue = float(special.chdtrc(1, statistic))
    verdict = "No evidence that the scatter differs from the model's along the path."
    if pvalue < alpha and fit.increments:
        verdict = (
            f"Large increments scatter {'more' if r > 0 else 'less'} than the process allows, "
            "beside small ones. If the readings have noise of their own, leave out process=."
        )
    elif pvalue < alpha:
        verdict = (
            f"The scatter {'grows' if r > 0 else 'shrinks'} as the level rises. Try a log or a "
            "root on the formula's left."
        )
    return Check(name, statistic, 1, pvalue, verdict + regression.caution(1))


def _units_alike(regression: _Regression, readings: Readings, alpha: float) -> Check:
    """A process gives all units one rate. Against it, each has a rate of its own."""
    fit, name = regression.fit, "units alike"
    own = _Regression(replace(fit, own_columns=np.reshape(fit.root_weight, (-1, 1))), readings)
    (before, rank), (after, full) = (
        r._explained(sparse.csr_matrix(fit.columns)) for r in (regression, own)
    )
    left = own.residual @ own.residual - after
    added, free = own.own_rank + full - rank, fit.residual.size - own.own_rank - full
    if added < 1 or free < 1:
        return Check.untested(name, "too few units or readings.")
    statistic = (regression.residual @ regression.residual - before - left) / added / (left / free)
    pvalue = float(special.fdtrc(added, free, statistic))
    verdict = (
        "No evidence that units differ in their rates."
        if pvalue >= alpha
        else "Units wear at different rates, which a process does not allow for, so it understates "
        "the spread of life. Leave out process=, and each unit has a path of its own."
    )
    return Check(name, statistic, added, pvalue, verdict)


def check(
    fit: Linearized, readings: Readings, stresses: list[str], time: str, alpha: float
) -> list[Check]:
    """A row for each test."""
    regression = _Regression(fit, readings)
    rows = [
        _lack_of_fit(regression, readings, stresses, time, alpha),
        _common_sigma(regression, alpha),
    ]
    return [*rows, _units_alike(regression, readings, alpha)] if fit.increments else rows
