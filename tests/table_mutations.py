"""Seeded mutations of CSV and xlsx files, and a judge of what `read_data` does with each."""

import contextlib
import functools
import io
import random
import re
import struct
import zipfile

import openpyxl
import pandas as pd

import altmodels as alt
from tests.fuzzing import refusal

TABLES = [
    [["hours", "status", "Temp (°C)"], [1298.5, "F", 80], [5000, "S", 60], [581, "F", 80]],
    [["unit", 50, 70, 90], [1, 2100, 800, 260], [2, ">4000", 950, 410], [3, "4000+", "", 450]],
    [["celsius", "n", "100 h", "300 h"], [110, 40, 0, 2], [140, 30, 3, 9], ["Total", 70, 3, 11]],
    [["Oven test"], [], ["lower", "upper", "n"], ["h", "h", ""], ["", 24, 1], [96, "inf", 5]],
    [["hours", "lot"], *([10.5 + i, "AB"[i % 2]] for i in range(320))],  # for the quick parser
]
CELLS = [
    *("", " ", "NA", "-", "inf", "-inf", "nan", "1e999", "-1e308", "1e308", "9" * 400, "9" * 5000),
    *("1.234", "1,234", "1 234,5", ">5.000", "5000+", "<24", "12 h", "85%", "2/77", "٣", "²", "½"),
    *(
        '"',
        '""',
        '"a\nb"',
        "\0",
        "\x1a",
        "\x1f",
        "\x85",
        "\ufeff",
        "\u2028",
        "sep=;",
        "# note",
        "=",
    ),
    *("Total", "Mean:", "hours", "°C", "TRUE", "2025-03-04", "😀", "x" * 200_000, "1," * 3000),
]
OPTIONS = [
    *[{}] * 24,
    *({"header": row} for row in (1, 2, 3, 10**6, 10**30)),
    *({"sep": sep} for sep in (",", ";", "space", "\0", "é", "1", ".")),
    *({"encoding": name} for name in ("utf-16", "cp1252", "hex", "idna", "unicode_escape", "")),
    *({"sheet": sheet} for sheet in (0, 7, "Sheet", [0], [0, "More"])),
    *({"decimal": mark} for mark in ".,"),
]
SHEET = "xl/worksheets/sheet1.xml"
NUMBERS = [b"0", b"-1", b"1048576", b"99999999999", b"1e999", b"9" * 400, b"nan", b"", b"1.5"]
PLACES = [b"XFD1", b"A1048576", b"XFD1048576", b"ZZZ3", b"A999999999", b"A0", b"B3", b"7"]


def mutate_rows(rows, rng):
    rows = [list(row) for row in rows]
    for _ in range(rng.randrange(4)):
        i = rng.randrange(len(rows)) if rng.random() < 0.7 else -1
        j = rng.randrange(len(rows[i]) + 1)
        match rng.randrange(7):
            case 0 | 1 | 2:
                rows[i][j : j + rng.randrange(2)] = [rng.choice(CELLS)]
            case 3:
                del rows[i][j:]
            case 4:
                rows.insert(i, list(rng.choice(rows)))
            case 5:
                rows = rows[i:] if rng.random() < 0.5 else rows[: max(i, 1)]
            case 6:
                rows = [
                    [*row[:j], cell, *row[j + 1 :]]
                    for cell in [rng.choice(CELLS[:-2])]
                    for row in rows
                ]
    return rows


def mutate_bytes(data, rng):
    i = rng.randrange(len(data) + 1)
    match rng.randrange(4):
        case 0:
            return data[:i]
        case 1:
            return data[:i] + rng.randbytes(rng.randrange(1, 5)) + data[i + rng.randrange(5) :]
        case 2:
            return data[:i] + data[i + rng.randrange(1, 40) :]
    return data[:i] + data[i : i + rng.randrange(1, 12)] * rng.choice([2, 50, 20_000]) + data[i:]


def text_file(rng):
    sep, end = rng.choice(",,;\t| "), rng.choice(["\n", "\r\n", "\r"])
    lines = [sep.join(map(str, row)) for row in mutate_rows(rng.choice(TABLES), rng)]
    match rng.randrange(60):
        case 0:  # one long row among many short ones
            lines = [*lines, sep * rng.choice([5000, 16_000, 10**6]) + "x", *lines[-1:] * 5000]
        case 1:  # a great many headings, all alike
            lines = [sep.join(["a"] * rng.choice([3000, 100_000])), *lines[1:] * 20]
        case 2:
            lines.insert(rng.randrange(len(lines)), end * 100_000)
    encoding = rng.choice(["utf-8"] * 4 + ["utf-8-sig", "utf-16", "utf-32-be", "cp1252", "gbk"])
    data = end.join(lines).encode(encoding, "replace")
    return mutate_bytes(data, rng) if rng.random() < 0.4 else data


