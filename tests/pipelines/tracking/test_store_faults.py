import os
import shutil
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import mlflow
import pytest

import wattahead
from wattahead.pipelines import tracking
from wattahead.pipelines.storage.folders import create_whole, state_folder
from wattahead.pipelines.tracking import connection


@pytest.fixture
def site(hourly_site, hourly_rows):
    file = hourly_site(hourly_rows(20), 'training.forecasters = ["profile"]')
    wattahead.train(file)
    return wattahead.load_site(file)


def champions(site):
    return [tracking.champion_version(site.model_name(target)) for target in site.targets]


def stop_after(monkeypatch, method, stop):
    real = getattr(mlflow.MlflowClient, method)

    def write(*arguments, **options):
        found = real(*arguments, **options)
        stop()
        return found

    monkeypatch.setattr(mlflow.MlflowClient, method, write)


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def test_a_sites_champions_move_together(site, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop_after(patch, "set_registered_model_alias", ctrl_c)
        wattahead.train(site)

    def aliases():
        models = map(mlflow.MlflowClient().get_registered_model, map(site.model_name, site.targets))
        return [str(model.aliases["champion"]) for model in models]

    assert aliases() == ["2", "1"] and champions(site) == ["2", "2"]
    listed = tracking.versions()
    assert set(listed["version"][listed["champion"] & listed["model"].str.match(site.name)]) == {
        "2"
    }
    assert wattahead.rollback(site, "pv") == "1"
    assert aliases() == champions(site) == ["1", "2"]


def test_ctrl_c_leaves_no_run_open_and_the_champions_in_place(site, monkeypatch):
    for method in ("create_run", "log_artifacts", "create_model_version"):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            stop_after(patch, method, ctrl_c)
            wattahead.train(site)
    assert set(mlflow.search_runs(experiment_names=[site.name])["status"]) == {"FINISHED", "KILLED"}
    assert champions(site) == ["1", "1"]


def test_a_deleted_experiment_is_restored(site, caplog):
    client = mlflow.MlflowClient()
    client.delete_experiment(client.get_experiment_by_name(site.name).experiment_id)
    assert len(wattahead.forecast(site)) == 48
    wattahead.train(site)
    assert champions(site) == ["2", "2"] and "restored" in caplog.text


def test_a_copied_store_opens_and_keeps_to_itself(site, tmp_path, monkeypatch):
    before, original = wattahead.forecast(site), state_folder()
    copy = shutil.copytree(original, tmp_path / "a copy")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{copy}/mlflow.db")
    away = (original / "artifacts").rename(tmp_path / "away")
    try:
        assert wattahead.forecast(site).equals(before)
        wattahead.train(site)
        assert not (original / "artifacts").exists()
        assert mlflow.pyfunc.load_model(f"models:/{site.name}-load/1").metadata.signature
    finally:
        away.rename(original / "artifacts")


def test_a_read_only_or_damaged_store_gets_one_message(site, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        # Root may write to anything, so permissions would not do.
        patch.setattr(os, "access", lambda path, mode: mode != os.W_OK)
        with pytest.raises(wattahead.StoreError, match="read-only"):
            wattahead.train(site)
        assert len(wattahead.forecast(site)) == 48
    (tmp_path / "mlflow.db").write_text("not a database" * 100)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/mlflow.db")
    with pytest.raises(wattahead.StoreError, match="not a database"):
        wattahead.train(site)


def test_the_first_two_commands_make_one_store_and_one_experiment(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/new/mlflow.db")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: tracking.log_run("first", "run", {}, {}, {}), range(4)))
    assert len(mlflow.search_runs(experiment_names=["first"])) == 4


def test_a_database_that_was_cut_short_never_appears(tmp_path):
    def half(new):
        with closing(sqlite3.connect(new)) as db:
            db.execute("CREATE TABLE half (x)")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        create_whole(tmp_path / "store.db", half)
    assert not list(tmp_path.rglob("store.db"))


def test_names_stay_text_in_filters_and_lock_files():
    for name in ("家" * 100, "a_b", "a b", "x AND y"):
        with tracking.sole_trainer(name):
            tracking.set_tag(f"{name}-load", "note", f"{name}'\"%")
        assert tracking.tags(f"{name}-load") == {"note": f"{name}'\"%"}
    assert tracking.versions(["' OR name != '", "%-load"]).empty


def test_a_listing_goes_past_the_first_page(site, monkeypatch):
    whole = tracking.versions()
    monkeypatch.setattr(connection, "_PAGE", 1)
    assert len(whole) >= 2 and tracking.versions().equals(whole)


@pytest.mark.parametrize("password", ["hunter2", "hun@ter2", "hun/ter2"])
def test_no_part_of_a_password_is_told(password):
    address = f"postgresql://me:{password}@db/x"
    error = OSError(f"{address} failed: no host '{password.split('@')[-1]}@db' or port 'hun'")
    assert "ter2" not in connection.cause_of(error, address)
