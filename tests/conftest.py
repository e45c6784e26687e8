import logging
import os
import signal

import pytest

# Test workers run side by side, and threads within each would only contend.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def interruptible():
    """A shell's background job ignores Ctrl+C, and hands that on to the commands under test."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="module", autouse=True)
def private_store(tmp_path_factory):
    """Keep each test module's runs and models out of the user's store."""
    with pytest.MonkeyPatch.context() as patch:
        folder = tmp_path_factory.mktemp("store")
        patch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{folder}/mlflow.db")
        yield


@pytest.fixture(autouse=True)
def fresh_logger():
    """The command line takes the package's logger over; give it back for the next test."""
    yield
    notes = logging.getLogger("wattahead")
    notes.handlers, notes.propagate = [], True
