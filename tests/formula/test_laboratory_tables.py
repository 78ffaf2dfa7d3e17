"""Tables as laboratories keep them give the fit of the clean table, or say why not."""

import datetime as dt
import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import altmodels as alt
from altmodels.formula.dates import elapsed
from altmodels.formula.observations import read
from tests.support import MOTORS, USE, fit

DATA = alt.datasets.load("motorettes")[["hours", "failed", "celsius"]].astype(int)
RIGHT = " ~ arrhenius(celsius)"
LLF = -148.537  # survreg's, for the lognormal
FAILED = DATA["failed"] == 1
START = pd.Timestamp("2025-03-03 08:00")
END = START + pd.to_timedelta(DATA["hours"], "h")
INF = np.inf


def marked(survivor, failure="{}"):
    cells = [(failure if f else survivor).format(t) for t, f in zip(DATA["hours"], FAILED)]
    return DATA[["celsius"]].assign(hours=cells)


def dated(form):
    return DATA.assign(start=START.strftime(form), end=END.dt.strftime(form))


def ends(left, **columns):
    got = read(f"{left} ~ 1", columns, {}, require_failures=False)
    return list(zip(got.lower, got.upper))


ELAPSED = "Surv(elapsed(start, end), failed)"
SAME_TEST = {
    ">": ("hours", marked(">{}")),
    "+": ("hours", marked("{}+")),
    "≥ and units": ("hours", marked("≥ {} hrs", "{}h")),
    "unit then +": ("hours", marked("{} h +", "{} H")),
    "thousands": ("hours", marked(">{:,}", "{:,}")),
    "decimal comma": ("hours", marked(">{},0", "{},0")),
    "categories": ("hours", marked(">{}").astype({"hours": "category"})),
    "numbers and text": (
        "hours",
        DATA[["celsius"]].assign(
            hours=DATA["hours"].astype(object).where(FAILED, marked(">{}")["hours"])
        ),
    ),
    "marks in Surv": ("Surv(hours, failed)", marked(">{}").assign(failed=FAILED)),
    "marks in Interval": ("Interval(hours, hours)", marked("{}+")),
    "marks in arithmetic": ("I(hours / 24 * 24)", marked(">{}")),
    "stress units": (
        "Surv(hours, failed)",
        DATA.assign(celsius=DATA["celsius"].astype(str) + " °C"),
    ),
    "Interval's status": ("Interval(hours, hours, failed)", DATA),
    "entry": ("Surv(entry, hours, failed)", DATA.assign(entry=0)),
    "pass": ("Surv(hours, failed)", DATA.assign(failed=np.where(FAILED, "Fail", "Pass"))),
    "P": ("Surv(hours, failed)", DATA.assign(failed=np.where(FAILED, "F", "P"))),
    "datetimes": (ELAPSED, DATA.assign(start=START, end=END)),
    "zones": (
        ELAPSED,
        DATA.assign(
            start=START.tz_localize("UTC"),
            end=END.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin"),
        ),
    ),
    "objects": (
        ELAPSED,
        DATA.assign(
            start="2025-03-03 08:00", end=pd.Series([t.to_pydatetime() for t in END], dtype=object)
        ),
    ),
    "one start": (
        'Surv(24 * elapsed("3 March 2025 8am", end, unit="days"), failed)',
        DATA.assign(end=END),
    ),
    "day first": (ELAPSED, dated("%d.%m.%Y %H:%M")),
    "open dates": (
        "Interval(elapsed(start, end), elapsed(start, found))",
        DATA.assign(start=START, end=END, found=END.where(FAILED)).drop(columns="failed"),
    ),
}


