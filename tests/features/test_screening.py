"""The rules for readings that cannot be true, and their effect on commands."""

import logging

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wattahead
from wattahead.features.daylight import elevation_deg, is_always_day
from wattahead.features.screening import PvScreen, price_unit_warnings, reachable_soc

STEP = pd.Timedelta("30min")
SITE = """
name = "{name}"
timezone = "UTC"
latitude = 48
longitude = 5
step = "30min"
data.files = ["rows.csv"]
pv.peak_kw = 5
battery = {{ capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5 }}
tariff = {{ import_price = 0.3, export_price = 0.05 }}
training.forecasters = ["ridge"]
control.controller = "mpc"
"""


def home(days, start="2024-11-01", latitude=48):
    times = pd.date_range(start, periods=48 * days, freq=STEP, tz="UTC", name="time")
    rng = np.random.default_rng(0)
    sun = np.sin(np.radians(elevation_deg(times + STEP / 2, latitude, 5))).clip(0)
    pv_kw = 5 * sun * rng.uniform(0.2, 1, days).repeat(48)
    return pd.DataFrame({"pv_kw": pv_kw, "load_kw": rng.uniform(0.4, 1, len(times))}, times)


@pytest.fixture
def site_of(tmp_path, request):
    def write(rows, more=""):
        rows.to_csv(tmp_path / "rows.csv")
        (tmp_path / "site.toml").write_text(SITE.format(name=request.node.originalname) + more)
        return wattahead.load_site(tmp_path)

    return write


@pytest.mark.parametrize("meters", [["load_kw"], ["grid_kw"], ["load_kw", "grid_kw"]])
def test_pv_that_is_blank_at_night_is_billed_as_zero(site_of, caplog, meters):
    caplog.set_level(logging.INFO, "wattahead")
    rows = home(3)
    net_kw = rows["load_kw"] - rows["pv_kw"]
    rows = rows.assign(pv_kw=rows["pv_kw"].replace(0, np.nan), grid_kw=net_kw)
    if len(meters) == 2:
        # As `wattahead import` derives it, which does not know the site's place.
        rows["load_kw"] = rows["grid_kw"] + rows["pv_kw"]
    found = wattahead.backtest(
        site_of(rows[["pv_kw", *meters]]), "2024-11-01", "2024-11-04", controllers=["none"]
    )
    by_hand = (net_kw * np.where(net_kw > 0, 0.3, 0.05)).sum() / 2
    assert found.cases["none"]["bill"] == pytest.approx(by_hand)
    assert f"blank in {rows['pv_kw'].isna().sum()} steps while the sun is down" in caplog.text


def test_blanks_stay_by_day_in_an_outage_and_in_the_future():
    rows = home(6, "2024-06-01")
    rows.loc["2024-06-01T12:00Z", "pv_kw"] = np.nan
    rows.loc["2024-06-02T19:30Z":"2024-06-05T08:00Z", "pv_kw"] = np.nan
    rows.loc["2024-06-06T20:00Z":] = np.nan
    pv_kw = PvScreen(48, 5, 5, STEP).apply(rows)[0]["pv_kw"]
    assert pv_kw["2024-06-03T00:00Z"] == 0
    blank = ["2024-06-01T12:00Z", "2024-06-04T00:00Z", "2024-06-06T23:00Z"]
    assert pv_kw[pd.DatetimeIndex(blank)].isna().all()


def test_a_polar_night_is_zero_and_the_midnight_sun_is_kept():
    screen = PvScreen(78, 5, 5, STEP)
    assert screen.apply(home(20, "2024-12-01").assign(pv_kw=np.nan))[0]["pv_kw"].eq(0).all()
    summer = home(2, "2024-06-20", latitude=78)
    pd.testing.assert_frame_equal(screen.apply(summer)[0], summer)


def test_hourly_rows_on_a_finer_step_are_not_taken_for_pv_in_the_dark():
    hourly = home(30, "2024-03-01").resample("h").mean().resample("5min").ffill()
    pd.testing.assert_frame_equal(PvScreen(48, 5, 5, STEP / 6).apply(hourly)[0], hourly)


