"""Files of format version 2 open, and give the bound that the fit gave when it was saved."""

from pathlib import Path

import pytest

import altmodels as alt


@pytest.mark.parametrize(
    ("name", "at", "lower"),
    [
        ("fixed", {"celsius": 130}, 9743.502),
        ("no_failure", {"celsius": 130}, 11169.67),
        ("posterior", {"celsius": 130}, 9491.281),
        ("modes", {"celsius": 130}, 14023.97),
        ("batches", {"celsius": 130}, 5738.263),
        ("defective", {"mpa": 250}, 1503.564),
        ("gengamma", {"mpa": 250}, 1086.749),
        ("limit", {"mpa": 250}, 21496.16),
        ("destructive", {"celsius": 25}, 598.0225),
        ("repeated", {"celsius": 55}, 30234.23),
        ("wiener", {"celsius": 55}, 19180.92),
    ],
)
@pytest.mark.filterwarnings("ignore:The data leave a bound open")
def test_a_file_gives_its_bound(name, at, lower):
    res = alt.load(Path(__file__).parent / "saved" / f"v2_{name}.json")
    options = {} if name == "posterior" else {"method": "wald"}
    assert res.percentiles(0.1, at, **options)["lower"][0] == pytest.approx(lower, rel=1e-4)