@pytest.mark.parametrize(("left", "data"), SAME_TEST.values(), ids=SAME_TEST)
def test_the_fit_is_the_clean_tables_and_survives_saving(left, data, tmp_path):
    res = fit(left + RIGHT, data, "lognormal")
    assert res.llf == pytest.approx(LLF, abs=1e-3)
    res.save(tmp_path / "fit.json")
    first = res.model._dataset.observations
    for again in (alt.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        second = again.model._dataset.observations
        assert_array_equal([second.lower, second.upper], [first.lower, first.upper])
        assert (second.notes, second.unused) == (first.notes, first.unused)
        assert_allclose(again.predict(USE), res.predict(USE))


def test_plain_dates_are_saved(tmp_path):
    days = [dt.date(2025, 1, 1) + dt.timedelta(int(hours) // 24) for hours in DATA["hours"]]
    res = fit(ELAPSED + RIGHT, DATA.assign(start=dt.date(2025, 1, 1), end=days))
    res.save(tmp_path / "fit.json")
    whole_days = fit(MOTORS, DATA.assign(hours=DATA["hours"] // 24 * 24))
    assert alt.load(tmp_path / "fit.json").llf == pytest.approx(whole_days.llf)


def test_what_was_read_is_recorded_and_optional_in_a_file(tmp_path):
    res = fit("hours" + RIGHT, marked(">{} h", "{} h").assign(serial=range(40)))
    got = res.model._dataset.observations
    assert got.unused == ["serial"]
    assert got.notes == ["hours was read in h", "hours has 23 cells marked > or + (more than)"]
    res.save(tmp_path / "fit.json")
    document = json.loads((tmp_path / "fit.json").read_text())
    for key in ("unused", "notes", "also", "mode", "require_failures"):
        del document["data"][key]
    (tmp_path / "fit.json").write_text(json.dumps(document))
    assert alt.load(tmp_path / "fit.json").llf == pytest.approx(res.llf)


def test_marks_give_the_ends_of_each_life():
    assert ends("t", t=["<24", "≤ 48", 70, ">=90"]) == [(-INF, 24), (-INF, 48), (70, 70), (90, INF)]
    assert ends("I(100 - t)", t=["<24", "70"]) == [(76, INF), (30, 30)]
    assert ends(
        "Interval(a, b)",
        a=[">50", 50, None, "<24", None, ">10", 40],
        b=[None, ">50", "50+", None, "<24", "<20", ">50"],
    ) == [(50, INF), (50, INF), (50, INF), (-INF, 24), (-INF, 24), (10, 20), (50, INF)]


def test_a_survivor_in_an_interval_ran_to_the_later_of_its_times():
    assert ends(
        "Interval(a, b, s)",
        a=[100, 200, None, 200, 0, 100, 24],
        b=[200, None, 200, 0, 100, 200, 24],
        s=["S", "S", "S", "Right", "F", "Interval", "Left"],
    ) == [*[(200, INF)] * 4, (-INF, 100), (100, 200), (-INF, 24)]


def test_surv_with_an_entry_time_is_left_truncation():
    data = DATA.assign(entry=np.where(DATA.index % 2, 300, 0))
    expected = fit(MOTORS, data, entry="entry").llf
    assert expected != pytest.approx(fit(MOTORS, data).llf)
    for left in ("Surv(entry, hours, failed)", "Surv(time=entry, time2=hours, event=failed)"):
        assert fit(left + RIGHT, data).llf == pytest.approx(expected)
    with pytest.raises(ValueError, match="Leave out entry="):
        fit("Surv(entry, hours, failed)" + RIGHT, data, entry="entry")
    with pytest.warns(alt.ALTWarning, match=r"Interval\(lower, hours, failed\)"):
        fit("Surv(lower, hours, failed)" + RIGHT, data.assign(lower=100))


@pytest.mark.parametrize(
    ("formula", "columns", "words"),
    [
        ("t ~ 1", {"t": ["5 h", "7 h", "2 days"]}, "mixes units: row 2 has '2 days'"),
        ("t ~ 1", {"t": ["500", "700", "900 S"]}, "mixes units.*>5000"),
        ("t ~ 1", {"t": ["500", ">700", "DNF"]}, "row 2 has 'DNF'.*keep the row"),
        ("t ~ 1", {"t": [590, 910, ">5.000"]}, "may mean 5000 or 5"),
        ("t ~ 1", {"t": ["1,250 h", "2,500 h"]}, "may mean 1250 or 1.25"),
        ("t ~ 1", {"t": ["5 h 30", "7 h 30"]}, "has '5 h 30'"),
        ("t ~ 1", {"t": [5, -7]}, r"Surv\(abs\(time\), time > 0\)"),
        ("t ~ log(v)", {"t": [1, 2], "v": ["5 mV", "5 MV"]}, "mixes units"),
        ("t ~ log(v)", {"t": [1, 2], "v": [">5", "7"]}, "only a life can be marked"),
        ("t ~ arrhenius(v)", {"t": [1, 2], "v": ["104 °F", "140°F"]}, r"\(v, unit='F'\)"),
        ("Interval(a, b) ~ 1", {"a": ["1 d"], "b": ["48 h"]}, "a is in days and b is in h"),
        ("Surv(t, s) ~ 1", {"t": [5, ">7"], "s": [1, 1]}, "row 1, the time says.*still running"),
        ("Surv(t, s) ~ 1", {"t": [5, "<7"], "s": [1, 0]}, "row 1, the time says.*had failed"),
        ("Interval(a, b, s) ~ 1", {"a": [5], "b": [None], "s": ["F"]}, "s says that it failed"),
        ("Surv(t, s) ~ 1", {"t": [5, 6], "s": ["Failed", "Faild"]}, "Did you mean 'Failed'"),
        ("Surv(t, s) ~ 1", {"t": [5, 6], "s": ["F", "Left"]}, r"Interval\(lower, upper, status"),
        ("Surv(end - start, failed) ~ 1", dated("%Y-%m-%d"), r"elapsed\(start, end"),
        ("end - start ~ 1", DATA.assign(start=START, end=END), r"elapsed\(start, end"),
        ("Surv(start, end, failed) ~ 1", dated("%d %b %Y"), r"elapsed\(start, end"),
        ("elapsed(end, start) ~ 1", dated("%Y-%m-%d"), "row 0, start is before end"),
        ("elapsed(start, end, 'months') ~ 1", dated("%Y-%m-%d"), "unit='months' is not one of"),
        ("elapsed(a, b) ~ 1", {"a": [45000], "b": [45010]}, "spreadsheet's day numbers"),
    ],
)
def test_what_cannot_be_read_is_named(formula, columns, words):
    with pytest.raises(ValueError, match=words):
        fit(formula, columns)


def test_text_that_the_formula_uses_as_text_keeps_its_units():
    data = DATA.assign(volts=["5 V", "9 V"] * 20)
    for term in ("C(volts)", 'I(volts == "9 V")'):
        assert fit(f"{MOTORS} + {term}", data).predict({**USE, "volts": "9 V"})[0] > 0
    with pytest.warns(alt.ALTWarning, match=r"Write I\(volts\) for a number in V"):
        fit(f"{MOTORS} + volts", data)
    numbers = fit(f"{MOTORS} + volts", DATA.assign(volts=[5, 9] * 20))
    assert_allclose(fit(f"{MOTORS} + I(volts)", data).params, numbers.params)


FORMS = ["%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M:%S", "%d %b %Y %H:%M", "%B %d, %Y %I:%M %p"]
FORMS += ["%a, %d-%b-%y %Hh%M", "%Y-%m-%dT%H:%M:%SZ", "%Y年%m月%d日 %H:%M", "%Y%m%d %H:%M"]
ORDERED = {"%d/%m/%Y %H:%M": True, "%m/%d/%y %I:%M%p": False, "%H:%M %d.%m.%Y": True}


@given(st.integers(0, 10**7), st.integers(0, 10**7))
def test_dates_in_any_form_give_the_time_between(first, minutes):
    start = dt.datetime(1995, 1, 1) + dt.timedelta(minutes=first)
    end = start + dt.timedelta(minutes=minutes)
    for form in [*FORMS, *ORDERED]:
        texts = [start.strftime(form)], [end.strftime(form)]
        assert elapsed(*texts, "minutes", ORDERED.get(form)) == pytest.approx([minutes]), form


@pytest.mark.parametrize(
    ("start", "end", "hours"),
    [
        ("3. März 2025", "4 mars 2025", 24),
        ("March 3rd, 2025", "3 de abril de 2025", 744),
        ("03/04/2025", "13/04/2025", 240),
        ("03/04/2025", "03/14/2025", 240),
        ("03/03/2025", "04/04/2025", 768),
        ("2025-03-30 01:00+01:00", "2025-03-30 04:00 +0200", 2),
        ("2025-03-03 12:00 AM", "2025-03-03 24:00", 24),
        (20250303, 20250305, 48),
    ],
)
def test_dates_as_people_type_them(start, end, hours):
    assert elapsed([start], [end]) == pytest.approx([hours])


@pytest.mark.parametrize(
    ("start", "end", "words"),
    [
        ("03/04/2025", "05/06/2025", "order of day and month is ambiguous.*dayfirst=True"),
        ("03/04/2025", "26.04.2025", "ambiguous"),
        ("13/04/2025", "05/26/2025", "mix two orders"),
        ("25-03-04", "25-04-26", "year may come first"),
        ("2025-02-30", "2025-04-26", "'2025-02-30' in row 0, which is not a date"),
        ("2025-02-03", "running", "last seen running"),
        ("2025-02-03", "2025-02-04 10:00 EST", "not a date"),
        ("2025-02-03", "2025-02-04 10:00Z", "time zone"),
    ],
)
def test_doubtful_dates_are_refused(start, end, words):
    with pytest.raises(ValueError, match=words):
        ends("elapsed(a, b)", a=[start], b=[end])


@pytest.mark.parametrize("blank", [np.nan, "*", ""])
def test_survivors_without_times_are_not_to_be_dropped(blank):
    data = DATA.assign(hours=DATA["hours"].astype(object).where(FAILED, blank))
    with pytest.raises(ValueError, match="give the time that it had run") as error:
        fit(MOTORS, data)
    assert "drop" not in str(error.value)
    with pytest.warns(alt.ALTWarning, match=r"Survivors are among them \(23\).*biased"):
        fit(MOTORS, data, missing="drop")


@pytest.mark.parametrize("left", ["Surv(hours, failed)", "Interval(hours, upper)"])
def test_a_survivor_of_age_zero_adds_nothing(left):
    data = pd.concat([DATA, DATA[:1].assign(hours=0, failed=0)], ignore_index=True)
    data["upper"] = data["hours"].where(data["failed"] == 1)
    with pytest.warns(alt.ALTWarning, match="age 0 adds nothing.*row 40"):
        res = fit(left + RIGHT, data, "lognormal")
    assert pickle.loads(pickle.dumps(res)).llf == pytest.approx(LLF, abs=1e-3)


def test_a_subset_on_a_column_with_blanks():
    data = DATA.assign(oven=pd.array([None, 2, *[1] * 38], "Int64"))
    chosen = data["oven"] == 1
    for subset in (
        "oven == 1",
        chosen,
        chosen.astype(object),
        list(chosen),
        chosen.astype("Int64"),
    ):
        with pytest.warns(alt.ALTWarning, match="neither true nor false in row 0"):
            assert fit(MOTORS, data, subset=subset).llf == pytest.approx(fit(MOTORS, DATA[2:]).llf)


def test_what_other_models_ask_of_the_reading():
    data = {"t": [1, 2, 3], "how": ["turn", "Censored", "phase"], "lot": ["a", None, "b"], "x": 0}
    got = pickle.loads(pickle.dumps(read("Surv(t, how) ~ 1", data, {}, also=["lot"], mode="how")))
    assert (list(got.upper), list(got.table), got.unused) == ([1, INF, 3], [*data][:3], ["x"])
    with pytest.raises(ValueError, match="no failures"):
        read("t ~ 1", {"t": [">5"]}, {})
    none = read("t ~ 1", {"t": [">5"]}, {}, require_failures=False)
    assert list(pickle.loads(pickle.dumps(none)).upper) == [INF]


@pytest.mark.parametrize("reader", [alt.read_data, pd.read_csv])
@pytest.mark.parametrize(
    ("file", "left", "options", "warning", "energy", "llf"),
    [
        ("clean", "Surv(hours, status)", {}, None, 0.431808, -102.170270),
        ("clean", "hours", {}, "'status'", None, None),
        ("grouped", "Surv(hours, status)", {"weights": "n"}, None, 0.431808, -102.170270),
        ("grouped", "Surv(hours, status)", {}, "weights='n'", None, None),
        ("mixed_case", 'Surv(hours, status == "bad")', {}, "'Bad'", None, None),
        ("marked_survivors", "hours", {}, None, 0.431808, -102.170270),
        ("dates", "Surv(elapsed(start, end), status)", {}, None, 0.431808, -102.170270),
        ("units_in_cells", "Surv(hours, status)", {}, None, 0.431808, -102.170270),
        ("blank_survivors", "Surv(hours, status)", {"missing": "drop"}, "biased", None, None),
        ("averages", "hours", {}, "3 summary rows", 0.192919, -94.011614),
        (
            "intervals_with_status",
            'Interval(Q("Last Inspected"), Q("End Time"))',
            {"weights": "Number in State"},
            "'State'",
            None,
            None,
        ),
        (
            "intervals_with_status",
            'Interval(Q("Last Inspected"), Q("End Time"), State)',
            {"weights": "Number in State"},
            None,
            0.935812,
            -72.206068,
        ),
    ],
)
def test_the_shared_cases(shared, reader, file, left, options, warning, energy, llf):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", alt.ALTWarning)
        data = reader(shared.parent / "cases" / f"{file}.csv")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = fit(left + RIGHT, data, **options)
    assert [warning in str(each.message) for each in caught] == [True] * bool(warning)
    if energy is not None:
        assert_allclose([res.params.iloc[1], res.llf], [energy, llf], atol=1e-6)


def test_a_time_zone_is_kept_when_rows_are_left_out():
    data = DATA.assign(start=START, end=END.dt.tz_localize("Asia/Tokyo"))
    for subset in (None, "celsius > 150"):
        with pytest.raises(ValueError, match="time zone"):
            fit(ELAPSED + RIGHT, data, subset=subset)
    data["start"] = "2025-03-03 08:00+09:00"
    res = fit(ELAPSED + RIGHT, data.assign(logged=data["end"]), subset="celsius > 150")
    assert res.llf == pytest.approx(fit(MOTORS, DATA, subset="celsius > 150").llf)
