"""The controllers that go by the clock, and the planned wear."""

import itertools

import numpy as np
import pytest

from tests.mpc.kit import general_plan, ideal, outlook, system_with
from wattahead import Grid, Mpc
from wattahead.mpc.controllers.base import Brief
from wattahead.mpc.controllers.day_periods import ChargeSearch, PeakShifting
from wattahead.mpc.controllers.feed_in import FeedInLimiter, lowest_limits_kw, spare_kwh
from wattahead.mpc.costs.wear import CapacityLoss
from wattahead.mpc.instruction import Instruction
from wattahead.mpc.metrics import metrics_of
from wattahead.mpc.outlook import Outlook, Past
from wattahead.mpc.physics.cells.pack import Pack
from wattahead.mpc.physics.cells.wear import fitted_wear
from wattahead.mpc.problem import TERMINAL_SLICES
from wattahead.mpc.simulator import Simulator

HOUR = np.arange(24.0)
SYSTEM = system_with(ideal(10, 5, 5), Grid())
PRICES = np.where((HOUR >= 16) & (HOUR < 20), 0.2, 0.1), np.full(24, 0.17)


def day(pv, load):
    return Outlook(
        np.where((HOUR >= 6) & (HOUR < 16), pv, 0.0), load + 0 * HOUR, *PRICES, hour=HOUR
    )


def test_peak_shifting_charges_what_the_day_will_lack():
    shifting, ahead = PeakShifting("16:00-20:00").bind(SYSTEM), day(0.8, 1.0)
    # Ten hours lack 0.2 kW and four lack 1 kW; 3 kWh are stored; six hours are left until sunrise.
    assert shifting.decide(ahead, 0.3).instruction.battery_kw(1) == pytest.approx(-0.5)
    assert shifting.decide(ahead, 0.9).instruction.battery_kw(1) == 0
    assert shifting.decide(ahead[17:], 0.3).instruction.battery_kw(1) == 1


@pytest.mark.parametrize("price", [0, 41.4, 400])
def test_the_search_finds_the_power_that_is_cheapest_on_the_cells(price):
    system, ahead = system_with(*SYSTEM.assets, costs=[CapacityLoss(price)]), day(0.5, 1.0)[:20]

    def cost(power_kw):
        pack, steady = Pack(system.battery), Instruction(0, -power_kw, -power_kw, 9)
        run = Simulator(system, {"soc": 0.0}, physics=pack).run(
            ahead, lambda step, *_: steady if step < 16 else Instruction(0, -5, 5, 9)
        )
        return metrics_of(system, ahead, run)["bill"] + price * 10 * pack.fade

    found = -ChargeSearch("16:00-20:00").bind(system).decide(ahead, 0.0).instruction.battery_max_kw
    assert cost(found) <= min(map(cost, np.linspace(0, 1, 21))) + 0.01


def test_both_solvers_plan_with_the_fitted_wear_as_enumeration_does():
    system = system_with(ideal(4, 2, 2), Grid(), costs=[CapacityLoss(2000)])
    ahead, wear = (
        Outlook(*np.array([[0.0] * 3, [0, 0, 2], [0.1, 0.11, 2], [0] * 3])),
        fitted_wear(system.battery),
    )

    def cost(power_kw):
        stored = -np.cumsum(power_kw)
        lost = wear.per_kwh * power_kw.clip(0).sum() + wear.per_square_hour * stored @ stored
        bill = (ahead.load_kw - power_kw).clip(0) @ ahead.import_price
        return bill + 2000 * lost if stored.min() > -1e-6 else np.inf

    best = min(map(cost, map(np.array, itertools.product(np.linspace(-2, 2, 21), repeat=3))))
    brief = Brief(terminal_value=np.zeros(TERMINAL_SLICES))
    for plan in (
        Mpc().bind(system).decide(ahead, 0, brief).battery_kw,
        general_plan(Mpc().bind(system), ahead, 0, brief),
    ):
        assert cost(plan) == pytest.approx(best, abs=5e-4)
        assert -1.9 < plan[0] < -0.1


def test_the_lowest_limit_and_the_spare_energy_are_as_worked_by_hand():
    # 2 of 4 kWh are stored. The first path overflows by 3 kWh, and the second not at all.
    paths, store = np.array([[1.0, -2, -4], [1.0, -1, -1]]), ideal(4, 9, 9).record()
    assert spare_kwh(paths, 1.0, store, 0.5).tolist() == [1, 0]
    for may_export, limit_kw in ((True, 1.0), (False, 1.5)):
        found = lowest_limits_kw(paths, 1.0, store, 0.5, 0.2, may_export)
        assert found.tolist() == pytest.approx([limit_kw, 0.2], abs=0.01)


@pytest.mark.parametrize(("weight", "feeds_in"), [(0.1, True), (1.0, False)])
def test_the_limiter_risks_import_on_an_even_chance_only_if_it_weighs_little(weight, feeds_in):
    ahead = day(3.0, 0.5)[6:]
    morning = Past(outlook([2.0], 0), grid_kw=np.array([-1.0]))
    brief = Brief(errors_kw=np.outer([0, 0, 1, 1], ahead.pv_kw), past=morning)
    told = FeedInLimiter(weight).bind(SYSTEM).decide(ahead, 0.3, brief).instruction
    assert told.grid_setpoint_kw == (-1.0 if feeds_in else 0.0)


@pytest.mark.parametrize(("pv_kw", "peak_kw"), [(1.0, 0.0), (3.0, 1.5)])
def test_the_limiter_feeds_in_only_what_the_battery_cannot_hold(pv_kw, peak_kw):
    ahead, limiter = day(pv_kw, 0.5), FeedInLimiter().bind(SYSTEM)
    simulator = Simulator(SYSTEM, {"soc": 0.0})

    def instruct(step, state):
        brief = Brief(past=Past(ahead[:step], simulator.grid_kw[:step]))
        return limiter.decide(ahead[step:], state["soc"], brief).instruction

    run = simulator.run(ahead[:16], instruct)
    # 25 kWh of surplus in ten hours leave 15 kWh to feed in.
    assert -run.grid_kw.min() == pytest.approx(peak_kw, abs=0.25)
    reduction = metrics_of(SYSTEM, ahead[:16], run)["peak_reduction_pct"]
    assert reduction == pytest.approx(100 * (1 + run.grid_kw.min() / (pv_kw - 0.5)))
