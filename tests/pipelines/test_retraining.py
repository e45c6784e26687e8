import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import mlflow
import numpy as np
import pandas as pd
import pytest

import wattahead
from wattahead.pipelines import tracking


@pytest.fixture
def make_site(tmp_path, request):
    """A site with ten generated weeks of load, which `change` may alter."""
    name = request.node.originalname[:60].strip("_")

    def make(forecasters, change=lambda load: load):
        times = pd.date_range("2024-01-01", periods=70 * 24, freq="h", tz="UTC", name="time")
        noise = np.random.default_rng(0).normal(0, 0.2, len(times))
        load = pd.Series(2 + np.sin(times.hour * np.pi / 12) + noise, times, name="load_kw")
        change(load).to_csv(tmp_path / "load.csv")
        (tmp_path / "site.toml").write_text(
            f'name = "{name}"\ntimezone = "UTC"\nlatitude = 50\nlongitude = 0\nstep = "1h"\n'
            f'data.files = ["load.csv"]\ntraining.forecasters = {json.dumps(forecasters)}\n'
        )
        return tmp_path, f"{name}-load"

    return make


def test_a_better_challenger_is_promoted_once_and_can_be_rolled_back(make_site):
    site, name = make_site(["yesterday"])
    wattahead.train(site, until="2024-02-10")
    with pytest.raises(wattahead.StoreError, match="no earlier champion"):
        wattahead.rollback(site, "load")
    make_site(["profile"])
    assert wattahead.retrain(site)["promoted"].tolist() == [True]
    assert "won: RMSE" in mlflow.MlflowClient().get_model_version(name, "2").tags["decision"]
    assert wattahead.retrain(site)["reason"][0].startswith("Nothing is new")
    assert tracking.versions([name])["champion"].tolist() == [False, True]
    assert wattahead.rollback(site, "load") == "1" == tracking.champion_version(name)
    assert wattahead.retrain(site)["reason"][0].startswith("Nothing is new")
    wattahead.promote(site, "load", 2)
    with pytest.raises(wattahead.StoreError, match="no version 9"):
        wattahead.promote(site, "load", 9)
    assert tracking.champion_version(name) == "2"


def test_a_worse_challenger_leaves_the_champion(make_site):
    site, name = make_site(["profile"])
    wattahead.train(site, until="2024-02-10")
    make_site(["yesterday"])
    assert "did not win" in wattahead.retrain(site)["reason"][0]
    assert tracking.versions([name])["champion"].tolist() == [True, False]


def test_a_full_disk_leaves_a_working_champion(make_site, monkeypatch):
    site, name = make_site(["yesterday"])
    wattahead.train(site, until="2024-02-10")
    make_site(["profile"])

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(mlflow.MlflowClient, "log_artifacts", full)
    with pytest.raises(wattahead.StoreError, match="No space left"):
        wattahead.retrain(site)
    assert tracking.versions([name])["champion"].tolist() == [True]
    assert len(wattahead.forecast(site)) == 24


def test_the_monitor_tells_drift_and_bad_sensors_from_a_sound_site(make_site):
    wattahead.train(make_site(["profile"])[0], until="2024-02-10")

    def alerts(late):
        site, _ = make_site(["profile"], lambda load: load.mask(load.index >= "2024-03-06", late))
        return " ".join(wattahead.monitor(site, until="2024-03-11").alerts)

    assert alerts(lambda load: load) == ""
    assert all(word in alerts(lambda load: 2 * load) for word in ("times", "off by", "covers"))
    assert "stuck at 1.5" in alerts(1.5)
    assert "no value in the last day" in alerts(np.nan)


def test_tuning_resumes_logs_nested_runs_and_feeds_training(make_site):
    site, name = make_site(["trees"])
    assert [wattahead.tune(site, minutes=1e-6)["trials"][0] for _ in range(2)] == [1, 2]
    experiment = [name.removesuffix("-load")]
    assert mlflow.search_runs(experiment_names=experiment)["tags.mlflow.parentRunId"].count() == 2
    assert json.loads(tracking.tags(name)["tuned.trees"]).keys() == {"leaves", "rows_per_leaf"}
    tracking.set_tag(name, "tuned.trees", '{"leaves": 5}')
    wattahead.train(site)
    assert mlflow.search_runs(experiment_names=experiment)["params.leaves"][0] == "5"


