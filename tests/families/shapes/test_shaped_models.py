"""What the generalised gamma, a defective share and parameters in terms get from the core."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import altmodels as alt
from tests.support import derivative, lives, mixed
from tests.sweep.shape_problems import GOOD, KINDS, judge

# For each: the right side, the options, and parameter values.
MODELS = {
    "gengamma": ("inverse_power(kv)", {"dist": "gengamma"}, [16, 3, -0.8, 0.5]),
    "defective": ("inverse_power(kv)", {"defective": True}, [16, 3, -0.8, 0.5]),
    "limit": ("inverse_power(kv - c)", {"parameters": {"c": 10}}, [11, 2, 15, -1.5]),
    "all three": (
        "inverse_power(kv - c)",
        {"dist": "gengamma", "defective": True, "parameters": {"c": 10}},
        [11, 2, 15, -1.5, -0.3, 1],
    ),
}
USE = {"kv": 19}
pytestmark = pytest.mark.filterwarnings("ignore:About .* no estimate")


def life_of(name):
    right, options, params = MODELS[name]
    return alt.LifeModel(right, params=params, **options)


def plan(units, stop=4000):
    return alt.Plan([alt.Group({"kv": kv}, units=units, stop=stop) for kv in (20, 24, 30, 40)])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("profiles", [False, True])
def test_derivatives_under_every_kind_of_censoring(name, profiles):
    (right, options, params), data, model = MODELS[name], mixed(lives(n=15)), alt.ALTModel
    if profiles:
        histories = [
            alt.Profile.steps([0, 1], [12, 25]).repeat(90),
            alt.Profile.ramp(22, 0.01, 40),
        ]
        data, model = data.assign(kv=(histories + [30.0]) * 5), alt.CumulativeExposureModel
    formula = f"Interval(lower, upper) ~ {right}"
    # Holding c spares the search for it, and leaves the derivatives in it as they are.
    options = options | {"fixed": {"c": 15} if "c" in right else None}
    model = model.from_formula(formula, data, weights="count", entry="entry", **options)
    params = np.array(params) + 0.9 * (np.arange(len(params)) == 3) * ("c" in right)
    score, hessian = model.score(params), model.hessian(params)
    assert_allclose(score, derivative(model.loglike, params), rtol=1e-5, atol=1e-6)
    assert_allclose(hessian, derivative(model.score, params), atol=2e-5 * np.abs(hessian).max())
    assert_allclose(model.score_obs(params).sum(axis=0), score, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_a_plans_information_is_the_expected_outer_product_of_the_score(name):
    life, params = life_of(name), MODELS[name][2]
    y, expected = np.linspace(np.log(0.01), np.log(4000), 401), 0
    for kv in (20, 24, 30, 40):

        def cells(x, kv=kv):
            moved = alt.LifeModel._of(life._parameterized.family, x)
            failed = moved.failure_probability(np.exp(y), {"kv": kv})["estimate"]
            return np.diff(failed, prepend=0, append=1)

        chance, slope = cells(params), derivative(cells, params, 1e-3)
        expected += 50 * (slope / np.where(chance > 1e-12, chance, np.inf)) @ slope.T
    found = life.evaluate_plan(plan(50), 0.1, USE).information.to_numpy()
    size = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(found / size, expected / size, atol=0.01)


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_answers_and_is_kept(name, tmp_path):
    life, (right, options, params) = life_of(name), MODELS[name]
    data = life.simulate(plan(30), seed=3)
    res = alt.ALTModel.from_formula(f"Surv(time, failed) ~ {right}", data, **options).fit()
    assert np.all(np.abs(res.params - params) < 3.5 * res.bse)
    wald = res.percentiles(0.1, USE, method="wald")
    res.save(tmp_path / "fit.json")
    for again in (alt.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        assert_allclose(again.percentiles(0.1, USE, method="wald"), wald, rtol=1e-7)
    kept = pickle.loads(pickle.dumps(res.life_model))
    assert_allclose(kept.percentiles(0.1, USE)["estimate"], wald["estimate"])
    assert np.isfinite(res.check_assumptions()["pvalue"]).all()
    assert res.params.index[-1] in res.summary().as_text()
    if name != "all three":
        assert_allclose(res.bootstrap(100)[1], res.bse, rtol=0.35)
        ax = res.plot_life_stress(USE, alpha=None)
        assert ("90% failed: never" in ax.get_legend_handles_labels()[1]) == (name == "defective")
        plt.close(ax.figure)


@pytest.mark.parametrize("kind", KINDS)
def test_hard_problems(kind):
    assert {judge(kind, seed) for seed in range(3)} <= set(GOOD)


@pytest.mark.parametrize(
    "kind, seed, verdict",
    [
        ("gengamma", 518, "maximum, with a warning"),  # a higher peak, at a far larger sigma
        ("defective", 440, "maximum"),  # and one at a smaller slope
        ("defective", 111, "local maximum, with a warning"),  # higher still as sigma runs to 0
        ("defective", 632, "local maximum, with a warning"),
        ("defective", 198, "local maximum, with a warning"),
        ("defective", 802, "maximum, with a warning"),  # without the share, these have no maximum
        ("defective", 852, "maximum, with a warning"),
        ("gengamma", 320, "maximum, with a warning"),  # a shallow peak between two trial lambdas
        ("parameters", 913, "local maximum, with a warning"),  # any power fits about as well
        ("parameters", 259, "maximum"),  # just short of a corner at a survivor's stress
    ],
)
def test_few_exact_failures_leave_several_peaks(kind, seed, verdict):
    assert judge(kind, seed) == verdict
