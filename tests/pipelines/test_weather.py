import json
import os
import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import mlflow
import numpy as np
import pandas as pd
import pytest

import wattahead
from tests.disks import full_disk
from tests.stand_in import http_stand_in
from wattahead.features import open_meteo
from wattahead.features.weather import IssuedForecasts
from wattahead.pipelines import tracking
from wattahead.pipelines.fleet.task import SiteFiles
from wattahead.pipelines.weather import site_weather

RIDGE = 'training.forecasters = ["ridge"]'
UNTIL, END = "2024-05-21", "2024-05-30"
HOUR = pd.Timedelta("1h")


def issued(rows, name):
    """Each midnight's forecast for two days."""
    days = [
        rows[[name]].reset_index().assign(issued_at=rows.index.floor("D") - 24 * d * HOUR)
        for d in (0, 1)
    ]
    return pd.concat(days)


def test_weather_helps_as_it_was_issued_and_a_model_without_it_stands_in(
    hourly_site, hourly_rows, tmp_path, caplog
):
    rows, file = hourly_rows(60), tmp_path / "weather.csv"
    wattahead.train(site := hourly_site(rows, RIDGE), until=UNTIL)
    blind = wattahead.evaluate(site, UNTIL, END)
    weather = issued(rows, "ghi_w_m2")
    weather.to_csv(file, index=False)
    wattahead.train(
        site := hourly_site(rows, RIDGE, 'weather.files = ["weather.csv"]'), until=UNTIL
    )
    informed = wattahead.evaluate(site, UNTIL, END)
    assert informed.scores["pv"]["rmse_kw"] < 0.3 * blind.scores["pv"]["rmse_kw"]
    assert "issue times" not in caplog.text

    cut = pd.Timestamp("2024-05-25T00:00Z")
    weather[weather["issued_at"] < cut].to_csv(file, index=False)
    partly = wattahead.evaluate(site, UNTIL, END).forecasts
    assert "a model without it stands in" in caplog.text
    early = partly["origin"] < cut
    pd.testing.assert_frame_equal(partly[early], informed.forecasts[early], atol=1e-5)
    # The last issue reaches a day past the cut. Each lead that it covers still has its use.
    end = cut + 24 * HOUR
    covered = (partly["origin"] > cut) & (partly["time"] < end - 3 * HOUR)
    np.testing.assert_allclose(
        partly["mean"][covered], informed.forecasts["mean"][covered], atol=1e-5
    )
    late = partly["time"] >= end
    pd.testing.assert_frame_equal(partly[late], blind.forecasts[late], atol=1e-3)

    name = wattahead.load_site(site).model_name("pv")
    history = pd.read_csv(tmp_path / "rows.csv")[["time", "pv_kw"]]
    plain = mlflow.pyfunc.load_model(f"models:/{name}@champion").predict(history)
    np.testing.assert_allclose(plain["mean"], wattahead.forecast(site)["mean"][:24], atol=1e-5)
    assert tracking.load(name)[0].target.weather == ("ghi_w_m2",)


def test_wind_is_forecast_and_planned_on_despite_wild_readings(hourly_site, hourly_rows, caplog):
    rows = hourly_rows(60).drop(columns=["pv_kw", "ghi_w_m2"])
    gusts = pd.Series(np.random.default_rng(0).normal(size=len(rows))).ewm(alpha=0.1).mean()
    rows["wind_speed_m_s"] = np.abs(5 + 12 * gusts.to_numpy())
    rows["wind_kw"] = np.clip((rows["wind_speed_m_s"] / 7) ** 3 - 0.05, -0.01, 4)
    rows.iloc[[300, 1000, 1250], -1] = [-560, 900, -560]
    site = hourly_site(
        rows,
        RIDGE,
        'wind.peak_kw = 4\nweather.files = ["rows.csv"]',
        "battery = { capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5 }",
        'tariff.import_price = { base = 0.4, periods = [{ hours = "00:00-05:00", price = 0.2 }] }',
    )
    wattahead.train(site, until=UNTIL)
    assert "no issue times" in caplog.text
    assert wattahead.evaluate(site, UNTIL, END).scores["wind"]["rmse_kw"] < 0.15
    result = wattahead.backtest(site, UNTIL, END, controllers=["self-consumption", "mpc"])
    assert result.cases["mpc"]["score"] > max(0.95, result.cases["self-consumption"]["score"])
    run = result.trajectories["mpc"]
    balance = run.wind_kw - run.curtailed_kw + run.battery_kw + run.grid_kw - run.load_kw
    assert balance.abs().max() < 1e-9 and run.wind_kw.min() == -0.01


