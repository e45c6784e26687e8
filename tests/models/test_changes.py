"""Forecasts that follow a home as it changes."""

import copy

import numpy as np
import pandas as pd
import pytest

from wattahead import InputError, LoadForecaster, PVForecaster

DAY = pd.Timedelta("1D")
AT = pd.Timestamp("2024-05-31", tz="UTC")


@pytest.fixture(scope="module")
def rows(hourly_rows):
    return hourly_rows(100)


@pytest.fixture(scope="module")
def load(rows):
    return LoadForecaster(timezone="UTC", model="ridge").fit(rows["load_kw"][rows.index < AT])


def day_kwh(model, history, days, weather=None):
    return model.predict(history, weather, at=AT + days * DAY)["mean"].sum()


def on_holiday(load_kw, days):
    return load_kw.mask((load_kw.index >= AT) & (load_kw.index < AT + days * DAY), 0.2)


def test_a_holiday_and_the_return_are_followed_within_three_days(load, rows):
    history = on_holiday(rows["load_kw"], 14)
    for days in (3, 7, 13):
        assert day_kwh(load, history, days) == pytest.approx(4.8, rel=0.2)
    for days in (17, 21, 28):
        assert day_kwh(load, history, days) == pytest.approx(24, rel=0.15)


def test_days_that_are_marked_away_count_from_the_first_and_leave_no_trace(load, rows):
    history, away = on_holiday(rows["load_kw"], 14), [(AT, AT + 14 * DAY)]
    marked = copy.copy(load).set_params(away=away)
    assert day_kwh(marked, history, 0) < 10
    assert day_kwh(marked, history, 1) == pytest.approx(4.8, rel=0.1)
    assert day_kwh(marked, history, 14) == pytest.approx(24, rel=0.05)
    with pytest.raises(InputError, match="each end after its start"):
        marked.set_params(away=[(AT, AT)]).predict()


def test_one_car_charge_leaves_the_next_day_alone(load, rows):
    history = rows["load_kw"].copy()
    history[AT - DAY / 6 : AT - DAY / 24] += 11
    assert day_kwh(load, history, 0) == pytest.approx(24, rel=0.1)


def test_a_load_that_ran_for_three_days_is_not_forecast_once_it_has_stopped(load, rows):
    history = rows["load_kw"].copy()
    history[AT - 3.5 * DAY : AT - 0.5 * DAY] *= 1.45
    assert day_kwh(load, history, -0.5) > 30
    assert day_kwh(load, history, 0) == pytest.approx(24, rel=0.1)


@pytest.mark.parametrize("factor", [0.5, 1.4])
def test_a_dead_string_or_new_panels_are_followed_within_four_days(rows, factor):
    model = PVForecaster(latitude=50, longitude=0, peak_kw=8, model="ridge")
    model.fit(rows["pv_kw"][rows.index < AT], weather := rows[["ghi_w_m2"]])
    changed = (rows.index >= AT) & (rows.index < AT + 14 * DAY)
    history = rows["pv_kw"].mask(changed, factor * rows["pv_kw"])
    for days in (4, 10, 18):
        actual_kwh = history[AT + days * DAY :].head(24).sum()
        assert day_kwh(model, history, days, weather) == pytest.approx(actual_kwh, rel=0.15)


def test_a_net_load_keeps_its_sign_and_follows_the_sun(rows):
    net_kw, weather = rows["load_kw"] - rows["pv_kw"], rows[["ghi_w_m2"]]
    model = LoadForecaster(timezone="UTC", latitude=50, longitude=0, model="ridge")
    model.fit(net_kw[rows.index < AT], weather)
    for days in range(5):
        found = model.predict(net_kw, weather, at=AT + days * DAY)
        assert (found["mean"] - net_kw).abs().mean() < 0.15


def test_one_calm_day_after_the_training_does_not_collapse_the_band(rows):
    noisy_kw = rows["load_kw"] * np.random.default_rng(0).lognormal(0, 0.3, len(rows))
    history = noisy_kw.where(rows.index < AT, rows["load_kw"])
    model = LoadForecaster(timezone="UTC", model="profile").fit(history[rows.index < AT])
    before, after = (model.predict(history, at=AT + days * DAY).mean() for days in (0, 1))
    assert after["q95"] - after["q05"] > 0.7 * (before["q95"] - before["q05"])
