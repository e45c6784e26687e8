from pathlib import Path

import pytest

import wattahead

SITES = Path(__file__).parents[3] / "shared" / "sites"


@pytest.mark.skipif(not SITES.is_dir(), reason="the real sites are not beside this checkout")
@pytest.mark.parametrize(
    ("name", "start", "end", "no_battery", "rule", "score"),
    [
        ("home-sydney", "2012-03-01", "2012-06-29", 357.50, 169.66, 0.764),
        ("home-brandenburg", "2013-08-01", "2013-11-29", 248.31, 131.75, 0.764),
        ("business-aargau", "2019-08-01", "2019-11-29", 477.08, -56.07, 0.823),
        ("farm-rye", "2020-08-01", "2020-11-29", 5452.47, 4345.62, 0.710),
    ],
)
def test_the_rules_give_the_reference_bills(name, start, end, no_battery, rule, score):
    cases = wattahead.backtest(
        SITES / name, start, end, controllers=["none", "self-consumption"]
    ).cases
    assert cases["none"]["bill"] == pytest.approx(no_battery, rel=1e-3)
    assert cases["self-consumption"]["bill"] == pytest.approx(rule, rel=1e-3)
    assert cases["self-consumption"]["score"] == pytest.approx(score, abs=1e-3)
