"""The life of a degradation model, against simulated paths and closed forms."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import altmodels as alt
from tests.families.degradation import cases
from tests.families.degradation.cases import MEANS, USE
from tests.support import derivative

CLOCK = {"Intercept": 0.0, "sigma": 0.2}
SPREADS = {"sd_mu": 0.4, "initial_with_mu": -0.2, "sd_initial_given_mu": 0.3}
RANGE = {"sd_mu": 0.4, "range_with_mu": 0.08, "sd_range_given_mu": 0.15, "limit": 1.0}
BOTH = RANGE | {
    "initial_with_mu": 0.1,
    "initial_with_range": -0.1,
    "sd_initial_given_mu_range": 0.2,
}
UNITS = [
    ("linear", 2.5, SPREADS | {"initial": 4}),
    ("power", 2.5, SPREADS | {"initial": 4, "power": 0.5, "sd_initial_given_mu": 0.0}),
    ("logistic", "60%", SPREADS | {"initial": 4, "power": 1.5}),
    ("logistic", 2.5, {"sd_mu": 0.4, "power": 1.5}),
    ("saturating", 1.8, RANGE),
    ("saturating", 2.2, BOTH | {"initial": 4}),
]


def units(path, threshold, values):
    known = {} if "initial" in values else {"initial": 4}
    return alt.DegradationLifeModel(
        "y ~ 1", path, threshold, CLOCK | values, repeated=True, **known
    )


@pytest.mark.parametrize(("path", "threshold", "values"), UNITS)
def test_the_share_of_paths_past_the_threshold(path, threshold, values):
    life, time = units(path, threshold, values), np.array([0, 0.2, 0.5, 1, 2, 5, 50])
    z, v = (
        special.ndtri(stats.qmc.Sobol(3, seed=0).random(2**17)).T,
        lambda name: values.get(name, 0),
    )
    initial = 4 + v("initial_with_mu") * z[0] + v("initial_with_range") * z[1]
    initial += (v("sd_initial_given_mu") + v("sd_initial_given_mu_range")) * z[2]
    shape = np.log(values.get("power", 1))
    if path == "saturating":
        shape = initial - 3 * np.exp(v("range_with_mu") * z[0] + v("sd_range_given_mu") * z[1])
    level = MEANS[path](time[:, None] * np.exp(-0.4 * z[0]), initial, shape)
    failed = level <= (0.6 * initial if threshold == "60%" else threshold)
    assert_allclose(life.failure_probability(time)["estimate"], failed.mean(axis=1), atol=6e-4)
    assert_allclose(life.degradation(time)["estimate"], level.mean(axis=1), rtol=1e-3)
    p = life.failure_probability(life.percentiles([0.01, 0.5, 0.9])["estimate"])["estimate"]
    assert_allclose(p, [0.01, 0.5, 0.9], rtol=1e-6)


@pytest.mark.parametrize(("path", "threshold", "values"), UNITS)
def test_the_gradient_of_that_share(path, threshold, values):
    model = units(path, threshold, values)._parameterized
    life, time = model.life(model.read_at(None)), np.array([0.8])
    numerical = derivative(lambda params: life.z(params[None], time)[0, 0], model.params)
    assert_allclose(life.z_gradient(model.params[None], time)[0, 0], numerical, atol=2e-3)


def test_a_far_tail_and_the_mean_of_linear_paths():
    life = units("linear", 1.0, SPREADS | {"initial": 4})

    def failed_by(t):
        def given_rate(z):
            return stats.norm.pdf(z) * special.ndtr((t * np.exp(-0.4 * z) - 3 + 0.2 * z) / 0.3)

        return integrate.quad(given_rate, -12, 12, epsabs=0, limit=200)[0]

    found = life.failure_probability([0.2, 0.5, 3])["estimate"]
    assert_allclose(found, [failed_by(t) for t in (0.2, 0.5, 3)], rtol=2e-3)
    assert found[0] < 1e-9
    assert_allclose(life.mean_life()["estimate"], (3 - 0.2 * 0.4) * np.exp(0.08), rtol=1e-6)


@pytest.mark.parametrize("sd", [0, 0.3])
def test_first_passage(sd):
    time, starts = np.array([0.5, 2, 4]), 1.5 + sd * np.linspace(-4.9, 4.9, 2001)[:, None]
    weight = special.softmax(-(np.linspace(-4.9, 4.9, 2001) ** 2) / 2)
    laws = {
        "wiener": stats.invgauss.cdf(np.sqrt(time), 0.04 / starts, scale=starts**2 / 0.04),
        "gamma": stats.gamma.sf(starts, np.sqrt(time) / 0.04, scale=0.04),
    }
    for process, chance in laws.items():
        values = CLOCK | ({"initial": 4, "sd_initial": sd} if sd else {})
        life = alt.DegradationLifeModel(
            "y ~ 1", "sqrt", 2.5, values, process=process, initial=None if sd else 4
        )
        assert_allclose(life.failure_probability(time)["estimate"], weight @ chance, rtol=1e-4)
    life = alt.DegradationLifeModel("y ~ 1", "linear", 2.5, CLOCK, process="wiener", initial=4)
    assert_allclose(life.mean_life()["estimate"], 1.5, rtol=1e-6)


def test_a_path_that_ends_leaves_some_units_unfailed():
    values = {"Intercept": 0, "kv": 0.1, "initial": 4, "limit": 2.3, "sigma": 0.2}
    life = alt.DegradationLifeModel("y ~ kv", "saturating", 2.5, values)
    assert_allclose(life.failure_probability(np.inf, USE)["estimate"], special.ndtr(1))
    assert life.percentiles(0.9, USE)["estimate"][0] == life.get_distribution(USE).mean() == np.inf
    for at in (USE, {"kv": cases.STEP}):
        with pytest.warns(alt.ALTWarning, match="never fail"):
            assert life.mean_life(at)["estimate"][0] == np.inf


def test_a_share_has_failed_at_time_zero():
    res = cases.fit(cases.destructive(sigma=0.4, each=5))
    initial, sigma = res.params["initial"], np.exp(res.params["log_sigma"])
    at_once = special.ndtr((2.5 - initial) / sigma)
    assert_allclose(res.failure_probability(0, USE)["estimate"], at_once)
    with pytest.warns(alt.ALTWarning) as caught:
        found = res.percentiles(at_once / 2, USE).iloc[0]
    assert "from the very start" in str(caught[-1].message)
    assert found["estimate"] == found["lower"] == 0
    assert_allclose(res.failure_probability(found["upper"], USE)["lower"], at_once / 2, rtol=1e-4)
    with pytest.raises(ValueError, match="density"):
        res.predictive_percentiles(0.1, USE, "mlpd-exact")


def test_a_profile_acts_through_its_exposure():
    res = cases.fit(cases.destructive("sqrt"), "sqrt", threshold=3)
    found = res.percentiles(0.1, {"kv": cases.STEP}, method="wald")["estimate"][0]
    slow, fast = res.percentiles(0.1, {"kv": [20, 40]}, method="wald")["estimate"]
    assert_allclose(45 / slow + (found - 45) / fast, 1)


def test_the_mean_has_the_bounds_of_a_regression():
    data = cases.destructive().query("kv == 40").assign(y=lambda d: np.exp(d["y"]))
    res, x = (
        cases.fit(data, formula="log(y) ~ 1", threshold=12),
        np.column_stack([data["t"] ** 0, data["t"]]),
    )
    beta, (rss,), *_ = np.linalg.lstsq(x, np.log(data["y"]), rcond=None)
    leverage = [1, 60] @ np.linalg.solve(x.T @ x, [1, 60])
    half = np.sqrt(rss * leverage * np.expm1(stats.chi2.ppf(0.95, 1) / len(x)))
    expected = beta @ [1, 60] + np.array([0, -half, half])
    assert_allclose(res.degradation(60).iloc[0, 1:], expected, rtol=1e-6)
    assert_allclose(
        res.degradation(60, back_transform=True).iloc[0, 1:], np.exp(expected), rtol=1e-5
    )


@cases.UNRESOLVED
def test_the_life_that_remains_to_a_unit_with_its_own_path():
    data = cases.repeated(sigma=0.1)
    res, unit = cases.fit(data, unit="unit"), data[data["unit"] == 1]
    v, z = res.params, np.reshape(np.meshgrid(*[np.linspace(-4, 4, 500)] * 2), (2, -1))
    initial = v["initial"] + v["initial_with_mu"] * z[0] + v["sd_initial_given_mu"] * z[1]
    rate = np.exp(-v["Intercept"] - v["sd_mu"] * z[0]) * 30 ** v.iloc[1]
    e = (unit["y"].to_numpy()[:, None] - initial + unit["t"].to_numpy()[:, None] * rate) / np.exp(
        v["log_sigma"]
    )
    weight, left = (
        special.softmax(-((e**2).sum(axis=0) + (z**2).sum(axis=0)) / 2),
        (initial - 2.5) / rate - 100,
    )
    found = res.remaining_life(1, [0.2, 0.5, 0.9], method="wald")
    # The unit's effects are taken as normal, and the manual says what that costs.
    assert_allclose([weight @ (left <= t) for t in found["estimate"]], [0.2, 0.5, 0.9], atol=0.015)
    new = res.remaining_life(p=0.5, readings=unit.drop(columns="unit"), at=USE).iloc[0]
    assert_allclose(new["estimate"], found["estimate"][1] * 3 ** v.iloc[1], rtol=1e-6)
    chance = res.failure_probability(new["lower"], USE, unit=1)["upper"]
    assert_allclose(chance, 0.5, atol=1e-4)


def test_a_process_goes_on_from_the_last_reading():
    data = cases.process(step=True)
    res = cases.fit(data, unit="unit", process="wiener", threshold=1)
    left, variance = data[data["unit"] == 2]["y"].iloc[-1] - 1, np.exp(2 * res.params["log_sigma"])
    rate = np.exp(-res.params["Intercept"]) * 40 ** res.params.iloc[1]
    expected = stats.invgauss.ppf(0.1, variance / left, scale=left**2 / variance) / rate
    found = res.remaining_life(2, 0.1).iloc[0]
    assert_allclose(found["estimate"], expected, rtol=1e-6)
    assert found["lower"] < expected < found["upper"] and found["kv"] == 40
    assert_allclose(res.degradation(10, unit=2)["estimate"], 1 + left - 10 * rate)
    with pytest.raises(ValueError, match="unit = 2 has failed already"):
        cases.fit(data, unit="unit", process="wiener", threshold=3).remaining_life(2)
    with pytest.raises(ValueError, match="no unit = 99"):
        res.remaining_life(99)


def test_a_tested_batch_and_a_new_one():
    data = cases.destructive(batch_sd=0.3)
    res = cases.fit(data, formula=cases.FORMULA + " + (1 | lot)")
    v, lot = res.params, data[data["lot"] == 2]
    sigma, sd = np.exp(v[["log_sigma", "log_sd_lot"]])
    residual = lot["y"] - v["initial"] + cases.exposure(lot, *v.iloc[:2])
    variance = 1 / (len(lot) / sigma**2 + 1 / sd**2)
    effect = variance * residual.sum() / sigma**2
    row = res.batch_effects.iloc[2]
    assert_allclose(row[["lot", "units", "estimate"]], [2, len(lot), effect])
    assert row["std_err"] > np.sqrt(variance)  # by the error of the initial level
    mean = v["initial"] - 900 * np.exp(-v["Intercept"]) * 10 ** v.iloc[1]
    for at, shift, spread in ((USE, 0, sd**2), (USE | {"lot": 2}, effect, 0)):
        expected = stats.norm.cdf(2.5, mean + shift, np.sqrt(sigma**2 + spread))
        assert_allclose(res.failure_probability(900, at, method="wald")["estimate"], expected)
        assert_allclose(res.degradation(900, at, method="wald")["estimate"], mean + shift)


def test_a_batch_that_is_far_from_the_others_has_the_bounds_of_its_own_coefficient():
    data = cases.destructive(batch_sd=0.3)
    data = data[data["kv"] == 40]
    known = {"fixed": {"sigma": 0.1, "sd_lot": 30}, "formula": "y ~ 1 + (1 | lot)"}
    x = np.column_stack([data["lot"].to_numpy()[:, None] == np.unique(data["lot"]), data["t"]])
    label, row = np.unique(data["lot"])[1], np.eye(x.shape[1])[1] + np.eye(x.shape[1])[-1] * 60
    error = 0.1 * np.sqrt(row @ np.linalg.solve(x.T @ x, row))
    exact = row @ np.linalg.lstsq(x, data["y"], rcond=None)[0] + np.array([0, -1.96, 1.96]) * error
    res = cases.fit(data, **known)
    for method, tolerance in (("wald", 1e-3), ("likelihood", 1e-3), ("calibrated", 0.25 * error)):
        found = res.degradation(60, {"lot": label}, method=method, n_sim=1000)
        assert_allclose(found[["estimate", "lower", "upper"]].iloc[0], exact, atol=tolerance)


def test_the_derivatives_for_a_tested_batch():
    res = cases.fit(
        cases.destructive("saturating", batch_sd=0.3),
        formula=cases.FORMULA + " + (1 | lot)",
        path="saturating",
    )
    fit = res._for_batch(2)._fit
    steps, point = 1e-5 * np.eye(fit.params.size), fit.params + 0.02
    _, (gradient,), (hessian,) = fit.likelihood.evaluate(point[None])
    above, below = (fit.likelihood.evaluate(point + sign * steps) for sign in (1, -1))
    assert_allclose((above[0] - below[0]) / 2e-5, gradient, rtol=1e-4, atol=1e-4)
    assert_allclose((above[1] - below[1]) / 2e-5, hessian, rtol=1e-4, atol=1e-3)
    scores = res._dataset.of_batches.per_batch(point[:-1]).sum(axis=0)
    assert_allclose(scores, res._fit.likelihood.evaluate(point[None, :-1])[1][0])


def test_likelihood_bounds_are_where_the_profile_falls():
    res = cases.fit(cases.repeated(initial_sd=0), unit="unit", initial=4)
    lower, z = res.percentiles(0.1, USE)["lower"][0], special.ndtri(0.1)

    def loss(x):
        intercept = np.log(lower / 1.5) + x[0] * np.log(10) - z * x[2]
        return -res.model.loglike([intercept, x[0], 4, x[1], x[2]])

    held = optimize.minimize(loss, res.params.iloc[[1, 3, 4]], method="Powell", tol=1e-6)
    assert_allclose(2 * (res.llf + held.fun), stats.chi2.ppf(0.95, 1), atol=1e-3)


def test_calibrated_and_bayesian_bounds_are_the_exact_ones_of_a_regression():
    """The mean of a straight path has Student's bounds."""
    data = cases.destructive(each=2).query("kv == 40")
    res, x = cases.fit(data, formula="y ~ 1"), np.column_stack([data["t"] ** 0, data["t"]])
    beta, (rss,), *_ = np.linalg.lstsq(x, data["y"], rcond=None)
    error = np.sqrt(rss / 10 * ([1, 60] @ np.linalg.solve(x.T @ x, [1, 60])))
    exact = beta @ [1, 60] + error * stats.t.ppf([0.05, 0.95], 10)
    for found in (
        res.degradation(60, alpha=0.1, method="calibrated", n_sim=2000),
        res.model.fit_bayes().degradation(60, alpha=0.1),
    ):
        assert_allclose(found[["lower", "upper"]].iloc[0], exact, atol=0.13 * error)


@pytest.mark.parametrize(
    "options", [{"initial": 4}, {"unit": "unit"}, {"unit": "unit", "process": "wiener"}]
)
@cases.UNRESOLVED
@pytest.mark.filterwarnings("ignore:.*noise of their own")
def test_saving_and_pickling(options, tmp_path):
    data = cases.repeated("sqrt", step=True).rename(columns={"unit": options.get("unit", "row")})
    res = cases.fit(
        data, "sqrt", "log(y) ~ inverse_power(kv)", "80%", fixed={"inverse_power(kv)": 2}, **options
    )
    assert res.bse.iloc[1] == 0
    res.save(tmp_path / "fit.json")
    expected = res.percentiles(0.1, USE, method="wald")
    for copy in (alt.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        assert str(copy.summary()) == str(res.summary())
        assert_allclose(copy.percentiles(0.1, USE, method="wald"), expected, rtol=1e-9)
    assert_allclose(
        pickle.loads(pickle.dumps(res.life_model)).percentiles(0.1, USE)["estimate"],
        expected["estimate"],
    )
