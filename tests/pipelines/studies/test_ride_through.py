import re

import numpy as np
import pandas as pd
import pytest

from wattahead import InputError, StoreError, forecast, study

START, END = "2023-03-10", "2023-03-11"
UNITS = """battery = [
    { capacity_kwh = 6.0, max_charge_kw = 3.0, max_discharge_kw = 3.0, initial_soc = 0.2 },
    { capacity_kwh = 4.0, max_charge_kw = 3.0, max_discharge_kw = 3.0, initial_soc = 0.8 },
]"""


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """The study's folder and metrics, on the generated home and the thesis's bus."""
    folder = tmp_path_factory.mktemp("sample")
    return folder, study("ride-through", folder, start=START, end=END)


def site_file(sample, name, battery):
    """A site with the sample's measurements."""
    text = (sample[0] / "site" / "site.toml").read_text().replace("generated-home", name)
    file = sample[0] / "site" / "own.toml"
    file.write_text(re.sub(r"(?m)^battery = .*", battery, text))
    return file


def test_the_error_is_that_of_the_served_forecast(sample):
    table = pd.read_csv(sample[0] / "replay.csv", index_col="time")
    assert (len(table), table.index[0]) == (48, "2023-03-10T05:00:00Z")
    at = table.index[24]
    site = site_file(sample, "generated-home-study", UNITS)
    mean = forecast(site, at=at).groupby("target")["mean"].first()
    real = pd.read_csv(site.parent / "measurements.csv", index_col="time").loc[at]
    error_kw = real.load_kw - real.pv_kw - (mean.load - mean.pv)
    assert table.error_kw[at] == table.miss_kw[at] == pytest.approx(error_kw, abs=1e-4)
    widest = np.maximum(table.high_kw - table.low_kw.shift(), table.high_kw.shift() - table.low_kw)
    assert sample[1]["bounds"]["jump_kw"] == pytest.approx(widest.max(), abs=1e-4)


def test_the_remedy_makes_a_site_with_two_batteries_ride_through(sample, tmp_path):
    assert not sample[1]["bounds"]["rides_through"]
    page = (sample[0] / "report.html").read_text(encoding="utf-8")
    factor = float(re.search(r"after the first, by ([\d.]+),", page)[1])
    (tmp_path / "bus.toml").write_text(
        f"[bus]\ncapacitance_f = {2.72e-3 * factor}\nkp = {2 * factor}\nki = {20 * factor}\n"
        f"observer_gains = [8218.131, {3453.284 * factor}, {22.24 * factor}]\n"
        "[supercapacitor]\ncapacitance_f = 60\nrest_v = 35"
    )
    site = site_file(sample, "generated-home-study", UNITS)
    cases = study(
        "ride-through", tmp_path, site=site, components=tmp_path / "bus.toml", start=START, end=END
    )
    assert all(found["rides_through"] for found in cases.values())
    assert max(found["excursion_pct"] for found in cases.values()) > 9
    table = pd.read_csv(tmp_path / "replay.csv")
    shared_kw = table.battery_1_kw + table.battery_2_kw
    assert shared_kw.to_numpy() == pytest.approx(table.battery_kw.to_numpy(), abs=0.02)
    assert abs(table.battery_1_soc - table.battery_2_soc).iloc[-1] < 0.05


def test_what_a_site_lacks_is_named(sample, tmp_path):
    with pytest.raises(StoreError, match="wattahead train"):
        study("ride-through", tmp_path, site=site_file(sample, "untrained", UNITS))
    with pytest.raises(InputError, match=r"Add a \[battery\]"):
        study("ride-through", tmp_path, site=site_file(sample, "untrained", ""))
    with pytest.raises(InputError, match="both --from and --to"):
        study("ride-through", tmp_path, start=START)
