import numpy as np
import pandas as pd
import pytest

import altmodels as alt
from tests.support import ALL, MOTORS, USE, exposure, fit, lives, mixed, motors, stopped

POWER = "time ~ inverse_power(kv)"
STOPPED = "Surv(time, failed) ~ inverse_power(kv)"
MYLAR = "minutes ~ inverse_power(kv_per_mm)"


def agrees(res, statistics, df):
    checks = res.check_assumptions(n_sim=39)
    assert list(checks) == ["test", "statistic", "df", "pvalue", "verdict"]
    assert checks["statistic"].tolist() == pytest.approx(statistics, abs=1e-5, nan_ok=True)
    assert checks["df"].tolist() == df
    assert checks["pvalue"].between(0, 1).tolist() == [n > 0 for n in df]
    return checks["verdict"].tolist()


# The statistics are from R's survreg: the formula, a factor for the levels, and each level alone.
@pytest.mark.parametrize(
    ("name", "dist", "statistics", "df"),
    [
        ("motorettes", "lognormal", [9.690761, 6.679295], [2, 2]),
        ("motorettes", "weibull", [7.142222, 4.176003], [2, 2]),
        ("motorettes", "loglogistic", [7.992706, 4.916946], [2, 2]),
        ("insulating_fluid", "weibull", [4.129308, 2.617492], [3, 2]),
        ("capacitors", "weibull", [12.956591, 10.958619], [7, 5]),
    ],
)
def test_bundled_data_agree_with_survreg(name, dist, statistics, df):
    agrees(fit(alt.datasets.describe(name).formula, alt.datasets.load(name), dist), statistics, df)


@pytest.mark.parametrize(
    ("name", "formula", "dist", "statistics", "df"),
    [
        ("device_a", "arrhenius(celsius)", "lognormal", [1.503157, 0.387349], [2, 1]),
        ("tantalum", "arrhenius(celsius) + log(volts)", "weibull", [5.173812, 9.302441], [5, 5]),
        ("circuit_board", "humidity(rh)", "lognormal", [76.801824, 32.619532], [3, 2]),
        ("ic_device", "arrhenius(celsius)", "lognormal", [4.719007, np.nan], [1, 0]),
    ],
)
def test_published_data_agree_with_survreg(shared, name, formula, dist, statistics, df):
    data = pd.read_csv(shared / f"{name}.csv")
    left = "Interval(lower, upper)" if "lower" in data else "Surv(hours, event)"
    agrees(fit(f"{left} ~ {formula}", data, dist, "count"), statistics, df)


@pytest.mark.parametrize("dist", ["lognormal", "weibull"])
def test_the_top_level_of_mylar_is_exposed(shared, dist):
    data = pd.read_csv(shared / "mylar.csv")
    relation = fit(MYLAR, data, dist).check_assumptions().iloc[1]
    assert relation["pvalue"] < 0.01
    assert "departs most is kv_per_mm = 361.4" in relation["verdict"]
    if dist == "lognormal":  # R's lm, with a shift for that level
        assert "life is 0.0893 times" in relation["verdict"]
    without = fit(MYLAR, data, dist, subset="kv_per_mm < 300").check_assumptions()
    assert without["pvalue"].min() > 0.2
    assert without["verdict"].str.startswith("No evidence").all()


def test_complete_lognormal_data_have_closed_forms():
    data = lives("lognormal")
    y, x = np.log(data["time"]), np.log(data["kv"])
    variances = y.groupby(data["kv"]).var(ddof=0)
    line = np.var(y - np.polyval(np.polyfit(x, y, 1), x))
    sigma = 30 * np.log(variances.mean()) - 10 * np.log(variances).sum()
    agrees(fit(POWER, data, "lognormal"), [sigma, 30 * np.log(line / variances.mean())], [2, 1])


@pytest.mark.parametrize("dist", ALL)
def test_every_kind_of_censoring_agrees_with_fits_made_by_hand(dist):
    data = mixed(lives(dist, 60))

    def llf(right, rows=data, dist=dist):
        return fit(f"Interval(lower, upper) ~ {right}", rows, dist, "count", "entry")

    fixed = dist in ("exponential", "rayleigh")
    own = sum(llf("1", rows, "weibull" if fixed else dist).llf for _, rows in data.groupby("kv"))
    res, common = llf("inverse_power(kv)"), llf("C(kv)").llf
    agrees(res, [2 * (own - common), 2 * (common - res.llf)], [2 + fixed, 1])


