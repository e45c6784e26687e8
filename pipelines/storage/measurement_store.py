"""One site's SQLite file: readings as they came, weather forecasts, and the instructions given.

Times are whole seconds since 1970. A write is on the disk when its method returns.
"""

import json
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from time import monotonic, sleep

import numpy as np
import pandas as pd

from wattahead.errors import StoreError

FORMAT = 1
Reading = tuple[str, int, float]
"""A quantity's name, a time and a value."""

# A reading that changes gets a new id, which lets a reader ask what is new since it last looked.
_TABLES = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS readings (
    id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT, time INTEGER, value REAL, UNIQUE (name, time)
);
CREATE TABLE IF NOT EXISTS weather (
    time INTEGER, issued_at INTEGER, name TEXT, value REAL, PRIMARY KEY (time, issued_at, name)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS instructions (time INTEGER PRIMARY KEY, fields TEXT);
CREATE TABLE IF NOT EXISTS marks (name TEXT PRIMARY KEY, time INTEGER);
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_FOREVER = 2**62
_BUSY_S = 30


def utc(seconds: Iterable[int]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.asarray(seconds).astype("datetime64[s]"), tz="UTC", name="time")


def readings_of(name: str, values: pd.Series) -> list[Reading]:
    """The values of a series by time, without its blanks."""
    return [(name, int(time.timestamp()), value) for time, value in values.dropna().items()]


def _series(db: sqlite3.Connection, name: str, start: int, end: int) -> np.ndarray:
    query = "SELECT time, value FROM readings WHERE name = ? AND time BETWEEN ? AND ? ORDER BY time"
    return np.fromiter(db.execute(query, [name, start, end]), [("time", "i8"), ("value", "f8")])


class MeasurementStore:
    """Safe to share between threads, and to open in several processes.

    The file is opened on first use, and again on any use after `close`.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self._db: sqlite3.Connection | None = None

    def close(self) -> None:
        with self._lock:
            if self._db:
                self._db.close()
                self._db = None

    def _connect(self) -> sqlite3.Connection:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        db = sqlite3.connect(self._path, timeout=_BUSY_S, check_same_thread=False)
        try:
            db.execute("PRAGMA synchronous = FULL")
            if self._version(db) == 0:
                _use_write_ahead_log(db)
                db.executescript(_TABLES)
        except BaseException:
            db.close()
            raise
        return db

    def _version(self, db: sqlite3.Connection) -> int:
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > FORMAT:
            raise StoreError(f"{self._path} was written by a newer release. Upgrade Wattahead.")
        return version

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise StoreError(
                f"The measurement store {self._path} cannot be used: {error}. Check that its "
                "folder can be written to and has space; if the file is damaged, move it away."
            ) from error

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._explained():
            self._db = self._db or self._connect()
            with self._db:
                yield self._db

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._explained():
            try:
                self._db = self._db or self._connect()
            except sqlite3.OperationalError:
                # Even a reader makes files beside the store, which a full or read-only disk
                # refuses. With nothing in the log, the store's own file holds all there is.
                log = self._path.with_name(f"{self._path.name}-wal")
                if log.exists() and log.stat().st_size:
                    raise
                address = f"{self._path.resolve().as_uri()}?mode=ro&immutable=1"
                with closing(sqlite3.connect(address, uri=True)) as db:
                    if not self._version(db):
                        raise
                    yield db
            else:
                yield self._db

    def add(self, readings: Iterable[Reading]) -> int:
        """Store all of `readings` or none, and count those that were new or differed."""
        with self._writing() as db:
            return db.executemany(
                "INSERT OR REPLACE INTO readings (name, time, value) SELECT :n, :t, :v WHERE NOT "
                "EXISTS (SELECT 1 FROM readings WHERE name = :n AND time = :t AND value = :v)",
                ({"n": name, "t": time, "v": value} for name, time, value in readings),
            ).rowcount

    def changes(self, revision: int) -> tuple[int, int, int] | None:
        """The latest revision, with the first and last time of what came after `revision`."""
        with self._reading() as db:
            query = "SELECT max(id), min(time), max(time) FROM readings WHERE id > ?"
            found = db.execute(query, [revision]).fetchone()
        return None if found[0] is None else found

    def only_continues(self, revision: int, since: int, but: list[str]) -> bool:
        """Whether no reading stored after `revision` can affect a step before `since`.

        That holds if each follows an earlier reading of its quantity from `since` or later. A new
        reading of a quantity in `but` always gives False.
        """
        with self._reading() as db:
            other = db.execute(
                "SELECT 1 FROM readings AS new WHERE id > ? AND (name IN (SELECT value FROM "
                "json_each(?)) OR NOT EXISTS (SELECT 1 FROM readings WHERE name = new.name AND "
                "time >= ? AND time < new.time))",
                [revision, json.dumps(but), since],
            ).fetchone()
        return other is None

    def readings(self, start: int = 0, end: int = _FOREVER) -> dict[str, np.ndarray]:
        """By name, the `series` of each quantity that has readings from `start` to `end`."""
        with self._reading() as db:
            names = [name for (name,) in db.execute("SELECT DISTINCT name FROM readings")]
            found = {name: _series(db, name, start, end) for name in names}
        return {name: records for name, records in found.items() if len(records)}

    def series(self, name: str, start: int, end: int) -> np.ndarray:
        """One quantity's readings from `start` to `end`, as records of `time` and `value`."""
        with self._reading() as db:
            return _series(db, name, start, end)

    def add_weather(self, issued_at: int, readings: Iterable[Reading]) -> int:
        with self._writing() as db:
            rows = ((time, issued_at, name, value) for name, time, value in readings)
            query = "INSERT OR REPLACE INTO weather VALUES (?, ?, ?, ?)"
            return db.executemany(query, rows).rowcount

    def weather(self, start: int = 0, end: int = _FOREVER) -> pd.DataFrame | None:
        """The forecasts for times from `start` to `end`: `issued_at`, `time` and the quantities."""
        with self._reading() as db:
            query = "SELECT * FROM weather WHERE time BETWEEN ? AND ?"
            rows = pd.read_sql_query(query, db, params=[start, end])
        if rows.empty:
            return None
        table = rows.pivot(index=["issued_at", "time"], columns="name", values="value")
        table = table.rename_axis(columns=None).reset_index()
        return table.assign(issued_at=utc(table["issued_at"]), time=utc(table["time"]))

    def add_instruction(self, time: int, fields: Mapping[str, float | None]) -> None:
        with self._writing() as db:
            query = "INSERT OR REPLACE INTO instructions VALUES (?, ?)"
            db.execute(query, [time, json.dumps(fields)])

    def instructions(self) -> pd.DataFrame:
        """The instructions that were issued, by step."""
        with self._reading() as db:
            rows = dict(db.execute("SELECT time, fields FROM instructions ORDER BY time"))
        return pd.DataFrame(map(json.loads, rows.values()), utc(list(rows)), dtype=float)

    def mark(self, name: str) -> int | None:
        """The time up to which the recurring job `name` has done its work, if it ever ran."""
        with self._reading() as db:
            found = db.execute("SELECT time FROM marks WHERE name = ?", [name]).fetchone()
        return found[0] if found else None

    def marks(self, prefix: str) -> dict[str, int]:
        """The marks whose names start with `prefix`."""
        with self._reading() as db:
            return dict(
                db.execute("SELECT name, time FROM marks WHERE instr(name, ?) = 1", [prefix])
            )

    def set_mark(self, name: str, time: int) -> None:
        self.set_marks({name: time})

    def set_marks(self, marks: Mapping[str, int]) -> None:
        """Store all of `marks` or none."""
        with self._writing() as db:
            db.executemany("INSERT OR REPLACE INTO marks VALUES (?, ?)", marks.items())


def _use_write_ahead_log(db: sqlite3.Connection) -> None:
    """With a write-ahead log, a training that reads for seconds holds up no writer.

    If two connections change the mode at once, SQLite refuses one of them without waiting.
    """
    deadline = monotonic() + _BUSY_S
    while True:
        try:
            db.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or monotonic() > deadline:
                raise
        sleep(0.01)
