from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wattahead.mpc.converters.sharing import share_by_charge
from wattahead.mpc.converters.splitting import Microgrid, SplitSettings, Supercapacitor, split
from wattahead.mpc.physics.storage import Storage

RULES = SplitSettings(2.5, 10, 0.3, 0.8, 50, fuel_cell_ramp_a_s=1)
ideal_battery = partial(Storage, charge_efficiency=1, discharge_efficiency=1, min_soc=0, max_soc=1)
quick = settings(derandomize=True, deadline=None, max_examples=60)
sizes, socs, amps = st.floats(0.01, 50), st.floats(0, 1), st.floats(-100, 100)
grids = st.builds(
    Microgrid,
    st.floats(24, 800),
    st.just(RULES),
    st.lists(st.builds(Supercapacitor, sizes, st.floats(10, 100)), min_size=1, max_size=3),
    st.lists(st.builds(ideal_battery, sizes, sizes, sizes), min_size=3, max_size=3),
    st.tuples(socs, socs, socs),
    st.lists(sizes, max_size=3),
)


@quick
@given(grids, st.lists(st.tuples(amps, amps), min_size=1, max_size=5))
def test_all_shares_sum_to_the_demand_within_the_fuel_cells_ramp(microgrid, steps):
    demand_a, setpoint_a = np.repeat(steps, 20, axis=0).T
    stores = split(microgrid, demand_a, setpoint_a, 0.1)
    fast, batteries, fuel = (
        stores[f"{kind}_a"].sum(axis=1) for kind in ("supercapacitor", "battery", "fuel_cell")
    )
    assert fast + batteries + fuel == pytest.approx(demand_a, abs=1e-6)
    assert abs(np.diff(fuel, prepend=0)).max() <= 0.1 + 1e-9


@quick
@given(amps, st.lists(st.tuples(socs, sizes, sizes), min_size=1, max_size=5))
def test_stores_of_one_kind_fall_short_only_at_their_limits(demand, stores):
    levels, capacities, limits = zip(*stores, strict=True)
    parts = share_by_charge(demand, levels, capacities, limits)
    assert sum(parts) == pytest.approx(np.clip(demand, -sum(limits), sum(limits)))
    assert (np.abs(parts) <= limits).all()


def test_a_followed_setpoint_leaves_the_supercapacitor_alone():
    microgrid = Microgrid(80, RULES, [Supercapacitor(20, 35)], [ideal_battery(1, 9, 9)], [0.5], [])
    demand_a = np.repeat([3.0, -2.0], 50)
    assert abs(split(microgrid, demand_a, demand_a, 0.1)["drawn_j"]).max() < 1e-9
