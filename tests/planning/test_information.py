"""The expected information, against closed forms, brute force and simulated tests."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import altmodels as alt
from altmodels.distributions import DISTRIBUTIONS

pytestmark = pytest.mark.usefixtures("large_sample_only")

Profile, USE = alt.Profile, {"kv": 20}
STRESSES = {
    "constant": 33.0,
    "step": Profile.steps([0, 900, 1500], [30, 40, 35]),
    "ramp": Profile.ramp(0, 0.03, limit=33),
    "endless ramp": Profile.ramp(15, 0.015),
    "log": Profile([0, 300, 800, 2000], [20, 38, 28, 41]),
    "cycle": Profile.steps([0, 100, 130], [38, 0, 28]).repeat(250),
}
SCHEMES = {
    "complete": {},
    "time": {"stop": 2400},
    "failure": {"failures": 3},
    "either": {"failures": 3, "stop": 2000},
    "inspected": {"inspections": [700, 1600, 2400]},
}


def information(life, *groups, at=USE):
    return life.evaluate_plan(alt.Plan(groups), 0.1, at).information.to_numpy()


def gap(a, b):
    """The largest relative difference, in any direction, between two informations."""
    return np.abs(np.linalg.eigvals(np.linalg.solve(b, a)) - 1).max()


def observed(life, plan, tests):
    """The mean observed information of simulated tests, and its standard error.

    Both are in coordinates in which the expected information is the identity.
    """
    evaluation = life.evaluate_plan(plan, 0.1, USE)
    experiment, params = evaluation._assessment.experiment, life.params.to_numpy()
    with np.errstate(all="ignore"):
        likelihood = experiment.likelihood(experiment.draw(params, (5,), tests))
        hessians = likelihood.evaluate(np.tile(params, (tests, 1)))[2]
    root = np.linalg.cholesky(evaluation.cov_params.to_numpy())
    each = -root.T @ hessians @ root
    return each.mean(axis=0), each.std(axis=0) / np.sqrt(tests)


CASES = [
    (dist, stress)
    for dist, entry in DISTRIBUTIONS.items()
    for stress in STRESSES
    if entry.log_time or stress == "constant"
]


@pytest.mark.parametrize("dist, stress", CASES)
def test_it_is_the_mean_observed_information(guessed, dist, stress):
    life = guessed(dist, 0.02, 0.95, 0.6 if DISTRIBUTIONS[dist].log_time else 400)
    for options in SCHEMES.values():
        groups = [alt.Group({"kv": kv}, 6, **options) for kv in (STRESSES[stress], 40)]
        mean, error = observed(life, alt.Plan(groups), 1500)
        assert np.all(np.abs(mean - np.eye(len(mean))) < 4.5 * error + 1e-9), options
        assert error.diagonal().max() < 0.06


def test_stress_dependent_sigma_against_the_fitted_models_hessian():
    life = alt.LifeModel("log(kv)", "lognormal", [20, -3.5, 1.5, -0.6], sigma_formula="log(kv)")
    plan = alt.Plan(
        [
            alt.Group({"kv": 28}, 40_000, stop=4000),
            alt.Group({"kv": 34}, 30_000, inspections=[1000, 2000, 3000]),
            alt.Group({"kv": 40}, 30_000, failures=20_000),
        ]
    )
    model = alt.ALTModel.from_formula(
        "Interval(lower, upper) ~ log(kv)",
        life.simulate(plan),
        "lognormal",
        sigma_formula="log(kv)",
    )
    assert gap(-model.hessian(life.params), information(life, *plan)) < 0.04


def brute_force(life, profile, stop, points=400_000):
    """The score's outer product by the midpoint rule in time, with numerical derivatives."""
    law = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "loglogistic": stats.logistic}
    law = law.get(life.dist, stats.gumbel_r)
    edges = np.linspace(0, stop, points + 1)
    kv = profile.value(edges[1:] - stop / points / 2)

    def cells(params):
        exposure = np.cumsum(np.exp(-params[0]) * kv ** params[1]) * stop / points
        z = np.log(exposure) / np.exp(params[2])
        return np.append(np.diff(law.cdf(z), prepend=0), law.sf(z[-1]))

    params = life.params.to_numpy()
    slopes = np.array([cells(params + h) - cells(params - h) for h in 1e-5 * np.eye(3)]) / 2e-5
    chance = cells(params)
    used = chance > 1e-14
    return slopes[:, used] / chance[used] @ slopes[:, used].T


