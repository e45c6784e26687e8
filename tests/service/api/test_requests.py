"""A car and a dishwasher, asked for energy through the service."""

import pandas as pd
import pytest

from tests.service.rig import FILED_UNTIL, ROOT, SITE, STEP, Clock, served, write_site
from wattahead.client import Client
from wattahead.pipelines.config import as_site
from wattahead.pipelines.config.system import system_of

LOADS = """
[[flexible_load]]
name = "car"
max_kw = 4.0

[[appliance]]
name = "dishwasher"
cycle = [{ duration = "1h", power_kw = 1.0 }]
"""


def after(steps):
    return (FILED_UNTIL + steps * STEP).isoformat()


def test_requests_are_planned_followed_and_kept_over_a_restart(tmp_path):
    site, clock = write_site(tmp_path, LOADS), Clock()
    with served(site, clock=clock, tick_s=60) as service, Client("home", service.url) as client:
        # The step that is under way does not count, so three are left for 8 kWh.
        assert client.request("car", after(4), energy_kwh=8).missing_kwh == 2
        assert client.request("dishwasher", after(3)).missing_kwh == 0
        plan = client.plan(0.5)
        assert plan.missing_kwh == {"car": 2}
        assert any("car will lack 2.00 kWh" in each for each in plan.warnings)
        assert plan.assets["car_kw"][:5] == [0, -4, -4, -4, 0]
        clock.time += STEP
        assert client.plan(0.5).instruction.orders["dishwasher"].running
    clock.time += STEP
    with served(site, clock=clock, tick_s=60) as service:
        assert [(r["name"], r["energy_kwh"]) for r in service.get("/requests")] == [("car", 6)]
        plan = service.post("/plan", {"soc": 0.5, "state": {"car_needed_kwh": 1}})
        assert plan["assets"]["dishwasher_kw"][:2] == [-1, 0] and "missing_kwh" not in plan
        assert sum(plan["assets"]["car_kw"]) == pytest.approx(-2)
        service.post("/requests", {"name": "car", "deadline": after(9), "energy_kwh": 0})
        assert service.get("/requests") == []

        for field, body in [
            ("name", {"name": "cat", "deadline": after(9), "energy_kwh": 1}),
            ("deadline", {"name": "car", "deadline": after(1), "energy_kwh": 1}),
            ("deadline", {"name": "car", "deadline": after(pd.Timedelta("8D") // STEP)}),
            ("energy_kwh", {"name": "car", "deadline": after(9)}),
            ("energy_kwh", {"name": "dishwasher", "deadline": after(9), "energy_kwh": 3}),
        ]:
            refusal = service.http.post(f"{ROOT}/requests", json=body)
            assert (refusal.status_code, refusal.json()["field"]) == (422, field)


def test_a_target_charge_is_taken_and_its_session_is_kept_to_learn_from(tmp_path):
    car = LOADS.replace("max_kw = 4.0", "max_kw = 4.0\ncapacity_kwh = 45.0\nsessions = {}")
    site, clock = write_site(tmp_path, car), Clock()
    with served(site, clock=clock, tick_s=60) as service, Client("home", service.url) as client:
        assert client.request("car", after(4), soc=0.5, target_soc=0.7).energy_kwh == pytest.approx(
            10
        )
        clock.time += STEP
        assert client.plan(0.5).instruction.orders["car"].setpoint_kw == -4
        clock.time += STEP
        client.request("car", after(9), energy_kwh=3)
        client.request("car", after(30), energy_kwh=7, earliest=after(20))
        refusal = service.http.post(
            f"{ROOT}/requests", json={"name": "car", "deadline": after(9), "soc": 0.5}
        )
        assert (refusal.status_code, refusal.json()["field"]) == (422, "target_soc")
    kept = system_of(as_site(site)).dispatchables[0].sessions
    assert [each.energy_kwh for each in kept] == [2 + 3, 7]
    assert kept[0].deadline_s == pd.Timestamp(after(9)).timestamp()


def test_a_car_with_no_battery_is_planned_without_a_state_of_charge(tmp_path):
    text = "\n".join(line for line in SITE.splitlines() if not line.startswith("battery"))
    with served(write_site(tmp_path, LOADS, text), tick_s=60) as service:
        service.post("/requests", {"name": "car", "deadline": after(9), "energy_kwh": 6})
        for plan in (service.post("/plan", {}), service.get("/plan")):
            assert sum(plan["assets"]["car_kw"]) == pytest.approx(-12)


def test_import_limits_come_from_the_state_or_are_sent_like_prices(tmp_path):
    text = SITE.replace("[service]", 'grid.import_limit_column = "dimmed"\n[service]')
    with served(write_site(tmp_path, "", text), tick_s=60) as service:
        free = service.post("/plan", {"soc": 0.1})
        limits = {key: free["instruction"][key] for key in ("min_soc", "max_soc", "max_import_kw")}
        assert limits == {"min_soc": 0.1, "max_soc": 0.9, "max_import_kw": 15}
        assert not any("dimmed" in each for each in free["warnings"])
        stated = service.post("/plan", {"soc": 0.1, "state": {"max_import_kw": 4.2}})
        assert stated["instruction"]["max_import_kw"] == 4.2
        service.post("/prices", [{"time": after(0), "end": after(2), "dimmed": 3}])
        assert service.post("/plan", {"soc": 0.1})["instruction"]["max_import_kw"] == 3
        refusal = service.http.post(f"{ROOT}/plan", json={})
        assert (refusal.status_code, refusal.json()["field"]) == (422, "soc")


def test_savings_replay_the_requests_under_the_plans_and_under_the_rules(tmp_path):
    text = "\n".join(line for line in SITE.splitlines() if not line.startswith(("battery", "pv")))
    site, clock = write_site(tmp_path, LOADS, text), Clock()
    with served(site, clock=clock, tick_s=60) as service:
        service.post(
            "/prices", [{"time": after(n), "import_price": 0.5 - 0.1 * n} for n in range(4)]
        )
        body = {"name": "car", "earliest": after(1), "deadline": after(4), "energy_kwh": 2}
        service.post("/requests", body)
        for step in range(4):
            service.post("/plan", {})
            clock.time += STEP
            service.post("/measurements", [{"time": after(step), "load_kw": 0}])
        saved = service.get()["savings"]
    assert saved["basis"] == "simulated"
    assert (saved["self_consumption_bill"], saved["bill"]) == pytest.approx((0.8, 0.4), abs=0.05)
