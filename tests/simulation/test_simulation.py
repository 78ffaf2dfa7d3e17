import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import altmodels as alt
from altmodels.inference import joint
from altmodels.simulation import engine
from tests.support import LOG_TIME, USE, exposure, fit, lives, mixed, motors, stopped

FORMULA = "Surv(time, failed) ~ inverse_power(kv)"


def drawn(res, size=1, **kwargs):
    tests = res._simulator(**kwargs).experiment.draw(res._fit.params, (1,), size)
    return [tests.lives(b) for b in range(size)]


def test_time_censored_tests_have_the_fitted_distribution():
    res = motors("weibull")
    assert res._simulator().experiment.stop.tolist() == [8064, 5448, 1680, 528]
    tests = drawn(res, 600)
    time = np.concatenate([l.upper[(g == 1) & l.failed] for g, l in tests])  # noqa: E741
    life = res.get_distribution({"celsius": 170})
    assert stats.binomtest(time.size, 6000, life.cdf(5448)).pvalue > 0.01
    assert stats.kstest(life.cdf(time) / life.cdf(5448), "uniform").pvalue > 0.01
    assert {test.weight.sum() for _, test in tests} == {40}


def test_failure_censoring_is_read_and_repeated():
    data = alt.datasets.load("capacitors")
    res = fit(alt.datasets.describe("capacitors").formula, data)
    assert "each level stopped at its r-th failure" in str(res.summary())
    for group, test in drawn(res, 5):
        assert np.bincount(group, test.weight * test.failed).tolist() == [4] * 8
    assert len({test.failed.sum() for _, test in drawn(res, 9, censoring="time")}) > 1


def test_a_whole_test_stopped_at_a_failure():
    res = fit(FORMULA, stopped(lives(), np.sort(lives().time)[19]))
    assert "whole test" in str(res.summary())
    for _, test in drawn(res, 5):
        assert test.failed.sum() == 20
        assert set(test.lower[~test.failed]) == {test.upper[test.failed].max()}


def test_inspections_and_late_entry_are_repeated():
    data, looks = lives(n=300), np.array([0, 100, 200, 400, 800, np.inf])
    data = data[data.time > 50].assign(entry=50.0)
    cell = np.searchsorted(looks, data.time)
    data = data.assign(lower=looks[cell - 1], upper=looks[cell])
    res = fit("Interval(lower, upper) ~ inverse_power(kv)", data, entry="entry")
    counts = sum(
        np.bincount(np.searchsorted(looks, t.upper[g == 1]), t.weight[g == 1], 6)
        for g, t in drawn(res, 100)
    )
    chance = -np.diff(res.get_distribution({"kv": 30}).sf(np.maximum(looks, 50)))
    assert stats.chisquare(counts[1:], counts.sum() * chance / chance.sum()).pvalue > 0.01


def test_staggered_stops_keep_the_share_censored():
    data = lives(n=600)
    stop = np.random.default_rng(2).uniform(50, 1200, 600)
    res = fit(FORMULA, stopped(data, stop))
    assert "assumed" in res._dataset.inferred_censoring(None).description
    failures = np.mean([test.weight @ test.failed for _, test in drawn(res, 50)])
    assert failures == pytest.approx((data.time <= stop).sum(), rel=0.03)


@pytest.mark.parametrize("kind", ["constant", "profiles"])
def test_the_score_of_simulated_tests_has_mean_zero(kind):
    data = mixed(lives(n=60))
    if kind == "profiles":
        ramp, day = alt.Profile.ramp(0, 0.1), alt.Profile([0, 9, 12], [20, 45, 30]).repeat(24)
        data["kv"] = np.repeat([alt.Profile.steps([0, 500], [15, 30]), ramp, day], 20)
    res = exposure("Interval(lower, upper) ~ inverse_power(kv)", data, "weibull", "count", "entry")
    params = res._fit.params
    experiment = res._simulator().experiment
    likelihood = experiment.likelihood(experiment.draw(params, (3,), 1500))
    _, score, hessian = likelihood.evaluate(np.tile(params, (1500, 1)))
    assert stats.ttest_1samp(score, 0).pvalue.min() > 0.003
    assert_allclose(score.var(axis=0), -hessian.mean(axis=0).diagonal(), rtol=0.12)


