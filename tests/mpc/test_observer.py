import control
import pytest

from wattahead.errors import InputError
from wattahead.mpc.layers.observer import bus_responses, design_gains, estimate_filter, peak_gain
from wattahead.pipelines.studies import study


def test_study_matches_the_thesis(tmp_path):
    cases = study("bus-voltage", tmp_path)
    assert cases["dual-loop"]["settling_s"] == pytest.approx(0.388, abs=0.003)
    assert cases["observer"]["settling_s"] == pytest.approx(0.153, abs=0.003)
    assert cases["designed"]["settling_s"] <= cases["observer"]["settling_s"]


@pytest.mark.parametrize("order", [1, 2, 3])
def test_designed_gains_meet_the_bound(order):
    error = 1 - estimate_filter(design_gains(order, 150, 1e-3), 1e-3)
    assert peak_gain(control.tf([150], [1, 150]) * error) < 1


def test_an_unstable_loop_is_refused():
    with pytest.raises(InputError, match="unstable"):
        bus_responses(1e-3, control.tf([1, 1e4], [1, 0]), control.tf(1, [1, 1]), control.tf(0, 1))
