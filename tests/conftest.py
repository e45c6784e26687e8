import logging
import os
import re
import signal

import numpy as np
import pandas as pd
import pytest

from wattahead.features.sun import nominal_plant, sunlight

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


@pytest.fixture(scope="session")
def hourly_rows():
    """Make generated days from 1 April 2024: an evening load, and 5 kW of PV under daily cloud."""

    def make(days):
        times = pd.date_range("2024-04-01", periods=days * 24, freq="h", tz="UTC", name="time")
        rng = np.random.default_rng(0)
        sun = sunlight(times, pd.Timedelta("1h"), 50, 0).planes_kw_m2
        clear = rng.uniform(0.15, 1, days).repeat(24)
        load = 1 - 0.5 * np.sin(times.hour * np.pi / 12) + rng.normal(0, 0.1, len(times))
        columns = {
            "pv_kw": sun @ nominal_plant(5, 50) * clear,
            "ghi_w_m2": 1000 * sun[:, 0] * clear,
        }
        return pd.DataFrame(columns | {"load_kw": load}, times)

    return make


@pytest.fixture
def hourly_site(tmp_path, request):
    """Write a site that is named after the test, with `rows` and more lines of TOML."""

    def write(rows, *lines):
        name = re.sub(r"\W", "", request.node.name)[-60:].strip("_")
        rows.to_csv(tmp_path / "rows.csv")
        head = f'name = "{name}"\ntimezone = "UTC"\nlatitude = 50\nlongitude = 0\nstep = "1h"\n'
        plant = "pv.peak_kw = 5\n" if "pv_kw" in rows else ""
        text = head + plant + 'data.files = ["rows.csv"]\n' + "\n".join(lines)
        (tmp_path / "site.toml").write_text(text)
        return tmp_path / "site.toml"

    return write
