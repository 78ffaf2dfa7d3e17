import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import altmodels as alt
from tests.support import ALL, LOG_TIME, derivative, fit, lives, mixed, stopped
from tests.sweep.judge import GOOD, judge


@pytest.mark.parametrize("case", range(19))
def test_matches_survreg(shared, case):
    ref = json.loads((shared / "survreg.json").read_text())[case]
    res = fit(ref["formula"], pd.read_csv(shared / ref["file"]), ref["dist"], ref["weights"])
    # patsy puts the factor first.
    order = [0, 2, 3, 1, 4] if ref["file"] == "spring.csv" else slice(None)
    assert res.llf == pytest.approx(ref["llf"], abs=1e-6)
    assert_allclose(res.params.to_numpy()[order], ref["params"], rtol=1e-7)
    assert_allclose(res.bse.to_numpy()[order], ref["bse"], rtol=1e-7)
    wald = res.percentiles(ref["p"], ref["at"], method="wald")[["estimate", "lower", "upper"]]
    assert_allclose(wald.T, [ref["estimate"], ref["wald_lower"], ref["wald_upper"]], rtol=1e-7)


def test_sigma_formula_on_the_superalloy(shared):
    formula = "Surv(kilocycles, event) ~ log(pstress) + I(log(pstress) ** 2)"
    res = fit(formula, pd.read_csv(shared / "superalloy.csv"), sigma_formula="log(pstress)")
    assert res.llf == pytest.approx(-92.58090, abs=5e-6)
    assert_allclose(res.params, [243.168, -96.524, 9.6653, 4.4666, -1.1757], rtol=5e-5)


@given(
    dist=st.sampled_from(ALL),
    unit=st.sampled_from([1 / 8766, 3600, 1e9]),
    shift=st.sampled_from([0, 1e6]),
    scale=st.sampled_from([1e-6, 1, 1e6]),
    seed=st.integers(0, 50),
)
def test_units_and_layout_change_nothing(dist, unit, shift, scale, seed):
    data = mixed(lives(dist, seed=seed))
    formula, columns = "Interval(lower, upper) ~ kv", ["estimate", "lower", "upper"]
    expected = fit(formula, data, dist, "count", "entry").percentiles(0.3, {"kv": 15})[columns]
    other = data.loc[data.index.repeat(data["count"])].sample(frac=1, random_state=seed)
    other[["lower", "upper", "entry"]] *= unit
    other["kv"] = (other["kv"] + shift) * scale
    answer = fit(formula, other, dist, entry="entry").percentiles(0.3, {"kv": (15 + shift) * scale})
    assert_allclose(answer[columns] / unit, expected, rtol=1e-6)


def hard_cases():
    rng = np.random.default_rng(1)
    yield (
        "1",
        pd.DataFrame({"lower": [1, 2, 3, 4, 5, 6], "upper": [1, 2, 3, 4, 5, np.nan]}).assign(
            count=[1] * 5 + [100]
        ),
    )
    many = lives(n=4002)
    for data in (stopped(many, np.sort(many.time)[29]), stopped(lives(n=300).round(-2) + 50, 600)):
        kv = many.kv if len(data) > 300 else lives(n=300).kv
        data = data.assign(lower=data.time, upper=data.time.where(data.failed), count=1)
        yield "x", data.assign(x=kv + rng.normal(size=len(data)))
    yield "1", pd.DataFrame({"lower": [1e-3, 1, 100, 1e4], "upper": [1, 100, 1e4, 1e8], "count": 3})
    x = 2000 + 5 * rng.normal(size=40)
    time = np.exp(3 + 0.1 * (x - 2000) + 0.3 * rng.normal(size=40))
    yield "x + I(x ** 2)", pd.DataFrame({"lower": time, "upper": time, "count": 1, "x": x})


@pytest.mark.parametrize("dist", LOG_TIME)
@pytest.mark.parametrize(("right", "data"), list(hard_cases()))
def test_hard_cases_reach_the_maximum(dist, right, data):
    res = fit(f"Interval(lower, upper) ~ {right}", data, dist, "count")
    # In steps of one standard error, the numerical slope is nil.
    root = res._dataset.basis.matrix @ np.linalg.cholesky(res._fit.cov)
    slope = derivative(lambda u: res.model.loglike(res.params + root @ u), 0 * res.params, 1e-2)
    assert np.abs(slope).max() < 1e-5


@pytest.mark.parametrize("first", range(0, 300, 50))
def test_a_slice_of_the_hard_sweep(first):
    verdicts = {seed: judge(seed)[0] for seed in range(first, first + 50)}
    assert {seed: v for seed, v in verdicts.items() if v not in GOOD} == {}


@pytest.mark.parametrize(
    ("seeds", "verdict"),
    [
        ([1240, 4330, 5000, 6090], "maximum"),  # entry far in the upper tail
        ([8812], "maximum"),  # a step test whose exponential fit runs away
        ([3088, 3226, 8017, 8127], "none exists"),  # all times alike, near 1e9
    ],
)
def test_the_hardest_of_the_sweep(seeds, verdict):
    assert [judge(seed)[0] for seed in seeds] == [verdict] * len(seeds)


@pytest.mark.parametrize("dist", ALL)
def test_failures_at_the_top_level_only_have_no_maximum(dist):
    data = lives(dist).assign(failed=lambda d: d.kv == 40)
    with pytest.raises(ValueError, match=r"No maximum.*inverse_power\(kv\).*one level \(kv = 40\)"):
        fit("Surv(time, failed) ~ inverse_power(kv)", data, dist)


def test_failures_at_the_middle_level_only_have_one():
    data = lives().assign(failed=lambda d: d.kv == 30)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Life rises")
        res = fit("Surv(time, failed) ~ inverse_power(kv)", data)
    assert np.abs(res.model.score(res.params)).max() < 1e-7


@pytest.mark.parametrize(
    ("right", "columns", "words"),
    [
        ("x", {"lower": [10, 5], "upper": [10, 5], "x": [1, 2]}, "sigma from shrinking"),
        ("1", {"lower": [3, 3, 3], "upper": [3, 3, 3]}, "sigma from shrinking"),
        ("1", {"lower": [2, 2, 2], "upper": [5, 5, 5]}, "sigma from shrinking"),
        ("1", {"lower": [0, 0], "upper": [2, 5]}, "first inspection"),
        ("1", {"lower": [0, 0, 1, 0, 9, 9], "upper": [1, 1, None, 9, None, None]}, "does not rise"),
        ("g", {"lower": [1, 2, 3, 3], "upper": [1, 2, None, None], "g": list("aabb")}, r"g\[T.b\]"),
    ],
)
def test_each_way_to_have_no_maximum_is_named(right, columns, words):
    with pytest.raises(ValueError, match=f"No maximum.*{words}"):
        fit(f"Interval(lower, upper) ~ {right}", pd.DataFrame(columns))


@pytest.mark.parametrize("method", ["bfgs", "nm", "powell", "lbfgs", "cg", "ncg"])
def test_statsmodels_optimisers(method, capsys):
    model = alt.ALTModel.from_formula("time ~ inverse_power(kv)", lives())
    res = model.fit(method=method)
    assert_allclose(res.params, model.fit().params, rtol=1e-3)
    assert res.mle_settings["optimizer"] == method
    assert capsys.readouterr().out == ""


def test_an_optimiser_that_stops_short_says_so():
    model = alt.ALTModel.from_formula("time ~ inverse_power(kv)", lives())
    with pytest.warns(alt.ALTWarning, match="short of the greatest"):
        assert not model.fit(method="nm", maxiter=3).mle_retvals["converged"]
