"""Hardware and tariffs as people have them, from the site file to the plan and the bill."""

import numpy as np
import pandas as pd
import pytest

import wattahead as wa
from wattahead.pipelines.config.system import system_of

BATTERY = "battery = { capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5 }"
FLAT = "tariff = { import_price = 0.3, export_price = 0.05 }"
COLUMNS = 'tariff = { import_price = "import_price", export_price = "export_price" }'
NIGHT = 'tariff.import_price = { base = 0.3, periods = [{ hours = "00:00-06:00", price = 0.15 }] }'
CAR = """[[flexible_load]]
name = "car"
min_kw = 1.4
max_kw = 7.4
routine = [{ hours = "18:00-07:00", energy_kwh = 20.0 }]"""
DAY = "2024-04-26"


@pytest.fixture(scope="module")
def home(tmp_path_factory, hourly_rows):
    """Writes any variant of one trained home, and returns its site file."""
    folder, rows = tmp_path_factory.mktemp("home"), hourly_rows(62)[["pv_kw", "load_kw"]]
    head = """name = "home"\ntimezone = "UTC"\nlatitude = 50\nlongitude = 0\nstep = "1h"
data.files = ["rows.csv"]\npv.peak_kw = 5\ntraining.forecasters = ["profile"]
control.controller = "stochastic-mpc"\n"""

    def write(*lines, **columns):
        rows.assign(**columns).to_csv(folder / "rows.csv")
        (folder / "site.toml").write_text(head + "\n".join(lines))
        return folder / "site.toml"

    wa.train(write(BATTERY, FLAT), until="2024-04-25")
    return write


def during(first, end, inside, outside):
    return lambda rows: np.where(
        (rows.index.hour >= first) & (rows.index.hour < end), inside, outside
    )


def replayed(site, controller="auto", start=DAY, end="2024-04-29"):
    result = wa.backtest(site, start, end, controllers=[controller])
    return result.cases[controller], result.trajectories[controller]


def test_pv_and_the_battery_share_the_inverter_and_clipped_pv_charges(home):
    prices = {"import_price": during(12, 14, 1.2, 0.3), "export_price": during(12, 14, 1.0, 0.05)}
    site = home(BATTERY, COLUMNS, "inverter.max_ac_kw = 1.5", **prices)
    plan, (metrics, run) = wa.plan(site, 0.9, at=f"{DAY}T12:00Z"), replayed(site)
    for flows in (plan, run):
        assert (flows.pv_kw - flows.curtailed_kw + flows.battery_kw).max() == pytest.approx(1.5)
    assert ((run.pv_kw > 1.6) & (run.battery_kw < 0) & (run.curtailed_kw < 1e-6)).any()
    assert metrics["violations"] == 0 and 0.8 < metrics["score"] <= 1


def test_stand_by_draw_is_billed_in_every_case_with_the_battery(home):
    def bills(more):
        site = home(BATTERY.replace(" }", more + " }"), FLAT, pv_kw=0.0)
        return np.array([replayed(site, name)[0]["bill"] for name in ("none", "self-consumption")])

    assert bills(", standby_kw = 0.05") - bills("") == pytest.approx([0, 0.3 * 0.05 * 72])


def test_a_converter_with_a_running_loss_rests_at_low_power():
    battery = wa.Battery(10, 5, 5, running_loss_kw=0.1, initial_soc=0.5, value_per_kwh=0.2)
    times = pd.date_range(DAY, periods=24, freq="h", tz="UTC")
    data = pd.DataFrame({"load_kw": np.where(times.hour == 5, 2.0, 0.1)}, times)
    system = wa.System([battery, wa.Grid()], [wa.Tariff(0.3)])
    run = wa.simulate(system, wa.Mpc(), data, forecasts=data).trajectory
    assert run.battery_kw.tolist() == pytest.approx(2.0 * (times.hour == 5))
    assert run.soc.iloc[-1] == pytest.approx(0.5 - 2.1 / 0.95 / 10)


@pytest.mark.parametrize("limit_kw", [99, 2])
def test_pv_is_switched_off_while_import_is_paid_for(home, limit_kw):
    prices = {
        "import_price": during(10, 15, -0.2, 0.25),
        "export_price": during(10, 15, -0.25, 0.05),
    }
    site = home(
        BATTERY, COLUMNS, "pv.switchable = true", f"grid.max_import_kw = {limit_kw}", **prices
    )
    plan = wa.plan(site, 0.1, at=f"{DAY}T10:00Z")
    assert plan.grid_kw[:5].sum() > min(plan.load_kw[:5].sum() + 8 / 0.95, 5 * limit_kw) - 0.5
    metrics, run = replayed(site)
    assert metrics["violations"] == 0 and ((run.curtailed_kw > 0.2) & (run.grid_kw > 0.5)).any()


def test_a_stated_import_limit_holds_in_the_plan_and_its_instruction(home):
    site = home(BATTERY, NIGHT.replace("06:00", "02:00"))
    free, dimmed = (wa.plan(site, 0.1, at=DAY, state=s) for s in ({}, {"max_import_kw": 2.2}))
    assert free.grid_kw.max() > 2.3 and dimmed.grid_kw.max() == pytest.approx(2.2)
    assert dimmed.max_import_kw[0] == 2.2


