"""A scheduler, two workers and an MLflow server on PostgreSQL, all real and on loopback."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import mlflow
import optuna
import psutil
import pytest

import wattahead
from tests.service.rig import eventually, free_port
from wattahead.pipelines import tracking
from wattahead.pipelines.fleet.registrar import Registrar
from wattahead.pipelines.tracking import reading

PASSWORD = "hunter2"
PATIENCE_S = 180


@contextmanager
def started(command, folder, stop=signal.SIGKILL, **options):
    with (
        (folder / "log").open("a") as log,
        subprocess.Popen(
            map(str, command), cwd=folder, stdout=log, stderr=log, start_new_session=True, **options
        ) as process,
    ):
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, stop)


@pytest.fixture(scope="module")
def postgres():
    """The address of a new server, without a database's name."""
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), shutil.which("initdb")]
    if not found[0]:
        pytest.skip("PostgreSQL is not installed")
    psycopg = pytest.importorskip("psycopg")
    programs, port = Path(found[0]).resolve().parent, free_port()
    address = f"postgresql://tests:{PASSWORD}@127.0.0.1:{port}"

    def create_databases():
        with suppress(psycopg.OperationalError):
            with psycopg.connect(f"{address}/postgres", autocommit=True) as db:
                db.execute("CREATE DATABASE mlflow")
                db.execute("CREATE DATABASE optuna")
            return True

    with tempfile.TemporaryDirectory() as scratch:
        # PostgreSQL refuses to run as root.
        folder, user = Path(scratch), "nobody" if os.geteuid() == 0 else None
        (folder / "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)
        login = ["-U", "tests", "--pwfile=password", "-A", "scram-sha-256"]
        create = [programs / "initdb", "-D", "data", "-E", "UTF8", "--locale=C", "--no-sync"]
        subprocess.run([*create, *login], cwd=folder, user=user, check=True, capture_output=True)
        serve = [programs / "postgres", "-D", "data", "-F", "-h", "127.0.0.1", "-p", port, "-k", ""]
        with started(serve, folder, signal.SIGQUIT, user=user):
            eventually(create_databases, PATIENCE_S)
            yield address


@pytest.fixture
def cluster(postgres, tmp_path, monkeypatch):
    """The scheduler's address and the two workers, which register their own results."""
    folder, port, scheduler = tmp_path / "cluster", free_port(), free_port()
    (folder / "workers").mkdir(parents=True)
    paths = {"PYTHONPATH": str(Path(wattahead.__file__).parents[1]), "TMPDIR": str(folder)}
    own = os.environ | paths | {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{port}"}
    python, loopback = [sys.executable, "-m"], ["--host", "127.0.0.1"]
    dask = [*loopback, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    server = [*python, "mlflow", "server", *loopback, "--port", port, "--workers", 1]
    server += ["--backend-store-uri", f"{postgres.replace('://', '+psycopg://')}/mlflow"]

    def answers():
        with suppress(httpx.HTTPError):
            return httpx.get(f"http://127.0.0.1:{port}/health").is_success

    with ExitStack() as stack:
        quiet = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        stack.enter_context(started(server, folder, env=quiet))
        schedule = [*python, "dask", "scheduler", "--port", scheduler, *dask]
        stack.enter_context(started(schedule, folder, env=own))
        work = [*python, "dask", "worker", f"127.0.0.1:{scheduler}", "--nthreads", 1, *dask]
        workers = [stack.enter_context(started(work, folder / "workers", env=own)) for _ in "ab"]
        eventually(answers, PATIENCE_S)
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        monkeypatch.chdir(tmp_path)
        yield f"tcp://127.0.0.1:{scheduler}", workers


def at_work(worker):
    """The process in which a worker is doing a site, if there is one."""
    for child in psutil.Process(worker.pid).children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            if "wattahead.pipelines.fleet.processes" in child.cmdline():
                return child


def test_a_killed_workers_sites_are_redone_and_registered_once(
    cluster, make_site, tmp_path, monkeypatch
):
    scheduler, (victim, _) = cluster
    monkeypatch.delattr(Registrar, "write")
    sites = [make_site(f"home {number}", capacity=2 + number) for number in range(5)]
    (make_site("bad") / "load.csv").write_text("time,other\n2024-01-01T00:00Z,1\n")
    sites.append(tmp_path / "sites" / "bad")

    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(wattahead.fleet_train, sites, until="2024-02-01", scheduler=scheduler)
        # It is held still, so that it surely has a site when the other worker has finished one.
        (held := eventually(lambda: at_work(victim), PATIENCE_S)).suspend()
        eventually(lambda: job.done() or tracking.versions()["champion"].any(), PATIENCE_S)
        assert not job.done()
        os.killpg(victim.pid, signal.SIGKILL)
        table = job.result(PATIENCE_S)
    assert not held.is_running() or held.status() == psutil.STATUS_ZOMBIE
    assert table["status"].tolist() == ["done"] * 5 + ["failed"]
    assert str(sites[-1] / "load.csv") in table["error"].iloc[-1]
    versions = tracking.versions()
    assert versions["model"].tolist() == [f"home {number}-load" for number in range(5)]
    assert versions["champion"].all()
    client = mlflow.MlflowClient()
    assert not client.search_registered_models("name LIKE '%lease%'")
    runs = client.search_runs([each.experiment_id for each in client.search_experiments()])
    # Each training is a parent run, with a child for its one forecaster.
    assert [run.info.status for run in runs] == ["FINISHED"] * 10

    # The server's REST API gives what MLflow's client gives.
    direct, usual = reading._Server(tracking.tracking_uri()), reading._Client(client)
    version = direct.model_version("home 0-load", "1")
    assert version == usual.model_version("home 0-load", "1")
    assert direct.registered_model("home 0-load") == usual.registered_model("home 0-load")
    assert direct.run_files(version.run_id, "model") == usual.run_files(version.run_id, "model")
    assert direct.registered_model("bad-load") is direct.model_version("home 0-load", "2") is None

    again = wattahead.fleet_train(sites[:5], until="2024-02-01", scheduler=scheduler)
    assert set(again["status"]) == {"skipped"}
    period = ("2024-02-01", "2024-02-04")
    ranked = wattahead.fleet_backtest(sites[:2], *period, scheduler=scheduler, out="out")
    assert ranked["site"].tolist() == ["home 1", "home 0"]
    assert (tmp_path / "out" / "sites" / "home 0" / "auto" / "trajectory.csv").is_file()
    assert [path.name for path in (tmp_path / "cluster" / "workers").iterdir()] == ["log"]


def test_tuning_keeps_its_studies_in_postgresql(postgres, make_site, monkeypatch):
    site = make_site("tuned")
    file = site / "site.toml"
    file.write_text(file.read_text().replace("profile", "trees"))
    monkeypatch.setenv("WATTAHEAD_TUNING_URI", f"{postgres}/optuna")
    # Tuning by bill gives a study the longest name.
    trials = [wattahead.tune(site, minutes=1e-6, by="bill")["trials"][0] for _ in range(2)]
    assert trials == [1, 2]
    assert len(optuna.get_all_study_names(f"{postgres.replace('://', '+psycopg://')}/optuna")) == 1

    for wrong in (f"{postgres}/none", postgres.replace(PASSWORD, "sesame"), "sesame"):
        monkeypatch.setenv("WATTAHEAD_TUNING_URI", wrong)
        with pytest.raises(wattahead.StoreError, match="WATTAHEAD_TUNING_URI") as raised:
            wattahead.tune(site, minutes=1e-6)
        assert PASSWORD not in str(raised.value) and "sesame" not in str(raised.value)
