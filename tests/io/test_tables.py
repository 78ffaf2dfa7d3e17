"""Text files as people save them give the values that were typed, or a message."""

import gzip
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from altmodels.exceptions import ALTWarning
from altmodels.io import decoding, delimited, layout
from altmodels.io.tables import read_data, read_table

HEADER = "hours,status,Temp (°C)\n"
BODY = "1298.5,Failed,80\n5000,Censored,60\n581,Failed,80\n"
CLEAN = HEADER + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = pd.DataFrame(
    {
        "hours": [1298.5, 5000, 581],
        "status": ["Failed", "Censored", "Failed"],
        "Temp (°C)": [80, 60, 80],
    }
)


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_data(io.BytesIO(content), **options)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n") + "\x1a",
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", " ,\xa0"),
        CLEAN.replace("\n", ",,\n") + ",,,,\n",
        "".join(f",{line}\n\n" for line in CLEAN.splitlines()),
        CLEAN.replace("Temp (°C)", '" Temp\n(°C) "'),
        CLEAN.replace("1298.5", '"1,298.5"').replace("5000", '"5,000"'),
        CLEAN.replace("1298.5", '"1298,5"'),
        CLEAN.replace("1298.5", "1.2985E+03").replace("581", "５８１"),
        'hours  status "Temp (°C)"\n' + BODY.replace(",", "   "),
        GERMAN,
        "sep=;\n" + GERMAN,
        *(GERMAN.replace("1298", f"1{g}298").replace("5000", f"5{g}000") for g in ". '’\xa0\u202f"),
        "Oven test, lot 7, 2024\n\n" + GERMAN,
        "Oven test,,\nOperator,Ann,\nUnits,30,\n,,\n" + CLEAN,
        "Lot,7\nUnits,30\nOven,2\nDay,4\n" * 3 + CLEAN,
        CLEAN.replace("(°C)", "（°C）").replace("Censored", "Ｃensored"),
        "# notes; more notes\n" + CLEAN,
        "Life,,Stress\n" + CLEAN,
        "Life,,Temp (°C)\nhours,status,\n" + BODY,
        HEADER + "h,,°C\n" + BODY,
        HEADER + "[h],[-],[degrees]\n" + BODY,
        CLEAN.replace("5000", HEADER + "5000"),
    ],
)
def test_variants_give_the_clean_table(text):
    assert_frame_equal(read(text), EXPECTED)


@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252", "mac_roman"],
)
@pytest.mark.parametrize(
    "name", ["Temp (°C)", "Prüfgröße", "Température", "Dicke (µm)", "Duración"]
)
def test_western_and_unicode_encodings(encoding, name):
    table = read(CLEAN.replace("Temp (°C)", name).encode(encoding))
    assert_frame_equal(table, EXPECTED.rename(columns={"Temp (°C)": name}))


@pytest.mark.parametrize(
    "name",
    [
        *("Winkel (°)", "°", "T [°]", "T\xa0°C", "±2°", "± 5 %", "R²", "N/mm²", "m³/h", "(²)"),
        *(
            "µ",
            "10µm",
            "µA/cm²",
            "Ø (mm)",
            "½ Last",
            "×10³",
            "Öl",
            "Maß",
            "Ärger",
            "Nº",
            "„Prüfling“",
        ),
    ],
)
def test_the_signs_of_a_file_saved_by_windows(name):
    assert list(read(f"hours,{name}\n1,2\n".encode("cp1252")))[1] == name.replace("\xa0", " ")


def test_no_byte_is_silently_read_as_a_sign_of_the_mac():
    for byte in range(0xA0, 0x100):
        for pattern in (b"x (%c)", b"5%c"):
            name = pattern % byte
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                found = list(read(b"hours," + name + b"\n1,2\n"))[1]
            # 0xA1 is the Mac's degree sign, and Windows' inverted exclamation mark.
            assert (
                caught
                or byte == 0xA1
                or found == name.decode("cp1252").strip().replace("\xa0", " ")
            )


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp932", "試験時間,ステータス,温度(℃)"),
        ("cp1251", "Время работы,Состояние,Температура"),
        ("gbk", "时间,状态,温度"),
    ],
)
def test_other_code_pages_are_a_declared_guess(encoding, names):
    content = f"{names}\n{BODY}".encode(encoding)
    with pytest.warns(ALTWarning, match="guessed.*--encoding"):
        assert read(content).to_numpy().tolist() == EXPECTED.to_numpy().tolist()
    assert list(read(content, encoding=encoding)) == names.split(",")