def test_the_newest_issue_before_the_origin_counts():
    noon = pd.Timestamp("2024-06-01T12:00Z")
    table = pd.DataFrame(
        {
            "issued_at": [noon - 9 * HOUR, noon - 3 * HOUR, noon + 2 * HOUR],
            "time": noon,
            "temp_c": [1, 2, 3],
        }
    )
    issues = IssuedForecasts(table, "temp_c", pd.DatetimeIndex([noon]))
    known_s = int(noon.timestamp()) + 3600 * np.array([-10, -9, -4, -3, 5])
    found = issues.at(np.array(int(noon.timestamp()) // 3600), known_s)
    np.testing.assert_array_equal(found, [np.nan, 1, 1, 2, 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("issued_at,time,temp_c\n2024-04-01T00:00,2024-04-01T03:00Z,4\n", "row 2 has issued_at"),
        ("issued_at,time,temp_c\n2024-04-01T00:00Z,2024-04-01T03:00Z,280\n", "outside -90 to 65"),
        ("issued_at,time,sky\n2024-04-01T00:00Z,2024-04-01T03:00Z,grey\n", "has no weather"),
    ],
)
def test_a_faulty_weather_file_is_refused(hourly_site, hourly_rows, tmp_path, text, message):
    (tmp_path / "weather.csv").write_text(text)
    with pytest.raises(wattahead.InputError, match=message):
        wattahead.train(hourly_site(hourly_rows(2), 'weather.files = ["weather.csv"]'))


@pytest.fixture
def stand_in(monkeypatch, tmp_path):
    """Open-Meteo's previous-runs service. A value is its hour plus 100 a day."""
    asked, failures = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(query := dict(parse_qsl(urlsplit(self.path).query)))
            hours = pd.date_range(query["start_date"], f"{query['end_date']}T23", freq="h")
            hourly = {
                name: (hours.hour + 100 * int(name[-1])).tolist()
                for name in query["hourly"].split(",")
            }
            status = failures.pop(0) if failures else 200
            body = {"hourly": hourly | {"time": hours.as_unit("s").asi8.tolist()}}
            self.send_response(status)
            self.end_headers()
            refusal = {"error": True, "reason": "Daily API request limit exceeded."}
            self.wfile.write(json.dumps(body if status == 200 else refusal).encode())

        def log_message(self, *_):
            pass

    monkeypatch.setattr(open_meteo, "_PAUSE_S", 0)
    monkeypatch.setattr(open_meteo, "_RETRY_S", (0, 0))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/mlflow.db")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        yield f'weather = {{ open_meteo = true, open_meteo_url = "{url}" }}', asked, failures
        server.shutdown()


def test_open_meteo_is_read_as_issued_retried_and_cached(stand_in, hourly_site, hourly_rows):
    line, asked, failures = stand_in
    site, noon = (
        wattahead.load_site(hourly_site(hourly_rows(1), line)),
        pd.Timestamp("2024-06-10T12:00Z"),
    )
    failures += [500, 503]
    table = site_weather(site, noon, noon)
    assert [query["start_date"][5:7] for query in asked] == ["04", "04", "04", "05", "06"]
    assert asked[0]["wind_speed_unit"] == "ms" and asked[0]["latitude"] == "50.000"
    found = table[table["time"] == noon]
    assert found["ghi_w_m2"].tolist() == [113, 213] and found["temp_c"].tolist() == [112.5, 212.5]
    assert ((noon - found["issued_at"]) / HOUR).tolist() == [17, 41]
    pd.testing.assert_frame_equal(site_weather(site, noon, noon), table)
    assert len(asked) == 5


def test_a_cache_that_is_damaged_or_full_costs_only_requests(
    stand_in, hourly_site, hourly_rows, tmp_path
):
    site, noon = wattahead.load_site(hourly_site(hourly_rows(1), stand_in[0])), "2024-06-10T12:00Z"
    fetch = partial(site_weather, site, pd.Timestamp(noon), pd.Timestamp(noon))
    table, files = fetch(), sorted(tmp_path.glob("weather/*/*"))
    for file, text in zip(files, ('{"time": [1', '{"time": [1]}', "[1]"), strict=True):
        file.write_text(text)
    with full_disk(100):
        pd.testing.assert_frame_equal(fetch(), table)
    assert sorted(tmp_path.glob("weather/*/*")) == files


def test_a_used_up_quota_stops_the_requests_and_not_the_forecast(
    stand_in, hourly_site, hourly_rows, caplog, monkeypatch
):
    line, asked, failures = stand_in
    monkeypatch.setenv("OPEN_METEO_API_KEY", "secret")
    failures += [429] * 9
    wattahead.train(site := hourly_site(hourly_rows(40), RIDGE, line))
    assert len(wattahead.forecast(site)) == 48
    assert [query["apikey"] for query in asked] == ["secret"]
    assert "limit exceeded" in caplog.text and "secret" not in caplog.text


def test_a_fleets_worker_gets_open_meteos_weather_without_asking(
    stand_in, hourly_site, hourly_rows, tmp_path, monkeypatch
):
    line, asked, _ = stand_in
    rows = hourly_rows(3)
    site, span = wattahead.load_site(hourly_site(rows, line)), rows.index[[0, -1]]
    inputs, here = SiteFiles.of(site), site_weather(site, *span)
    asked.clear()
    # The stand-in's values are codes, and no weather.
    monkeypatch.setattr("wattahead.features.weather.RANGES", {})
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/worker/unused.db")
    there = site_weather(inputs.unpack(tmp_path / "worker")[0], *span)
    pd.testing.assert_frame_equal(there, here, check_like=True, check_dtype=False)
    assert not asked


def test_a_quota_holds_for_every_site_and_an_old_answer_keeps_its_age(
    stand_in, hourly_site, hourly_rows, tmp_path
):
    line, asked, failures = stand_in
    site, now = wattahead.load_site(hourly_site(hourly_rows(1), line)), pd.Timestamp.now("UTC")
    assert site_weather(site, now, now)["time"].max() > now
    fetched = now - 5 * 24 * HOUR
    for file in tmp_path.glob("weather/*/*"):
        os.utime(file, (fetched.timestamp(), fetched.timestamp()))
    failures += [429] * 9
    asked.clear()
    assert site_weather(site, now, now)["issued_at"].max() <= fetched + 7 * HOUR
    assert site_weather(site.model_copy(update={"latitude": 40.0}), now, now) is None
    assert len(asked) == 1


def test_a_weeks_horizon_is_covered(stand_in, hourly_site, hourly_rows):
    site = wattahead.load_site(hourly_site(hourly_rows(1), 'horizon = "7d"', stand_in[0]))
    for origin in (pd.Timestamp("2024-06-10T12:00Z"), pd.Timestamp.now("UTC").floor("h")):
        hours = pd.date_range(origin, periods=7 * 24, freq="h")
        issues = IssuedForecasts(site_weather(site, origin, origin), "ghi_w_m2", hours)
        found = issues.at(hours.as_unit("s").asi8 // 3600, int(origin.timestamp()))
        np.testing.assert_array_equal(found % 100, (hours + HOUR).hour)


def test_a_redirect_to_the_subscribers_host_is_followed(stand_in, hourly_site, hourly_rows):
    target, noon = stand_in[0].split('"')[1], pd.Timestamp("2024-06-10T12:00Z")

    def redirect(request):
        return 303, "", {"Location": f"{target}?{urlencode(request.query)}"}

    with http_stand_in(redirect) as url:
        site = wattahead.load_site(hourly_site(hourly_rows(1), stand_in[0].replace(target, url)))
        assert len(site_weather(site, noon, noon))
