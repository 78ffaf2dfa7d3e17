"""The boxes of the text as it is drawn: apart, inside the figure, and clear of the data."""

import io
import re
from itertools import combinations

import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.transforms import Bbox

import altmodels as alt
from altmodels.plots import text
from tests.plots import cases
from tests.support import USE, fit, lives, motors


def figure(size=(7.5, 4.8), layout="constrained"):
    return FigureCanvasAgg(Figure(size, layout=layout)).figure


def words(ax):
    found = [*ax.texts, ax.xaxis.label, ax.yaxis.label]
    titles = {ax.get_title(), ax.get_title("left")}
    found += [t for t in ax.get_children() if isinstance(t, Text) and t.get_text() in titles]
    for axis in (ax.xaxis, ax.yaxis):
        found += axis.get_majorticklabels()
    if legend := ax.get_legend():
        found += [legend.get_title(), *legend.get_texts()]
    return [t for t in dict.fromkeys(found) if t.get_visible() and t.get_text()]


def check(fig):
    fig.draw_without_rendering()
    boxes = [(t.get_text(), t.get_window_extent()) for ax in fig.axes for t in words(ax)]
    assert len(boxes) > 5
    assert [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)] == []
    assert [a for a, box in boxes if (box.min < 0).any() or (box.max > fig.bbox.max).any()] == []
    for ax in fig.axes:
        assert not any(ax.get_legend().get_window_extent().overlaps(a.bbox) for a in fig.axes)
        marked = [line for line in ax.lines if line.get_marker() != "None"]
        for label in (t for t in ax.texts if t.get_visible()):
            for line in marked:
                box = label.get_window_extent().padded(1)
                assert not box.count_contains(line.get_transform().transform(line.get_xydata()))


@pytest.mark.parametrize("name", alt.datasets.names())
def test_every_plot_of_a_bundled_test(name):
    for draw in cases.plots_of(*cases.bundled(name), method="wald").values():
        ax = draw(ax=figure().subplots())
        check(ax.figure)
        assert all(count.get_visible() for count in ax.texts)


@pytest.mark.parametrize("layout", ["constrained", None])
@pytest.mark.parametrize("case", [cases.long_names, cases.many_levels, cases.long_categories])
def test_hard_tests_in_small_figures(case, layout):
    for draw in cases.plots_of(*case(), ["probability", "life_stress"], alpha=None).values():
        check(draw(ax=figure((4.2, 3.8), layout).subplots()).figure)


@pytest.mark.filterwarnings("ignore::altmodels.ALTWarning")
def test_the_other_plots():
    for draw in cases.other_plots().values():
        check(draw(ax=figure((5, 3.5)).subplots()).figure)


@pytest.mark.parametrize("layout", ["constrained", "tight", None])
def test_panels_keep_to_their_own_room(layout):
    fig, res = figure((9, 6), layout), motors()
    for ax, draw in zip(fig.subplots(2, 2).flat, cases.plots_of(res, USE, alpha=None).values()):
        draw(ax=ax)
    check(fig)


def test_a_figure_may_be_resized_and_reworded():
    ax = cases.bundled("capacitors")[0].plot_life_stress(alpha=None, ax=figure().subplots())
    whole = ax.get_title("left")
    ax.figure.set_size_inches(3.5, 3.2)
    check(ax.figure)
    assert "\n" in ax.get_title("left") and ax.get_title("left").split() == whole.split()
    ax.set(title="Mine", xlabel="$T$")
    ax.get_legend().set_title("Cell")
    ax.figure.set_size_inches(7, 5)
    ax.figure.savefig(io.BytesIO(), format="pdf", bbox_inches="tight")
    check(ax.figure)
    assert ax.get_xlabel() == "$T$" and ax.get_legend().get_title().get_text() == "Cell"


def test_a_twin_stays_aligned():
    ax = motors().plot_residuals(ax=figure(layout=None).subplots())
    twin, before = ax.twinx(), Bbox(ax.bbox.get_points().copy())
    ax.figure.draw_without_rendering()
    assert np.allclose(ax.get_axes_locator()(ax, None), twin.get_position())
    assert np.allclose(ax.bbox, before)


