"""The results of a fit with several failure modes.

Every question about life is asked of ``self._parameterized``. So ``modes=`` needs only one
mechanism: it puts the question to a copy of the results whose family keeps just those modes. The
data, the likelihood and the simulated tests stay those of the whole fit.
"""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, cached_property, partial, wraps
from typing import Any, TypeVar

import pandas as pd

from altmodels import arguments
from altmodels.diagnostics.levels import FitWithData
from altmodels.diagnostics.residuals import residuals
from altmodels.families.modes import shares
from altmodels.families.modes.labels import position
from altmodels.models.life import LifeModel
from altmodels.models.results import ALTResults
from altmodels.report import sections

Class = TypeVar("Class", bound=type)
# A method that has one of these arguments asks about life; with one of the last, about a new test.
_CONDITIONS, _TEST = {"at", "fleet"}, {"plan", "bounds"}
_ABOUT_THE_DATA = {"residuals", "plot_residuals", "predict", "level_fits"}


def _keeping(owner: Any, modes: Any, in_a_test: bool = False) -> Any:
    """A copy that answers as if only these modes could occur."""
    kept, model = copy.copy(owner), owner._parameterized
    family = model.family.keeping(modes)
    if in_a_test:  # where the other modes can still occur
        family.variables, family.factors = model.family.variables, model.family.factors
    kept._parameterized = replace(model, family=family)
    return kept


def _with_modes(method: Callable[..., Any]) -> Callable[..., Any]:
    signature = inspect.signature(method)
    in_a_test = bool(_TEST & signature.parameters.keys())

    @wraps(method)
    def ask(self: Any, *args: Any, modes: Any = None, **kwargs: Any) -> Any:
        return method(self if modes is None else _keeping(self, modes, in_a_test), *args, **kwargs)

    added = inspect.Parameter("modes", inspect.Parameter.KEYWORD_ONLY, default=None)
    parameters = sorted([*signature.parameters.values(), added], key=lambda p: p.kind)
    ask.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return ask


def takes_modes(cls: Class) -> Class:
    """Give ``modes=`` to each of the class's questions about life, the inherited ones too."""
    for name, method in inspect.getmembers(cls, inspect.isfunction):
        known = inspect.signature(method).parameters.keys()
        if (
            (_CONDITIONS & known or name in _ABOUT_THE_DATA)
            and name[0] != "_"
            and "modes" not in known
        ):
            setattr(cls, name, _with_modes(method))
    return cls


@takes_modes
class ModesLifeModel(LifeModel):
    """The `LifeModel` of a fit with several modes. Its questions take ``modes=`` too."""

    def mode_shares(self, at: Any = None, *, time: float | None = None) -> pd.DataFrame:
        """See `CompetingModesResults.mode_shares`."""
        question = shares.mode_shares(self._parameterized, at, time)
        return question.frame(estimate=question.estimate())