@pytest.mark.parametrize(
    "dist, sigma, profile",
    [
        ("weibull", 0.5, STRESSES["step"]),
        ("lognormal", 2.0, STRESSES["ramp"]),
        ("frechet", 0.3, STRESSES["log"]),
        ("loglogistic", 0.5, Profile.ramp(40, -0.01)),
        ("weibull", 0.4, STRESSES["cycle"]),
        ("lognormal", 0.4, Profile.steps([0, 0.3], [40, 30]).repeat(1.2)),
    ],
)
def test_profiles_against_brute_force(guessed, dist, sigma, profile):
    life = guessed(dist, 0.02, 0.95, sigma)
    own = information(life, alt.Group({"kv": profile}, 1, stop=2400))
    assert gap(own, brute_force(life, profile, 2400, 120_000)) < 2e-4


@given(st.floats(-6, 4), st.sampled_from(["sev", "normal", "logistic", "lev"]))
def test_a_censored_sample_against_adaptive_quadrature(z_stop, dist):
    law = DISTRIBUTIONS[dist].scipy
    slope = {
        "sev": lambda z: 1 - np.exp(z),
        "normal": lambda z: -z,
        "logistic": lambda z: -np.tanh(z / 2),
        "lev": lambda z: np.exp(-z) - 1,
    }[dist]
    z_stop = max(z_stop, float(law.ppf(1e-9)))
    z = np.linspace(max(z_stop - 35, law.ppf(1e-30)), z_stop, 2**13 + 1)
    score = np.array([slope(z), 1 + z * slope(z)])
    failures = integrate.romb(score[:, None] * score * law.pdf(z), z[1] - z[0])
    survivors = np.outer([1, z_stop], [1, z_stop]) * law.pdf(z_stop) ** 2 / law.sf(z_stop)
    life = alt.LifeModel("1", dist, [10, 0])
    own = information(life, alt.Group({}, 1e12, stop=10 + z_stop), at={}) / 1e12
    assert gap(own, failures + survivors) < 1e-6


@pytest.mark.parametrize("units, failures", [(5, 1), (20, 7), (20, 20), (10**6, 3), (10**6, 10**5)])
def test_each_exponential_failure_gives_one_unit_of_information(units, failures):
    life = alt.LifeModel("1", "exponential", [7])
    evaluation = life.evaluate_plan([alt.Group({}, units, failures=failures)])
    assert evaluation.variance == pytest.approx(1 / failures, rel=1e-6)
    assert evaluation.groups["expected_failures"][0] == pytest.approx(failures, rel=1e-6)


def test_a_large_test_stopped_at_a_failure_is_one_stopped_at_that_quantile(guessed):
    life, high = guessed(), alt.Group({"kv": 40}, 1e5, stop=2400)
    stop = life.percentiles(0.3, {"kv": 30})["estimate"][0]
    by_count = information(life, alt.Group({"kv": 30}, 1e5, failures=30_000), high)
    assert gap(by_count, information(life, alt.Group({"kv": 30}, 1e5, stop=stop), high)) < 1e-4


def test_complete_lognormal_data_are_least_squares():
    life = alt.LifeModel("x + I(x ** 2)", "lognormal", [9, -1, 0.01, np.log(0.7)])
    x, units = np.array([1.0, 2, 4]), np.array([5, 7, 9])
    evaluation = life.evaluate_plan(
        [alt.Group({"x": v}, n) for v, n in zip(x, units)], 0.1, {"x": 0}
    )
    columns = np.vander(x, increasing=True)
    inverse = np.linalg.inv(columns.T * units @ columns)
    assert evaluation.cov_params.to_numpy()[:3, :3] == pytest.approx(0.49 * inverse, rel=1e-6)
    variance = 0.49 * (inverse[0, 0] + special.ndtri(0.1) ** 2 / 42)
    assert evaluation.variance == pytest.approx(variance, rel=1e-6)


def test_one_inspection_is_binomial():
    life, hazard = alt.LifeModel("1", "exponential", [0]), 0.8
    own = life.evaluate_plan([alt.Group({}, 50, inspections=[hazard])])
    assert own.variance == pytest.approx(np.expm1(hazard) / hazard**2 / 50)
    assert own.groups["chance_of_none"][0] == pytest.approx(np.exp(-50 * hazard))
