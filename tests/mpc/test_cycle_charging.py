"""The cycle-charging rule, and the search for its thresholds."""

from dataclasses import replace

import numpy as np
import pytest

from tests.mpc.kit import ideal, ideal_store, outlook, seeds, system_with
from wattahead import (
    Battery,
    CycleCharging,
    Generator,
    Grid,
    InputError,
    Store,
    UnservedLoad,
    Wear,
)
from wattahead.mpc.controllers import cycle_search

DIESEL = Generator("diesel", max_kw=3, min_kw=1, cost_per_kwh=1, cost_per_hour=2)
RULE = CycleCharging(
    generator_start_soc=0.25, generator_stop_soc=0.6, store_charge_soc=0.8, store_discharge_soc=0.4
)


def run(system, actual, soc):
    started = system.with_battery(replace(system.battery, initial_soc=soc))
    return cycle_search._run(RULE, started, actual)


def windy_days(seed, days=10):
    rng = np.random.default_rng(seed)
    found = outlook(rng.exponential(2, 4 * days).repeat(6), rng.uniform(0, 4, 24 * days))
    return replace(found, series={"day": np.arange(24 * days) // 24})


def test_the_generator_runs_at_full_power_between_its_levels():
    found = run(system_with(ideal(10, 5, 5), DIESEL), outlook(0, np.ones(9)), 0.4)
    assert found.diesel_kw.tolist() == [0, 3, 3, 0, 0, 0, 0, 3, 3]


def test_the_generator_stops_once_the_wind_has_come_back():
    found = run(system_with(ideal(100, 9, 9), DIESEL), outlook([0, 0, 2, 2, 2], 1), 0.24)
    assert found.diesel_kw.tolist() == [3, 3, 3, 0, 0]


def test_a_dearer_generator_starts_only_lower_down():
    spare = replace(DIESEL, name="spare", cost_per_kwh=2)
    found = run(system_with(ideal(10, 5, 5), spare, DIESEL), outlook(0, np.full(2, 4.0)), 0.2)
    assert found.diesel_kw.tolist() == [3, 3] and found.spare_kw.tolist() == [0, 3]


def test_a_store_is_fed_above_one_level_and_gives_below_another():
    system = system_with(ideal(10, 5, 5), ideal_store("hydrogen", 100, 1.5, 5), DIESEL)
    found = run(system, outlook(0, [0, 0, 3, 3, 3]), 1.0)
    assert found.hydrogen_kw.tolist() == pytest.approx([-1.5, -0.5, 0, 2, 3])


@seeds(8)
def test_the_compiled_rule_bills_as_the_simulator_does(seed):
    rng = np.random.default_rng(seed)
    diesel = replace(DIESEL, cost_per_switch=0.5, auto_start=bool(seed % 2))
    stores = [Store(30, 1, 1.5, 0.7, 0.5, name="hydrogen", wear_cost_per_kwh=0.1)] * (seed % 3 > 0)
    system = system_with(Battery(20, 5, 5), *stores, diesel, costs=[UnservedLoad(20), Wear(0.05)])
    options = cycle_search.candidates(CycleCharging().bind(system))
    options, actual = [options[i] for i in rng.integers(len(options), size=2)], windy_days(seed)
    for each, *found in zip(options, *cycle_search.estimates(system, actual, options), strict=True):
        rule = CycleCharging(**each._asdict())
        assert found == pytest.approx(cycle_search.simulated(rule, system, actual))


def test_tuning_keeps_what_was_stated_and_pays_for_a_risk():
    manual = replace(DIESEL, max_kw=4, auto_start=False)
    system = system_with(Battery(20, 5, 5), manual, costs=[UnservedLoad(2.5)])
    actual, stated = windy_days(0, 30), CycleCharging(generator_stop_soc=0.7)
    cheap, safe = (cycle_search.tuned(stated, system, actual, risk) for risk in (1, 0))
    (low, often), (high, never) = (cycle_search.simulated(r, system, actual) for r in (cheap, safe))
    assert cheap.generator_stop_soc == safe.generator_stop_soc == 0.7
    assert low < high and often > never == 0


def test_a_period_that_never_needed_the_generator_still_tunes_it_for_duller_ones():
    system = system_with(ideal(10, 5, 5), DIESEL, costs=[UnservedLoad(20)])
    tuned = cycle_search.tuned(CycleCharging(), system, outlook(np.full(240, 1.01), 1.0))
    # At full power a kWh costs 1 + 2 / 3. Following this small deficit, it would cost 3.
    cost, _ = cycle_search.simulated(tuned, system, outlook(np.full(240, 0.7), 1.0))
    assert cost == pytest.approx(0.3 * 240 * (1 + 2 / 3), rel=0.05)


def test_it_is_refused_where_it_has_nothing_to_do():
    for assets in ([ideal(9, 5, 5), DIESEL, Grid()], [ideal(9, 5, 5)], [DIESEL]):
        with pytest.raises(InputError, match="a site with no grid, a battery"):
            RULE.bind(system_with(*assets))
    with pytest.raises(InputError, match="at most generator_stop_soc"):
        replace(RULE, generator_start_soc=0.7)
