"""The results of a parametric fit."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import pandas as pd

from altmodels.inference.residuals import residuals
from altmodels.models import summary
from altmodels.models.life import LifeModel
from altmodels.models.planning import Planning
from altmodels.models.plotting import Plotting
from altmodels.report.sections import Report


class ALTResults(Plotting, Planning):
    """A fitted `ALTModel` or `CumulativeExposureModel`.

    It is a statsmodels ``GenericLikelihoodModelResults``, made by ``model.fit()``.

    Attributes
    ----------
    params : Series
        The coefficients of mu, then ``log_sigma`` or its coefficients.
    nobs : int
        The number of units, not of rows.

    Examples
    --------
    >>> data = alt.datasets.load("motorettes")
    >>> formula = "Surv(hours, failed) ~ arrhenius(celsius)"
    >>> res = alt.ALTModel.from_formula(formula, data, dist="lognormal").fit()
    >>> res.params.round(3).to_dict()
    {'Intercept': -13.858, 'arrhenius(celsius)': 0.855, 'log_sigma': -0.516}
    """

    @cached_property
    def life_model(self) -> LifeModel:
        """The fitted `LifeModel`: the formula, the distribution and the estimates."""
        return LifeModel._of(self._valued.spec, self.params.to_numpy())

    def summary(self, *, title: str | None = None, alpha: float = 0.05) -> Report:
        """The data by level, the model as an equation, and the coefficients with their meaning.

        Parameters
        ----------
        title : str, optional
            Replaces the first line.
        alpha : float
            One less the confidence of the coefficients' bounds.

        Returns
        -------
        Summary
            It prints, shows in a notebook, and has ``as_text``, ``as_html``, ``as_latex`` and
            ``as_csv``.

        Examples
        --------
        >>> print(res.summary())
        Lognormal accelerated life test
        ...
        arrhenius(celsius)   0.85526  0.086625  0.68548  1.025  activation energy, eV
        ...
        """
        return summary.summary(self, title, alpha)

    def residuals(self, kind: str = "standardized") -> pd.DataFrame:
        """A residual for each row of the data, with its censoring.

        Parameters
        ----------
        kind : {"standardized", "cox-snell"}
            z = (log t - mu) / sigma, a censored sample of Z if the model is right; or the
            cumulative hazard since entry, a censored sample of a unit exponential.

        Returns
        -------
        DataFrame
            ``residual``; ``censored``, true where the unit still ran, so that its residual
            is a lower limit; ``lower`` and ``upper``, the limits that the data put on it; and
            ``count``. Between inspections, ``residual`` is the model's median within them.

        Examples
        --------
        >>> res.residuals("cox-snell")[["residual", "censored"]].round(3).iloc[9:11]
            residual  censored
        9      0.170      True
        10     0.038     False
        """
        return residuals(self._valued, self.model._observations, kind)

    def save(self, path: Any) -> None:
        """Write the data, formula, options and estimates as JSON, for `load`.

        Parameters
        ----------
        path : str or path
            The file is replaced only once the new one is complete.

        Examples
        --------
        >>> res.save(folder / "motorettes.json")
        >>> alt.load(folder / "motorettes.json").params.equals(res.params)
        True
        """
        from altmodels.models.saving import save

        save(self, path)

    @classmethod
    def load(cls, path: Any) -> Any:
        """The same as `altmodels.load`."""
        from altmodels.models.saving import load

        return load(path)
