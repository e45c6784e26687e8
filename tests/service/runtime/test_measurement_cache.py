"""Stored readings become steps, and every command sees them."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from tests.disks import full_disk, read_only
from wattahead import InputError, StoreError, load_site
from wattahead.pipelines.storage.measurement_store import MeasurementStore
from wattahead.service.runtime.measurement_cache import MeasurementCache

HEAD = """
name = "shed"
timezone = "Asia/Kolkata"
latitude = 19.0
longitude = 73.0
pv.peak_kw = 5.0
"""
NOON = pd.Timestamp("2024-06-01T12:00Z")


def site_with(folder, readings, more=""):
    """`readings` gives each quantity's values by minutes after noon."""
    (folder / "site.toml").write_text(f'{HEAD}{more}\n[service]\nstore = "kept.db"\n')
    site = load_site(folder)
    with closing(MeasurementStore(site.store_path)) as store:
        store.add(
            (name, int(NOON.timestamp() + 60 * minute), value)
            for name, values in readings.items()
            for minute, value in values.items()
        )
    return site


def values(site, column="load_kw"):
    return site.measurements()[column].tolist()


def test_rows_at_the_step_come_back_exactly_and_a_gap_stays_blank(tmp_path):
    site = site_with(tmp_path, {"load_kw": {45: 0.3, 0: 0.1, 15: 0.7}})
    np.testing.assert_array_equal(values(site), [0.1, 0.7, np.nan, 0.3])
    assert (site.measurements()["known_at"] == site.measurements().index + site.step).all()


def test_finer_readings_are_weighted_by_how_long_they_held(tmp_path):
    site = site_with(tmp_path, {"load_kw": {0: 3.0, 5: 0.0, 20: 6.0, 29: 6.0}})
    assert values(site) == pytest.approx([1.0, 4.0])


@pytest.mark.parametrize(
    ("totals", "power_kw"),
    [
        ({0: 100, 10: 101, 30: 102}, [5, 3]),
        ({0: 100, 15: 101, 30: 0.1, 45: 0.6}, [4, np.nan, 2]),
        ({0: 100, 15: 101, 30: 0, 45: 0, 60: 102.5, 75: 104}, [4, 2, 2, 2, 6]),
        ({0: 8, 15: 9, 30: 0, 45: 0, 60: 1}, [4, np.nan, 0, 4]),
        ({0: 0, 15: 1, 105: 9, 120: 10}, [4, *[np.nan] * 6, 4]),
    ],
    ids=["uneven", "reset", "shows zero for a while", "daily", "long silence"],
)
def test_counters_give_power(tmp_path, totals, power_kw):
    site = site_with(tmp_path, {"load_total_kwh": totals})
    np.testing.assert_allclose(values(site), power_kw)


def test_a_counter_that_jumps_beyond_the_plant_is_blank(tmp_path):
    site = site_with(tmp_path, {"pv_total_kwh": {0: 1, 15: 2, 30: 9000, 45: 9001}})
    np.testing.assert_allclose(values(site, "pv_kw"), [4, np.nan, 4])


def test_an_hourly_counter_is_not_known_before_it_is_read(tmp_path):
    site = site_with(tmp_path, {"load_total_kwh": {0: 5, 60.5: 7}})
    assert set(values(site, "known_at")) == {NOON + pd.Timedelta(hours=1)}


def test_load_is_derived_only_when_every_other_flow_is_there(tmp_path):
    battery = "battery = { capacity_kwh = 5.0, max_charge_kw = 2.0, max_discharge_kw = 2.0 }"
    readings = {
        "pv_kw": {0: 3.0, 15: 3.0},
        "battery_kw": {0: -1.0},
        "import_total_kwh": {0: 7, 15: 7, 30: 7},
        "export_total_kwh": {0: 2, 15: 2.25, 30: 2.5},
    }
    site = site_with(tmp_path, readings, battery)
    np.testing.assert_allclose(values(site), [1.0, np.nan])
    assert values(site, "grid_kw") == [-1.0, -1.0]


def test_stored_values_continue_and_correct_the_files(tmp_path):
    rows = [f"2024-06-01T{time}Z,1,2" for time in ("11:30", "11:45", "12:00")]
    (tmp_path / "m.csv").write_text("\n".join(["time,pv_kw,load_kw", *rows]))
    more = 'data.files = ["m.csv"]\ntariff.import_price = "spot_price"'
    site = site_with(tmp_path, {"load_kw": {0: 5.0, 15: 6.0}, "spot_price": {30: 0.2}}, more)
    np.testing.assert_array_equal(values(site), [2, 2, 5, 6, np.nan])
    np.testing.assert_array_equal(values(site, "pv_kw"), [1, 1, 1, np.nan, np.nan])
    assert values(site, "spot_price")[-1] == 0.2


def test_hourly_steps_follow_the_sites_clock(tmp_path):
    site = site_with(tmp_path, {"load_kw": {30: 1.0}}, 'step = "1h"')
    assert site.measurements().index.tolist() == [NOON + pd.Timedelta(minutes=30)]


