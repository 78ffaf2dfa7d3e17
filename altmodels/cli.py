"""The command line: a thin shell over the library."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Iterable, Sequence
from functools import partial
from types import FunctionType
from typing import Any, NoReturn

import pandas as pd

import altmodels as alt
from altmodels import arguments
from altmodels.exceptions import collecting, warn
from altmodels.families import choice
from altmodels.families.degradation.path_table import PATHS
from altmodels.formula import observations
from altmodels.formula.status import name_words
from altmodels.formula.table import Table
from altmodels.inference.confidence import METHODS, SIDES
from altmodels.io.tables import read_table
from altmodels.report import code
from altmodels.report import sections as report
from altmodels.report.fit_report import fraction_failed

_EXAMPLE = '--formula "Surv(hours, failed) ~ arrhenius(celsius)" --at celsius=130'
_FLAGS = {
    "fixed=": "--fix NAME=VALUE",
    "missing=": "--missing drop",
    "dist=": "--dist D",
    "method=": "--method M",
    "mode=": "--mode COL",
    "CompetingModesModel": "--mode COL",
    "path=": "--path P",
    "process=": "--process P",
    "initial=": "--initial X",
    "subset=": "not offered, so take the rows out of a copy of the file",
}
_AGEING = (
    r"hours?|hrs|days|weeks?|months|years|minutes|seconds|cycles|time|age|age?ing|stunden|tage"
)
_LIFE = (
    rf"{_AGEING}|life\w*|lives|\w*ttf|t|h|hr|s|min|mins|secs?|day|month|year|\w*cycles?|duration|"
    r"fail\w*|km|miles|rev\w*s|lebensdauer|zeit|heures|horas|temps|tiempo"
)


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
    add("--version", action="version", version=f"altmodels {alt.__version__}")
    add = parser.add_argument_group("the model").add_argument
    add("--dist", metavar="D", help=f"{', '.join(choice.NAMES)} (default for a file: the first)")
    add("--weights", metavar="COL", help="the column of counts of identical units")
    add("--fix", metavar="NAME=VALUE", help="known values, such as shape=2", **several)
    add("--missing", choices=("raise", "drop"), default="raise", help="of incomplete rows")
    add("--mode", metavar="COL", help="the column of failure modes, to fit each mode")
    add = parser.add_argument_group("a degradation test").add_argument
    add("--time-column", metavar="COL", help="the column of ageing times")
    add("--threshold", metavar="X", help="the measurement at failure, or a share such as 70%%")
    add("--path", choices=PATHS, help="the mean's course (default: linear)")
    add("--unit", metavar="COL", help="the column that names units which are read repeatedly")
    add("--process", choices=("wiener", "gamma"), help="with --unit: independent increments")
    add("--initial", type=float, metavar="X", help="the initial level, if it is known")
    add = parser.add_argument_group("the answers").add_argument
    add("--p", type=float, help="fractions failed (default: 0.01 0.1 0.5)", **several)
    add("--time", metavar="T", help="times by which to give the fraction failed", **several)
    add("--given", type=float, metavar="AGE", help="answer for the life that remains at this age")
    add("--alpha", type=float, default=0.05, metavar="A", help="0.05, the default, is 95%% bounds")
    add("--side", choices=SIDES, default="two-sided", help="of the bounds")
    add("--method", choices=METHODS, default="likelihood", help="of the bounds")
    add("--seed", type=int, default=0, metavar="N", help="of any simulation")
    add("--checks", "--check", action="store_true", help="test the model, and try other ones")
    add("--plot", metavar="PNG", help="write the probability plot to this file")
    add("--report", metavar="HTML", help="write the whole analysis to this file")
    add = parser.add_argument_group("if the file is ambiguous").add_argument
    add("--sheet", action="append", help="the workbook's sheet; repeat it to stack several")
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
    return _number(f"--at {name}", text)


def _number(flag: str, text: str, hint: str = "") -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{flag} must be a number such as 2.5, not {text!r}.{hint}") from None


def _fixed(pairs: list[str]) -> dict[str, float]:
    fixed: dict[str, float] = {}
    for pair in pairs:
        name, _, text = (word.strip() for word in pair.rpartition("="))
        if name in fixed:
            raise ValueError(f"--fix gives {name} twice.")
        try:
            fixed[name] = float(text if name else "")
        except ValueError:
            raise ValueError(
                f'--fix takes NAME=VALUE, as shape=2 or "arrhenius(celsius)=0.7", not {pair!r}.'
            ) from None
    return fixed


def _spelt_as(name: str, names: Iterable[Any]) -> str:
    """The one of `names` that is `name` in some case; or else `name` itself."""
    alike = [other for other in names if str(other).casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else name


def _in_the_users_case(data: pd.DataFrame, formula: str, columns: list[str]) -> dict[Any, str]:
    """One command should serve files that are headed hours, Hours and HOURS."""
    asked = {name for item in observations.expressions_of(formula, None) for name in item.names}
    asked |= {*filter(None, [observations.batch_column(formula)])}
    asked |= {_spelt_as(name, asked) for name in columns if name not in data.columns}
    renamed = {}
    for name in sorted(asked - set(data.columns)):
        alike = [c for c in data.columns if str(c).casefold() == name.casefold()]
        if len(alike) == 1 and alike[0] not in asked:
            renamed[alike[0]] = name
    return renamed


def _table(args: argparse.Namespace) -> tuple[pd.DataFrame, Any, str]:
    """The data; a bundled test's description; and the Python that reads the data."""
    if args.file in alt.datasets.names() and not os.path.isfile(args.file):
        source = code.call("alt.datasets.load", repr(args.file))
        return alt.datasets.load(args.file), alt.datasets.describe(args.file), source
    if not os.path.exists(args.file):
        raise ValueError(
            f"There is no file {args.file!r}.{arguments.nearest(args.file, alt.datasets.names())} "
            f"The bundled tests are {', '.join(alt.datasets.names())}."
        )
    options = _given(args, "sheet", "encoding", "sep", "decimal", "header")
    if len(options.get("sheet", ())) == 1:
        (options["sheet"],) = options["sheet"]
    data = read_table(args.file, **options)
    if args.formula is None:
        columns = ", ".join(map(str, data.columns))
        raise ValueError(f"A file needs a formula, as in {_EXAMPLE}. Its columns are {columns}.")
    return data, None, code.call("alt.read_data", repr(os.path.basename(args.file)), **options)


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _model(args: argparse.Namespace, formula: str, data: pd.DataFrame, dist: str | None) -> Any:
    options = {"weights": args.weights, "missing": args.missing, "fixed": _fixed(args.fix or [])}
    wear = _given(args, "time_column", "threshold", "path", "unit", "process", "initial")
    kind: Any = alt.ALTModel
    if wear:
        if args.time_column is None or args.threshold is None:
            raise ValueError("A degradation test needs --time-column and --threshold.")
        for name in _given(args, "dist", "mode"):
            raise ValueError(f"--{name} is for a test of lives, not for a degradation test.")
        kind, wear["time"] = alt.DegradationModel, wear.pop("time_column")
        if "%" not in args.threshold:
            wear["threshold"] = _number("--threshold", args.threshold)
        options |= wear
    else:
        options |= {"dist": dist or "weibull", **_given(args, "mode")}
        if args.mode is not None:
            kind = alt.CompetingModesModel
        elif any(isinstance(cell, alt.Profile) for cell in data.iloc[0]):
            kind = alt.CumulativeExposureModel
    # The caller has no names of its own, so that a missing column is never found among them.
    caller = FunctionType((lambda _: _()).__code__, {})
    return caller(partial(kind.from_formula, formula, data, **options))