@takes_modes
class CompetingModesResults(ALTResults):
    """A fitted `CompetingModesModel`. It answers all that `ALTResults` does, for the system.

    Every question about life, and every plot, also takes ``modes``: the modes that remain if the
    others are designed out. A name, such as ``modes="wear"``, gives that mode's own life.

    Examples
    --------
    >>> data = pd.DataFrame({
    ...     "hours": [310, 540, 720, 950, 1210, 1330, 1420, 1490, 1500, 1500],
    ...     "mode": ["seal"] * 4 + ["wear", "seal", "wear", "wear", "censored", "censored"],
    ... })
    >>> fit = alt.CompetingModesModel.from_formula("Surv(hours, mode) ~ 1", data).fit()
    >>> [round(fit.percentiles(0.1, modes=m)["estimate"][0]) for m in (None, ["wear"])]
    [439, 1290]
    """

    _dataset: Any  # a `ModesDataset`

    def __init_subclass__(cls) -> None:
        takes_modes(cls)  # as for the posterior, which has questions of its own

    @property
    def modes(self) -> Mapping[str, ModeResults]:
        """Each mode's own estimates and answers, by its name.

        Examples
        --------
        >>> data = pd.DataFrame({"hours": range(1, 9), "mode": list("aababbab")})
        >>> fit = alt.CompetingModesModel.from_formula("Surv(hours, mode) ~ 1", data).fit()
        >>> list(fit.modes), list(fit.modes["a"].params.index)
        (['a', 'b'], ['Intercept', 'log_sigma'])
        """
        return _Modes(self)

    @property
    def life_model(self) -> ModesLifeModel:  # type: ignore[override]
        """The system's `LifeModel`, whose questions take ``modes`` too."""
        return ModesLifeModel._of(self._parameterized.family, self.params.to_numpy())  # type: ignore[return-value]

    def mode_shares(
        self,
        at: Any = None,
        alpha: float = 0.05,
        side: str = "two-sided",
        method: str = "likelihood",
        *,
        time: float | None = None,
        **simulation: Any,
    ) -> pd.DataFrame:
        """Each mode's chance of being the first, with confidence bounds.

        Parameters
        ----------
        at, alpha, side, method
            See `ALTResults.percentiles`.
        time : float, optional
            Count only the units that fail by then, as within a warranty. Early failures are often
            of another mode than most. By default all count that ever fail.
        **simulation
            See `ALTResults.percentiles`.

        Returns
        -------
        DataFrame
            The columns of `at`, then ``mode, estimate, lower, upper``.

        Examples
        --------
        >>> data = pd.DataFrame({"hours": range(1, 9), "mode": list("aababbab")})
        >>> fit = alt.CompetingModesModel.from_formula("Surv(hours, mode) ~ 1", data).fit()
        >>> fit.mode_shares().round(2)
          mode  estimate  lower  upper
        0    a       0.5   0.19   0.81
        1    b       0.5   0.19   0.81
        """
        question = shares.mode_shares(self._parameterized, at, time)
        return self._bounded(question, alpha, side, method, self._simulator(**simulation))

    def predict(self, exog: Any = None) -> pd.Series:
        """The median life; see `ALTResults.predict`."""
        model = self._parameterized
        table = self._dataset.observations.table if exog is None else model.read_at(exog, "exog")
        median = model.life(table).time(model.params[None], model.family.paper.standard.ppf(0.5))
        return pd.Series(median[0], index=table.index)

    def level_fits(self, p: float = 0.5, alpha: float = 0.05) -> pd.DataFrame:
        """One distribution for the system's life at each level; see `ALTResults.level_fits`."""
        if not self._dataset.factors and self._with_data.dataset is not self._dataset:
            raise ValueError(
                "With failures between inspections, or of unknown mode, the likelihood does not "
                "factor, so a mode has no fit apart from the others. Use check_assumptions()."
            )
        return super().level_fits(p, alpha)

    def compare_distributions(
        self, p: Any = 0.1, at: Any = None, dists: Any = None, *, modes: Any = None, **bounds: Any
    ) -> pd.DataFrame:
        """Each distribution for all the modes at once; see `ALTResults.compare_distributions`.

        For mixtures of distributions, fit each with a dict in ``dist``, and use `compare`.
        """
        asked = {} if modes is None else {"modes": modes}
        return super().compare_distributions(p, at, dists, **bounds, **asked)

    def report(
        self, path: Any, at: Any = None, *args: Any, modes: Any = None, **options: Any
    ) -> None:
        """See `ALTResults.report`. With `modes`, its title says which remain."""
        if modes is None:
            return super().report(path, at, *args, **options)
        kept = _keeping(self, modes)
        names = kept._parameterized.family.kept_names
        title = options.pop("title", None) or self._dataset.title
        title += f": life if only {' and '.join(names)} could occur"
        return ALTResults.report(kept, path, at, *args, title=title, modes=names, **options)

    def residuals(self, kind: str = "standardized") -> pd.DataFrame:
        """Residuals of the system's life, or of some modes'; see `ALTResults.residuals`."""
        return residuals(self._parameterized, self._with_data.data, kind)

    @property
    def _with_data(self) -> FitWithData:
        model, whole = self._parameterized, self._dataset
        kept = model.family.kept  # type: ignore[attr-defined]
        if kept == whole.family.kept:
            return super()._with_data
        rows, lives = whole.without_modes(model)
        seen = copy.copy(whole)
        seen.table, seen.lives = whole.table.rows(rows), lives
        seen.life, seen.present = whole.life.rows(rows).keeping(kept), slice(None)
        seen.observations = replace(whole.observations, table=seen.table, **vars(lives))
        seen.failure_modes = {
            name: own[rows] & lives.failed for name, own in whole.failure_modes.items()
        }
        return FitWithData(model, self._fit, seen)

    def _band(self, *args: Any) -> Any:
        # A band's own stresses are no conditions of use, so nothing is said of their leading mode.
        quiet = _keeping(self, self._parameterized.family.kept_names)  # type: ignore[attr-defined]
        quiet._parameterized.family.watches_leader = False
        return ALTResults._band(quiet, *args)


