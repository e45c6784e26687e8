"""A store that is a folder: a SQLite file, with `artifacts` beside it."""

import errno
import os
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import unquote

from wattahead.pipelines.storage.folders import create_whole, state_folder

_RUN_FOLDER = "artifacts"
_PLACES = {
    "experiments": ["artifact_location"],
    "runs": ["artifact_uri"],
    "model_versions": ["source", "storage_location"],
}
_sound: set[Path] = set()


def database(uri: str) -> Path | None:
    """The file of a SQLite store."""
    if not uri.startswith("sqlite:///"):
        return None
    name = unquote(uri.removeprefix("sqlite:///").partition("?")[0])
    return Path(name).resolve() if name and name != ":memory:" else None


def artifacts_folder() -> Path:
    return state_folder() / "artifacts"


def prepare(uri: str) -> None:
    """Create a SQLite store atomically, since MLflow cannot open one with only some tables."""
    import mlflow

    if (file := database(uri)) is None:
        return
    create_whole(file, lambda new: mlflow.MlflowClient(f"sqlite:///{new}").search_experiments())
    if file not in _sound:
        # MLflow would try a file that does not open again and again, for minutes.
        with closing(sqlite3.connect(file, timeout=30)) as db:
            db.execute("SELECT count(*) FROM sqlite_master")
        _sound.add(file)


def require_writable(uri: str) -> None:
    if file := database(uri):
        for path in (file, file.parent, artifacts_folder()):
            if path.exists() and not os.access(path, os.W_OK):
                raise PermissionError(errno.EACCES, "It is read-only", str(path))


def run_folder(uri: str, run_id: str) -> Path | None:
    """A run's files, if they lie beside the database, wherever that was when it was written."""
    folder = artifacts_folder() / run_id / _RUN_FOLDER
    return folder if database(uri) and folder.is_dir() else None


def follow_move(uri: str) -> None:
    """Point the paths in a store that was moved or copied at its new place.

    MLflow keeps them absolute and has no call to change them. A copy would go on writing to the
    original's folder.
    """
    if (file := database(uri)) is None:
        return
    here = artifacts_folder().as_uri()
    query = (
        "SELECT artifact_location, run_uuid FROM experiments JOIN runs USING (experiment_id) "
        "WHERE artifact_location LIKE 'file:%/artifacts' AND artifact_location != ?"
    )
    with closing(sqlite3.connect(file, timeout=30)) as db, db:
        moved = {old for old, run in db.execute(query, [here]) if run_folder(uri, run)}
        for table, columns in _PLACES.items():
            for column in columns:
                db.executemany(
                    f"UPDATE {table} SET {column} = :here || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column} || '/', 1, length(:old) + 1) = :old || '/'",
                    [{"here": here, "old": old} for old in moved],
                )
