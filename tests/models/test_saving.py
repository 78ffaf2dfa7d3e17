import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import altmodels as alt
from tests.support import MOTORS, USE, exposure, fit, lives, mixed, motors

SAVED = Path(__file__).parent / "saved"


def again(res, folder, **options):
    res.save(folder / "fit.json")
    return alt.load(folder / "fit.json", **options)


def same(one, other, at):
    assert type(one) is type(other) and type(one.model) is type(other.model)
    assert one.summary().as_text() == other.summary().as_text()
    pd.testing.assert_series_equal(one.params, other.params, check_exact=True)
    pd.testing.assert_frame_equal(one.residuals(), other.residuals())
    options = {"method": "calibrated", "n_sim": 100}
    assert_allclose(
        *(r.percentiles(0.1, at, **options)[["lower", "upper"]] for r in (one, other)), rtol=1e-5
    )


def test_every_option_comes_back(tmp_path):
    data = mixed(lives(n=60)).assign(lot=pd.Categorical(["b", "ä", "c"] * 20, ["c", "b", "ä"]))
    data.index = [f"unit {i}" for i in range(60)]
    data.loc["unit 7", "kv"] = np.nan
    formula = "Interval(lower, upper) ~ center(np.log(kv)) + lot"
    with pytest.warns(alt.ALTWarning, match="ropped"):
        res = fit(formula, data, "loglogistic", "count", "entry", "log(kv)", missing="drop")
    same(res, again(res, tmp_path), {"kv": 18, "lot": "ä"})


def test_arrays_constants_and_subsets_come_back(tmp_path):
    data, reference = lives(), 25.0  # noqa: F841
    exog = np.column_stack([np.ones(30), np.log(data["kv"])])
    res = alt.ALTModel(data["time"].to_numpy(), exog, weights=np.arange(30) % 3 + 1).fit()
    same(res, again(res, tmp_path), {"x1": 3.0})
    model = alt.ALTModel.from_formula("time ~ log(kv / reference)", data, subset="time > 60")
    same(model.fit(), again(model.fit(), tmp_path), {"kv": 20})


def test_the_stated_censoring_comes_back(tmp_path):
    res = motors(censoring="failure")
    same(res, again(res, tmp_path), USE)


def test_every_kind_of_profile_comes_back(tmp_path):
    stresses = [
        alt.Profile.steps([0, 300], [20, 40]),
        alt.Profile.ramp(0, 0.1),
        alt.Profile.ramp(20, 0.1, limit=40),
        alt.Profile([0, 10, 20], [20, 40, 25]).repeat(24),
        30.0,
    ]
    life = alt.LifeModel("inverse_power(kv)", params=[16, 3, -0.7])
    data = life.simulate(alt.Plan([alt.Group({"kv": kv}, 8, stop=700) for kv in stresses]))
    res = exposure("Surv(time, failed) ~ inverse_power(kv)", data)
    same(res, again(res, tmp_path), {"kv": 15})


def test_a_new_process_gives_the_same_answers(tmp_path):
    data = alt.datasets.load("solar_lighting")
    fluid = alt.datasets.load("insulating_fluid")
    fits = [
        (motors(), USE),
        (exposure(alt.datasets.describe("solar_lighting").formula, data), {"kelvin": 293}),
        (alt.OrderedHazardModel.from_formula("minutes ~ log(kv)", fluid).fit(seed=5), {"kv": 28}),
    ]
    code = "import altmodels as alt\n"
    for i, (res, at) in enumerate(fits):
        res.save(tmp_path / f"{i}.json")
        code += f"print(alt.load('{i}.json').percentiles(0.1, {at}).values[0].tolist())\n"
    lines = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    expected = [res.percentiles(0.1, at).values[0] for res, at in fits]
    assert_allclose([json.loads(line) for line in lines.splitlines()], expected, rtol=1e-9)


