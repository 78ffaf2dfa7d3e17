"""Likelihood bounds on the life that remains to one unit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from altmodels.inference import likelihood_bounds
from altmodels.optimize.newton import CONVERGED
from tests.families.degradation import cases


def test_a_young_unit_s_bounds_are_reached_in_a_few_fits(monkeypatch):
    res = cases.fit(cases.repeated(), threshold="50%", unit="unit")
    statuses, maximize = [], likelihood_bounds.maximize

    def watched(*args, **options):
        ends = maximize(*args, **(options | {"max_iter": 12}))
        statuses.append(ends.status)
        return ends

    monkeypatch.setattr(likelihood_bounds, "maximize", watched)
    answer = res.remaining_life(unit=3, p=0.5)
    assert 0 < len(statuses) < 10 and np.all(np.concatenate(statuses) == CONVERGED)

    # The profile likelihood at each bound, from a solver that uses no derivative of ours.
    fit, model = res._fit, res._model_asked({"unit": 3})
    life, root = model.life(model.read_at(None)), np.linalg.cholesky(res._fit.cov)

    def fall(x):
        return fit.llf - fit.likelihood.value((fit.params + root @ x)[None])[0]

    def excess(x, bound):
        return 50 * np.log(life.time((fit.params + root @ x)[None], 0.0).item() / bound)

    for bound in answer.loc[0, ["lower", "upper"]]:
        held = {"type": "eq", "fun": excess, "args": (bound,)}
        best = optimize.minimize(fall, 0 * fit.params, constraints=held, options={"eps": 1e-6})
        assert_allclose(np.sqrt(2 * best.fun), stats.norm.ppf(0.975), atol=1e-3)


@pytest.mark.filterwarnings("ignore:A percentile is 0")
def test_a_unit_at_or_past_the_threshold():
    data = cases.repeated()
    res, own = cases.fit(data, unit="unit"), data.query("unit == 2")
    assert own["y"].iloc[-1] < 2
    assert (res.remaining_life(unit=2, p=0.5)[["estimate", "lower", "upper"]] == 0).all(axis=None)

    # The upper bound leaves 0 where p passes the lower bound on the share that has failed.
    near = own.assign(y=np.interp(own["t"], [0, 100], [4, 2.48]))
    share = res.failure_probability(0, readings=near).iloc[0]
    p = [0.99 * share["lower"], (share["lower"] + share["estimate"]) / 2]
    answer = res.remaining_life(readings=near, p=p)
    assert (answer[["estimate", "lower"]] == 0).all(axis=None)
    assert answer["upper"][0] == 0 < answer["upper"][1] < 5
