import shutil
import subprocess
from io import StringIO

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import altmodels as alt
from tests.families.batches.support import LOTS, brute_llf, lots
from tests.support import ALL, derivative, exposure, fit, mixed
from tests.sweep import batch_problems

MIXED = "Interval(lower, upper) ~ inverse_power(kv) + (1 | lot)"


def assert_derivatives(model, params):
    assert_allclose(model.score(params), derivative(model.loglike, params), rtol=1e-6, atol=1e-5)
    assert_allclose(model.hessian(params), derivative(model.score, params), rtol=1e-6, atol=1e-4)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="the data are R's")
def test_rats_in_litters():
    code = 'write.csv(subset(survival::rats, sex == "f"))'
    text = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True).stdout
    if not text:
        pytest.skip("R lacks the survival package")
    res = fit("Surv(time, status) ~ rx + (1 | litter)", pd.read_csv(StringIO(text)))
    assert res.llf == pytest.approx(-241.539551, abs=5e-7)
    assert list(res.params.index) == ["Intercept", "rx", "log_sigma", "log_sd_litter"]
    found = [*res.params[:2], *np.exp(res.params[2:])]
    assert_allclose(found, [5.003800, -0.231842, 0.254145, 0.172270], atol=5e-7)
    b10 = res.percentiles(0.1, {"rx": 0}, method="wald")["estimate"][0]
    assert b10 == pytest.approx(79.926, abs=5e-4)


@pytest.mark.parametrize("dist", ALL)
def test_every_distribution_under_every_censoring(dist):
    data = mixed(lots(dist, (2, 9, 4, 6, 1, 8), sd=1.0))
    res = fit(MIXED, data, dist, "count", "entry")
    params = res.params.to_numpy() + 0.03
    assert res.model.loglike(params) == pytest.approx(brute_llf(data, dist, params), abs=1e-6)
    assert_derivatives(res.model, params)
    assert np.abs(res.model.score(res.params)).max() < 1e-5


@pytest.mark.parametrize("dist", ["weibull", "rayleigh", "sev"])
def test_the_weibull_shortcut(dist):
    data = lots(dist, (2, 30, 3, 6, 1), sd=1.5, stop=20.5 if dist == "sev" else 1.5)
    data = data.assign(lower=data["time"], upper=data["time"].where(data["failed"]), count=2)
    data["entry"] = np.where(np.arange(len(data)) % 3, 0, 0.9 * data["time"])
    model = alt.ALTModel.from_formula(MIXED, data, dist, "count", "entry")
    params = model.fit().params.to_numpy() + 0.03
    assert model.loglike(params) == pytest.approx(brute_llf(data, dist, params), abs=1e-6)
    assert_derivatives(model, params)


def test_derivatives_with_a_sigma_formula_and_under_steps():
    data = mixed(lots(sizes=(8,) * 6))
    res = fit(MIXED, data, "lognormal", "count", "entry", sigma_formula="log(kv / 35)")
    assert_derivatives(res.model, res.params.to_numpy() + 0.02)
    data["kv"] = [alt.Profile.steps([0, 0.6], [kv, 42]) for kv in data["kv"]]
    data = data.assign(failed=np.arange(len(data)) % 5 > 0)
    for formula in (MIXED, LOTS):
        model = alt.CumulativeExposureModel.from_formula(formula, data, weights="count")
        assert_derivatives(model, np.array([11.0, 3.1, -0.5, -0.6]))


def test_a_profile_that_never_changes_gives_the_constant_fit():
    data = lots(stop=2.0)
    held = data.assign(kv=[alt.Profile.steps([0, 50], [kv, 60]) for kv in data["kv"]])
    constant, steps = fit(LOTS, data), exposure(LOTS, held)
    assert_allclose(steps.params, constant.params, rtol=1e-6)
    assert_allclose(steps.batch_effects["estimate"], constant.batch_effects["estimate"], atol=1e-6)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize("sizes", [(2,) * 40, (500,) * 4, (2, 500, 2, 500, 7, 1)])
def test_complete_lognormal_batches_against_mixedlm(sizes):
    data = lots("lognormal", sizes)
    res = fit(LOTS, data, "lognormal")
    model = smf.mixedlm("np.log(time) ~ I(-np.log(kv))", data, groups="lot")
    other = model.fit(reml=False, method="bfgs", gtol=1e-9)
    assert res.llf + np.log(data["time"]).sum() == pytest.approx(other.llf, abs=1e-6)
    assert_allclose(res.params[:2], other.fe_params, rtol=1e-5)
    assert_allclose(np.exp(2 * res.params[2:]), [other.scale, other.cov_re.iloc[0, 0]], rtol=1e-3)
    effects = res.batch_effects.set_index("lot")["estimate"]
    assert_allclose(effects, [other.random_effects[j].iloc[0] for j in effects.index], atol=1e-4)


