"""A demonstration test, as users hold it."""

from __future__ import annotations

from typing import Any

from altmodels.diagnostics.levels import value_words
from altmodels.formula.table import Table
from altmodels.models.planning import HasPlanningValues
from altmodels.planning import demonstration
from altmodels.report import sections as report


class DemonstrationPlan:
    """A test that shows a reliability, made by `LifeModel.demonstration_plan`.

    Attributes
    ----------
    units : int
        The number of units to test.
    stop : float
        How long each runs.
    failures : int
        The test is passed with this many failures or fewer.
    pass_probability : float
        The chance of passing, if life is as the model says.

    Examples
    --------
    >>> life = alt.LifeModel("1", dist="weibull", params=[np.log(5000), np.log(1 / 1.5)])
    >>> demo = life.demonstration_plan(time=100, reliability=0.9, confidence=0.95, stop=48)
    >>> demo.units, round(demo.pass_probability, 3)
    (86, 0.922)
    """

    def __init__(self, solved: demonstration.Demonstration) -> None:
        self._solved = solved
        self.units, self.stop, self.failures = solved.units, solved.stop, solved.failures
        self.pass_probability = solved.pass_probability(solved.model.params)

    def _where(self, table: Table) -> str:
        names = self._solved.model.family.variables
        words = ", ".join(f"{name} = {value_words(table[name].iloc[0])}" for name in names)
        return words and f" at {words}"

    def __repr__(self) -> str:
        return (
            f"DemonstrationPlan(units={self.units}, stop={self.stop:g}, failures={self.failures}, "
            f"pass_probability={self.pass_probability:.3g})"
        )

    def summary(self) -> report.Report:
        """The requirement, the test, and the chance that better and better products pass it.

        Examples
        --------
        >>> use, at = {"celsius": 130}, {"celsius": 190}
        >>> print(res.demonstration_plan(10_000, 0.9, 0.9, use, at, units=10).summary())
        Lognormal demonstration test
        ...
        Test         10 units at celsius = 190, until time 542.2
        ...
        """
        solved, family = self._solved, self._solved.model.family
        planned = 1 - solved.fraction_failed(solved.model.params, solved.use, solved.time)
        facts = {
            "Requirement": f"a reliability of {solved.reliability:.10g} at time {solved.time:g}"
            f"{self._where(solved.use)}, with {100 * solved.confidence:g}% confidence",
            "Test": f"{self.units:,} units{self._where(solved.at)}, until time {self.stop:.5g}",
            "Passed with": f"at most {self.failures} failed" if self.failures else "no failure",
            "Assumed": "the model's shape and stress relation, and that units fail independently",
        }
        if solved.part is not None:
            facts["Failure modes"] = (
                "the test is sized for a product that misses by the mode which it accelerates "
                "least; leave out with modes= any that you can rule out"
            )
        rows = []
        for share in (1, 0.5, 0.2, 0.1, 0.01):
            fraction = share * (1 - solved.reliability)
            params = solved.with_fraction(fraction)
            if params is not None and (share == 1 or abs(1 - fraction - planned) > 1e-9):
                rows.append(
                    (1 - fraction, solved.pass_probability(params), "required" * (share == 1))
                )
        rows.append((planned, self.pass_probability, "the model's"))
        reliability, chance, words = zip(*sorted(rows))
        columns = {
            "true reliability": [f"{value:.8g}" for value in reliability],
            "chance to pass": [f"{value:.3f}" for value in chance],
            "": words,
        }
        sections = [
            report.facts("", facts),
            report.lines("Model", family.equations(solved.model.params)),
            report.table("The chance to pass", columns),
        ]
        return report.Report(f"{family.title} demonstration test", sections)


def demonstration_plan(
    self: HasPlanningValues,
    time: float,
    reliability: float,
    confidence: float = 0.9,
    use: Any = None,
    at: Any = None,
    *,
    stop: float | None = None,
    units: int | None = None,
    failures: int = 0,
) -> DemonstrationPlan:
    """The units, or the time, that a test needs to show a reliability.

    It takes the model's shape and stress relation as known. The model's scale of life matters only
    to the chance of passing. With several failure modes, the test is sized for the one that it
    accelerates least, since a product might miss the requirement by that mode alone.

    Parameters
    ----------
    time, reliability : float
        The requirement: this fraction of units still works at this age.
    confidence : float
        A product that misses the requirement passes with a chance of at most 1 - confidence.
    use : dict
        The condition of use. A model without stresses needs none.
    at : dict, optional
        The condition of the test; by default that of use. In either, a stress may be a `Profile`.
    stop, units : float
        Give one, and the least of the other is found.
    failures : int
        The most failures with which the test is passed. Allowing some takes a larger test, which a
        good product is likelier to pass.

    Returns
    -------
    DemonstrationPlan

    Examples
    --------
    >>> life = alt.LifeModel("arrhenius(celsius)", dist="weibull", params=[-9.5, 0.7, np.log(0.5)])
    >>> life.demonstration_plan(
    ...     time=87600, reliability=0.99, confidence=0.9,
    ...     use={"celsius": 55}, at={"celsius": 125}, stop=1000,
    ... )
    DemonstrationPlan(units=292, stop=1000, failures=0, pass_probability=0.906)
    """
    request = time, reliability, confidence, use, at, stop, units, failures
    return DemonstrationPlan(demonstration.solve(self._parameterized, *request))
