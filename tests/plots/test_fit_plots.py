import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, stats

import altmodels as alt
from tests import every_model
from tests.plots.cases import bundled
from tests.support import ALL, MOTORS, USE, Z, fit, lives, mixed, motors

POWER = "time ~ inverse_power(kv)"
CYCLE = alt.Profile.steps([0, 8], [160, 100]).repeat(24)


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [" ".join(text.get_text().split()) for text in ax.get_legend().get_texts()]


def line(ax, label):
    (found,) = (x for x in ax.lines if " ".join(x.get_label().split()).startswith(label))
    return found.get_xydata().T


def marked(ax, marker):
    return np.vstack([x.get_xydata() for x in ax.lines if x.get_marker() == marker]).T


def is_straight(ax, x, y):
    steps = np.diff(ax.transScale.transform(np.column_stack([x, y])), axis=0)
    return np.allclose(steps[:, 1] / steps[:, 0], steps[0, 1] / steps[0, 0], rtol=1e-3)


@pytest.mark.parametrize("dist", ALL)
def test_each_distribution_is_a_line_on_its_own_paper(ax, dist):
    data = mixed(lives(dist))
    res = fit("Interval(lower, upper) ~ inverse_power(kv)", data, dist, "count", "entry")
    assert res.plot_probability({"kv": 15}, method="wald", ax=ax) is ax
    time, p = line(ax, "at kv = 15")
    assert_allclose(res.get_distribution({"kv": 15}).cdf(time), p, rtol=1e-6)
    assert is_straight(ax, time, p)
    assert_allclose(ax.yaxis.get_transform().transform(p), Z[dist].ppf(p), atol=1e-6)


def test_probability_points_and_band(ax):
    res = motors()
    res.plot_probability(USE, alpha=0.1, ax=ax)
    time, p = marked(ax, "s")  # 170 C: seven failures of ten, before any was stopped
    assert_allclose(time, [1764, 2772, 3444, 3542, 3780, 4860, 5196])
    assert_allclose(p, (np.arange(7) + 0.5) / 10)
    assert legend(ax)[0] == "150: 0/10 failed" and marked(ax, ">")[0].tolist() == [8064]
    edge = ax.collections[0].get_paths()[0].vertices
    level = np.unique(edge[:, 1])[8]
    bounds = res.percentiles(level, USE, alpha=0.1)[["lower", "upper"]].iloc[0]
    assert_allclose(np.unique(edge[edge[:, 1] == level, 0]), bounds, rtol=1e-5)


def test_a_level_that_failed_by_the_first_look_is_shown(ax):
    data = lives().assign(lower=lambda d: d["time"], upper=lambda d: d["time"])
    data.loc[data["kv"] == 40, ["lower", "upper"]] = 0, 500
    fit("Interval(lower, upper) ~ inverse_power(kv)", data).plot_probability(ax=ax)
    assert marked(ax, "^")[0].tolist() == [500] and "all failed by then" in legend(ax)


def test_a_stress_for_each_unit_is_pooled_at_use(ax):
    data = lives().assign(kv=lambda d: d["kv"] + np.arange(30) / 30)
    res = fit(POWER, data)
    res.plot_probability({"kv": 10}, alpha=None, ax=ax)
    moved = data["time"] * (data["kv"] / 10) ** res.params.iloc[1]
    assert_allclose(marked(ax, "o")[0], np.sort(moved))
    with pytest.raises(ValueError, match="30 levels"):
        res.plot_probability(pooled=False)


def test_a_profile_in_at_is_a_curve(ax):
    res, at = motors(), {"celsius": alt.Profile.steps([0, 9000], [130, 170])}
    time, p = line(res.plot_probability(at, alpha=None, ax=ax), "at celsius = steps")
    slow, fast = res.predict({"celsius": [130, 170]})
    used = np.minimum(time, 9000) / slow + np.maximum(time - 9000, 0) / fast
    assert_allclose(p, stats.norm.cdf(np.log(used) / np.exp(res.params["log_sigma"])), rtol=1e-6)


@pytest.mark.parametrize(
    ("term", "label"),
    [
        ("arrhenius(kv)", "kv (Arrhenius scale)"),
        ("inverse_power(kv)", "kv (log scale)"),
        ("humidity(kv)", "kv (logit scale)"),
        ("I(1 / kv)", "kv"),
    ],
)
def test_each_relation_is_a_line_on_its_own_axis(ax, term, label):
    data = lives()
    res = fit(f"time ~ {term}", data)
    res.plot_life_stress({"kv": 10}, ax=ax)
    kv, time = line(ax, "10% failed")
    assert (kv[0], kv[-1]) == pytest.approx((10, 40)) and is_straight(ax, kv, time)
    assert_allclose(time, res.get_distribution({"kv": kv}).ppf(0.1))
    drawn = np.hstack([marked(ax, marker) for marker in "osD"]).T
    assert_allclose(drawn, data[["kv", "time"]].sort_values(["kv", "time"]))
    assert ax.get_xlabel() == label and {10, 20, 40} <= set(ax.get_xticks())