@pytest.mark.parametrize("dist", LOG_TIME)
def test_batched_refits_are_the_single_fits(dist):
    res = fit(FORMULA, stopped(lives(dist), 900), dist)
    tests = res._simulator().experiment.draw(res._fit.params, (0,), 4)
    ends = engine.refit(tests.experiment.likelihood(tests), res._fit.params, 4)
    for b in range(4):
        group, test = tests.lives(b)
        data = pd.DataFrame(vars(test)).assign(kv=np.array([20, 30, 40])[group])
        alone = fit("Interval(lower, upper) ~ inverse_power(kv)", data, dist, "weight")
        assert ends.llf[b] == pytest.approx(alone.llf, abs=1e-7)
        assert_allclose(res._dataset.basis.matrix @ ends.params[b], alone.params, rtol=1e-5)


def test_the_seed_alone_fixes_the_numbers():
    res = motors()
    one = res.bootstrap(5000, n_jobs=1)[2]
    # Before 2.0.2, the last bit of numpy's exp and log depends on where an array lies in memory.
    rounding = 1e-10 if np.lib.NumpyVersion(np.__version__) < "2.0.2" else 0
    assert_allclose(one, res.bootstrap(5000, n_jobs=2)[2], rtol=0, atol=rounding)
    assert not np.any(one[:, 1] == res.bootstrap(5000, seed=1)[2][:, 1])


def test_a_dask_cluster_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    res, options = motors(), {"n_sim": 12, "n_inner": 39}
    expected = res.coverage(0.1, USE, **options)
    cluster = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.Client(**cluster), distributed.get_task_stream() as tasks:  # noqa: SIM117
        with joblib.parallel_config(backend="dask"):
            answer = res.coverage(0.1, USE, **options)
    assert tasks.data
    pd.testing.assert_frame_equal(answer, expected, check_exact=True)


def test_failed_refits_are_counted_and_a_large_share_warns():
    data = stopped(lives(n=15), 200)
    res = fit(FORMULA, data.assign(failed=data.failed | (data.index == 5)))
    with pytest.warns(alt.ALTWarning, match="had no estimate"):
        answer = res.predictive_percentiles(0.1, {"kv": 15}, n_sim=500)
    assert 0.05 < answer.attrs["n_failed"] / answer.attrs["n_sim"] < 1
    assert answer.attrs["n_sim"] == 2 * 500  # the bound lies between two anchors


def test_survivors_given_as_counts_cost_nothing():
    failures = lives().assign(failed=True, count=1)
    survivors = pd.DataFrame({"time": 3000.0, "kv": [20, 30, 40], "failed": False, "count": 10**9})
    survivors["count"] //= np.array([1, 3, 9])
    res = fit(FORMULA, pd.concat([failures, survivors]), weights="count")
    assert res._simulator().experiment.cost(res._fit.params) < 300
    assert res.tolerance_bound(1 - 1e-8, 0.9, {"kv": 20}, n_sim=200).attrs["n_sim"] == 200


def test_many_failures_need_no_simulation():
    res, at = fit("time ~ inverse_power(kv)", lives("lognormal", 3000), "lognormal"), {"kv": 2}
    with pytest.warns(alt.ALTWarning, match="large-sample"):
        answer = res.percentiles(0.1, at, method="calibrated")
    assert answer.attrs["n_sim"] == 0
    assert_allclose(answer, res.percentiles(0.1, at))
    with pytest.warns(alt.ALTWarning, match="large-sample"):
        bound = res.predictive_percentiles(0.05, at)["estimate"]
    assert_allclose(bound, res.predictive_percentiles(0.05, at, "mlpd")["estimate"], rtol=1e-3)


def test_many_failures_do_not_excuse_a_thin_level():
    data = lives(n=3600).query("kv != 30").iloc[1197:]
    assert not fit("time ~ inverse_power(kv)", data)._fit.large_sample


def test_an_interrupt_leaves_the_results_usable(monkeypatch):
    res = motors()
    expected = res.predictive_percentiles(0.1, USE)
    with monkeypatch.context() as patch:
        patch.setattr(joint, "maximize", lambda *a, **k: (_ for _ in ()).throw(KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            res.predictive_percentiles(0.1, USE)
    assert res.predictive_percentiles(0.1, USE).equals(expected)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n_sim": 10**12}, "limit of 10,000,000"),
        ({"n_sim": 5}, "cannot resolve"),
        ({"n_sim": 0}, "at least 1"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"censoring": "type II"}, "time, failure"),
    ],
)
def test_absurd_options_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        motors().tolerance_bound(0.9, 0.95, USE, **options)


def test_progress_bar(capsys):
    motors().bootstrap(100)
    assert capsys.readouterr().err == ""
    motors().bootstrap(100, progress=True)
    assert "Simulating" in capsys.readouterr().err
