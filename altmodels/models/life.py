"""A life model with given parameter values: a fit's, or a planner's guesses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.families import choice
from altmodels.families.location_scale import guesses
from altmodels.families.location_scale.family import LocationScaleFamily
from altmodels.formula.parameters import read_parameters
from altmodels.formula.relations import warn_if_implausible
from altmodels.inference import failure_rate as rates
from altmodels.inference import frozen, questions
from altmodels.models import demonstration, planning
from altmodels.protocols.family import Family, ParameterizedModel
from altmodels.simulation.engine import DEFAULT_SEED

# A sigma of 4, or a Weibull shape of 0.25.
_MOST_LOG_SIGMA = 1.4


class LifeModel:
    """A formula, a distribution and parameter values.

    Parameters
    ----------
    formula : str
        The terms of mu, such as ``"arrhenius(celsius)"``. A left side is ignored.
    dist : str
        The distribution; see `ALTModel.from_formula`.
    params : array_like or dict
        Ordered, or named, as a fit's: mu's coefficients, then log sigma or its coefficients,
        then the generalised gamma's lambda. A dict may have ``sigma`` or ``shape`` instead.
    sigma_formula : str, optional
        The terms of log sigma.
    data : dict or DataFrame, optional
        Conditions from which to learn factor levels, centres and knots, if the terms have any.
    defective : bool
        Whether only a share of the units can fail. Its logit is then the last of `params`.
    parameters : dict, optional
        The names inside terms, with their values, such as ``{"limit": 210}``. `params` may leave
        them out; if it has them, as a fit's does, its values count.
    fixed : dict, optional
        Values that the analysis of a planned test will take as known, as in
        `ALTModel.from_formula`: ``{"shape": 2}``. `params` may leave them out.

    Examples
    --------
    >>> life = alt.LifeModel("inverse_power(kv)", dist="weibull", params=[39.2, 9.0, np.log(0.5)])
    >>> round(float(life.percentiles(0.1, at={"kv": 20})["estimate"][0]))
    67052
    """

    def __init__(
        self,
        formula: str,
        dist: str = "weibull",
        params: Any = None,
        sigma_formula: str | None = None,
        data: Any = None,
        *,
        defective: bool = False,
        parameters: Mapping[str, float] | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        caller = patsy.EvalEnvironment.capture(1).namespace
        options = sigma_formula, data, caller, defective, parameters
        family = choice.family_of_text(formula, dist, *options)
        inside, known = read_parameters(parameters), _fix(family, fixed)
        params = _by_own_names(params, family)
        for values in (inside | known, inside, known):
            params = _completed(params, values, family.names)
        self._set(family, params)
        self._warn_if_values_look_wrong()
        _warn_if_sigma_is_vast(self._parameterized)

    def _warn_if_values_look_wrong(self) -> None:
        family, params = self._parameterized.family, self._parameterized.params
        family.mu.warn_if_unit_looks_wrong(by_values=False)
        family.mu.warn_if_life_rises(params)
        _warn_if_too_large(family, params)

    @classmethod
    def from_probabilities(
        cls,
        formula: str,
        dist: str = "weibull",
        sigma: Any = None,
        time: Any = None,
        at: Any = None,
        probabilities: Any = None,
        *,
        coefficients: Mapping[str, float] | None = None,
        sigma_formula: str | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> LifeModel:
        """Planning values from guesses of the fraction that fails by some time.

        Give as many guesses as there are unknown coefficients, and one more if sigma is unknown.

        Parameters
        ----------
        formula, dist, sigma_formula
            See `LifeModel`.
        sigma : float, optional
            For the Weibull, 1 / shape. With a `sigma_formula`, one for each condition.
        time : float or list of float
            One for all the conditions, or one for each.
        at : dict or DataFrame
            The conditions.
        probabilities : list of float
            For each condition, the fraction that fails by `time`.
        coefficients : dict, optional
            Planning values for some, by name, such as ``{"arrhenius(celsius)": 0.7}``. The
            planned test will still estimate them.
        fixed : dict, optional
            Values that the planned test will not estimate; see `LifeModel`. They need no guess.

        Examples
        --------
        >>> life = alt.LifeModel.from_probabilities(
        ...     "inverse_power(kv)", dist="weibull", sigma=0.5, time=2400,
        ...     at={"kv": [20, 40]}, probabilities=[0.001, 0.9],
        ... )
        >>> life.failure_probability(2400, at={"kv": 30}).round(3)
           kv    time  estimate
        0  30  2400.0     0.088
        """
        caller = patsy.EvalEnvironment.capture(1).namespace
        if choice.distribution_name(dist) == choice.GENERALIZED:
            raise ValueError(
                "Guesses of the fraction failed do not settle the generalised gamma's lambda. Use "
                "dist='weibull' or 'lognormal', or give LifeModel all the params."
            )
        family = LocationScaleFamily.from_text(formula, dist, sigma_formula, at, caller)
        table, known = family.read_at(at), _fix(family, fixed)
        if sigma is None and "log_sigma" in known:
            sigma = np.exp(known["log_sigma"])
        if coefficients is None or isinstance(coefficients, Mapping):
            of_mu = {name: value for name, value in known.items() if name in family.mu.names}
            coefficients = {**of_mu, **(coefficients or {})}
        params = guesses.from_probabilities(family, table, sigma, time, probabilities, coefficients)
        family.warn_if_data_look_wrong()
        family.warn_if_estimates_look_wrong(params)
        _warn_if_too_large(family, params)
        return cls._of(family, params)

    @classmethod
    def _of(cls, family: Family, params: Any) -> LifeModel:
        life = cls.__new__(cls)
        life._set(family, params)
        return life

    def _set(self, family: Family, params: Any) -> None:
        if isinstance(params, Mapping | pd.Series) and set(params.keys()) == set(family.names):
            params = [params[name] for name in family.names]
        if isinstance(params, pd.Series) and all(isinstance(key, str) for key in params.index):
            warn(
                f"params is labelled {', '.join(params.index)}, but is taken in that order for "
                f"{', '.join(family.names)}. If that is right, pass params.values."
            )
        is_list = params is not None and not isinstance(params, Mapping)
        values = arguments.numbers("params", params).copy() if is_list else np.array([])
        if values.size != len(family.names) or not np.isfinite(values).all():
            given = ", ".join(map(str, params)) if isinstance(params, Mapping) else ""
            raise ValueError(
                f"params must be {len(family.names)} finite numbers, for {', '.join(family.names)}."
                + (given and f" Its names are {given}.")
            )
        for j, value in family.fixed.values.items():
            if not np.isclose(values[j], value, rtol=1e-3, atol=1e-9):
                raise ValueError(
                    f"params has {family.names[j]} = {values[j]:.6g}, but fixed makes it "
                    f"{value:.6g}. Give it in fixed alone. To see what a wrong fixed value costs, "
                    "use a plan's sensitivity()."
                )
        self._parameterized = ParameterizedModel(family, family.fixed.placed(values))

    @property
    def params(self) -> pd.Series:
        """The parameters, by name."""
        return pd.Series(
            self._parameterized.params, index=self._parameterized.family.names, copy=True
        )

    @property
    def dist(self) -> str:
        """The distribution's name."""
        return self._parameterized.family.name

    @property
    def formula(self) -> str:
        """The terms of mu."""
        return self._parameterized.family.mu.side.text

    def __repr__(self) -> str:
        family = self._parameterized.family
        lines = family.equations(self._parameterized.params)
        if family.fixed:
            lines = [*lines, f"fixed: {', '.join(family.names[j] for j in family.fixed.values)}"]
        return "\n  ".join([f"{family.title} LifeModel", *lines])

    def percentiles(self, p: Any, at: Any = None) -> pd.DataFrame:
        """The time by which a fraction `p` has failed.

        Parameters
        ----------
        p, at
            See `ALTResults.percentiles`.

        Examples
        --------
        >>> list(res.life_model.percentiles(0.1, at={"celsius": 130}))
        ['celsius', 'p', 'estimate']
        """
        return _estimated(questions.percentiles(self._parameterized, p, at))

    def failure_probability(self, time: Any, at: Any = None) -> pd.DataFrame:
        """The fraction that has failed by `time`.

        Parameters
        ----------
        time, at
            See `ALTResults.failure_probability`.

        Examples
        --------
        >>> res.life_model.failure_probability(20_000, at={"celsius": 130}).round(3)
           celsius     time  estimate
        0      130  20000.0     0.075
        """
        return _estimated(questions.failure_probability(self._parameterized, time, at))

    def mean_life(self, at: Any = None) -> pd.DataFrame:
        """The mean life.

        Parameters
        ----------
        at
            See `ALTResults.percentiles`.

        Examples
        --------
        >>> res.life_model.mean_life({"celsius": 130}).round()
           celsius  estimate
        0      130   56323.0
        """
        return _estimated(questions.mean_life(self._parameterized, at))

    def acceleration_factor(self, at: Any, use: Any) -> pd.DataFrame:
        """How many times longer life is at `use` than at `at`.

        Parameters
        ----------
        at, use
            See `ALTResults.acceleration_factor`.

        Examples
        --------
        >>> res.life_model.acceleration_factor({"celsius": 190}, use={"celsius": 130}).round(1)
           celsius  estimate
        0      190      24.3
        """
        return _estimated(questions.acceleration_factor(self._parameterized, at, use))

    def failure_rate(
        self, time: Any, at: Any = None, *, per: float = 1, average: bool = False
    ) -> pd.DataFrame:
        """The hazard at an age, or its mean up to that age.

        Parameters
        ----------
        time, at, per, average
            See `ALTResults.failure_rate`.

        Examples
        --------
        >>> res.life_model.failure_rate(20_000, {"celsius": 130}, per=1e9, average=True).round(-1)
           celsius     time  estimate
        0      130  20000.0    3920.0
        """
        return _estimated(rates.question(self._parameterized, time, at, per, average))

    def get_distribution(self, at: Any = None) -> Any:
        """The distribution of life, with scipy's ``pdf``, ``cdf``, ``ppf`` and the rest.

        Parameters
        ----------
        at
            See `ALTResults.get_distribution`.

        Examples
        --------
        >>> round(float(res.life_model.get_distribution({"celsius": 130}).median()))
        47135
        """
        return frozen.plug_in(self._parameterized, at)

    evaluate_plan = planning.evaluate_plan
    optimize_plan = planning.optimize_plan
    simulate_plan = planning.simulate_plan
    demonstration_plan = demonstration.demonstration_plan

    def simulate(self, plan: Any, seed: Any = DEFAULT_SEED) -> pd.DataFrame:
        """The data from one run of a plan, ready to fit.

        Parameters
        ----------
        plan : Plan
            With whole units.
        seed : int, Generator or None
            None gives a fresh run each time.

        Returns
        -------
        DataFrame
            A row for each unit: ``time``, ``failed`` and the stresses. If any group is inspected
            there are also ``lower`` and ``upper``, to be fitted as ``Interval(lower, upper)``;
            ``time`` is then only the inspection that found the failure.

        Examples
        --------
        >>> plan = alt.Plan([alt.Group({"celsius": t}, units=20, stop=8000) for t in (160, 220)])
        >>> data = res.life_model.simulate(plan, seed=1)
        >>> list(data), len(data)
        (['time', 'failed', 'celsius'], 40)
        """
        from altmodels.planning import simulated
        from altmodels.planning.plan import as_plan

        return simulated.data(self._parameterized, as_plan(plan), seed)


