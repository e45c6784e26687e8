"""What the service answers, and how what it is sent changes that."""

import numpy as np
import pandas as pd
import pytest

import wattahead
from tests.service.rig import FILED_UNTIL, ROOT, SITE, STEP, eventually, home, rows, served
from wattahead.client import Client, ServiceError

HOUR = 2 * STEP


def test_answers_equal_the_commands_and_say_what_they_rest_on(service, site):
    with Client("home", service.url) as client:
        later = home()[FILED_UNTIL : FILED_UNTIL + 3 * STEP][["pv_kw", "load_kw"]]
        service.clock.time += 5 * STEP
        before = client.forecast()
        client.send_measurements(later.reset_index().to_dict("records"))
        forecast, plan = client.forecast(), client.plan(0.4)
        assert client.forecast(at=forecast.origin + STEP / 3) == forecast
    assert (before.degraded, before.measurement_age_s) == (True, 9000)
    assert (forecast.degraded, forecast.measurement_age_s) == (False, 1800)
    assert forecast.origin == plan.origin == FILED_UNTIL + 5 * STEP
    known = wattahead.pipelines.tracking.champion_version
    assert forecast.model_versions == {"pv": known("home-pv"), "load": known("home-load")}

    table = wattahead.forecast(site, at=forecast.origin).set_index("target")
    for target in ("pv", "load"):
        for name, values in getattr(forecast, target):
            np.testing.assert_allclose(values, table.loc[target, name], atol=1e-5)
    planned = wattahead.plan(site, 0.4, at=plan.origin)
    np.testing.assert_allclose(plan.battery_kw, planned["battery_kw"], atol=1e-5)
    assert plan.instruction.max_export_kw is None


def test_late_and_repeated_rows_change_nothing_but_what_they_correct(service):
    later = rows(home()[FILED_UNTIL : FILED_UNTIL + 5 * STEP])
    service.clock.time += 6 * STEP
    service.post("/measurements", later[3:])
    with_a_gap = service.get("/forecast")
    service.post("/measurements", later[:3])
    whole = service.get("/forecast")
    assert whole["load"] != with_a_gap["load"]
    assert service.post("/measurements", later[::-1]) == {"rows": 6, "changed": 0}
    assert service.get("/forecast") == whole
    # The step in progress, and any after it, are not the forecast's to see.
    assert service.get("/forecast", at=FILED_UNTIL.isoformat())["measurement_age_s"] == 0
    service.post("/measurements", [{"time": service.clock().isoformat(), "load_kw": 9.0}])
    assert service.get("/forecast") == whole


def test_stale_measurements_widen_the_bounds(service):
    def width(answer):
        return np.subtract(answer["load"]["q95"], answer["load"]["q05"]).mean()

    fresh = service.get("/forecast")
    # The same weekday, since days off have a band of their own.
    service.clock.time += 7 * 24 * HOUR
    stale = service.get("/forecast")
    assert stale["degraded"] and "load_kw has not been measured since" in stale["warnings"][1]
    service.post("/measurements", rows(home()[FILED_UNTIL : service.clock() - STEP]))
    assert 1.2 * width(fresh) < width(stale)
    assert "has not been measured" not in str(service.get("/forecast")["warnings"])

    service.clock.time += 400 * 24 * HOUR
    plan = service.post("/plan", {"soc": 0.5})
    assert set(plan["import_price"]) == {0.1, 0.4}
    assert "import_price is not known" in plan["warnings"][-1]


