"""The plots of a fit, which are methods of `ALTResults`.

Each takes `ax`, returns it, and never calls `show`. matplotlib is slow to import, so the code that
draws is imported only to draw.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array
from altmodels.formula.table import Table
from altmodels.inference import frozen, prediction

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from altmodels.plots.curves import Request
    from altmodels.plots.marks import Band


def plot_probability(
    self: Any,
    at: Any = None,
    *,
    alpha: float | None = 0.05,
    method: str | None = None,
    pooled: bool | None = None,
    ax: Axes | None = None,
    **simulation: Any,
) -> Axes:
    """Each level's failures and fitted line, on the distribution's own probability paper.

    The points assume no model: they are Kaplan-Meier's estimate, or Turnbull's for
    inspections. If the model is right, each level's points follow its line.

    Parameters
    ----------
    at : dict or DataFrame, optional
        The use condition, or up to four, drawn with pointwise confidence bounds.
    alpha : float or None
        Significance level: 0.05 gives a 95% band, and None no band.
    method : {"likelihood", "wald", "calibrated"}, optional
        By default "likelihood"; or "wald", with 1,000 failures or more.
    pooled : bool, optional
        Move all units along the model to one condition, and draw them as one sample. This
        is the default for more than 12 levels, or a stress for each unit.
    ax : Axes, optional
        Where to draw. Its coordinates become times and fractions failed.
    **simulation
        See `ALTResults.percentiles`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = res.plot_probability(at={"celsius": 130})
    >>> ax.get_xlabel()
    'hours'
    """
    from altmodels.plots import probability

    band = self._band(alpha, method, simulation)
    return probability.plot(self._with_data, self._use(at), band, pooled, ax)


def plot_life_stress(
    self: Any,
    at: Any = None,
    *,
    p: Any = (0.1, 0.5, 0.9),
    stress: str | None = None,
    alpha: float | None = 0.05,
    method: str | None = None,
    ax: Axes | None = None,
    **simulation: Any,
) -> Axes:
    """Lives against stress on the relation's own axis, with percentile lines out to use.

    Other stresses are held at `at`, or else at the level with the most failures, and
    each life is moved there along the model. The units of a profile stand at the highest
    stress that it reached, with the lives that they would have had there throughout.

    Parameters
    ----------
    at : dict or DataFrame, optional
        The use condition. Several may differ in `stress` only.
    p : float or array_like
        The percentiles to draw. The lowest has the confidence band.
    stress : str, optional
        The column on the axis; by default the formula's first that is not a factor.
    alpha, method, **simulation
        See `plot_probability`.
    ax : Axes, optional
        Where to draw. Its coordinates become stresses and times, in the data's units.

    Returns
    -------
    Axes

    Examples
    --------
    >>> res.plot_life_stress(at={"celsius": 130}).get_xlabel()
    'celsius (Arrhenius scale)'
    """
    from altmodels.plots import life_stress

    p, band = arguments.probabilities("p", p), self._band(alpha, method, simulation)
    return life_stress.plot(self._with_data, self._use(at), p, stress, band, ax)


def plot_reliability(
    self: Any,
    at: Any = None,
    *,
    time: Any = None,
    given: Any = None,
    alpha: float | None = 0.05,
    side: str = "two-sided",
    method: str | None = None,
    ax: Axes | None = None,
    **simulation: Any,
) -> Axes:
    """The fraction that survives, against time, with pointwise confidence bounds.

    It is 1 minus `failure_probability`. If no unit failed, the one-sided bound stands alone.

    Parameters
    ----------
    at : dict or DataFrame, optional
        The use condition, or up to four, beside any that were tested. By default each tested
        level is drawn.
    time : float or (float, float), optional
        The last time to draw, or the first and the last; by default, until 95% have failed.
        The axis is logarithmic if the last is 100 times the first or more, and the first is
        above 0.
    given, side, **simulation
        See `ALTResults.percentiles`.
    alpha, method
        See `plot_probability`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> res.plot_reliability({"celsius": 130}, time=20_000, given=10_000).get_xlabel()
    'hours from now'
    """
    from altmodels.plots import curves

    asked = at, time, given, alpha, side, method, simulation
    return curves.reliability(self._curves(self.failure_probability, *asked), ax)


def plot_hazard(
    self: Any,
    at: Any = None,
    *,
    time: Any = None,
    given: Any = None,
    per: float = 1,
    alpha: float | None = 0.05,
    side: str = "two-sided",
    method: str | None = None,
    ax: Axes | None = None,
    **simulation: Any,
) -> Axes:
    """The hazard on a log scale, against time, with pointwise confidence bounds.

    Under a duty cycle or a log that changes too often to draw, it is the mean hazard over each
    cycle or over short spans, and the legend says so.

    Parameters
    ----------
    at, time, given, alpha, side, ax, **simulation
        See `plot_reliability`.
    per, method
        See `failure_rate`. The default method is that of `plot_probability`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> res.plot_hazard({"celsius": 130}, per=1e9).get_ylabel()
    'Hazard, per 1e9 hours'
    """
    from altmodels.plots import curves

    per, asked = (
        arguments.positive("per", per),
        (at, time, given, alpha, side, method, simulation),
    )
    return curves.hazard(self._curves(partial(self.failure_rate, per=per), *asked), per, ax)


def plot_residuals(
    self: Any, kind: str = "standardized", *, against: Any = None, ax: Axes | None = None
) -> Axes:
    """Residuals, with censoring marked, against the fit, a column or their distribution.

    Parameters
    ----------
    kind : {"standardized", "cox-snell"}
        See `residuals`.
    against : str or array_like, optional
        "fitted", the median life; "probability", for a probability plot of all units;
        "order", the rows' order; a column that the model uses; or a value for each row,
        such as ``data["oven"]``. The default is "fitted"; or "probability", for profiles or
        one level.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> res.plot_residuals(against="celsius").get_ylabel()
    'Standardized residual'
    """
    from altmodels.plots import residuals

    return residuals.plot(self._with_data, kind, against, ax)


def plot_predictive(
    self: Any,
    at: Any = None,
    methods: Any = None,
    *,
    p: float | None = 0.05,
    ax: Axes | None = None,
    **simulation: Any,
) -> Axes:
    """The density of one future unit's life by each method, with its prediction bound.

    On a log axis the density is that of log life, so that areas remain probabilities.

    Parameters
    ----------
    at : dict
        One condition.
    methods : str or list of str, optional
        See `predictive_percentiles`. By default "plug-in" and "calibrated", with "mlpd" and
        "mlpd-adjusted" where they apply, or else "mlpd-exact". From 1,000 failures all
        agree, and only those in closed form are drawn.
    p : float or None
        The predictive percentile to mark: 0.05 is the lower 95% prediction bound.
    ax : Axes, optional
        Where to draw.
    **simulation
        See `ALTResults.percentiles`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = res.plot_predictive({"celsius": 130}, "plug-in")
    >>> ax.get_legend().get_texts()[0].get_text()
    'plug-in: 17,700'
    """
    from altmodels.plots import predictive

    table = frozen.one_condition(self._parameterized.read_at(at))
    p = None if p is None else arguments.probability("p", p)
    condition, simulator = self._parameterized.life(table), self._simulator(**simulation)
    if np.isinf(condition.time(self._parameterized.params[None], 0.0)).any():
        raise ValueError(
            f"At {self._with_data.words(0, table)} a large share of units would never fail, so "
            "life has no density to draw. See failure_probability, or plot_probability."
        )
    if methods is None:
        closed = prediction.closed_form_methods(self._fit, condition)
        has_density = condition.has_density
        slow = [*(closed or ["mlpd-exact"] * has_density), "calibrated"]
        methods = ["plug-in", *(closed if self._fit.large_sample else slow)]
    methods = [
        arguments.choice("method", m, prediction.METHODS) for m in np.ravel(methods).tolist()
    ]
    if not methods:
        raise ValueError(f"methods must name some of {', '.join(prediction.METHODS)}.")
    found = {
        method: prediction.predictive_distributions(simulator, condition, method)[0]
        for method in methods
    }
    if "calibrated" in found:
        simulator.finish()
    return predictive.plot(self._with_data, table, found, p, ax)


def plot_profiles(
    self: Any, at: Any = None, *, stress: str | None = None, ax: Axes | None = None
) -> Axes:
    """The stress that each group of units saw over time, with its failures and survivors.

    Parameters
    ----------
    at : dict or DataFrame, optional
        Conditions of use to draw beside the test's, such as a duty cycle.
    stress : str, optional
        The column to draw; by default the first that holds profiles.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> data = alt.datasets.load("solar_lighting")
    >>> formula = 'Surv(time, failed) ~ arrhenius(kelvin, unit="K")'
    >>> steps = alt.CumulativeExposureModel.from_formula(formula, data).fit()
    >>> steps.plot_profiles().get_ylabel()
    'kelvin'
    """
    from altmodels.plots import profiles

    return profiles.plot(self._with_data, self._use(at), stress, ax)


def plot_forecast(
    self: Any,
    fleet: Any,
    horizon: float,
    age: Any = None,
    weights: Any = None,
    *,
    alpha: float = 0.05,
    side: str = "two-sided",
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """A fleet's expected failures from now until `horizon`, with prediction bounds.

    Parameters
    ----------
    fleet, horizon, age, weights, alpha, side, **options
        See `forecast`. The bounds hold for each time alone.
    ax : Axes, optional
        Where to draw.

    Examples
    --------
    >>> fleet = {"celsius": 130, "hours": 15_000, "count": 400}
    >>> ax = res.plot_forecast(fleet, 5000, "hours", "count", method="likelihood")
    """
    from altmodels.plots import forecast

    last = arguments.positive("horizon", arguments.numbers("horizon", horizon).max())
    horizons = last * np.linspace(0, 1, 13) ** 1.5
    answer = self.forecast(fleet, horizons, age, weights, alpha, side, **options)
    side = side.lower()
    bounds = "prediction bounds" if side == "two-sided" else f"{side} prediction bound"
    label = f"{100 * (1 - alpha):g}% {bounds}"
    return forecast.plot(answer, self._with_data.time_name, label, side, ax)


def band(self: Any, alpha: float | None, method: str | None, options: Any) -> Band | None:
    from altmodels.plots.marks import Band, bounds_label

    self._simulator(**options)  # refuses a misspelt option, even where no band is drawn
    if alpha is None:
        return None
    # With so many failures the two agree to the width of a line, and Wald's are far quicker.
    method = method or ("wald" if self._fit.large_sample else "likelihood")

    def bounds(p: Array, at: Table) -> tuple[Array, Array]:
        conditions = at.rows(slice(None), self._parameterized.family.variables).frame()
        answer = self.percentiles(p, conditions, alpha, method=method, **options)
        lower, upper = answer[["lower", "upper"]].to_numpy().T.reshape(2, at.size, -1)
        return lower, upper

    return Band(bounds, bounds_label(arguments.alpha(alpha), method), method)


def curve_request(
    self: Any,
    question: Any,
    at: Any,
    time: Any,
    given: Any,
    alpha: float | None,
    side: str,
    method: str | None,
    options: dict[str, Any],
) -> Request:
    from altmodels.plots.curves import Request

    model = self._asked(given, simulation := dict(options))
    # Without a band only the estimates are used, and they come quickest with Wald's bounds.
    level, method = (0.05, "wald") if alpha is None else (alpha, method)
    band = self._band(level, method, simulation)
    ask = partial(question, alpha=level, method=band.method, **options)
    return Request(
        self._with_data, model, at, time, alpha, side, ask, " from now" * (given is not None)
    )
