"""A fit as a document that a reviewer can sign."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels.exceptions import collecting, warn
from altmodels.formula.table import Table
from altmodels.report import code, page
from altmodels.report import sections as report
from altmodels.report.fit_summary import data_sections
from altmodels.report.page import Part, Picture

_MOST_ROWS = 300
_METHODS = {
    "calibrated": "a likelihood ratio, calibrated by simulation",
    "likelihood": "the likelihood ratio",
    "wald": "Wald's method",
    "posterior": "the posterior distribution",
    "exact": "the exact chance of no failure",
}
# Each plot that the results offer is drawn: whether it takes `at`, and how to read it.
_PLOTS = {
    "plot_paths": (True, "The readings, the fitted mean and the threshold."),
    "plot_probability": (
        True,
        "Probability plot. Where the model fits, any points lie along their level's line.",
    ),
    "plot_life_stress": (
        True,
        "Life against stress. Beyond the tested range, the lines rest on the relation alone.",
    ),
    "plot_reliability": (True, "The fraction that survives."),
    "plot_residuals": (False, "Residuals. Where the model fits, they show no pattern."),
    "plot_posterior": (False, "What the test added to what was known before it."),
}


def rounded(value: float, way: Callable[[float], float] = np.round) -> str:
    """Three figures, as a sentence gives a number. A bound is rounded outward."""
    if not np.isfinite(value):
        return "not found" if np.isnan(value) else "infinite"
    unit = 10 ** (np.floor(np.log10(abs(value) or 1)) - 2)
    value = float(f"{way(value / unit) * unit:.3g}")
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:g}"


def _sentence(study: Any, at: Table, answer: pd.DataFrame, alpha: float, side: str) -> str:
    p, estimate, lower, upper = (answer[c].iloc[0] for c in ("p", "estimate", "lower", "upper"))
    where = study.words(0, at, list(at))
    where, time = f"At {where}, the" if where else "The", study.time_name
    time = "in the data's unit of time" if time == "time" else time
    if "given" in answer:
        time = f"{time}, counted from an age of {answer['given'].iloc[0]:g}"
    found = (
        f"is estimated as {rounded(estimate)}" if estimate < np.inf else "has no finite estimate"
    )
    method = answer.attrs["method"]
    if method == "calibrated" and not answer.attrs["n_sim"]:
        method = "likelihood"  # the warnings say why nothing was simulated
    if lower == np.inf:
        span = "is never reached"
    elif side == "lower":
        span = f"is at least {rounded(lower, np.floor)}"
    elif side == "two-sided" and upper == np.inf:
        # What is left of a two-sided interval is a one-sided bound of a higher level.
        span, alpha = f"is at least {rounded(lower, np.floor)}, with no upper bound", alpha / 2
    elif side == "upper":
        span = f"is at most {rounded(upper, np.ceil)}" if upper < np.inf else "has no upper bound"
    else:
        span = f"lies between {rounded(lower, np.floor)} and {rounded(upper, np.ceil)}"
    sure = "probability" if method == "posterior" else "confidence"
    return (
        f"{where} time by which {100 * p:g}% of units fail {found} ({time}). With "
        f"{100 * (1 - alpha):g}% {sure} it {span}, by {_METHODS[method]}."
    )


def fraction_failed(
    results: Any, time: Any, at: Any, options: dict[str, Any]
) -> tuple[pd.DataFrame, str]:
    """`failure_probability`, and words for its bounds.

    A lower bound on life goes with an upper bound on the fraction failed, so that is given too.
    """
    ask, side = partial(results.failure_probability, time, at), options["side"].lower()
    answer = ask(**options)
    level = f"{100 * (1 - options['alpha']):g}% {answer.attrs['method']}"
    if side != "lower":
        return answer, f"{'upper ' * (side == 'upper')}{level} bounds"
    answer["upper"] = ask(**options | {"side": "upper"})["upper"]
    return answer, f"a one-sided {level} bound on each side"


def _tables(part: Part, tables: dict[str, Callable[[], pd.DataFrame]]) -> Part:
    """The part with each table, or with the reason why there is none."""
    for heading, make in tables.items():
        try:
            part.sections = [*part.sections, *report.with_sentences(heading, make())]
        except ValueError as error:
            part.notes.append(f"{heading or part.heading}: none. {error}")
    return part


def _plots(results: Any, at: Table, bands: dict[str, Any]) -> Part:
    part, pictures = Part("Plots"), []
    for name, (takes_at, caption) in _PLOTS.items():
        if not hasattr(results, name) or (name == "plot_life_stress" and not at):
            continue
        draw = getattr(results, name)
        try:
            pictures.append(Picture.of(caption, partial(draw, at, **bands) if takes_at else draw))
        except ValueError as error:
            part.notes.append(f"No {name.removeprefix('plot_').replace('_', '-')} plot. {error}")
    part.pictures = pictures
    return part


def _checks(results: Any, simulation: dict[str, Any]) -> Part:
    def tests() -> pd.DataFrame:
        table = results.check_assumptions(**simulation)
        for row in table.itertuples():
            if row.pvalue <= 0.05 and row.test not in table.attrs["simpler_models"]:
                warn(f"The check {row.test!r} casts doubt on the model, with p = {row.pvalue:.2g}.")
        return table

    tables = {"": tests}
    if results._with_data.stresses and results._dataset.sees_lives:
        columns = [*results._with_data.stresses, "failures", "sigma", "model_sigma", "estimate"]
        columns += ["lower", "upper", "model_estimate", "note"]
        heading = "Each level's own fit and median life, beside the model's"
        tables[heading] = lambda: results.level_fits().filter(columns)
    if hasattr(results, "batch_effects"):
        tables["Each batch's effect"] = lambda: results.batch_effects
    text = "A check can find a fault only within the tested range, and a small test finds few."
    return _tables(Part("Checks of the model", [text]), tables)


def _alternatives(results: Any, p: float, at: Table, bounds: dict[str, Any]) -> Part:
    compare = getattr(results, f"compare_{results._alternatives}")
    text = (
        "Those within about 2 of the lowest AIC fit the test alike, so the test cannot settle the "
        "differences in their answers. These are maximum likelihood fits, with "
        f"{'Wald' if 'method' in bounds else 'likelihood'} bounds."
    )
    part = Part(f"What other {results._alternatives} would say", [text])
    return _tables(part, {"": lambda: compare(p, at, **bounds)})


def _rows(results: Any) -> Part:
    table = results._dataset.observations.table
    if table.size > _MOST_ROWS:
        return Part("", notes=[f"The {table.size:,} rows of the data are too many to list here."])
    cells = [
        [f"{v:.12g}" if isinstance(v, float) else str(v) for v in column.astype(object)]
        for column in table.values()
    ]
    for name, unused in results._unused_cells().items():
        column = cells[list(table).index(name)]
        column[:] = np.where(unused, "", column).tolist()
    rows = [[str(label), *row] for label, *row in zip(table.index, *cells)]
    header = [str(name) for name in (table.index.name or "row", *table)]
    return Part("The rows that were used", sections=[report.Section("", rows, header)])


def write(
    results: Any, path: Any, at: Any, p: Any, time: Any, title: str | None, options: dict[str, Any]
) -> None:
    """`options` are those of `percentiles`."""
    alpha, side = arguments.alpha(options["alpha"]), str(options["side"]).lower()
    p, of_answer = arguments.probabilities("p", p), list[str]()
    for name in options.keys() & {"unit", "readings"}:
        raise ValueError(
            f"A report is about all units, so it takes no {name}=. For one, use remaining_life."
        )
    source = options.pop("_source", None) or code.data_line(results._dataset.observations)
    with collecting(of_answer):
        at = results._use(at) or results._parameterized.read_at(at)
        answer = results.percentiles(p, at, **options)
        level = f"with {100 * (1 - alpha):g}% bounds" + f" on the {side} side" * (side[0] != "t")
        answers = report.with_sentences(f"The time by which a fraction p fails, {level}", answer)
        if time is not None:
            failed, how = fraction_failed(results, time, at, options)
            answers += report.with_sentences(
                f"The fraction that fails by a time, with {how}", failed
            )
    said, summary = [*results._warnings(), *of_answer], results.summary(alpha=alpha)
    simulation: dict[str, Any] = {
        k: options[k] for k in ("n_sim", "seed", "n_jobs", "progress", "censoring") if k in options
    }
    bounds: dict[str, Any] = {
        k: options[k] for k in ("alpha", "side", "given", "modes") if k in options
    }
    # Wald's method, if asked for, is used throughout. Calibration would take too long for that.
    wald = {"method": "wald"} if answer.attrs["method"] == "wald" else {}
    with collecting(said):
        if hasattr(results, "mode_shares"):
            shares = results.mode_shares(at, alpha)
            answers += report.with_sentences(
                "Each mode's chance of being the first, with two-sided bounds", shares
            )
        later = [
            _checks(results, simulation),
            _plots(results, at, {"alpha": alpha} | wald),
            _alternatives(results, p[0], at, bounds | wald),
        ]
    said, read = list(dict.fromkeys(said)), len(data_sections(results, {}))
    caution = "The bounds allow for chance, and not for a wrong distribution or stress relation."
    if said:
        caution += (
            f" Read the {len(said)} warnings below." if said[1:] else " Read the warning below."
        )
    lines = ["import altmodels as alt", "", source, *code.model_code(results.model)]
    lines += [results._fit_code(), code.call("res.percentiles", code.literal(p), at=at, **options)]
    if time is not None:
        for each in ["upper", "lower"] if side == "lower" else [side]:
            asked = options | {"side": each}
            lines.append(code.call("res.failure_probability", code.literal(time), at=at, **asked))
    if any("scipy.stats." in line for line in lines):
        lines.insert(0, "import scipy.stats")
    parts = [
        Part("", [caution], sections=answers),
        Part("How the data were read", sections=summary._sections[:read]),
        Part("Warnings", [] if said else ["There were none."], said),
        Part("Estimates", sections=summary._sections[read:]),
        *later,
        Part("To reproduce this", code="\n".join(lines), notes=[page.versions()]),
        _rows(results),
    ]
    lead = _sentence(results._with_data, at, answer, alpha, side)
    page.write(path, title or summary.title, lead, parts)
    for message in dict.fromkeys(of_answer):
        warn(message)
