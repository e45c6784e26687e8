"""A training as MLflow's own client sees it."""

import signal
import subprocess
import sys
from importlib.metadata import version

import mlflow
import numpy as np
import pandas as pd
import psutil
import pytest

import wattahead
from wattahead.pipelines import tracking


def test_a_training_is_one_parent_with_a_described_child_for_each_model(
    hourly_site, hourly_rows, tmp_path
):
    rows = hourly_rows(21)
    rows[["ghi_w_m2"]].assign(issued_at=rows.index[0]).to_csv(tmp_path / "weather.csv")
    lines = 'training.forecasters = ["trees"]\nweather.files = ["weather.csv"]'
    wattahead.train(site := wattahead.load_site(hourly_site(rows, lines)), until="2024-04-21")
    client = mlflow.MlflowClient()
    experiment = client.get_experiment_by_name(site.name)
    assert experiment.tags["mlflow.experimentKind"] == "custom_model_development"
    runs = {run.info.run_name: run for run in client.search_runs([experiment.experiment_id])}
    parent, trees = runs.pop("train"), runs["train pv trees"]
    assert {"train load trees", "train pv weather model"} < runs.keys()
    for run in runs.values():
        assert run.data.tags["mlflow.parentRunId"] == parent.info.run_id
        assert run.data.tags["wattahead.version"] == version("wattahead")
        assert parent.info.start_time <= run.info.start_time < run.info.end_time
        assert run.info.end_time <= parent.info.end_time and run.info.status == "FINISHED"
        assert mlflow.artifacts.load_text(f"{run.info.artifact_uri}/site.toml").endswith(lines)
    losses = client.get_metric_history(trees.info.run_id, "validation_loss")
    assert sorted(point.step for point in losses) == list(range(len(losses))) and len(losses) > 30
    assert all(trees.info.start_time <= each.timestamp <= trees.info.end_time for each in losses)
    assert '"num_rows": 480' in trees.inputs.dataset_inputs[0].dataset.profile

    name = site.model_name("pv")
    assert "ghi_w_m2" in client.get_model_version_by_alias(name, "champion").description
    model = mlflow.pyfunc.load_model(f"models:/{name}@champion")
    assert len(model.predict(model.input_example)) == 24
    table = pd.read_csv(tmp_path / "rows.csv")[["time", "pv_kw", "ghi_w_m2"]]
    table.loc[480:, "pv_kw"] = np.nan
    expected = wattahead.forecast(site, at="2024-04-21")["mean"][:24]
    np.testing.assert_allclose(model.predict(table)["mean"], expected, atol=1e-5)


def test_a_loss_is_in_the_store_while_its_run_goes_on_and_a_failure_ends_the_run():
    client = mlflow.MlflowClient()

    def states():
        runs = client.search_runs([client.get_experiment_by_name("live").experiment_id])
        return {run.info.run_name: (run.info.status, run.data.metrics) for run in runs}

    with (
        pytest.raises(ZeroDivisionError),
        tracking.training("live", "parent", {}, {}),
        tracking.live_run("child") as log,
    ):
        log("loss", 0.5)
        assert states() == {"parent": ("RUNNING", {}), "child": ("RUNNING", {"loss": 0.5})}
        raise ZeroDivisionError
    assert {status for status, _ in states().values()} == {"FAILED"}


def test_sigterm_stops_the_pages_server_with_its_worker(tmp_path):
    # Like MLflow's server, the stand-in serves from a child and hands no signal on to it.
    server = tmp_path / "server"
    server.write_text("#!/bin/sh\nsleep 60 &\necho $!\nwait\n")
    server.chmod(0o755)
    code = (
        "import sys, webbrowser; from wattahead.pipelines import tracking; "
        "from wattahead.cli import main; webbrowser.open = print; "
        f"sys.executable = {str(server)!r}; sys.argv[1:] = ['ui']; main()"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as command:
        worker = psutil.Process(int(command.stdout.readline()))
        command.send_signal(signal.SIGTERM)
    assert not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE
