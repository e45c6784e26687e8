"""One service holds more sites than fit in its memory, and a bad one fails alone."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.service.rig import (
    FILED_UNTIL,
    SITE,
    STEP,
    eventually,
    free_port,
    home,
    room_for,
    rows,
    served,
    write_site,
)
from wattahead import StoreError
from wattahead.pipelines import tracking
from wattahead.service import run
from wattahead.service.runtime import site_jobs, spill_cache, training
from wattahead.service.runtime.site_cache import MB, SiteCache, resident_bytes


def others(folder, *names):
    """They have no models, so the baseline answers."""
    return [write_site(folder / n, text=SITE.replace('"home"', f'"{n}"')) for n in names]


def metrics(service):
    families = text_string_to_metric_families(service.http.get("/metrics").text)
    return {
        (each.name.removeprefix("wattahead_"), *each.labels.values()): each.value
        for family in families
        for each in family.samples
    }


def loaded(service):
    return {key[1] for key, value in metrics(service).items() if key[0] == "loaded" and value}


def push_out(service, by):
    """A site that is at work stays, so it may take a moment."""
    service.of(by).get("/forecast")
    eventually(lambda: service.name not in loaded(service))


def test_the_site_used_longest_ago_makes_room(site, tmp_path):
    with served(site, *others(tmp_path, "a", "b", "c"), memory=room_for(2)) as service:
        eventually(lambda: loaded(service) == {"home", "a"})
        service.of("c").post("/measurements", [{"time": FILED_UNTIL.isoformat(), "load_kw": 1}])
        for name, kept in (("home", "a"), ("b", "home"), ("a", "b"), ("b", "a")):
            service.of(name).get("/forecast")
            eventually(lambda wanted={name, kept}: loaded(service) == wanted)
        found = metrics(service)
        assert [found["sites", state] for state in ("loaded", "unloaded", "failed")] == [2, 2, 0]
        assert (found[("site_loads_total",)], found[("site_unloads_total",)]) == (4, 2)
        assert service.of("c").live.loads == 0 and ("degraded", "c") not in found
        assert found["degraded", "home"] == 0
        service.clock.time += 3 * STEP
        assert ("degraded", "home") not in metrics(service)


def test_a_site_comes_back_as_it_was_whatever_became_of_its_sources(site, tmp_path, monkeypatch):
    def answers():
        made = service.get("/forecast") | {"plan": service.get("/plan")["battery_kw"]}
        return {key: made[key] for key in ("model_versions", "pv", "load", "plan")}

    with served(site, *others(tmp_path, "a"), memory=room_for(1)) as service:
        service.post("/plan", {"soc": 0.3})
        before = answers()
        push_out(service, "a")
        assert answers() == before and service.live.loads > 1
        push_out(service, "a")
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{free_port()}")
        (tmp_path / "measurements.csv").write_text("time,pv_kw\nyesterday,1\n")
        eventually(lambda: len(service.live.alerts()) >= 2)
        assert answers() == before


def test_an_unloaded_site_is_looked_after_as_a_loaded_one_is(site, tmp_path):
    def day(memory):
        with served(site, *others(tmp_path, "a"), memory=memory) as service:
            service.of("a").get("/forecast")
            for time in home()[FILED_UNTIL:].index[:2]:
                service.clock.time = time + STEP
                sent = home().loc[[time], ["pv_kw", "load_kw"]]
                service.post("/measurements", rows(sent.assign(soc=0.5)))
                eventually(lambda t=time: t + STEP in service.live.store.instructions().index)
            tracking.promote("home-load", other)
            eventually(lambda: service.live.latest.model_versions["load"] == other)
            answer = service.get("/plan")
        tracking.promote("home-load", champion)
        site.store_path.unlink()
        return answer, service.live.loads

    champion = tracking.champion_version("home-load")
    other = "1" if champion != "1" else "2"
    (roomy, once), (cramped, often) = day(None), day(room_for(1))
    assert cramped == roomy and once == 1 and often > 1


def test_a_site_that_nobody_asks_for_is_still_trained(site, tmp_path, monkeypatch):
    commands = []
    monkeypatch.setattr(training, "_run", lambda words, _: commands.append(words) or (0, ""))
    (new,) = others(tmp_path, "new")
    with served(site, new, memory=room_for(1)) as service:
        eventually(lambda: service.of("new").live.store.mark("training"))
        service.clock.time += 48 * STEP
        eventually(lambda: commands == [["train", str(new.path)]])


def test_callers_that_push_each_other_out_lose_nothing(site, tmp_path):
    sites = [site, *others(tmp_path, "a", "b")]
    times = home()[FILED_UNTIL - 6 * STEP :].index[:3]

    def call(name):
        for number, time in enumerate(times):
            service.of(name).post("/measurements", [{"time": time.isoformat(), "load_kw": number}])
            assert service.of(name).post("/plan", {"soc": 0.5})["site"] == name

    with served(*sites, memory=room_for(1)) as service, ThreadPoolExecutor(3) as pool:
        list(pool.map(call, [each.name for each in sites]))
    for each in sites:
        assert each.measurements()["load_kw"][times].tolist() == list(range(3))


def test_a_site_that_cannot_be_written_out_stays_whole(site, tmp_path):
    with served(site, *others(tmp_path, "a"), memory=room_for(1)) as service:
        before = service.get("/forecast")
        spill_cache._db.execute("PRAGMA query_only = ON")
        try:
            push_out(service, "a")
            eventually(lambda: "cannot leave memory" in str(service.live.alerts()))
            assert service.get("/forecast") == before
        finally:
            spill_cache._db.execute("PRAGMA query_only = OFF")
        push_out(service, "a")
        eventually(lambda: "cannot leave memory" not in str(service.live.alerts()))


def test_unloading_gives_real_memory_back():
    class CachedSite:
        def __init__(self, used_at):
            self.used_at, self.loaded, self.table = (
                used_at,
                True,
                spill_cache.Spillable(np.ones(5 * MB)),
            )

        def unload(self):
            self.table.unload()
            self.loaded = False
            return True

    sites = [CachedSite(number) for number in range(4)]
    memory = SiteCache(resident_bytes() - 20 * MB)
    memory.sites = sites
    memory.trim()
    assert resident_bytes() <= memory.limit_bytes
    assert not sites[0].loaded and sites[3].loaded and sites[0].table.get().sum() == 5 * MB


def test_bad_sites_fail_alone(site, tmp_path, caplog):
    unread, damaged, mistyped = others(tmp_path, "unread", "damaged", "mistyped")
    (tmp_path / "unread/measurements.csv").write_text("time,pv_kw\nyesterday,1\n")
    damaged.store_path.write_text("not a database" * 100)
    mistyped.path.write_text("nme = 1")
    row = [{"time": FILED_UNTIL.isoformat(), "load_kw": 7.0}]
    with served(*run._sites([each.path for each in (mistyped, unread, damaged, site)])) as service:
        assert not service.of("home").get("/forecast")["degraded"]
        for name, status, words in (
            ("unread", 503, "measurements.csv"),
            ("damaged", 503, "kept.db"),
            ("mistyped", 404, "left out"),
        ):
            answer = service.http.get(f"/v1/sites/{name}/forecast")
            assert (answer.status_code, words in answer.json()["detail"]) == (status, True)
        assert metrics(service)["sites", "failed"] == 3 and "unknown key 'nme'" in caplog.text
        service.of("unread").post("/measurements", row)
        shutil.copy(tmp_path / "measurements.csv", tmp_path / "unread")
        assert service.of("unread").get("/forecast")["measurement_age_s"] == 0
    assert unread.measurements()["load_kw"][FILED_UNTIL] == 7
    with pytest.raises(StoreError, match=r"kept\.db"), served(damaged):
        pass


def test_a_model_store_that_hangs_is_waited_for_once(site, tmp_path, monkeypatch):
    asked, answer, stamp = [], Event(), site_jobs.deployment_stamp

    def hanging(site):
        asked.append(site.name)
        answer.wait()
        return stamp(site)

    monkeypatch.setattr(site_jobs, "deployment_stamp", hanging)
    monkeypatch.setattr(site_jobs, "_TIMEOUT_S", 0.2)
    with served(site, *others(tmp_path, "a")) as service:
        assert "not been loaded" in service.of("a").get("/forecast")["warnings"][0]
        assert asked == ["home"]
        answer.set()
        eventually(lambda: not service.get("/forecast")["degraded"])
