"""The general reader goes on only where a file proves its reading, and else names the option."""

import numpy as np
import pandas as pd
import pytest

import wattahead
from tests.features.readers.samples import hourly
from wattahead.errors import InputError

NAN = np.nan
HOURS = np.arange(48)
PV = np.clip(4 * np.sin((HOURS % 24 - 6) * np.pi / 12), 0, None).round(2)
LOAD = 0.5 + HOURS % 3 / 4
IMPORT, EXPORT = np.clip(LOAD - PV, 0, None).round(2), np.clip(PV - LOAD, 0, None).round(2)


def table(columns, **more):
    return hourly(
        [",".join(map(str, row)) for row in zip(*columns.values(), strict=True)],
        ",".join(columns),
        **more,
    )


def assert_has(found, **expected):
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    "files",
    [
        [{"Consumption (kW)": LOAD, "Production (kW)": PV}],
        [{"Consumption (kW)": LOAD}, {"PV (kW)": PV}],
        [{"Consumption (kW)": IMPORT}, {"Feed-in (kW)": EXPORT}, {"PV (kW)": PV}],
        [{"Consumption (kW)": IMPORT, "Feed-in (kW)": EXPORT, "PV (kW)": PV}],
        [{"Consumption (kW)": LOAD - PV}, {"PV (kW)": PV}],
        [{"Consumption (kW)": IMPORT}, {"Consumption (kW)": LOAD, "PV (kW)": PV}],
        [{"Consumption (kW)": LOAD, "Import (kW)": IMPORT}, {"PV (kW)": PV}],
    ],
    ids=["inverter", "load apart", "meter apart", "meter beside", "net", "both", "elimination"],
)
def test_the_values_show_what_consumption_is(imported, files):
    assert_has(imported(*map(table, files)), load_kw=LOAD)


def test_consumption_alone_is_both_unless_it_shows_pv(imported):
    assert_has(imported(table({"Usage (kW)": LOAD})), load_kw=LOAD, grid_kw=LOAD)
    assert list(imported(table({"Usage (kW)": IMPORT}))) == ["grid_kw"]


@pytest.mark.parametrize(
    "files",
    [
        [{"Consumption (kW)": LOAD}, {"PV (kW)": PV / 10}],
        [{"Consumption (kW)": IMPORT, "Production (kW)": EXPORT}],
        [{"Consumption (kW)": LOAD, "Feed-in (kW)": EXPORT}],
    ],
    ids=["never a surplus", "production may be export", "phases that are not netted"],
)
def test_consumption_is_never_guessed_beside_generation(imported, files):
    with pytest.raises(InputError, match=r"'import_kw=consumption.*'load_kw=consumption.*columns"):
        imported(*map(table, files))
    found = imported(*map(table, files), columns={"load_kw": "Consumption"})
    assert_has(found, load_kw=files[0]["Consumption (kW)"])


def test_a_meter_that_was_imported_alone_raises_a_warning_beside_pv(imported, caplog):
    imported(table({"load_kw": LOAD, "grid_kw": LOAD}), table({"pv_kw": PV}))
    assert "load_kw equals grid_kw while the PV generates" in caplog.text


def test_a_direction_under_an_unknown_header_is_not_lost(imported):
    text = table({"Odběr (kWh)": IMPORT, "Export (kWh)": EXPORT})
    with pytest.raises(InputError, match=r"other direction.*'import_kw=odběr \(kwh\)'"):
        imported(text)
    assert_has(imported(text, columns={"import_kw": "Odběr"}), grid_kw=LOAD - PV)


def test_the_advice_names_every_register_of_a_lost_direction(imported):
    high = HOURS % 24 > 12
    text = table({"HT (kWh)": IMPORT * high, "NT (kWh)": IMPORT * ~high, "Export (kWh)": EXPORT})
    with pytest.raises(InputError, match=r"give 'import_kw=ht \(kwh\)\+nt \(kwh\)'"):
        imported(text)
    assert_has(imported(text, columns={"import_kw": "ht (kwh)+nt (kwh)"}), grid_kw=LOAD - PV)


def test_an_unsigned_grid_beside_the_export_is_the_import(imported):
    assert_has(imported(table({"Grid (kW)": IMPORT, "Feed-in (kW)": EXPORT})), grid_kw=LOAD - PV)


def test_the_balance_shows_the_signs(imported):
    battery = (LOAD - PV) / 4
    text = table(
        {"PV (kW)": PV, "Load (kW)": LOAD, "Grid (kW)": -3 * battery, "Battery (kW)": -battery}
    )
    assert_has(found := imported(text), grid_kw=3 * battery, battery_kw=battery)
    assert "grid_kw is flipped" in found.attrs["notes"]


