"""The studies of islands, on a few hours of the generated home."""

import json
from datetime import timedelta

import numpy as np
import pytest

import wattahead
from wattahead import plugins
from wattahead.errors import InputError
from wattahead.features import sample
from wattahead.features.resample import KNOWN_AT
from wattahead.pipelines.storage.output import csv_text
from wattahead.pipelines.studies.hybrid_storage import run as hybrid_storage
from wattahead.pipelines.studies.robust_droop import run as robust_droop
from wattahead.pipelines.studies.shared.options import ForecastOptions
from wattahead.pipelines.studies.shared.series import StudySeries
from wattahead.pipelines.times import period

CABIN = f"""
name = "cabin"
timezone = "{sample.TIMEZONE}"
latitude = {sample.LATITUDE}
longitude = {sample.LONGITUDE}
step = "1h"
data.files = ["measurements.csv"]
pv.peak_kw = {sample.PEAK_KW}
"""
DAY = "2023-02-10", "2023-02-11"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cabin")
    (folder / "measurements.csv").write_text(csv_text(sample.generated_home()[: 45 * 48]))
    (folder / "site.toml").write_text(CABIN)
    return wattahead.load_site(folder)


def test_a_study_does_not_know_a_held_mean_before_its_own_step_ends(site):
    data = site.measurements()
    span = period(site, data, *DAY)
    series = StudySeries.of(site, data, span, timedelta(minutes=15))
    assert (series.data.loc[series.steps[:4], KNOWN_AT] == span[1]).all()
    early = StudySeries.of(site, data, period(site, data, "2023-01-20", "2023-01-21"), site.step)
    with pytest.raises(wattahead.InputError, match="28 days or more of pv_kw"):
        early.forecasts(site, "profile")


def studied(name, site, out, hours, options=""):
    (out / "options.toml").write_text(f'forecaster = "profile"\n{options}')
    start, end = (f"2023-02-10T{hour:02}:00-05:00" for hour in hours)
    wattahead.study(name, out, site=site, start=start, end=end, components=out / "options.toml")
    cases = json.loads((out / "summary.json").read_text())["cases"]
    assert all({"unserved_kwh", "plan_ms"} <= set(found) for found in cases.values())
    assert (out / "report.html").exists()
    return cases


def test_hybrid_storage_reports_its_cases(site, tmp_path, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.setattr(hybrid_storage, "_BANDS", (0.2,))
    monkeypatch.setattr(hybrid_storage, "_GAP_PLANS", {3: 2})
    options = 'horizons_h = [3]\nreplan_every = "30min"'
    cases = studied("hybrid-storage", site, tmp_path, (11, 12), options)
    assert set(cases) > {"fuzzy", "ideal", "plain", "tightened", "ideal-3h", "plain-linear"}
    assert cases["stochastic"]["unserved_kwh"] == 0
    assert not any(found["fallbacks"] for found in cases.values())
    assert abs(cases["ideal"]["steps_3_largest_gap_pct"]) < 1
    assert cases["ideal"]["steps_3_largest_bound_gap_pct"] >= -1e-3


def test_soc_limits_finds_violations_only_without_the_polytope(site, tmp_path):
    cases = studied("soc-limits", site, tmp_path, (12, 18))
    assert cases["fixed-limits"]["violation_pct"] > 0 == cases["polytope"]["violation_pct"]


def test_robust_droop_serves_every_scenario(site, tmp_path, monkeypatch):
    monkeypatch.setattr(robust_droop, "_GAP_PLANS", 1)
    cases = studied("robust-droop", site, tmp_path, (14, 23), "coverages = [0.9]")
    for name in ("prescient", "minimax", "constant-setpoints"):
        found = cases[name]
        assert found["unserved_kwh"] < 1e-9
        assert found["cost"] == pytest.approx(np.mean([found[f"cost_s{n}"] for n in range(11)]))
        assert found["cost_s0"] > found["cost_s10"]
    assert "minimax-90" in cases


def test_a_plan_that_would_be_followed_past_its_horizon_is_refused(site, tmp_path):
    with pytest.raises(InputError, match="no more than the shortest"):
        studied("hybrid-storage", site, tmp_path, (11, 12), 'replan_every = "4h"')


def test_a_study_takes_a_plug_in_s_forecaster(site, tmp_path, monkeypatch):
    (info := tmp_path / "own-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: own\nVersion: 1\n")
    point = "own = wattahead.models.estimators.baselines:Yesterday"
    (info / "entry_points.txt").write_text(f"[wattahead.forecasters]\n{point}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(plugins, "_points", plugins._points.__wrapped__)
    data = site.measurements()
    series = StudySeries.of(site, data, period(site, data, *DAY), site.step)
    own, ours = (
        series.forecasts(site, ForecastOptions(forecaster=name).forecaster).means_kw["load"]
        for name in ("own", "yesterday")
    )
    assert own == pytest.approx(ours)
    (file := tmp_path / "options.toml").write_text('forecaster = "owm"')
    with pytest.raises(InputError, match=r"options\.toml.*Did you mean 'own'"):
        wattahead.study("soc-limits", tmp_path, site=site, components=file)
