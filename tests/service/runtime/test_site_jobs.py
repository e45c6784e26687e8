"""The service follows the model store, outlives its faults, and retrains by itself."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import wattahead
from tests.service.rig import (
    FILED_UNTIL,
    SITE,
    STEP,
    Clock,
    eventually,
    free_port,
    home,
    rows,
    served,
    write_site,
)
from wattahead.models.router import ModelRouter
from wattahead.pipelines import tracking

DAY = 48 * STEP


def version(service):
    return service.get("/forecast")["model_versions"]["load"]


def width(answer):
    return np.subtract(answer["load"]["q95"], answer["load"]["q05"]).mean()


def test_a_promotion_and_a_rollback_fail_no_request(service, site):
    first = service.get("/forecast")
    old = first["model_versions"]["load"]
    new = "1" if old != "1" else "2"

    def ask_until(wanted):
        def changed():
            assert not service.post("/plan", {"soc": 0.5})["degraded"]
            return version(service) == wanted

        return eventually(changed)

    with ThreadPoolExecutor(1) as pool:
        asking = pool.submit(ask_until, new)
        wattahead.promote(site, "load", new)
        assert asking.result() and service.get("/forecast")["load"] != first["load"]
        asking = pool.submit(ask_until, old)
        wattahead.rollback(site, "load")
        assert asking.result() and service.get("/forecast") == first


def test_the_owners_pv_forecast_is_planned_on_within_the_running_step(site):
    with served(site, clock=Clock(FILED_UNTIL + STEP / 3)) as service:
        usual = service.post("/plan", {"soc": 0.5})
        pairs = zip(usual["time"], usual["pv_kw"], strict=True)
        sent = [{"time": time, "pv_forecast_kw": kw / 10} for time, kw in pairs]
        service.post("/weather", {"rows": sent})
        planned_kw = service.post("/plan", {"soc": 0.5})["pv_kw"]
    assert sum(planned_kw) == pytest.approx(sum(usual["pv_kw"]) / 10, rel=0.1)


def test_a_damaged_champion_leaves_the_last_good_one_or_else_a_baseline(site, tmp_path):
    with served(site) as service:
        good = service.get("/forecast")
        model = tracking.load("home-load")[0]
        # A copy, since the session's own artifacts are shared.
        scores = {"validation_rmse_kw": 1.0}
        broken = tracking.register("damaged", model, {}, scores, {}, {}, pd.Series(), [])
        with tracking.connection.store() as client:
            run = client.get_model_version("damaged-load", broken)
            broken = client.create_model_version("home-load", run.source, run.run_id, run.tags)
        for file in (tmp_path / "artifacts").rglob("*.npz"):
            file.write_bytes(b"damaged")
        tracking.promote("home-load", str(broken.version))
        kept = eventually(lambda: (found := service.get("/forecast"))["degraded"] and found)
        assert "last good" in kept["warnings"][0] and kept["load"] == good["load"]
    with served(site) as service:
        plain = service.post("/plan", {"soc": 0.5})
        assert plain["model_versions"]["load"] == "baseline" and "damaged" in plain["warnings"][0]
        assert width(service.get("/forecast")) > width(good)
        wattahead.rollback(site, "load")
        eventually(lambda: service.get("/forecast") == good)


@pytest.mark.parametrize("method", ["mean_kw", "quantiles_kw"])
def test_a_model_that_fails_in_use_gives_way_to_the_baseline(service, monkeypatch, method):
    sound, champion = getattr(ModelRouter, method), service.live._engine.deployment.champions

    def spoilt(self, *given):
        return sound(self, *given) * (np.nan if self.model is champion.by_target["load"] else 1)

    monkeypatch.setattr(ModelRouter, method, spoilt)
    at = (FILED_UNTIL - DAY).isoformat()
    answers = [service.get("/forecast", at=at)] if method == "quantiles_kw" else []
    for answer in (*answers, service.post("/plan", {"soc": 0.5, "at": at})):
        assert answer["model_versions"]["load"] == "baseline" and "failed" in answer["warnings"][0]


def test_instructions_outlast_a_store_that_refuses_them(service, monkeypatch):
    def full(*_):
        raise wattahead.StoreError("The disk is full.")

    with monkeypatch.context() as patch:
        patch.setattr(service.live.store, "add_instruction", full)
        service.post("/plan", {"soc": 0.25})
        service.clock.time += 3 * STEP
        eventually(lambda: "Instructions wait" in str(service.get()["alerts"]))
    eventually(lambda: service.live.store.instructions().get("initial_soc", {}).get(FILED_UNTIL))


def test_an_unreachable_model_store_is_waited_out(site, monkeypatch, caplog):
    local, remote = tracking.tracking_uri(), f"http://me:hunter2@127.0.0.1:{free_port()}"
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", remote)
    with served(site) as service:
        assert version(service) == "baseline"
        monkeypatch.setenv("MLFLOW_TRACKING_URI", local)
        eventually(lambda: not service.get("/forecast")["degraded"])
        good = version(service)
        monkeypatch.setenv("MLFLOW_TRACKING_URI", remote)
        eventually(lambda: service.post("/plan", {"soc": 0.5})["degraded"])
        assert version(service) == good
        assert "model store" in caplog.text
        assert "hunter2" not in caplog.text + str(service.get())


def test_a_site_fed_only_by_the_service_trains_itself(models, tmp_path):
    head = SITE[: SITE.index("data.files")].replace('"home"', '"new"')
    site = write_site(tmp_path, 'training.forecasters = ["profile"]\n[service]', head)
    with served(site) as service:
        eventually(lambda: service.live.store.mark("training"))
        service.post("/measurements", rows(home()[: FILED_UNTIL + DAY][["load_kw"]][:-49]))
        assert version(service) == "baseline"
        service.clock.time += DAY
        eventually(lambda: version(service) == "1", 300)
        said = eventually(lambda: "ended" in (text := service.get()["last_training"]) and text)
    assert said.startswith("`wattahead train`")
    assert tracking.load("new-load")[0].data_end == FILED_UNTIL


def test_retraining_keeps_its_schedule_across_restarts_and_a_failure_is_told(site, monkeypatch):
    commands = []

    def run(arguments, stop):
        commands.append(arguments[0])
        return 2, "Error: the disk is full."

    monkeypatch.setattr("wattahead.service.runtime.training._run", run)
    with served(site) as service:
        eventually(lambda: service.live.store.mark("training"))
    service.clock.time += 7 * DAY
    with served(site, clock=service.clock) as service:
        eventually(lambda: any("disk is full" in alert for alert in service.get()["alerts"]))
        assert commands == ["retrain"]
        service.clock.time += DAY
        eventually(lambda: commands == ["retrain"] * 2)


def test_posted_weather_is_used_and_its_absence_is_told(models, tmp_path):
    def forecasts(table):
        return pd.DataFrame({"ghi_w_m2": 170 * table["pv_kw"], "temp_c": 20.0})

    text = SITE.replace('"home"', '"sunny"').replace('"profile", ', "")
    site = write_site(tmp_path, 'weather.files = ["weather.csv"]\n' + text, "")
    past = forecasts(home()[: FILED_UNTIL - STEP])
    past.assign(issued_at=past.index - 2 * DAY).to_csv(tmp_path / "weather.csv")
    wattahead.train(site)
    with served(site) as service:
        assert "No weather" in service.get("/forecast")["warnings"][0]
        ahead = forecasts(home()[FILED_UNTIL : FILED_UNTIL + 2 * DAY])
        energy = []
        for hours, share in ((2, 1.0), (1, 0.1)):
            issued_at = (FILED_UNTIL - 2 * hours * STEP).isoformat()
            sent = rows(ahead.assign(ghi_w_m2=share * ahead["ghi_w_m2"]))
            service.post("/weather", {"issued_at": issued_at, "rows": sent})
            answer = service.get("/forecast")
            assert not answer["degraded"]
            energy.append(sum(answer["pv"]["mean"]))
    assert energy[1] < 0.5 * energy[0]


def test_the_alert_on_a_silent_meter_ends_when_measurements_arrive(site):
    now = FILED_UNTIL + 3 * DAY
    with served(site, clock=Clock(now)) as service:
        eventually(lambda: "no value in the last day" in str(service.get()["alerts"]))
        sent = home()[now - 4 * STEP : now - STEP][["pv_kw", "load_kw"]]
        service.post("/measurements", rows(sent))
        eventually(lambda: "no value in the last day" not in str(service.get()["alerts"]), 60)