@pytest.mark.parametrize(
    ("title", "header", "written", "stated"),
    [
        ("", "Spot price", 0.25, {}),
        ("", "Spot price (öre/kWh)", 25, {}),
        ("", "Spot price [Cent]", 25, {}),
        ("Prices in SEK/MWh\n", "Spot price", 250, {}),
        ("", "Spot price", 250, {"unit": "MWh"}),
        ("", "Spot price", 25, {"units": {"spot_price": "ct/kWh"}}),
    ],
)
def test_a_price_whose_unit_is_shown(imported, title, header, written, stated):
    assert_has(imported(title + hourly([written], header), **stated), spot_price=[0.25])


@pytest.mark.parametrize("stated", [{"unit": "W"}, {"unit": "kWh"}])
def test_a_price_whose_unit_is_not_shown(imported, stated):
    with pytest.raises(InputError, match=r"'spot price \(eur\)' is about 85.*spot_price=MWh"):
        imported(hourly(["80,1", "90,1"], "Spot price (EUR),Import"), **stated)


def day_of_quarters(last_stamp):
    times = pd.date_range("2024-06-01 00:15", periods=95, freq="15min").strftime("%d.%m.%Y %H:%M")
    rows = [f"{time};{n % 2}" for n, time in enumerate([*times, last_stamp], 1)]
    return "\n".join(["Zeit;Bezug (kW)", *rows])


@pytest.mark.parametrize("last_stamp", ["02.06.2024 00:00", "01.06.2024 00:00"])
def test_a_day_from_0015_to_0000_needs_its_side(imported, last_stamp):
    text = day_of_quarters(last_stamp)
    with pytest.raises(InputError, match=r"from 00:15 to 00:00.*stamps"):
        imported(text, timezone="Europe/Vienna")
    for side, first in (("end", "00:00"), ("start", "00:15")):
        found = imported(text, stamps=side)
        assert f"{found.index[0]:%H:%M}" == first and list(found["grid_kw"]) == [1, 0] * 48


def test_offsets_show_a_day_from_0015_to_0000_too(imported):
    text = hourly([1] * 96, "Import (kW)", "2024-06-01 00:15", "15min").replace("Z", "+10:00")
    with pytest.raises(InputError, match="from 00:15 to 00:00"):
        imported(text, timezone=None)


@pytest.mark.parametrize("last", ["59", "59:59"])
def test_energy_that_is_stamped_with_the_last_minute_of_its_hour(imported, last):
    rows = [f"2024-06-01 {hour:02}:{last},{hour % 3}" for hour in range(24)]
    found = imported("\n".join(["time,Import (kWh)", *rows]))
    assert found.index[0] == pd.Timestamp("2024-06-01 00:00Z")
    assert_has(found, grid_kw=[0, 1, 2] * 8)


@pytest.mark.parametrize("hour", ["{1}", "{0:02}\xa0-\xa0{1:02}"])
def test_hours_beside_a_date_with_dots(imported, hour):
    rows = [f"14.06.2024;{hour.format(n, n + 1)};{n % 3}" for n in range(24)]
    found = imported("\n".join(["Datum;Stunde;Bezug (kWh)", *rows]))
    assert found.index[0] == pd.Timestamp("2024-06-14 00:00Z")
    assert_has(found, grid_kw=[0, 1, 2] * 8)


def test_a_stamp_of_2400_shows_the_side(imported):
    assert f"{imported(day_of_quarters('01.06.2024 24:00')).index[0]:%H:%M}" == "00:00"


@pytest.mark.parametrize(
    ("readings", "first"), [([501, 503, 507, 508], "23:00"), ([500, 501, 503, 507], "00:00")]
)
def test_a_reading_beside_its_difference_counts_once_and_shows_the_side(imported, readings, first):
    found = imported(table({"Import total (kWh)": readings, "Import (kWh)": [1, 2, 4, 1]}))
    assert list(found["grid_kw"]) == [1, 2, 4, 1] and f"{found.index[0]:%H:%M}" == first


def long_table(key, series, value="Consumption (kWh)"):
    blocks = [hourly([f"{name},{v}" for v in values], "") for name, values in series.items()]
    return f"time,{key},{value}\n" + "".join(block.partition("\n")[2] for block in blocks)


