"""Summaries that read alike as text, HTML, LaTeX and CSV. Users' text stays text in each."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

_WIDTH = 88
LATEX_ESCAPES = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}


def cell(value: Any) -> str:
    """A value as a table shows it: numbers to five figures, or whole if they are long."""
    if value is None:
        return ""
    if not isinstance(value, float | np.floating):
        return str(value)
    return f"{value:.0f}" if 1e5 <= abs(float(value)) < 1e10 else f"{value:.5g}"


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?%?|inf|nan)", text))


@dataclass
class Section:
    """A heading over rows of cells. Make one with `table`, `facts` or `lines`."""

    heading: str
    rows: list[list[str]]
    header: list[str] | None = None

    @property
    def right(self) -> list[bool]:
        """The columns that hold numbers, and so are set to the right."""
        columns = zip(*self.rows)
        return [
            self.header is not None and all(_is_number(c or "0") for c in col) for col in columns
        ]

    @property
    def every_row(self) -> list[list[str]]:
        return self.rows if self.header is None else [self.header, *self.rows]


def table(heading: str, columns: Any) -> Section:
    """From a DataFrame, or a dict of columns."""
    names, values = zip(*columns.items())
    return Section(heading, [[cell(v) for v in row] for row in zip(*values)], list(map(str, names)))


def with_sentences(heading: str, frame: Any) -> list[Section]:
    """A table, with its sentences set below it."""
    wordy = [name for name in ("verdict", "note") if name in frame]
    label = next((n for n in ("test", "dist", "path") if n in frame), frame.columns[0])
    said = [
        [cell(name), text]
        for column in wordy
        for name, text in zip(frame[label], frame[column])
        if isinstance(text, str) and text
    ]
    numbers = frame.drop(columns=wordy).astype(object).where(frame.notna(), None)
    distinct = [list(row) for row in dict.fromkeys(map(tuple, said))]
    return [table(heading, numbers), Section("", distinct)]


def facts(heading: str, pairs: Mapping[str, Any]) -> Section:
    return Section(heading, [[name, cell(value)] for name, value in pairs.items()])


def lines(heading: str, text: Sequence[str]) -> Section:
    return Section(heading, [[line] for line in text])


def _latex(text: str) -> str:
    return "".join(LATEX_ESCAPES.get(character, character) for character in text)


class _Table(SimpleTable):
    """One of a summary's `tables`. statsmodels' own would pass users' text on as markup."""

    def __init__(self, section: Section) -> None:
        super().__init__(section.rows, section.header, title=section.heading)
        self._section = section

    def _alone(self) -> Report:
        return Report(self._section.heading, [replace(self._section, heading="")])

    def as_html(self, **_: Any) -> str:
        return self._alone().as_html()

    def as_csv(self, **_: Any) -> str:
        return self._alone().as_csv()

    def as_latex_tabular(self, *_: Any, **__: Any) -> str:
        return self._alone().as_latex()


class Report(Summary):
    """A statsmodels `Summary` made of sections."""

    def __init__(self, title: str, sections: Sequence[Section]) -> None:
        super().__init__()
        self.title, self._sections = title, [section for section in sections if section.rows]
        self.tables = [_Table(section) for section in self._sections]

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add lines of text at the end, as in statsmodels, in place of any added before."""
        self._sections = self._sections[: len(self.tables)]
        text = [etext] if isinstance(etext, str) else [str(line) for line in etext]
        self.extra_txt = "\n".join(text)
        self._sections += [lines("Notes", text)] if text else []

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        """Notebooks show the HTML."""

    def as_text(self) -> str:
        out = [self.title, "=" * min(len(self.title), _WIDTH)]
        for section in self._sections:
            out += ["", section.heading, "-" * len(section.heading)] if section.heading else []
            widths = [max(map(len, column)) for column in zip(*section.every_row)]
            for row in section.every_row:
                cells = zip(row, widths, section.right)
                text = "  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in cells)
                if section.header is None:
                    indent = " " * (sum(widths[:-1]) + 2)
                    text = textwrap.fill(text, _WIDTH, subsequent_indent=indent)
                out.append(text.rstrip())
        return "\n".join(out)

    def as_html(self) -> str:
        # The class keeps MathJax from reading a dollar sign as mathematics.
        out = [f'<div class="tex2jax_ignore mathjax_ignore"><h4>{html.escape(self.title)}</h4>']
        for section in self._sections:
            out.append(f"<p><b>{html.escape(section.heading)}</b></p>" if section.heading else "")
            out.append('<table style="margin-left:0">')
            for row in section.every_row:
                tag = "th" if row is section.header else "td"
                cells = (
                    f'<{tag} style="text-align:{"right" if right else "left"}">'
                    f"{html.escape(text)}</{tag}>"
                    for text, right in zip(row, section.right)
                )
                out.append(f"<tr>{''.join(cells)}</tr>")
            out.append("</table>")
        return "\n".join([*out, "</div>"])

    def as_latex(self) -> str:
        out = [rf"\noindent\textbf{{{_latex(self.title)}}}"]
        for section in self._sections:
            layout = ["r" if right else "l" for right in section.right]
            if section.header is None:
                layout[-1] = rf"p{{{0.7 if len(layout) > 1 else 0.95}\linewidth}}"
            out.append(rf"\par\medskip\noindent\textbf{{{_latex(section.heading)}}}\par\noindent")
            out.append(rf"\begin{{tabular}}{{{''.join(layout)}}}")
            for row in section.every_row:
                end = r" \\ \hline" if row is section.header else r" \\"
                out.append(" & ".join(map(_latex, row)) + end)
            out.append(r"\end{tabular}")
        return "\n".join(out)

    def as_csv(self) -> str:
        rows = [[self.title]]
        for section in self._sections:
            rows += [[], [section.heading], *section.every_row]
        out = io.StringIO()
        # A spreadsheet would run text that starts like a formula.
        csv.writer(out).writerows(
            ["'" + c if c.lstrip()[:1] in tuple("=+-@") and not _is_number(c) else c for c in row]
            for row in rows
        )
        return out.getvalue()
