"""Tables of verdicts, shown whole."""

from __future__ import annotations

import re
import textwrap

import pandas as pd


def glued(text: str) -> str:
    """With a null character for each space inside 'celsius = 130' or '3/10 failed'."""
    return re.sub(r" = |(?<=\d) (?=failed)", lambda match: match[0].replace(" ", "\0"), text)


def filled(text: str, width: int, indent: str = "") -> str:
    """Text in lines, which do not break where it is `glued`."""
    return textwrap.fill(glued(text), width, subsequent_indent=indent).replace("\0", " ")


class WordyFrame(pd.DataFrame):
    """A DataFrame that shows its text whole, where pandas would cut it at 50 characters."""

    @property
    def _constructor(self) -> type[WordyFrame]:
        return WordyFrame

    def __repr__(self) -> str:
        frame = pd.DataFrame(self)
        if frame.empty or not {"test", "verdict"} <= set(frame.columns):
            with pd.option_context("display.max_colwidth", None, "display.max_columns", None):
                return repr(frame)
        verdicts = (
            filled(f"{test}: {verdict}", 88, "    ")
            for test, verdict in zip(frame["test"], frame["verdict"])
        )
        numbers = frame.drop(columns="verdict").to_string(float_format="{:.4g}".format)
        return "\n".join([numbers, "", *verdicts])

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            table = pd.DataFrame(self).to_html(float_format="{:.6g}".format, border=0)
        # The class keeps MathJax from reading a dollar sign as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'