def test_paths_and_open_files(tmp_path):
    path = tmp_path / "my test.CSV"
    path.write_text(CLEAN, encoding="utf-8-sig")
    with open(path, encoding="utf-8") as file:
        for source in (path, str(path), file):
            assert_frame_equal(read_data(source), EXPECTED)
    with open(path, encoding="ascii") as file, pytest.raises(ValueError, match="my test.*rb"):
        read_data(file)


def test_accents_have_one_spelling():
    table = read("dure\u0301e,lot\n1,e\u0301\n2,é\n")
    assert table.to_dict("list") == {"durée": [1, 2], "lot": ["é", "é"]}


@pytest.mark.parametrize("sep", ",;\t")
@pytest.mark.parametrize("end", ["", " ", "NA", "n/a", "*", "-", "#N/A", "inf", "Inf", "∞"])
def test_open_intervals(sep, end):
    table = read(f"lower,upper,n\n96,{end},5\n,24,1\n0,48,2\n96,{end},7\n".replace(",", sep))
    upper = np.inf if end in ("inf", "Inf", "∞") else np.nan
    expected = {"lower": [96, np.nan, 0, 96], "upper": [upper, 24, 48, upper], "n": [5, 1, 2, 7]}
    assert_frame_equal(table, pd.DataFrame(expected))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("hours\n1.234\n2.345\n", {"hours": [1.234, 2.345]}),
        ("life hours\n1,5\n2\n3\n", {"life hours": [1.5, 2, 3]}),
        ("a,b\n1,5\n2,7\n", {"a": [1, 2], "b": [5, 7]}),
        ("a,b\n1.234,5\n", {"a": [1.234], "b": [5]}),
        ("a,b\n1\n2\n", {"a": [1, 2], "b": [np.nan, np.nan]}),
        ("a,b\n1,\n2\n3,4\n", {"a": [1, 2, 3], "b": [np.nan, np.nan, 4]}),
        ("a;b\n1,234;0,5\n", {"a": [1.234], "b": [0.5]}),
        ("a;b\n1.234;0,5\n", {"a": [1234], "b": [0.5]}),
        ("a;b\n1,234;1,234,567\n", {"a": [1234], "b": [1234567]}),
        ('a,b\n"1,298",1\n581,2\n', {"a": [1298, 581], "b": [1, 2]}),
        ("a;b\n85%;−40\n60 %;+5\n", {"a": [85, 60], "b": [-40, 5]}),
        (",a\n0,5\n1,6\n", {"column_1": [0, 1], "a": [5, 6]}),
        (
            '"a"\t"b"\n"1"\t5\t8\n"2"\t6\t9\n"3"\t7\t9\n',
            {"column_1": [1, 2, 3], "a": [5, 6, 7], "b": [8, 9, 9]},
        ),
        ("a,b\n1,2\n3,4,cracked\n", {"a": [1, 3], "b": [2, 4], "column_3": [np.nan, "cracked"]}),
        ("a,b\n,F\n2,F\n3,S\nNA,S\n", {"a": [np.nan, 2, 3, np.nan], "b": list("FFSS")}),
        ("a,b\n1,None\n2,NA\n3,TRUE\n", {"a": [1, 2, 3], "b": ["None", np.nan, "TRUE"]}),
        ("Lot,7\nOven,2\nDay,4\nt,V\n10,80\n", {"t": [10], "V": [80]}),
        ("Operator,Ann\nt,V\n10,80\n", {"t": [10], "V": [80]}),
        ("a,b\n5,wear\n7,total failure\n", {"a": [5, 7], "b": ["wear", "total failure"]}),
        ("who,a\nAnn,1\nMax,2\n", {"who": ["Ann", "Max"], "a": [1, 2]}),
        (
            "loss,a\nTotal,1\nPart,2\nTotal,5\n",
            {"loss": ["Total", "Part", "Total"], "a": [1, 2, 5]},
        ),
        (
            "id,a,b\nN 1,1,2\nN 2,3,\nA,2,3\n",
            {"id": ["N 1", "N 2", "A"], "a": [1, 3, 2], "b": [2, np.nan, 3]},
        ),
        ("id,a\n12345678901234567891,1\n", {"id": ["12345678901234567891"], "a": [1]}),
    ],
)
def test_small_tables(text, expected):
    assert_frame_equal(read(text), pd.DataFrame(expected))


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("a;b\n1.234;7\n", 1.234, 1234),
        ("a\tb\n1,234\t7\n", 1234, 1.234),
        ('a,b\n"1,234",7\n', 1234, 1.234),
        ("a;b;c\n1.234;1,5;2.5\n", 1.234, 1234),
        ('a,b\n1.234,"1,2"\n', 1.234, 1234),
    ],
)
@pytest.mark.filterwarnings("ignore:Column '[bc]' is left as text")
def test_ambiguous_numbers_need_the_option(text, point, comma):
    with pytest.raises(ValueError, match=r"'a' has '1[.,]234' in line 2.*--decimal"):
        read(text)
    assert read(text, decimal=".")["a"][0] == point
    assert read(text, decimal=",")["a"][0] == comma


