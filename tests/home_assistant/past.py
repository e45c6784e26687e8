"""The generated past of the Home Assistant under test."""

import pandas as pd

from wattahead.features import sample
from wattahead.pipelines.home_assistant.api import hourly_statistics

HOUR, MINUTE = pd.Timedelta("1h"), pd.Timedelta("1min")
DAYS = 40


def hours(began):
    """A home's hourly flows in kW, up to three hours before `began`."""
    year = sample.generated_home().set_index("time").resample("1h").mean().clip(lower=0)
    times = pd.date_range(end=began - 4 * HOUR, periods=24 * DAYS, freq="h", name="time")
    rows = year.iloc[(times - year.index[0]) // HOUR % len(year)].set_axis(times)
    battery_kw = pd.Series(0.5 * (-1) ** times.hour.to_numpy(), times)
    grid_kw = rows["load_kw"] - rows["pv_kw"] - battery_kw
    return rows.assign(
        battery_kw=battery_kw, grid_kw=grid_kw, cents=[10 + 20 * (t.hour >= 12) for t in times]
    )


def import_statistics(hass, began):
    rows = hours(began)
    meters = {
        "import_day": rows["grid_kw"].where(rows.index.hour >= 12, 0),
        "import_night": rows["grid_kw"].where(rows.index.hour < 12, 0),
        "export": -rows["grid_kw"],
        "solar": 1000 * rows["pv_kw"],
        "discharge": rows["battery_kw"],
        "charge": -rows["battery_kw"],
    }
    with hass.api.commands() as command:

        def send(name, unit, kinds):
            metadata = {"has_mean": "mean" in kinds, "has_sum": "sum" in kinds, "name": None}
            metadata |= {"source": "recorder", "statistic_id": f"sensor.{name}"}
            table = pd.DataFrame(kinds).assign(start=rows.index.map(pd.Timestamp.isoformat))
            stats = table.to_dict("records")
            metadata["unit_of_measurement"] = unit
            command("recorder/import_statistics", metadata=metadata, stats=stats)

        for name, kw in meters.items():
            total = kw.clip(lower=0).cumsum()
            send(name, "Wh" if name == "solar" else "kWh", {"sum": total, "state": 500 + total})
        send("house_power", "W", {"mean": 1000 * rows["load_kw"]})
        send("price", "ct/kWh", {"mean": rows["cents"]})


def has_statistics(hass, began):
    with hass.api.commands() as command:
        return hourly_statistics(command, ["sensor.price"], "mean", began - 9 * HOUR, began)


def save_dashboard(hass):
    def flow(key, name, cost_key, entity=None, number=None):
        prices = {"entity_energy_price": entity, "number_energy_price": number}
        return {key: f"sensor.{name}", cost_key: None, **prices}

    imports = [
        flow("stat_energy_from", name, "stat_cost", entity="sensor.price")
        for name in ("import_day", "import_night")
    ]
    exports = [flow("stat_energy_to", "export", "stat_compensation", number=0.05)]
    sources = [
        {"type": "grid", "flow_from": imports, "flow_to": exports, "cost_adjustment_day": 0},
        {"type": "solar", "stat_energy_from": "sensor.solar"},
        {
            "type": "battery",
            "stat_energy_from": "sensor.discharge",
            "stat_energy_to": "sensor.charge",
        },
    ]
    with hass.api.commands() as command:
        command("energy/save_prefs", energy_sources=sources)


def record_states(hass, began, marker):
    """An earlier run, which began three hours before `began` and was stopped an hour before it."""

    def record(entity, changes):
        states = []
        for minutes, text in changes.items():
            value, _, unit = text.partition(" ")
            # History omits a state that lies exactly on a window's edge.
            time = began - 3 * HOUR + minutes * MINUTE + pd.Timedelta(milliseconds=10)
            states.append((time, value, {"unit_of_measurement": unit} if unit else {}))
        hass.record(entity, states)

    hass.record("zone.home", [(began - 4 * HOUR, marker["state"], marker["attributes"])])
    record("sensor.house_power", {-1: "1500 W", 30: "2500 W", 60: "3.5 kW", 120: "4.5 kW"})
    record("sensor.late_unit", {-1: "700", 60: "800 W"})
    record("sensor.sleeping_pv", {-1: "unavailable"})
