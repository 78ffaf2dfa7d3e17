"""The reliability and hazard plots draw the answers of the questions, for every model."""

import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import altmodels as alt
from tests.plots import cases
from tests.support import USE, fit, lives, motors, stopped

pytestmark = pytest.mark.filterwarnings("ignore::altmodels.ALTWarning")
KV, POWER = {"kv": 15}, "time ~ inverse_power(kv)"
LOTS = lives().assign(lot=list("ABCDE") * 6)
IMMUNE = stopped(lives(n=90).assign(time=lambda d: d["time"].where(d.index % 3 > 0, 1e9)), 5000)
STEP = {"celsius": alt.Profile.steps([0, 9000], [130, 170])}
MODELS = {
    "given": (motors, USE, {"given": 10_000}),
    "step": (motors, STEP, {"given": 4000}),
    "normal": (lambda: fit(POWER, lives("normal"), "normal"), KV, {}),
    "one sample": (lambda: fit("time ~ 1", lives()), None, {}),
    "gengamma": (lambda: fit(POWER, lives(n=60), "gengamma"), KV, {"method": "wald"}),
    "defective": (
        lambda: fit("Surv(time, failed) ~ log(kv)", IMMUNE, defective=True),
        KV,
        {"method": "wald"},
    ),
    "mode": (cases.modes, KV, {"modes": "wear", "method": "wald"}),
    "modes": (cases.modes, KV, {"method": "wald"}),
    "batch": (lambda: fit(POWER + " + (1 | lot)", LOTS), {**KV, "lot": "B"}, {"method": "wald"}),
    "bonds": (lambda: cases.degradation("bonds"), {"celsius": 25}, {"method": "wald"}),
    "unit": (lambda: cases.degradation("leds"), None, {"unit": 1, "method": "wald"}),
    "posterior": (lambda: motors().model.fit_bayes(), USE, {}),
}


def new():
    return Figure().subplots()


@pytest.mark.parametrize("name", MODELS)
def test_lines_and_bands_are_the_answers(name):
    make, at, options = MODELS[name]
    res = make()
    for plot, question in (("reliability", res.failure_probability), ("hazard", res.failure_rate)):
        ax = getattr(res, f"plot_{plot}")(at, alpha=0.1, ax=new(), **options)
        time, line = ax.lines[0].get_data()
        some = (np.array([0.45, 0.7, 0.9]) * time.size).astype(int)
        edge = ax.collections[0].get_paths()[0].vertices
        drawn = [[line[i], *np.sort(edge[edge[:, 0] == time[i], 1])] for i in some]
        answer = question(time[some], at, 0.1, **options)[["estimate", "lower", "upper"]].to_numpy()
        if plot == "reliability":
            assert_allclose(drawn, 1 - answer[:, [0, 2, 1]], atol=0.003)
        else:
            seen = answer > ax.get_ylim()[0]
            assert seen.sum() >= 6
            assert_allclose(np.array(drawn)[seen], answer[seen], rtol=0.01)
        assert ("from" in ax.get_xlabel()) == bool(options.keys() & {"given", "unit"})


def test_closed_forms_a_range_and_one_side():
    res = motors()
    life = stats.lognorm(np.exp(res.params["log_sigma"]), scale=res.predict(USE)[0])
    ax = res.plot_hazard(USE, time=(2e3, 2e5), per=1e9, alpha=None, ax=new())
    time, rate = ax.lines[0].get_data()
    assert_allclose(rate, 1e9 * life.pdf(time) / life.sf(time), rtol=0.01)
    assert ax.get_xlim() == (2e3, 2e5) and ax.get_xscale() == "log" and not ax.collections
    ax = res.plot_reliability(USE, time=15_000, side="lower", ax=new())
    time, surviving = ax.lines[0].get_data()
    assert_allclose(surviving, life.sf(time), atol=1e-4)
    upper = res.failure_probability(15_000, USE, side="upper")["upper"][0]
    assert_allclose(ax.collections[0].get_paths()[0].vertices[:, 1].min(), 1 - upper)


def test_a_step_is_a_jump_and_a_duty_cycle_is_averaged():
    res = motors()
    time, rate = res.plot_hazard(STEP, alpha=None, ax=new()).lines[0].get_data()
    before, after = rate[np.abs(time - 9000) < 1e-3]
    assert_allclose(after / before, res.acceleration_factor({"celsius": 170}, USE)["estimate"][0])
    day = {"celsius": alt.Profile.steps([0, 8], [160, 100]).repeat(24)}
    line = res.plot_hazard(day, alpha=None, ax=new()).lines[0]
    (time, rate), life = line.get_xydata()[20:].T, res.get_distribution(day)
    assert_allclose(rate, np.log(life.sf(time - 12) / life.sf(time + 12)) / 24, rtol=1e-5)
    assert line.get_label().endswith("mean over each cycle")


def test_without_a_failure_only_the_bound_is_drawn():
    res, at, bound = cases.no_failure(), {"celsius": 125}, -np.log(0.1) / 231_000
    ax = res.plot_hazard(at, alpha=0.1, ax=new())
    (line,) = ax.lines
    assert_allclose(line.get_ydata(), bound, rtol=1e-6)
    assert "90% exact upper bound" in ax.get_title("left")
    time, surviving = res.plot_reliability(at, alpha=0.1, ax=new()).lines[0].get_data()
    assert_allclose(surviving, np.exp(-bound * time), atol=0.002)
    with pytest.raises(ValueError, match="only the lower bound exists"):
        res.plot_reliability(at, alpha=None)


def test_a_warning_is_given_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", alt.ALTWarning)
        motors().plot_reliability({"celsius": 403}, ax=new())  # kelvin by mistake
    said = [str(item.message) for item in caught]
    assert said and len(said) == len(set(said))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": (5, 1)}, "finite and rising"),
        ({"time": [1, 2, 3]}, "the first and the last"),
        ({"at": {"celcius": 130}}, "lacks 'celsius'"),
        ({"at": {"celsius": range(100, 105)}}, "at most 4"),
        ({"given": -1}, "0 or more"),
        ({"side": "left"}, "side="),
        ({"per": 0}, "above 0"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        motors().plot_hazard(**{"at": USE, **options})
