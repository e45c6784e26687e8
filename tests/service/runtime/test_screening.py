"""Readings that cannot be true do not reach the service's plans, and its answers say so."""

import pandas as pd
import pytest

from tests.service.rig import FILED_UNTIL, STEP, home, rows

NIGHT = pd.Timestamp("2023-05-21T06:00Z")


def soc_rows(by_minute):
    return [
        {"time": (FILED_UNTIL + pd.Timedelta(minutes=minute)).isoformat(), "soc": soc}
        for minute, soc in by_minute.items()
    ]


def test_one_reading_of_zero_is_set_aside_however_it_arrives(service):
    service.post("/measurements", soc_rows({-2: 0.8, -1: 0.8, 0: 0.0, 0.25: 0.79}))
    for plan in (service.get("/plan"), service.post("/plan", {"soc": 0.0})):
        assert plan["initial_soc"] == 0.79 and plan["degraded"]
        assert "charge of 0% at 2023-05-20T11:00-04:00 is set aside" in plan["warnings"][0]
    assert not service.post("/plan", {"soc": 0.78})["degraded"]
    what_if = service.post("/plan", {"soc": 0.1, "at": FILED_UNTIL.isoformat()})
    assert what_if["initial_soc"] == 0.1


def test_a_caller_that_only_posts_plans_is_held_to_its_earlier_charges(service):
    found = []
    for soc in (0.8, 0.75, 0.0, 0.7):
        found.append(service.post("/plan", {"soc": soc})["initial_soc"])
        service.clock.time += STEP
    assert found == [0.8, 0.75, 0.75, 0.7]


def test_a_sleeping_or_stale_pv_sensor_leaves_the_derived_load_right(service):
    service.clock.time = NIGHT
    true = home()[FILED_UNTIL : NIGHT - STEP].assign(pv_kw=lambda t: t["pv_kw"].clip(lower=0))
    sent = rows(true[["pv_kw"]].assign(grid_kw=true["load_kw"] - true["pv_kw"], battery_kw=0.0))
    for row in sent[-10:]:
        row["pv_kw"] = None
    service.post("/measurements", sent)
    clean = service.get("/forecast")
    assert clean["measurement_age_s"] == 0 and not clean["degraded"]

    service.post("/measurements", [sent[-1] | {"pv_kw": 1.5}])
    stale = service.get("/forecast")
    assert (stale["pv"], stale["load"]) == (clean["pv"], clean["load"])
    assert "1.5 kW in the dark" in stale["warnings"][0]
    load_kw = service.live.site.measurements()["load_kw"][true.index]
    assert load_kw.tolist() == pytest.approx(true["load_kw"].tolist())


def test_prices_in_cents_raise_a_warning_and_a_spike_does_not(service):
    tomorrow = home()["2023-05-21T04:00Z":"2023-05-22T03:30Z"][["import_price"]]
    service.post("/prices", rows(100 * tomorrow[:6]))
    assert not service.post("/plan", {"soc": 0.5})["degraded"]
    service.post("/prices", rows(100 * tomorrow))
    assert "Check its unit" in service.post("/plan", {"soc": 0.5})["warnings"][0]