def test_a_site_that_has_been_sent_nothing_has_an_empty_table(tmp_path):
    (tmp_path / "site.toml").write_text(f"{HEAD}[service]")
    site = load_site(tmp_path)
    assert list(site.measurements()) == ["pv_kw", "load_kw", "known_at"]
    assert site.measurements().empty and not site.store_path.exists()


def test_a_repeat_changes_nothing_and_a_correction_is_seen(tmp_path):
    with closing(MeasurementStore(tmp_path / "kept.db")) as store:
        assert store.add([("pv_kw", 60, 1.0), ("pv_kw", 120, 2.0)]) == 2
        revision = store.changes(0)[0]
        assert (store.add([("pv_kw", 60, 1.0)]), store.changes(revision)) == (0, None)
        assert store.add([("pv_kw", 120, 3.0)]) == 1
        assert store.changes(revision)[1:] == (120, 120)
        assert store.readings()["pv_kw"]["value"].tolist() == [1.0, 3.0]


@pytest.mark.parametrize("seed", range(2))
def test_the_services_running_copy_equals_a_fresh_read(tmp_path, seed):
    """Readings come a few at a time, out of order, with gaps and corrections."""
    site, rng = site_with(tmp_path, {}), np.random.default_rng(seed)
    with closing(MeasurementStore(site.store_path)) as store:
        history = MeasurementCache(site, store, site.filed_measurements())
        for minute in np.cumsum(rng.choice([1, 4, 13, 40, 130], 20, p=[0.3, 0.3, 0.2, 0.1, 0.1])):
            now = NOON + pd.Timedelta(minutes=minute)
            late = int(rng.choice([0, 0, 0, 3, 600]))
            time, total = int(now.timestamp()) - 60 * late, 50 + (minute - late) / 60
            store.add([("pv_kw", time, rng.random()), ("load_total_kwh", time, total)])
            last = history.step_of(now) - site.step
            history.refresh(last + site.step)
            running = history.between(last - 100 * site.step, last).filter(like="_kw")
            fresh = site.measurements().reindex(running.index, columns=running.columns)
            np.testing.assert_allclose(running.astype(float), fresh.astype(float))


def test_a_site_without_files_can_accept_a_fault_and_has_every_column(tmp_path):
    (tmp_path / "site.toml").write_text(f'{HEAD}data.accept = ["stuck"]\n[service]')
    site = load_site(tmp_path)
    assert site.data.accept == ["stuck"] and site.measurements().empty
    assert site.measurements()["known_at"].dtype == "datetime64[s, UTC]"


@pytest.mark.parametrize("disk", [lambda _: full_disk(0), read_only], ids=["full", "read-only"])
def test_a_store_that_cannot_be_written_is_still_read(tmp_path, disk):
    site = site_with(tmp_path, {"load_kw": {0: 2.0}})
    with closing(MeasurementStore(site.store_path)) as store:
        with disk(tmp_path):
            assert site.measurements()["load_kw"].tolist() == [2]
            with pytest.raises(StoreError, match="can be written to and has space"):
                store.add([("load_kw", 60, 1.0)])
        assert store.add([("load_kw", 60, 1.0)]) == 1


def test_a_name_too_long_for_a_file_still_has_a_store(tmp_path):
    (tmp_path / "site.toml").write_text(HEAD.replace("shed", "家" * 100) + "[service]")
    site = load_site(tmp_path)
    with closing(MeasurementStore(site.store_path)) as store:
        store.add([("load_kw", int(NOON.timestamp()), 2.0)])
    assert site.measurements()["load_kw"].tolist() == [2]


def test_several_make_one_store_at_once(tmp_path):
    def add(number):
        with closing(MeasurementStore(tmp_path / f"{number // 4}.db")) as store:
            return store.add([("load_kw", number, 1.0)])

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(add, range(80))) == 80


def test_a_newer_or_damaged_store_is_refused_and_left_alone(tmp_path):
    site = site_with(tmp_path, {})
    with closing(sqlite3.connect(site.store_path)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(StoreError, match="newer release"):
        site.measurements()
    site.store_path.write_text("not a database" * 100)
    with pytest.raises(StoreError, match=r"kept\.db cannot be used"):
        site.measurements()
    assert site.store_path.read_text() == "not a database" * 100


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "'data' is missing"),
        ('data.accept = ["stuck"]', "'data.files' is missing"),
        ('service.retrain_every = "weekly"', '"7d", or "never"'),
        ('service.mqtt = { host = "mqtt://box" }', "bare host"),
        ('service.mqtt = { host = "box", prefix = "a/#" }', "without"),
        ('service.home_assistant = { url = "http://box", sensors.pv_w = "sensor.a" }', "'pv_kw'"),
    ],
)
def test_a_wrong_service_section_is_explained(tmp_path, text, message):
    (tmp_path / "site.toml").write_text(HEAD + text)
    with pytest.raises(InputError, match=message):
        load_site(tmp_path)