def _if_wide(message: str, data: pd.DataFrame) -> str:
    """Advice for a table whose headings hold the levels of stress or the times of inspection."""
    numbered = [name for name in data.columns if re.search(r"\d", str(name))]
    if "no column" not in message or len(numbered) < 2:
        return ""
    return (
        " If the file has a column for each level of stress, or for each inspection, it must first "
        "be given a row for each unit: in Python, with alt.stack_levels or alt.from_readouts."
    )


def _warn_if_thousands(argv: Sequence[str]) -> None:
    """Beside --decimal , a number such as 10.000 may be meant as ten thousand."""
    for word in argv:
        for number in re.findall(r"(?:^|=)([1-9]\d{0,2}\.\d{3})$", word):
            warn(
                f"{number} is taken as {float(number):g}: --decimal is for the file alone. If it "
                f"means thousands, write {number.replace('.', '')}."
            )


def _warn_if_readings(read: observations.Observations, data: pd.DataFrame) -> None:
    """Without --time-column, readings of wear would pass for lives."""
    left = read.response
    if left.kind != "time" or re.search(rf"\b({_LIFE})\b", name_words(left.text)):
        return
    for name in read.unused:
        if re.search(rf"\b({_AGEING})\b", name_words(name)) and data[name].nunique() > 1:
            warn(
                f"{left.text} is fitted as the units' lives, and the column {name!r} is not used. "
                f"If {left.text} is a measurement taken at those times, add --time-column "
                f'"{name}" and --threshold, and --unit if units are read repeatedly.'
            )
            return


