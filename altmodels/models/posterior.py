"""The results of `fit_bayes`: a fit's questions, answered from draws of the parameters."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import cache, wraps
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels._version import __version__
from altmodels.exceptions import warn
from altmodels.inference import credible, frozen, importance, prediction
from altmodels.inference.calibration import Simulator
from altmodels.inference.conflicts import conflicts
from altmodels.inference.posterior_density import find_peaks
from altmodels.models import saving
from altmodels.models.refusals import refuse
from altmodels.models.results import ALTResults
from altmodels.protocols.priors import Priors
from altmodels.report import code
from altmodels.report.fit_summary import posterior_summary
from altmodels.report.sections import Report
from altmodels.simulation.engine import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_DRAWS = 200_000


class PosteriorResults(ALTResults):
    """The posterior of a parametric model, made by ``model.fit_bayes()``.

    It answers the questions of `ALTResults`, and those that its model adds, without ``method``.
    An ``estimate`` is a posterior median, and bounds leave equal posterior chances on each side.
    Predictions average over the posterior. Residuals, plans, fitted lines and `life_model` take
    the medians in `params` for the truth. Checks and comparisons of models are those of
    ``model.fit()``.

    Attributes
    ----------
    params : Series
        The posterior medians. ``bse`` has the standard deviations.
    effective_size : float
        The number of independent draws that `draws` is worth.

    Examples
    --------
    >>> post = res.model.fit_bayes(priors={"arrhenius(celsius)": (0.5, 1.0)})
    >>> post.draws.shape
    (4000, 3)
    >>> post.percentiles(0.1, at={"celsius": 130}).round(-4)[["estimate", "lower", "upper"]]
       estimate    lower    upper
    0   20000.0  10000.0  30000.0
    """

    _fit: credible.PosteriorFit

    def __init__(
        self, model: Any, draws: Array, priors: Priors, effective_size: float, notes: list[str]
    ) -> None:
        basis, medians = model._dataset.basis, np.median(draws, axis=0)
        super().__init__(model, model._working(medians), "bayes", {"converged": True})
        self._fit = credible.PosteriorFit(
            self._fit.likelihood, self._fit.params, basis.fixed.placed(draws @ basis.inverse.T)
        )
        self._estimates, self._draws, self._priors, self._notes = medians, draws, priors, notes
        self.effective_size = effective_size

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each draw from the posterior, with the columns of `params`. It is a copy."""
        return pd.DataFrame(self._draws, columns=self.params.index, copy=True)

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Central posterior intervals; with `cols`, for those of these names or positions."""
        tail = arguments.alpha(alpha) / 2
        table = self.draws.quantile([tail, 1 - tail]).T.set_axis([0, 1], axis=1)
        return table if cols is None else table.iloc[self._positions("cols", cols)]

    def summary(self, *, title: str | None = None, alpha: float = 0.05) -> Report:
        """The data by level, the priors, and each parameter's posterior.

        Parameters
        ----------
        title, alpha
            See `ALTResults.summary`.

        Examples
        --------
        >>> print(res.model.fit_bayes(priors={"sigma": (0.3, 1.2)}).summary())
        Lognormal accelerated life test: posterior
        ...
        sigma               lognormal, 99% between 0.3 and 1.2
        ...
        """
        return posterior_summary(self, title, alpha)

    def plot_posterior(
        self, parameter: str | None = None, *, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """A parameter's prior beside its posterior. Where they agree, the test has taught nothing.

        Parameters
        ----------
        parameter : str, optional
            As in ``priors``. By default the first that has a prior.
        alpha : float
            0.05 shades the central 95% of the posterior.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes

        Examples
        --------
        >>> post = res.model.fit_bayes(priors={"arrhenius(celsius)": (0.5, 1.0)})
        >>> post.plot_posterior().get_xlabel()
        'arrhenius(celsius): activation energy, eV'
        """
        from altmodels.plots import posterior

        family, priors = self._dataset.family, self._priors.by_position
        if parameter is None:
            stated = [prior.quantity.name for prior in priors.values()]
            parameter = [*stated, *self.params.index[self._free][::-1]][0]
        quantity = family.parameter(parameter, "parameter")
        j = quantity.parameter
        if j in family.fixed:
            raise ValueError(f"{parameter} is fixed, so it has no posterior to draw.")
        return posterior.plot(
            quantity, self._draws[:, j], priors.get(j), arguments.alpha(alpha), ax
        )

    def plot_predictive(  # type: ignore[override]
        self, at: Any = None, *, p: float | None = 0.05, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """The posterior density of one future unit's life, beside the density at `params`.

        Parameters
        ----------
        at, p, ax
            See `ALTResults.plot_predictive`.

        Examples
        --------
        >>> res.model.fit_bayes().plot_predictive({"celsius": 130}).get_ylabel()
        'Density of log life'
        """
        from altmodels.plots import predictive

        model = self._asked(None, options)
        table = frozen.one_condition(model.read_at(at))
        p, condition = None if p is None else arguments.probability("p", p), model.life(table)
        (future,) = prediction.predictive_distributions(
            self._simulator(**options), condition, "calibrated"
        )
        found = {"plug-in": condition.paper.standard, "posterior": future}
        return predictive.plot(replace(self._with_data, model=model), table, found, p, ax)

    def to_arviz(self) -> Any:
        """The draws as one chain, for ArviZ: ``pip install altmodels[arviz]``.

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ uses. Its posterior has each free parameter.

        Examples
        --------
        >>> arviz.summary(post.to_arviz())  # doctest: +SKIP
        """
        try:
            import arviz
        except ImportError as error:
            raise ImportError(
                "to_arviz needs ArviZ: pip install 'altmodels[arviz]'. The draws themselves are in "
                "post.draws."
            ) from error
        free = self.draws.loc[:, self._free]
        groups = {"posterior": {name: column.to_numpy()[None] for name, column in free.items()}}
        by_name = "posterior" in inspect.signature(arviz.from_dict).parameters  # before ArviZ 1
        data = arviz.from_dict(**groups) if by_name else arviz.from_dict(groups)
        data["posterior"].attrs.update(
            inference_library="altmodels", inference_library_version=__version__
        )
        return data

    def save(self, path: Any) -> None:
        """Write the data, the priors and the draws as JSON, for `load`.

        Examples
        --------
        >>> post = res.model.fit_bayes(priors={"sigma": (0.3, 1.2)})
        >>> post.save(folder / "posterior.json")
        >>> alt.load(folder / "posterior.json").draws.equals(post.draws)
        True
        """
        posterior = {
            "priors": self._priors.saved(),
            "effective_size": self.effective_size,
            "notes": self._notes,
            "draws": self._draws.tolist(),
        }
        saving.save(self, path, {"posterior": posterior})

    def __reduce__(self) -> tuple[Any, ...]:
        return _results, (
            self.model,
            self._draws,
            self._priors.stated,
            self.effective_size,
            self._notes,
        )

    def _fit_again(self, model: Any) -> None:
        model._dataset.family.warn_if_estimates_look_wrong(self._estimates)
        for note in self._notes:
            warn(note)

    def _fit_code(self) -> str:
        options = {"priors": self._priors.stated, "n_draws": len(self._draws)}
        return code.call("res = model.fit_bayes", **options) + "  # with your seed, if you gave one"

    # Where a fit's answers come from.

    def _recorded(self, answer: pd.DataFrame, simulator: Simulator, method: str) -> pd.DataFrame:
        answer.attrs.update(method="posterior", effective_size=self.effective_size)
        return answer

    def _band(self, alpha: float | None, method: str | None, options: Any) -> Any:
        return super()._band(alpha, "posterior", options)


refuse(
    PosteriorResults,
    [
        "aic",
        "bic",
        "tvalues",
        "pvalues",
        "t_test",
        "wald_test",
        "f_test",
        "covjac",
        "covjhj",
        "bootstrap",
        "coverage",
    ],
    "{name} belongs to a maximum likelihood fit, and a posterior has none. Use "
    "post.model.fit().{name}; or, for the posterior, post.draws.",
)


def _without_method(question: Callable[..., Any]) -> Callable[..., Any]:
    signature = inspect.signature(question)

    @wraps(question)
    def asked(*args: Any, **kwargs: Any) -> Any:
        call = signature.bind(*args, **kwargs)
        if (method := call.arguments.pop("method", None)) not in (None, "posterior"):
            raise ValueError(
                f"A posterior gives its own bounds, so leave out method={method!r}. The methods "
                "are for the results of fit()."
            )
        return question(*call.args, **call.kwargs)

    kept = [item for name, item in signature.parameters.items() if name != "method"]
    asked.__signature__ = signature.replace(parameters=kept)  # type: ignore[attr-defined]
    return asked


def _of_the_maximum(name: str) -> Callable[..., Any]:
    def asked(self: PosteriorResults, *args: Any, **kwargs: Any) -> Any:
        return getattr(self.model.fit(), name)(*args, **kwargs)

    asked.__doc__ = f"``model.fit().{name}``, which sets the model against the data alone."
    return asked


@cache
def _class_for(fitted: type[ALTResults]) -> type[PosteriorResults]:
    """The posterior of a model whose fits are of this class, which may add its own questions."""
    questions = {
        name: _without_method(member)
        for name, member in inspect.getmembers(fitted, inspect.isfunction)
        if name[0] != "_" and name not in vars(PosteriorResults)
        if "method" in inspect.signature(member).parameters
    }
    for name in dir(fitted):
        if name.startswith("compare_") or name in ("check_assumptions", "level_fits"):
            questions[name] = _of_the_maximum(name)
    bases = (PosteriorResults,) if fitted is ALTResults else (PosteriorResults, fitted)
    shared = {"__doc__": PosteriorResults.__doc__, "__module__": __name__}
    return type(PosteriorResults.__name__, bases, questions | shared)


def _results(
    model: Any, draws: Array, priors: Any, effective_size: float, notes: list[str]
) -> PosteriorResults:
    model._dataset.refine(model._working(np.median(draws, axis=0)))
    priors = Priors.read(model._dataset.family, priors, quiet=True)
    return _class_for(model._results_class)(model, draws, priors, effective_size, notes)


def restored(model: Any, saved: dict[str, Any]) -> PosteriorResults:
    """From what `PosteriorResults.save` wrote."""
    draws = np.array(saved["draws"], dtype=float)
    if draws.ndim != 2 or draws.shape[1] != model.nparams or not np.isfinite(draws).all():
        raise ValueError(f"each draw must be {model.nparams} numbers.")
    priors, notes = Priors.stated_from(saved["priors"]), [str(note) for note in saved["notes"]]
    return _results(model, draws, priors, float(saved["effective_size"]), notes)


def fit_bayes(model: Any, stated: Any, settings: Settings) -> PosteriorResults:
    dataset, family = model._dataset, model._dataset.family
    priors = Priors.read(family, stated)
    if len(family.fixed) == len(family.names):
        raise ValueError("Every parameter is fixed, so there is no posterior. Use fit().")
    with np.errstate(all="ignore"):
        density, peaks, notes = find_peaks(dataset, priors)
        points, effective = importance.sample(density, peaks, settings)
        draws = family.fixed.placed(density.working(points) @ dataset.basis.matrix.T)
    if effective < max(settings.n_sim / 4, 100):
        cure = (
            "Raise n_draws."
            if effective > settings.n_sim / 2
            else "The posterior is far from normal, as when vague priors meet few failures. Give "
            "more parameters a prior, or narrower ones; or raise n_draws."
        )
        notes.append(
            f"The effective sample size is poor: {settings.n_sim:,} draws are worth only "
            f"{effective:,.0f} independent ones, so the bounds are rough. {cure}"
        )
        warn(notes[-1])
    for note in conflicts(dataset, priors, draws):
        notes.append(note)
        warn(note)
    results = _class_for(model._results_class)(model, draws, priors, effective, notes)
    family.warn_if_estimates_look_wrong(results.params.to_numpy())
    return results
