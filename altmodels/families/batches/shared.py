"""What a test with ``(1 | lot)`` has, whether it watched lives or measured wear."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.families.batches.coordinates import LEAST_SD
from altmodels.formula.batches import Batches
from altmodels.formula.placeholders import is_ditto, says_nothing, says_unknown
from altmodels.formula.table import Table, read_at, shown
from altmodels.protocols.family import Dataset, Family

# With fewer batches than this, likelihood bounds are noticeably too narrow.
FEW_BATCHES = 20


class NamesBatches(Family):
    """It goes before a `Family` whose life is that of a unit from a new batch."""

    batch: str  # the name of the column

    def read_at(self, at: Any, name: str = "at") -> Table:
        """A plan's groups and predict's rows may name batches. The results answer for the rest."""
        table = read_at(at, self.variables, name, [*self.mu.constants, self.batch])
        named = self.batch in table and table[self.batch].notna().any()
        if named and name not in ("the plan", "exog"):
            raise ValueError(
                f"{name} gives {self.batch}, but this question is answered for a unit from a new "
                f"batch only, since it does not use what a tested batch's own data say. Leave "
                f"{self.batch} out; or ask the fit's percentiles or failure_probability."
            )
        return super().read_at(table, name)  # type: ignore[safe-super]

    def warn_if_units_are_dependent(self, answer: str) -> None:
        warn(
            f"{answer} holds only if each added unit, or set of units, is of a new batch. Units of "
            f"one {self.batch} share its effect, and so show less."
        )


class InBatches(Dataset):
    """It goes before the family's own `Dataset` among a class's bases.

    That class gives `without_effect`, the fit with a batch sd of 0; `with_ratios`, that fit with
    other sds; and the likelihood `of_batches`, with `effects`, `drawn_effects` and `per_batch`.
    """

    family: Any  # `batch` is the name of its column
    life: Any  # `sd` is the position of log sd, and its coordinates know `sigma`

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.batches.warn_if_labels_look_alike()
        self._warn_if_labels_are_placeholders()

    def _warn_if_labels_are_placeholders(self) -> None:
        """Units marked "unknown", or with a ditto mark, would be fitted as one more batch."""
        batches = self.batches
        for j, label in enumerate(batches.labels if batches.labels.dtype.kind == "O" else ()):
            if is_ditto(label):
                cure = "If it means the same as above, write the label out."
            elif says_nothing(label) or says_unknown(label):
                cure = "If their batches are not known, leave them out with subset=."
            else:
                continue
            warn(
                f"{batches.name} is {shown(label)} in {self.table.where(batches.codes == j)}, and "
                f"those units are fitted as one batch of that name. {cure}"
            )

    @cached_property
    def batches(self) -> Batches:
        """Of the rows that count any units."""
        return Batches.of(self.family.batch, self.table[self.family.batch])

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.batches.codes, self.lives.weight)

    def positions(self, table: Table) -> Array:
        """Each row's batch; -1 for a new one, or for one whose rows count no units."""
        every: Any = self.observations.batches
        return np.append(self.batches.labels.get_indexer(every.labels), -1)[every.positions(table)]

    def at_zero(self, params: Array) -> bool:
        """Whether these estimates put the batch sd at 0."""
        return self.life.sd not in self.basis.fixed and bool(
            np.exp(params[self.life.sd]) < 10 * LEAST_SD * self.life.coordinates().sigma(params)
        )

    def limits_reached(self, params: Array) -> dict[int, float]:
        return {self.life.sd: -np.inf} if self.at_zero(params) else {}

    def estimate(self, start: Array | None) -> Array:
        params = super().estimate(start)  # type: ignore[safe-super]
        if self.at_zero(params):
            name = self.batches.name
            warn(
                f"The batch sd is estimated as 0: the batches differ no more than chance would "
                f"make them, and the other estimates are those without (1 | {name}). log_sd_{name} "
                "then stands for minus infinity, and Wald bounds ignore the batches. The sd may "
                "still be above 0: see batch_test(), and use likelihood or calibrated bounds."
            )
        return params

    def facts(self, censoring: str | None) -> dict[str, Any]:
        sizes = "{:,.7g} to {:,.7g}" if np.ptp(self.sizes) else "{:,.7g}"
        words = f"{self.sizes.size:,} ({self.batches.name}), of "
        words += sizes.format(self.sizes.min(), self.sizes.max()) + " units"
        if self.sizes.size < FEW_BATCHES and self.life.sd not in self.basis.fixed:
            words += "; with so few, only method='calibrated' gives bounds that hold their level"
        return super().facts(censoring) | {"Batches": words}  # type: ignore[safe-super]
