"""The studies of sites with a grid, on a few days of the generated home."""

import json
from pathlib import Path

import pandas as pd
import pytest

import wattahead
from wattahead.features import sample
from wattahead.pipelines.storage.output import csv_text
from wattahead.pipelines.studies.degradation import run as degradation
from wattahead.pipelines.studies.pv_battery import run as pv_battery
from wattahead.pipelines.studies.shared.series import StudySeries
from wattahead.pipelines.studies.virtual_storage import run as virtual_storage

EXAMPLE = (Path(__file__).parents[3] / "examples" / "flexible-home.toml").read_text()
HOME = EXAMPLE[: EXAMPLE.index("[[flexible_load]]")] + "\n[training]\nmax_epochs = 2\n"
DAYS = "2023-05-16", "2023-05-18"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    table = sample.generated_home().set_index("time")["2023-04-10":"2023-05-25"]
    (folder / "measurements.csv").write_text(csv_text(table.reset_index()))
    (folder / "site.toml").write_text(HOME)
    return folder


def studied(name, site, folder, end):
    wattahead.study(name, folder, site=site, start=DAYS[0], end=end)
    assert (folder / "report.html").stat().st_size
    return json.loads((folder / "summary.json").read_text())["cases"]


def test_foresight_cuts_the_peak_of_feed_in(site, tmp_path, monkeypatch):
    monkeypatch.setattr(pv_battery, "_DWELL_WEIGHTS", (400,))
    cases = studied("pv-battery", site, tmp_path, "2023-05-17")
    assert cases["ideal"]["peak_reduction_pct"] > cases["self-consumption"]["peak_reduction_pct"]
    assert all(c["self_consumption_pct"] >= 100 - c["feed_in_pct"] - 1e-6 for c in cases.values())
    assert all(cases[case]["fade_pct"] > 0 for case in ("plain", "tightened", "feed-in-limit"))


def test_a_study_forecasts_with_the_sites_weather_and_champions(hourly_site, hourly_rows):
    rows, lines = hourly_rows(32), 'training.forecasters = ["ridge"]\nweather.files = ["rows.csv"]'
    site = wattahead.load_site(hourly_site(rows, lines))
    series = StudySeries.of(site, site.measurements(), rows.index[-72:-24], site.step)
    with pytest.raises(wattahead.StoreError, match="Run `wattahead train` first"):
        series.forecasts(site, "champion")
    wattahead.train(site)
    pv_kw = series.forecasts(site, "champion").means_kw["pv"]
    assert pv_kw[0] == pytest.approx(rows["pv_kw"][-72:-48].to_numpy(), abs=0.2)


def test_our_controller_has_the_lowest_net_cost_on_the_cells(site, tmp_path, monkeypatch):
    sweeps = {name: values[:2] for name, values in degradation._SWEEPS.items()}
    monkeypatch.setattr(degradation, "_SWEEPS", sweeps)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    cases = studied("degradation", site, tmp_path, DAYS[1])
    assert min(cases, key=lambda case: cases[case]["net_cost"]) == "mpc" and len(cases) == 4
    found = cases["mpc"]
    assert found["fade_cost"] == pytest.approx(41.4 * 10 * found["cell_fade_pct"] / 100)
    assert found["fade_pct"] == found["rainflow_fade_pct"] != found["cell_fade_pct"]


def test_the_virtual_store_saves_fuel_within_its_limits(site, tmp_path, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    for name, values in {"_CHARGES": (0.6,), "_SWITCHES": (21,), "_HORIZONS": (11, 48)}.items():
        monkeypatch.setattr(virtual_storage, name, values)
    monkeypatch.setattr(virtual_storage, "_ERRORS", [("normal", 0, 5, 0)])
    monkeypatch.setattr(virtual_storage, "_FACTORS", (2,))
    monkeypatch.setattr(virtual_storage, "_HOURS", 48)
    monkeypatch.setattr(virtual_storage, "_SWEPT", [("virtual_store", "fast_weight")])
    cases = studied("virtual-storage", site, tmp_path, DAYS[1])
    assert cases["bidirectional"]["settled_cost"] < cases["none"]["settled_cost"]
    assert cases["preponing"]["demand_owed_kwh"] == cases["postponing"]["demand_ahead_kwh"] == 0
    assert not any(found["fallbacks"] for found in cases.values())


@pytest.mark.parametrize(("grid_cost", "share"), [(100.0, 5.0), (-99.0, float("nan"))])
def test_a_saving_is_no_share_of_a_cost_that_sales_cancel(grid_cost, share):
    means = pd.DataFrame({"grid_cost": grid_cost, "generator_cost": [100, 90]}, ["none", "both"])
    means["cost"] = means["settled_cost"] = means.sum(axis=1)
    found = virtual_storage._with_savings(means).loc["both"]
    assert [found["saving"], found["saving_pct"]] == pytest.approx([10, share], nan_ok=True)
