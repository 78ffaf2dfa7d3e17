"""Rows of a table that are not units, but means, totals or the like of other rows.

Leaving out a real unit would be as bad as fitting a mean, and "Max" may be an operator and
"average" a grade. So a label alone is enough only if it is a clear word in a column of numbers or
serial numbers. Otherwise the row's time must also be that statistic of the rows around it.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from altmodels._typing import Array
from altmodels.formula.status import plain_word

# For each statistic: the clear words, and those that may well be something else. They are in
# lower case, without accents or spaces.
_LABELS = {
    "mean": (
        "mean average avg mittelwert durchschnitt moyenne promedio gemiddelde gemiddeld medelvarde "
        "srednia prumer keskiarvo ortalama среднее 平均 平均值 平均値 均值 평균 "
        "geomean geometricmean",
        "ave av mw mittel moy media medel snitt mttf xbar",
    ),
    "total": (
        "total totals sum subtotal summe gesamt gesamtergebnis zwischensumme insgesamt somme "
        "soustotal totaux suma soma somma totale totaal summa razem toplam итого всего сумма 合计 "
        "合計 总计 總計 総計 小计 小計 합계",
        "tot som ergebnis",
    ),
    "deviation": (
        "stdev stddev stdevs stdevp standarddeviation stddeviation standarddev standardabweichung "
        "stdabw stabw ecarttype desviacionestandar desviaciontipica desvest desviopadrao "
        "deviazionestandard devst devstd standaarddeviatie standaardafwijking "
        "стандартноеотклонение 标准差 標準差 标准偏差 標準偏差 표준편차",
        "sd std sigma σ s",
    ),
    "median": ("median mediane mediana mediaan медиана 中位数 中央値", "med"),
    "minimum": ("", "min minimum minimo минимум 最小 最小值 最小値"),
    "maximum": ("", "max maximum maximo massimo максимум 最大 最大值 最大値"),
    "other": (
        "variance varianz varianza standarderror stderr coefficientofvariation",
        "count n anzahl range var cv cov se sem",
    ),
}
_STATISTIC = {
    word: (statistic, clear)
    for statistic, lists in _LABELS.items()
    for words, clear in zip(lists, (True, False))
    for word in words.split()
}
_FILLERS = re.compile(
    "grand|overall|all|of|at|for|the|values?|life|time|hours|h|group|level|lot|batch|oven|sample|"
    "arithmetic|generale?|c|f|k|v|kv|deg"
)
_STATISTICS: dict[str, Callable[[Array], list[Any]]] = {
    "mean": lambda x: [x.mean(), np.exp(np.log(x).mean()) if x.min() > 0 else np.nan],
    "total": lambda x: [x.sum(), x.size],
    "deviation": lambda x: [x.std(), x.std(ddof=1)],
    "median": lambda x: [np.median(x)],
    "minimum": lambda x: [x.min()],
    "maximum": lambda x: [x.max()],
    "other": lambda x: [],
}
_FEW_ROWS = 400
# Anywhere in a label.
_OF_SEVERAL = re.compile(
    r"tota|gesamt|\b(all|alle|overall|combined|pooled|whole|entire|sum|summe|tous|toutes|tod[oa]s)\b"
)
# Clear words that a column of words may still hold as a grade, an extent or a person's name.
_EVERYDAY = re.compile(
    "average|avg|durchschnitt|moyenne|promedio|gemiddelde?|srednia|prumer|ortalama|среднее|平均|"
    "평균|totale?|totaal|sum|s[ou]mm?a|median[ea]?"
)


@lru_cache(maxsize=4096)
def _label(text: str) -> tuple[str, bool] | None:
    """The statistic that a cell names, and whether it does so clearly."""
    if len(text) > 60:
        return None
    plain = plain_word(re.sub(r"\(.*?\)|\[.*?\]", " ", text))
    words = re.findall(r"[^\W\d_]+", plain)
    found = _STATISTIC.get("".join(word for word in words if not _FILLERS.fullmatch(word)))
    if found and re.search(r"\d", plain):
        # "Mean 40 °C" is a label, but "AVG-7" and "S7" may be serial numbers.
        if not found[1]:
            return found if len(words) > 1 or re.search(r"\w \d", text) else None
        return found[0], not re.fullmatch(r"[A-Za-z]+[-_]?\d+", text.strip())
    return found


def index_texts(index: pd.Index) -> dict[str, Array]:
    """The levels of an index of text, where labels may stand too, under distinct names."""
    depths = range(index.nlevels if index.dtype.kind == "O" else 0)
    return {f"the index{' ' * d}": np.asarray(index.get_level_values(d)) for d in depths}


def _labels(cells: Array) -> dict[str, tuple[str, bool]]:
    texts = {cell for cell in cells.tolist() if isinstance(cell, str)}
    return {text: label for text in texts if (label := _label(text))}


def _likely_rows(size: int, stresses: list[Array]) -> Array:
    """The rows of a long table where summaries would stand: at its ends, and between levels."""
    edges = [np.array([0, size])]
    for stress in (stress for stress in stresses if stress.dtype.kind in "iuf"):
        edges.append(np.flatnonzero(stress[1:] != stress[:-1])[:30])
    return np.clip((np.concatenate(edges)[:, None] + np.arange(-10, 10)).ravel(), 0, size - 1)


def _numbers(values: Array) -> Array:
    """The number in each cell, whatever marks and units surround it."""
    if values.dtype.kind in "iuf":
        return values.astype(float)
    found = (re.search(r"\d+\.?\d*", str(cell)) for cell in values)
    return np.array([float(match[0]) if match else np.nan for match in found])


def _rounds_to(exact: list[Any], written: float) -> bool:
    """Whether `written` may be one of `exact` after rounding, by at most a few percent."""
    decimals = len(f"{written:.6f}".rstrip("0").partition(".")[2])
    tolerance = min(0.5001 * 10.0**-decimals, 0.03 * abs(written))
    return any(abs(value - written) <= tolerance for value in exact)


class _Neighbours:
    """The groups of units that a summary row might summarise."""

    def __init__(
        self, labelled: Array, times: list[Array], stresses: list[Array], counts: Array | None
    ) -> None:
        self.units, self.stresses = ~labelled, stresses
        self.counts = None if counts is None else _numbers(counts)
        self.times = [_numbers(time) for time in times]
        self.block = np.cumsum(labelled & np.r_[True, ~labelled[:-1]])

    def _groups(self, row: int) -> Iterator[Array]:
        yield self.block == self.block[row] - 1
        yield np.ones(len(self.block), dtype=bool)
        yield self.block == self.block[row]
        if self.stresses:
            yield np.all([self._same(stress, row) for stress in self.stresses], axis=0)

    @staticmethod
    def _same(stress: Array, row: int) -> Array:
        codes = pd.factorize(stress)[0]
        return codes == codes[row]

    def confirm(self, row: int, statistic: str) -> bool:
        """Whether the row's time is that statistic of some group."""
        for time in (time for time in self.times if np.isfinite(time[row])):
            for group in self._groups(row):
                x = time[group & self.units & np.isfinite(time)]
                samples = [x]
                if statistic in ("mean", "deviation"):
                    # A spreadsheet skips a survivor's cell such as >3000.
                    samples.append(x[x < x.max(initial=-np.inf)])
                for x in (x for x in samples if x.size > 1 and np.ptp(x)):
                    if _rounds_to(_STATISTICS[statistic](x), time[row]):
                        return True
        return False

    def adds_up(self, row: int) -> bool:
        """Whether the row's count of units is the sum of some group's."""
        if self.counts is None or not self.counts[row] > 2:
            return False
        groups = (self.counts[group & self.units] for group in self._groups(row))
        return any(x.size > 1 and np.nansum(x) == self.counts[row] for x in groups)

    def ends_a_level(self, row: int) -> bool:
        """Whether the row does not stand between two units of one level."""
        before, after = np.flatnonzero(self.units[:row]), np.flatnonzero(self.units[row:]) + row
        if not (before.size and after.size):
            return True
        return not all(self._same(stress, before[-1])[after[0]] for stress in self.stresses)


