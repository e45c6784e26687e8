"""MLflow's own page of runs and models."""

import logging
import os
import sqlite3
import subprocess
import sys
import threading
import webbrowser
from contextlib import suppress

import psutil

from wattahead import optional
from wattahead.errors import InputError
from wattahead.pipelines.tracking import local
from wattahead.pipelines.tracking.connection import store, tracking_uri

log = logging.getLogger(__name__)


def open_ui(port: int) -> int:
    """Serve MLflow's page on loopback until interrupted, and return its exit status."""
    uri = tracking_uri()
    if uri.startswith(("http://", "https://")):
        log.info("MLflow's page is at the address in MLFLOW_TRACKING_URI.")
        webbrowser.open(uri)
        return 0
    # The light install has only MLflow's client, and this comes with its server.
    if not optional.is_installed("flask"):
        raise InputError("MLflow's server is not installed. Run `pip install mlflow`.")
    # A read-only store can still be browsed.
    with store(), suppress(sqlite3.OperationalError):
        local.follow_move(uri)
    address = f"http://127.0.0.1:{port}"
    log.info("MLflow's page will be at %s. Press Ctrl+C to stop.", address)
    opener = threading.Timer(8, webbrowser.open, [address])
    opener.daemon = True
    opener.start()
    # Its job workers take gigabytes and serve nothing that is used here. The store's address may
    # hold a password, which a command line would show to every user of the machine.
    settings = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", **os.environ}
    options = ["--workers", "1", "--host", "127.0.0.1", "--port", str(port)]
    command = [sys.executable, "-m", "mlflow", "server", *options]
    others = psutil.Process().children()
    try:
        return subprocess.Popen(command, env=settings | {"MLFLOW_BACKEND_STORE_URI": uri}).wait()
    finally:
        opener.cancel()
        # A signal may come before Popen has returned, so the server is looked up.
        for server in set(psutil.Process().children()) - set(others):
            _stop(server)


def _stop(server: psutil.Process) -> None:
    """MLflow serves from a child process, which a signal to its parent would leave running."""
    with suppress(psutil.NoSuchProcess):
        processes = [server, *server.children(recursive=True)]
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.terminate()
        for process in psutil.wait_procs(processes, timeout=5)[1]:
            process.kill()
