"""Tables of readings that would be misread in silence. Any unexpected warning fails a test."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import altmodels as alt
from tests.families.degradation import cases

pytestmark = pytest.mark.filterwarnings("error::altmodels.ALTWarning")
ONCE, AGAIN, STEPS = cases.destructive(), cases.repeated(), cases.process()
UNIT = {"unit": "unit"}


def with_cell(data, name, row, cell):
    return data.assign(**{name: data[name].astype(object).mask(data.index == row, cell)})


def written(data, **units):
    return data.assign(
        **{name: [f"{x} {unit}" for x in data[name]] for name, unit in units.items()}
    )


def test_new_readings_must_be_in_the_units_of_the_fit():
    res, new = cases.fit(written(AGAIN, t="h", y="N"), **UNIT), AGAIN.query("unit == 0")
    asked = {"p": 0.5, "method": "wald"}
    for same in (new, written(new, t="hours", y="N")):
        assert_allclose(res.remaining_life(readings=same, **asked), res.remaining_life(0, **asked))
    with pytest.raises(ValueError, match="t is in days, but the model was fitted in h"):
        res.remaining_life(readings=written(new, t="days"))
    with pytest.raises(ValueError, match="y is in kN, but the model was fitted in N"):
        res.failure_probability(10, readings=written(new, y="kN"))
    with pytest.warns(alt.ALTWarning, match="t is in min, but the fitted data gave it no unit"):
        cases.fit(AGAIN, **UNIT).remaining_life(readings=written(new, t="min"), **asked)
    data = AGAIN.rename(columns={"t": "hours"})
    res = alt.DegradationModel.from_formula(cases.FORMULA, data, "hours", threshold=2.5, **UNIT)
    with pytest.raises(ValueError, match="hours is in days"):
        res.fit().remaining_life(readings=written(data[:6], hours="d"))


@pytest.mark.parametrize(
    ("data", "limits", "options", "words"),
    [
        (ONCE, (2.5, None), {}, "exactly 2.5 in .* never less.* as in <2.5"),
        (ONCE, (None, 3.9), {"formula": "I(1 / y) ~ kv"}, "never more.* as in >3.9"),
        (AGAIN, (2.5, None), UNIT, "exactly 2.5 in .*subset="),
    ],
)
def test_an_unmarked_limit(data, limits, options, words):
    with pytest.warns(alt.ALTWarning, match=words):
        cases.model(data.assign(y=data["y"].round(2).clip(*limits)), **options)


@pytest.mark.parametrize(
    ("data", "options", "cell"),
    [(ONCE, {}, 6.0), (AGAIN, UNIT, 6.0), (STEPS, UNIT | {"process": "wiener"}, 5.5)],
)
def test_a_wild_reading_is_named(data, options, cell):
    with pytest.warns(alt.ALTWarning, match="reading in row 8 is far from the fitted path"):
        cases.fit(with_cell(data, "y", 8, cell), **options)


def test_wild_readings_do_not_hide_each_other():
    with pytest.warns(alt.ALTWarning, match="row (8|20|33) is far"):
        cases.fit(ONCE.assign(y=ONCE["y"].mask(ONCE.index.isin([8, 20, 33]), 6.0)))


def test_specimens_numbered_within_each_oven():
    with pytest.warns(alt.ALTWarning, match="its own label, by joining unit and kv"):
        cases.model(AGAIN.assign(unit=AGAIN["unit"] // 3))


@pytest.mark.parametrize("labels", [9, 6])
def test_two_units_under_one_label(labels):
    with pytest.warns(alt.ALTWarning, match="unit = 0 has more than one reading at each of 6"):
        cases.fit(AGAIN.assign(unit=AGAIN["unit"] % labels), **UNIT)


def test_one_unit_under_two_spellings():
    labels = [f"{'uU'[i % 2]}{unit}" for i, unit in enumerate(AGAIN["unit"])]
    with pytest.warns(alt.ALTWarning, match="both 'U0' and 'u0', which are fitted as two units"):
        cases.model(AGAIN.assign(unit=labels), **UNIT)


@pytest.mark.parametrize("seed", range(3))
def test_sound_tables_get_no_warning(seed):
    once = cases.destructive(seed=seed).assign(specimen=np.arange(54) // 18)
    for digits in (0, 1, 2):
        cases.fit(once.assign(y=(3 * once["y"]).round(digits)), threshold=7.5)
    again, noise = cases.repeated(sigma=0, seed=seed), np.random.default_rng(seed).normal(size=144)
    twice = pd.concat([again, again], ignore_index=True)
    cases.fit(twice.assign(y=twice["y"] + 0.05 * noise), **UNIT)
    again = cases.repeated(seed=seed)
    shares = 100 * again["y"] / again.groupby("unit")["y"].transform("first")
    cases.model(again.assign(y=shares.round(1)), threshold=70, **UNIT)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (with_cell(ONCE, "y", 3, "<LOD"), "row 3 has '<LOD'.* limit of detection"),
        (with_cell(written(ONCE, y="N"), "y", 3, "n. d."), "has 'n. d.'. Write the number"),
        (with_cell(written(ONCE, kv="kV"), "kv", 3, "RT"), "row 3 has 'RT'.* room temperature"),
        (with_cell(ONCE, "t", 0, "initial"), "row 0 has 'initial'.* since ageing began"),
    ],
)
def test_advice_is_not_about_survivors(data, words):
    with pytest.raises(ValueError, match=words) as caught:
        cases.model(data)
    assert ">5000" not in str(caught.value)


@pytest.mark.parametrize("kind", ["dates", "text", "durations"])
def test_the_cure_for_dates_works(kind):
    start, aged = pd.Timestamp("2024-01-01"), pd.to_timedelta(ONCE["t"], "h")
    column = {"dates": start + aged, "text": (start + aged).astype(str), "durations": aged}[kind]
    data = ONCE.assign(t=column)
    with pytest.raises(ValueError, match="time= needs numbers") as caught:
        cases.model(data)
    cure = str(caught.value).split("Compute ")[1].split(", and give")[0]
    exec(cure, {"data": data, "pd": pd, "start": start})
    assert_allclose(data["aged"], ONCE["t"])


def test_a_file_s_stray_reading_gets_advice_for_a_measurement():
    text = with_cell(ONCE, "y", 3, "<LOD").to_csv(index=False)
    with pytest.warns(alt.ALTWarning, match="instrument's range, write that limit, as in <5"):
        alt.read_data(io.StringIO(text))


@pytest.mark.parametrize(("signed", "share"), [("+200%", "300%"), (" -30%", "70%")])
def test_a_signed_percentage_is_refused_with_the_share_that_it_stands_for(signed, share):
    with pytest.raises(ValueError, match=f"write threshold='{share}'"):
        cases.model(ONCE, threshold=signed)


@pytest.mark.parametrize("known", [{}, {"initial": 4}])
def test_times_that_do_not_count_from_the_start_of_ageing(known):
    with pytest.warns(alt.ALTWarning, match="t runs only from 45000 to 45100"):
        cases.model(ONCE.assign(t=ONCE["t"] + 45000), **known)
    with pytest.warns(alt.ALTWarning, match="t runs only from 900 to 1000 in row 12"):
        cases.model(AGAIN.assign(t=AGAIN["t"] + 900 * (AGAIN["kv"] == 40)), **UNIT, **known)
    with pytest.warns(alt.ALTWarning, match="t runs only from 50 to 150"):
        cases.model(AGAIN.assign(t=AGAIN["t"] + 50), **UNIT)
    cases.model(ONCE.query("t >= 75"), initial=4)


def test_a_level_that_is_given_on_the_wrong_scale():
    data, logged = ONCE.assign(y=np.exp(ONCE["y"])), {"formula": "log(y) ~ inverse_power(kv)"}
    with pytest.warns(alt.ALTWarning, match="If you mean y = 55, give 4.007.*initial=55"):
        cases.model(data.query("t > 0"), threshold=12, fixed={"initial": 55}, **logged)
    with pytest.warns(alt.ALTWarning, match=r"given as y = 4, but .* about 5\d"):
        cases.model(data, threshold="70%", initial=4, **logged)
    with pytest.warns(alt.ALTWarning), pytest.raises(ValueError, match="cannot start at 1200"):
        cases.model(data, threshold="70%", fixed={"initial": 1200}, **logged)
    cases.model(data, threshold=12, fixed={"initial": 4}, **logged)
    cases.model(data, threshold=12, initial=55, **logged)


def test_a_subset_that_loses_the_unaged_units():
    data = ONCE.assign(kv=ONCE["kv"].where(ONCE["t"] > 0))
    for subset in ("kv < 40", data["kv"] < 40):
        with pytest.warns(alt.ALTWarning, match="every reading at t = 0, 9 in all"):
            cases.model(data, subset=subset)
    for subset in ("kv < 40 or t == 0", "kv < 40 and t > 0", data["t"] > 0):
        cases.model(data, subset=subset)
    assert "subset='t > 0' leaves out 9 of" in str(cases.fit(data, subset="t > 0").summary())


def test_a_table_of_means_with_counts():
    means = ONCE.groupby(["kv", "t"], as_index=False)["y"].agg(y="mean", n="size")
    with pytest.warns(alt.ALTWarning, match="If the rows are means"):
        cases.model(means, weights="n")
    cases.model(ONCE.assign(n=2), weights="n")


def test_noise_in_the_readings_of_a_process():
    data = cases.process(each=8)
    noise = 0.1 * np.random.default_rng(0).normal(size=len(data)) * (data["t"] > 0)
    cases.fit(data, process="wiener", **UNIT)
    with pytest.warns(alt.ALTWarning, match="noise of their own"):
        cases.fit(data.assign(y=data["y"] + noise), process="wiener", **UNIT)
    with pytest.raises(ValueError, match="noise, leave out process="):
        cases.fit(data.assign(y=data["y"] + noise), process="gamma", **UNIT)


def test_a_spread_between_units_at_or_near_zero():
    with pytest.warns(alt.ALTWarning, match="sd_initial_given_mu is estimated as 0.*Wald"):
        res = cases.fit(cases.repeated(initial_sd=0), **UNIT)
    assert re.search(r"sd_initial_given_mu +0 +sd of", str(res.summary()))
    with pytest.warns(alt.ALTWarning, match="sd_initial_given_mu is estimated within two"):
        res = cases.fit(cases.repeated(initial_sd=0, seed=2), **UNIT)
    assert 0.01 < res.tvalues["sd_initial_given_mu"] < 2
    known = {"sd_initial_given_mu": 0, "initial_with_mu": 0}
    cases.fit(cases.repeated(initial_sd=0), fixed=known, **UNIT)


@pytest.mark.parametrize(("each", "rough"), [(2, True), (8, False)])
def test_a_chi_square_verdict_from_few_readings_has_a_caution(each, rough):
    data = cases.destructive(each=each, sigma=0.3)
    exact = cases.fit(data).check_assumptions()["verdict"]
    assert exact.str.contains("only a rough guide").tolist() == [False, rough]
    data = data.assign(read=data["y"] < 4.2, y=data["y"].clip(upper=4.2))
    censored = cases.fit(data, formula="Surv(y, read) ~ inverse_power(kv)").check_assumptions()
    assert ("only a rough guide" in censored["verdict"][0]) == rough


@pytest.mark.parametrize("left", ["log(force / area)", "I(np.log(force) - area)", "sqrt(y * area)"])
def test_a_transformation_of_several_columns_leaves_the_threshold_in_doubt(left):
    data, formula = ONCE.assign(area=2.0, force=2 * ONCE["y"]), f"{left} ~ inverse_power(kv)"
    with pytest.raises(ValueError, match="transforms several columns.*column of its own"):
        cases.model(data, formula=formula, threshold="70%")
    ratio = cases.fit(data, formula="I(force / area) ~ inverse_power(kv)", threshold="70%")
    assert ratio.llf == pytest.approx(cases.fit(data, threshold="70%").llf)


@pytest.mark.parametrize(("data", "options"), [(ONCE, {}), (AGAIN, UNIT)])
def test_materials_that_start_at_different_levels(data, options):
    other = data.assign(material="B", **({"unit": data["unit"] + 100} if options else {}))
    formula = "y ~ inverse_power(kv) + material"
    both = pd.concat([data.assign(material="A"), other], ignore_index=True)
    cases.model(both, formula=formula, **options)
    both["y"] += both["material"] == "B"
    with pytest.warns(alt.ALTWarning, match="higher for material = 'B' than for material = 'A'"):
        cases.model(both, formula=formula, **options)


@pytest.mark.parametrize(("data", "options"), [(ONCE, {}), (AGAIN, UNIT)])
def test_a_nominal_initial_level_that_the_first_readings_contradict(data, options):
    first = data.query("t == 0")["y"]
    cases.model(data, initial=first.mean() + 2 * first.sem(), **options)
    with pytest.warns(alt.ALTWarning, match="but the readings at time 0 are about"):
        cases.model(data, initial=first.mean() + 5.5 * first.sem(), **options)


def test_one_unit_s_first_reading_for_all():
    data = cases.process().query("t > 0 or unit == 1")
    with pytest.warns(alt.ALTWarning, match="Only one of the 12 units has a reading at t = 0"):
        cases.model(data, process="wiener", **UNIT)
    cases.model(data, process="wiener", initial=4, **UNIT)


def test_unused_counts_of_equal_readings():
    data = cases.destructive(each=6).drop(columns="lot").round({"y": 1})
    with pytest.warns(alt.ALTWarning, match="'n' looks like a count"):
        cases.model(data.groupby(["kv", "t", "y"]).size().rename("n").reset_index())
    data = cases.destructive().sort_values(["kv", "t"])
    cases.model(data.assign(n=data.groupby(["kv", "t"]).cumcount() + 1))


@pytest.mark.parametrize("columns", [{"y": "mean"}, {"y": "mean", "sd": "std"}])
def test_a_table_of_means_without_counts(columns):
    means = ONCE.groupby(["kv", "t"], as_index=False)["y"].agg(**columns)
    left = "y" if "sd" in columns else "avg_y"
    with pytest.warns(alt.ALTWarning, match="If the rows are means"):
        cases.model(means.rename(columns={"y": left}), formula=f"{left} ~ inverse_power(kv)")
    cases.model(ONCE.assign(sd=0.1))


@pytest.mark.parametrize("process", [None, "wiener", "gamma"])
def test_a_new_unit_s_readings_are_checked_against_the_fit(process):
    data = cases.process(each=6) if process else cases.repeated(each=6, initial_sd=0.3)
    res = cases.fit(data, process=process, threshold=1.5, **UNIT)

    def ask(readings):
        return res.remaining_life(readings=readings, at={"kv": 20}, method="wald")

    for _, unit in data.query("kv == 20").groupby("unit"):
        ask(unit)
    ask(unit[:1])
    with pytest.warns(alt.ALTWarning, match=f"row {unit.index[-1]} is more than 6 standard"):
        ask(unit.assign(y=unit["y"] - 0.9 * (unit["t"] == 100)))
    with pytest.warns(alt.ALTWarning, match="more than 6 standard deviations"):
        ask(unit.assign(kv=200))


def test_a_transformation_outside_an_interval():
    with pytest.raises(ValueError, match="must be the whole left side"):
        cases.model(ONCE, formula="log(Interval(y, y)) ~ inverse_power(kv)")


@pytest.mark.parametrize("process", [None, "wiener"])
def test_changes_from_the_start_that_miss_zero_by_rounding(process):
    data = cases.process(initial_sd=0.2) if process else AGAIN
    first = data.groupby("unit")["y"].transform("first")
    data, options = data.assign(y=100 - 100 * data["y"] / first), {"process": process, **UNIT}
    data["y"] += np.spacing(100.0) * (data["unit"] % 3 - 1)
    fits = (cases.model(d, threshold=30, initial=0, **options) for d in (data, data.round(11)))
    assert next(fits).fit().llf == pytest.approx(next(fits).fit().llf)


def test_units_that_do_not_all_start_from_the_initial_level_of_a_process():
    options = {"process": "wiener", "initial": 4, **UNIT}
    cases.fit(cases.process().query("t > 0"), **options)
    with pytest.warns(alt.ALTWarning, match="first increments scatter more"):
        cases.fit(cases.process(initial_sd=0.15).query("t > 0"), **options)


def test_one_known_start_for_units_that_differ():
    with pytest.warns(alt.ALTWarning, match="The units start at different levels"):
        cases.fit(cases.repeated(each=8), initial=4, **UNIT)
    cases.fit(cases.repeated(each=8, initial_sd=0), initial=4, **UNIT)


def test_last_readings_that_were_filled_down():
    gone = AGAIN["y"].where((AGAIN["t"] < 75) | (AGAIN["kv"] < 40))
    with pytest.warns(alt.ALTWarning, match="stays exactly the same until its last"):
        cases.model(AGAIN.assign(y=gone.ffill()), **UNIT)
    cases.model(cases.repeated("saturating").round({"y": 1}), **UNIT)


@pytest.mark.parametrize("from_file", [False, True])
def test_a_threshold_in_percent_of_readings_in_percent(from_file):
    def table(start):
        data = ONCE.assign(y=[f"{y * start / 4:.1f}%" for y in ONCE["y"]])
        return alt.read_data(io.StringIO(data.to_csv(index=False))) if from_file else data

    with pytest.warns(alt.ALTWarning, match="For a reading of 50%, give the number 50"):
        cases.model(table(80), threshold="50%")
    cases.model(table(80), threshold=50)
    cases.model(table(100), threshold="50%")


@pytest.mark.parametrize("left", ["I(y / area)", "log(0.5 * y)"])
def test_a_threshold_under_a_column_that_the_formula_rescales(left):
    area, formula = 2.0, f"{left} ~ inverse_power(kv)"  # noqa: F841
    with pytest.warns(alt.ALTWarning, match="is read in the units of y, and not in those of"):
        alt.DegradationModel.from_formula(formula, ONCE, "t", threshold=1.25)
    cases.model(ONCE, formula="I(y / 1000) ~ inverse_power(kv)")
    cases.model(ONCE, formula="I(-1 / y) ~ inverse_power(kv)")


def test_readings_that_a_question_does_not_use():
    res = cases.fit(cases.process(), process="wiener", **UNIT)
    last = cases.process().query("unit == 0").tail(1)
    with pytest.warns(alt.ALTWarning, match="column 'y', but a forecast knows"):
        res.forecast(last, 10, age="t", method="plug-in")
    res.forecast(last[["kv", "t"]], 10, age="t", method="plug-in")
    later = last.assign(t=110, y=last["y"] - 0.06)
    with pytest.warns(alt.ALTWarning, match="put its earlier readings there"):
        res.remaining_life(0, readings=later, method="wald")
    res.remaining_life(readings=later.assign(unit=99), method="wald")


def test_a_unit_whose_stress_changes_is_named_by_the_rows_that_differ():
    data = AGAIN.assign(kv=AGAIN["kv"].mask(AGAIN.index.isin([4, 5]), 40.0))
    with pytest.raises(ValueError, match="kv = 20 in row 3, and kv = 40 in row 4"):
        cases.model(data, **UNIT)


def test_a_share_of_an_initial_level_that_may_be_zero():
    drift = ONCE.assign(y=3.96 - ONCE["y"])
    with pytest.warns(alt.ALTWarning) as caught:
        cases.fit(drift, threshold="10%")
    assert any("give the threshold as the number 10" in str(w.message) for w in caught)
