import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import mlflow
import pytest

from wattahead import InputError, study
from wattahead.pipelines import studies
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.system import system_of
from wattahead.pipelines.config.toml_file import read_toml
from wattahead.pipelines.studies import NAMES
from wattahead.pipelines.studies.reset_control import components
from wattahead.pipelines.studies.shared import dc_bus

STUDIES = Path(studies.__file__).parent
FILES = {"converter.toml": components.THESIS_FILE, "bus.toml": STUDIES / "shared" / "dc_bus.toml"}


def edited(folder, example, old, new):
    text = FILES[example].read_text().replace("samples = 100", "samples = 10")
    assert old in text
    (folder / example).write_text(text.replace(old, new))
    return folder / example


def test_a_key_that_is_left_out_has_the_value_of_the_components_file():
    assert read_toml(components.THESIS_FILE, components.Components).trial == components.Trial()
    assert dc_bus.Components().splitting == dc_bus.Splitting()


@pytest.mark.parametrize("file", sorted(STUDIES.glob("*/site.toml")), ids=lambda f: f.parent.name)
def test_a_study_s_site_file_is_one_that_a_user_could_write(file):
    assert system_of(read_toml(file, Site)).battery.rating_kw > 0


def test_reset_control_matches_the_thesis(tmp_path):
    file = edited(tmp_path, "converter.toml", "step_a = 10.0", "step_a = 8.0")
    cases = study("reset-control", tmp_path, components=file)
    assert cases["pi"]["overshoot_pct"] == pytest.approx(27.5, abs=0.2)
    assert cases["pi-ci"]["reset_ratio"] == pytest.approx(0.4889, abs=0.0002)
    assert cases["pi-ci"]["stability_test_pct"] == 100
    for case, most_pct in {"": 0.01, "-ripple": 0.01, "-noise": 1, "-tolerance": 3}.items():
        assert cases[f"pi-ci{case}"]["overshoot_pct"] < most_pct


def test_the_designed_observer_is_no_worse_than_the_thesis_and_is_recorded(tmp_path):
    cases = study("bus-voltage", tmp_path)
    assert cases["dual-loop"]["settling_s"] == pytest.approx(0.388, abs=0.003)
    assert cases["observer"]["settling_s"] == pytest.approx(0.153, abs=0.003)
    assert all(cases["designed"][k] <= cases["observer"][k] for k in ("settling_s", "peak_gain"))
    assert cases["designed"]["error_bound"] < 1
    assert json.loads((tmp_path / "summary.json").read_text())["cases"] == cases
    client = mlflow.MlflowClient()
    experiment = client.get_experiment_by_name("studies").experiment_id
    run = client.search_runs([experiment], "params.study = 'bus-voltage'")[0]
    assert run.data.metrics["designed.peak_gain"] == cases["designed"]["peak_gain"]


def test_the_stores_hand_over_and_recover(tmp_path):
    cases = study("power-split", tmp_path)
    assert cases["split"]["bus_v"] == pytest.approx(80, abs=0.01)
    assert cases["split"]["supercapacitor_v"] == pytest.approx(35, abs=0.1)
    assert cases["split"]["soc_gap"] < 0.02
    assert cases["split"]["fuel_cell_pct"] > 80
    assert cases["filter"]["handover_effect_pct"] < 1
    assert cases["fast-filter"]["handover_effect_pct"] > 5


@pytest.mark.parametrize(
    ("name", "example", "old", "new", "message"),
    [
        ("reset-control", "converter.toml", "ki = 19.39", "ki = 2000", "unstable in"),
        ("reset-control", "converter.toml", "bus_v = 75.0", "bus_v = 20", "duty cycle"),
        ("reset-control", "converter.toml", "step_a = 10.0", "step_a = 900", "Lower step_a"),
        ("reset-control", "converter.toml", "c1_f = 2.2e-3", "c1_f = 2.2e-9", "farads"),
        ("bus-voltage", "bus.toml", "ki = 20.0", "ki = 1e6", r"\[bus\]: .* unstable. Lower kp"),
        ("bus-voltage", "bus.toml", "22.24]", "1e9]", "Correct observer_gains"),
        ("power-split", "bus.toml", "min_v = 0.0", "min_v = 34.9", "runs empty"),
        ("power-split", "bus.toml", "capacitance_f = 20.0", "capacitance_f = 0.1", "runs empty"),
        ("power-split", "bus.toml", "current_a = 3.0", "current_a = 3000", "collapses"),
        ("power-split", "bus.toml", "low_soc = 0.3", "low_soc = 0.9", "below handover_high"),
    ],
)
def test_a_design_that_cannot_work_is_refused(tmp_path, name, example, old, new, message):
    with pytest.raises(InputError, match=f"{example}.*{message}"):
        study(name, tmp_path, components=edited(tmp_path, example, old, new))


@pytest.mark.parametrize("name", NAMES)
def test_each_study_says_what_it_reads(name):
    module = import_module(f"wattahead.pipelines.studies.{name.replace('-', '_')}.run")
    assert set(module.READS) <= {"components", "site", "period"}


def test_help_lists_the_studies_without_their_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "wattahead", "study", "--help"]
    shown = subprocess.run(
        command, capture_output=True, text=True, check=True, cwd=Path(__file__).parents[3]
    )
    assert all(name in "".join(shown.stdout.split()) for name in NAMES)
    assert "numpy" not in shown.stderr


def test_a_flag_that_the_study_would_pass_over_is_refused(tmp_path):
    with pytest.raises(InputError, match="Leave out --from"):
        study("bus-voltage", tmp_path, start="2024-06-01", end="2024-06-02")


def test_a_lone_table_is_one_store_and_needs_a_fuel_cell_to_run_empty(tmp_path):
    file = tmp_path / "bus.toml"
    file.write_text("fuel_cell = []\n[battery]\ncapacity_kwh = 0.001\nmin_soc = 0.2")
    with pytest.raises(InputError, match=r"\[battery\]: all run empty"):
        study("power-split", tmp_path, components=file)
