"""Move values out of memory into a temporary file, and bring them back unchanged.

A site that is loaded again therefore needs neither the model store nor its data files.
"""

import io
import pickle
import sqlite3
import threading
import weakref
from collections import deque
from typing import Any, Generic, TypeVar

from wattahead.errors import StoreError
from wattahead.models.estimators.base import Forecaster

Value = TypeVar("Value")

# SQLite unlinks a nameless database once it is open. The file therefore vanishes with the process,
# even a killed one, and no other process can plant a pickle in it.
_db = sqlite3.connect("", check_same_thread=False)
_db.execute("CREATE TABLE spilled (id INTEGER PRIMARY KEY AUTOINCREMENT, value BLOB)")
_lock = threading.Lock()
_outdated: deque[int] = deque()


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Pickle only a forecaster's parameters and arrays, since the rest may not pickle."""
        if isinstance(value, Forecaster):
            return type(value), (value.params, value.arrays)
        return NotImplemented


class Spillable(Generic[Value]):
    """An immutable value, which is written once however often it is unloaded."""

    def __init__(self, value: Value) -> None:
        self._held: tuple[Value] | None = (value,)
        self._row: int | None = None

    def get(self) -> Value:
        if (held := self._held) is None:
            try:
                with _lock:
                    query = "SELECT value FROM spilled WHERE id = ?"
                    (packed,) = _db.execute(query, [self._row]).fetchone()
            except sqlite3.Error as error:
                raise StoreError(f"An unloaded site cannot be read: {error}. Restart.") from error
            held = self._held = (pickle.loads(packed),)
        return held[0]

    def unload(self) -> None:
        """Free the value's memory. If it cannot be written, it stays and `StoreError` is raised."""
        if self._row is None:
            packed = io.BytesIO()
            _Pickler(packed, pickle.HIGHEST_PROTOCOL).dump(self.get())
            self._row = _put(packed.getbuffer())
            weakref.finalize(self, _outdated.append, self._row)
        self._held = None


def _put(packed: memoryview) -> int:
    try:
        with _lock, _db:
            while _outdated:
                _db.execute("DELETE FROM spilled WHERE id = ?", [_outdated.pop()])
            return _db.execute("INSERT INTO spilled (value) VALUES (?)", [packed]).lastrowid or 0
    except sqlite3.Error as error:
        raise StoreError(
            f"The site cannot leave memory: {error}. Free some space in /var/tmp, or name another "
            "folder in TMPDIR."
        ) from error