class _Modes(Mapping[str, "ModeResults"]):
    def __init__(self, results: CompetingModesResults) -> None:
        self._results, self._names = results, results._dataset.family.modes.names

    def __getitem__(self, name: Any) -> ModeResults:
        try:
            return ModeResults(self._results, position(name, self._names, "modes[...]"))
        except ValueError as error:
            raise KeyError(str(error)) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr(dict(self))


class ModeResults:
    """One mode of a `CompetingModesResults`, from ``res.modes[name]``.

    It has the fit's questions and plots, for this mode alone: ``res.modes["wear"].percentiles(p)``
    is ``res.percentiles(p, modes=["wear"])``.

    Attributes
    ----------
    name, dist, formula : str
        The mode, its distribution and the terms of its mu.
    failures : int
        The number that are known to be of this mode.
    params, bse, tvalues, pvalues : Series
        As in the whole fit, but named without the mode.

    Examples
    --------
    >>> data = pd.DataFrame({"hours": range(1, 9), "mode": list("aababbab")})
    >>> fit = alt.CompetingModesModel.from_formula("Surv(hours, mode) ~ 1", data).fit()
    >>> fit.modes["b"]
    <Mode 'b': weibull ~ 1, from 4 failures>
    """

    def __init__(self, results: CompetingModesResults, place: int) -> None:
        whole = results._dataset.family
        self._results, self._family = results, whole.families[place]
        self._positions = range(len(whole.names))[whole.blocks[place]]
        self.name, self.dist = whole.modes.names[place], self._family.name
        self.formula, self.failures = (
            self._family.mu.side.text,
            arguments.as_count(whole.modes.failures[place]),
        )

    def __repr__(self) -> str:
        return f"<Mode {self.name!r}: {self.dist} ~ {self.formula}, from {self.failures} failures>"

    def _own(self, values: Any) -> Any:
        return values.iloc[self._positions].set_axis(self._family.names)

    def __getattr__(self, name: str) -> Any:
        if name in ("params", "bse", "tvalues", "pvalues"):
            return self._own(getattr(self._results, name))
        if name in _questions():
            return partial(getattr(self._results, name), modes=[self.name])
        whole = " It belongs to the whole fit." * hasattr(CompetingModesResults, name)
        raise AttributeError(f"One mode's results have no {name}.{whole}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), "params", "bse", "tvalues", "pvalues", *_questions()]

    def cov_params(self) -> pd.DataFrame:
        """The covariance of this mode's estimates."""
        return self._own(self._own(self._results.cov_params()).T)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals for this mode's parameters."""
        return self._own(self._results.conf_int(alpha))

    @cached_property
    def life_model(self) -> LifeModel:
        """This mode alone as a `LifeModel`, as for planning a test in which no other can occur."""
        return LifeModel._of(self._family, self.params.to_numpy())

    def summary(self, *, alpha: float = 0.05) -> sections.Report:
        """This mode's equations and coefficients."""
        whole, prefix = self._results._dataset.family, f"{self.name}:"
        own = {item.name for item in whole.quantities() if item.parameter in self._positions}
        table = next(
            t for t in self._results.summary(alpha=alpha)._sections if "meaning" in (t.header or ())
        )
        rows = [[row[0].removeprefix(prefix), *row[1:]] for row in table.rows if row[0] in own]
        parts = [
            sections.facts("", {"Failures": self.failures}),
            sections.lines("Model", self._family.equations(self.params.to_numpy())),
            replace(table, rows=rows),
        ]
        return sections.Report(f"{self._family.title} failure mode {self.name}", parts)


@cache
def _questions() -> list[str]:
    """The names of the methods that take ``modes``."""
    methods = inspect.getmembers(CompetingModesResults, inspect.isfunction)
    return [name for name, method in methods if "modes" in inspect.signature(method).parameters]
