"""Reports say what the fit says, keep users' text as text, and open in a real browser."""

import base64
import html
import os
import re
import shutil
import subprocess
import warnings
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import altmodels as alt
from altmodels.report.code import model_code
from tests.support import MOTORS

USE = {"celsius": 130}
HOSTILE = "<script>document.title='ran'</script> $\\frac{ {{7*7}} &amp;"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.source = [], "", path.read_text("utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def inside(self, tag):
        return [html.unescape(t) for t in re.findall(f"(?s)<{tag}>(.*?)</", self.source)]


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """A fit whose warning was silenced, saved and opened, with markup for a factor's level."""
    folder, data = tmp_path_factory.mktemp("report"), alt.datasets.load("motorettes")
    data["maker"] = [HOSTILE, "plain"] * 20
    data.loc[0, "hours"] = None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        res = alt.ALTModel.from_formula(f"{MOTORS} + maker", data, missing="drop").fit()
    res.save(folder / "fit.json")
    at = {**USE, "maker": HOSTILE}
    options = {"side": "lower", "n_sim": 400, "time": 9000, "title": HOSTILE}
    alt.load(folder / "fit.json").report(folder / "page.html", at, **options)
    return folder / "page.html", res, data, at


def test_it_opens_with_the_answer_and_has_each_part_in_order(hostile):
    path, res, _, at = hostile
    answer = res.percentiles([0.1, 0.01, 0.5], at, side="lower", method="calibrated", n_sim=400)
    estimate, lower = (
        f"{round(answer['estimate'][0], -2):,.0f}",
        f"{answer['lower'][0] // 100 * 100:,.0f}",
    )
    (lead,) = Page(path).inside('p class="lead"')
    assert f"10% of units fail is estimated as {estimate} (hours)" in lead
    assert f"95% confidence it is at least {lower}, by a likelihood ratio, calibrated" in lead
    starts = [heading.split()[0] for heading in Page(path).inside("h2")]
    assert starts == ["How", "Warnings", "Estimates", "Checks", "Plots", "What", "To", "The"]


def test_a_silenced_warning_is_in_it(hostile):
    assert any("missing" in text for text in Page(hostile[0]).inside('p class="warning"'))


def test_its_code_gives_the_same_answer(hostile):
    path, res, data, at = hostile
    (code,) = Page(path).inside("code")
    names = {"table": data}
    code = code.replace("data = ...", "data = table").replace("res.failure_p", "p = res.failure_p")
    with pytest.warns(alt.ALTWarning, match="missing"):
        exec(code, names)
    options = {"side": "lower", "method": "calibrated", "n_sim": 400}
    assert names["p"].equals(res.failure_probability(9000, at, **options))


def test_users_text_stays_text_and_nothing_is_loaded(hostile):
    page = Page(hostile[0])
    assert page.inside("h1") == [HOSTILE]
    assert not {tag for tag, _ in page.tags} & {"script", "link", "a", "iframe", "object", "svg"}
    sources = [attrs["src"] for _, attrs in page.tags if "src" in attrs]
    assert len(sources) >= 3 and not re.search(r"url\(|@import", page.text)
    for source in sources:
        drawing = ElementTree.fromstring(base64.b64decode(source.split(",")[1]))
        assert not [item for item in drawing.iter() if item.tag.endswith(("script", "}text"))]


def test_a_browser_shows_and_prints_it(hostile, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("chromium is not installed")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}/p"]

    def run(flag):
        done = subprocess.run(
            [*command, flag, hostile[0].as_uri()], capture_output=True, timeout=120
        )
        return done.stdout.decode()

    shown = run("--dump-dom")
    assert html.unescape(re.search("<title>(.*?)</title>", shown)[1]) == HOSTILE
    assert "<script" not in re.sub('="[^"]*"', "", shown)
    run(f"--print-to-pdf={tmp_path}/page.pdf")
    assert 3 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) <= 8


def test_a_report_needs_the_use_condition_and_leaves_no_file_without(tmp_path):
    res = alt.ALTModel.from_formula(MOTORS, alt.datasets.load("motorettes")).fit()
    with pytest.raises(ValueError, match="lacks 'celsius'"):
        res.report(tmp_path / "page.html")
    assert os.listdir(tmp_path) == []


def test_the_summary_has_walds_z_and_p():
    res = alt.ALTModel.from_formula(MOTORS, alt.datasets.load("motorettes")).fit()
    header, *rows = res.summary().tables[-1].data
    assert header[3:5] == ["z", "P>|z|"]
    for row, z, p in zip(rows[:2], res.tvalues, res.pvalues):
        assert float(row[3]) == pytest.approx(z, abs=0.005)
        assert float(row[4]) == pytest.approx(p, rel=0.05, abs=0)


def test_a_loaded_fit_names_no_function_that_it_lacks(tmp_path):
    alt.ALTModel.from_formula(MOTORS, alt.datasets.load("motorettes")).fit().save(tmp_path / "a")
    assert not any("your own" in line for line in model_code(alt.load(tmp_path / "a").model))


def test_unaged_units_are_listed_without_a_stress(tmp_path):
    weeks, celsius = [0, 0, 0, 2, 4, 8, 2, 4, 8], [None] * 3 + [57] * 3 + [71] * 3
    newtons = [100, 102, 99, 97, 93, 88, 90, 83, 64]
    data = {"weeks": weeks, "celsius": celsius, "newtons": newtons}
    formula = "newtons ~ arrhenius(celsius)"
    res = alt.DegradationModel.from_formula(formula, data, time="weeks", threshold=60).fit()
    res.report(tmp_path / "a.html", {"celsius": 25}, method="wald")
    listed = Page(tmp_path / "a.html").text.split("The rows that were used")[1].split()
    assert listed.count("57") == listed.count("71") == 3
