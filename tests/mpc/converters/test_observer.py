import control
import numpy as np
import pytest

from wattahead.errors import InputError
from wattahead.mpc.converters.bus import STEP_S, regulate
from wattahead.mpc.converters.observer import (
    bus_responses,
    design_gains,
    estimate_filter,
    peak_gain,
)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_designed_gains_meet_the_bound(order):
    error = 1 - estimate_filter(design_gains(order, 150, 1e-3), 1e-3)
    assert peak_gain(control.tf([150], [1, 150]) * error) < 1


def test_an_unstable_loop_is_refused():
    with pytest.raises(InputError, match="unstable"):
        bus_responses(1e-3, control.tf([1, 1e4], [1, 0]), control.tf(1, [1, 1]), control.tf(0, 1))


def test_added_step_responses_match_a_direct_simulation():
    rejection = control.tf([1, 0], [0.1, 2, 20])
    imbalance_a = np.repeat([3.0, -2.0], 100)
    excursion_v, stores_a = regulate(rejection, 0.1, imbalance_a)
    fine_a = np.repeat(imbalance_a, 50)
    direct_v = -control.forced_response(rejection, np.arange(len(fine_a)) * STEP_S / 50, fine_a).y
    assert excursion_v.max() == pytest.approx(direct_v.max(), rel=1e-3)
    assert stores_a[[99, 199]] == pytest.approx([3, -2], abs=1e-3)
