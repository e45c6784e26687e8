"""The task that is sent to a worker, and the result that comes back."""

import hashlib
import sqlite3
import tempfile
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from wattahead.errors import InputError, StoreError
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.weather import WeatherSection
from wattahead.pipelines.storage.folders import Files, write_files
from wattahead.pipelines.storage.measurement_store import MeasurementStore, readings_of
from wattahead.pipelines.storage.output import Metrics, csv_text
from wattahead.pipelines.tracking.snapshot import Changes, Snapshot
from wattahead.pipelines.weather import open_meteo_weather, weather_paths

SUMMARY_FILE = "summary.json"
_FETCHED = "open-meteo.csv"


@dataclass(frozen=True)
class Operation:
    """What is to be done at every site: "train", "retrain" or "backtest", with its arguments."""

    command: str
    arguments: Mapping[str, Any]
    with_files: bool = False

    @property
    def end(self) -> Any:
        """The time before which the data counts, if one is given."""
        return self.arguments["end" if self.command == "backtest" else "until"]


@dataclass(frozen=True)
class SiteFiles:
    """A site with the contents of all files that it reads, each with its original path."""

    site: Site
    data: list[tuple[Path, bytes]]
    profiles: list[tuple[Path, bytes]]
    weather: list[tuple[Path, bytes]]
    stored: tuple[Path, bytes] | None
    """The service's measurement store, if there is one."""
    digest: str

    @classmethod
    def of(cls, site: Site) -> "SiteFiles":
        data = [_read(path) for path in site.data.paths(site.path)]
        profiles = [_read(path) for path in site.data.profile_paths(site.path)]
        weather = [_read(path) for path in weather_paths(site)]
        stored = _copy_of_store(site) if site.store_path.exists() or site.price_feed else None
        settled = [raw for _, raw in (*data, *profiles, *weather, *([stored] if stored else []))]
        if site.weather and site.weather.open_meteo and len(steps := site.measurements().index):
            # Fetched here, so that the cache, the key and the service's rate limit stay in force.
            table = open_meteo_weather(site, steps[0], steps[-1])
            if table is not None and len(table):
                weather.append((Path(_FETCHED), csv_text(table).encode()))
                settled.append(csv_text(table[table["time"] <= steps[-1]]).encode())
        settings = f"{site!r} {'service' in site.model_fields_set}".encode()
        parts = b"".join(hashlib.sha256(raw).digest() for raw in (settings, *settled))
        return cls(site, data, profiles, weather, stored, hashlib.sha256(parts).hexdigest())

    def unpack(self, folder: Path) -> tuple[Site, dict[str, str]]:
        """Write the files to `folder`. Returns a site that reads them, and their original paths.

        The model store must be set to lie in `folder` too, since the service's store follows it.
        """
        originals: dict[str, str] = {}

        def copy(path: Path, raw: bytes) -> str:
            name = f"{len(originals)}/{path.name}"
            write_files(folder, {name: raw})
            originals[str(folder / name)] = str(path)
            return str(folder / name)

        site, weather = self.site, [copy(*each) for each in self.weather]
        moved: dict[str, Any] = {"weather": WeatherSection(files=weather) if weather else None}
        if self.data:
            files, profiles = ([copy(*f) for f in each] for each in (self.data, self.profiles))
            moved["data"] = site.data.model_copy(update={"files": files, "profiles": profiles})
        if site.service.store:
            moved["service"] = site.service.model_copy(update={"store": str(folder / "sent.db")})
        if site.price_feed:
            # The store has the feeds' prices, and a site with a service may lack them in its files.
            moved |= {"price_feed": [], "service": moved.get("service", site.service)}
        site = site.model_copy(update=moved)
        if self.stored:
            write_files(site.store_path.parent, {site.store_path.name: self.stored[1]})
            originals[str(site.store_path)] = str(self.stored[0])
        return site, originals


def _read(path: Path) -> tuple[Path, bytes]:
    try:
        return path, path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def _copy_of_store(site: Site) -> tuple[Path, bytes]:
    """Copy the measurement store by SQLite's backup, since the service may be writing to it.

    The feeds' prices are added to the copy, so that only the coordinator asks their sources.
    """
    path, fed = site.store_path, [feed.column for feed in site.price_feed]
    prices = site.measurements()[fed] if fed else {}
    try:
        with tempfile.TemporaryDirectory() as scratch:
            file = Path(scratch, "copy.db")
            if path.exists():
                with (
                    closing(sqlite3.connect(path, timeout=30)) as db,
                    closing(sqlite3.connect(file)) as copy,
                ):
                    db.backup(copy)
            for column, values in prices.items():
                with closing(MeasurementStore(file)) as store:
                    store.add(readings_of(column, values))
            return path, file.read_bytes()
    except (sqlite3.Error, OSError) as error:
        raise StoreError(
            f"The measurement store {path} cannot be copied: {error}. Check that the temporary "
            "folder has space; if the file is damaged, move it away."
        ) from error


@dataclass(frozen=True)
class Task:
    operation: Operation
    inputs: SiteFiles
    last_summary: bytes = b""
    """The `summary.json` that an earlier job left in the site's folder of results."""
    snapshot: Snapshot | None = None
    """The site's part of the model store, if the coordinator is to register the result."""
    server: str = ""
    """Without a snapshot, the identity of the server at which the worker is to register it."""


@dataclass(frozen=True)
class SiteSummary:
    """What the report says of a site."""

    result: str = ""
    metrics: Metrics = field(default_factory=dict)
    drifting: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    measured_until: str = ""


@dataclass(frozen=True)
class TaskResult:
    error: str = ""
    summary: SiteSummary = field(default_factory=SiteSummary)
    changes: Changes = field(default_factory=Changes)
    files: Files = field(default_factory=dict)
    notes: list[tuple[int, str]] = field(default_factory=list)
    """What was logged, with its level."""
    seconds: float = 0.0
    store_s: float = 0.0
    """The time that the worker spent on the model store, which `seconds` leaves out."""
    declined: Literal["", "done before", "locked", "no store"] = ""
    """Why the task was not carried out. With "no store", `error` says more."""