@pytest.mark.parametrize("stray", ["5OOO", "NF", "#DIV/0!", "10²", "50%", "1.2.3", "?"])
def test_stray_cell_is_named(stray):
    with pytest.warns(ALTWarning, match="'hours' is left as text.* in line 3"):
        table = read(CLEAN.replace("5000", stray))
    assert list(table["hours"]) == ["1298.5", stray, "581"]


@pytest.mark.parametrize(
    "footer",
    [
        "Total,,220",
        "6879.5,Total,220",
        "6879.5,TOTAL,",
        "Mean,,73.3",
        "Units tested:,3",
        "Oven,3",
        "Total of all units,,220",
        "Checked by Ann",
        "Note: a, b, c, d, e",
        "# ended, 2024",
    ],
)
def test_footers_are_left_out_aloud(footer):
    with pytest.warns(ALTWarning, match="notes or totals.*line 5"):
        assert_frame_equal(read(CLEAN + footer), EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,4\n5,7\n9,13\n", "line 5 are the sums"),
        ("a,b\n1,2\n3,4\n\nb,a\n5,6\n", "left as text.*line 5"),
        ("a,b\n1,\n3,\n\nb,a\n5,6\n7,8\n", "Row 2 has numbers.*--header 5"),
        ("n,lower,upper\n1,24,48\n5,1,536,\n", "Line 3 has a comma too many"),
        ("a,b,c\n1,2,\n3,4,\n,,checked\n", "notes or totals.*line 4"),
        ("a,b\n1,2\nOven B\n3,4\n", "line 3.*Oven B"),
    ],
)
def test_doubts_are_voiced(text, message):
    with pytest.warns(ALTWarning, match=message):
        read(text)


def test_numbers_left_as_text_cannot_be_misread_later():
    with pytest.warns(ALTWarning, match="left as text"):
        assert list(read("a;b\n1.298;1\n2,5;2\nlost;3\n")["a"]) == ["1298", "2.5", "lost"]


def test_repeated_names():
    with pytest.warns(ALTWarning, match="column 2 is now 'a_3'"):
        assert read("a,a,a_2\n1,2,3\n").to_dict("list") == {"a": [1], "a_3": [2], "a_2": [3]}


def test_options_overrule_the_guesses():
    assert read("Title\n150:175\n1:2\n", sep=":", header=2).to_dict("list") == {
        "150": [1],
        "175": [2],
    }
    assert_frame_equal(read(CLEAN.replace(",", "\t"), sep="tab"), EXPECTED)


