"""Notices a stress relation that turns back between the tested stresses and a question's."""

from __future__ import annotations

import numpy as np

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula import histories
from altmodels.formula.table import Table
from altmodels.formula.terms import Terms

_STEPS = 40
# Of many conditions, the farthest this many on each side of the tested range are examined.
_MOST = 50


def warn_if_relation_turns(terms: Terms, beta: Array, at: Table) -> None:
    """Warn if life at some untested stress runs against its trend over the tested range.

    A quadratic fits a bend in the data, but past its turning point life rises with stress.
    """
    for name in terms.variables:
        columns = [j for j in range(beta.size) if name in terms.variables_of(j)]
        tested = terms.learnt_from[name]
        if set(columns) <= terms.relations.keys() and len(columns) <= 1:
            continue
        if name in terms.categorical or tested.dtype.kind not in "iuf":
            continue
        table = Table({variable: at[variable] for variable in terms.variables}, at.index)
        if table.profile_columns():
            table = histories.typical(table, terms.side, None)
        if table[name].dtype.kind not in "iuf":
            continue
        asked = table[name].to_numpy(float)
        for edge, other in ((tested.max(), tested.min()), (tested.min(), tested.max())):
            beyond = (asked - edge) * (edge - other)
            rows = np.argsort(-beyond)[: min(np.count_nonzero(beyond > 0), _MOST)]
            if not rows.size:
                continue
            grid = np.linspace(edge, asked[rows], _STEPS, axis=1)
            grid = np.column_stack([np.full(rows.size, other), grid])
            path = table.rows(np.repeat(rows, _STEPS + 1)).with_columns({name: grid.ravel()})
            x, offset = terms.evaluate(path)
            with np.errstate(invalid="ignore"):
                mu = (x @ beta + offset).reshape(grid.shape)
                trend = mu[:, 1:2] - mu[:, :1]
                against = np.diff(mu[:, 1:]) * trend < -1e-9 * trend**2
            for i in np.flatnonzero(against[:, -1])[:1]:
                turn, rises = grid[i, 1 + against[i].argmax()], trend[i, 0] * (edge - other) < 0
                warn(
                    f"The fitted relation turns back near {name} = {turn:.3g}: at {name} = "
                    f"{asked[rows[i]]:g} life {'rises' if rises else 'falls'} with {name}, against "
                    f"its trend over the tested range ({tested.min():g} to {tested.max():g}). Do "
                    "not trust an answer there; for extrapolation, fit a relation that cannot turn."
                )
                return