def _kind_of_column(others: Array) -> str:
    """Whether the cells beside the labels are "blank", "numbered" (as U1 and U2 are) or "words"."""
    filled = [str(cell) for cell in others[:_FEW_ROWS] if not pd.isna(cell) and str(cell).strip()]
    numbered = sum(bool(re.search(r"\d", cell)) for cell in filled)
    if numbered >= max(0.9 * len(filled), 0.5 * len(others[:_FEW_ROWS])):
        return "numbered"
    return "blank" if len(filled) < 0.5 * len(others[:_FEW_ROWS]) else "words"


def _stands_out(cells: Array, own: list[int], statistic: str, is_factor: bool) -> bool:
    """Whether a clear label in a column of words is unlikely to be just one more of them."""
    if len(own) > (1 if is_factor else len(cells) / 3) or (np.diff(own) == 1).any():
        return False
    if not _EVERYDAY.fullmatch(plain_word(cells[own[0]])):
        return True
    letters = all(len(str(cell)) <= 2 for cell in np.delete(np.asarray(cells), own)[:_FEW_ROWS])
    return letters or (statistic == "total" and own == [len(cells) - 1])


def _likely_totals(cells: Array, stresses: list[Array], counts: Array) -> Array:
    """Rows whose count is the sum of others', under a label such as "All sites" or under none."""
    rows = np.arange(len(cells)) if len(cells) <= _FEW_ROWS else _likely_rows(len(cells), stresses)
    marked = np.zeros(len(cells), dtype=bool)
    texts = [plain_word(cell) if isinstance(cell, str) else "" for cell in cells[rows]]
    marked[rows] = [bool(_OF_SEVERAL.search(text)) for text in texts]
    # A blank says something only among names, such as those of lots, that do not repeat.
    if texts.count("") == 1 and len(set(texts)) == len(texts):
        marked[rows[texts.index("")]] = True
    if marked.any():
        neighbours = _Neighbours(marked.copy(), [], stresses, counts)
        for row in np.flatnonzero(marked).tolist():
            marked[row] = neighbours.adds_up(row)
    return marked


