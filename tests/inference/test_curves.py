import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from altmodels.simulation import engine
from tests.support import fit, lives, stopped

P = np.r_[0.001, 0.01, np.linspace(0.05, 0.9, 18)]


@pytest.mark.parametrize("kv", [12, 30])
def test_a_curve_has_the_noncentral_t_bounds(kv):
    data = lives("lognormal", 9)
    res = fit("time ~ inverse_power(kv)", data, "lognormal")
    p = np.random.default_rng(0).permutation(P)
    curve = res.percentiles(p, {"kv": kv}, 0.1, method="calibrated", n_sim=20_000)
    x, use = np.c_[np.ones(9), np.log(data["kv"])], np.array([1, np.log(kv)])
    beta, (rss,) = np.linalg.lstsq(x, np.log(data["time"]), rcond=None)[:2]
    root_h = np.sqrt(use @ np.linalg.solve(x.T @ x, use))
    for side, level in (("lower", 0.95), ("upper", 0.05)):
        t = (use @ beta - np.log(curve[side])) / (np.sqrt(rss / 7) * root_h)
        assert_allclose(stats.nct.cdf(t, 7, -stats.norm.ppf(p) / root_h), level, atol=0.008)


def test_twenty_percentiles_take_at_most_four_times_the_simulations_of_one(monkeypatch):
    res = fit("Surv(time, failed) ~ inverse_power(kv)", stopped(lives(), 600))
    run, runs = engine.run, []
    monkeypatch.setattr(engine, "run", lambda *args: runs.append(1) or run(*args))

    def bounds(p):
        runs.clear()
        return res.percentiles(p, {"kv": 12}, 0.1, method="calibrated", n_sim=1000), len(runs)

    (one, few), (curve, many) = bounds(P[5]), bounds(P)
    assert many <= 4 * few
    assert_allclose(curve[["lower", "upper"]].iloc[5], one[["lower", "upper"]].iloc[0], rtol=0.05)


def test_each_condition_has_its_own_curve():
    res, times = fit("time ~ inverse_power(kv)", lives()), [0, 50, 100, 200, 400, 800, np.inf]
    options = {"method": "calibrated", "n_sim": 500, "side": "upper"}
    both = res.failure_probability(times, {"kv": [20, 30]}, **options)["upper"]
    alone = res.failure_probability(times, {"kv": 30}, **options)["upper"]
    assert_allclose(both[7:], alone)
    assert alone.iloc[[0, -1]].tolist() == [0, 1]
