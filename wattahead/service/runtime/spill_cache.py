"""Values that can leave memory for a temporary file, and come back as they were.

So a site that is loaded again depends neither on the model store nor on its data files.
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

# SQLite unlinks a nameless database once it is open. So it ends with the process, even a killed
# one, and no other can put a pickle in it.
_db = sqlite3.connect("", check_same_thread=False)
_db.execute("CREATE TABLE shelf (id INTEGER PRIMARY KEY AUTOINCREMENT, value BLOB)")
_lock = threading.Lock()
_outdated: deque[int] = deque()


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Of a forecaster only what the model store keeps, since the rest may not pickle."""
        if isinstance(value, Forecaster):
            return type(value), (value.params, value.arrays)
        return NotImplemented


class Shelved(Generic[Value]):
    """A value that is never changed, so it is written once however often it is unloaded."""

    def __init__(self, value: Value) -> None:
        self._held: tuple[Value] | None = (value,)
        self._row: int | None = None

    def get(self) -> Value:
        if (held := self._held) is None:
            try:
                with _lock:
                    query = "SELECT value FROM shelf WHERE id = ?"
                    (packed,) = _db.execute(query, [self._row]).fetchone()
            except sqlite3.Error as error:
                raise StoreError(f"An unloaded site cannot be read: {error}. Restart.") from error
            held = self._held = (pickle.loads(packed),)
        return held[0]

    def unload(self) -> None:
        """If it cannot be written, it stays in memory."""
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
                _db.execute("DELETE FROM shelf WHERE id = ?", [_outdated.pop()])
            return _db.execute("INSERT INTO shelf (value) VALUES (?)", [packed]).lastrowid or 0
    except sqlite3.Error as error:
        raise StoreError(
            f"The site cannot leave memory: {error}. Free some space in /var/tmp, or name another "
            "folder in TMPDIR."
        ) from error
