"""A program written for a release keeps working, and what it stored opens and answers the same.

Each folder here is one release. `record.py` says how to add the next.
"""

import re
from pathlib import Path

import pandas as pd
import pytest

import wattahead
from tests.promises import interface, stored
from tests.service.rig import Clock, served
from wattahead.pipelines import tracking


def releases_with(file):
    found = sorted(path.parent for path in Path(__file__).parent.glob(f"*/{file}"))
    return pytest.mark.parametrize("release", found, ids=lambda path: path.name)


each_release = releases_with("store.tar.xz")


@pytest.fixture
def recorded(release, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", stored.tracking_uri(tmp_path))
    return stored.unpack(release, tmp_path)


def assert_holds(today, released, path="answers"):
    """Today's answer may have more in it."""
    if isinstance(released, dict):
        assert today.keys() >= released.keys(), path
        for key, value in released.items():
            assert_holds(today[key], value, f"{path}.{key}")
    elif isinstance(released, list):
        assert len(today) == len(released), path
        assert_holds(dict(enumerate(today)), dict(enumerate(released)), path)
    elif isinstance(released, float):
        # A release's own quantiles differ by 0.1% between processors, through their daily refit.
        slack = 3e-3 if re.search(r"\.q\d\d\b", path) else 1e-4
        assert today == pytest.approx(released, rel=slack, abs=slack, nan_ok=True), path
    else:
        assert today == released, path


@releases_with("interface.txt")
def test_the_interface_has_only_grown(release):
    released = set((release / "interface.txt").read_text().splitlines())
    assert interface.broken(released, interface.lines()) == []


def test_a_removal_or_a_new_demand_breaks_the_interface_and_an_addition_does_not():
    def offered(function):
        return set(interface._object("f", function))

    def broken(function):
        return interface.broken(offered(lambda site, at=1: None), offered(function))

    assert broken(lambda site=None, at=1, more=2: None) == []
    assert broken(lambda site, at=1, *, more: None) == ["f needs more"]
    assert "f takes at" in broken(lambda site, when=1: None)
    assert "f needs at" in broken(lambda site, at: None)
    assert broken(lambda site, *, at=1: None) == ["f takes at in place 1"]
    assert broken(lambda site, at=2: None) == ["f takes at = 1"]


@each_release
def test_the_store_gives_the_same_answers(release, recorded, tmp_path):
    site = tmp_path / "home.toml"
    if release.name in ("0.1.0", "0.2.0"):
        # Their model of ageing is no longer the default.
        site.write_text(site.read_text().replace("battery = {", 'battery = { chemistry = "lmo",'))
    assert_holds(stored.answers(site, **recorded["asked"]), recorded["answers"])


@each_release
def test_the_service_goes_on_where_it_stopped(recorded, tmp_path):
    sites = [wattahead.load_site(tmp_path / f"{name}.toml") for name in ("home", "garage")]
    at, before = pd.Timestamp(recorded["asked"]["at"]), recorded["served"]
    with served(*sites, clock=Clock(at), tick_s=1) as service:
        plan = service.post("/plan", {"soc": 0.4, "at": at.isoformat()})
        assert_holds(plan, {key: value for key, value in before.items() if key != "reason"})
        assert service.of("garage").get("/requests")[0]["energy_kwh"] == 12
        service.clock.time += sites[0].step
        service.post("/measurements", [{"time": at.isoformat(), "pv_kw": 0, "load_kw": 1}])
        assert service.get()["savings"]["since"] == before["origin"]


@each_release
def test_the_store_takes_new_versions(recorded, tmp_path):
    before = tracking.versions(["home-pv", "home-load"])
    outcome = wattahead.retrain(site := tmp_path / "home.toml")
    after = tracking.versions(["home-pv", "home-load"])
    assert {*outcome} >= {"target", "version", "promoted", "reason"}
    assert len(after) == len(before) + 2
    wattahead.promote(site, "load", after["version"].iloc[-1])
    assert wattahead.forecast(site, at=recorded["asked"]["at"])["mean"].notna().all()
    site = site.with_name("garage.toml")
    site.write_text(site.read_text().replace('["ann"]', '["profile"]'))
    assert {*wattahead.train(site)} >= {key for key in recorded["train"] if "weather" not in key}
