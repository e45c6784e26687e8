"""An inverter that knows nothing but the instruction breaks no limit."""

from dataclasses import replace

import numpy as np
import pytest

from tests.mpc.kit import dated, outlook, seeds, simulate, system_with
from wattahead import (
    PV,
    Battery,
    FlexibleLoad,
    Grid,
    GridFriendly,
    Mpc,
    Routine,
    SelfConsumption,
    StochasticMpc,
)
from wattahead.mpc.controllers.base import Brief, Controller, Decision
from wattahead.mpc.controllers.safeguards import safeguarded
from wattahead.mpc.instruction import Instruction
from wattahead.mpc.metrics import metrics_of
from wattahead.mpc.simulator import Simulator

STEPS, PARTS, SLACK = 10, 6, 1e-7


class Reckless(Controller):
    """Stands for a plug-in that knows of no limit."""

    def decide(self, outlook, soc, brief):
        rng = np.random.default_rng(int(1e6 * outlook.load_kw[0]))
        return Decision(
            Instruction(rng.choice([0, rng.normal(0, 4)]), *np.sort(rng.normal(0, 6, 2)), 99)
        )


CONTROLLERS = [SelfConsumption(), Mpc(), StochasticMpc(), Mpc(objective=GridFriendly()), Reckless()]


def followed(order, battery, soc, pv_kw, load_kw, hours, reads_added_fields):
    """The manual's formula, on hardware that could run from empty to full."""
    net_kw = load_kw - pv_kw
    kw = np.clip(net_kw - order.grid_setpoint_kw, order.battery_min_kw, order.battery_max_kw)
    limits = (order.min_soc, order.max_soc) if reads_added_fields else (0, 1)
    if reads_added_fields:
        kw = max(kw, net_kw - order.max_import_kw)
    kw = np.clip(kw, *battery.power_range_kw(soc, hours, limits))
    curtailed_kw = np.clip(kw - net_kw - order.max_export_kw, 0, pv_kw)
    return kw, net_kw - kw + curtailed_kw


@pytest.mark.parametrize("reads_added_fields", [False, True])
@seeds(120)
def test_following_the_formula_alone_breaks_no_limit(reads_added_fields, seed):
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(3, 12), *rng.uniform(2, 6, 2), *rng.uniform(0.85, 1, 2)
    battery = Battery(*sizes, 0.1, 0.9, reserve_soc=rng.choice([0, 0, 0.3]))
    grid = Grid(rng.choice([3, 5, np.inf]), rng.choice([0, 2, np.inf]), *(rng.random(2) < 0.75))
    system, hours = system_with(battery, grid, hours=0.5), 0.5 / PARTS
    controller, soc = CONTROLLERS[seed % 5].bind(system), rng.uniform(0.3, 0.9)
    sun, buy = rng.random(2 * STEPS) < 0.5, rng.uniform(-0.05, 0.5, 2 * STEPS)
    powers = sun * rng.uniform(0, 5, 2 * STEPS), rng.uniform(0, 3, 2 * STEPS)
    forecast = outlook(*powers, buy, buy - rng.uniform(-0.1, 0.3, 2 * STEPS))
    for step in range(STEPS):
        ahead, brief = forecast[step : step + STEPS], Brief(rng.normal(size=(12, STEPS)))
        order = safeguarded(
            system, controller.decide(ahead, soc, brief).instruction, {"soc": soc}, ahead
        )
        start, most_kw = soc, battery.power_range_kw(soc, 0.5, (battery.lowest_soc, 1))[1]
        # Four numbers keep the import limit under twice the highest load that was expected.
        top_kw = 9 if reads_added_fields else 2 * ahead.load_kw.max()
        for pv_kw, load_kw in rng.uniform(0, [6 * sun[step], top_kw], (PARTS, 2)):
            net_kw = load_kw - pv_kw
            kw, grid_kw = followed(order, battery, soc, pv_kw, load_kw, hours, reads_added_fields)
            soc = battery.next_soc(soc, kw, hours)
            assert 0.1 - SLACK <= soc <= 0.9 + SLACK
            assert -battery.max_charge_kw <= kw <= battery.max_discharge_kw
            assert -grid_kw <= grid.max_export_kw + SLACK
            assert grid.battery_may_import or kw >= min(net_kw, 0) - SLACK
            assert grid.battery_may_export or kw <= max(net_kw, 0) + SLACK
            # Import passes its limit only once the battery gives all that it can.
            assert (
                grid_kw <= grid.max_import_kw + SLACK or kw >= most_kw - SLACK or soc < 0.1 + SLACK
            )
        if grid.max_import_kw == np.inf:
            assert soc >= min(start, battery.reserve_soc) - SLACK


