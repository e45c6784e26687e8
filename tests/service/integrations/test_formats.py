"""The forms that EMHASS, evcc and Home Assistant read."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.service.rig import FILED_UNTIL, ROOT, SITE, STEP, served, write_site


def in_watts(forecast, target):
    return 1000 * pd.Series(forecast[target]["mean"], pd.DatetimeIndex(forecast["time"]))


@pytest.mark.parametrize(("step_minutes", "days"), [(30, 1), (5, 1), (60, 3)])
def test_emhass_gets_its_whole_horizon_with_the_energy_kept(shared_service, step_minutes, days):
    answer = shared_service.http.get(f"{ROOT}/emhass?step_minutes={step_minutes}&days={days}")
    assert answer.headers["Wattahead-Origin"] == "2023-05-20T15:00:00Z"
    forecast, step = shared_service.get("/forecast"), pd.Timedelta(minutes=step_minutes)
    for target in ("pv", "load"):
        watts = pd.Series(answer.json()[f"{target}_power_forecast"])
        times = pd.DatetimeIndex(watts.index)
        assert times[0] == FILED_UNTIL and set(times[1:] - times[:-1]) == {step}
        assert len(times) * step > pd.Timedelta(hours=24 * days + 1)
        first_day = watts[times < FILED_UNTIL + 48 * STEP]
        assert first_day.mean() == pytest.approx(in_watts(forecast, target).mean(), abs=0.05)


@pytest.mark.skipif("EMHASS_PATH" not in os.environ, reason="`make test` installs EMHASS")
def test_emhass_itself_plans_with_the_forecasts(shared_service):
    # Twenty minutes into a step, EMHASS starts from the next one.
    now = FILED_UNTIL + pd.Timedelta(minutes=20)
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("emhass_day_ahead.py"), now.isoformat()],
        input=json.dumps(shared_service.get("/emhass")),
        env=os.environ | {"PYTHONPATH": os.environ["EMHASS_PATH"]},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    plan, forecast = json.loads(done.stdout), shared_service.get("/forecast")
    assert set(plan["optim_status"]) == {"Optimal"} and len(plan["P_PV"]) == 48
    for theirs, ours in (("P_PV", "pv"), ("P_Load", "load")):
        np.testing.assert_allclose(plan[theirs][:47], in_watts(forecast, ours)[1:], atol=0.06)


def test_evcc_gets_power_at_each_start_and_the_same_energy(shared_service):
    slots = pd.DataFrame(shared_service.get("/evcc"))
    assert list(slots) == ["start", "end", "value"] and len(slots) == 2 * 96 + 1
    assert slots["end"][:-1].tolist() == slots["start"][1:].tolist()
    watts = in_watts(shared_service.get("/forecast"), "pv")
    assert slots["value"][2] == pytest.approx(watts.iloc[:2].mean(), abs=0.06)
    # evcc integrates by the trapezoid rule; this runs until the night.
    energy_wh = np.trapezoid(slots["value"][:49], dx=0.25)
    assert energy_wh == pytest.approx(watts.iloc[:24].sum() / 2, abs=1)
    low = pd.DataFrame(shared_service.get("/evcc", statistic="q05"))
    assert low["value"].sum() < slots["value"].sum()


def test_home_assistants_limits_hold_for_a_large_site_at_fine_steps(models, tmp_path):
    text = SITE.replace('"home"', '"works"').replace("30min", "5min").replace("= 6.0", "= 9000.0")
    text = text.replace('data.files = ["measurements.csv"]', "wind.peak_kw = 9000.0")
    with served(write_site(tmp_path, text=text.replace('"import_price"', "0.3"))) as service:
        service.post("/plan", {"soc": 0.5})
        answer = service.http.get("/v1/sites/works/home-assistant")
    assert len(answer.content) < 16384 and 0 < len(answer.json()["reason"]) <= 255
    assert {len(series) for series in answer.json()["forecast"].values()} == {96}
