import json
import pickle
import shutil
import socket
import sys
from contextlib import closing
from dataclasses import replace

import mlflow
import pandas as pd
import pytest

import wattahead
from wattahead.cli import main
from wattahead.pipelines import tracking
from wattahead.pipelines.fleet import processes, workers
from wattahead.pipelines.fleet.registrar import Registrar
from wattahead.pipelines.fleet.task import Operation, SiteFiles, Task
from wattahead.pipelines.storage.measurement_store import MeasurementStore
from wattahead.pipelines.tracking import locking, transfer

UNTIL, END = "2024-02-01", "2024-02-12"


@pytest.fixture(scope="module", autouse=True)
def pool():
    """One process serves all jobs here, since it takes seconds to start."""
    with closing(processes.Pool()) as shared, pytest.MonkeyPatch.context() as patch:

        class Kept:
            run, close = shared.run, lambda self: None

        patch.setattr(workers, "Pool", Kept)
        patch.setattr(workers.joblib, "cpu_count", lambda: 1)
        yield shared


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["wattahead", "fleet", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


def statuses(sites, until=UNTIL):
    return wattahead.fleet_train(sites, until=until)["status"].tolist()


def test_a_bad_site_fails_alone_and_only_what_changed_is_done_again(make_site, command, tmp_path):
    good, bad = make_site("good"), make_site("mended")
    (bad / "load.csv").write_text("time,other\n2024-01-01T00:00Z,1\n")
    status, out, err = command("train", bad, tmp_path / "absent", good, "--until", UNTIL)
    assert status == 2 and "1 of 3 sites is done" in out and "Traceback" not in err
    assert str(bad / "load.csv") in err and "no such file" in err
    assert statuses([good, make_site("mended")]) == ["skipped", "done"]
    assert len(tracking.versions(["good-load"])) == 1

    assert statuses([make_site("good", late=1.01)]) == ["done"]
    assert statuses([make_site("good", "training.seed = 1", late=1.01)]) == ["done"]
    assert statuses([good], until=None) == ["done"]
    wattahead.rollback(good, "load")
    assert statuses([good, good], until=None) == ["done"]
    assert statuses([shutil.move(good, tmp_path / "moved")], until=None) == ["skipped"]


def test_wrong_arguments_are_refused_once_and_before_any_work(make_site, command, monkeypatch):
    one, two, twin = make_site("one"), make_site("two"), make_site("One", folder="twin")
    period = ("--from", UNTIL, "--to", END, "--out", one / "out")
    monkeypatch.setattr(workers, "_CONNECT_S", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        for arguments, message in {
            ("train", one, twin): "both named",
            ("train", one, two, "--until", "soon"): "is not a time",
            ("train", one, "--scheduler", "{}:{}".format(*silent.getsockname())): "No Dask sched",
            ("retrain", one, two, "--by", "luck"): "cannot be compared",
            ("backtest", one, two, *period, "--controller", "mcp"): "no controller 'mcp'",
        }.items():
            status, out, err = command(*arguments)
            assert (status, out, err.count("\n")) == (2, "", 1) and message in err
    assert tracking.versions(["one-load", "two-load"]).empty


def test_a_job_that_stops_at_any_write_resumes_without_doubles(make_site, monkeypatch):
    site = wattahead.load_site(make_site("stopped"))
    wattahead.train(site, until="2024-01-20")
    writes = ["log_artifacts", "create_model_version", "set_registered_model_tag"]
    for write in writes:
        with monkeypatch.context() as patch:

            def full(*_, **__):
                raise OSError(28, "No space left on device")

            patch.setattr(mlflow.MlflowClient, write, full)
            with pytest.raises(wattahead.StoreError, match=r"No space.*goes on from here"):
                statuses([site])
        assert tracking.champion_version("stopped-load") == "1"
    assert statuses([site]) == ["done"]
    assert tracking.versions(["stopped-load"])["champion"].tolist() == [False, True]
    runs = mlflow.search_runs(experiment_names=["stopped"])
    # Each of the two trainings has a parent run and one child.
    assert sorted(runs["status"]) == ["FAILED", *4 * ["FINISHED"]]


def test_a_task_holds_all_that_a_site_reads_and_gives_the_same_models(make_site, pool):
    lines = ('weather.files = ["../weather.csv"]', 'service.store = "sent.db"')
    far, near = (wattahead.load_site(make_site(name, *lines)) for name in ("far", "near"))
    hours = pd.date_range("2024-01-01", END, freq="h", tz="UTC", name="time")
    pd.Series(hours.hour, hours, name="temp_c").to_csv(far.path.parents[1] / "weather.csv")
    late = pd.date_range(END, periods=48, freq="h", tz="UTC")
    with (
        closing(MeasurementStore(far.store_path)) as one,
        closing(MeasurementStore(near.store_path)) as other,
    ):
        for store in (one, other):
            store.add(("load_kw", int(t.timestamp()), 2 + t.hour / 24) for t in late)
        task = Task(Operation("train", {"until": None}), SiteFiles.of(far))
    wattahead.train(near)
    shutil.rmtree(far.path.parents[1])

    registrar = Registrar(task)
    outcome = pickle.loads(pool.run(pickle.dumps(replace(task, snapshot=registrar.snapshot()))))
    assert any("no issue times" in warning for warning in outcome.summary.warnings)
    registrar.write(outcome, locking.training_lock("far"))
    # A second copy of the task, as for a worker that was thought lost, finds nothing to do.
    assert Registrar(task).done_before == outcome.summary
    table = tracking.versions(["far-load", "near-load"]).drop(columns="model")
    assert len(table) == 2 and table.duplicated().tolist() == [False, True]
    assert pd.Timestamp(table["data_end"][0]) > late[0]


def test_models_that_changed_meanwhile_are_left_alone(make_site, pool, monkeypatch):
    def run(_, task):
        assert not locking.training_lock("busy").is_free()
        tracking.set_tag("busy-load", "tuned.trees", "{}")
        return pool.run(task)

    monkeypatch.setattr(workers.Pool, "run", run)
    assert "changed meanwhile" in wattahead.fleet_train([make_site("busy")])["error"][0]
    assert tracking.versions(["busy-load"]).empty and locking.training_lock("busy").is_free()


def test_a_site_that_is_being_trained_elsewhere_is_put_off(make_site, pool, monkeypatch):
    lock, order = locking.training_lock("held"), []

    def run(_, task):
        order.append(pickle.loads(task).inputs.site.name)
        reply = pool.run(task)
        lock.release()
        return reply

    monkeypatch.setattr(workers.Pool, "run", run)
    monkeypatch.setattr(locking, "RETRY_S", 0.1)
    assert lock.try_acquire()
    assert statuses([make_site("held"), make_site("open")]) == ["done", "done"]
    assert order == ["open", "held"]


def test_the_coordinator_registers_for_workers_with_another_store(make_site, monkeypatch, caplog):
    monkeypatch.setattr(transfer, "server_identity", lambda: "elsewhere 1")
    with caplog.at_level("INFO", "wattahead"):
        assert statuses([make_site("relayed")]) == ["done"]
    assert "MLFLOW_TRACKING_URI does not name the same server" in caplog.text
    assert tracking.champion_version("relayed-load") == "1"


def test_a_worker_writes_only_where_its_files_reach_the_same_store(monkeypatch):
    monkeypatch.setattr(transfer, "_server_address", lambda: "localhost")
    with pytest.raises(wattahead.StoreError, match="same server"):
        transfer.require_server("localhost 1", "apart")
    with pytest.raises(wattahead.StoreError, match="their own disks"):
        transfer.require_server(transfer.server_identity(), "apart")


def test_only_a_scheduler_needs_dask(make_site, command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, err = command("train", make_site("light"), "--scheduler", "127.0.0.1:1")
    assert status == 2 and "pip install distributed" in err


def test_the_report_ranks_within_each_currency_and_flags_drift(make_site, command, tmp_path):
    sites = [
        make_site("small", capacity=2),
        make_site("grown", late=2),
        make_site("abroad", capacity=1, currency="<b>kr"),
    ]
    wattahead.fleet_train(sites, until=UNTIL)
    out = tmp_path / "out"
    arguments = ("backtest", *sites, "--from", "2024-02-09", "--to", END, "--out", out)
    assert command(*arguments)[0] == 0
    table = pd.read_csv(out / "sites.csv", index_col="site")
    assert table["rank"].to_dict() == {"abroad": 1, "grown": 1, "small": 2}
    assert table["drifting"].dropna().to_dict() == {"grown": "load"}
    cases = json.loads((out / "summary.json").read_text())["cases"]
    alone = wattahead.backtest(sites[0], "2024-02-09", END, controllers=["auto"]).cases["auto"]
    assert cases["small"]["savings"] == pytest.approx(alone["savings"])
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "<b>kr" not in page and 'href="sites/grown/report.html"' in page
    assert (out / "sites" / "grown" / "report.html").stat().st_size < 1e6

    shutil.rmtree(out / "sites" / "small")
    assert command(*arguments)[0] == 0
    again = pd.read_csv(out / "sites.csv", index_col="site")
    assert again["status"].tolist() == ["skipped", "skipped", "done"]
    same = ["savings", "drifting", "alerts"]
    pd.testing.assert_frame_equal(again[same], table[same])


def test_retraining_promotes_and_says_where_the_data_has_stopped(make_site):
    site = make_site("renewed", late=2)
    wattahead.train(site, until="2024-01-20")
    file = site / "site.toml"
    file.write_text(file.read_text().replace('"profile"', '"yesterday"'))
    row = wattahead.fleet_retrain([site], until="2024-03-01").iloc[0]
    assert row["result"] == "load: promoted" and "end at 2024-02-12" in row["alerts"]
    assert tracking.load("renewed-load")[0].name == "yesterday"
    assert wattahead.rollback(site, "load") == "1"


def test_a_process_that_dies_twice_fails_its_site(monkeypatch):
    monkeypatch.setattr(processes.sys, "executable", shutil.which("false"))
    with (
        closing(processes.Pool()) as own,
        pytest.raises(wattahead.WattaheadError, match="status 1"),
    ):
        own.run(b"task")
    with pytest.raises(wattahead.WattaheadError, match=r"Install 0\.0\.1"):
        processes.run_on_worker(b"task", "0.0.1")
