import math

import numpy as np
import pytest
import rainflow
from scipy.optimize import brentq

from tests.mpc.kit import ideal
from wattahead.features.pv_array import Array
from wattahead.mpc.physics import ageing
from wattahead.mpc.physics.cells import circuit, electrodes
from wattahead.mpc.physics.cells.pack import Pack
from wattahead.mpc.physics.cells.wear import charging_fade, fitted_wear

BATTERY = ideal(10, 20, 500, min_soc=0.05, max_soc=0.95)


def test_a_year_of_lfp_cells_fades_as_worked_by_hand():
    # At rest: 8.37e4 exp(-(5210 + 3560 x 0.1233 V) / 298.15) x 365^0.526 = 1.10%.
    at_rest = ageing.fade_pct("lfp", np.full(8760, 0.5), 1.0)
    assert at_rest == pytest.approx(1.10, abs=0.01)
    assert ageing.fade_pct("lfp", np.full(8760, 0.95), 1.0) > 1.4 * at_rest
    # 292 full cycles: (4.38e-8 + 1.55e-8 x 0.8 + 1.68e-7 / 15) exp(2190 / 298.15) x 292^0.828.
    day = np.interp(np.arange(25), [0, 12, 24], [0.1, 0.9, 0.1])
    calendar = np.mean([ageing.fade_pct("lfp", np.full(25, soc), 1.0, 365) for soc in day])
    assert ageing.fade_pct("lfp", day, 1.0, 365) - calendar == pytest.approx(1.148, abs=0.005)


def test_a_year_of_lmo_cells_at_rest_fades_as_worked_by_hand():
    # 4.14e-10 x 31,536,000 s = 0.013056; 1 - 0.0575 exp(-1.5798) - 0.9425 exp(-0.013056).
    assert ageing.fade_pct("lmo", np.full(8760, 0.5), 1.0) == pytest.approx(5.788, abs=2e-3)


def test_lmo_cycles_age_by_their_depth_and_level():
    # 1 / (1.4e5 x 0.8^-0.501 - 1.23e5) = 2.980e-5 a cycle, and at first the fade is 7.9 times that.
    assert ageing.fade_pct("lmo", np.array([0.1, 0.9, 0.1]), 0) == pytest.approx(0.0235, 3e-3)
    low, high = (ageing.fade_pct("lmo", np.array([0.1, 0.4, 0.1]) + up, 0) for up in (0, 0.5))
    assert high / low == pytest.approx(math.exp(0.52), 1e-3)


def test_turning_points_give_the_cycles_of_the_whole_series():
    soc = np.clip(0.5 + np.random.default_rng(0).normal(0, 0.05, 2000).cumsum(), 0.1, 0.9).round(4)
    whole = [cycle[:3] for cycle in rainflow.extract_cycles(soc)]
    np.testing.assert_allclose(ageing.cycles(soc), whole)
    assert ageing.cycles(np.array([0.2, 0.4, 0.7])).to_numpy() == pytest.approx(
        np.array([[0.5, 0.45, 0.5]])
    )


@pytest.mark.parametrize("seconds", [1.0, 60.0, 1800.0, 86400.0])
def test_the_diffusion_recursion_matches_the_sum_of_roots(seconds):
    currents, lags = np.random.default_rng(1).uniform(-1, 2, 300), np.zeros(circuit.LAGS)
    for current in currents:
        circuit.advance(lags, 0.5, 0.0, current * 1e-3, seconds)
    since = seconds * np.arange(len(currents), 0, -1)
    exact = 1e-3 * np.diff(currents, prepend=0) @ np.sqrt(since)
    assert circuit.diffusion_sum(lags) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("current", [-3.0, -1e-6, 0.0, 1e-5])
@pytest.mark.parametrize("soc", [0.1, 0.9])
def test_the_side_current_balances_both_reactions(soc, current):
    exchange, gap = electrodes.exchange_a(soc), electrodes.SIDE_V - electrodes.anode_v(soc)

    def side(over_v):
        return 1e-4 * exchange * math.exp((gap - over_v) / (2 * electrodes.THERMAL_V))

    def total(over_v):
        return 2 * exchange * math.sinh(over_v / (2 * electrodes.THERMAL_V)) - side(over_v)

    over_v = brentq(lambda v: total(v) - current, -2, 2, xtol=1e-14)
    assert electrodes.side_current_a(soc, current) == pytest.approx(side(over_v), rel=1e-6, abs=0)


def test_the_voltage_sags_by_the_resistances_and_gives_the_power():
    per_a = circuit.soc_per_a(0, 60)
    past_v, ohms = circuit.thevenin(np.zeros(circuit.LAGS), 0.5, 0.0, 60.0)
    # The 3 s lag of the 0.01 ohms is 95% built up on average; diffusion adds very little.
    assert (past_v, ohms) == (0, pytest.approx(0.0595, abs=1e-4))
    current = circuit.current_a(7.0, 0.5, per_a, past_v, ohms)
    volts = electrodes.open_circuit_v(0.5 - current * per_a / 2) - ohms * current
    assert current * volts == pytest.approx(7.0, rel=1e-5)
    assert 2.5 < electrodes.open_circuit_v(0) < electrodes.open_circuit_v(1) < 4.2


@pytest.mark.parametrize("hours", [1 / 12, 1.0])
def test_a_pack_keeps_its_limits_and_loses_energy_and_capacity(hours):
    pack, soc, energy = Pack(BATTERY), 0.05, [0.0, 0.0]
    assert pack.power_range_kw(0.5, 1 / 60)[0] == pytest.approx(-840 * 3 * 3.9e-3, rel=0.02)
    for side, end in ((0, 0.95), (1, 0.05)):
        for _ in range(round(3 / hours)):
            power = min(pack.power_range_kw(soc, hours)[side], 5)
            soc, energy[side] = pack.next_soc(soc, power, hours), energy[side] + power * hours
        assert soc == pytest.approx(end)
    assert 0.9 < -energy[1] / energy[0] < 0.97
    assert pack.fade == pytest.approx(charging_fade()[190] - charging_fade()[10], rel=0.01)


def test_an_aged_pack_has_less_to_give():
    old = Pack(BATTERY)
    old.fade = 0.2
    assert old.power_range_kw(0.95, 2)[1] < 0.78 * Pack(BATTERY).power_range_kw(0.95, 2)[1]


def test_fitted_wear_predicts_a_day_that_it_was_not_fitted_to():
    wear, pack, soc, predicted = fitted_wear(BATTERY), Pack(BATTERY), 0.2, 0.0
    for power in [-1.0] * 6 + [0.0] * 8 + [1.9] * 3 + [0.0] * 7:
        soc = pack.next_soc(soc, power, 1.0)
        predicted += wear.per_kwh * max(power, 0) + wear.per_square_hour * (10 * soc) ** 2
    assert predicted == pytest.approx(10 * pack.fade, rel=0.15)


def test_an_array_gives_the_most_that_a_sweep_of_voltage_finds():
    volts, thermal_v = np.linspace(0, 0.8, 80001), 1.2 * electrodes.THERMAL_V
    watts = volts * (4.0 - 1e-8 * np.expm1(volts / thermal_v) - volts / 10)
    found = Array(480, 8.0, 1e-8, 1.2, 10.0).power_kw(np.array([500, 0, -3, np.nan]))
    np.testing.assert_allclose(found, [0.48 * watts.max(), 0, 0, np.nan], rtol=1e-6)
