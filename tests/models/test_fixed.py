"""Fixed values, against the same model written with an offset or another distribution."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import altmodels as alt

MOTORS, USE = alt.datasets.load("motorettes"), {"celsius": 130}
FORMULA = "Surv(hours, failed) ~ arrhenius(celsius)"
OFFSET = "Surv(hours, failed) ~ offset(0.7 * arrhenius(celsius))"
ENERGY = {"arrhenius(celsius)": 0.7}


def assert_same_fit(res, other, at, rtol=1e-5):
    assert_allclose([res.llf, res.aic, res.bic], [other.llf, other.aic, other.bic], rtol=1e-8)
    for method in ("wald", "likelihood", "calibrated"):
        a, b = (r.percentiles(0.1, at, method=method, n_sim=400).iloc[0, -3:] for r in (res, other))
        tolerance = 0.1 if method == "calibrated" else rtol  # their random streams may differ
        assert_allclose(a.astype(float), b.astype(float), rtol=tolerance, equal_nan=False)


@pytest.mark.parametrize("rows", ["celsius > 0", "celsius == 190"])
@pytest.mark.parametrize("dist", ["weibull", "lognormal", "exponential"])
def test_a_fixed_slope_is_an_offset(dist, rows):
    data = MOTORS.query(rows)
    res = alt.ALTModel.from_formula(FORMULA, data, dist, fixed=ENERGY).fit()
    assert res.params["arrhenius(celsius)"] == 0.7 and res.bse["arrhenius(celsius)"] == 0
    assert_same_fit(res, alt.ALTModel.from_formula(OFFSET, data, dist).fit(), USE)


def test_a_shape_of_two_is_the_rayleigh_under_steps_too():
    data = alt.datasets.load("solar_lighting")
    formula = 'Surv(time, failed) ~ arrhenius(kelvin, unit="K")'
    res = alt.CumulativeExposureModel.from_formula(formula, data, fixed={"shape": 2}).fit()
    rayleigh = alt.CumulativeExposureModel.from_formula(formula, data, "rayleigh").fit()
    assert_same_fit(res, rayleigh, {"kelvin": 293})


def test_fixed_values_survive_saving_and_other_optimisers(tmp_path):
    model = alt.ALTModel.from_formula(FORMULA, MOTORS, fixed={**ENERGY, "sigma": 0.4})
    res = model.fit()
    res.save(tmp_path / "fit.json")
    for again in (alt.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        assert_same_fit(res, again, USE)
    assert_allclose(model.fit(method="bfgs").params, res.params, rtol=1e-5, equal_nan=False)
    assert np.ptp(res.bootstrap(20)[2], axis=0).astype(bool).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("fixed", "words"),
    [
        ({"arrhenius(celcius)": 1}, "Did you mean"),
        ({"shape": -1}, "not a value"),
        ({"shape": 2, "sigma": 0.5}, "twice"),
        ({"shape": (1, 2)}, "one number"),
        ([0.7], "must be a dict"),
    ],
)
def test_bad_fixed_values(fixed, words):
    with pytest.raises(ValueError, match=words):
        alt.ALTModel.from_formula(FORMULA, MOTORS, fixed=fixed)
