"""What a file shows and its numbers do not: labels that merge, percent signs and a row of units."""

import io

import openpyxl
import pytest

import altmodels as alt
from altmodels.formula import observations


def read(text):
    return alt.read_data(io.StringIO(text))


def warned(formula, data, **options):
    return observations.read(formula, data, {}, batches=True, **options).warned


def lots(labels, copies):
    """The last label comes in the last row only."""
    cells = [*labels[:-1]] * copies + [labels[-1]]
    return read("melt,t\n" + "".join(f"{cell},{i * i + 1}\n" for i, cell in enumerate(cells)))


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet for cell in row if isinstance(cell.value, float)):
            cell.number_format = "0%"
    book.save(file)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("copies", [3, 400])
@pytest.mark.parametrize(
    "labels", [("1.1", "1.2", "1.10"), ("07", "08", "7"), ("2.0", "2.5", "2.00")]
)
def test_labels_that_merge_are_reported_where_they_are_used_as_labels(labels, copies):
    data = lots(labels, copies)
    for formula, options in [
        ("t ~ (1 | melt)", {}),
        ("t ~ C(melt)", {}),
        ("t ~ 1", {"mode": "melt"}),
    ]:
        with pytest.warns(alt.ALTWarning, match=f"and {labels[2]} in 'melt'.*fitted as one label"):
            warned(formula, data, **options)
    assert warned("t ~ melt", data) == []


def test_the_note_follows_a_renamed_column_and_lapses_for_a_changed_one():
    data = lots(("1.1", "1.2", "1.10"), 3)
    with pytest.warns(alt.ALTWarning, match="both 1.1 and 1.10 in 'x'"):
        warned("t ~ (1 | x)", data.query("t > 1").rename(columns={"melt": "x"}))
    data.loc[6, "melt"] = 1.95
    assert warned("t ~ (1 | melt)", data) == []
    assert warned("t ~ (1 | melt)", lots(("1.1", "1.2", "1.3"), 3)) == []


def test_labels_beside_a_summary_stay_apart():
    data = {"melt": ["1.1", "1.10", "1.1", "1.10", "Mean"], "t": [1, 2, 3, 6, 3]}
    with pytest.warns(alt.ALTWarning, match="summary row"):
        fitted = observations.read("t ~ (1 | melt)", data, {}, batches=True)
    assert list(fitted.batches.labels) == ["1.1", "1.10"]


def test_percentages_are_no_counts():
    text = "celsius,n,168,500\n125,50,0%,4%\n150,50,4%,30%\n"
    cells = [["celsius", "n", 168, 500], [125, 50, 0.0, 0.04], [150, 50, 0.04, 0.3]]
    for table in (read(text), alt.read_data(workbook(a=cells))):
        with pytest.raises(ValueError, match="'168' in percent"):
            alt.from_readouts(table, cumulative=True)
        table[["168", "500"]] //= 2
        assert alt.from_readouts(table, cumulative=True)["count"].tolist() == [2, 48, 2, 13, 35]
    hundreds = alt.from_readouts(read(text.replace(",50,", ",100,")), cumulative=True)
    assert hundreds["count"].tolist() == [4, 96, 4, 26, 70]


def test_levels_in_different_units_of_time():
    table = read("unit,85,105,125\n,days,hours,h\n1,90,960,260\n2,120,1400,410\n3,100,1100,300\n")
    with pytest.raises(ValueError, match="'85' in days and '125' in hours"):
        alt.stack_levels(table)
    table["85"] *= 24
    assert alt.stack_levels(table)["hours"][0] == 2160


def test_sheets_in_different_units():
    def sheet(unit):
        return [["celsius", "time"], ["°C", unit], [85, 900], [85, 1500]]

    with pytest.warns(alt.ALTWarning, match="in hours on sheet 'a' and in minutes on sheet 'b'"):
        alt.read_data(workbook(a=sheet("h"), b=sheet("min")), sheet=["a", "b"])
    assert len(alt.read_data(workbook(a=sheet("h"), b=sheet("[hrs]")), sheet=["a", "b"])) == 4


def test_a_row_of_units_that_contradicts_the_relation():
    data = read("temp,hours\n°F,h\n140,900\n140,1500\n185,100\n185,250\n")
    with pytest.warns(alt.ALTWarning, match="row of units.*°F.*unit='F'"):
        warned("hours ~ arrhenius(temp)", data)
    assert warned("hours ~ arrhenius(temp, unit='F')", data) == []
    assert warned("hours ~ arrhenius(temp)", data.assign(temp=(data.temp - 32) / 1.8)) == []


def test_a_row_of_units_over_a_fleet_or_over_conditions():
    lives = "".join(f"{c},{t * 300 // c}\n" for c in (150, 180) for t in (900, 1300, 2100))
    data = read("temp,life\n°C,h\n" + lives)
    res = alt.ALTModel.from_formula("life ~ arrhenius(temp)", data).fit()
    ask = {"horizon": 100, "age": "age", "weights": 10, "method": "plug-in"}
    res.forecast(read("temp,age\n°C,hr\n100,500\n110,600\n"), **ask)
    with pytest.warns(alt.ALTWarning, match="seems to be in days, but the test's times are in h"):
        res.forecast(read("temp,age\n°C,days\n100,500\n110,600\n"), **ask)
    fahrenheit = read("temp,age\n°F,h\n170,500\n176,600\n")
    with pytest.warns(alt.ALTWarning, match="In fleet, .* gives temp in °F"):
        res.forecast(fahrenheit, **ask)
    with pytest.warns(alt.ALTWarning, match="In at, .* gives temp in °F"):
        res.percentiles(0.1, fahrenheit[["temp"]], method="wald")


@pytest.mark.parametrize(("area", "is_count"), [("D2:E2", True), ("B2:B3", True), ("A2:A3", False)])
def test_a_merged_count(area, is_count, recwarn):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [
        ["celsius", "n", "168 h", "500 h", "1000 h"],
        [125, 77, 0, 3, 1],
        [125, 77, 1, 4, 6],
    ]:
        book.active.append(row)
    book.active.merge_cells(area)
    book.save(file)
    alt.read_data(io.BytesIO(file.getvalue()))
    assert [f"merged cells {area}" in str(w.message) for w in recwarn] == [True] * is_count