def labelled_rows(
    cells: Array, times: list[Array], stresses: list[Array], is_factor: bool, counts: Array | None
) -> tuple[Array, Array] | None:
    """The rows that a column of text shows to be summaries, and those that it only suggests.

    `times` and `stresses` are the columns on the formula's two sides, and `counts` are the rows'
    numbers of units. None means no label at all.
    """
    found = _named_statistics(cells, times, stresses, is_factor, counts)
    if counts is None or not (totals := _likely_totals(cells, stresses, counts)).any():
        return found
    sure, doubtful = np.zeros((2, len(cells)), dtype=bool) if found is None else found
    return sure, (doubtful | totals) & ~sure


def _named_statistics(
    cells: Array, times: list[Array], stresses: list[Array], is_factor: bool, counts: Array | None
) -> tuple[Array, Array] | None:
    if len(cells) > _FEW_ROWS:
        likely = cells[_likely_rows(len(cells), stresses)]
        if not any(clear for _, clear in _labels(likely).values()):
            return None
    labels = _labels(cells)
    # S is a status far more often than a standard deviation.
    if all(text.strip() in "SsNn" for text in labels):
        return None
    label = [labels.get(cell) if isinstance(cell, str) else None for cell in cells]
    labelled = np.array([found is not None for found in label])
    kind = "words" if is_factor or labelled.all() else _kind_of_column(cells[~labelled])
    if kind == "words":
        # Beside a label in a column of statuses, S is a unit.
        labelled &= np.array([str(cell).strip() not in "SsNn" for cell in cells])
    rows = np.flatnonzero(labelled)
    if len(cells) - rows.size < 2:
        return None
    neighbours = _Neighbours(labelled, times, stresses, counts)
    sure, doubtful = np.zeros((2, len(cells)), dtype=bool)
    for statistic, clear in {labels[cells[row]] for row in rows}:
        own = [row for row in rows.tolist() if label[row] == (statistic, clear)]
        adds_up = statistic == "total" and all(map(neighbours.adds_up, own[:20]))
        if clear and (kind == "numbered" or adds_up):
            sure[own] = True
        elif kind == "numbered" or statistic not in ("minimum", "maximum"):
            # Any unit may happen to be its level's first, last or middle one.
            by_chance = statistic == "median" and kind == "words"
            confirmed = not by_chance and all(
                neighbours.confirm(row, statistic)
                and (kind != "words" or neighbours.ends_a_level(row))
                for row in own[:20]
            )
            sure[own] = confirmed
            if clear and not confirmed:
                doubtful[own] = kind == "blank" or _stands_out(cells, own, statistic, is_factor)
    # A label such as Max is a summary where it stands with one that is.
    together = np.isin(neighbours.block, neighbours.block[sure]) & labelled
    if kind == "words" and sure.any():
        for row in np.flatnonzero(together & ~sure).tolist():
            statistic, clear = labels[cells[row]]
            together[row] = clear or neighbours.confirm(row, statistic)
    return together, doubtful & ~together


def unlabelled_rows(time: Array, stresses: list[Array]) -> Array:
    """The last row of each level, if in every level it is the mean or the sum of those above."""
    if len(time) > _FEW_ROWS:
        return np.array([], dtype=int)
    changes = np.zeros(len(time) - 1, dtype=bool)
    for stress in stresses:
        changes |= stress[1:] != stress[:-1]
    last = [*changes.nonzero()[0].tolist(), len(time) - 1]
    first = [0, *(end + 1 for end in last[:-1])]
    for blocks in (list(zip(first, last)), [(0, len(time) - 1)]):
        chance = 1.0
        for start, end in blocks:
            x, written = time[start:end], time[end]
            if x.size < 3 or not _rounds_to([x.sum() / x.size, x.sum()], written):
                break
            # Lives that are whole days may hit their mean by luck.
            steps = np.diff(np.unique(x))
            chance *= min(1.0, steps.min(initial=1.0) / np.ptp(x)) if steps.size else 1.0
            chance *= 1.0 if (x % 10).any() else 10.0
        else:
            if chance < 1e-3:
                return np.array([end for _, end in blocks])
    return np.array([], dtype=int)
