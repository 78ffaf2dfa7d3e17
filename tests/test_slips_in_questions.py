"""Questions that a fit must not answer in silence."""

import pandas as pd
import pytest

import altmodels as alt
from tests.support import MOTORS

USE, DATA = {"celsius": 130}, alt.datasets.load("motorettes")


def test_one_units_questions(tmp_path):
    data = alt.datasets.simulated("leds")
    formula, options = "log(light) ~ arrhenius(celsius)", {"unit": "led", "threshold": "70%"}
    res = alt.DegradationModel.from_formula(formula, data, "hours", **options).fit()
    label, at = data["led"][0], {"celsius": 55}
    with pytest.raises(ValueError, match="already give its age"):
        res.percentiles(0.1, at, unit=label, given=3000)
    with pytest.raises(ValueError, match="about all units"):
        res.report(tmp_path / "a.html", at, unit=label)
    own = data[data["led"] == label]
    res.remaining_life(readings=own, at=at, method="wald")
    with pytest.warns(alt.ALTWarning, match="same scale"):
        res.remaining_life(readings=own.assign(light=own["light"] * 1000), at=at, method="wald")


def test_a_narrow_prior_that_the_data_contradict():
    model = alt.ALTModel.from_formula(MOTORS, DATA)
    with pytest.warns(alt.ALTWarning, match="conflict with the priors"):
        model.fit_bayes({"arrhenius(celsius)": (1.9, 2.0)}, n_draws=400)


def test_humidity_ends_at_100():
    data = DATA.assign(rh=[60, 85] * 20)
    res = alt.ALTModel.from_formula(f"{MOTORS} + offset(2 * peck(rh))", data).fit()
    with pytest.raises(ValueError, match="rh = 150"):
        res.percentiles(0.1, {**USE, "rh": 150})


def test_a_fleet_that_lists_failed_units():
    fleet = pd.DataFrame({**USE, "State": ["Running", "Failed"], "age": 100})
    with pytest.warns(alt.ALTWarning, match="'State' says 'Failed' in row 1"):
        alt.ALTModel.from_formula(MOTORS, DATA).fit().forecast(fleet, 9, "age", method="plug-in")


@pytest.mark.filterwarnings("ignore::altmodels.ALTWarning")
def test_a_report_states_the_level_of_an_interval_that_is_open_above(tmp_path):
    fixed = {"arrhenius(celsius)": 0.7, "shape": 2}
    res = alt.ALTModel.from_formula(MOTORS, DATA[DATA["celsius"] == 150], fixed=fixed).fit()
    res.report(tmp_path / "a.html", USE)
    lower = res.percentiles(0.1, USE, 0.025, "lower")["lower"][0] // 100 * 100
    assert f"97.5% confidence it is at least {lower:,.0f}," in (tmp_path / "a.html").read_text()


def test_a_posterior_is_not_compared_by_aic():
    model = alt.ALTModel.from_formula(MOTORS, DATA)
    with pytest.raises(ValueError, match="Argument 2 of compare is a posterior"):
        alt.compare(model.fit(), model.fit_bayes(n_draws=500))


@pytest.mark.parametrize("name", ["dist", "defective", "parameters"])
def test_an_option_of_the_model_is_sent_back_from_fit(name):
    with pytest.raises(ValueError, match=f"{name}= belongs in from_formula"):
        alt.ALTModel.from_formula(MOTORS, DATA).fit(**{name: True})
