import numpy as np
import pandas as pd
import pytest

SITE = """\
name = "{name}"
timezone = "UTC"
latitude = 50
longitude = 0
step = "1h"
data.files = ["load*.csv"]
training.forecasters = ["profile"]
control.controller = "mpc"
battery = {{ capacity_kwh = {capacity}, max_charge_kw = 5, max_discharge_kw = 5 }}
tariff.currency = "{currency}"
tariff.import_price = {{ base = 0.4, periods = [{{ hours = "00:00-04:00", price = 0.1 }}] }}
"""


@pytest.fixture
def make_site(tmp_path):
    """Write a site with six generated weeks of load, whose last week is `late` times as high."""

    def make(name, *lines, capacity=8, currency="EUR", late=1.0, folder=None):
        times = pd.date_range("2024-01-01", periods=42 * 24, freq="h", tz="UTC", name="time")
        noise = np.random.default_rng(0).normal(0, 0.2, len(times))
        load = pd.Series(2 + np.sin(times.hour * np.pi / 12) + noise, times, name="load_kw")
        load[-7 * 24 :] *= late
        place = tmp_path / "sites" / (folder or name)
        place.mkdir(parents=True, exist_ok=True)
        load.to_csv(place / "load.csv")
        text = SITE.format(name=name, capacity=capacity, currency=currency)
        (place / "site.toml").write_text(text + "\n".join(lines), encoding="utf-8")
        return place

    return make
