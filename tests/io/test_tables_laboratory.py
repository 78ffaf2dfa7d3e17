"""Tables with levels or inspection times in their headings give the right rows, or a message."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import altmodels as alt
from altmodels.exceptions import ALTWarning

INF = np.inf
LIVES = "1,2100,800,260\n2,3300,950,410\n3,>4000,1700,450\n4,>4000,2600,900\n"
COUNTS = "110,40,0,2,5\n140,30,3,9,21\n"
INTERVALS = [
    [110, 100, 300, 2],
    [110, 300, 1000, 3],
    [110, 1000, INF, 35],
    [140, 0, 100, 3],
    [140, 100, 300, 6],
    [140, 300, 1000, 12],
    [140, 1000, INF, 9],
]


def read(text, **options):
    return alt.read_data(io.StringIO(text), **options)


def stack(text, *names, **options):
    return alt.stack_levels(read(text), *names, **options)


def readouts(text, cumulative=True, **options):
    return alt.from_readouts(read(text), cumulative=cumulative, **options).to_numpy().tolist()


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("unit,50,70,90\n" + LIVES, ["unit", "50", "70", "90"]),
        ("Oven test\nLot,7\n\nunit,50,70,90\n" + LIVES, ["unit", "50", "70", "90"]),
        (",Temperature,,\nunit,50,70,90\n" + LIVES, ["unit", "50", "70", "90"]),
        ("unit,Temperature,,\n,50,70,90\n" + LIVES, ["unit", "50", "70", "90"]),
        ("Project,X,Operator,Ann\nunit,50,70,90\n" + LIVES, ["unit", "50", "70", "90"]),
        ("unit,50,70,90\n,h,h,h\n" + LIVES, ["unit", "50", "70", "90"]),
        (",50,70,90\n" + LIVES, ["column_1", "50", "70", "90"]),
        ("Stück,90,50,70 °C\n" + LIVES, ["Stück", "90", "50", "70 °C"]),
        ("Sample,50,70\nA,9,8\nB,7,6\nC,5,4\nD,3,2\n", ["Sample", "50", "70"]),
        ("Nr;1,5;2,5\n1;9,5;8\n2;7;6\n3;5;4\n4;3;2\n", ["Nr", "1,5", "2,5"]),
        ("celsius,n,168\n85,9,1\n95,9,2\n105,9,3\n115,9,4\n", ["celsius", "n", "168"]),
        ("hours,mode\n>900,none\n10,a\n20,b\n30,c\n", ["hours", "mode"]),
        ("50 C,70 C\n>900,>900\n10,1\n20,2\n30,3\n", ["50 C", "70 C"]),
        ("id,hours,kv\nref,10,20\n1,30,40\n2,50,60\n3,70,80\n", ["id", "hours", "kv"]),
    ],
)
@pytest.mark.filterwarnings("ignore:Column 'id' is left as text")
def test_the_header_is_found_and_no_row_is_lost(text, names):
    table = read(text)
    assert (list(table), len(table)) == (names, 4)


def test_a_header_of_numbers_alone_is_a_declared_guess():
    text = "50,70\n2100,800\n3300,950\n3900,1700\n"
    with pytest.warns(ALTWarning, match="taken for the column names.*--header 1"):
        assert_frame_equal(read(text), read(text, header=1))


@pytest.mark.parametrize(
    "text",
    [
        LIVES,
        "A,900,40\nB,800,40\nC,700,60\nD,100,60\n",
        "Unit A,900,40\nUnit B,800,40\nUnit C,700,60\nUnit D,100,60\n",
        "U1,900,1\nU2,800,0\nU3,700,1\nU4,100,0\n",
        "900,1,40\n800,1,40\n700,0,60\n100,1,60\n",
        ">900,S,40\n800,F,40\n700,F,60\n100,F,60\n",
        "NA,900,40\n2,800,40\n3,700,60\n4,100,60\n",
    ],
)
def test_data_are_never_silently_taken_for_a_header(text):
    with pytest.raises((ValueError, ALTWarning), match="column names"):
        read(text)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1310", "5000+", ">5000", "< 24", "≥ 900"], None),
        (["5000+", "5000+", "5000+", "17"], None),
        (["1310 h", "5000 h+", "12.5 h"], None),
        (["03/04/2025", "04.03.2025", "2025-03-04 08:00"], None),
        (["1.310", "12,5", "5.000+", ">5.000"], ["1310", "12.5", "5000+", ">5000"]),
        (["1.310 h", "12,5 h", "2 400 Zyklen"], ["1310 h", "12.5 h", "2400 Zyklen"]),
        (["1,234", "12,5", "5.000d"], ["1.2340", "12.5", "5000d"]),
        (["1,310.5", ">5,000", ">5,000"], ["1310.5", ">5000", ">5000"]),
    ],
)
def test_marks_units_and_dates_are_handed_over_as_text(cells, expected):
    table = read("t;kv\n" + "".join(f"{cell};7\n" for cell in cells))
    assert list(table["t"]) == (expected or cells)


@pytest.mark.parametrize("cell", [">5.000", "5.000+", "5.000 h"])
def test_a_marked_number_can_be_ambiguous_too(cell):
    with pytest.raises(ValueError, match="line 3.*--decimal"):
        read(f"t;kv\n900;7\n{cell};7\n")


@pytest.mark.parametrize(
    ("headings", "levels"),
    [
        ("50,70,90", [50, 70, 90]),
        ("50 °C,70°C,90 deg C", [50, 70, 90]),
        ("C50,C70,C90", [50, 70, 90]),
        ("T=50,T=70,T=90", [50, 70, 90]),
        ("Life at 50 °C (h),Life at 70 °C (h),Life at 90 °C (h)", [50, 70, 90]),
        ("50 °C,70,90", [50, 70, 90]),
        ("90,50,70.5", [90, 50, 70.5]),
        ("−40 °C,0 °C,25 °C", [-40, 0, 25]),
        ("T-40,T25,T85", [-40, 25, 85]),
        ('500,900,"1,100"', [500, 900, 1100]),
    ],
)
def test_levels_are_stacked_with_their_cells_untouched(headings, levels):
    table = stack(f"unit,{headings}\n{LIVES}", "celsius", "hours")
    assert list(table) == ["unit", "celsius", "hours"]
    assert list(table["celsius"]) == list(np.repeat(levels, 4))
    assert list(table["unit"]) == [1, 2, 3, 4] * 3
    assert list(table["hours"])[1:6] == ["3300", ">4000", ">4000", 800, 950]


def test_two_stresses_and_levels_by_hand():
    text = "unit,85°C/85%RH,110°C / 85% RH,130C 60%\n" + LIVES
    expected = [[85, 85], [110, 85], [130, 60]]
    assert stack(text, ["celsius", "rh"])[["celsius", "rh"]][::4].to_numpy().tolist() == expected
    table = stack("unit,A,B,C\n" + LIVES, ["t", "v"], levels={"B": (1, 2), "C": (3, 4)})
    assert table.iloc[4].to_dict() == {"unit": 1, "A": "2100", "t": 3, "v": 4, "hours": 260}
    table = read("Lot 2,50,70,90\n" + LIVES, header=1)
    assert list(alt.stack_levels(table, levels=[50, 70, 90])) == ["Lot 2", "celsius", "hours"]


@pytest.mark.parametrize("header", ["unit,50,70,90\n", "unit,50 °C,70 °C,90 °C\n"])
@pytest.mark.parametrize("pages", [1, 80])
def test_a_repeated_header_gives_no_lives(header, pages):
    assert_frame_equal(read((header + LIVES * pages) * 2), read(header + LIVES * 2 * pages))


@pytest.mark.filterwarnings("ignore:Column 'unit' is left as text")
def test_a_second_table_below_the_first_is_refused():
    with pytest.raises(ValueError, match="second table"):
        stack(f"unit,50,70,90\n{LIVES}unit,110,130,150\n{LIVES}")


def test_repeated_levels():
    with pytest.warns(ALTWarning, match="More than one column"):
        assert list(stack("unit,50,50,90\n" + LIVES)["celsius"][::4]) == [50, 50, 90]
    with pytest.warns(ALTWarning, match="'50.1'.*second column"):
        alt.stack_levels(pd.read_csv(io.StringIO("unit,50,50,90\n" + LIVES)))


@pytest.mark.parametrize(
    ("headings", "options", "message"),
    [
        ("A,B,C", {}, "no numbers"),
        ("Oven 1,Oven 2,Oven 3", {}, "count the columns"),
        ("1,2,3", {}, "count the columns"),
        ("50 °C,158 °F,90 °C", {}, "differ in more"),
        ("50,70,Lot 2", {}, "differ in more"),
        ("122 °F,158 °F,194 °F", {}, "in °F.*'celsius'"),
        ("5 kV,7 kV,9 kV", {"stress": "volts"}, "in kV"),
        ("168 h,500 h,1000 h", {}, "from_readouts"),
        ("85/85,110/85,130/85", {}, "name each stress"),
        ("85C/85RH,110C/85RH,130C/85RH", {"stress": ["rh", "celsius"]}, "in °C.*'rh'"),
        ("85C-5V,85C/6V,85C/7V", {"stress": ["celsius", "volts"]}, "minus sign"),
        ("T-50,T-70,T-90", {}, "minus sign"),
        ("1.100 V,1.200 V,1.300 V", {"stress": "volts"}, "decimal mark"),
        ("50,70,", {}, "'column_4' holds numbers"),
        ("RT,70,90", {}, "'RT' holds numbers"),
        ("50 C,status,90 C", {}, "'status' stands among"),
        ("50,70,90", {"stress": "unit"}, "two columns named 'unit'"),
        ("50,70,90", {"levels": [55]}, "not among the columns"),
        ("50,70,90", {"levels": {50: "hot"}}, "must give 1 number"),
    ],
)
def test_unclear_levels_are_refused(headings, options, message):
    with pytest.raises(ValueError, match=message):
        stack(f"unit,{headings}\n{LIVES}", **options)


def test_a_temperature_in_another_unit_is_pointed_out():
    with pytest.warns(ALTWarning, match="in K, and were not converted"):
        stack("unit,320 K,340 K,360 K\n" + LIVES, "temperature")


@pytest.mark.parametrize(
    ("cool", "hot", "suspect"),
    [
        ([900, 950, None], [10, 20, 30], True),
        ([900, 950, 990], [10, None, 30], True),
        ([None, None, None], [10, 20, ">30"], True),
        ([900, 950, ">990"], [None, 20, 30], True),
        ([900, 950, "-"], [10, 20, 30], True),
        ([900, 950, 990], [10, 20, None], False),
        ([900, ">950", None], [10, 20, 30], False),
        ([900, None, None], [None, 20, 30], False),
    ],
)
def test_blanks_that_may_be_survivors(cool, hot, suspect):
    wide = pd.DataFrame({50: cool, 90: hot})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = alt.stack_levels(wide)
    assert [">5000" in str(w.message) for w in caught] == [True] * suspect
    assert list(table["hours"]) == [cell for cell in cool + hot if cell not in (None, "-")]
    assert_frame_equal(alt.stack_levels(wide, ragged=True), table)


def test_summary_rows_are_not_units():
    text = "who,50 C,90 C\nAnn,900,10\nMax,700,60\nBo,500,20\nCy,300,70\n"
    for rows in ("Mittelwert,600,40\n", "Mean,600,40\nSD,258,29\nn,4,4\n", "Min,300,10\n"):
        with pytest.warns(ALTWarning, match="summary row"):
            assert_frame_equal(stack(text + rows), stack(text))
    assert len(stack(text)) == 8
    with pytest.warns(ALTWarning, match="last row is the mean"):
        stack(text + ",600,40\n")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("celsius,n,100,300,1000\n" + COUNTS, {}),
        ("celsius,Qty,100 h,300h,1000 hrs\n" + COUNTS, {"units": "Qty"}),
        ("celsius;n;100;300;1.000\n" + COUNTS.replace(",", ";"), {}),
        ("celsius,n,0.1k,0.3k,1k\n" + COUNTS, {}),
        ("celsius,n,Fails at 100 h,Fails at 300 h,Fails at 1000 h\n" + COUNTS, {}),
        ("celsius,n,a,b,c\n" + COUNTS, {"times": {"a": 100, "b": 300, "c": 1000}}),
        ("celsius,n,Failures,,\n,,100,300,1000\n" + COUNTS, {}),
        ("celsius,n,1000,100,300\n110,40,5,0,2\n140,30,21,3,9\n", {}),
        ("celsius,n,0,100,300,1000\n110,40,0,0,2,5\n140,30,0,3,9,21\n", {}),
        ("celsius,100,300,1000\n110,0/40,2/40,5/40\n140,3/30,9/30,21/30\n", {}),
        ("celsius,100,300,1000\n110,0/40,2/40,3/38\n140,3/30,6/27,12/21\n", {"cumulative": False}),
        (
            "celsius,n,0-100,100-300,300-1000,Total,>1000\n110,40,0,2,3,5,35\n140,30,3,6,12,21,9\n",
            {"cumulative": False},
        ),
    ],
)
def test_readouts_give_the_intervals(text, options):
    assert readouts(text, **options) == INTERVALS


@pytest.mark.parametrize("label", ["Total", ""])
def test_a_row_of_totals_is_no_group(label):
    table = pd.read_csv(io.StringIO(f"celsius,n,100,300,1000\n{COUNTS}{label},70,3,11,26\n"))
    with pytest.warns(ALTWarning, match="Left out"):
        result = alt.from_readouts(table, cumulative=True)
    assert result.astype(float).to_numpy().tolist() == INTERVALS


def test_removed_units_survive_to_their_removal():
    expected = [[0, 168, 1], [168, INF, 2], [168, 500, 3], [500, INF, 4]]
    assert readouts("n,168 h,removed at 168 h,500 h\n10,1,2,4\n") == expected
    assert readouts("168 h,500 h\n1/10,3/7\n", cumulative=False) == expected
    times = {"a": 168, "b": 500, "removed": 168}
    assert readouts("n,a,b,removed\n10,1,4,2\n", times=times) == expected


def test_a_removal_in_a_note_is_pointed_out():
    with pytest.warns(ALTWarning, match="'2 pulled at 168' in row 0 was not acted on"):
        readouts("n,168 h,500 h,note\n10,1,4,2 pulled at 168\n")


def test_blanks_are_inspections_not_made():
    text = "n,100 h,300 h,1000 h,2000 h\n10,0,,4,\n"
    assert readouts(text) == [[100, 1000, 4], [1000, INF, 6]]
    with pytest.warns(ALTWarning, match="Blank cells.*write 0"):
        readouts(text.replace(",0,", ",,"), cumulative=False)
    assert readouts("100 h,300 h\n10,\n", units=10) == [[0, 100, 10]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("c,n,1 h,2 h\n85,9,3,2\n", {}, r"row 0 \(c = 85\).*falls from 3 at 1 to 2 at 2"),
        ("n,1 h,2 h\n9,3,10\n", {}, "10 units have failed.*only 9"),
        ("n,1 h,2 h\n9,3,7\n", {"cumulative": False}, "whether the counts are cumulative"),
        ("n,1 h,2 h,Total\n9,1,2,3\n", {}, "total is 3.*give 2"),
        ("n,1 h,2 h,Passed\n9,1,2,5\n", {}, "states 5 survivors"),
        ("n,1 h,2 h,Final\n9,1,2,3\n", {}, "'Final' holds numbers"),
        ("n,1 h,2 h,removed\n9,1,2,3\n", {}, "does not say when"),
        ("n,2 h,4 h,removed 3 h\n9,1,2,3\n", {}, "not an inspection time"),
        ("n,1 h,2 h\n9,0.1,0.5\n", {}, "'0.1'.*whole number"),
        ("n,1 h,2 h\n9,-1,5\n", {}, "'-1'.*whole number"),
        ("n,1 h (%),2 h (%)\n90,1,5\n", {}, "not that of a count"),
        ("n,good at 1 h,good at 2 h\n9,8,8\n", {}, "not that of a count"),
        ("n,0 h,2 h\n9,1,5\n", {}, "at time 0"),
        ("n,1 h,2 h\n9,1,2\n9,,\n", {}, "no count after"),
        ("n,1 h,2 h\n9,1,2\n,1,2\n", {}, "units is missing in row 1"),
        ("n,24 h,1 week\n9,1,2\n", {}, "differ in more"),
        ("n,1,2k\n9,1,2\n", {}, "differ in more"),
        ("n,24 h,24h\n9,1,2\n", {}, "both for the time 24"),
        ("n,0-24,48-96\n9,1,2\n", {}, "does not begin where"),
        ("n,Readout 1,Readout 2\n9,1,2\n", {}, "count the inspections"),
        ("n,85 °C,105 °C\n9,1,2\n", {}, "stack_levels"),
        ("hours,85,105\n100,1,2\n300,2,3\n", {"units": 9}, "transpose"),
        ("1 h,2 h\n1/9,2/7\n", {}, "2/7 at 2 does not agree"),
        ("size,1 h,2 h\n9,1,2\n", {}, "no column 'n'"),
        ("n,count,1 h,2 h\n9,1,1,2\n", {}, "two columns named 'count'"),
        ("n,1 h,2 h\n9,1,2\n", {"cumulative": "no"}, "cumulative must be"),
    ],
)
def test_impossible_or_unclear_readouts_are_refused(text, options, message):
    with pytest.raises(ValueError, match=message):
        readouts(text, **options)


def test_cumulative_has_no_default():
    with pytest.raises(TypeError, match="cumulative"):
        alt.from_readouts(read("n,1 h,2 h\n9,1,2\n"), units="n")


@given(
    st.lists(st.integers(1, 120), min_size=1, max_size=30),
    st.lists(st.integers(1, 100), min_size=1, max_size=6, unique=True),
    st.booleans(),
)
def test_readouts_agree_with_inspecting_each_unit(lives, times, cumulative):
    def previous(time):
        return max([0, *(t for t in times if t < time)])

    counts = {t: sum(previous(t) * (not cumulative) < life <= t for life in lives) for t in times}
    table = alt.from_readouts(pd.DataFrame([counts]), len(lives), cumulative=cumulative)
    expected = [[previous(life), min([INF, *(t for t in times if t >= life)])] for life in lives]
    assert table.loc[table.index.repeat(table["count"])].iloc[:, :2].values.tolist() == sorted(
        expected
    )


@pytest.mark.parametrize(("library", "kind"), [("polars", "DataFrame"), ("pyarrow", "table")])
def test_polars_and_arrow_tables(library, kind):
    make = getattr(pytest.importorskip(library), kind)
    wide = {"50": ["900", ">950", None], "90": [10, 20, 30]}
    assert list(alt.stack_levels(make(wide))["hours"]) == ["900", ">950", 10, 20, 30]
    counts = read("celsius,n,100,300,1000\n" + COUNTS).to_dict("list")
    assert alt.from_readouts(make(counts), cumulative=True).values.tolist() == INTERVALS


def test_the_index_of_a_pivot_is_kept():
    table = read("celsius,n,100,300,1000\n" + COUNTS).set_index("celsius")
    assert alt.from_readouts(table, cumulative=True).values.tolist() == INTERVALS


def test_a_wide_table_gives_the_fit_of_survreg(shared):
    data = alt.stack_levels(alt.read_data(shared.parent / "cases" / "wide.csv"), "celsius", "hours")
    cells = data["hours"].astype(str)
    data = data.assign(hours=cells.str.rstrip("+").astype(float), failed=~cells.str.endswith("+"))
    res = alt.ALTModel.from_formula("Surv(hours, failed) ~ arrhenius(celsius)", data).fit()
    assert [res.params.iloc[1], res.llf] == pytest.approx([0.431808, -102.170270], abs=1e-6)


def test_readouts_give_the_fit_of_survreg(shared):
    table = alt.read_data(shared.parent / "cases" / "readouts.csv")
    data = alt.from_readouts(table, units="units", cumulative=True)
    formula = "Interval(lower, upper) ~ arrhenius(celsius)"
    res = alt.ALTModel.from_formula(formula, data, weights="count").fit()
    assert [res.params.iloc[1], res.llf] == pytest.approx([0.714135, -234.075784], abs=1e-6)


@pytest.mark.parametrize(
    ("headings", "message"),
    [
        ("168,+332,+500", "since the last inspection"),
        ("168h,+332h,+500h", "since the last inspection"),
        ("8-Jan,22-Jan,29-Jan", "a date"),
        ("WW12,WW14,WW18", "calendar week"),
        ("25,50,100k", "differ in more"),
    ],
)
def test_headings_that_are_no_times_on_test(headings, message):
    with pytest.raises(ValueError, match=message):
        readouts(f"celsius,n,{headings}\n{COUNTS}")


def test_thousands_after_a_plain_time():
    assert readouts(f"celsius,n,100,300,1k\n{COUNTS}") == INTERVALS


@pytest.mark.parametrize(("cell", "advice"), [("Jan-77", "into a date"), ("1/77*", "any remark")])
def test_a_cell_that_is_no_count_gets_its_own_advice(cell, advice):
    with pytest.raises(ValueError, match=advice):
        readouts(f"celsius,n,168,500\n125,77,0/77,{cell}\n150,77,2/77,5/77\n")


@pytest.mark.parametrize("counts", [("0,1", "1,3", "1,4"), ("0,0", "0,0", "0,0")])
def test_a_subtotal_under_any_label_is_pointed_out(counts):
    text = "lot,celsius,n,168,500\nC,150,9,2,5\nA,125,77,{}\nB,125,77,{}\nA+B,125,154,{}\n"
    with pytest.warns(ALTWarning, match=r"lot = A\+B.*sums of the 2 rows above"):
        readouts(text.format(*counts))
    assert len(readouts("celsius,n,168,500\n150,10,0,0\n125,10,0,0\n85,20,0,0\n")) == 3


def test_zeros_at_time_0_do_not_show_what_a_blank_means():
    with pytest.warns(ALTWarning, match="inspections that were not made"):
        readouts("celsius,n,0,168,500,1000\n125,77,0,-,1,-\n150,77,0,2,5,9\n", cumulative=False)


def test_the_dash_of_a_range_is_no_minus_sign():
    table = stack("unit,-40-125,-55--10,0-100\n1,2100,260,5000\n", ["low", "high"])
    assert table[["low", "high"]].to_numpy().tolist() == [[-40, 125], [-55, -10], [0, 100]]


@pytest.mark.parametrize(
    ("labels", "note"), [("123", "Oven off"), ("ABC", "Test stopped"), ("ABC", "B10")]
)
def test_rows_of_notes_among_levels_are_pointed_out(labels, note):
    wide = pd.DataFrame({"unit": [*labels, note], 85: [21, 30, 25, 40], 125: [2, 4, 3, 10]})
    with pytest.warns(ALTWarning, match=f"labelled unlike the units.*unit = {note}"):
        alt.stack_levels(wide)
    assert len(alt.stack_levels(wide.assign(unit=["B7", "B8", "B9", "B10"]))) == 8


def test_columns_that_a_list_of_times_or_levels_leaves_out():
    readouts = pd.DataFrame({"celsius": [125], "n": 77, "24 h": 1, "48": 2, "1 week": 4})
    with pytest.warns(alt.ALTWarning, match=r"times= does not list the columns \['24 h', '48'\]"):
        alt.from_readouts(readouts, cumulative=False, times={"1 week": 168})
    lives = pd.DataFrame({"lot 2024": [1, 2], "RT": [900, 800], "85 C": [90, 70]})
    with pytest.warns(alt.ALTWarning, match=r"levels= does not list the columns \['85 C'\]"):
        alt.stack_levels(lives, levels={"RT": 25})


@pytest.mark.parametrize("second", ["Volts,24,36,48", "Lot,101,105,112", "unit,Lot 7,Lot 9,Lot 12"])
def test_numbered_headings_are_not_dropped_in_silence(second):
    text = f"unit,85 °C,105 °C,125 °C\n{second}\n1,2100,900,300\n2,2500,1100,410\n3,2900,1300,520\n"
    with pytest.warns(alt.ALTWarning, match="the row above it .*85 °C.* was left out"):
        alt.read_data(io.StringIO(text))
    assert len(alt.read_data(io.StringIO(text), header=2)) == 3


@pytest.mark.parametrize("second", [("Day", 7, 21, 42), ("Week", 1, 3, 6), (None, 1, 3, 6)])
def test_a_second_row_of_headings_is_not_data_in_silence(second):
    rows = [second, ("A", 1, 1, 2), ("B", 1, 2, 3), ("C", 2, 2, 1)]
    readouts = pd.DataFrame(rows, columns=["Lot", "168 h", "504 h", "1008 h"])
    with pytest.warns(alt.ALTWarning, match="second row of headings"):
        alt.from_readouts(readouts, units=77, cumulative=False)
    with pytest.warns(alt.ALTWarning, match="second row of headings"):
        alt.stack_levels(readouts.set_axis(["unit", "85 C", "105 C", "125 C"], axis=1))
    alt.from_readouts(readouts[1:], units=77, cumulative=False)


def test_a_total_above_its_readouts():
    rows = [("All lots", 154, 1, 5), ("A", 77, 0, 2), ("B", 77, 1, 3)]
    with pytest.warns(alt.ALTWarning, match="sums of the 2 rows below"):
        alt.from_readouts(pd.DataFrame(rows, columns=["lot", "n", "168", "500"]), cumulative=False)


@pytest.mark.parametrize("name", ["Failure mode", "Fail type", "defect", "Fehlerbild"])
def test_readouts_with_a_row_for_each_mode(name):
    rows = [(125, "open", 77, 1, 4), (125, "short", 77, 2, 5), (150, "open", 77, 7, 19)]
    table = pd.DataFrame(rows, columns=["celsius", name, "n", "500 h", "1000 h"])
    with pytest.warns(alt.ALTWarning, match=f"differ only in '{name}'"):
        alt.from_readouts(table, cumulative=True)
    alt.from_readouts(table[1:], cumulative=True)


@pytest.mark.parametrize("heading", ["½ h", "EOL", "After stress", "Post-bake", "Ende", "Nominal"])
def test_an_inspection_that_is_named_in_words_is_refused(heading):
    table = pd.DataFrame({"n": 77, heading: [2, 6], "1 h": [1, 3], "2 h": [2, 5]})
    with pytest.raises(ValueError, match="holds numbers, but its heading has none"):
        alt.from_readouts(table, cumulative=False)


def test_any_column_of_numbers_after_the_last_inspection_is_pointed_out():
    table = pd.DataFrame({"n": 77, "Cum. 168 h": [1, 3], "Cum. 500 h": [2, 5]})
    with pytest.warns(alt.ALTWarning, match="'Teardown' follows the numbered columns"):
        alt.from_readouts(table.assign(Teardown=[5, 14]), cumulative=True)
    alt.from_readouts(table.assign(celsius=[125, 150]), cumulative=True)
    with pytest.warns(alt.ALTWarning, match="says that it is cumulative"):
        alt.from_readouts(table, cumulative=False)


def test_overlooked_readouts_whose_cells_are_failures_of_units():
    table = pd.DataFrame({"168 h": ["1/77", "2/77"], "500 h": ["1/76", "5/75"]})
    with pytest.raises(ValueError, match="'Final' holds numbers"):
        alt.from_readouts(table.assign(Final=["9/75", "30/70"]), cumulative=False)
    with pytest.warns(alt.ALTWarning, match="times= does not list"):
        alt.from_readouts(table, cumulative=False, times=["168 h"])


def test_inspections_in_different_units_by_the_row_of_units():
    text = "celsius,n,24,96,42\n[°C],[pcs],[h],[h],[d]\n125,77,1,1,9\n150,77,2,5,30\n"
    table = alt.read_data(io.StringIO(text))
    with pytest.raises(ValueError, match="in hours and '42' in days"):
        alt.from_readouts(table, cumulative=False)
    found = alt.from_readouts(table, cumulative=False, times={24: 24, 96: 96, 42: 1008})
    assert found["lower"].max() == 1008


def test_stresses_that_are_named_in_words_in_the_wrong_order():
    table = pd.DataFrame({"60%RH/85°C": [900], "85%RH/65°C": [700]})
    with pytest.raises(ValueError, match="the number for 'temperature' is in %RH"):
        alt.stack_levels(table, stress=["temperature", "humidity"])
    stacked = alt.stack_levels(table, stress=["humidity", "temperature"])
    assert stacked["temperature"].tolist() == [85, 65]