def test_a_warm_start_wins_where_a_fresh_training_is_worse(make_site):
    site, name = make_site(["ann"])
    wattahead.train(site, until="2024-01-20")
    before = tracking.load(name)[0]
    make_site(["yesterday"], lambda load: load.mask(load.index >= "2024-01-20", load + 0.3))
    assert "(ann, warm-started) won" in wattahead.retrain(site)["reason"][0]
    after = tracking.load(name)[0]
    weights = [model.forecaster.arrays["0.weight"].ravel() for model in (before, after)]
    assert after.data_end > before.data_end and 0.9 < np.corrcoef(weights)[0, 1] < 1


def test_a_replay_of_retraining_gives_what_retraining_gives_and_stores_no_model(make_site):
    site, name = make_site(["yesterday"])
    wattahead.train(site, until="2024-02-10")
    make_site(["profile"])
    period = ("2024-02-10", "2024-03-01")
    fixed = wattahead.evaluate(site, *period).forecasts
    replayed = wattahead.evaluate(site, *period, retrain_every="10d").forecasts
    assert len(tracking.versions([name])) == 1
    wattahead.retrain(site, until="2024-02-20")
    late = fixed["origin"] >= "2024-02-20"
    pd.testing.assert_frame_equal(replayed[~late], fixed[~late])
    pd.testing.assert_frame_equal(replayed[late], wattahead.evaluate(site, *period).forecasts[late])
    with pytest.raises(wattahead.InputError, match="with its unit"):
        wattahead.evaluate(site, *period, retrain_every="often")


def test_retraining_and_tuning_can_go_by_bill(make_site):
    def priced(forecasters):
        site, _ = make_site(forecasters)
        with (site / "site.toml").open("a") as file:
            file.write(
                "battery = { capacity_kwh = 80, max_charge_kw = 40, max_discharge_kw = 5 }\n"
                "[tariff.import_price]\nbase = 0.4\n"
                'periods = [{ hours = "00:00-02:00", price = 0.1 }]\n'
            )
        return site

    wattahead.train(site := priced(["yesterday"]), until="2024-02-10")
    found = wattahead.backtest(site, "2024-02-10", "2024-03-01", retrain_every="10d")
    assert found.cases["auto"]["score"] > 0.9
    assert "a bill of" in wattahead.retrain(priced(["profile", "ridge"]), by="bill")["reason"][0]
    assert wattahead.tune(priced(["trees"]), minutes=1e-6, by="bill")["bill"][0] > 0
    with pytest.raises(wattahead.InputError, match="Did you mean 'bill'"):
        wattahead.retrain(site, by="bills")


def test_two_retrains_at_once_promote_once(make_site):
    site, name = make_site(["yesterday"])
    wattahead.train(site, until="2024-02-10")
    make_site(["profile"])
    with ThreadPoolExecutor(2) as pool:
        outcomes = list(pool.map(wattahead.retrain, [site, site]))
    assert sorted(each["promoted"][0] for each in outcomes) == [False, True]
    assert tracking.versions([name])["champion"].tolist() == [False, True]


# Each child is killed at one more write to the store than the last, until one gets through.
KILLER = """
import itertools, os, signal, sys, mlflow, sqlalchemy, wattahead
wattahead.retrain, wattahead.forecast(sys.argv[1])
for allowed in itertools.count():
    if not os.fork():
        left = itertools.count(allowed, -1)
        @sqlalchemy.event.listens_for(sqlalchemy.Engine, "after_cursor_execute")
        def written(connection, cursor, statement, *_):
            if statement.startswith(("INSERT", "UPDATE", "DELETE")) and not next(left):
                os.kill(os.getpid(), signal.SIGKILL)
        wattahead.retrain(sys.argv[1])
        os._exit(0)
    status = os.wait()[1]
    print(status, len(wattahead.forecast(sys.argv[1])), flush=True)
    if status != signal.SIGKILL:
        break
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs fork")
def test_a_kill_at_any_write_leaves_a_working_champion(make_site):
    site, name = make_site(["yesterday"])
    wattahead.train(site, until="2024-02-10")
    make_site(["profile"])
    *killed, last = subprocess.check_output([sys.executable, "-c", KILLER, site]).splitlines()
    assert len(killed) > 8 and set(killed) == {b"9 24"} and last == b"0 24"
    assert tracking.load(name)[0].name == "profile"
