"""Which family a formula and its options call for. This is the one place that chooses."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np

from altmodels import arguments
from altmodels.distributions import DISTRIBUTIONS, Distribution
from altmodels.families.location_scale.family import LocationScaleFamily
from altmodels.families.regression import terms_of
from altmodels.formula import parsing
from altmodels.formula.batches import split_batch
from altmodels.formula.observations import Observations
from altmodels.formula.parameters import ParameterTerms, read_parameters, refuse_misplaced
from altmodels.formula.terms import Terms
from altmodels.protocols.family import Family

GENERALIZED = "gengamma"
NAMES = (*DISTRIBUTIONS, GENERALIZED)


def distribution_name(dist: Any) -> str:
    """A user's ``dist=``, checked."""
    return arguments.choice("dist", dist, NAMES)


def paper_of(dist: Any) -> Distribution:
    """The distribution on whose probability paper ``dist=`` is drawn."""
    name = distribution_name(dist)
    return DISTRIBUTIONS["lognormal" if name == GENERALIZED else name]


def _assembled(
    dist: str,
    mu: Terms,
    log_sigma: Terms | None,
    columns: Any,
    defective: Any,
    parameters: list[str],
    batch: str | None,
) -> Family:
    if not isinstance(defective, bool | np.bool_):
        raise ValueError(
            f"defective={defective!r} must be True or False. For a share that is known, give "
            "fixed={'share': ...} as well."
        )
    # The rarer families are imported only if they are needed.
    plain: Any = LocationScaleFamily(paper_of(dist), mu, log_sigma, columns)
    if parameters:
        from altmodels.families.nonlinear.family import NonlinearFamily

        plain = NonlinearFamily(paper_of(dist), ParameterTerms(mu, parameters), log_sigma)
    generalized = distribution_name(dist) == GENERALIZED
    if batch is not None:
        further = {
            'dist="gengamma"': generalized,
            "defective=": defective,
            "parameters=": parameters,
        }
        for option in filter(further.get, further):
            raise ValueError(
                f"(1 | {batch}) cannot be combined with {option}: a batch effect is integrated out "
                "only where log life is a linear mu plus sigma times a standard distribution. "
                f"Leave one of them out, or write C({batch}) for a coefficient for each batch."
            )
        from altmodels.families.batches.family import BatchFamily

        return BatchFamily(plain, batch)
    if generalized or defective:
        from altmodels.families.shapes.family import ShapedFamily

        return ShapedFamily(plain, generalized, bool(defective))
    return plain


def family_of(read: Observations, options: Mapping[str, Any]) -> Family:
    """For a test's data. Older files lack some of the options."""
    dist, defective = options["dist"], options.get("defective", False)
    parameters = list(read_parameters(options.get("parameters")))
    others = [*read.response.parts, *(read.sigma_side.expressions if read.sigma_side else [])]
    refuse_misplaced(parameters, [*read.table, *read.unused], read.mu_side, others)
    batch = read.batches.name if read.batches else None
    return _assembled(dist, *terms_of(read), options["columns"], defective, parameters, batch)


def family_of_text(
    formula: str,
    dist: str,
    sigma_formula: str | None,
    conditions: Any,
    caller: Mapping[str, Any],
    defective: Any = False,
    parameters: Any = None,
) -> Family:
    """From right sides alone. Terms that learn from data need some `conditions`."""
    values = read_parameters(parameters)
    known = ChainMap(values, caller)  # type: ignore[arg-type]
    formula, batch = split_batch(parsing.split(formula)[1])
    plain = LocationScaleFamily.from_text(
        formula, paper_of(dist).name, sigma_formula, conditions, known
    )
    others = plain.log_sigma.side.expressions if plain.log_sigma else []
    refuse_misplaced(values, plain.variables, plain.mu.side, others)
    return _assembled(dist, plain.mu, plain.log_sigma, None, defective, list(values), batch)