@pytest.mark.parametrize("width", [12, 40, 150])
def test_wrapping_loses_nothing_and_makes_no_mathematics(width):
    whole, font = f"{cases.TIME} {cases.STRESS} = 3".replace("$", r"\$"), FontProperties(size=10)
    broken = text.wrap(whole, font, width)
    assert "".join(broken.split()) == "".join(whole.split())
    assert text.extent(broken, font)[0] <= width and broken.count(r"\$") == broken.count("$")


def looks(ax):
    """The colour and marker of each entry in the legend, by the words before its colon."""
    pairs = zip(*ax.get_legend_handles_labels())
    return {b.split(":")[0]: (a.get_color(), a.get_marker()) for a, b in pairs if ":" in b}


@pytest.mark.parametrize("name", ["oled", "capacitors"])
def test_a_level_looks_the_same_in_every_plot(name):
    res, use = cases.bundled(name)
    plots = cases.plots_of(res, use, cases.FIT_PLOTS[:4], alpha=None).values()
    first, *others = (looks(draw(ax=Figure().subplots())) for draw in plots)
    assert others == [first] * 3 and len(set(first.values())) == len(first) > 2
    curves = res.plot_reliability(alpha=None, ax=Figure().subplots()).lines
    assert [line.get_color() for line in curves] == [color for color, _ in first.values()]


@pytest.mark.filterwarnings("ignore::altmodels.ALTWarning")
def test_a_part_of_the_test_keeps_its_colours():
    res = fit(
        "time ~ inverse_power(kv) + (1 | lot)", lives().assign(lot=list("ABC" * 5 + "DEF" * 5))
    )
    whole, part = (
        looks(res.plot_probability({"kv": 25, **lot}, alpha=None, ax=Figure().subplots()))
        for lot in ({}, {"lot": "D"})
    )
    assert part == {level: whole[level] for level in ("30", "40")}
    res = cases.modes()
    whole, part = (
        looks(res.plot_life_stress(alpha=None, modes=kept, ax=Figure().subplots()))
        for kept in (None, "wear")
    )
    assert part == {"wear": whole["wear"]}


def as_set(ax):
    """The words of a plot that has not been drawn, which needs no LaTeX, without line breaks."""
    found = [ax.get_title(), ax.get_title("left"), ax.get_xlabel(), ax.get_ylabel()]
    found += [t.get_text() for t in (ax.get_legend().get_title(), *ax.get_legend().get_texts())]
    for axis in (ax.xaxis, ax.yaxis):
        found += axis.get_major_formatter().format_ticks(axis.get_majorticklocs())
    return ["".join(words.split()) for words in found if "mathdefault" not in words]


@pytest.mark.filterwarnings("ignore::altmodels.ALTWarning")
def test_every_label_is_escaped_once_for_latex():
    draws = [*cases.other_plots().values()]
    for case in (cases.long_names, cases.long_categories):
        draws += cases.plots_of(*case(), cases.FIT_PLOTS[:3], method="wald").values()
    draws += cases.plots_of(*cases.long_names(), ["reliability"], method="wald").values()
    for draw in draws:
        usual = [words.replace(r"\$", "$") for words in as_set(draw(ax=Figure().subplots()))]
        with rc_context({"text.usetex": True}):
            ax = draw(ax=Figure().subplots())
        printed = []
        for words in as_set(ax):
            assert not set(re.sub(r"\\text\w+?\{\}|\\[$%_]", "", words)) & set("\\$%_<>"), words
            for name, character in {"less": "<", "greater": ">", "backslash": "\\"}.items():
                words = words.replace(rf"\text{name}{{}}", character)
            printed.append(re.sub(r"\\([$%_])", r"\1", words))
        assert printed == usual


def test_wrapping_keeps_latex_escapes_whole():
    broken = text.wrap(text.plain("a_5%<b", usetex=True), FontProperties(size=10), 1)
    assert broken.split() == ["a", r"\_", "5", r"\%", r"\textless{}", "b"]