def test_other_stresses_are_moved_to_use(ax):
    res, data = bundled("capacitors")[0], alt.datasets.load("capacitors")
    res.plot_life_stress({"celsius": 150, "volts": 150}, alpha=None, ax=ax)
    rows = data.query("volts == 200 and failed == 1")
    expected = rows["hours"] * (200 / 150) ** res.params["inverse_power(volts)"]
    assert_allclose(np.union1d(marked(ax, "o")[1], marked(ax, "P")[1]), np.unique(expected))
    assert "volts = 150" in ax.get_title("left")


def test_step_stress_lives_are_moved_to_the_top_step(ax):
    res, data = bundled("solar_lighting")[0], alt.datasets.load("solar_lighting")
    kelvin, time = marked(res.plot_life_stress(alpha=None, ax=ax), "o")
    cool, hot = res.predict({"kelvin": [293, 353]})
    failed = data.query("failed == 1")["time"]
    assert_allclose(time, np.minimum(failed, 5) * hot / cool + np.maximum(failed - 5, 0))
    assert set(kelvin) == {353}


def test_a_factor_has_a_place_for_each_level(ax):
    data = lives().assign(lot=lambda d: d["kv"].map({20: "b", 30: "a", 40: "c"}))
    res = fit("time ~ lot", data)
    res.plot_life_stress({"lot": "b"}, p=0.5, ax=ax)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["a", "b", "c"]
    assert_allclose(line(ax, "50% failed")[1][::3], res.predict({"lot": ["a", "b", "c"]}))
    assert line(ax, "use")[0][0] == 1


@pytest.mark.parametrize("kind", ["standardized", "cox-snell"])
def test_residuals_are_drawn_with_censoring_marked(ax, kind):
    res, data = motors(), alt.datasets.load("motorettes")
    res.plot_residuals(kind, against="celsius", ax=ax)
    z = np.log(data["hours"] / res.predict()) / np.exp(res.params["log_sigma"])
    expected = z if kind == "standardized" else -stats.norm.logsf(z)
    assert_allclose(np.sort(marked(ax, "^")[1]), np.unique(expected[data["failed"] == 0]))
    assert_allclose(marked(ax, "s")[1], expected[(data["celsius"] == 170) & (data["failed"] == 1)])
    assert "10" in [text.get_text() for text in ax.texts]


def test_residuals_against_a_column_outside_the_model(ax):
    data = lives().assign(count=[0, 1, 1] * 10, oven=["gone", "left", "right"] * 10)
    fit(POWER, data, weights="count").plot_residuals(against=data["oven"][::-1], ax=ax)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["left", "right"]
    assert ax.get_xlabel() == "oven"


@pytest.mark.parametrize("kind", ["standardized", "cox-snell"])
def test_many_units_are_thinned_and_follow_the_line(ax, kind):
    data = lives(n=60_000).assign(entry=lambda d: 0.2 * 1096 * (d["kv"] / 20) ** -3)
    res = fit(POWER, data.query("time > entry"), entry="entry")
    residual, p = marked(res.plot_residuals(kind, against="probability", ax=ax), "o")
    truth = stats.gumbel_l if kind == "standardized" else stats.expon
    assert 100 < p.size < 2_000 and np.abs(truth.cdf(residual) - p).max() < 0.01


def test_predictive_densities_and_bounds(ax):
    res, at = bundled("oled")[0], {"milliamps": 3.2}
    res.plot_predictive(at, n_sim=500, ax=ax)
    # From the closed forms: 11346.89 and 10080.57 hours.
    assert legend(ax)[:2] == ["plug-in: 11,300", "mlpd: 10,100"] and len(legend(ax)) == 4
    time, density = line(ax, "mlpd:")
    assert_allclose(density, time * res.predictive_distribution(at, "mlpd").pdf(time), rtol=1e-3)
    time, density = line(ax, "calibrated")
    assert integrate.trapezoid(density, np.log(time)) == pytest.approx(1, abs=0.01)


def test_a_duty_cycle_has_a_smooth_density(ax):
    time, density = line(motors().plot_predictive({"celsius": CYCLE}, "plug-in", ax=ax), "plug")
    assert np.count_nonzero(np.diff(np.sign(np.diff(density)))) == 1
    assert integrate.trapezoid(density, np.log(time)) == pytest.approx(1, abs=0.01)