def test_a_sigma_formula_is_what_is_tested():
    data = lives(n=60)
    res = fit(POWER, data, sigma_formula="log(kv)")
    free_mu, free = (fit("time ~ C(kv)", data, sigma_formula=s).llf for s in ("log(kv)", "C(kv)"))
    agrees(res, [2 * (free - free_mu), 2 * (free_mu - res.llf)], [1, 1])
    verdict = fit(POWER, data, sigma_formula="C(kv)").check_assumptions()["verdict"][0]
    assert "already gives each" in verdict


def test_a_level_without_failures_counts_only_if_failures_were_expected():
    data = stopped(lives(n=60), np.inf)

    def relation(kv, time):
        idle = pd.DataFrame({"kv": kv, "time": [time] * 10, "failed": False})
        return fit(STOPPED, pd.concat([data, idle])).check_assumptions().iloc[1]

    idle, surprising = relation(5, 10), relation(35, 400)
    assert idle["df"] == 1 and "Not counted in df" in idle["verdict"]
    assert idle["statistic"] == pytest.approx(
        fit(STOPPED, data).check_assumptions()["statistic"][1], abs=1e-4
    )
    assert surprising["df"] == 2 and surprising["pvalue"] < 1e-4
    assert "kv = 35, where no unit failed" in surprising["verdict"]


def test_the_level_with_another_spread_is_named():
    data = pd.concat([lives(n=60), lives(n=60, seed=1, sigma=2).query("kv == 30").assign(kv=25)])
    verdict = fit(POWER, data).check_assumptions()["verdict"][0]
    assert verdict.startswith("Strong evidence") and "departs most is kv = 25" in verdict


def test_tests_that_cannot_be_made_say_why():
    one = agrees(fit("time ~ 1", lives()), [np.nan] * 2, [0, 0])
    assert "two levels" in one[0] and "no stress" in one[1]
    two = fit(POWER, lives().query("kv > 20")).check_assumptions()
    assert two["df"].tolist() == [1, 0] and "as many coefficients (2)" in two["verdict"][1]
    single = pd.DataFrame({"kv": [20, 30, 40] * 3, "time": [900, 200, 150] * 3})
    single["failed"] = single.index < 3
    verdicts = agrees(fit(STOPPED, single), [np.nan] * 2, [0, 0])
    assert "sigma shrinks to 0" in verdicts[1]
    few = lives(n=9).assign(kv=np.linspace(20, 40, 9))
    assert "too few to form bands" in fit(POWER, few).check_assumptions()["verdict"][0]


