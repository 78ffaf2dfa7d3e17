"""A real test under a relation with parameters inside its terms.

The working parameters must suit the estimate, so the search for it is made when the data set is.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.exceptions import warn
from altmodels.families import level_tests
from altmodels.families.censored.dataset import CensoredDataset, no_maximum_found
from altmodels.families.nonlinear.life import NonlinearLife
from altmodels.families.nonlinear.search import Search
from altmodels.formula.observations import Observations
from altmodels.optimize.newton import PLATEAU, BestMaximum
from altmodels.protocols.checks import Check


class NonlinearDataset(CensoredDataset):
    family: Any
    life: NonlinearLife

    def __init__(self, family: Any, observations: Observations) -> None:
        read, (rows,) = observations, observations.weight.nonzero()
        lives = CensoredData(read.lower, read.upper, read.weight, read.entry).rows(rows)
        if not lives.failed.any():  # there is no estimate, but a prior may still need a start
            lives = replace(lives, upper=lives.lower)
        family.reference = None
        life = family.life(read.table.rows(rows), until=lives.last)
        search = Search(life, lives, family.fixed, family.inner)
        # Trial values may overflow; they are judged by their likelihood.
        with np.errstate(all="ignore"):
            ends, starts = search.run() or self._refuse(family)
            self._best, self._unsettled = ends.best(), search.unsettled
            # Without a maximum, the end of a climb is no place to work from.
            self._centre = self._best.params if ends.found.any() else starts[np.argmax(ends.llf)]
            search.around(self._centre)
        family.reference = self._centre[: family.inner.stop]
        super().__init__(family, observations)

    @staticmethod
    def _refuse(family: Any) -> Any:
        terms, known = family.mu, family.fixed.values
        values = [known.get(family.inner.start + j, v) for j, v in enumerate(terms.start)]
        given = ", ".join(f"{name} = {value:g}" for name, value in zip(terms.parameters, values))
        raise ValueError(
            f"The data are impossible under {terms.side.text} with {given}, and with every other "
            "value that was tried: a term is not defined for some unit, or a unit failed where "
            "life is infinite. A fatigue limit must lie below every stress at which a unit "
            "failed. Change the values in parameters= or fixed=."
        )

    @property
    def title(self) -> str:
        exposure = f"{self.family.title} cumulative exposure model"
        return super().title if self.life.smooth else exposure

    def starts(self) -> Array:
        return self.basis.fixed.placed((self.basis.inverse @ self._centre)[None])

    def climb(self, start: Array | None) -> BestMaximum:
        found = self._best
        if start is None and found.status == PLATEAU:
            return replace(found, params=self.basis.inverse @ found.params)
        best = super().climb(start)
        return replace(best, local=best.local or (found.local and best.llf < found.llf + 1e-6))

    def estimate(self, start: Array | None) -> Array:
        params = super().estimate(start)
        for name in self._unsettled:
            warn(
                f"The data say next to nothing of {name}: nearly every value that was tried, small "
                "or large, fits about as well, so this may be only a local maximum. Take it as "
                f"known with fixed={{{name!r}: ...}}, or use a relation without it."
            )
        return params

    def explain_no_maximum(self, best: BestMaximum) -> None:
        family, end = self.family, self.basis.matrix @ best.params
        moves = (end - self._centre)[family.inner] / family.mu.scales
        j = int(np.abs(moves).argmax())
        name = family.mu.parameters[j]
        cure = f"take it as known with fixed={{{name!r}: ...}}, or use a relation without it"
        if abs(moves[j]) > 3:
            way = "plus" if moves[j] > 0 else "minus"
            raise no_maximum_found(
                [f"the data fit ever better as {name} runs off to {way} infinity; {cure}"]
            )
        raise no_maximum_found(
            [
                f"the failures are too few, or at too few stresses, to settle {name}; {cure}",
                "its starting value is very far off",
            ]
        )

    def check_assumptions(self, study: Any, alpha: float, simulator: Any) -> list[Check]:
        return level_tests.check_levels(study, study.life, lambda life: life, alpha)
