"""Plans and instructions keep to the modes that the hardware has."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import wattahead
from wattahead import PV, Battery, Grid, InputError, System, Tariff
from wattahead.extend import Capabilities
from wattahead.mpc.controllers.followable import followable
from wattahead.mpc.instruction import Instruction
from wattahead.mpc.outlook import Outlook

THREE = Capabilities({"normal", "hold", "charge"}, curtails=False)
FOUR = Capabilities({"normal", "hold", "charge", "holdcharge"}, curtails=False)
BATTERY = Battery(10, 5, 5, charge_efficiency=1, discharge_efficiency=1, min_soc=0.1, max_soc=0.9)


def followed(able, numbers, net_kw, hours=0.5, **limits):
    system = System([BATTERY, Grid(max_export_kw=7)], step_hours=hours, capabilities=able)
    outlook = Outlook(np.zeros(1), np.array([net_kw]), np.ones(1), np.ones(1))
    given = Instruction(*numbers, 0.0, min_soc=0.1, max_soc=0.9, **limits)
    return followable(system, given, 0.5, outlook.step_input(0, system.step_hours))


@pytest.mark.parametrize(
    ("able", "numbers", "net_kw", "expected"),
    [
        (FOUR, (0, -5, 5), 1, (-5, 5, 0.1, 0.9)),
        # 2 kW for half an hour is a tenth of the capacity.
        (FOUR, (0, -5, -2), 1, (-2, -2, 0.1, 0.6)),
        (FOUR, (0, -5, 2), 3, (-5, 2, 0.4, 0.9)),
        (FOUR, (3, -2, 5), 0, (-2, -2, 0.1, 0.6)),
        (FOUR, (9, 0, 5), 1, (0, 0, 0.1, 0.9)),
        # These stops are too near to be seen.
        (FOUR, (0, -5, -0.2), 1, (-5, 0, 0.1, 0.9)),
        (FOUR, (0, -5, 0.2), 0.3, (-5, 5, 0.1, 0.9)),
        (FOUR, (0, -5, -4.9), 1, (-5, -5, 0.1, 0.9)),
        # The surplus alone charges more than was asked.
        (FOUR, (0, -5, -2), -3, (-5, 0, 0.1, 0.9)),
        (FOUR, (0, 3, 5), 1, (0, 5, 0.1, 0.9)),
        (THREE, (0, 0, 5), -2, (-5, 5, 0.1, 1.0)),
        (replace(THREE, sets_power=True), (0, -5, -0.2), 1, (-0.2, -0.2, 0.1, 0.51)),
    ],
)
def test_bounds_become_a_mode_and_a_charge_at_which_to_stop(able, numbers, net_kw, expected):
    found = followed(able, numbers, net_kw)
    bounds = found.battery_min_kw, found.battery_max_kw, found.min_soc, found.max_soc
    assert bounds == pytest.approx(expected)
    assert (found.grid_setpoint_kw, found.max_export_kw, found.max_pv_kw) == (0, 7, math.inf)


def test_charging_at_the_rating_waits_for_room_under_the_import_limit():
    assert followed(FOUR, (0, -5, -2), 1.0, max_import_kw=6).battery_max_kw == -2
    assert followed(FOUR, (0, -5, -2), 1.5, max_import_kw=6).battery_max_kw == 0


@pytest.mark.parametrize(("able", "bill"), [(Capabilities(), 9 * 0.1 - 5 * 0.6), (FOUR, 0.4)])
def test_nothing_is_bought_for_a_sale_that_the_hardware_cannot_make(able, bill):
    """An empty battery sees a cheap hour twice, then a high export price, then a dear load."""
    times = pd.date_range("2024-01-01", periods=28, freq="h", tz="UTC")
    data = pd.DataFrame({"pv_kw": 0.0, "load_kw": 0.0, "buy": 0.7, "sell": 0.0}, times)
    data.loc[times[:2], "buy"] = 0.1
    data.loc[times[2], "sell"], data.loc[times[3], "load_kw"] = 0.6, 4.0
    battery = replace(BATTERY, min_soc=0, initial_soc=0, value_per_kwh=0)
    system = System([PV(1), battery, Grid()], [Tariff("buy", "sell")], capabilities=able)
    found = wattahead.simulate(system, wattahead.Mpc(), data, forecasts=data, end=times[4])
    assert found.metrics["bill"] == pytest.approx(bill, abs=1e-3)


def test_hardware_that_cannot_curtail_keeps_room_for_a_negative_price():
    """The battery has room for one of two sunny hours, and exporting the second costs more."""
    times = pd.date_range("2024-06-01", periods=26, freq="h", tz="UTC")
    data = pd.DataFrame({"pv_kw": 0.0, "load_kw": 0.0, "buy": 0.3, "sell": 0.0}, times)
    data.loc[times[:2], "pv_kw"], data.loc[times[:2], "sell"] = 4.0, [-0.01, -0.125]
    battery = replace(BATTERY, initial_soc=0.5, value_per_kwh=0.2)
    system = System([PV(5), battery, Grid()], [Tariff("buy", "sell")], capabilities=FOUR)
    found = wattahead.simulate(system, wattahead.Mpc(), data, forecasts=data, end=times[2])
    assert found.metrics["bill"] == pytest.approx(4 * 0.01)


def test_modes_that_cannot_work_are_refused():
    with pytest.raises(InputError, match="Did you mean 'charge'"):
        Capabilities({"normal", "hold", "chrage"})
    with pytest.raises(InputError, match="Add both"):
        Capabilities({"normal", "charge"})