def test_a_stress_for_each_unit_is_tested_in_bands():
    rng = np.random.default_rng(0)
    kv = np.linspace(20, 40, 120)
    data = pd.DataFrame(
        {"kv": kv, "time": kv**-3 * rng.weibull(4, 120), "band": np.arange(120) // 20}
    )
    data.loc[data["band"] == 5, "time"] /= 4
    res = fit(POWER, data)
    shifted, free = (
        fit(POWER + " + C(band)", data, sigma_formula=s).llf for s in (None, "C(band)")
    )
    verdict = agrees(res, [2 * (free - shifted), 2 * (shifted - res.llf)], [5, 5])[1]
    assert f"kv = {kv[100]:.6g} to 40" in verdict


def test_three_steps_are_tested_against_a_mu_for_each():
    profile = alt.Profile.steps([0, 1, 2], [1, 2, 4])
    # Exponential lives with hazards 0.1, 1 and 1.1, which no power of the stress gives.
    hazard = np.random.default_rng(0).exponential(size=200)
    time = np.interp(hazard, [0, 0.1, 1.1, 111.1], [0, 1, 2, 102])
    res = exposure(POWER, pd.DataFrame({"time": time, "kv": profile}), "exponential")
    failures = np.histogram(time, [0, 1, 2, np.inf])[0]
    spent = [np.clip(time - start, 0, width).sum() for start, width in ((0, 1), (1, 1), (2, 99))]
    relation = res.check_assumptions().iloc[1]
    own = failures @ (np.log(failures / spent) - 1)
    assert relation["statistic"] == pytest.approx(2 * (own - res.llf))
    assert relation["df"] == 1 and "curves away" in relation["verdict"]


def test_verdicts_are_shown_whole_and_as_text():
    data = alt.datasets.load("motorettes").rename(columns={"celsius": "<b>"})
    checks = fit('Surv(hours, failed) ~ arrhenius(Q("<b>"))', data).check_assumptions()
    assert isinstance(checks, pd.DataFrame)
    for verdict in checks["verdict"]:
        assert verdict in " ".join(str(checks.round(2)).split())
        assert verdict.replace("<b>", "&lt;b&gt;") in checks._repr_html_()
    assert "pvalue" in repr(checks[["df", "pvalue"]])


def test_fixed_values_are_what_is_tested():
    data, known = lives(), {"inverse_power(kv)": 2.5, "shape": 3}
    res = fit(POWER, data, fixed=known)
    free_mu = fit("time ~ C(kv)", data, fixed={"shape": 3}).llf
    free = fit("time ~ C(kv)", data, sigma_formula="C(kv)").llf
    sigma, relation = agrees(res, [2 * (free - free_mu), 2 * (free_mu - res.llf)], [3, 2])
    assert "fixed sigma of 0.333" in sigma and "with its fixed values" in relation


def test_a_fixed_slope_of_sigma_stays_fixed():
    data, slope = lives(n=60), {"log_sigma:log(kv)": 0.5}
    res = fit(POWER, data, sigma_formula="log(kv)", fixed=slope)
    free_mu = fit("time ~ C(kv)", data, sigma_formula="log(kv)", fixed=slope).llf
    free = fit("time ~ C(kv)", data, sigma_formula="C(kv)").llf
    agrees(res, [2 * (free - free_mu), 2 * (free_mu - res.llf)], [2, 1])


def test_a_single_level_tests_what_was_fixed():
    data, slope = lives().query("kv == 30"), {"inverse_power(kv)": 3}
    free, res = fit("time ~ 1", data).llf, fit(POWER, data, fixed=slope | {"shape": 5})
    sigma, relation = agrees(res, [2 * (free - res.llf), np.nan], [1, 0])
    assert "The data give 0.541" in sigma and "as many free coefficients (1)" in relation
    agrees(fit(POWER, data, fixed=slope), [np.nan] * 2, [0, 0])
    res = fit(POWER, data, fixed=slope | {"Intercept": 17})
    agrees(res, [np.nan, 2 * (free - res.llf)], [0, 1])


def test_a_fixed_slope_is_tested_under_steps():
    profile = alt.Profile.steps([0, 1], [1, 2])
    data = pd.DataFrame({"time": np.linspace(0.2, 1.6, 15), "kv": profile})
    res = exposure(POWER, data, fixed={"inverse_power(kv)": 0.1})
    agrees(res, [np.nan, 2 * (exposure(POWER, data).llf - res.llf)], [0, 1])


def test_compare_holds_each_fits_own_numbers():
    fits = [motors("lognormal"), motors("weibull"), motors("weibull", sigma_formula="celsius")]
    table = alt.compare(*fits, p=0.01, at=USE, alpha=0.1)
    assert table["dist"].tolist() == ["lognormal", "weibull", "weibull"]
    assert table["sigma_formula"].tolist() == ["", "", "celsius"]
    assert table["llf"][:2].tolist() == pytest.approx([-148.5373, -146.2544], abs=1e-3)  # survreg
    assert table["delta_aic"][0] - table["delta_aic"][1] == pytest.approx(4.566, abs=2e-3)
    for (_, row), res in zip(table.iterrows(), fits):
        answer = res.percentiles(0.01, USE, alpha=0.1).iloc[0]
        assert row[answer.index].tolist() == answer.tolist()
    assert list(alt.compare(fits[:2])) == ["dist", "formula", "llf", "aic", "delta_aic"]
    assert alt.compare(*fits[:2], p=[0.1, 0.5], at=USE)["p"].tolist() == [0.1, 0.5] * 2
    assert MOTORS in repr(table)


def test_compare_knows_the_same_lives_in_another_form():
    data = alt.datasets.load("motorettes")
    counted = data.value_counts().reset_index(name="n")
    table = alt.compare(motors("weibull"), fit(MOTORS, counted, weights="n"))
    assert table["delta_aic"].tolist() == pytest.approx([0, 0], abs=1e-8)


@pytest.mark.parametrize("change", [lambda d: d[:-1], lambda d: d.assign(hours=d["hours"] / 24)])
def test_compare_warns_of_different_data(change):
    other = fit(MOTORS, change(alt.datasets.load("motorettes")))
    with pytest.warns(alt.ALTWarning, match="different data"):
        assert alt.compare(motors(), other)["delta_aic"].isna().all()


def test_compare_refuses_what_is_not_a_fit():
    with pytest.raises(ValueError, match="Argument 2 .* ALTModel, not"):
        alt.compare(motors(), motors().model)
    with pytest.raises(ValueError, match="needs fits"):
        alt.compare()
    with pytest.raises(ValueError, match="need at="):
        alt.compare(motors(), alpha=0.1)