def test_night_charging_under_a_weak_grid_gives_way_to_any_load():
    system = system_with(Battery(10, 5, 5), Grid(max_import_kw=3))
    ahead = outlook(0, [0.4, 3, 3], [0.1, 0.5, 0.5])
    order = safeguarded(
        system, Mpc().bind(system).decide(ahead, 0.5).instruction, {"soc": 0.5}, ahead
    )
    assert order.battery_kw(0.4) < -2
    assert [net - order.battery_kw(net) for net in (2.84, 5.0)] == pytest.approx([3, 3])
    assert (order.min_soc, order.max_soc, order.max_import_kw) == (0.1, 0.9, 3)


def test_the_simulated_inverter_keeps_no_limit_that_it_is_not_told():
    system = system_with(Battery(10, 5, 5), Grid(3, 1, battery_may_import=False))
    actual, orders = outlook([0, 0, 4], 1.0), [(0, -5, -5, 9), (0, 5, 5, 9), (0, 5, 5, 9)]
    run = Simulator(system, {"soc": 0.45}).run(actual, lambda step, _: Instruction(*orders[step]))
    assert run.soc.tolist() == pytest.approx([0.925, 0.925 - 0.5 / 0.95, 0])
    assert metrics_of(system, actual, run)["violations"] == 3


@pytest.mark.parametrize("controller", [Mpc(), StochasticMpc()])
@pytest.mark.parametrize(("soc", "reserve"), [(0.05, 0), (1.0, 0), (0.27, 0.3)])
def test_a_charge_just_outside_its_limits_is_not_traded_back_at_a_loss(controller, soc, reserve):
    system = system_with(Battery(10, 5, 5, reserve_soc=reserve), Grid())
    ahead = outlook([0, 0, 5, 5], 0.2, [0.5, 0.25, 0.25, 0.25], 0.0)
    decision = controller.bind(system).decide(ahead, soc, Brief(errors_kw=np.zeros((9, 4))))
    run = simulate(system, ahead[:1], soc, lambda *_: decision.instruction)
    assert -SLACK <= run.battery_kw[0] <= 0.2 + SLACK


@pytest.mark.parametrize("controller", [SelfConsumption(), Mpc(), StochasticMpc(), Reckless()])
@seeds(4)
def test_the_battery_never_feeds_a_load_that_is_barred(controller, seed):
    rng = np.random.default_rng(seed)
    car = FlexibleLoad("car", 7.4, 1.4, from_battery=False, routines=(Routine(0, 6, 20),))
    system = system_with(PV(5), Battery(10, 5, 5), Grid(rng.choice([6, np.inf])), car)
    forecast = dated(
        outlook(rng.choice([0, 2], 14), rng.uniform(0, 1, 14), rng.uniform(0.3, 0.5, 14))
    )
    actual = replace(forecast[:6], load_kw=rng.uniform(0, 2, 6))
    bound = controller.bind(system)

    def instruct(step, state):
        brief = Brief(rng.normal(0, 0.3, (9, 8)), state=state)
        return bound.decide(forecast[step : step + 8], state["soc"], brief).instruction

    run = simulate(system, actual, 0.9, instruct)
    fed_kw = np.minimum(run.battery_kw - np.maximum(actual.net_kw, 0), -run.car_kw)
    assert fed_kw.max() <= SLACK
    assert -run.car_kw.sum() == pytest.approx(20)
