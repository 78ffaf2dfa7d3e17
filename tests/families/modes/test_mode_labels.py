"""Labels for survivors and for unknown modes must not become modes in silence."""

import io

import numpy as np
import pandas as pd
import pytest

import altmodels as alt


def simulated(survivor, stop=1500.0, names=("seal", "wear")):
    rng, volts = np.random.default_rng(1), np.repeat([10, 12], 40)
    lives = np.array([3000 * rng.weibull(1, 80), 1700 * rng.weibull(5, 80)]) * 10 / volts
    hours = np.minimum(lives.min(axis=0), stop)
    mode = np.where(hours == stop, survivor, np.array(names)[lives.argmin(axis=0)])
    return pd.DataFrame({"volts": volts, "hours": hours.round(), "mode": mode})


def model(data):
    return alt.CompetingModesModel.from_formula("Surv(hours, mode) ~ inverse_power(volts)", data)


@pytest.mark.parametrize(
    ("usual", "word"),
    [
        *(("censored", word) for word in ["EOT", "cens.", "End of test", "Susp."]),
        *(("unknown", word) for word in ["TBD", "not analysed", "Not analyzed", "FA pending"]),
    ],
)
def test_usual_words(usual, word):
    data = simulated("censored")
    data.loc[data.index[data["mode"] == "seal"][:3], "mode"] = "unknown"
    params = [0, 0, 0, 7, 0, 0]
    found = model(data.replace({"mode": {usual: word}}))
    assert found.loglike(params) == pytest.approx(model(data).loglike(params))


@pytest.mark.parametrize("word", ["99", "-1", "censord", "Removed early"])
def test_doubtful_words_at_staggered_times(word):
    with pytest.warns(alt.ALTWarning, match=f"'{word}' is read as a failure mode. If those"):
        model(simulated(word, np.linspace(300, 2000, 80)))


def test_a_mode_that_holds_the_stop():
    with pytest.warns(alt.ALTWarning, match="'Z' is read as a failure mode, but no unit survives"):
        found = model(simulated("Z", 1200.0))
    with pytest.raises(ValueError, match="Does it mark survivors"):
        found.fit()


def test_wear_that_comes_last_is_a_mode():
    assert len(model(simulated("", np.inf)).exog_names) == 6


def test_modes_numbered_from_zero():
    text = simulated("censored", names=("0", "1")).to_csv(index=False).replace(",1\n", ",2\n", 9)
    data = alt.read_data(io.StringIO(text))
    with pytest.warns(alt.ALTWarning, match="0 in row.*marked 'censored'.*numbered from 0"):
        model(data)