def _checks(res: Any, at: Any, bounds: dict[str, Any]) -> report.Report:
    compare = partial(getattr(res, f"compare_{res._alternatives}"), 0.1, at)
    # As in a report, calibration would take too long for so many fits.
    names = ["alpha", "side", "given", *["method"] * (bounds["method"] == "wald")]
    both = {name: bounds[name] for name in names if name in bounds and at is not None}
    tables = {
        "Tests of the model": lambda: res.check_assumptions(seed=bounds["seed"]),
        f"Other {res._alternatives}": lambda: compare(**both),
    }
    sections = []
    for heading, make in tables.items():
        try:
            sections += report.with_sentences(heading, make())
        except ValueError as error:
            sections.append(report.lines(heading, [f"None. {error}"]))
    return report.Report("Checks", sections)


def _analyse(args: argparse.Namespace) -> str:
    for name, path in _given(args, "plot", "report").items():
        if os.path.isfile(path) and os.path.isfile(args.file) and os.path.samefile(path, args.file):
            raise ValueError(f"--{name} would overwrite the data. Give another file's name.")
    p = arguments.probabilities("--p", args.p or [0.01, 0.1, 0.5])
    hint = " For the column of a degradation test's ageing times, use --time-column."
    times = args.time and [_number("--time", text, hint) for text in args.time]
    bounds = {"alpha": arguments.alpha(args.alpha)} | _given(
        args, "side", "method", "given", "seed"
    )
    data, about, source = _table(args)
    out, use, formula, dist = [], None, args.formula, args.dist
    if about is not None:
        use = about.use if formula is None else None
        formula, dist = formula or about.formula, dist or about.dist
        out.append(report.Report(about.name, [report.lines("", [about.text, about.credit])]))
    columns = _given(args, "weights", "mode", "time_column", "unit")
    if renamed := _in_the_users_case(data, formula, list(columns.values())):
        data, source = data.rename(columns=renamed), f"{source}.rename(columns={renamed!r})"
    for option, name in columns.items():
        setattr(args, option, _spelt_as(name, data.columns))
    try:
        model = _model(args, formula, data, dist)
    except ValueError as error:
        raise ValueError(f"{error}{_if_wide(str(error), data)}") from None
    if args.time_column is None:
        _warn_if_readings(model._dataset.observations, data)
    res = model.fit()
    out.append(res.summary(alpha=args.alpha))
    variables, read = res._parameterized.family.variables, res._dataset.observations
    names = [*variables, *([read.batches.name] if read.batches else [])]
    at = _at(args.at, read.table, names) if args.at else use
    wanted = f"--at {' '.join(f'{name}=...' for name in variables)}"
    if at is None and variables:
        for name in _given(args, "report", "time", "given"):
            raise ValueError(f"--{name} needs the use condition: add {wanted}")
    if args.checks:
        out.append(_checks(res, at, bounds))
    if at is not None or not variables:
        life = "life" if args.given is None else "the remaining life"
        answer, side = res.percentiles(p, at, **bounds), f"{args.side} ".replace("two-sided ", "")
        how = f"{side}{100 * (1 - args.alpha):g}% {answer.attrs['method']} bounds"
        out.append(report.Report(f"Percentiles of {life}, with {how}", [report.table("", answer)]))
        if times:
            answer, how = fraction_failed(res, times, at, bounds)
            out.append(report.Report(f"Fraction failed, with {how}", [report.table("", answer)]))
        if hasattr(res, "mode_shares"):
            title = (
                f"Each mode's chance of being the first, with {100 * (1 - args.alpha):g}% bounds"
            )
            shares = report.table("", res.mode_shares(at, args.alpha))
            out.append(report.Report(title, [shares]))
    text = "\n\n".join(map(str, out))
    if at is None and variables:
        text += f"\n\nFor percentiles at use, add {wanted}"
    if args.plot:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(8, 5.5), layout="constrained")
        res.plot_probability(at=at, alpha=args.alpha, ax=figure.subplots())
        figure.savefig(args.plot, dpi=150)
    if args.report:
        first = args.p or [0.1, 0.01, 0.5]
        res.report(args.report, at, first, time=times, _source=f"data = {source}", **bounds)
    return text


def _in_flags(message: str) -> str:
    """A message of the library's, with the flags for any arguments that it names."""
    flags = [f"{name} is {flag}" for name, flag in _FLAGS.items() if name in message]
    return message + f" (On the command line, {'; '.join(flags)}.)" * bool(flags)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command; 0 on success, and 2 after one message about bad input."""
    with collecting(warned := list[str]()):
        try:
            args = _parser().parse_args(argv)
            if args.decimal == ",":
                _warn_if_thousands(sys.argv[1:] if argv is None else argv)
            text = _analyse(args)
        except (ValueError, OSError) as error:
            print(f"altmodels: error: {_in_flags(str(error))}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            return 130
    # A console that lacks a character of a column's name must not lose the whole answer.
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    for message in dict.fromkeys(warned):
        print(f"altmodels: warning: {_in_flags(message)}", file=sys.stderr)
    return 0
