"""The command line: a thin shell over the library."""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import pandas as pd

import altmodels as alt
from altmodels import arguments
from altmodels.families import choice
from altmodels.formula import observations
from altmodels.formula.table import Table
from altmodels.inference.confidence import METHODS
from altmodels.io.tables import read_table
from altmodels.report import sections as report

_EXAMPLE = '--formula "Surv(hours, failed) ~ arrhenius(celsius)" --at celsius=130'


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See altmodels --help.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="altmodels",
        description="Fit an accelerated life test, and give percentiles of life with bounds.",
        epilog=f"example: altmodels test.csv {_EXAMPLE}",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        default="motorettes",
        metavar="FILE",
        help=f"a CSV, TSV or xlsx file, or a bundled test: {', '.join(alt.datasets.names())} "
        "(default: the first)",
    )
    add("--formula", metavar="F", help="the model; a file needs one")
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--at", metavar="NAME=VALUE", help="the use condition, a value for each stress", **several)
    add("--dist", metavar="D", help=f"{', '.join(choice.NAMES)} (default for a file: the first)")
    add("--weights", metavar="COL", help="the column of counts of identical units")
    add("--p", type=float, help="fractions failed (default: 0.01 0.1 0.5)", **several)
    add("--method", choices=METHODS, default="likelihood", help="of the 95%% bounds")
    add("--plot", metavar="PNG", help="write the probability plot to this file")
    add("--version", action="version", version=f"altmodels {alt.__version__}")
    add = parser.add_argument_group("if the file is ambiguous").add_argument
    add("--sheet", help="the workbook's sheet")
    add("--encoding", help="such as cp1252")
    add("--sep", help="the character between columns")
    add("--decimal", help="the decimal mark")
    add("--header", type=int, metavar="LINE", help="the line that holds the column names")
    return parser


def _at(pairs: list[str], data: Table, variables: list[str]) -> dict[str, Any]:
    at: dict[str, Any] = {}
    for pair in pairs:
        # A comma separates two pairs only if another pair follows.
        for part in pair.split(",") if pair.count("=") > 1 else [pair]:
            name, equals, text = (word.strip() for word in part.rpartition("="))
            if not equals or not name or not text:
                raise ValueError(f"--at takes NAME=VALUE, such as celsius=130, not {part!r}.")
            if name not in variables:
                raise ValueError(
                    f"--at names {name!r}, which the formula does not use."
                    f"{arguments.nearest(name, variables)} "
                    f"It needs {', '.join(variables) or 'none'}."
                )
            if name in at:
                raise ValueError(f"--at gives {name} twice. Give one condition.")
            at[name] = _value(name, text, data[name])
    return at


def _value(name: str, text: str, column: pd.Series) -> Any:
    if column.dtype == bool:
        return arguments.choice(f"--at {name}", text, ("true", "false")) == "true"
    if isinstance(column.iloc[0], str):
        return text
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"--at {name} must be a number such as 2.5, not {text!r}.") from None


def _in_the_users_case(data: pd.DataFrame, formula: str, weights: str | None) -> pd.DataFrame:
    """One command should serve files that are headed hours, Hours and HOURS."""
    asked = {name for item in observations.expressions_of(formula, None) for name in item.names}
    asked |= {weights} if weights else set()
    for name in sorted(asked - set(data.columns)):
        alike = [c for c in data.columns if str(c).casefold() == name.casefold()]
        if len(alike) == 1 and alike[0] not in asked:
            data = data.rename(columns={alike[0]: name})
    return data


def _analyse(args: argparse.Namespace) -> str:
    out, use, formula, dist = [], None, args.formula, args.dist
    if args.file in alt.datasets.names() and not os.path.isfile(args.file):
        about, data = alt.datasets.describe(args.file), alt.datasets.load(args.file)
        use = about.use if formula is None else None
        formula, dist = formula or about.formula, dist or about.dist
        out.append(report.Report(about.name, [report.lines("", [about.text, about.credit])]))
    elif not os.path.exists(args.file):
        raise ValueError(
            f"There is no file {args.file!r}.{arguments.nearest(args.file, alt.datasets.names())} "
            f"The bundled tests are {', '.join(alt.datasets.names())}."
        )
    else:
        options = {name: getattr(args, name) for name in ("sheet", "encoding", "sep", "decimal")}
        data = read_table(args.file, header=args.header, **options)
        if formula is None:
            columns = ", ".join(map(str, data.columns))
            raise ValueError(
                f"A file needs a formula, as in {_EXAMPLE}. Its columns are {columns}."
            )
    data = _in_the_users_case(data, formula, args.weights)
    varying = any(isinstance(cell, alt.Profile) for cell in data.iloc[0])
    kind = alt.CumulativeExposureModel if varying else alt.ALTModel
    dist = dist or "weibull"
    # An empty namespace, so that a missing column is never found among this module's names.
    read = observations.read(
        formula, data, {}, args.weights, positive=choice.paper_of(dist).log_time
    )
    res = kind._of(read, {"dist": dist, "censoring": None, "columns": None}).fit()
    out.append(res.summary())
    variables = res._parameterized.family.variables
    at = _at(args.at, read.table, variables) if args.at else use
    p = arguments.probabilities("--p", args.p or [0.01, 0.1, 0.5])
    if at is not None or not variables:
        answer = res.percentiles(p, at, method=args.method)
        title = f"Percentiles of life, with 95% {args.method} bounds"
        out.append(report.Report(title, [report.table("", answer)]))
    text = "\n\n".join(map(str, out))
    if at is None and variables:
        text += f"\n\nFor percentiles at use, add --at {' '.join(f'{v}=...' for v in variables)}"
    if args.plot:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(8, 5.5), layout="constrained")
        res.plot_probability(at=at, ax=figure.subplots())
        figure.savefig(args.plot, dpi=150)
    return text


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command; 0 on success, and 2 after one message about bad input."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", alt.ALTWarning)
        try:
            text = _analyse(_parser().parse_args(argv))
        except (ValueError, OSError) as error:
            print(f"altmodels: error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            return 130
    # A console that lacks a character of a column's name must not lose the whole answer.
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"altmodels: warning: {message}", file=sys.stderr)
    return 0