@pytest.mark.parametrize(
    ("key", "series", "value"),
    [
        ("Kind", {"Import": [1, 3], "Export": [0, 1], "Gas": [9, 9]}, "Amount (kWh)"),
        ("Product", {"Power": [1, 2], "Gas": [9, 9]}, "Consumption (kWh)"),
        ("Code", {"1.8.0": [1, 3], "2.8.0": [0, 1]}, "Energy (kWh)"),
        ("OBIS", {"1-1:1.29.0": [1, 3], "1-1:2.29.0": [0, 1]}, "Value (kWh)"),
    ],
)
def test_rows_that_a_column_tells_apart(imported, key, series, value):
    assert_has(imported(long_table(key, series, value)), grid_kw=[1, 2])


def test_a_direction_that_stands_in_every_row(imported):
    assert list(imported(long_table("Direction", {"Export": [1, 2]}))) == ["export_kw"]


def test_the_rows_of_several_inverters_add_up(imported):
    text = long_table(
        "Inverter SN", {"A": ["1,230", "2,230"], "B": ["3,231", "4,231"]}, "PV (kW),V"
    )
    assert_has(imported(text), pv_kw=[4, 6])


@pytest.mark.parametrize("overlap", [None, "last"])
def test_two_meters_are_neither_added_nor_overwritten(imported, overlap):
    text = long_table("Meter", {"4711": [1, 2], "4712": [5, 7]})
    with pytest.raises(InputError, match=r"meter=4711.*meter=4712.*`where`") as refusal:
        imported(text, overlap=overlap)
    assert "overlap" not in str(refusal.value)
    assert_has(imported(text, where={"Meter": "4712"}), load_kw=[5, 7])


def test_a_few_rows_of_another_kind_are_pointed_out(imported):
    text = long_table("Resolution", {"hour": [1, 2] * 6, "day": [18]})
    with pytest.raises(InputError, match=r"'resolution=hour' or 'resolution=day'.*`where`"):
        imported(text)
    assert_has(imported(text, where={"resolution": "Hour"}), load_kw=[1, 2] * 6)


def test_two_series_that_nothing_tells_apart_are_not_offered_an_overwrite(imported):
    with pytest.raises(InputError, match="save each in a file of its own") as refusal:
        imported(hourly([1] * 24) + hourly([2] * 24))
    assert "overlap" not in str(refusal.value)


def test_totals_among_the_intervals_are_left_out(imported):
    found = imported(
        "From,To,Import (kWh)\n2024-06-01 00:00,2024-06-02 00:00,40\n"
        "2024-06-01 00:00,2024-06-01 01:00,1\n2024-06-01 01:00,2024-06-01 02:00,2"
    )
    assert_has(found, grid_kw=[1, 2])
    assert "left out 1 rows that total" in found.attrs["notes"]
    days = hourly([40, 50], "Import (kWh)", start="2024-05-30", step="1D")
    assert_has(imported(days + hourly([1, 2, 1, 2], "Import (kWh)")), grid_kw=[1, 2, 1, 2])


@pytest.mark.parametrize(
    ("export", "grid"),
    [
        (["", "", ""], [3, 3, 3]),
        (["", "", 1], [3, 3, 2]),
        ([1, "", 1], [2, NAN, 2]),
        ([1] + [""] * 24, [2] + [3] * 24),
    ],
    ids=["empty", "late", "a gap", "no longer used"],
)
def test_an_export_without_values_does_not_blank_the_import(imported, export, grid):
    found = imported(table({"Import (kW)": [3] * len(export), "Export (kW)": export}))
    assert_has(found, grid_kw=grid)


def test_export_is_unknown_before_its_file_begins_if_the_pv_was_running(imported):
    late = hourly([1], "Export (kW)", start="2024-06-01 02:00")
    found = imported(table({"Import (kW)": [1, 0, 0], "PV (kW)": [0, 3, 3]}), late)
    assert_has(found, load_kw=[1, NAN, 2])


