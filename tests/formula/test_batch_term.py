import pickle
import re

import pandas as pd
import pytest

import altmodels as alt
from altmodels.formula import observations
from altmodels.formula.batches import Batches, split_batch

DATA = pd.DataFrame({"t": [1.0, 2, 3, 4], "x": [1, 2, 1, 2], "lot": ["1A", "2A", "2A", "1A"]})


@pytest.mark.parametrize(
    ("text", "rest", "name"),
    [
        ("x + (1 | lot)", "x", "lot"),
        ("(1|lot) + log(x)", "log(x)", "lot"),
        ("x + ( 1 | C(lot) ) - 1", "x - 1", "lot"),
        ('(1 | Q("Lot | no"))', "1", "Lot | no"),
        ("I(a | b) + C(x == '|')", "I(a | b) + C(x == '|')", None),
        ("I((a > 1) | (b > 1)) + a & (b | c)", "I((a > 1) | (b > 1)) + a & (b | c)", None),
    ],
)
def test_the_term_is_cut_out(text, rest, name):
    assert split_batch(text) == (rest, name)


@pytest.mark.parametrize(
    "term", ["(0 + x | lot)", "(1 + x | lot)", "(1 || lot)", "(1 | a/b)", "(1 | a:b)", "(1 | )"]
)
def test_other_random_terms_are_refused_by_name(term):
    with pytest.raises(ValueError, match=re.escape(term)):
        split_batch(f"x + {term}")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x + 1 | lot", "needs brackets"),
        ("x * (1 | lot)", "term of its own"),
        ("x - (1 | lot)", "term of its own"),
        ("(x + (1 | lot)):y", "term of its own"),
        ("(1 | lot) + (1 | oven)", "only one"),
    ],
)
def test_a_misplaced_term_is_refused(text, words):
    with pytest.raises(ValueError, match=words):
        split_batch(text)


def test_observations_know_their_batches():
    read = observations.read("t ~ x + (1 | lot)", DATA, {}, batches=True)
    for one in (read, pickle.loads(pickle.dumps(read))):
        assert list(one.batches.labels) == ["1A", "2A"]
        assert one.batches.codes.tolist() == [0, 1, 1, 0]
        assert one.mu_side.text == "x"
    with pytest.raises(ValueError, match="'lot' has a missing value in row 1"):
        observations.read("t ~ (1 | lot)", DATA.assign(lot=[1, None, 2, 2]), {}, batches=True)
    with pytest.raises(ValueError, match="in another term too"):
        observations.read("t ~ C(lot) + (1 | lot)", DATA, {}, batches=True)


def test_models_without_batches_refuse_the_term():
    with pytest.raises(ValueError, match=r"\(1 \| lot\) cannot be used here"):
        alt.OrderedHazardModel.from_formula("t ~ x + (1 | lot)", DATA)
    with pytest.raises(ValueError, match=r"\(1 \| lot\) cannot be used here"):
        alt.ALTModel.from_formula("t ~ x", DATA, sigma_formula="(1 | lot)")


def test_a_bar_between_truths_is_a_logical_or_and_between_numbers_is_refused():
    data = alt.datasets.load("motorettes")
    data = data.assign(a=data.index % 3 == 0, b=data.index % 4 == 0, lot=data.index % 5, t="x")

    def fit(term):
        return alt.ALTModel.from_formula(f"Surv(hours, failed) ~ celsius + {term}", data).fit()

    for term in ("(a | b)", "a | b"):
        assert fit(term).llf == pytest.approx(fit("I(a | b)").llf)
    for term in ("(celsius | lot)", "(a | lot)", "(log(celsius) | t)"):
        with pytest.raises(ValueError, match=re.escape(f"random term {term} is not")):
            fit(term)


@pytest.mark.parametrize(
    ("label", "cure"), [("unknown", "subset="), ("?", "subset="), ("-", "subset="), ('"', "above")]
)
def test_a_placeholder_is_no_lot(label, cure):
    data = DATA.assign(lot=["A", label, "B", label])
    with pytest.warns(alt.ALTWarning, match=f"in row 1.*fitted as one batch.*{cure}"):
        alt.ALTModel.from_formula("t ~ x + (1 | lot)", data)


def test_the_mean_of_the_failures_alone_is_no_lot():
    data = {"t": ["500", "730", "910", ">3000", ">3000", "713.3"], "lot": [*"AABBA", "Mean"]}
    with pytest.warns(alt.ALTWarning, match="1 summary row was left out"):
        assert len(alt.ALTModel.from_formula("t ~ (1 | lot)", data).endog) == 5


@pytest.mark.parametrize(
    ("labels", "alike"),
    [
        *((pair, True) for pair in [("L3", "L-3"), ("Lot 3", "lot3"), ("L3", "L03")]),
        *((pair, False) for pair in [("1-11", "11-1"), ("A+", "A-"), ("L1", "L10"), ("-1", "1")]),
    ],
)
def test_labels_that_differ_only_in_separators_or_zeros(labels, alike, recwarn):
    Batches.of("lot", pd.Series([*labels, "other"])).warn_if_labels_look_alike()
    assert len(recwarn) == alike
