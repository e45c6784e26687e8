"""A heat pump, planned from the temperatures and the weather that the service is sent."""

import pandas as pd
import pytest

from tests.service.rig import FILED_UNTIL, ROOT, STEP, Clock, served, write_site
from wattahead.pipelines.home_assistant.states import held_values
from wattahead.service.schemas import Measurement

HOUSE = """
[[heat_pump]]
name = "house"
max_kw = 1.0
cop = 3
capacity_kwh_per_k = 8
loss_kw_per_k = 0.2
min_c = 20
max_c = 20
"""


def test_a_plan_starts_from_the_measured_temperature_and_reads_the_posted_weather(tmp_path):
    now = FILED_UNTIL.isoformat()
    with served(write_site(tmp_path, HOUSE), clock=Clock(), tick_s=60) as service:
        refusal = service.http.post(f"{ROOT}/plan", json={"soc": 0.5})
        assert refusal.status_code == 409 and "neither measured nor forecast" in refusal.text
        rows = [{"time": (FILED_UNTIL + n * STEP).isoformat(), "temp_c": 8} for n in range(60)]
        service.post("/weather", {"issued_at": (FILED_UNTIL - STEP).isoformat(), "rows": rows})
        plan = service.post("/plan", {"soc": 0.5})
        assert any("assumes house_temp_c = 20" in each for each in plan["warnings"])
        order = plan["instruction"]["orders"]["house"]
        assert (order["target_c"], order["setpoint_kw"]) == pytest.approx((20, -0.2 * 12 / 3))

        service.post("/measurements", [{"time": now, "temperatures": {"house": 19}}])
        plan = service.post("/plan", {"soc": 0.5})
        assert plan["assets"]["house_kw"][0] == -1 and 19 < plan["assets"]["house_temp_c"][0] < 19.1
        rows = [{"time": now, "temperatures": {"hose": 19}}]
        assert "Did you mean 'house'" in service.http.post(f"{ROOT}/measurements", json=rows).text


def test_a_sensor_in_fahrenheit_becomes_a_row_in_celsius():
    time, unit = pd.Timestamp("2024-01-01T00:00Z"), {"unit_of_measurement": "°F"}
    state = {"state": "68", "last_updated": time.isoformat(), "attributes": unit}
    values, faults = held_values("sensor.hall", "house_temp_c", [state])
    row = Measurement.of(time, {"house_temp_c": values.iloc[0], "soc": 0.5})
    assert row.numbers() == pytest.approx({"house_temp_c": 20, "soc": 0.5}) and not faults
