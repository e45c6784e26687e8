from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wattahead.errors import InputError
from wattahead.mpc.converters.converter import Converter
from wattahead.mpc.converters.reset import Disturbance, ResetLoop, reset_ratio

THESIS = Converter(140e-6, 434.3e-6, 2.2e-3, 0.01, 0.04)
PI = ResetLoop(THESIS, THESIS, 0.03316, 19.39, 0.0)
OMEGA = np.geomspace(1, 1e5, 50)


def test_the_filter_leaves_the_published_first_order_plant():
    s = 1j * OMEGA
    plant = THESIS.circuit()[0, 0](s) * THESIS.compensator()(s)
    assert plant == pytest.approx(1742 / (s + 87.1), rel=2e-3)


def test_the_stability_curve_is_the_published_one():
    s = 1j * OMEGA
    assert PI.seen_by_reset(OMEGA) == pytest.approx(1742 * s / (s**2 + 144.9 * s + 33780), rel=5e-3)


def test_the_describing_function_lowers_the_resonant_peaks():
    linear, reset = PI.sensitivities(OMEGA), replace(PI, ratio=0.49).sensitivities(OMEGA)
    assert all(reset[name].max() < linear[name].max() for name in linear)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.floats(0.01, 0.05), st.floats(10, 100), st.integers(0, 100))
def test_the_designed_ratio_gives_a_flat_response(kp, ki, seed):
    design = THESIS.within(0.3, np.random.default_rng(seed))
    current_a = ResetLoop(design, design, kp, ki, reset_ratio(design, kp, ki)).step(5).current_a
    assert (current_a.max(), current_a[-1]) == pytest.approx((5, 5), rel=1e-5)


def test_a_loop_without_overshoot_is_refused():
    with pytest.raises(InputError, match="does not overshoot"):
        reset_ratio(THESIS, 0.03, 0.5)


def test_a_slow_ripple_does_not_hide_a_fast_loop_s_overshoot():
    fast = Converter(10e-6, 100e-6, 100e-6, 0.05, 0.02)
    loop = ResetLoop(fast, fast, 0.3, 3000, 0.0)
    rippled = loop.step(1, Disturbance(ripple_v=0.5, ripple_hz=2))
    assert rippled.time_s[-1] >= 0.5
    assert rippled.current_a.max() == pytest.approx(loop.step(1).current_a.max(), rel=1e-4)
    with pytest.raises(InputError, match=r"Raise trial\.ripple_hz"):
        loop.step(1, Disturbance(ripple_v=0.5, ripple_hz=0.1))
