"""No plan depends on the size of the currency."""

from dataclasses import replace

import numpy as np
import pytest

from tests.mpc.kit import follow, ideal, ideal_store, outlook, seeds, system_with
from wattahead import (
    PV,
    DemandCharge,
    FlexibleLoad,
    Generator,
    Grid,
    GridFriendly,
    Mpc,
    Routine,
    StochasticMpc,
    TightenedMpc,
    UnservedLoad,
    Wear,
)
from wattahead.mpc.controllers.base import Brief
from wattahead.mpc.controllers.minimax import Minimax

CONTROLLERS = [Mpc(), Mpc(objective=GridFriendly()), TightenedMpc(0.8), StochasticMpc()]


def planned_flows(seed, kind, controller, unit):
    """`unit` is how many of this currency's units make one of the usual's."""
    rng = np.random.default_rng(seed)
    pv, load, buy = rng.uniform(0, 4, 8), rng.uniform(0.5, 4, 8), rng.uniform(0.1, 0.5, 8).round(1)
    battery = ideal(*rng.uniform(2, 6, 3), 0.9, 0.9)
    engine = Generator("engine", 5, 1, 0.6 * unit, 0.2 * unit, 0.1 * unit, auto_start=False)
    tank = ideal_store("tank", 6, 1, 1, 0.7, 0.6, wear_cost_per_kwh=0.05 * unit)
    car = FlexibleLoad("car", 3, routines=(Routine(1, 7, 6),))
    assets, costs = {
        "home": ([Grid(3, 2)], [Wear(0.02 * unit), DemandCharge(0.3 * unit)]),
        "car": ([Grid(5, 2), car], []),
        "island": ([tank, engine], [UnservedLoad(20 * unit)]),
    }[kind]
    system = system_with(PV(4), battery, *assets, costs=costs)
    ahead, brief = outlook(pv, load, buy * unit, 0.05 * unit), Brief(rng.normal(0, 0.5, (20, 8)))
    decision = controller.bind(system).decide(ahead, 0.5, brief)
    assert not decision.fallback
    return follow(system, ahead, 0.5, decision).filter(regex="_kw$").to_numpy()


@pytest.mark.parametrize(
    ("kind", "controller"),
    [(kind, each) for kind in ("home", "car", "island") for each in CONTROLLERS]
    + [("island", Minimax())],
    ids=str,
)
@seeds(3)
def test_a_plan_is_the_same_in_any_currency(kind, controller, seed):
    usual = planned_flows(seed, kind, controller, 1)
    for unit in (1e-4, 3e4):
        np.testing.assert_allclose(planned_flows(seed, kind, controller, unit), usual, atol=1e-3)


@pytest.mark.parametrize("fuel_price", [0.4, 400])
def test_a_grid_friendly_island_sheds_nothing_whatever_its_fuel_costs(fuel_price):
    engine = Generator("engine", 5, 1, cost_per_kwh=fuel_price, auto_start=False)
    system = system_with(ideal(10, 5, 5), engine, costs=[UnservedLoad(10 * fuel_price)])
    ahead = replace(outlook(0, np.full(24, 2.0)), connected=np.zeros(24, bool))
    decision = Mpc(objective=GridFriendly()).bind(system).decide(ahead, 0)
    assert follow(system, ahead, 0, decision).unserved_kw.sum() == pytest.approx(0, abs=1e-6)
