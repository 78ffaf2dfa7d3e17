"""Labels for survivors and for unknown modes must not become modes in silence."""

import io

import numpy as np
import pandas as pd
import pytest

import altmodels as alt
from altmodels.families.modes.survivor_words import may_mean_survivor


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


def test_words_that_may_mean_survivors():
    doubtful = (
        "removed; pulled; Pulled for analysis; unit removed at 500 h; test stopped early; "
        "end of run; "
        "taken off test; on test; in service; no defect found; didn't fail; oven failure; lost; +; "
        "suspnded; right-censored (EOT); Abbruch; Versuchsende; kein Ausfall; i.O.; überlebt; "
        "fin d'essai; retiré; pas de défaillance; censurée; retirado; sin fallo; fin del ensayo; "
        "sem falha; fine prova; nessun guasto; geen uitval; снят с испытаний; "
        "без отказа; 未失效; 打ち切り"
    )
    ordinary = (
        "turn; phase; ground; wear; open; short; A; 2; mode 1; end cap; wire pulled; pull-out; "
        "terminal; fin crack; fine leak; no output; no start; stopped working; coating removed; "
        "suspension arm; passivation; overheating; lost signal; sensor; radial runout; test point; "
        "stop band; final drive; Bruch; Kurzschluss; fissure; rotura; 短路; power supply; other"
    )
    assert [word for word in doubtful.split("; ") if not may_mean_survivor(word)] == []
    assert [word for word in ordinary.split("; ") if may_mean_survivor(word)] == []


def taken_off(word):
    """Units are taken off at times that have nothing to do with their stress."""
    rng, volts = np.random.default_rng(0), np.repeat([10, 14, 20], 80)
    lives = 2000 * rng.weibull(2, (2, 240)) * (10 / volts) ** 3
    times = np.vstack([lives, rng.uniform(100, 2000, 240)])
    mode = np.array(["seal", "wear", word])[times.argmin(axis=0)]
    return pd.DataFrame({"volts": volts, "hours": times.min(axis=0), "mode": mode})


@pytest.mark.filterwarnings("ignore:Life rises with the stress")
def test_any_word_whose_times_ignore_the_stress():
    data = taken_off("kivéve")
    with pytest.warns(alt.ALTWarning, match="'kivéve' is read as a failure mode, but.*not shorten"):
        res = model(data).fit()
    assert "none, since each of 'kivéve', 'seal', 'wear'" in " ".join(str(res.summary()).split())
    make = alt.CompetingModesModel.from_formula
    make("Surv(hours, mode) ~ inverse_power(volts)", data, formulas={"kivéve": "1"}).fit()
    make("Surv(hours, failed) ~ inverse_power(volts)", data.assign(failed=1), "mode").fit()
    model(simulated("", np.inf)).fit()


@pytest.mark.parametrize(("slip", "words"), [("waer", "mean 'wear'"), ('"', "same as above")])
def test_a_slip_in_a_label(slip, words):
    data = simulated("censored")
    data.loc[(data["mode"] == "wear").idxmax(), "mode"] = slip
    with pytest.warns(alt.ALTWarning, match=words):
        model(data)


def test_modes_that_are_named_like_survivors():
    with pytest.raises(ValueError, match="survivors are read from.*'S'.*a column of its own"):
        model(simulated("OK", names=("S", "O")))
    data = simulated("none", names=("left", "right"))
    data.loc[data.index[data["mode"] == "left"][:9], "mode"] = "centre"
    with pytest.warns(alt.ALTWarning, match="'right' in row.*is read as a survivor"):
        model(data)


def test_units_that_are_listed_once_for_each_mode():
    wide = {"mode": ["seal", "wear"], "n": 30, "500": [1, 2], "1000": [2, 6], "2000": [4, 8]}
    with pytest.warns(alt.ALTWarning, match="differ only in 'mode'"):
        data = alt.from_readouts(pd.DataFrame(wide), cumulative=False)
    with pytest.raises(ValueError, match="once for each mode.*same 30 units"):
        alt.CompetingModesModel.from_formula(
            "Interval(lower, upper) ~ 1", data, "mode", weights="count"
        )


def test_a_fleet_that_holds_failures():
    fleet = pd.DataFrame({"volts": 10, "age": 100, "mode": ["censored", "wear"]})
    with pytest.warns(alt.ALTWarning, match="marks row 1 as failed"):
        model(simulated("censored")).fit().forecast(
            fleet, 100, "age", method="plug-in", modes="seal"
        )


@pytest.mark.parametrize("letter", ["S", "C", "Runout"])
def test_a_letter_or_a_fault_beside_another_word_for_survivors_may_be_a_mode(letter):
    modes = ["open", "leak", letter, "open", "leak", letter, "censored", "censored"]
    data = pd.DataFrame({"hours": [3.0, 5, 6, 8, 9, 11, 20, 20], "mode": modes})
    with pytest.warns(alt.ALTWarning, match=f"'{letter}' in row.* is read as a survivor"):
        alt.CompetingModesModel.from_formula("Surv(hours, mode) ~ 1", data)
