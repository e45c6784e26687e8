"""Cars as they are used: real sessions, the pattern learnt from them, and a target charge."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import wattahead as wa
from wattahead.mpc.assets.requests import Request
from wattahead.pipelines.backtesting.car_inputs import CarInput
from wattahead.pipelines.config.system import system_of
from wattahead.pipelines.prices import Calendar
from wattahead.pipelines.requests import requested_state

ZONE, HOUR = "Europe/Berlin", pd.Timedelta("1h")
TARIFF = wa.Tariff(wa.Schedule(0.4, periods=[wa.Period("02:00-05:00", price=0.1)]))
CAR = 'tariff.import_price = 0.3\n[[flexible_load]]\nname = "car"\nmax_kw = 4\ncapacity_kwh = 45\n'


def sessions(arrivals, stay="12h", kwh=8.0):
    times = pd.DatetimeIndex(arrivals).tz_localize(ZONE)
    return pd.DataFrame(
        {"arrival": times, "departure": times + pd.Timedelta(stay), "energy_kwh": kwh}
    )


def simulated(table, first, *assets, controller="mpc", days=2, substeps=1):
    times = pd.date_range(first, periods=24 * days, freq="h", tz=ZONE)
    data, car = pd.DataFrame({"load_kw": 0.0}, times), wa.FlexibleLoad("car", 4, sessions=table)
    home = wa.System([*assets, car, wa.Grid()], [TARIFF], substeps=substeps)
    return wa.simulate(home, controller, data, forecasts=data)


def expected(table, now):
    home = wa.System([wa.FlexibleLoad("car", 4, sessions=table)])
    calendar = Calendar(ZONE, None, HOUR)
    times = pd.date_range(now, periods=24, freq="h", tz=ZONE).tz_convert("UTC")
    kwh, stay = CarInput.all_of(home, calendar)[0].ahead(calendar.outlook(times)).values()
    return [((times[i] + HOUR).tz_convert(ZONE).hour, kwh[i], stay[i]) for i in np.flatnonzero(kwh)]


@pytest.mark.parametrize("substeps", [1, 2])
def test_a_session_is_charged_at_once_by_a_rule_and_cheaply_by_a_plan(substeps):
    table = sessions(["2024-03-04 18:20"])
    rule, plan = (
        simulated(table, "2024-03-04", controller=c, substeps=substeps) for c in ("none", "mpc")
    )
    assert rule.trajectory.car_kw.iloc[18:22].tolist() == [0, -4, -4, 0]
    assert plan.metrics[["bill", "score", "missed_kwh"]].tolist() == pytest.approx([0.8, 1, 0])


def test_a_short_stay_gets_what_it_could_have_had_and_no_more():
    for kwh, missed_kwh in ((6, 0), (11, 3)):
        found = simulated(sessions(["2024-03-04 10:05"], "110min", kwh), "2024-03-04", days=1)
        assert found.metrics["missed_kwh"] == pytest.approx(missed_kwh)


def test_the_battery_is_filled_for_a_usual_car_and_not_for_a_surprise():
    battery = wa.Battery(20, 9, 9, 1, 1, 0, 1, initial_soc=0, value_per_kwh=0)
    daily = sessions(pd.date_range("2024-02-01 18:00", "2024-03-04 18:00"), "2h")
    usual, surprise = (simulated(x, "2024-03-04", battery, days=1) for x in (daily, daily[-1:]))
    assert usual.metrics["bill"] == pytest.approx(0.8)
    assert surprise.metrics["bill"] == pytest.approx(3.2)


def test_the_pattern_follows_the_weekday_the_clock_and_what_has_come_already():
    commutes = sessions(pd.bdate_range("2024-02-01", "2024-04-30") + 18 * HOUR)
    # The clocks went forward on 31 March.
    assert expected(commutes, "2024-04-02 09:00") == [(18, 8, 12)]
    assert expected(commutes, "2024-04-06 09:00") == []
    assert expected(commutes, "2024-02-02 09:00") == []
    ((hour, kwh, _),) = expected(commutes[::2], "2024-04-09 09:00")
    assert hour == 18 and kwh == pytest.approx(4)
    later = commutes.assign(energy_kwh=np.where(commutes.arrival > "2024-04-02 09:00+02:00", 30, 8))
    assert expected(later, "2024-04-02 09:00") == [(18, 8, 12)]


def test_sessions_are_found_in_a_meter_and_read_from_a_list(hourly_site, hourly_rows, tmp_path):
    rows = hourly_rows(1)
    meter = pd.Series(0.01, rows.index, name="Wallbox (W)")
    meter.iloc[[1, 4, 8, 12, 13, 20]] = [3, 1, 0.3, 2, 2, np.nan]
    (1000 * meter).to_csv(tmp_path / "meter.csv")
    (tmp_path / "list.csv").write_text(
        "Arrival;Departure;arrival_soc;target_soc\n"
        "2024-04-01 12:00;2024-04-02 03:00+01:00;0.5;0.58\n"
        "2024-04-01T01:00Z;2024-04-01 12:00;0.2;0.28\n"
    )
    start_s = rows.index[0].timestamp()
    wanted = [Request(start_s + 3600 * a, start_s + 3600 * b, 4) for a, b in ((1, 12), (12, 26))]
    for source in ('{ file = "meter.csv", column = "Wallbox (W)", stay = "14h" }', '"list.csv"'):
        site = wa.load_site(hourly_site(rows, CAR, f"sessions = {source}"))
        assert np.allclose(system_of(site).dispatchables[0].sessions, wanted, rtol=0)
    assert (wa.find_sessions(meter).departure.dt.hour).tolist() == [5, 14]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("2024-04-01 10:00,2024-04-01 09:00,5", "row 2 has departure"),
        ("2024-04-01 10:00,2024-04-01 12:00,", "row 2 has energy_kwh"),
        ("01/04/2024 10:00,2024-04-01 12:00,5", "row 2 has arrival"),
        ("2024-04-01 10:00,2024-04-01 12:00,5\n2024-04-01 11:00,2024-04-01 13:00,5", "before the"),
    ],
)
def test_a_faulty_list_is_refused(hourly_site, hourly_rows, tmp_path, rows, words):
    (tmp_path / "list.csv").write_text(f"arrival,departure,energy_kwh\n{rows}")
    with pytest.raises(wa.InputError, match=f"list.csv.*{words}"):
        system_of(wa.load_site(hourly_site(hourly_rows(1), CAR, 'sessions = "list.csv"')))


def test_a_target_charge_by_a_time_becomes_a_request(hourly_site, hourly_rows):
    routine = 'routine = [{ hours = "18:00-07:00", arrival_soc = 0.6, target_soc = 0.8 }]'
    site = wa.load_site(hourly_site(hourly_rows(1), CAR, routine))
    system, now = system_of(site), pd.Timestamp("2024-04-01T18:00Z")
    assert system.dispatchables[0].routines[0].energy_kwh == pytest.approx(10)
    asked = {"soc": "0.3", "target_soc": 0.8, "deadline": "7:00"}
    found = requested_state(site, system, {"car": asked}, now)
    assert [*found.values()] == [now.timestamp(), (now + 13 * HOUR).timestamp(), 25]
    for change, words in [
        ({"soc": 30}, "not a percentage"),
        ({"energy_kwh": 3}, "only one of them"),
        ({"deadline": "2024-04-01"}, "a time after"),
        ({"targt_soc": 1}, "Did you mean 'target_soc'"),
    ]:
        with pytest.raises(wa.InputError, match=words):
            requested_state(site, system, {"car": asked | change}, now)
    unsized = replace(system, assets=[wa.FlexibleLoad("car", 4)])
    with pytest.raises(wa.InputError, match="capacity_kwh"):
        requested_state(site, unsized, {"car": asked}, now)
