"""What is believed of the parameters before a test, as engineers state it.

A prior is stated for a parameter, or for a function of one such as the Weibull shape. Everything
here is on the scale of the formula's own parameters, ``params``, so a density includes the slope
of that function. Priors are independent, and a parameter without one is flat.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from altmodels._typing import Array
from altmodels.formula.relations import warn_if_implausible
from altmodels.protocols.family import Derived, Family

# The share of a prior that lies between the two ends of a stated range.
RANGE = 0.99
# A prior is cut off where its quantity cannot go, as below a shape of 0, if this little is lost.
_MOST_CUT = 0.02


@dataclass
class Prior:
    """The distribution of one parameter, given as that of `quantity`."""

    quantity: Derived
    distribution: Any  # frozen, of scipy's
    stated_range: tuple[float, float] | None = None

    @cached_property
    def _possible(self) -> Array:
        """The quantity's values as the parameter runs from minus to plus infinity."""
        with np.errstate(all="ignore"):
            return np.asarray(self.quantity.function(np.array([-np.inf, np.inf])), dtype=float)

    @cached_property
    def _cut(self) -> tuple[float, float]:
        """The distribution's shares below and above the possible values."""
        low, high = np.sort(self._possible)
        return float(self.distribution.cdf(low)), float(self.distribution.sf(high))

    def _parameter(self, value: Any) -> Array:
        with np.errstate(all="ignore"):
            return self.quantity.inverse(np.clip(value, *np.sort(self._possible)))

    @cached_property
    def support(self) -> Array:
        """The least and the greatest value that the parameter can have."""
        return np.sort(self._parameter(np.array(self.distribution.support(), dtype=float)))

    def quantile(self, share: Any) -> Array:
        """The parameter's value with this share of the prior below it."""
        share, (below, above) = np.asarray(share, dtype=float), self._cut
        if self._possible[0] < self._possible[1]:
            return self._parameter(self.distribution.ppf(below + share * (1 - below - above)))
        return self._parameter(self.distribution.isf(above + share * (1 - below - above)))

    def log_density(self, value: Any) -> Array:
        """At values of the parameter; minus infinity outside the support."""
        value, function = np.asarray(value, dtype=float), self.quantity.function
        with np.errstate(all="ignore"):
            density = self.distribution.logpdf(function(value)) - np.log1p(-sum(self._cut))
            if function is not np.positive:
                density += np.log(np.abs(function(value + 1e-3) - function(value - 1e-3)) / 2e-3)
        return np.where(np.isfinite(density), density, -np.inf)

    @cached_property
    def variance(self) -> float:
        """The parameter's variance, by quadrature; vast, where the tails are too long for one."""
        score = np.linspace(-7, 7, 281)
        values = self.quantile(special.ndtr(score))
        weights = np.exp(-(score**2) / 2)[np.isfinite(values)]
        return float(np.cov(values[np.isfinite(values)], aweights=weights, ddof=0))

    @property
    def words(self) -> str:
        """The prior as a summary states it."""
        frozen, cut = self.distribution, ", cut off where it is impossible" * (sum(self._cut) > 0)
        if self.stated_range is not None:
            low, high = self.stated_range
            kind = "lognormal" if low > 0 else "normal"
            return f"{kind}, {RANGE:.0%} between {low:g} and {high:g}{cut}"
        if not hasattr(frozen, "dist"):
            return f"a distribution with median {frozen.median():.4g}{cut}"
        given = [*(f"{a:g}" for a in frozen.args), *(f"{k}={v:g}" for k, v in frozen.kwds.items())]
        return f"{frozen.dist.name}({', '.join(given)}){cut}"


@dataclass
class Priors:
    """The priors of a model, by the positions of their parameters. There may be none."""

    by_position: dict[int, Prior] = field(default_factory=dict)

    @classmethod
    def read(cls, family: Family, given: Any, quiet: bool = False) -> Priors:
        """A user's ``priors=``, checked. The family's fixed parameters can have none.

        Priors that have been read before are read `quiet`, without warnings.
        """
        if given is not None and not hasattr(given, "items"):
            raise ValueError(
                f"priors must be a dict by name, such as {{'shape': (1, 4)}}, not {given!r}."
            )
        found: dict[int, Prior] = {}
        for name, stated in () if given is None else given.items():
            quantity = family.parameter(name, "priors")
            position = quantity.parameter
            if position in found:
                raise ValueError(f"priors sets {family.names[position]} twice. Give it once.")
            if position in family.fixed:
                raise ValueError(
                    f"{name} has both a fixed value and a prior. Leave it out of fixed=, or out "
                    "of priors=."
                )
            found[position] = _prior(quantity, stated)
            if not quiet:
                bulk = found[position].quantile([0.05, 0.5, 0.95]).tolist()
                warn_if_implausible(f"In priors, {name} has the median", quantity.meaning, *bulk)
        return cls(dict(sorted(found.items())))

    @property
    def stated(self) -> dict[str, Any]:
        """As a user would give them to `read`."""
        priors = self.by_position.values()
        return {prior.quantity.name: prior.stated_range or prior.distribution for prior in priors}

    def saved(self) -> dict[str, Any]:
        """`stated` as plain values, for `stated_from`."""
        return {name: _saved(stated) for name, stated in self.stated.items()}

    @staticmethod
    def stated_from(saved: dict[str, Any]) -> dict[str, Any]:
        return {name: _loaded(plain) for name, plain in saved.items()}

    def __len__(self) -> int:
        return len(self.by_position)

    def __contains__(self, position: int) -> bool:
        return position in self.by_position

    def precision(self, size: int) -> Array:
        """The inverse of the prior covariance of `size` parameters, with 0 for the flat ones."""
        matrix = np.zeros((size, size))
        for j, prior in self.by_position.items():
            matrix[j, j] = 1 / prior.variance
        return matrix

    def quantiles(self, shares: Array, params: Array) -> Array:
        """A parameter vector for each row of `shares`, which has a column for each prior.

        Uniform shares give draws, and a quadrature's nodes give its points. The parameters without
        a prior keep their values in `params`.
        """
        vectors = np.tile(np.asarray(params, dtype=float), (len(shares), 1))
        for column, (j, prior) in zip(shares.T, self.by_position.items()):
            vectors[:, j] = prior.quantile(column)
        return vectors