def test_index_is_the_line_number():
    table = read_table(io.StringIO('sep=,\nTitle\n\na,b\n1,"two\nlines"\n\n2,x\n'))
    assert (table.index.name, list(table.index)) == ("line", [5, 8])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (HEADER, {}, "no data under"),
        (BODY, {}, "no column names"),
        ("1,2\n3,4\n", {}, "no column names"),
        (CLEAN.replace("5000", "5,000"), {}, "line 3 has 4 fields"),
        ("a,b\n1,5,7\n2,5,8\n", {}, "line 2 has 3 fields"),
        ("a b c\n1 2 3\n4   6\n", {}, "line 3 has 2 fields"),
        ('a,b\n1,"\n2,x\n3,"\n4,y\n', {}, "line 2 opens a quotation"),
        (CLEAN.encode() + b"7,F\xe9,80\n", {}, "line 5 is not utf-8.*--encoding"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", {}, r"old Excel workbook \(.xls\)"),
        (gzip.compress(b"a,b", mtime=0), {}, "compressed"),
        (bytes(range(256)), {}, "binary"),
        ("<html><table>", {}, "HTML"),
        (CLEAN, {"encoding": "klingon"}, "unknown encoding"),
        (CLEAN, {"sheet": "A"}, "no sheets"),
        (CLEAN, {"header": 0}, "counts from 1"),
        (CLEAN, {"header": 9}, "empty row"),
        (CLEAN, {"sep": ";;"}, "one character"),
        (CLEAN, {"decimal": ";"}, "decimal must be"),
    ],
)
def test_refusals_name_the_cause(content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_limits(tmp_path, monkeypatch):
    path = tmp_path / "large.csv"
    with open(path, "wb") as file:
        file.truncate(decoding.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 256 MiB"):
        read_data(path)
    monkeypatch.setattr(layout, "MAX_CELLS", 8)
    with pytest.raises(ValueError, match="limit of 8 cells"):
        read(CLEAN)
    monkeypatch.setattr(decoding, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(CLEAN)


@given(
    st.lists(st.integers(1, 10**10), min_size=1, max_size=8),
    st.integers(0, 4),
    st.sampled_from(",;\t"),
    st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " ")]),
)
def test_numbers_are_read_right_or_refused(digits, places, sep, style):
    values = [d / 10**places for d in digits]
    marks = {ord("."): style[0], ord(","): style[1]}
    text = f"t{sep}s\n" + "".join(
        f'"{f"{v:,.{places}f}".translate(marks)}"{sep}F\n' for v in values
    )
    assert list(read(text, decimal=style[0])["t"]) == values
    try:
        guessed = read(text)
    except ValueError as error:
        assert "--decimal" in str(error)
    else:
        # Points in a comma-separated file are decimal unless the file shows otherwise.
        assert list(guessed["t"]) == values or (sep, style[1], places) == (",", ".", 0)


@pytest.mark.filterwarnings("ignore::altmodels.ALTWarning")
@pytest.mark.parametrize("sep", ",;")
@pytest.mark.parametrize("usual", ["7|TRUE|2", "1.234|F|", "0.5|F|inf", '"1,5"|F|2', '"1,234"|F|2'])
@pytest.mark.parametrize(
    "late",
    [
        "",
        "Total||9",
        '"2,5"|F|1',
        "2.5|F|1",
        "1.234|F|NA",
        "1|F|2|3",
        '1|"a\nb"|2',
        "x|F",
        '1|"F|2',
    ],
)
def test_long_files_are_read_as_short_ones(sep, usual, late, monkeypatch):
    text = ("Title\na|b|c\n" + f"{usual}\n" * 8 + f"{late}\n{usual}\n").replace("|", sep)

    def outcome():
        try:
            table = read_table(io.StringIO(text))
        except ValueError as error:
            return str(error)
        return table.to_csv(), list(table.dtypes)

    expected = outcome()
    monkeypatch.setattr(delimited, "HEAD", 6)
    assert outcome() == expected


def test_published_files_agree_with_pandas(shared):
    for name in ("device_a", "ic_device", "spring", "superalloy", "mylar"):
        path = shared / f"{name}.csv"
        assert_frame_equal(read_data(path), pd.read_csv(path))
