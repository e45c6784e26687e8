"""Each tariff term against a bill worked by hand, and the plans and bounds that follow from it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import wattahead as wa
from tests.mpc.kit import dated, follow, general_plan, ideal, outlook, seeds, system_with
from wattahead import DailyCharge, DemandCharge, Grid, Mpc, NetMetering, Tier, Window
from wattahead.mpc.billing import itemised_bill
from wattahead.mpc.controllers.base import Brief
from wattahead.mpc.costs.base import CapCosts, PlanContext
from wattahead.mpc.hindsight import hindsight_bill
from wattahead.mpc.outlook import Past

BANDS = [(0, 100), (2, 200), (5, 350)]


def billed(term, grid_kw, step="1h", zone="Europe/Oslo", prices=(0.0, 0.0)):
    """The bill from 29 May up to 3 June, with no flow but at the given times."""
    times = pd.date_range("2024-05-29", "2024-06-03", freq=step, tz=zone, inclusive="left")
    flows = pd.DataFrame({"grid_kw": 0.0}, times)
    for time, kw in grid_kw.items():
        flows.loc[pd.Timestamp(f"2024-{time}", tz=zone), "grid_kw"] = kw
    return wa.bill(wa.System([], [wa.Tariff(*prices), term]), flows)["bill"]


PEAKS = {"05-29 08:00": 6, "05-29 17:00": 5, "05-30 18:00": 3, "05-31 19:00": 1, "06-01 17:00": 2}


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (DemandCharge(10), 60 + 20),
        (DemandCharge(10, min_kw=2.5), 60 + 25),
        (DemandCharge(10, window=Window("16:00-20:00")), 50 + 20),
        (DemandCharge(10, min_kw=1, window=Window("16:00-20:00", ("thu", "fri"), (5,))), 30),
        (DemandCharge(9, highest_days=3), 9 * (6 + 3 + 1) / 3 + 9 * (2 + 0) / 2),
        (DemandCharge(highest_days=3, bands=BANDS), 200 + 100),
        (DemandCharge(1, bands=BANDS), 356 + 202),
        (Tier(10, 0.5), 0.5 * 5),
        (Tier(4, 0.5, per="day"), 0.5 * 7),
        (Tier(4, -0.5, per="day", unless=[Window("07:00-09:00")]), -0.5 * 1),
        (DailyCharge(0.6), 3),
    ],
)
def test_a_bill_worked_by_hand(term, expected):
    assert billed(term, PEAKS) == pytest.approx(expected)


@pytest.mark.parametrize("zone", ["Europe/Oslo", "Asia/Kolkata"])
def test_a_peak_is_the_mean_of_an_interval_of_the_local_clock(zone):
    flows = {"05-29 08:45": 8, "05-29 09:00": 6, "05-29 09:45": 4, "05-29 09:30": -3}
    assert billed(DemandCharge(10, interval_minutes=60), flows, "15min", zone) == pytest.approx(25)


def test_an_allowance_comes_anew_each_time_that_a_night_window_opens():
    flows = {"05-29 23:00": 3, "05-30 02:00": 3, "05-30 12:00": 9, "05-30 23:00": 4.5}
    tier = Tier(4, 1.0, per="window", window=Window("22:00-06:00"))
    assert billed(tier, flows) == pytest.approx(2 + 0.5)
    exported = {time: -kw for time, kw in flows.items()}
    assert billed(replace(tier, flow="export_kw"), exported) == pytest.approx(2.5)


def test_net_metering_bills_what_is_left_of_each_period():
    flows = {"05-29 08:00": 10, "05-30 12:00": -4, "06-01 12:00": -7, "06-02 20:00": 2}
    assert billed(NetMetering(), flows, prices=(0.3, 0.05)) == pytest.approx(6 * 0.3 - 5 * 0.05)
    assert billed(NetMetering("year"), flows, prices=(0.3, 0.05)) == pytest.approx(0.3)
    assert billed(NetMetering("year", 6), flows, prices=(0.3, 0.05)) == pytest.approx(1.55)


TERMS = [
    DemandCharge(1, min_kw=1, window=Window("06:00-22:00"), highest_days=2, interval_minutes=60),
    DemandCharge(bands=[(0, 1), (2, 2), (4, 4)]),
    Tier(6, 0.2, per="day"),
    Tier(9, -0.1),
    Tier(2, 0.1, per="window", window=Window("22:00-06:00"), flow="export_kw"),
    NetMetering("day"),
    DailyCharge(0.5),
]


@pytest.mark.parametrize("term", TERMS, ids=lambda term: type(term).__name__)
@seeds(2)
def test_no_plan_beats_hindsight_and_the_best_comes_close(term, seed):
    rng = np.random.default_rng(seed)
    system = system_with(ideal(6, 3, 3, value_per_kwh=0.0), Grid(), costs=[term])
    powers = rng.uniform(0, 3, (2, 48)) * [[0.7], [1]]
    actual = dated(outlook(*powers, rng.choice([0.25, 0.3], 48), 0.1), "2024-05-30")
    run = follow(system, actual, 0.5, Mpc().bind(system).decide(actual, 0.5))
    bill, bound = itemised_bill(system, actual, run).sum(axis=None), hindsight_bill(system, actual)
    assert bound - 1e-6 <= bill <= bound + 1.0


def test_both_solvers_take_just_the_free_allowance():
    free = Tier(5, 0.4, per="window", window=Window("11:00-14:00"))
    system = system_with(wa.Battery(10, 5, 5), Grid(), costs=[free])
    ahead = dated(outlook(0, 0.8, [0] * 3 + [0.3] * 9), "2024-06-10 11:00")
    controller = Mpc().bind(system)
    for plan in (controller.decide(ahead, 0.1).battery_kw, general_plan(controller, ahead, 0.1)):
        assert (0.8 - plan[:3]).sum() == pytest.approx(5, abs=1e-3)
    past = Past(ahead[:1], np.array([4.0]))
    later = controller.decide(ahead[1:], 0.1, Brief(past=past)).battery_kw
    assert (0.8 - later[:2]).sum() == pytest.approx(1.6, abs=1e-3)


def peak_of(term, start, daily_peaks_kw=()):
    """Each kW of cap, up to 4, saves 0.5 a day."""
    days = len(daily_peaks_kw)
    before = dated(
        outlook(0, np.zeros(24 * days + 1)), pd.Timestamp(start) - pd.Timedelta(days=days)
    )
    past = Past(before[:-1], np.repeat(daily_peaks_kw, 24).astype(float))
    recent = CapCosts(np.array([0.0, 4, 8]), np.array([2.0, 0, 0]))
    ahead = dated(outlook(0, np.ones(6)), start)
    context = PlanContext(ahead, 1.0, ideal(1, 1, 1), 1.0, past, 0.0, lambda *_: recent)
    return term.terms(context).peaks[0][1:]


def test_a_peak_is_chosen_for_the_days_that_are_left():
    assert peak_of(DemandCharge(5), "2024-06-03", [1, 1.5]) == pytest.approx((4, 5), abs=0.1)
    assert peak_of(DemandCharge(5), "2024-06-28", [1, 1.5]) == pytest.approx((1.5, 5))
    assert peak_of(DemandCharge(50, min_kw=2.5), "2024-06-03", [1]) == pytest.approx((2.5, 50))


def test_a_plan_uses_a_band_up_to_its_edge_given_the_days_so_far():
    norway = DemandCharge(highest_days=3, bands=BANDS)
    assert peak_of(norway, "2024-06-10", [1, 1])[0] == pytest.approx(2, abs=0.02)
    paid_kw, price = peak_of(norway, "2024-06-10", [3, 1])
    assert (3 + 2 * paid_kw) / 3 == pytest.approx(2, abs=0.02) and price > 50
    assert peak_of(norway, "2024-06-10", [3, 3, 3])[0] == pytest.approx(5, abs=0.03)


@pytest.mark.parametrize(("past_kw", "worth"), [(1.0, 0.3), (-1.0, 0.05)])
def test_under_net_metering_both_ways_have_the_price_that_the_month_will_end_on(past_kw, worth):
    month = dated(outlook([0, 1.5] * 252, 0.75, 0.3, 0.05))
    past = Past(month[:480], np.full(480, past_kw))
    prices = NetMetering().terms(PlanContext(month[480:], 1.0, ideal(1, 1, 1), 1.0, past)).prices
    np.testing.assert_allclose(0.3 + prices["import_kw"], worth, atol=1e-3)
    np.testing.assert_allclose(0.05 - prices["export_kw"], worth, atol=1e-3)


@pytest.mark.parametrize(("past_kw", "surcharge"), [(0.1, 0), (1.0, 0.1)])
def test_a_monthly_tier_counts_before_it_is_reached_if_the_month_will_pass_it(past_kw, surcharge):
    month = dated(outlook(0, np.full(144, past_kw)))
    context = PlanContext(
        month[120:], 1.0, ideal(1, 1, 1), 1.0, Past(month[:120], month.load_kw[:120])
    )
    np.testing.assert_allclose(Tier(300, 0.1).terms(context).prices["import_kw"], surcharge)
