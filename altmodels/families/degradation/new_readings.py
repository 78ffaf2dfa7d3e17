"""Checks of a new unit's readings, which no fit has seen."""

from __future__ import annotations

import numpy as np

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.families.degradation import processes
from altmodels.families.degradation.known import UnitModel
from altmodels.families.degradation.means import Ages, PathChange
from altmodels.families.degradation.readings import Readings
from altmodels.families.degradation.unit_life import UnitLife
from altmodels.families.degradation.unit_likelihood import NODES, UnitsLikelihood, blocks_of

# In standard deviations. It leaves room for long tails, and for the error of the fit.
_FAR = 6.0


def _scores(model: UnitModel) -> tuple[Array, Array, float]:
    """Some readings' positions and standardised residuals; and how unusual the whole unit is."""
    readings, life, params = model.readings, model.past(), model.params[None]
    ages, y, coordinates = Ages.of(life.clock, readings.time), readings.y, life.coordinates()
    change = PathChange(life.model, ages, params * coordinates.scale)
    sigma, rows = np.exp(params[0, coordinates.log_sigma]), np.arange(y.size)
    if isinstance(life, UnitLife):
        blocks = blocks_of(life, rows, readings.first, readings.time, y)
        z = UnitsLikelihood(life, blocks, NODES[3]).effects(params)[0][0].T
        path = life.own_level(change.exposure.u, z, *life.further_values(params))[0]
        return rows, (y - path) / sigma, np.abs(z).max()
    assert isinstance(life, processes.ProcessLife)
    ends, _, steps = processes.increments(readings, y, model.family.measurement.initial)
    before = np.where(readings.first[ends], 0.0, change.value[0, ends - 1])
    wear, mean = (
        life.model.direction * steps,
        life.model.direction * (change.value[0, ends] - before),
    )
    whole = life.process.score(wear.sum(keepdims=True), mean.sum(keepdims=True), sigma**2)
    return ends, life.process.score(wear, mean, sigma**2), abs(whole[0]) if ends.size else 0.0


def warn_if_history_is_left_out(new: Readings, fitted: Readings) -> None:
    """Later readings of a fitted unit are not joined to its earlier ones."""
    assert new.group is not None and fitted.group is not None
    own = fitted.group.position(new.group.labels[new.codes[0]])
    earlier = fitted.time[fitted.codes == own] if own is not None else fitted.time[:0]
    if earlier.size and new.time.min() >= earlier.max():
        warn(
            f"{new.named(0)} was fitted too, but only the rows in readings= are used. If it is the "
            "same unit, put its earlier readings there as well."
        )


def warn_if_unlike_the_fit(model: UnitModel, fitted: Readings) -> None:
    """A slip in one reading or in the stress decides the answer, and so does a sudden failure."""
    new, seen = model.readings, fitted.values.last
    first = new.values.last[new.time.argmin()]
    if not seen.min() - np.ptp(seen) <= first <= seen.max() + np.ptp(seen):
        warn(
            "The first of these readings is far outside all that were fitted, so the answer cannot "
            "be trusted. Give them in the same unit, and on the same scale, as the fitted column."
        )
        return
    with np.errstate(all="ignore"):
        rows, residual, unusual = _scores(model)
    if not np.all(np.abs(residual) < _FAR):
        worst = int(np.nan_to_num(np.abs(residual), nan=np.inf).argmax())
        warn(
            f"In readings=, {new.row(rows[worst])} is more than {_FAR:g} standard deviations from "
            "the unit's fitted path, so the answer cannot be trusted. Check that reading, and the "
            "units of stress and time. If it is right, the unit does not follow the model; past "
            "the threshold, it has failed already."
        )
    elif not unusual < _FAR:
        warn(
            f"The unit in readings= is more than {_FAR:g} standard deviations from the typical "
            "fitted unit, so the answer cannot be trusted. Check that its stress, times and "
            "readings are in the units of the fitted data."
        )