@functools.cache
def workbook_parts(k):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("More")):
        for row in TABLES[k]:
            sheet.append(row)
    book["More"].sheet_state = "hidden"
    book.active["B2"].number_format = ["0%", "[h]:mm", "yyyy-mm-dd", "0.0"][k % 4]
    book.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as archive:
        # The properties hold the time of saving, which would make a seed's file vary.
        return {
            name: re.sub(rb"\d{4}-\d\d-\d\dT[\d:]+Z", b"2000-01-01T00:00:00Z", archive.read(name))
            for name in archive.namelist()
        }


def replace_one(pattern, new, xml, rng):
    found = rng.choice([*re.finditer(pattern, xml)] or [None])
    return xml[: found.start()] + new + xml[found.end() :] if found else xml


def mutate_sheet(xml, rng):
    place, end = rng.choice(PLACES), b"</sheetData>"
    match rng.randrange(11):
        case 0:
            return replace_one(rb'(?<=<dimension ref=")[^"]*', b"A1:" + place, xml, rng)
        case 1:
            return replace_one(rb'(?<=<c r=")\w+', place, xml, rng)
        case 2:
            return replace_one(rb'(?<=<row r=")\d+|(?<= s=")\d+', rng.choice(NUMBERS), xml, rng)
        case 3:
            return replace_one(rb"(?<=<v>)[^<]*", rng.choice(NUMBERS), xml, rng)
        case 4:
            return replace_one(
                rb'(?<= t=")\w+', rng.choice([b"s", b"b", b"d", b"e", b"n"]), xml, rng
            )
        case 5:
            area = b'<mergeCell ref="%s:%s"/>' % (rng.choice([b"A1", b"A2", b"B2", place]), place)
            merged = b"<mergeCells>" + area * rng.choice([1, 3000]) + b"</mergeCells>"
            return xml.replace(end, end + merged)
        case 6:  # far cells in many rows: empty, filled or formulas
            content = rng.choice([b"", b"<v>1</v>", b"<f>A1</f><v></v>"])
            rows = range(400, 400 + rng.choice([1, 100, 6000]))
            far = (b'<row r="%d"><c r="XFD%d">%s</c></row>' % (i, i, content) for i in rows)
            return xml.replace(end, b"".join(far) + end)
        case 7:  # a zip bomb, or something just short of one
            filler = rng.choice([b" ", b"<row/>", b"<row><c><v>1</v></c></row>", b"<x>"])
            size = rng.choice([2**16, 2**20, 2**23])
            return xml.replace(end, filler * (size // len(filler)) + end)
        case 8:
            entities = (b'<!ENTITY e%d "%s">' % (i + 1, b"&e%d;" % i * 10) for i in range(9))
            start = b'<!DOCTYPE a [<!ENTITY e0 "1">' + b"".join(entities) + b"]>"
            return start + xml.replace(b"<v>", b"<v>&e9;")
        case 9:
            return replace_one(rb"<v>[^<]*</v>", b"<f>A1</f><v></v>", xml, rng)
    cell = rng.choice(CELLS).replace("<", "&lt;").encode()
    return replace_one(rb't="n"><v>[^<]*', b't="str"><v>' + cell, xml, rng)


def workbook_file(rng):
    parts = dict(workbook_parts(rng.choice([0, 1, 2, 3] * 3 + [4])))
    for _ in range(rng.randrange(1, 3)):
        name = rng.choice(sorted(parts))
        if (draw := rng.random()) < 0.75:
            parts[SHEET] = mutate_sheet(parts[SHEET], rng)
        elif draw < 0.95:
            parts[name] = mutate_bytes(parts[name], rng)
        elif name != SHEET:
            del parts[name]
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    data = file.getvalue()
    if (draw := rng.random()) < 0.08:  # the directory lies about the sheet's unpacked size
        i = data.rindex(SHEET.encode()) - 22
        return data[:i] + struct.pack("<I", rng.choice([0, 100, 2**27, 2**32 - 2])) + data[i + 4 :]
    return mutate_bytes(data, rng) if draw < 0.2 else data


def mutant(seed):
    """The bytes of a file, and the options to read it with."""
    rng = random.Random(seed)
    return (workbook_file if seed % 3 == 0 else text_file)(rng), rng.choice(OPTIONS)


def outcome(data, options):
    """Give "read" or "refused", or else describe the fault; see `fuzzing`."""
    try:
        table = alt.read_data(io.BytesIO(data), **options)
    except ValueError as error:
        return refusal(error)
    if not isinstance(table, pd.DataFrame) or table.empty or not table.columns.is_unique:
        return "no proper table"
    if table.size < 1000:
        with contextlib.suppress(ValueError):
            alt.stack_levels(table, "stress", "life")
        with contextlib.suppress(ValueError):
            alt.from_readouts(table, 10**4, cumulative=True)
    return "read"
