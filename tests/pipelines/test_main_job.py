"""From a site's files to models, forecasts, plans and bills, as a user gets there."""

import io
import json
import os
import subprocess
import sys

import mlflow
import numpy as np
import pandas as pd
import pytest

import wattahead
from wattahead.cli import main
from wattahead.features.sample import generated_home
from wattahead.pipelines import tracking
from wattahead.pipelines.demo import write_sample
from wattahead.pipelines.forecast import SiteForecaster
from wattahead.pipelines.times import instant


@pytest.fixture(scope="module")
def rows():
    home = generated_home()
    return home[home["time"].dt.month.isin([4, 5])].reset_index(drop=True)


@pytest.fixture(scope="module")
def day(rows):
    return lambda number: f"{rows['time'][0].year}-05-{number:02}"


def write_site(folder, rows):
    site = write_sample(folder)
    site.write_text(site.read_text() + "\n[training]\nmax_epochs = 2\n")
    rows.to_csv(site.parent / "measurements.csv", index=False)
    return site


@pytest.fixture(scope="module")
def site(rows, day, tmp_path_factory, private_store):
    file = write_site(tmp_path_factory.mktemp("site"), rows)
    wattahead.train(file, until=day(20))
    return file


@pytest.fixture
def run(monkeypatch, capsys):
    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["wattahead", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return command


def test_every_forecaster_is_registered_and_the_best_is_champion(site, run):
    versions = tracking.versions(["generated-home-load"])
    assert versions["forecaster"].nunique() == 9
    champion = versions[versions["champion"]]
    # Another estimator must beat the ensemble by a twentieth.
    handicap = versions["forecaster"].eq("ensemble").map({True: 0.95, False: 1})
    assert champion.index.tolist() == [(handicap * versions["validation_rmse_kw"]).idxmin()]
    assert run("models", site)[1].count(" yes ") == 2


def test_a_training_run_keeps_its_curves_plot_and_fingerprint(site):
    client = mlflow.MlflowClient()
    experiment = client.get_experiment_by_name("generated-home").experiment_id
    run = client.search_runs([experiment], "params.forecaster = 'ann'")[0]
    assert len(client.get_metric_history(run.info.run_id, "validation_loss")) == 2
    assert len(run.data.params["data_sha256"]) == 64
    assert "training.png" in [file.path for file in client.list_artifacts(run.info.run_id)]


def test_plain_mlflow_gives_the_same_forecast(site, day):
    at = f"{day(22)}T09:30:00Z"
    model = mlflow.pyfunc.load_model("models:/generated-home-pv@champion")
    history = pd.read_csv(site.parent / "measurements.csv")[["time", "pv_kw"]]
    theirs = model.predict(history, params={"at": at})
    ours = wattahead.forecast(site, at=at).query("target == 'pv'")
    assert theirs["time"][0] == at
    np.testing.assert_allclose(theirs.iloc[:, 1:], ours.iloc[:, 2:], atol=1e-5)


def test_evaluate_writes_what_forecast_prints(site, day, run, tmp_path):
    at = f"{day(22)}T09:00:00Z"
    assert run("evaluate", site, "--from", day(21), "--to", day(24), "--out", tmp_path)[0] == 0
    written = pd.read_parquet(tmp_path / "forecasts.parquet")
    printed = pd.read_csv(io.StringIO(run("forecast", site, "--at", at)[1]))
    assert list(printed) == ["time", "target", "mean", "q05", "q50", "q95"]
    assert len(written) == 3 * 24 * len(printed)
    same = written[written["origin"] == pd.Timestamp(at)]
    np.testing.assert_allclose(same.iloc[:, 3:], printed.iloc[:, 2:], atol=1e-4)
    assert "<table>" in (tmp_path / "report.html").read_text()


def test_changing_later_data_changes_no_earlier_forecast_bound_or_decision(
    site, rows, day, tmp_path, monkeypatch
):
    change = pd.Timestamp(f"{day(21)}T17:00Z")

    def results(file):
        forecasts = wattahead.evaluate(file, day(20), day(23)).forecasts
        backtest = wattahead.backtest(file, day(20), day(23), controllers=["mpc", "tightened-mpc"])
        loaded, origins = wattahead.load_site(file), pd.DatetimeIndex([change])
        told = SiteForecaster(loaded, loaded.measurements(), origins).for_control(origins)
        paths = told.scenarios.errors_kw(0, told.at(0))
        return [
            forecasts[forecasts["origin"] <= change],
            pd.DataFrame(paths),
            wattahead.plan(file, 0.5, at=change, controller="tightened-mpc"),
            *(steps[steps["time"] < change] for steps in backtest.trajectories.values()),
        ], backtest.cases["mpc"]["bill"]

    before, bill = results(site)
    changed = rows.copy()
    changed.loc[changed["time"] >= change, ["pv_kw", "load_kw"]] *= [0.3, 2.0]
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/mlflow.db")
    other = write_site(tmp_path, changed)
    wattahead.train(other, until=day(20))
    after, other_bill = results(other)
    assert other_bill > bill
    for old, new in zip(before, after, strict=True):
        pd.testing.assert_frame_equal(old, new, check_exact=True)


def test_a_backtest_is_a_run_tied_to_its_models(site, day, run, tmp_path):
    assert run("backtest", site, "--from", day(21), "--to", day(23), "--out", tmp_path)[0] == 0
    cases = json.loads((tmp_path / "summary.json").read_text())["cases"]
    assert cases["mpc"]["bill"] < cases["none"]["bill"]
    logged = mlflow.search_runs(experiment_names=["generated-home"], max_results=1).iloc[0]
    version = tracking.load("generated-home-pv")[1]
    assert logged["params.model.pv"] == f"models:/generated-home-pv/{version}"


@pytest.mark.parametrize("missing_days", [1, 90])
def test_a_forecast_comes_when_the_latest_rows_are_missing(site, rows, run, missing_days):
    at = rows["time"].iloc[-1] + pd.Timedelta(days=missing_days)
    status, out, err = run("forecast", site, "--at", at.isoformat())
    means = pd.read_csv(io.StringIO(out)).groupby("target")["mean"]
    assert status == 0 and means.count().tolist() == [48, 48] and (means.mean() > 0.1).all()
    assert "No load_kw was measured" in err


def test_the_hosts_zone_changes_nothing(site, day, run):
    command = [sys.executable, "-m", "wattahead", "forecast", str(site), "--at", day(22)]
    abroad = subprocess.check_output(command, env=os.environ | {"TZ": "Asia/Kathmandu"}, text=True)
    assert abroad == run(*command[3:])[1]


def test_times_are_read_on_the_sites_clock(site):
    berlin = wattahead.load_site(site).model_copy(update={"timezone": "Europe/Berlin"})
    assert instant(berlin, "2024-03-31") == pd.Timestamp("2024-03-30T23:00Z")
    assert instant(berlin, "2024-04-01") == pd.Timestamp("2024-03-31T22:00Z")
    for unclear in ("2024-03-31T02:30", "2024-10-27T02:30"):
        with pytest.raises(wattahead.InputError, match="clock change"):
            instant(berlin, unclear)


@pytest.mark.parametrize(
    ("edit", "arguments", "message"),
    [
        (("", ""), ["forecast", "--at", "01/02/2024"], "is not a time"),
        (("", ""), ["train", "--until", "1990-01-01"], "a guess would replace"),
        (("generated-home", "other"), ["forecast"], "Run `wattahead train`"),
        (('"30min"', '"1h"'), ["forecast"], "trained with step_minutes = 30"),
        (("max_epochs = 2", 'forecasters = ["lsmt"]'), ["train"], "Did you mean 'lstm'"),
    ],
)
def test_bad_input_exits_with_2_and_a_remedy(site, run, edit, arguments, message):
    edited = site.with_name("edited.toml")
    edited.write_text(site.read_text().replace(*edit))
    status, out, err = run(*arguments, edited)
    assert (status, out) == (2, "") and message in err


def test_help_imports_nothing_heavy():
    code = "import sys, wattahead.cli; print({'torch', 'mlflow', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