def _fix(family: Family, fixed: Any) -> dict[str, float]:
    """Fix these values in the family, and give them by their names in ``params``."""
    family.fix(arguments.fixed(fixed))
    return {family.names[j]: value for j, value in family.fixed.values.items()}


def _by_own_names(params: Any, family: Family) -> Any:
    """A dict of `params`, with such as ``shape`` turned into the parameter that it stands for."""
    derived = [item for item in family.derived() if item.name not in family.names]
    for item in derived if isinstance(params, Mapping) else ():
        if item.name in params and (own := family.names[item.parameter]) not in params:
            params = dict(params)
            value = arguments.number(f"params[{item.name!r}]", params.pop(item.name))
            with np.errstate(all="ignore"):
                params[own] = float(item.inverse(value))
            if not np.isfinite(params[own]):
                raise ValueError(
                    f"In params, {item.name} = {value:g} is not a value that it can have."
                )
    return params


def _warn_if_too_large(family: Family, params: Array) -> None:
    """Negative coefficients and fixed values have warnings of their own."""
    for j, meaning in family.meanings().items():
        if params[j] > 0 and j not in family.fixed.values:
            value = params[j]
            warn_if_implausible(f"{family.names[j]} is", meaning, value, value, value)


def _warn_if_sigma_is_vast(model: ParameterizedModel) -> None:
    family, value = model.family, dict(zip(model.family.names, model.params)).get("log_sigma", 0)
    stated = value > _MOST_LOG_SIGMA and family.names.index("log_sigma") not in family.fixed.values
    if stated and family.paper.log_time:
        warn(
            f"log_sigma is {value:g}, so sigma is {np.exp(value):.3g}: lives would spread over "
            f"many powers of ten. If {value:g} is a Weibull shape, give -np.log({value:g}); if it "
            f"is sigma, give np.log({value:g})."
        )


def _completed(params: Any, values: dict[str, float], names: list[str]) -> Any:
    """`params`, with these `values` put in if it leaves out just those."""
    others = [name for name in names if name not in values]
    if not values or np.ndim(list(params) if isinstance(params, Mapping) else params) != 1:
        return params
    if len(params) != len(others):
        return params
    return values | dict(params if hasattr(params, "keys") else zip(others, params))


def _estimated(question: questions.Question) -> pd.DataFrame:
    return question.frame(estimate=question.estimate())
