"""What users of release 0.1.0 rely on, and agreement with R. Only the public interface is used.

tests/promises holds the records, and the scripts that made them. A record is never written
again to make a test pass.
"""

import json
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.base.model import LikelihoodModelResults

import altmodels as alt
from tests.promises import record

RELEASED = json.loads((record.HERE / "released.json").read_text())
SURVREG = pd.read_csv(record.HERE / "survreg.csv")


def broken_calls(old, new):
    """How calls that suit the parameters `old` would fail, or change meaning, with `new`."""
    faults, now = [], {name: (i, kind, default) for i, (name, kind, default) in enumerate(new)}
    for position, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR"):
            if kind not in [kind for _, kind, _ in new]:
                faults.append(f"*{name} is gone")
        elif name not in now:
            faults.append(f"{name} is gone")
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (position, kind):
            faults.append(f"{name} has moved")
        elif default is not None and now[name][2] != default:
            faults.append(f"{name} has another default")
    known = {name for name, _, _ in old}
    required = [name for name, kind, default in new if default is None and kind[:3] != "VAR"]
    return faults + [f"{name} is now required" for name in required if name not in known]


@pytest.mark.parametrize(
    ("changed", "faults"),
    [
        (lambda p, at=None, side="both", *, seed=0: 0, []),
        (lambda p, side="both", at=None, *, seed=0: 0, ["at has moved"]),
        (lambda p, *, at=None, seed=0: 0, ["at has moved"]),
        (lambda p, at=None, *, seed=1: 0, ["seed has another default"]),
        (lambda p, at=None, *, state: 0, ["seed is gone", "state is now required"]),
    ],
)
def test_a_broken_call_is_noticed(changed, faults):
    old = record.parameters(lambda p, at=None, *, seed=0: 0)
    assert broken_calls(old, record.parameters(changed)) == faults


def test_the_released_calls_still_work():
    examples, faults = record.examples(), {}
    # This one handed its *args and **kwargs to statsmodels, so those are the calls that worked.
    handed_on = {"ALTResults:cov_params": record.parameters(LikelihoodModelResults.cov_params)[1:]}
    for key, old in (RELEASED["interface"] | handed_on).items():
        owner, _, name = key.rpartition(":")
        value = reduce(getattr, name.split("."), examples[owner] if owner else alt)
        if old is not None and (broken := broken_calls(old, record.parameters(value))):
            faults[key] = broken
    assert faults == {}
    for name, example in examples.items():
        assert not name.isidentifier() or isinstance(example, getattr(alt, name))
    assert issubclass(alt.ALTWarning, UserWarning)


def test_the_released_flags_still_work(tmp_path):
    assert set(RELEASED["flags"]) <= set(record.flags())
    counted = alt.datasets.load("motorettes").value_counts().rename("n").reset_index()
    counted.to_csv(tmp_path / "test.txt", sep=";", decimal=",", index=False, encoding="cp1252")
    text = record.command(
        str(tmp_path / "test.txt"),
        *("--formula", "Surv(hours, failed) ~ arrhenius(celsius)", "--at", "celsius=130"),
        *["--dist", "lognormal", "--weights", "n", "--p", "0.1", "0.5", "--method", "wald"],
        *["--encoding", "cp1252", "--sep", ";", "--decimal", ",", "--header", "1"],
    )
    assert "47135" in text and "95% wald" in text
    # Without arguments: the motorettes, lognormal, at 130 C, with likelihood bounds.
    text = record.command()
    assert "47135" in text and "95% likelihood" in text


@pytest.mark.parametrize("name", record.QUESTIONS)
def test_released_files_give_the_released_numbers(name):
    found = {f"{name}: {key}": value for key, value in record.answers(name).items()}
    assert found.keys() == {key for key in RELEASED["answers"] if key.startswith(f"{name}: ")}
    for key, values in found.items():
        assert_allclose(values, RELEASED["answers"][key], rtol=1e-6, equal_nan=False, err_msg=key)


@pytest.mark.parametrize("r", list(SURVREG.itertuples()), ids=lambda r: f"{r.data}-{r.dist}")
def test_the_bundled_data_agree_with_survreg(r):
    about = alt.datasets.describe(r.data)
    res = alt.ALTModel.from_formula(about.formula, alt.datasets.load(r.data), r.dist).fit()
    params, bse, b10 = (np.array(text.split(), dtype=float) for text in (r.params, r.bse, r.b10))
    assert res.llf == pytest.approx(r.llf, abs=1e-6)
    assert_allclose(res.params, params, rtol=1e-6, equal_nan=False)
    assert_allclose(res.bse, bse, rtol=1e-6, equal_nan=False)
    at = {"oled": {"milliamps": 3.2}, "insulating_fluid": {"kv": 20}}
    at |= {"motorettes": {"celsius": 130}, "capacitors": {"celsius": 150, "volts": 100}}
    ours = res.percentiles(0.1, at[r.data], method="wald")[["estimate", "lower", "upper"]]
    on_time = r.dist in ("normal", "logistic", "sev")
    assert_allclose(ours.iloc[0], b10 if on_time else np.exp(b10), rtol=1e-6, equal_nan=False)
