import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from typer.testing import CliRunner

from wattahead.cli.data import app
from wattahead.errors import InputError
from wattahead.features.screening import SET_ASIDE
from wattahead.pipelines.check import check, require_sound
from wattahead.pipelines.config import Site, load_site

SITES = Path(__file__).parents[4] / "shared" / "sites"
shared = pytest.mark.skipif(not SITES.is_dir(), reason="../shared/sites is absent")


def generated(latitude=48.0, azimuth=180, start="2024-03-01", days=40, light="poa_global"):
    """A 6 kW home under passing cloud, and its site."""
    times = pd.date_range(start, periods=days * 96, freq="15min", tz="UTC", name="time")
    sun = pvlib.solarposition.ephemeris(times + pd.Timedelta("450s"), latitude, 11)
    sky = pvlib.clearsky.simplified_solis(sun["apparent_elevation"])
    plane = pvlib.irradiance.get_total_irradiance(
        45, azimuth, sun["apparent_zenith"], sun["azimuth"], sky["dni"], sky["ghi"], sky["dhi"]
    )
    rng = np.random.default_rng(0)
    pv = 0.005 * plane[light].fillna(0).to_numpy() * rng.uniform(0.6, 1, len(times))
    site = {"name": "home", "timezone": "UTC", "latitude": latitude, "longitude": 11.0}
    site |= {"data": {"files": ["a.csv"]}, "pv": {"peak_kw": 6.0}, "grid": {"max_import_kw": 15.0}}
    data = pd.DataFrame({"pv_kw": pv, "load_kw": rng.uniform(0.2, 2, len(times))}, times)
    return Site.model_validate(site), data


@pytest.fixture
def faults(monkeypatch):
    def found(site, data):
        monkeypatch.setattr(Site, "measurements", lambda _: data)
        return {(fault.kind, fault.serious): fault.message for fault in check(site)}

    return found


def during(data, first, last):
    return (data.index >= first) & (data.index < last)


@pytest.mark.parametrize(
    "plant",
    [
        {"azimuth": 90},
        {"azimuth": 270, "start": "2024-06-01"},
        {"azimuth": 90, "light": "poa_direct"},
        {"latitude": -35.0, "azimuth": 0},
        {"latitude": 70.0, "start": "2024-11-25", "days": 80},
        {"latitude": 70.0, "start": "2024-05-01", "azimuth": 270},
    ],
    ids=["east", "west", "east with no sky light", "south", "polar night", "midnight sun"],
)
def test_a_sound_plant_raises_no_alarm(faults, plant):
    site, data = generated(**plant)
    assert faults(site, data) == {}
    hourly = data.resample("h").transform("mean")
    assert faults(site, hourly) == faults(site, hourly[: 7 * 96]) == {}


def test_snow_is_only_a_warning(faults):
    site, data = generated()
    data.loc[during(data, "2024-03-05", "2024-03-15"), "pv_kw"] = 0
    data.loc[data.index.hour < 10, "pv_kw"] = 0
    assert list(faults(site, data)) == [("outage", False)]


@pytest.mark.parametrize("azimuth", [90, 180, 270])
@pytest.mark.parametrize(
    ("steps", "serious", "words"),
    [(1, False, '15 min late.*stamps = "end"'), (-4, True, "1 h early"), (32, True, "8 h late")],
)
def test_a_shift_is_measured(faults, azimuth, steps, serious, words):
    site, data = generated(azimuth=azimuth)
    found = faults(site, data.shift(steps))
    assert list(found) == [("shift", serious)]
    assert pd.Series(found.values()).str.contains(words).all()


def test_a_clock_that_is_wrong_only_in_summer(faults):
    site, data = generated(start="2024-02-01", days=120)
    data = data.mask(pd.Series(data.index >= "2024-04-01", data.index), data.shift(4), axis=0)
    assert "summer time" in faults(site, data)["shift", True]


