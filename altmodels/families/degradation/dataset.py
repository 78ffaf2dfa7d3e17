"""A real degradation test: its fit, and the reasons for which it may have none."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.data.censored import CensoredData
from altmodels.exceptions import warn
from altmodels.families.degradation import checks, residual_warnings
from altmodels.families.degradation.checks import Linearized
from altmodels.families.degradation.family import DegradationFamily
from altmodels.families.degradation.life import DegradationLife
from altmodels.families.degradation.means import Ages, PathChange
from altmodels.formula.observations import Observations
from altmodels.optimize.newton import CONVERGED, BestMaximum, maximize_from_starts
from altmodels.protocols.checks import Check
from altmodels.protocols.family import Dataset
from altmodels.protocols.likelihood import Fit, Likelihood
from altmodels.report import sections as report

# A fit warns if no unit is expected to have gone this share of the way to the threshold.
_NEAR = 0.5
_MOST_LEVELS = 24


class DegradationDataset(Dataset):
    """A real test. No life is seen, so its `lives` only say for how long each row was aged."""

    family: DegradationFamily
    life: DegradationLife
    # Whether the stresses are counted in units that were read more than once.
    repeated = True
    # Whether the residuals are those of increments between readings.
    increments = False
    sees_lives = False

    def __init__(self, family: DegradationFamily, observations: Observations) -> None:
        assert family.readings is not None
        self.family, self.observations, self.readings = family, observations, family.readings
        self.time_name = family.measurement.time
        readings, aged = self.readings, np.flatnonzero(self.readings.time)
        self.present, self.table, never = readings.rows, readings.table, readings.until + np.inf
        self.lives = CensoredData(readings.until, never, readings.values.weight, -never)
        x, read = readings.clock.at(readings.until).x, observations
        self.endog = np.where(read.upper < np.inf, read.upper, read.lower)
        self.exog = np.tile(x[0], (self.endog.size, 1))
        self.exog[readings.rows] = x
        self.level = float(np.std(readings.y)) or float(np.abs(readings.y).max()) or 1.0
        design = readings.clock.rows(aged).visited_design_rows(readings.time[aged])
        self.basis = family.basis(design, self.level)
        self._prepare(family.on_clock(readings.clock))

    @property
    def mean_parameters(self) -> Array:
        """The positions of the free parameters of the mean path."""
        size = self.family.names.index("log_sigma")
        return np.flatnonzero(~self.family.fixed.mask(size))

    def require_estimable(self) -> None:
        """Refuse a test that has no estimate, though with priors it may have a posterior."""
        for parameter, others in self.basis.dependent.items():
            aged = self.table.rows(np.flatnonzero(self.readings.time))
            raise ValueError(self.family.why_not_estimable(parameter, others, aged))
        cells, needed = self.readings.cells[0].size, self.mean_parameters.size
        if self.family.measurement.initial is not None:
            cells -= int(self.readings.time.min() == 0)
        if cells < needed:
            names = ", ".join(self.family.names[j] for j in self.mean_parameters)
            raise ValueError(
                f"The path cannot be estimated: it has {needed} parameters ({names}), and the "
                f"readings are at only {cells} combination{'s' * (cells > 1)} of stress and time. "
                "Add readings at time 0 or at other times, give initial=, or choose a simpler path."
            )

    def _prepare(self, life: DegradationLife) -> None:
        resolution = 2e-5 / np.sqrt(self.readings.values.weight.sum())
        self.life = replace(life.rebased(self.basis), resolution=resolution, level=self.level)
        self.likelihood = self.basis.fixed.holding(self.make_likelihood())

    @abstractmethod
    def make_likelihood(self) -> Likelihood:
        """Of the readings, under `life`."""

    @abstractmethod
    def residuals(self, params: Array) -> tuple[Array, Array, Array]:
        """Some readings, by position; and the limits of each one's standardised residual."""

    @abstractmethod
    def linearized(self, params: Array) -> Linearized:
        """The fit as a linear model."""

    def own_units(self, params: Array) -> Array:
        """One working vector as a batch, with the further parameters in their own units."""
        return (params * np.append(np.ones(self.life.clock.k), self.life.scale))[None]

    def change(self, params: Array) -> PathChange:
        """The typical path's change at each reading."""
        ages = Ages.of(self.life.clock, self.readings.time)
        return PathChange(self.family.model, ages, self.own_units(params))

    def refine(self, params: Array) -> bool:
        if not self.life.too_coarse(params):
            return False
        self._prepare(self.family.life(self.table, self.basis.matrix @ params, self.readings.until))
        return True

    def climb(self, starts: Array) -> BestMaximum:
        """From the first few starts; and from all, unless those agree on one maximum."""
        ends = maximize_from_starts(self.likelihood, starts[:3])
        if len(starts) > 3 and not (ends.found.all() and np.ptp(ends.llf) < 1e-5):
            ends = maximize_from_starts(self.likelihood, np.vstack([ends.params, starts[3:]]))
        return ends.best()

    def estimate(self, start: Array | None) -> Array:
        self.require_estimable()
        best = self.climb(self.starts() if start is None else np.vstack([start, self.starts()]))
        for _ in range(3):
            if not (best.status == CONVERGED and self.refine(best.params)):
                break
            best = replace(self.climb(best.params[None]), local=best.local)
        if best.status != CONVERGED:
            raise ValueError(
                "No maximum of the likelihood was found, so there is no estimate: "
                f"{self._why_no_maximum(best.params)}"
            )
        if best.local:
            warn(
                "This is a local maximum: the likelihood is higher still toward an edge of the "
                "model. The data may be too few for this path; see compare_paths()."
            )
        self.warn_of_scatter(best.params, self.residuals(best.params))
        self._warn_if_share_of_nothing(best.params)
        self._warn_if_far_from_threshold(best.params)
        return best.params

    def warn_of_scatter(self, params: Array, residuals: tuple[Array, Array, Array]) -> bool:
        """Whether it warned. One cause is enough, for each can account for the later signs."""
        readings = self.readings
        paths, time = self.repeated and not self.increments, self.family.measurement.time
        if paths and residual_warnings.warn_if_labels_are_shared(readings, time, residuals[1]):
            return True
        size = self.mean_parameters.size
        return residual_warnings.warn_if_reading_is_wild(readings, residuals, size, self.increments)

    def _why_no_maximum(self, params: Array) -> str:
        family, readings = self.family, self.readings
        with np.errstate(all="ignore"):
            change, log_sigma = self.change(params), family.split(self.basis.matrix @ params)[2]
        g, path, aged = change.g[0], family.model.path, readings.time > 0
        if log_sigma < np.log(1e-6 * self.level):
            return "the path goes through the readings exactly, so sigma is 0. Add readings."
        unread = np.bincount(readings.level, readings.values.exact & aged)[readings.level] == 0
        if unread[aged].any():
            where = self.table.show(int((unread & aged).argmax()), family.variables)
            return (
                f"every aged unit{where and ' at '}{where} is censored, which sets no limit to "
                "its rate. Add earlier readings there, or give the effect of stress with fixed=."
            )
        if path.end == "limit" and g.max() < 0.02:
            return (
                "the readings do not level off, so the limit runs away. Use path='linear' or "
                "'power'; or give the limit, as in fixed={'limit': 0}."
            )
        moved = np.abs(change.value[0]) > 1e-3 * np.exp(log_sigma)
        if path.end and np.all(np.abs(change.slopes[0][0][aged & moved]) < 1e-3):
            return (
                "the readings have levelled off by the first time after 0, so the rate is "
                "unknown. Add earlier readings."
            )
        still = np.bincount(readings.level, moved) == 0
        if still[readings.level].any() and family.variables:
            where = self.table.show(int(still[readings.level].argmax()), family.variables)
            return (
                f"the readings show no trend at {where}, so the effect of stress runs away. Test "
                "for longer there, or give that coefficient with fixed=."
            )
        simpler = ", or choose path='linear' or 'sqrt'" * (path.parameter is not None)
        return (
            f"the readings do not determine a {path.name} path at every stress. Add readings at "
            f"time 0 and at other times, give what is known with initial= or fixed={simpler}."
        )

    def share_of_the_way(self, params: Array) -> float:
        """The typical path's greatest wear within the test, over the wear at failure."""
        model, initial = self.family.model, self.family.split(self.basis.matrix @ params)[0]
        wear, allowance = model.direction * self.change(params).value, model.allowance(initial)
        return float(wear.max() / allowance) if allowance > 0 else np.inf

    def _warn_if_share_of_nothing(self, params: Array) -> None:
        """Drift starts at 0, and a share of that is only the error of its estimate."""
        measurement, k = self.family.measurement, self.life.clock.k
        if not self.family.model.share or measurement.left.column or k in self.basis.fixed:
            return
        if params[k] ** 2 < 16 * Fit(self.likelihood, params).cov[k, k]:
            warn(
                f"threshold={measurement.threshold!r} is a share of the initial level, but that "
                f"level is hard to tell from 0. If {measurement.left.text} is itself a change in "
                f"percent, give the threshold as the number {str(measurement.threshold)[:-1]}."
            )

    def _warn_if_far_from_threshold(self, params: Array) -> None:
        if 0 <= (share := self.share_of_the_way(params)) < _NEAR:
            warn(
                f"No level came near the threshold: the fitted path goes only {share:.0%} of the "
                "way to it within the test. Life then rests on the path's shape beyond the data, "
                "which the bounds take for granted. See compare_paths(), or test for longer."
            )

    @property
    def title(self) -> str:
        return f"Degradation test: {self.family.name}"

    def facts(self, censoring: str | None) -> dict[str, str]:
        return {"Time": self.family.measurement.time, "Failure": self.family.threshold_words()}

    @property
    def outcomes(self) -> CensoredData:
        return self.readings.values

    def levels(self) -> report.Section:
        readings, names = self.readings, self.family.variables
        values, level = readings.values, readings.level
        if not self.repeated and names:
            level = np.where(readings.time > 0, level, -1)
        first, level = distinct(level)
        if first.size > _MOST_LEVELS:
            names, first, level = [], first[:1], 0 * level
        columns: dict[str, Any] = {
            name: [
                self.table[name].iloc[i] if self.repeated or readings.time[i] else "unaged"
                for i in first
            ]
            for name in names
        }
        counts = {"units": readings.first if self.repeated else values.weight}
        counts |= {
            "readings": values.weight * self.repeated,
            "censored": values.weight * ~values.exact,
        }
        for label, count in counts.items():
            if count.any():
                totals = np.bincount(level, count)
                columns[label + " " * (label in names)] = [arguments.as_count(n) for n in totals]
        longest = np.zeros(first.size)
        np.maximum.at(longest, level, readings.time)
        columns[f"most {self.family.measurement.time}"] = longest
        return report.table("Units at each level" if names else "Units", columns)

    def check_assumptions(self, study: Any, alpha: float, simulator: Any) -> list[Check]:
        return checks.check(
            self.linearized(study.model.params),
            self.readings,
            self.family.variables,
            self.family.measurement.time,
            alpha,
        )
