import numpy as np
import pandas as pd
import pytest

import wattahead
from wattahead.pipelines.config.starter import write_starter
from wattahead.pipelines.prices import Calendar, prices


@pytest.fixture
def make(tmp_path):
    """The starter site, with edits to its text and generated rows at any step."""

    def site(*edits, step="15min"):
        file = tmp_path / "site.toml"
        file.unlink(missing_ok=True)
        text = write_starter(tmp_path).read_text()
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        file.write_text(text, encoding="utf-8")
        times = pd.date_range("2024-10-26", "2024-10-29", freq=step, tz="UTC", inclusive="left")
        load = np.random.default_rng(0).uniform(0, 3, len(times)).round(4)
        stamps = times.strftime("%Y-%m-%dT%H:%M:%SZ")
        rows = pd.DataFrame({"time": stamps, "pv_kw": 0.0, "load_kw": load, "spot": times.hour})
        rows.to_csv(tmp_path / "measurements.csv", index=False)
        return wattahead.load_site(file)

    return site


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity_kwh", "capacity_kw", "'battery.capacity_kw'. Did you mean 'capacity_kwh'"),
        ("max_soc = 0.9", "max_soc = 90", "battery.max_soc = 90 .* not a percentage"),
        ("min_soc = 0.1", "min_soc = 0.95", "below max_soc"),
        ("Europe/Berlin", "berlin", "Did you mean 'Europe/Berlin'"),
        ('"15min"', '"7min"', "divides an hour"),
        ('["measurements.csv"]', '["measurement.csv"]', "measurement.csv"),
        ("peak_kw = 6.0", "peak_kw = 6,0", "not valid TOML.*line"),
        ("peak_kw = 6.0", "peak_kw = 6.0\n[pv.peak_kw]", "already set further up"),
        ("peak_kw = 6.0", "peak_kw = 6.0\n[pv]", "already set further up"),
        ("format = 1", "format = 2", "upgrade"),
    ],
)
def test_a_fault_is_named_with_its_fix(make, old, new, message):
    with pytest.raises(wattahead.InputError, match=message):
        make((old, new))


def test_init_overwrites_nothing(make):
    with pytest.raises(wattahead.InputError, match="already exists"):
        write_starter(make().path)


@pytest.mark.parametrize("minutes", [1, 10, 15, 20, 60])
def test_any_step_keeps_its_energy(make, minutes):
    site = make(step=f"{minutes}min")
    energy = pd.read_csv(site.path.with_name("measurements.csv"))["load_kw"].sum() * minutes / 60
    load = site.measurements()["load_kw"]
    assert load.count() == 3 * 96 and load.sum() / 4 == pytest.approx(energy)


@pytest.mark.parametrize(("day", "cheap_hours"), [("2024-03-31", 5), ("2024-10-27", 7)])
def test_a_tariff_follows_the_clock_through_its_changes(make, day, cheap_hours):
    table = 'import_price = { base = 0.3, periods = [{ hours = "00:00-06:00", price = 0.1 }] }'
    site = make(("import_price = 0.30", table))
    times = pd.date_range(day, f"{day} 23:45", freq="15min", tz=site.timezone).tz_convert("UTC")
    assert (
        prices(site.tariff.energy_term(), Calendar.of(site), site.measurements(), times)[0] == 0.1
    ).sum() == 4 * cheap_hours


def test_unknown_prices_repeat_the_last_day_with_a_warning(make, caplog):
    site = make(("import_price = 0.30", 'import_price = "spot"'))
    times = pd.date_range("2024-10-29", periods=96, freq="15min", tz="UTC")
    assert (
        prices(site.tariff.energy_term(), Calendar.of(site), site.measurements(), times)[0].tolist()
        == times.hour.tolist()
    )
    assert "spot is not given for 96 steps" in caplog.text


def test_the_report_escapes_text_and_loads_nothing(make, tmp_path):
    site = make(('"EUR"', '"<script>alert(1)</script>"'))
    wattahead.backtest(site, "2024-10-27", "2024-10-28", controllers=["none"], out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;alert(1)" in page and "<script>alert" not in page
    assert "<script src" not in page
    assert len(pd.read_csv(tmp_path / "none" / "trajectory.csv")) == 25 * 4


def test_two_batteries_are_backtested_as_one(make):
    second = "[[battery]]\ncapacity_kwh = 10\nmax_charge_kw = 5\nmax_discharge_kw = 5\n[[battery]]"
    one, two = (
        wattahead.backtest(
            make(*edits), "2024-10-27", "2024-10-28", controllers=["self-consumption"]
        ).cases["self-consumption"]["savings"]
        for edits in ([], [("[battery]", second)])
    )
    assert (one, two) == pytest.approx((3.8 * 0.3, 7.6 * 0.3))