def test_posted_prices_fill_their_hours_and_steer_the_plan(service, site):
    assert service.post("/plan", {"soc": 0.2})["grid_kw"][0] < 1
    hourly = [-0.5, 0.9, 0.8]
    prices = [
        {"time": (FILED_UNTIL + i * HOUR).isoformat(), "import_price": price}
        for i, price in enumerate(hourly)
    ]
    long = {"time": (FILED_UNTIL + 4 * HOUR).isoformat(), "import_price": 0.7}
    service.post("/prices", [*prices, long | {"end": (FILED_UNTIL + 6 * HOUR).isoformat()}])
    plan = service.post("/plan", {"soc": 0.2})
    expected = [*np.repeat(hourly, 2), 0.4, 0.4, 0.7, 0.7, 0.7, 0.7, 0.4]
    assert plan["import_price"][:13] == expected
    assert plan["battery_kw"][0] == pytest.approx(-5)
    assert site.measurements()["import_price"][FILED_UNTIL:].tolist()[:13] == expected


def test_the_current_plan_keeps_to_the_charge_at_the_steps_start(service):
    assert service.http.get(f"{ROOT}/plan").status_code == 409
    service.post("/plan", {"soc": 0.9, "at": FILED_UNTIL.isoformat()})
    assert service.http.get(f"{ROOT}/plan").status_code == 409
    for minutes, soc in ((0, 0.3), (10, 0.5)):
        time = FILED_UNTIL + pd.Timedelta(minutes=minutes)
        service.post("/measurements", [{"time": time.isoformat(), "soc": soc}])
    assert service.get("/plan")["initial_soc"] == 0.3
    service.clock.time += STEP
    assert service.get("/plan")["initial_soc"] == 0.5
    service.clock.time += STEP
    assert service.http.get(f"{ROOT}/plan").status_code == 409


def test_savings_use_the_grid_meter_where_there_is_one(service):
    steps = pd.date_range(FILED_UNTIL, periods=2, freq=STEP)
    for time in steps:
        service.clock.time = time
        service.post("/plan", {"soc": 0.1})
    service.clock.time += STEP
    measured = [{"time": t.isoformat(), "pv_kw": 0, "load_kw": 2, "grid_kw": 1.5} for t in steps]
    service.post("/measurements", measured)
    saved = service.get()["savings"]
    # The battery is empty, so self-consumption buys the whole 2 kWh at 0.40.
    assert (saved["basis"], saved["steps"]) == ("metered", 2)
    assert (saved["self_consumption_bill"], saved["savings"]) == pytest.approx((0.8, 0.2))


def test_a_data_file_that_grows_is_read_again_and_a_broken_one_is_not(service, site):
    file = site.path.with_name("measurements.csv")
    service.clock.time += 8 * STEP
    home()[: FILED_UNTIL + 7 * STEP].to_csv(file.with_suffix(".part"))
    file.with_suffix(".part").replace(file)
    eventually(lambda: service.get("/forecast")["measurement_age_s"] == 0)
    good = service.get("/forecast")
    file.write_text("time,pv_kw\nyesterday,1\n")
    eventually(lambda: service.get("/forecast")["degraded"])
    assert service.get("/forecast")["load"] == good["load"]


def test_a_site_with_nothing_is_served_beside_another(site, tmp_path):
    (tmp_path / "new").mkdir()
    head = SITE[: SITE.index("data.files")].replace('"home"', '"new café"')
    (tmp_path / "new/site.toml").write_text(head + "[service]")
    with served(site, wattahead.load_site(tmp_path / "new")) as service:
        assert service.http.get("/v1/sites").json() == ["home", "new café"]
        assert not service.get("/forecast")["degraded"]
        with Client("new café", service.url) as client:
            empty = client.forecast()
            client.send_measurements([{"time": FILED_UNTIL - STEP, "load_kw": np.float32(3)}])
            assert client.forecast().load != empty.load
            with pytest.raises(ServiceError, match="nothing to control") as refused:
                client.plan(0.5)
            assert (client.status().has_battery, refused.value.status) == (False, 409)
        assert 'wattahead_degraded{site="new café"} 1' in service.http.get("/metrics").text
    assert (empty.model_versions, empty.pv) == ({"load": "baseline"}, None)
    assert empty.degraded and empty.measurement_age_s is None
    with Client("home", service.url) as client, pytest.raises(ServiceError, match="No answer"):
        client.forecast()