@pytest.mark.parametrize("dist", ["weibull", "loglogistic"])
def test_censored_batches_of_2_and_of_500(dist):
    data = lots(dist, (2, 500, 2, 500), sd=0.3, stop=1.2)
    res = fit(LOTS, data, dist)
    data = data.assign(
        lower=data["time"], upper=data["time"].where(data["failed"]), entry=0, count=1
    )
    assert res.llf == pytest.approx(brute_llf(data, dist, res.params.to_numpy()), abs=1e-6)


def test_counts_and_order_change_nothing():
    data = lots(stop=1.0)
    counted = data.groupby(list(data), as_index=False).size().sample(frac=1, random_state=0)
    unused = counted.iloc[:1].assign(lot="unused", size=0)
    res = fit(LOTS, pd.concat([counted, unused], ignore_index=True), weights="size")
    assert_allclose(res.params, fit(LOTS, data).params, rtol=1e-7)
    assert len(res.batch_effects) == 8 and np.isfinite(res.predict()).all()


def test_a_batch_sd_of_zero():
    data = pd.concat(
        [lots(sizes=(9,), stop=1.5).assign(lot=j) for j in range(5)], ignore_index=True
    )
    with pytest.warns(alt.ALTWarning, match="batch sd is estimated as 0"):
        res = fit(LOTS, data)
    plain = fit(LOTS.removesuffix(" + (1 | lot)"), data)
    assert res.llf == pytest.approx(plain.llf, abs=1e-7)
    assert_allclose(res.params[:3], plain.params, rtol=1e-9)
    assert_allclose(res.bse[:3], plain.bse, rtol=1e-6)
    test = res.batch_test().iloc[0]
    assert (test["statistic"], test["pvalue"], test["estimate"], test["lower"]) == (0, 1, 0, 0)
    assert 0.05 < test["upper"] < 1
    assert res.batch_effects["estimate"].eq(0).all() and res.batch_effects["lower"].isna().all()
    lines = [line.split() for line in str(res.summary()).splitlines()]
    assert ["log_sd_lot", "-inf"] in lines and ["sd_lot", "0"] in [line[:2] for line in lines]
    # Far out, a batch sd above 0 is the cheapest way to move the percentile.
    ours, theirs = (r.percentiles(0.5, {"kv": 35}, alpha=1e-4).iloc[0] for r in (res, plain))
    assert ours["lower"] < 0.99 * theirs["lower"] and ours["upper"] > 1.01 * theirs["upper"]


def test_the_batch_test_and_the_bounds_on_the_sd():
    data = lots(sd=0.25, stop=2.0)
    res, plain = fit(LOTS, data), fit(LOTS.removesuffix(" + (1 | lot)"), data)
    test = res.batch_test().iloc[0]
    assert test["statistic"] == pytest.approx(2 * (res.llf - plain.llf))
    assert test["pvalue"] == pytest.approx(stats.chi2.sf(test["statistic"], 1) / 2)
    for end in ("lower", "upper"):
        held = fit(LOTS, data, fixed={"sd_lot": test[end]})
        assert 2 * (res.llf - held.llf) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)
        assert held.bse["log_sd_lot"] == 0


def test_the_calibrated_batch_test_is_the_exact_f_test():
    data = lots("lognormal", (4,) * 5, sd=0.7, seed=2)
    res = fit("time ~ (1 | lot)", data, "lognormal")
    exact = stats.f_oneway(*(np.log(part) for _, part in data.groupby("lot")["time"])).pvalue
    found = res.batch_test(method="calibrated", n_sim=3000)["pvalue"][0]
    assert found == pytest.approx(exact, abs=3.5 * np.sqrt(exact / 3000))


def test_what_cannot_be_estimated_is_refused():
    data = lots()
    with pytest.raises(ValueError, match="All units are from one batch"):
        fit(LOTS, data.assign(lot=1))
    with pytest.raises(ValueError, match="Every lot has one unit"):
        fit(LOTS, data.assign(lot=range(40)))
    with pytest.raises(ValueError, match="runs to infinity"):
        fit(LOTS, data.assign(failed=data["kv"] == 40))
    with pytest.raises(ValueError, match="spread within each lot falls"):
        fit("time ~ (1 | lot)", data.assign(time=data.groupby("lot")["time"].transform("max")))
    for option in ({"dist": "gengamma"}, {"defective": True}):
        with pytest.raises(ValueError, match=r"\(1 \| lot\) cannot be combined with"):
            fit(LOTS, data, **option)
    with pytest.warns(alt.ALTWarning, match="both 'L1' and 'l1 '"):
        fit(LOTS, data.replace({"lot": {"L2": "l1 "}}))
    assert fit(LOTS, data.assign(lot=1), fixed={"sd_lot": 0.3}).bse.iloc[0] > 0.3


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 6, 7, 9, 413, 434, 675])
def test_hard_problems(seed):
    assert batch_problems.judge(seed) in batch_problems.GOOD