def _saved(stated: Any) -> dict[str, Any]:
    if isinstance(stated, tuple):
        return {"range": list(stated)}
    kind = getattr(stated, "dist", None)
    if kind is not None and type(getattr(stats, kind.name, None)) is type(kind):
        # As text, since JSON has no infinity.
        args, kwds = [str(a) for a in stated.args], {k: str(v) for k, v in stated.kwds.items()}
        return {"scipy": stated.dist.name, "args": args, "kwds": kwds}
    # A file holds no code, so a user's own distribution is kept as a histogram, for plots.
    return {"quantiles": np.unique(stated.ppf(np.linspace(1e-6, 1 - 1e-6, 501))).tolist()}


def _loaded(saved: dict[str, Any]) -> Any:
    if "range" in saved:
        return saved["range"]
    if "quantiles" in saved:
        edges = np.array(saved["quantiles"], dtype=float)
        return stats.rv_histogram((np.ones(edges.size - 1), edges), density=False)
    kind = vars(stats).get(saved["scipy"])
    if not isinstance(kind, stats.rv_continuous):
        raise ValueError(f"{saved['scipy']!r} is not a continuous distribution of scipy.stats.")
    return kind(*map(float, saved["args"]), **{k: float(v) for k, v in saved["kwds"].items()})


def _prior(quantity: Derived, stated: Any) -> Prior:
    name = quantity.name
    if isinstance(stated, stats.rv_continuous | stats.rv_discrete) and not isinstance(
        stated, stats.rv_histogram
    ):
        raise ValueError(
            f"In priors, give the distribution of {name} its values, as in "
            "scipy.stats.norm(0.7, 0.05)."
        )
    if all(hasattr(stated, method) for method in ("logpdf", "ppf", "isf", "support")):
        prior = Prior(quantity, stated)
        median = stated.ppf(0.5)
        if np.ndim(median) or not np.isfinite(median):
            raise ValueError(
                f"In priors, the distribution of {name} must be one valid distribution, but its "
                f"median is {median}. Check its arguments."
            )
    else:
        prior = _from_range(quantity, stated)
    if sum(prior._cut) > _MOST_CUT:
        low, high = np.sort(prior._possible)
        raise ValueError(
            f"In priors, {name} must lie between {low:g} and {high:g}, but its prior puts "
            f"{sum(prior._cut):.0%} outside. State a range within those limits."
        )
    return prior


def _from_range(quantity: Derived, stated: Any) -> Prior:
    name = quantity.name
    try:
        ends = np.asarray(stated, dtype=float)
    except (TypeError, ValueError):
        ends = np.array([])
    if ends.shape != (2,):
        cure = f" For a known value, use fixed={{{name!r}: {stated}}}." * (ends.shape == ())
        raise ValueError(
            f"In priors, {name} must be the two ends of a {RANGE:.0%} range, such as (0.5, 0.8), "
            f"or a frozen continuous distribution of scipy.stats, not {stated!r}.{cure}"
        )
    low, high = ends.tolist()
    if not -np.inf < low < high < np.inf:
        raise ValueError(
            f"In priors, {name} = ({low:g}, {high:g}) must be the low and then the high end of a "
            f"finite {RANGE:.0%} range, and not a mean and a standard deviation. For those, use "
            "scipy.stats.norm(mean, sd); for a known value, fixed=."
        )
    width = 2 * special.ndtri((1 + RANGE) / 2)
    if low > 0:
        frozen = stats.lognorm(np.log(high / low) / width, scale=np.sqrt(low) * np.sqrt(high))
    else:
        frozen = stats.norm((low + high) / 2, (high - low) / width)
    return Prior(quantity, frozen, (low, high))