def test_failures_lie_on_their_profile(ax):
    day = alt.Profile.steps([0, 1], [330, 290]).repeat(2.5)
    bundled("solar_lighting")[0].plot_profiles({"kelvin": day}, ax=ax)
    time, kelvin = marked(ax, "o")
    assert time.size == 31 and kelvin.tolist() == np.where(time > 5, 353, 293).tolist()
    assert ax.lines[0].get_xydata().tolist() == [[0, 293], [5, 293], [5, 353], [6, 353]]
    time, kelvin = line(ax, "at kelvin")
    assert integrate.trapezoid(kelvin, time) == pytest.approx(3 * 330 + 3 * 290)


def test_a_model_from_arrays_leaves_out_its_constant(ax):
    data = lives()
    res = alt.ALTModel(data["time"].values, np.column_stack([np.ones(30), data["kv"]])).fit()
    assert "at x1 = 10" in legend(res.plot_probability([1, 10], ax=ax))
    assert res.plot_life_stress([1, 10], ax=Figure().subplots()).get_xlabel() == "x1"


@pytest.mark.parametrize("name", ["probability", "life_stress", "residuals", "profiles"])
def test_plots_render_users_text_and_keep_the_legend_clear(name, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda *a, **k: pytest.fail("show was called"))
    data = lives().rename(columns={"time": r"$\h$", "kv": r"_$\v$"})
    ax = getattr(fit(r'Q("$\\h$") ~ inverse_power(Q("_$\\v$"))', data), f"plot_{name}")()
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    ax.figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert ax.bbox.x1 <= box.x0 and box.x1 <= ax.figure.bbox.x1
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.plot_probability({"celcius": 130}), "lacks 'celsius'"),
        (lambda r: r.plot_probability({"celsius": range(100, 105)}), "at most 4"),
        (lambda r: r.plot_probability(USE, alpha=0.95), "alpha=0.05"),
        (lambda r: r.plot_life_stress({"celsius": CYCLE}), "no one place"),
        (lambda r: r.plot_life_stress({"celsius": -300}), "absolute zero"),
        (lambda r: r.plot_life_stress(p=10), "use 0.1"),
        (lambda r: r.plot_life_stress(stress="celcius"), "Did you mean 'celsius'"),
        (lambda r: r.plot_residuals(against="fited"), "Did you mean 'fitted'"),
        (lambda r: r.plot_residuals(against=[1, 2]), "each of the 40 rows"),
        (lambda r: r.plot_residuals(against=pd.Series(np.nan, range(40))), "missing .* row 0"),
        (lambda r: r.plot_residuals("deviance"), "kind="),
        (lambda r: r.plot_predictive({"celsius": [120, 130]}), "one condition"),
        (lambda r: r.plot_predictive(USE, "mlpd"), "needs complete"),
        (lambda r: fit("time ~ 1", lives()).plot_life_stress(), "no stress"),
        (lambda r: fit("time ~ C(kv)", lives()).plot_profiles(), "is a factor"),
        (
            lambda r: fit(POWER, lives()).plot_predictive({"kv": alt.Profile([0, 1], [20, 0])}),
            "never fail",
        ),
        (
            lambda r: bundled("capacitors")[0].plot_life_stress({"celsius": 150, "volts": [1, 2]}),
            "may differ in celsius only",
        ),
    ],
)
def test_refusals_name_the_cause_and_leave_no_figure(call, message):
    before = plt.get_fignums()
    with pytest.raises(ValueError, match=message):
        call(fit(MOTORS, alt.datasets.load("motorettes"), "lognormal"))
    assert plt.get_fignums() == before


@pytest.mark.filterwarnings("ignore::altmodels.ALTWarning")
def test_plots_where_only_a_share_can_fail():
    res, use = every_model.cases()["defective"].fit, {"celsius": 80}
    share = 1 / (1 + np.exp(-res.params["logit_defective"]))
    time, density = res.plot_predictive(use, "plug-in").lines[0].get_data()
    assert density.sum() * np.diff(np.log(time))[0] == pytest.approx(share, abs=0.01)
    ax = res.plot_probability(use, method="likelihood")
    edge, (time, p) = ax.get_xlim()[1], ax.lines[-1].get_data()
    assert p[np.isfinite(time) & (time > edge)].min() == pytest.approx(share, abs=0.01)
    # At late times the band is that of the share.
    late = res.failure_probability(edge, use, method="likelihood")
    time, p = ax.collections[0].get_paths()[0].vertices.T
    assert p[time == edge].min() == pytest.approx(late["lower"][0], abs=0.015)
    assert p[time < edge].max() == pytest.approx(late["upper"][0], abs=0.015)
