"""Every family's checks say where their p-values come from."""

import numpy as np
import pytest
from scipy import stats

import altmodels as alt
from altmodels.families import p_values
from tests.support import fit, lives

POWER = "time ~ inverse_power(kv)"
LOTS = POWER + " + (1 | lot)"


def in_lots(n=30):
    data, lot = lives("lognormal", n), np.arange(n) % 5
    return data.assign(lot=lot, time=data["time"] * np.exp(0.4 * lot))


def test_ties_count_as_far_and_unchecked_repeats_are_reported():
    pvalue, words = p_values.ranked(0.2, np.r_[0.1, 0.2, 0.2, np.full(16, 0.7), np.nan])
    assert pvalue == 4 / 20
    assert "from 19 simulated tests" in words and "1 more could not be checked" in words


@pytest.mark.parametrize("n", [30, 300])
def test_a_generalised_gamma_cautions_of_chi_square_whatever_the_verdict(n):
    checks = fit(POWER, lives(n=n), "gengamma").check_assumptions()
    assert np.allclose(checks["pvalue"], stats.chi2.sf(checks["statistic"], checks["df"]))
    assert checks["verdict"].str.startswith("No evidence").any()
    assert checks["verdict"].str.contains("from chi-square").tolist() == [n == 30] * 5


def test_modes_that_are_fitted_together_caution_of_chi_square():
    data = lives(n=60).assign(mode=np.random.default_rng(0).choice(["a", "b"], 60))
    data = data.assign(lower=0.9 * data["time"], upper=data["time"])
    model = alt.CompetingModesModel.from_formula(
        "Interval(lower, upper, mode) ~ inverse_power(kv)", data
    )
    checks = model.fit().check_assumptions().dropna()
    assert checks["verdict"].str.contains("rejects too readily").tolist() == [True] * 4


def test_batches_say_which_p_values_are_simulated():
    res = fit(LOTS, in_lots(), "lognormal")
    verdicts = res.check_assumptions(n_sim=19)["verdict"]
    assert verdicts[:2].str.contains("simulated tests").all()
    assert "rejects too seldom with so few batches" in verdicts[2]
    with pytest.raises(ValueError, match="cannot give a p-value as small"):
        res.check_assumptions(n_sim=10)


def test_batches_that_cannot_be_repeated_say_so():
    checks = fit(LOTS, in_lots().assign(n=1.5), "lognormal", weights="n").check_assumptions()[:2]
    assert np.allclose(checks["pvalue"], stats.chi2.sf(checks["statistic"], checks["df"]))
    assert checks["verdict"].str.contains("rejects too readily.*whole counts").all()
