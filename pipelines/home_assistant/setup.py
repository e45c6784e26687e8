"""Draft a site, with its whole history, from Home Assistant's place and energy dashboard."""

import json
import re
from collections.abc import Iterable
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from wattahead.errors import InputError
from wattahead.features.clock import DAY, HOUR
from wattahead.features.screening import PvScreen
from wattahead.pipelines.config.data import DataSection
from wattahead.pipelines.config.draft import GUESS, Facts, draft_text
from wattahead.pipelines.config.starter import write_site_file
from wattahead.pipelines.home_assistant import states
from wattahead.pipelines.home_assistant.api import (
    Command,
    CommandError,
    HomeAssistant,
    hourly_statistics,
)
from wattahead.pipelines.storage.output import csv_text

# Long-term statistics began in 2021, but older ones can be imported.
_EARLIEST = pd.Timestamp("2000-01-01", tz="UTC")
_HISTORY_FILE = "home-assistant.csv"
_RECORDER_DAYS = 10
_FLOWS_OF = {
    "grid": {"stat_energy_from": "import", "stat_energy_to": "export"},
    "solar": {"stat_energy_from": "pv"},
    "battery": {"stat_energy_from": "discharge", "stat_energy_to": "charge"},
}


@dataclass
class Dashboard:
    """What the energy dashboard says of a site."""

    meters: dict[str, list[str]] = field(default_factory=dict)
    """The ids of the statistics of each flow, such as "import"."""
    prices: dict[str, set[str | float]] = field(default_factory=dict)
    """The entities or numbers that the meters' `import_price` and `export_price` are set to."""
    soc_entities: list[str] = field(default_factory=list)
    battery_kwh: float = 0.0

    @classmethod
    def of(cls, preferences: dict[str, Any]) -> "Dashboard":
        found = cls()
        for source in preferences.get("energy_sources", []):
            # Older releases list a grid's meters under these keys; newer ones have one to a source.
            for part in (source, *source.get("flow_from", []), *source.get("flow_to", [])):
                for key, flow in _FLOWS_OF.get(source["type"], {}).items():
                    if part.get(key):
                        found.meters.setdefault(flow, []).append(part[key])
                        found._note_price(flow, part, is_flat=part is source)
            if source["type"] == "battery":
                found.soc_entities += filter(None, [source.get("stat_soc")])
                found.battery_kwh += source.get("capacity") or 0
        return found

    def _note_price(self, flow: str, meter: dict[str, Any], is_flat: bool) -> None:
        suffix = "_export" if flow == "export" and is_flat else ""
        price = meter.get(f"entity_energy_price{suffix}") or meter.get(
            f"number_energy_price{suffix}"
        )
        if price is not None and flow in ("import", "export"):
            self.prices.setdefault(f"{flow}_price", set()).add(price)


@dataclass(frozen=True)
class _Installation:
    timezone: str
    facts: Facts
    history: pd.DataFrame
    """Hourly rows in the form of `measurements.csv`."""
    settings: str
    """Lines of TOML that continue `[tariff]`, and connect the service."""
    notes: list[str]


def write_site(
    file: Path, url: str, token_env: str, stated: Facts, now: pd.Timestamp
) -> tuple[pd.DataFrame, list[str]]:
    """Write a site file with its history beside it. Returns the history, and notes on it.

    What the user has `stated` takes the place of what Home Assistant says.
    """
    found = _read_installation(url, token_env, stated, now)
    data = DataSection(files=[str(file.parent / _HISTORY_FILE)], timezone=found.timezone)
    text = draft_text(file, data, found.history, found.facts) + found.settings
    write_site_file(file, text, {_HISTORY_FILE: csv_text(found.history.reset_index())})
    first, last = found.history.index[[0, -1]]
    span = f"{len(found.history):,} hours from {first:%F} to {last:%F} are in {data.files[0]}."
    return found.history, [span, *found.notes]


def _read_installation(url: str, token_env: str, stated: Facts, now: pd.Timestamp) -> _Installation:
    if not re.fullmatch(r"https?://[^\s@?#]+", url):
        raise InputError("--home-assistant takes an address, like http://127.0.0.1:8123.")
    given = {name: value for name, value in asdict(stated).items() if value is not None}
    notes: list[str] = []
    with closing(HomeAssistant(url, token_env)) as api, api.commands() as command:
        config, dashboard = api.config(), _dashboard(command)
        screen = PvScreen(config["latitude"], config["longitude"], 1.0, HOUR, True)
        history = _flows(command, dashboard, screen, now, notes)
        fixed, entities = {}, {}
        for column, (price, *others) in dashboard.prices.items():
            if column in given:
                continue
            if others:
                notes.append(f"The meters differ in {column}. Enter its periods under [tariff].")
            elif not isinstance(price, str):
                fixed[column] = float(price)
            elif len(past := _past_prices(api, command, price, column, now, notes)):
                history[column], entities[column] = past, price
    lines = [f"currency = {json.dumps(config.get('currency') or '')}"]
    if entities:
        lines.append(f'published_at = "13:00"  # {GUESS}: when the next day\'s prices come out')
    lines += _service_lines(api.url, token_env, dashboard, entities, notes)
    place = round(config["latitude"], 3), round(config["longitude"], 3)
    return _Installation(
        timezone=config["time_zone"],
        facts=replace(Facts(*place, dashboard.battery_kwh or None), **fixed | given),
        history=history,
        settings="\n".join(lines) + "\n",
        notes=notes,
    )


