import pytest

from wattahead.errors import InputError
from wattahead.mpc.layers.reset import CurrentLoop
from wattahead.pipelines.studies import study


def test_study_matches_the_thesis(tmp_path):
    cases = study("reset-control", tmp_path)
    assert cases["pi"]["overshoot_pct"] == pytest.approx(27.5, abs=0.2)
    assert cases["pi-ci"]["overshoot_pct"] < 0.01
    assert cases["pi-ci"]["reset_ratio"] == pytest.approx(0.4889, abs=0.002)


def test_a_loop_without_overshoot_is_refused():
    with pytest.raises(InputError, match="does not overshoot"):
        CurrentLoop(1742, 87.1, 0.03, 0.5).reset_ratio()