def test_every_numeric_column_that_is_left_out_is_listed(imported):
    others = {f"x{n}": [1] for n in range(15)} | {"Voltage (V)": [230], "Wallbox charger (kW)": [7]}
    found = imported(table({"Load (kW)": [1], "State": ["on"], **others}))
    assert f"Left out: {str([name.lower() for name in others])[1:-1]}\n" in found.attrs["notes"]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (hourly([1, 2], "Gas consumption (kWh)"), "holds gas"),
        (hourly([1, 2], "Usage (therms)"), "holds gas"),
        (hourly([1, 2], "Water usage (l)"), "holds water"),
        (hourly(["1,m³", "2,m³"], "Consumption,Unit"), "holds gas or water"),
        ("Commodity,Gas\n" + hourly([1, 2], "Usage (kWh)"), "holds gas"),
        (long_table("Type", {"Natural gas usage": [1, 2]}), "holds gas"),
        (hourly([1, 2], "Import", step="1D"), "holds daily values"),
        (hourly([1, 2], "Something", step="1D"), "holds daily values"),
        (hourly([1, 2, 3], "Import (kWh)", step="MS"), "holds monthly values"),
        ("From,To,Import (kWh)\n2024-06-01 00:00,2024-06-02 00:00,40", "holds daily values"),
    ],
)
def test_gas_water_and_daily_files_are_refused_as_what_they_are(imported, text, kind):
    with pytest.raises(InputError, match=kind) as refusal:
        imported(text)
    assert "parameter" not in str(refusal.value)


def test_a_file_that_is_named_for_gas(tmp_path):
    (file := tmp_path / "gas-2024.csv").write_text(hourly([1], "Consumption (kWh)"))
    with pytest.raises(InputError, match="its name says that it holds gas"):
        wattahead.read_measurements(file)
    assert_has(wattahead.read_measurements(file, columns={"import_kw": "consumption"}), grid_kw=[1])


@pytest.mark.parametrize(
    ("files", "expression", "load_kw"),
    [
        ([{"House": [5, 6], "Car": [4, ""]}], "House-Car", [1, NAN]),
        ([{"House (kW)": [5], "E-Car (W)": [4000], "Shed": [2]}], "House - E-Car + Shed", [3]),
        ([{"House": [5, 6]}, {"Car": [4]}], "House-Car", [1, 6]),
        ([{"House": [5]}, {"Car": [4, 4]}], "House-Car", [1, NAN]),
        ([{"House": [5], "Car": [4], "House-Car": [2]}], "House-Car", [2]),
    ],
)
def test_one_column_less_another(imported, files, expression, load_kw):
    found = imported(*map(table, files), columns={"load_kw": expression}, unit="kW")
    assert_has(found, load_kw=load_kw)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"columns": {"load_kw": "Huose"}}, "no header has 'Huose'.*Did you mean 'house'"),
        ({"columns": {"load_kw": "House-Cra"}}, "no header has 'House-Cra'"),
        ({"columns": {"pv_kw": "House-Roof"}}, "no header has 'House-Roof'"),
        ({"where": {"Knid": "a"}}, "no header is 'Knid'.*Did you mean 'kind'"),
        ({"where": {"Kind": "b"}}, "no row has 'b' under 'kind'. Choose from: a"),
        ({"time_columns": ["When"]}, "no header is 'When'"),
    ],
)
def test_what_an_option_names_must_exist(imported, stated, message):
    with pytest.raises(InputError, match=message):
        imported(table({"House": [1], "Kind": ["a"], "Roof temp": [9]}), unit="kW", **stated)


SELF_USE = np.minimum(PV, LOAD)


@pytest.mark.parametrize(
    "columns",
    [
        {"Production (kW)": PV, "PV (kW)": 1.03 * PV},
        {"Production (kW)": PV, "From solar (kW)": SELF_USE},
        {"PV-Erzeugung [kW]": PV, "Hausverbrauch von PV [kW]": SELF_USE},
        {"PV-Ertrag (kWh)": PV, "Theoretischer Ertrag (kWh)": 2 * PV},
        {"PV east (kW)": PV / 2, "PV west (kW)": PV / 2},
        {"PV (kW)": PV / 4, "Solar garage (kW)": 3 * PV / 4},
        {"Solar to home (kW)": SELF_USE, "Solar to grid (kW)": PV - SELF_USE},
        {"Solar (kW)": PV, "Solar to grid (kW)": PV - SELF_USE},
        {"Solar (kW)": -PV},
        {"PV W (kW)": PV / 2, "PV E (kW)": PV / 2},
        {"Ppv (kW)": PV, "Ppv1 (kW)": PV / 4, "Ppv2 (kW)": 3 * PV / 4},
    ],
    ids=lambda columns: " and ".join(columns),
)
def test_pv_columns_add_up_only_where_they_are_its_parts(imported, columns):
    assert_has(imported(table(columns)), pv_kw=PV)