def test_version_1_files_open():
    """These files are never written again. The values are R's, and Han and Kundu's data's."""
    res = alt.load(SAVED / "v1_constant.json")
    assert res.llf == pytest.approx(-148.5373, abs=1e-4)
    assert res.percentiles(0.5, USE)["estimate"][0] == pytest.approx(47135, rel=1e-4)
    res = alt.load(SAVED / "v1_exposure.json")
    assert isinstance(res.model, alt.CumulativeExposureModel)
    assert_allclose([res.llf, *res.params], [-55.87844, -12.3042, 0.36185, -0.16654], atol=1e-4)
    res = alt.load(SAVED / "v1_ordered.json")
    assert res.edges.tolist() == [0, 1, 10, 100] and res.prior[0] == 1
    assert res.failures[34].tolist() == [3, 10, 6]
    # At 34 kV, 6 of the 19 units outlived 10 minutes.
    assert res.survival({"kv": 34})["estimate"][1] == pytest.approx(6 / 19, abs=0.05)


def my_law(x):
    return np.sqrt(x)


def test_own_functions_must_be_handed_over(tmp_path):
    res = alt.ALTModel.from_formula("time ~ my_law(kv)", lives()).fit()
    with pytest.warns(alt.ALTWarning, match="hand each over"):
        res.save(tmp_path / "fit.json")
    with pytest.raises(ValueError, match="functions={'my_law'"):
        alt.load(tmp_path / "fit.json")
    for functions in ({"my_law": my_law}, [my_law], my_law):
        assert alt.load(tmp_path / "fit.json", functions).llf == pytest.approx(res.llf)
    with pytest.warns(alt.ALTWarning, match="function handed over differs"):
        alt.load(tmp_path / "fit.json", {"my_law": np.log})
    with pytest.raises(ValueError, match="dict by name"):
        alt.load(tmp_path / "fit.json", ["my_law"])


def edited(folder, **changes):
    document = json.loads((SAVED / "v1_constant.json").read_text())
    document["data"].update(changes)
    (folder / "edited.json").write_text(json.dumps(document))
    return folder / "edited.json"


CODE = [
    "open('mark', 'w')",
    "__import__('os').mkdir('mark')",
    "np.save('mark', celsius)",
    "np.lib.format.open_memmap('mark', 'w+', shape=(1,))",
    "celsius.to_csv('mark')",
    "I([open('mark', 'w') for _ in celsius])",
    "I((lambda: open('mark', 'w'))())",
    "I(celsius.__class__)",
    "Q('open')('mark', 'w')",
    "log(celsius, out=open('mark', 'w'))",
    "I(f\"{open('mark', 'w')}\")",
    "I(celsius + 9 ** 9 ** 9)",
    "I(celsius == 'a' * 10 ** 12)",
]


@pytest.mark.parametrize("code", CODE)
@pytest.mark.parametrize("place", ["right", "left", "sigma", "offset"])
def test_code_is_refused_before_it_runs(code, place, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    changes = {
        "right": {"formula": f"{MOTORS} + {code}"},
        "offset": {"formula": f"{MOTORS} + offset({code})"},
        "left": {"formula": f"Surv(hours, {code}) ~ celsius"},
        "sigma": {"sigma_formula": code},
    }
    with pytest.raises(ValueError, match="is refused"):
        alt.load(edited(tmp_path, **changes[place]))
    assert os.listdir(tmp_path) == ["edited.json"]


def test_a_file_cannot_rename_numpy_functions(tmp_path):
    with pytest.raises(ValueError, match="is refused"):
        alt.load(edited(tmp_path, numpy={"f": "save"}, formula="hours ~ f('mark', celsius)"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:200], "cut short"),
        (lambda text: "hours,failed\n1,0\n", "not a saved fit"),
        (lambda text: "[1]", "not a fit saved"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "Upgrade"),
        (lambda text: text.replace('"celsius": {', '"kelvin": {'), "celsius"),
        (lambda text: text.replace('"params"', '"other"'), "damaged"),
    ],
)
def test_damaged_files_say_so(change, words, tmp_path):
    (tmp_path / "f.json").write_text(change((SAVED / "v1_constant.json").read_text()))
    with pytest.raises(ValueError, match=words):
        alt.load(tmp_path / "f.json")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "fit.json"
    motors().save(path)
    old = path.read_bytes()

    def full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        motors("weibull").save(path)
    assert path.read_bytes() == old and os.listdir(tmp_path) == ["fit.json"]