def test_limits_from_columns_hold_where_they_are_not_blank(home):
    limits = {"dimmed": during(0, 3, 1.0, np.nan), "envelope": during(11, 14, 0.2, np.nan)}
    keys = 'grid = { import_limit_column = "dimmed", export_limit_column = "envelope" }'
    metrics, run = replayed(home(BATTERY, NIGHT, keys, **limits), end="2024-05-03")
    hour = pd.DatetimeIndex(run["time"]).hour
    assert run.grid_kw[hour < 3].max() <= 1.0 + 1e-9 < run.grid_kw.max()
    assert run.grid_kw[(hour >= 11) & (hour < 14)].min() >= -0.2 - 1e-9 > run.grid_kw.min()
    assert metrics["violations"] == 0


@pytest.mark.parametrize("controller", ["auto", "mpc"])
def test_no_plan_feeds_a_barred_car_from_the_battery(home, controller):
    def fed_kwh(key):
        site = home(BATTERY, NIGHT.replace("06:00", "01:00"), CAR, key)
        plan = wa.plan(site, 0.9, at=f"{DAY}T23:00Z", controller=controller)
        assert -plan.car_kw[:8].sum() == pytest.approx(20)
        spare_kw = plan.battery_kw - (plan.load_kw - plan.pv_kw).clip(0)
        return np.minimum(spare_kw, -plan.car_kw).clip(0).sum()

    assert fed_kwh("from_battery = false") < 1e-6 < 1 < fed_kwh("")


def test_a_car_with_no_battery_needs_no_soc_and_charges_at_night(home):
    plan = wa.plan(home(NIGHT, CAR), at=f"{DAY}T18:00Z")
    assert -plan.car_kw[6:12].sum() == pytest.approx(20, abs=0.5)
    with pytest.raises(wa.InputError, match="Give --soc"):
        wa.plan(home(BATTERY, FLAT), at=DAY)


def test_a_cheap_night_with_dearer_export_is_calm_at_almost_no_cost():
    times = pd.date_range(DAY, periods=2 * 96, freq="15min", tz="UTC")
    data = pd.DataFrame({"load_kw": np.random.default_rng(0).uniform(0.3, 0.6, len(times))}, times)
    tariff = wa.Tariff(wa.Schedule(0.28, [wa.Period("00:00-05:00", price=0.085)]), 0.15)

    def metrics(*costs):
        system = wa.System([wa.Battery(10, 5, 5), wa.Grid()], [tariff, *costs])
        return wa.simulate(system, wa.Mpc(), data, forecasts=data).metrics

    heedless, usual, costly = metrics(wa.ModeChanges(0)), metrics(), metrics(wa.ModeChanges(1.0))
    assert costly.mode_changes < usual.mode_changes <= 2 * 6 < heedless.mode_changes
    assert usual.settled_bill < heedless.settled_bill + 2 * 0.05


def test_a_months_peak_is_raised_for_all_its_nights_and_beats_a_timer(home):
    def month(*keys):
        site = wa.load_site(
            home(BATTERY, NIGHT, "tariff.peak_charge_per_kw = 4.5", *keys, pv_kw=0.0)
        )
        data, system = site.measurements(), system_of(site)
        return wa.simulate(
            system, wa.Mpc(), data, forecasts=data, start="2024-05-01", end="2024-06-01"
        )

    result = month()
    assert result.metrics["score"] > 0.97 and result.metrics["peak_import_kw"] > 1.9
    assert month("tariff.peak_charge_min_kw = 2.5").metrics["score"] > 0.99


def test_a_periods_allowance_and_tiers_are_billed_with_tax_and_planned_for(home):
    tariff = """tariff.daily_charge = 1.0
        [tariff.import_price]
        base = 0.3
        tax = 0.1
        tiers = [{ above_kwh = 20, surcharge = 0.05, per = "day" }]
        periods = [
            { price = 0.0, hours = "01:00-05:00", up_to_kwh = 5.0, price_beyond = 0.4 },
            { price = 0.6, hours = "04:00-05:00" },
        ]"""
    site = wa.load_site(home(BATTERY, tariff))
    flows = pd.DataFrame({"grid_kw": 2.0}, pd.date_range(DAY, periods=24, freq="h", tz="UTC"))
    energy = 40 * 0.3 + 1 * 0.4 + 2 * 0.6 + 28 * 0.05
    assert wa.bill(system_of(site), flows)["bill"] == pytest.approx(1.1 * energy + 1)
    assert wa.plan(site, 0.1, at=f"{DAY}T01:00Z").grid_kw[:3].sum() == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tariff.peak_charge_min_kw = 2", "needs a charge"),
        ("tariff.net_metering_first_month = 4", "needs net_metering"),
        (
            "tariff.peak_charge_bands = [{ from_kw = 5, charge = 9 }, { from_kw = 2, charge = 3 }]",
            "rising",
        ),
        (
            'tariff.peak_charge_per_kw = 1\ntariff.peak_charge_interval = "15min"',
            "whole number of steps",
        ),
        (
            "tariff.export_price = { base = 0.1, periods = [{ price = 1, up_to_kwh = 2 }] }",
            "price_beyond",
        ),
        ('grid.import_limit_column = "absent"', "absent"),
    ],
)
def test_keys_that_cannot_work_are_refused_with_their_remedy(home, line, message):
    with pytest.raises(wa.InputError, match=message):
        wa.plan(home(BATTERY, NIGHT, line), 0.5, at=DAY)
