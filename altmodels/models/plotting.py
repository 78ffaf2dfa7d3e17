"""A fit's plots. The drawing is in `altmodels.plots`, which is imported only to draw."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array
from altmodels.formula.table import Table
from altmodels.inference import laws, prediction
from altmodels.inference.closed_forms import obstacle
from altmodels.models.checking import Checking

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from altmodels.plots.marks import Band


class Plotting(Checking):
    """Pictures of a fit. Each takes `ax`, returns it, and never calls ``show``."""

    def _use(self, at: Any) -> Table | None:
        """`at` as a table. A model without stresses has its one condition without asking."""
        if at is None and self._study.stresses:
            return None
        return self._valued.spec.read_at(at)

    def _band(self, alpha: float | None, method: str | None, options: Any) -> Band | None:
        from altmodels.plots.marks import Band

        self._simulator(**options)  # refuses a misspelt option, even where no band is drawn
        if alpha is None:
            return None
        # With so many failures the two agree to the width of a line, and Wald's are far quicker.
        method = method or ("wald" if self._fitted.large_sample else "likelihood")
        name = "Wald" if method == "wald" else method

        def bounds(p: Array, at: Table) -> tuple[Array, Array]:
            answer = self.percentiles(p, at.frame(), alpha, method=method, **options)
            lower, upper = answer[["lower", "upper"]].to_numpy().T.reshape(2, at.size, -1)
            return lower, upper

        return Band(bounds, f"{100 * (1 - arguments.alpha(alpha)):g}% {name} bounds")

    def plot_probability(
        self,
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
            One less the confidence of the band; None for no band.
        method : {"likelihood", "wald", "calibrated"}, optional
            By default "likelihood"; or "wald", with 1,000 failures or more.
        pooled : bool, optional
            Move all units along the model to one condition, and draw them as one sample. This
            is the default for more than 12 levels, or a stress for each unit.
        ax : Axes, optional
            Where to draw. Its coordinates become times and fractions failed.
        **simulation
            See `percentiles`.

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
        return probability.plot(self._study, self._use(at), band, pooled, ax)

    def plot_life_stress(
        self,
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
        return life_stress.plot(self._study, self._use(at), p, stress, band, ax)

    def plot_residuals(
        self, kind: str = "standardized", *, against: Any = None, ax: Axes | None = None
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

        return residuals.plot(self._study, kind, against, ax)

    def plot_predictive(
        self,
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
            See `percentiles`.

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

        table = laws.one_condition(self._valued.spec.read_at(at))
        p = None if p is None else arguments.probability("p", p)
        condition, simulator = self._valued.conditions(table), self._simulator(**simulation)
        if np.isinf(condition.time(self._valued.params[None], 0.0)).any():
            raise ValueError(
                f"At {self._study.words(0, table)} a large share of units would never fail, so "
                "life has no density to draw. See failure_probability, or plot_probability."
            )
        if methods is None:
            closed = [
                method
                for method, adjusted in (("mlpd", False), ("mlpd-adjusted", True))
                if not obstacle(self._fitted, condition, adjusted)
            ]
            slow = [*(closed or ["mlpd-exact"]), "calibrated"]
            methods = ["plug-in", *(closed if self._fitted.large_sample else slow)]
        methods = [
            arguments.choice("method", m, prediction.METHODS) for m in np.ravel(methods).tolist()
        ]
        if not methods:
            raise ValueError(f"methods must name some of {', '.join(prediction.METHODS)}.")
        found = {method: prediction.laws(simulator, condition, method)[0] for method in methods}
        if "calibrated" in found:
            simulator.finish()
        return predictive.plot(self._study, table, found, p, ax)

    def plot_profiles(
        self, at: Any = None, *, stress: str | None = None, ax: Axes | None = None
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

        return profiles.plot(self._study, self._use(at), stress, ax)