@pytest.mark.parametrize(
    ("column", "spoil", "fault", "words"),
    [
        ("pv_kw", lambda x: x * 1000, ("scale", True), 'pv_kw = "W"'),
        ("pv_kw", lambda x: x / 1000, ("scale", False), 'pv_kw = "MW"'),
        ("load_kw", lambda x: x * 1000, ("scale", True), 'load_kw = "W"'),
        ("load_kw", lambda x: x / 1000, ("scale", True), 'load_kw = "MW"'),
        ("load_kw", lambda x: x.mask(x.index >= "2024-04-05", x * 1000), ("scale", True), "04-05"),
        ("load_kw", lambda x: x.mask(x.index >= "2024-04-05", x / 1000), ("scale", False), "04-05"),
        ("pv_kw", lambda x: -x, ("sign", True), 'flip = ["pv_kw"]'),
        ("load_kw", lambda x: -x, ("sign", True), 'flip = ["load_kw"]'),
        ("load_kw", lambda x: x - 1, ("sign", False), "grid_kw"),
        ("pv_kw", lambda x: x.clip(upper=3), ("clipping", False), "at 3 kW"),
        ("pv_kw", lambda x: x.mask(x == x.max(), 65535), ("spike", False), "in 1 of the steps"),
        (
            "pv_kw",
            lambda x: x.mask(during(x, "2024-03-05 12:00", "2024-03-08"), 2),
            ("stuck", False),
            "2024-03-05T12:00",
        ),
        ("load_kw", lambda x: x.mask(x.index.day == 9), ("outage", False), "24 h from 2024-04-09"),
        ("load_kw", lambda x: x.mask(x.index.day == 20, 0), ("outage", False), "zero for 24 h"),
    ],
)
def test_each_fault_is_found_alone(faults, column, spoil, fault, words):
    site, data = generated()
    found = faults(site, data.assign(**{column: spoil(data[column])}))
    assert list(found) == [fault] and words in found[fault]


def test_training_names_every_serious_fault_and_lets_the_user_accept_them(caplog):
    site, data = generated()
    data = data.assign(pv_kw=-data["pv_kw"].clip(upper=3), load_kw=data["load_kw"] * 1000)
    with pytest.raises(InputError, match=r'accept = \["sign", "scale"\]'):
        require_sound(site, data)
    accepting = site.data.model_copy(update={"accept": ["sign", "scale"]})
    require_sound(site.model_copy(update={"data": accepting}), data)
    assert "cut off at 3 kW" in caplog.text


def test_a_turbine_on_stand_by_and_short_tables_pass(faults):
    site, data = generated()
    site = site.model_copy(update={"wind": site.pv.model_copy(update={"peak_kw": 225.0})})
    data["wind_kw"] = -0.6
    data.iloc[[100, 200], -1] = [-580, 900]
    for rows in (0, 1, 95, 96, 300, len(data)):
        assert not any(serious for _, serious in faults(site, data[:rows]))


@shared
@pytest.mark.parametrize("file", sorted(SITES.glob("*/site.toml")), ids=lambda f: f.parent.name)
def test_real_sites_pass_until_they_are_shifted_by_a_step(file, faults):
    site = load_site(file)
    data = site.measurements()
    for rows in (300, 2000, len(data)):
        # A sensor that holds its value into the night is stuck beyond doubt.
        stuck = {("stuck", False)} if data[:rows].filter([SET_ASIDE]).count().any() else set()
        assert set(faults(site, data[:rows])) <= {("outage", False), *stuck}
    late = data.shift(max(1, round(0.25 / site.step_hours)))
    assert any(kind == "shift" for kind, _ in faults(site, late)) == bool(site.pv)


@shared
@pytest.mark.parametrize("rows", [slice(None), slice(10_000, 20_000)], ids=["year", "summer"])
def test_end_stamps_are_noticed_with_or_without_a_clock_change(tmp_path, rows):
    folder = SITES / "business-aargau"
    pd.read_csv(folder / "as-published.csv")[rows].to_csv(
        tmp_path / "measurements.csv", index=False
    )
    shutil.copyfile(folder / "site.toml", file := tmp_path / "site.toml")
    file.write_text(text := file.read_text().partition("[tariff]")[0])
    (fault,) = check(file)
    assert fault.kind == "shift" and "15 min late" in fault.message and "stamps" in fault.message
    file.write_text(text.replace("[data]", '[data]\nstamps = "end"'))
    assert check(file) == []


def test_the_command_lists_every_fault_and_writes_its_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, data = generated()
    data.assign(pv_kw=data["pv_kw"].clip(upper=3), load_kw=-data["load_kw"]).to_csv("a&b.csv")
    CliRunner().invoke(app, ["init", "a&b.csv", "--latitude", "48", "--longitude", "11"])
    result = CliRunner().invoke(app, ["check", "site.toml"])
    assert isinstance(result.exception, InputError)
    assert "Serious (sign)" in result.stdout and "Warning (clipping)" in result.stdout
    page = Path("out/check/report.html").read_text(encoding="utf-8")
    assert '"answer bad">1 serious fault and 1 warning' in page
    assert '<td>a&amp;b.csv</td><td class="prose">pv_kw from' in page
