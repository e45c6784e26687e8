"""Heat from a site file and from pandas: what plans know of the weather, and fitting a building."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import wattahead as wa
from wattahead.cli import app
from wattahead.pipelines.backtesting.weather_inputs import WeatherInput
from wattahead.pipelines.prices import Calendar

HEATED = """
training.forecasters = ["profile"]
control.controller = "mpc"
tariff.import_price = { base = 0.4, periods = [{ hours = "00:00-06:00", price = 0.1 }] }
weather.files = ["weather.csv"]

[[heat_pump]]
name = "house"
max_kw = 3
cop = [[-7, 2.5], [7, 4.0]]
capacity_kwh_per_k = 8
loss_kw_per_k = 0.2
min_c = 20
max_c = 23
comfort = [{ hours = "22:00-06:00", min_c = 18 }]

[[hot_water]]
name = "tank"
max_kw = 2
volume_l = 200
draws = [{ hours = "19:00-21:00", heat_kwh = 3 }]
"""


def test_a_site_plans_on_the_forecast_and_is_billed_on_the_measurement(
    hourly_site, hourly_rows, tmp_path, caplog
):
    rows = hourly_rows(22)[["load_kw"]].assign(temp_c=0.0)
    forecast = pd.DataFrame(
        {"issued_at": rows.index - pd.Timedelta("30h"), "temp_c": 7}, rows.index
    )
    forecast.to_csv(tmp_path / "weather.csv")
    site, days = hourly_site(rows, HEATED), ("2024-04-19", "2024-04-21")
    wa.train(site, until=days[0])
    found = wa.backtest(site, *days, controllers=["none", "auto"], out=tmp_path / "out")
    ours, theirs = found.cases["auto"], found.cases["none"]
    assert ours["settled_bill"] < 0.9 * theirs["settled_bill"] and 0 < ours["score"] <= 1
    assert ours["discomfort_degree_hours"] + ours["hot_water_degree_hours"] < 0.01
    assert found.trajectories["none"].house_kw[40] == pytest.approx(-0.2 * 20 / 3.25)
    assert "Discomfort (degree-hours)" in (tmp_path / "out" / "report.html").read_text()

    plan = wa.plan(site, 0.5, at="2024-04-19T15:00", state={"house_temp_c": 20})
    assert plan.house_target_c[0] == pytest.approx(20)
    assert plan.house_kw[0] == pytest.approx(-0.2 * 13 / 4)
    assert "assumes tank_temp_c = 55" in caplog.text
    wa.plan(site, 0.5, at="2024-04-19T15:00", state={"house_temp_c": 12})
    assert "house will be outside its band" in caplog.text


def test_a_bad_table_is_refused_with_its_place(hourly_site, hourly_rows):
    site = hourly_site(hourly_rows(2), HEATED.replace("[7, 4.0]", "[7, 400]"))
    with pytest.raises(wa.InputError, match=r"site.toml.*heat_pump.*cop is not possible"):
        wa.load_site(site)


def test_the_weather_ahead_is_what_was_issued_or_measured_before(caplog):
    times = pd.date_range("2024-01-01", periods=96, freq="h", tz="UTC")
    data, calendar = (
        pd.DataFrame({"temp_c": np.arange(96.0)}, times),
        Calendar("UTC", None, times[1] - times[0]),
    )
    issued = pd.DataFrame({"issued_at": times[49], "time": times[50:52], "temp_c": -5.0})
    data.iloc[[26, 50, 53]] = np.nan
    found = WeatherInput.of("temp_c", calendar, data, issued, times[48:])
    assert found.ahead(0, 26).tolist() == [24, 25, 2, *range(27, 48), 24, 25]
    assert found.ahead(1, 4).tolist() == [25, -5, -5, 28]
    assert found.actual(7).tolist() == [48, 49, -5, 51, 52, 53, 54]
    assert "not measured in 2 steps" in caplog.text
    with pytest.raises(wa.InputError, match="neither measured nor forecast"):
        WeatherInput.of("temp_c", calendar, data[[]], None, times).ahead(0, 4)


@pytest.fixture(scope="module")
def building_log(hourly_rows):
    """Three generated weeks of a building of 12 kWh/K and 0.25 kW/K, by Euler steps of a minute."""
    rows, rng = hourly_rows(21)[["pv_kw"]], np.random.default_rng(1)
    rows["temp_c"] = rng.normal(4, 4, 21).repeat(24) - 3 * np.cos(rows.index.hour * np.pi / 12)
    temp_c, means = 20.0, []
    for time, pv_kw, outdoor_c in rows.itertuples():
        power_kw = np.clip(2 * ((21 if 6 <= time.hour < 22 else 18) - temp_c), 0, 3)
        heat_kw = np.interp(outdoor_c, [-7, 7], [2.5, 4]) * power_kw + 0.4 + 0.3 * pv_kw
        minutes = [
            temp_c := temp_c + (0.25 * (outdoor_c - temp_c) + heat_kw) / 720 for _ in range(60)
        ]
        means.append((round(np.mean(minutes) + rng.normal(0, 0.1), 1), power_kw))
    rows[["indoor_temp_c", "heat_pump_kw"]] = means
    rows.iloc[100:105] = np.nan
    return rows


def test_the_command_finds_a_building_from_noisy_readings(building_log, hourly_site, tmp_path):
    fahrenheit = {"Living room (°F)": 32 + 1.8 * building_log["indoor_temp_c"]}
    building_log.drop(columns="indoor_temp_c").assign(**fahrenheit).to_csv(tmp_path / "log.csv")
    flags = ["--cop=-7=2.5,7=4", "--column", "indoor_temp_c=Living room (°F)"]
    flags += ["--plot", str(tmp_path / "fit.html")]
    ran = CliRunner().invoke(app, ["fit-building", str(tmp_path / "log.csv"), *flags])
    table = tomllib.loads(ran.stdout)["heat_pump"][0]
    truth = {"capacity_kwh_per_k": 12, "loss_kw_per_k": 0.25, "solar_gain": 0.3}
    assert {key: table[key] for key in truth} == pytest.approx(truth, rel=0.06)
    assert table["gain_kw"] == pytest.approx(0.4, abs=0.1)
    # Two readings with 0.1 K of noise each differ by under 0.24 K nine times in ten.
    assert table["margin_k"] == pytest.approx(0.24, abs=0.05)
    assert wa.load_site(hourly_site(building_log, ran.stdout)).heat_pump[0].max_kw == 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda log: log[:72], "a week or more"),
        (lambda log: log.drop(columns="temp_c"), "column 'temp_c'"),
        (lambda log: log.assign(indoor_temp_c=21.0), "hardly moves"),
        (lambda log: log.assign(heat_pump_kw=0.0), "does not answer"),
        (lambda log: log.assign(heat_pump_kw=-log.heat_pump_kw), "the kW taken"),
        (lambda log: log.assign(indoor_temp_c=log.indoor_temp_c + 50), "Give °C"),
    ],
)
def test_a_log_that_cannot_show_the_building_is_refused(building_log, change, words):
    with pytest.raises(wa.InputError, match=words):
        wa.fit_building(change(building_log), cop=3)
