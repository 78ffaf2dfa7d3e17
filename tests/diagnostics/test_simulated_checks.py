import numpy as np
import pandas as pd
import pytest
from scipy import stats

import altmodels as alt
from altmodels.families.location_scale import separate_levels
from tests.support import exposure, fit, lives, motors

POWER = "time ~ inverse_power(kv)"


def near(pvalue, expected, n_sim=4000):
    return abs(pvalue - expected) < 3.5 * np.sqrt(expected * (1 - expected) / n_sim)


def test_the_relation_of_complete_lognormal_data_gets_the_exact_f_test():
    data = lives("lognormal", 9, seed=3)
    check = fit(POWER, data, "lognormal").check_assumptions().iloc[1]
    assert near(check["pvalue"], stats.f.sf(6 * np.expm1(check["statistic"] / 9), 1, 6))
    assert not near(check["pvalue"], stats.chi2.sf(check["statistic"], 1))
    assert "from 4,000 simulated tests" in check["verdict"]


def test_two_lognormal_sigmas_get_the_exact_f_test():
    data = lives("lognormal", 12, seed=1).query("kv > 20")
    a, b = sorted(np.log(data["time"]).groupby(data["kv"]).var())
    check = fit(POWER, data, "lognormal").check_assumptions().iloc[0]
    assert near(check["pvalue"], 2 * stats.f.sf(b / a, 3, 3))


def test_a_fixed_sigma_at_one_level_gets_its_exact_test():
    data = lives("lognormal", 15).query("kv == 30")
    res = fit(POWER, data, "lognormal", fixed={"inverse_power(kv)": 3, "sigma": 0.7})
    check, share = res.check_assumptions().iloc[0], np.random.default_rng(0).chisquare(4, 10**5) / 5
    assert near(check["pvalue"], np.mean(5 * (share - 1 - np.log(share)) > check["statistic"]))


def test_the_published_small_test_is_no_longer_strong_evidence(shared):
    data = pd.read_csv(shared.parent / "cases" / "small_three_stress.csv")
    formula = "cycles ~ inverse_power(swing) + log(rate) + arrhenius(peak)"
    check = fit(formula, data, "lognormal").check_assumptions().iloc[0]
    assert stats.chi2.sf(check["statistic"], 1) == pytest.approx(0.00014, abs=1e-5)
    assert 0.03 < check["pvalue"] < 0.07


def test_many_failures_get_chi_square():
    checks = fit(POWER, lives(n=300)).check_assumptions()
    assert np.allclose(checks["pvalue"], stats.chi2.sf(checks["statistic"], checks["df"]))
    assert not checks["verdict"].str.contains("simulated").any()


def test_one_small_level_among_vast_ones_is_still_simulated():
    data = pd.concat([lives(n=3000).query("kv > 20").assign(n=1000), lives(n=9)[:3].assign(n=1)])
    checks = fit(POWER, data, weights="n").check_assumptions()
    assert checks["verdict"].str.contains("simulated tests").all()


def test_a_test_that_cannot_be_repeated_says_so():
    checks = fit(POWER, lives().assign(n=1.5), weights="n").check_assumptions()
    assert np.allclose(checks["pvalue"], stats.chi2.sf(checks["statistic"], checks["df"]))
    assert checks["verdict"].str.contains("rejects too readily.*whole counts").all()


def test_the_options_of_the_simulation_are_honoured():
    res = motors()
    a, b, c = (res.check_assumptions(n_sim=199, seed=seed)["pvalue"] for seed in (1, 1, 2))
    assert a.tolist() == b.tolist() != c.tolist()
    with pytest.raises(ValueError, match="at least 1,000"):
        res.check_assumptions(0.001, n_sim=199)


def test_the_work_grows_in_proportion_to_the_levels(monkeypatch):
    evaluate, work = separate_levels.EachLevel.evaluate, {}

    def counted(self, params):
        work[levels] = work.get(levels, 0) + params.size
        return evaluate(self, params)

    monkeypatch.setattr(separate_levels.EachLevel, "evaluate", counted)
    for levels in (25, 100):
        time = np.random.default_rng(0).lognormal(size=(levels, 4))
        data = pd.DataFrame({"time": time.ravel(), "lot": np.repeat(np.arange(levels), 4)})
        check = fit("time ~ C(lot)", data, "lognormal").check_assumptions(n_sim=39).iloc[0]
        variance = np.log(time).var(axis=1)
        assert check["statistic"] == pytest.approx(4 * np.log(variance.mean() / variance).sum())
        assert check["df"] == levels - 1
    assert work[100] < 5 * work[25]


def test_long_logs_are_simulated_at_their_mean_stresses():
    rng, kv = np.random.default_rng(0), np.linspace(20, 40, 15)
    time = rng.weibull(2, 15) * (kv / 30) ** -3
    logs = [alt.Profile(np.linspace(0, 8, 600), v + rng.normal(0, 0.01, 600)) for v in kv]
    logged = exposure(POWER, pd.DataFrame({"time": time, "kv": logs})).check_assumptions(n_sim=999)
    squared = fit(POWER + " + I(log(kv) ** 2)", pd.DataFrame({"time": time, "kv": kv}))
    assert logged["verdict"].str.contains("at its mean stress").all()
    assert logged["pvalue"][0] == pytest.approx(squared.check_assumptions()["pvalue"][0], abs=0.07)
