"""An activation energy in the wrong unit, or with the wrong sign, is pointed out."""

import pytest
from scipy import stats

import altmodels as alt
from altmodels.protocols.priors import Priors
from tests.support import MOTORS

ENERGY = "arrhenius(celsius)"


def model(formula=MOTORS, **options):
    return alt.ALTModel.from_formula(formula, alt.datasets.load("motorettes"), **options)


@pytest.mark.parametrize("term", [ENERGY, "eyring(celsius)"])
@pytest.mark.parametrize(
    ("value", "words"),
    [(67.5, "67.5 kJ/mol is 0.7 eV"), (8123, r"Ea/k\) is 0.7 eV"), (-0.7, "minus sign")],
)
def test_a_fixed_energy(term, value, words):
    with pytest.warns(alt.ALTWarning, match=words):
        model(f"Surv(hours, failed) ~ {term}", fixed={term: value})


def test_a_prior_in_kilojoules():
    with pytest.warns(alt.ALTWarning, match="In priors.*64.62 kJ/mol is 0.67 eV"):
        Priors.read(model()._dataset.family, {ENERGY: (48, 87)})


def test_usual_values_and_vague_priors_get_no_warning():
    for value in (0, 0.7, 3):
        assert model(fixed={ENERGY: value}).df_model == 0
    for prior in ((0.5, 0.9), (-1, 2), stats.norm(0, 100), stats.uniform(0, 50)):
        assert len(Priors.read(model()._dataset.family, {ENERGY: prior})) == 1