@pytest.mark.parametrize(
    "text",
    [
        table({"PV yield (kWh)": PV, "Inverter yield (kWh)": LOAD}),
        table({"PV (kW)": PV, "PV garage (kW)": PV}),
        table({"PV (kW)": 0.85 * PV, "PV1 (kW)": PV / 2, "PV2 (kW)": PV / 2}),
        long_table("Tag", {"generated": ["1,2024", "2,2024"], "x": ["3,2024"] * 2}, "Amount,Year"),
    ],
    ids=["behind a battery", "a total or an array", "after losses", "another number in its rows"],
)
def test_pv_columns_that_may_overlap_are_refused(imported, text):
    with pytest.raises(InputError, match=r"pv_kw may be any of.*`columns`"):
        imported(text, unit="kWh")


def test_victron_has_its_pv_in_the_flows(imported):
    flows = {"PV to consumers": SELF_USE, "PV to grid": EXPORT, "Grid to consumers": IMPORT}
    found = imported(table({"Solar Yield (delta)": [""] * 48, **flows}), unit="kWh")
    assert_has(found, pv_kw=PV, load_kw=LOAD)


@pytest.mark.parametrize(
    "columns",
    [
        {"FromGrid (kW)": IMPORT, "ToGrid (kW)": EXPORT},
        {"Feed-in power (kW)": PV - LOAD},
        {"Import (kW)": IMPORT, "Export (kW)": EXPORT, "Battery charge (kW)": [""] * 48},
        {"Net consumption (kWh)": LOAD - PV, "Demand (kW)": 2 * IMPORT},
        {"General (kWh) import": IMPORT / 2, "Controlled load (kWh)": IMPORT / 2, "-A kWh": EXPORT},
    ],
    ids=["joined words", "signed feed-in", "no battery", "peak demand", "controlled load"],
)
def test_the_load_follows_from_the_grid(imported, columns):
    assert_has(imported(table(columns | {"PV (kW)": PV})), grid_kw=LOAD - PV, load_kw=LOAD)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Usage (kW)": IMPORT, "Solar (kW)": EXPORT}, "If 'solar .kw.' is the meter's export"),
        ({"Load (kW)": LOAD, "Discharge (kW)": IMPORT, "Pc (kW)": EXPORT}, "its charge has none"),
        ({"Load (kW)": LOAD, "PV (kW)": PV, "Battery (kW)": EXPORT / 3}, "battery_kw with.*`flip`"),
    ],
)
def test_a_flow_in_doubt_is_refused(imported, columns, message):
    with pytest.raises(InputError, match=message):
        imported(table(columns))


def test_powers_that_do_not_balance_raise_a_warning(imported, caplog):
    imported(table({"Load (kW)": LOAD, "PV (kW)": PV, "Grid (kW)": LOAD - 0.95 * PV}))
    assert "differ by" not in caplog.text
    imported(table({"Load (kW)": LOAD, "PV (kW)": 2 * PV, "Grid (kW)": LOAD - PV}))
    assert "load_kw and grid_kw + pv_kw differ by" in caplog.text


def test_every_day_may_end_with_a_midnight_of_its_own_date(imported):
    rows = [f"2024-06-0{1 + n // 24} {(n + 1) % 24}:00,{n % 5}" for n in range(72)]
    text = "\n".join(["time,Import (kW)", *rows])
    with pytest.raises(InputError, match="from 01:00 to 00:00"):
        imported(text)
    assert_has(imported(text, stamps="end"), grid_kw=np.arange(72) % 5)


@pytest.mark.parametrize(
    ("header", "written"), [("t2m", 283.15), ("TemperatureF", 50), ("Air temp (F)", 50)]
)
def test_temperatures(imported, header, written):
    assert_has(imported(hourly([written], header)), temp_c=[10])


def test_irradiation_is_not_taken_for_irradiance(imported):
    assert list(imported(table({"PV (kW)": PV, "Globalstrahlung (kWh/m²)": PV / 5}))) == ["pv_kw"]


@pytest.mark.parametrize("day", ["keskiviikko 5.6.2024 00:{}", "2024-06-05 00,{}"])
def test_nordic_times(imported, day):
    found = imported(f"Aika;Import (kW)\n{day.format('00')};1\n{day.format(30)};2")
    assert list(found.index) == list(pd.date_range("2024-06-05", periods=2, freq="30min", tz="UTC"))


def test_the_sites_in_one_nem12_file_are_not_added(imported):
    day = "200,{},E1,1,E1,N1,M,kWh,30,\n300,20240601,{}A,,,20240602120000,\n"
    text = day.format("NMI1", "1," * 48) + day.format("NMI2", "2," * 48)
    with pytest.raises(InputError, match=r"nmi=NMI1.*nmi=NMI2.*`where`"):
        imported(text)
    assert_has(imported(text, where={"nmi": "NMI2"}), grid_kw=[4] * 48)
