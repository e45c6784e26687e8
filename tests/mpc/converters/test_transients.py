import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wattahead.errors import InputError
from wattahead.mpc.converters.bus import STEP_S, regulate
from wattahead.mpc.converters.splitting import Microgrid, SplitSettings, Supercapacitor
from wattahead.mpc.converters.transients import ControlLayers, worst_case_errors
from wattahead.mpc.physics.storage import Storage

REJECTION = control.tf([1, 0], [0.01, 2, 20])


def layers(step_s=900, filter_s=2.5, restoration_s=10, rejection=REJECTION):
    batteries = [Storage(10, 5, 5, 1, 1, 0.1, 0.9), Storage(5, 2, 2, 1, 1, 0.3, 1)]
    rules = SplitSettings(filter_s, restoration_s, 0.3, 0.8, 50, 1)
    microgrid = Microgrid(400, rules, [Supercapacitor(6, 100, 50)], batteries, [0.4, 0.9], [])
    return ControlLayers(microgrid, rejection, step_s)


def free(layers, error_kw, battery_kw=None):
    battery_kw = error_kw if battery_kw is None else battery_kw
    return layers.respond(error_kw, battery_kw, np.tile([-7.0, 7.0], (len(error_kw), 1)))


@pytest.mark.parametrize(("filter_s", "restoration_s"), [(2.5, 10), (30, 30), (60, 0.1)])
def test_long_spans_match_a_fine_simulation(filter_s, restoration_s):
    error_kw = np.array([2.0, -1.0, -1.0, 0.5])
    transients = free(layers(60, filter_s, restoration_s), error_kw)
    fine_w = 1e3 * np.repeat(error_kw, round(60 / STEP_S))
    s = control.tf("s")
    drawn = filter_s * s / (filter_s * s + 1) / (s + 1 / restoration_s)
    drawn_j = control.forced_response(drawn, STEP_S * np.arange(len(fine_w)), fine_w).outputs
    assert abs(transients.drawn_wh).max() == pytest.approx(abs(drawn_j).max() / 3600, rel=0.01)
    assert transients.reserve_used.max() == pytest.approx(
        max(drawn_j.max() / 22_500, -drawn_j.min() / 30_000), rel=0.01
    )
    volts = regulate(REJECTION, 0.01, fine_w / 400)[0]
    assert transients.excursion_v.max() == pytest.approx(volts.max(), rel=0.01)
    assert transients.excursion_v.min() == pytest.approx(volts.min(), rel=0.01)


@settings(derandomize=True, deadline=None, max_examples=5)
@given(st.lists(st.floats(0, 1), min_size=4, max_size=4))
def test_no_error_within_the_bounds_asks_more_than_they_do(shares):
    low_kw, high_kw = np.array([-1.0, -3, 0, -2]), np.array([2.0, 1, 4, 1])
    bus = layers()
    real = free(bus, low_kw + shares * (high_kw - low_kw))
    worst = [free(bus, error_kw) for error_kw in worst_case_errors(low_kw, high_kw)]
    for name in ("excursion_v", "drawn_wh"):
        most = np.max([abs(getattr(each, name)) for each in worst], axis=0)
        assert (abs(getattr(real, name)) <= most + 1e-9).all()


def test_batteries_planned_as_one_share_the_plan_and_reach_their_floors_together():
    transients = free(layers(), np.zeros(10), np.full(10, 3.0))
    # They hold 3 kWh each above their floors, which is eight steps of the plan.
    assert transients.battery_kw.sum(axis=1) == pytest.approx([3] * 8 + [0] * 2, abs=0.02)
    assert transients.battery_kw[:, 1].max() == pytest.approx(2)
    assert transients.soc[-1] == pytest.approx([0.1, 0.3])
    assert abs(transients.drawn_wh).max() < 1e-9


def test_batteries_told_to_hold_leave_the_error_to_the_grid():
    error_kw = np.array([2.0, -1.0])
    held = layers().respond(error_kw, np.zeros(2), np.zeros((2, 2)))
    assert not held.battery_kw.any()
    assert held.drawn_wh == pytest.approx(free(layers(), error_kw).drawn_wh)


def test_a_bus_that_does_not_settle_within_a_step_is_refused():
    with pytest.raises(InputError, match="longer than the site's step"):
        free(layers(60, rejection=control.tf([1, 0], [1, 2, 0.01])), np.ones(2))
