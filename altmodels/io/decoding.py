"""A file's bytes, within the size limit, and the text that they spell."""

from __future__ import annotations

import codecs
import os
import re
from typing import IO, Any

from altmodels.exceptions import warn

MAX_BYTES = 256 * 2**20

_BOMS = {  # UTF-32 first: its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a": "a compressed archive",
    rb"%PDF-": "a PDF document",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "an HTML or XML document",
    rb'\s*(\[\s*)?\{\s*"': "a JSON document",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256"]
_CODE_PAGES += ["cp850", "cp866", "koi8_r", "cp874", "cp932", "euc_jp", "gbk", "cp950", "cp949"]
# Western text has few accents in a row, no capital accent inside a word, and familiar signs.
_SMALL, _CAPITAL = "[ß-öø-ÿœ]", "[À-ÖØ-Ü]"
_ACCENTS = (
    rf"(?<=[A-Za-z]){_SMALL}{{1,2}}|{_SMALL}{{1,2}}(?=[a-z])|\bà\b|(?<![a-z]){_CAPITAL}(?=[A-Za-z])"
    rf"|(?<=[A-Z]){_CAPITAL}{{1,2}}"
)
_WINDOWS = re.compile(
    rf"{_ACCENTS}|(?<![A-Za-z])[‘“„«]|(?!—n)[’”“»·–—…€£§©®™‰](?![À-ÿ])|\bø(?![CF])"
    r"|(?<![À-ÿ])(?:[°º±×÷µ¼½¾Ø\xa0]|[²³](?!\d)){1,3}(?![À-ÿ]{2})"
)
# The Mac's signs share bytes with those of Windows (its ∞ is Windows' °), so they prove nothing.
_MAC_EVIDENCE = re.compile(rf"{_ACCENTS}|°|[≤≥](?= ?\d)")
_MAC_SIGNS = re.compile("[µ±∞‘’“”–—…\xa0]")
# Letters and signs in real use; Chinese code pages spell the others in UTF-8 by chance.
_LIKELY = re.compile("[\xa0-\u017f\u0391-\u045f\u2000-\ud7a3]")


class Unreadable(ValueError):
    """A refusal that already names its cause, unlike a failure inside another library."""


def format_option(option: str, value: object) -> str:
    """Spell an option for both the library's user and the command line's."""
    plain = str(value).replace(".", "").isalnum() or value in (".", ",", "utf-8")
    return f"{option}={value!r} (--{option} {value if plain else repr(value)})"


def check_size(size: int, what: str = "the file") -> None:
    if size > MAX_BYTES:
        raise Unreadable(
            f"{what} is larger than the limit of {MAX_BYTES // 2**20} MiB. Delete the "
            "columns that the analysis does not use, or group identical rows and give their "
            "counts as weights."
        )


def read_limited(source: str | os.PathLike[str] | IO[Any]) -> bytes | str:
    """Read a path or an open file, but never more than the limit."""
    if isinstance(source, (str, os.PathLike)):
        path = os.path.expanduser(source)
        check_size(os.path.getsize(path))
        with open(path, "rb") as file:
            return read_limited(file)
    if not hasattr(source, "read"):
        raise ValueError(f"expected a path or an open file, not {type(source).__name__}.")
    try:
        content = source.read(MAX_BYTES + 1)
    except UnicodeError as error:
        raise ValueError(
            f"the file was opened in the wrong encoding ({error}). Pass its path, or open it "
            'with mode "rb".'
        ) from None
    check_size(len(content))
    return content


def decode(content: bytes | str, encoding: str | None) -> str:
    """Give the text with plain line ends, and without byte-order marks or padding."""
    if isinstance(content, bytes):
        for signature, kind in _OTHER_FORMATS.items():
            if re.match(signature, content[:1000]):
                raise ValueError(f"this is {kind}. Save the table as CSV or as plain .xlsx.")
        encoding = encoding or _marked_encoding(content)
        if not encoding and len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:2000])) > 2:
            raise ValueError("this is a binary file, not text. Save the table as CSV or .xlsx.")
        content = _decode_bytes(content, encoding)
    if "\r" in content:
        content = content.replace("\r\n", "\n").replace("\r", "\n")
    return content.replace("\ufeff", "").replace("\0", " ").rstrip("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of wide characters."""
    for mark, encoding in _BOMS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4000]
    zeros = "".join("0" if head[i::4].count(0) > len(head) / 10 else "x" for i in range(4))
    wide = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}
    return wide.get(zeros)


def _decode_bytes(data: bytes, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"unknown encoding {encoding!r}. Give one such as "
            f"{format_option('encoding', 'cp1252')}."
        ) from None
    except UnicodeDecodeError as error:
        if not encoding and (text := _guess_code_page(data)):
            return text
        line = len((data[: error.start].decode(encoding or "utf-8", "replace") + ".").splitlines())
        raise ValueError(
            f"line {line} is not {encoding or 'utf-8'} text (byte {data[error.start]:#x}). Retype "
            "that character, or name the file's encoding, as in "
            f"{format_option('encoding', 'cp1252')}."
        ) from None


def _guess_code_page(data: bytes) -> str | None:
    # Only the cells that are not ASCII tell code pages apart; digits would drown them.
    lines = b"\n".join([line for line in data.splitlines() if not line.isascii()][:10_000])
    cells = dict.fromkeys(re.split(rb"[,;\t\n]", lines))
    sample = b"\n".join(cell for cell in cells if not cell.isascii())
    as_utf8 = sample.decode("utf-8", "replace")
    sound = len(_LIKELY.findall(as_utf8)) / max(1, as_utf8.count("\ufffd"))
    if sound >= 2 or (sound >= 1 and any("\ufffd" not in cell for cell in as_utf8.split("\n"))):
        return None  # damaged UTF-8, which any code page would garble
    # Statistical detectors need more than the one degree sign of a typical Western file.
    if _WINDOWS.sub("", sample.decode("cp1252", "replace")).isascii():
        return data.decode("cp1252", "replace")
    rest, evidence = _MAC_EVIDENCE.subn("", sample.decode("mac_roman"))
    if evidence and _MAC_SIGNS.sub("", rest).isascii():
        return data.decode("mac_roman")

    from charset_normalizer import from_bytes

    guesses = [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)]
    for encoding in [*guesses, "cp1252", "mac_roman"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        example = sample.decode(encoding, "replace").split("\n")[0][:60]
        warn(
            f"The file is not UTF-8, and its encoding was guessed to be {encoding}, which gives "
            f"{example!r}. If that is spelt right, confirm it with "
            f"{format_option('encoding', encoding)}; if not, name another encoding."
        )
        return text
    return None
