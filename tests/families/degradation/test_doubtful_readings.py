"""Tables of readings that would be misread in silence. Any unexpected warning fails a test."""

import io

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