def _dashboard(command: Command) -> Dashboard:
    try:
        dashboard = Dashboard.of(command("energy/get_prefs"))
    except CommandError as error:
        if error.code not in ("not_found", "unknown_command"):
            raise
        dashboard = Dashboard()
    if "import" not in dashboard.meters:
        raise InputError(
            "Home Assistant's energy dashboard has no grid meter. Add one under Settings, "
            "Dashboards, Energy; or draft the site from exported files."
        )
    return dashboard


def _flows(
    command: Command, dashboard: Dashboard, screen: PvScreen, now: pd.Timestamp, notes: list[str]
) -> pd.DataFrame:
    """The hourly PV, load and grid power, for as long as the grid meter has statistics."""
    ids = sorted({name for names in dashboard.meters.values() for name in names})
    changes = hourly_statistics(command, ids, "change", _EARLIEST, now)
    imports = [changes[name].index for name in dashboard.meters["import"] if name in changes]
    if not imports:
        raise InputError(
            f"Home Assistant has no statistics of {' or '.join(dashboard.meters['import'])} yet. "
            "They begin an hour after a meter is added."
        )
    first, last = min(times[0] for times in imports), max(times[-1] for times in imports)
    hours = pd.date_range(first, last, freq="h", name="time")
    power: dict[str, pd.Series] = {}
    for flow, names in dashboard.meters.items():
        notes += [
            f"{name} has no statistics, and is left out." for name in names if name not in changes
        ]
        known = [name for name in names if name in changes]
        for name in known:
            kw = _hourly_kw(changes[name], hours, screen if flow == "pv" else None)
            # Before the only PV meter was added, the site may well have had PV.
            if len(known) > 1 or flow not in ("import", "pv"):
                kw = _zero_while_absent(name, kw, changes[name].index, notes)
            power[flow] = power.get(flow, 0) + kw
    grid = power["import"] - power.get("export", 0)
    load = grid + power.get("pv", 0) + power.get("discharge", 0) - power.get("charge", 0)
    table = pd.DataFrame({"pv_kw": power.get("pv"), "load_kw": load, "grid_kw": grid}, hours)
    return table.drop(columns=[] if "pv" in power else ["pv_kw"])


def _hourly_kw(
    change_kwh: pd.Series, hours: pd.DatetimeIndex, screen: PvScreen | None
) -> pd.Series:
    """The hour after a gap is blank, since its change holds all the energy of the gap."""
    kw = change_kwh.reindex(hours)
    if screen:
        kw = screen.zero_in_the_dark(kw).where(hours >= change_kwh.index[0])
    after_gap = kw.shift().isna()
    # A meter's first change is counted from zero, which is right unless its total began higher.
    after_gap &= (hours != change_kwh.index[0]) | (kw > kw[~after_gap].max())
    return kw.mask(after_gap | (kw < 0))


def _zero_while_absent(
    name: str, kw: pd.Series, recorded: pd.DatetimeIndex, notes: list[str]
) -> pd.Series:
    """A meter counts as 0 before it was added, and after it was removed."""
    first, last = recorded[0], recorded[-1]
    absent = (kw.index < first) | ((kw.index > last) & (kw.index[-1] - last > DAY))
    if absent.sum() > 24:
        notes.append(
            f"{name} has statistics from {first:%F} to {last:%F}, and counts as 0 outside."
        )
    return kw.mask(absent, 0.0)


def _past_prices(
    api: HomeAssistant,
    command: Command,
    entity: str,
    column: str,
    now: pd.Timestamp,
    notes: list[str],
) -> pd.Series:
    """Hourly prices from the entity's statistics, and from the recorder where it has none."""
    unit = states.unit_of(api.state(entity) or {})
    if pd.isna(factor := states.scale(column, unit)):
        notes.append(states.unit_fault(entity, column, unit))
        return pd.Series(dtype=float)
    means = hourly_statistics(command, [entity], "mean", _EARLIEST, now).get(entity)
    edges = pd.date_range(end=now.floor("h"), periods=24 * _RECORDER_DAYS, freq="h", unit="s")
    recorded = api.history([entity], edges[0], edges[-1]).get(entity, [])
    prices = states.on_steps(column, states.held_values(entity, column, recorded)[0], edges)
    if means is not None:
        prices = (factor * means).combine_first(prices) if len(prices) else factor * means
    if prices.empty:
        notes.append(f"{entity} has no past prices. Enter {column} under [tariff].")
    return prices


def _service_lines(
    url: str, token_env: str, dashboard: Dashboard, prices: dict[str, str], notes: list[str]
) -> Iterable[str]:
    yield from ("", "[service.home_assistant]", f"url = {json.dumps(url)}")
    yield f"token_env = {json.dumps(token_env)}"
    for flow, names in dashboard.meters.items():
        # An id with a colon is a statistic that was imported, and has no entity to follow.
        if external := [name for name in names if ":" in name]:
            notes.append(f"{external[0]} is no entity. For live {flow} values, add a sensor.")
        else:
            yield f"sensors.{flow}_total_kwh = {json.dumps(names[0] if len(names) == 1 else names)}"
    if len(dashboard.soc_entities) == 1:
        yield f"sensors.soc = {json.dumps(dashboard.soc_entities[0])}"
    else:
        yield f'# sensors.soc = "sensor.battery_level"  # {GUESS}: plans need the battery\'s level'
    yield from (f"prices.{column} = {json.dumps(entity)}" for column, entity in prices.items())