def test_pv_in_the_dark_moves_neither_the_forecast_nor_a_derived_load(site_of, caplog):
    rows, at = home(32), pd.Timestamp("2024-12-01T02:00Z")
    wattahead.train(site := site_of(rows), until="2024-12-01")
    clean = wattahead.forecast(site, at=at)
    stale = rows.assign(grid_kw=rows["load_kw"] - rows["pv_kw"]).drop(columns="load_kw")
    stale.loc[at - 2 * STEP : at - STEP, "pv_kw"] = 1.5
    pd.testing.assert_frame_equal(wattahead.forecast(site_of(stale), at=at), clean, atol=1e-5)
    assert "1.5 kW in the dark, in 2 steps from 2024-12-01T01:00" in caplog.text
    kept = site_of(stale, 'data.accept = ["shift"]').measurements()
    assert kept.loc[at - STEP, "pv_kw"] == 1.5


@pytest.mark.parametrize(
    ("minutes", "soc", "believed"),
    [
        ([0, 1, 2, 3], [0.8, 0.8, 0.0, 0.8], [1, 1, 0, 1]),
        ([0, 1, 2], [0.0, 0.8, 0.8], [0, 1, 1]),
        ([0, 30, 60], [0.3, 0.3, 1.0], [1, 1, 0]),
        ([0, 30, 60], [0.9, 0.65, 0.4], [1, 1, 1]),
        ([0, 1], [0.95, 1.0], [1, 1]),
        ([0, 1, 2, 3, 4], [0.5, 0.5, 0.8, 0.8, 0.8], [0, 0, 1, 1, 1]),
    ],
)
def test_a_charge_that_the_power_cannot_reach_is_not_believed(minutes, soc, believed):
    assert reachable_soc(60 * np.array(minutes), np.array(soc), 0.5, 0.5).tolist() == believed


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.tuples(st.integers(1, 3600), st.floats(-1, 0.5)), max_size=30))
def test_a_real_battery_is_always_believed(moves):
    seconds, soc = [0], [0.5]
    for span_s, per_hour in moves:
        seconds.append(seconds[-1] + span_s)
        soc.append(np.clip(soc[-1] + per_hour * span_s / 3600, 0, 1))
    assert reachable_soc(np.array(seconds), np.round(soc, 2), 0.5, 1).all()


@pytest.mark.parametrize(
    ("start", "hours", "factor", "warns"),
    [
        (0, 24, 100, True),
        (13, 24, 100, True),
        (0, 48, 1000, True),
        (16, 4, 100, False),
        (0, 24, 4, False),
    ],
)
def test_a_day_in_cents_warns_and_a_spike_does_not(start, hours, factor, warns):
    times = pd.date_range("2024-03-01", periods=24 * 8, freq="h", tz="UTC")
    prices = pd.DataFrame({"spot_price": np.where(times.hour < 16, 0.1, 0.4)}, times)
    prices.iloc[120 + start : 120 + start + hours] *= factor
    found = price_unit_warnings(prices, "UTC")
    assert len(found) == warns and all("Check its unit" in each for each in found)


def test_a_day_of_nearly_free_power_makes_no_later_day_suspect():
    times = pd.date_range("2024-03-01", periods=24 * 3, freq="h", tz="UTC")
    windy = np.where((times.day == 1) & (times.hour < 18), 0.001, 0.1)
    assert price_unit_warnings(pd.DataFrame({"spot_price": windy}, times), "UTC") == []


@pytest.mark.parametrize("latitude", [-70, -34, 0, 48, 63, 66])
@pytest.mark.parametrize("longitude", [-179, -80, 10, 151])
def test_the_hours_that_are_always_day_have_the_sun_up_all_year(latitude, longitude):
    times = pd.date_range("2023", "2025", freq="47min").to_numpy()
    is_day = is_always_day(times, latitude, longitude)
    assert (elevation_deg(times[is_day], latitude, longitude) > 0).all()
    if latitude == 0:
        assert 24 * is_day.mean() == pytest.approx(12 - 34 / 60, abs=0.02)
