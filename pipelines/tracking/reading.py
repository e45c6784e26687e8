"""Read registered models, as a rule without MLflow, whose import takes longer than a plan.

A SQLite store is read from its tables, and a server through its REST API. MLflow's own client reads
every other store, and whatever these two cannot answer, so it also explains every fault.
"""

import os
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any, Protocol, TypeVar

from wattahead.errors import StoreError
from wattahead.pipelines.storage.folders import Files, read_files
from wattahead.pipelines.tracking import local
from wattahead.pipelines.tracking.connection import ABSENT, cause_of, store, tracking_uri, unless

Answer = TypeVar("Answer")
_TIMEOUT_S = 10


@dataclass(frozen=True)
class RegisteredModel:
    tags: dict[str, str]
    aliases: dict[str, Any]
    """The version that each alias names."""


@dataclass(frozen=True)
class ModelVersion:
    tags: dict[str, str]
    run_id: str


class MissingFilesError(StoreError):
    """The store answers, but cannot give a run's files."""


def registered_model(name: str) -> RegisteredModel | None:
    return _ask(lambda reader: reader.registered_model(name))


def model_version(name: str, version: str) -> ModelVersion | None:
    return _ask(lambda reader: reader.model_version(name, version))


def run_files(run_id: str, folder: str) -> Files:
    """The contents of one of a run's folders."""
    return _ask(lambda reader: reader.run_files(run_id, folder))


class _Reader(Protocol):
    def registered_model(self, name: str) -> RegisteredModel | None: ...

    def model_version(self, name: str, version: str) -> ModelVersion | None: ...

    def run_files(self, run_id: str, folder: str) -> Files: ...


class _UnansweredError(Exception):
    """The question is left to MLflow's client."""


def _ask(question: Callable[[_Reader], Answer]) -> Answer:
    uri = tracking_uri()
    if not os.environ.get("MLFLOW_WORKSPACE"):
        with suppress(_UnansweredError, OSError):
            if file := local.database(uri):
                return question(_Database(file))
            if uri.startswith(("http://", "https://")):
                return question(_Server(uri))
    with store() as client:
        return question(_Client(client))


@dataclass(frozen=True)
class _Database:
    file: Path

    def registered_model(self, name: str) -> RegisteredModel | None:
        with self._rows("name = ?", name) as select:
            if not select("name FROM registered_models"):
                return None
            return RegisteredModel(
                tags=dict(select("key, value FROM registered_model_tags")),
                aliases=dict(select("alias, version FROM registered_model_aliases")),
            )

    def model_version(self, name: str, version: str) -> ModelVersion | None:
        with self._rows("name = ? AND version = ?", name, version) as select:
            for run_id, stage in select("run_id, current_stage FROM model_versions"):
                # MLflow keeps the row of a deleted version.
                if stage != "Deleted_Internal":
                    return ModelVersion(dict(select("key, value FROM model_version_tags")), run_id)
        return None

    def run_files(self, run_id: str, folder: str) -> Files:
        if (run := local.run_folder(tracking_uri(), run_id)) is None:
            raise _UnansweredError
        return read_files(run / folder)

    @contextmanager
    def _rows(self, condition: str, *values: str) -> Iterator[Callable[[str], list[Any]]]:
        """Yield what selects columns from the rows that meet `condition`, all as of one moment."""
        where = f"WHERE workspace = 'default' AND {condition}"
        try:
            # This mode creates no file where there is none.
            address = f"{self.file.as_uri()}?mode=rw"
            with closing(sqlite3.connect(address, _TIMEOUT_S, uri=True)) as db:
                db.execute("BEGIN")
                yield lambda columns: db.execute(f"SELECT {columns} {where}", values).fetchall()
        except sqlite3.Error as error:
            raise _UnansweredError from error


@dataclass(frozen=True)
class _Server:
    uri: str

    def registered_model(self, name: str) -> RegisteredModel | None:
        if (found := self._entry("registered-models/get", "registered_model", name=name)) is None:
            return None
        aliases = {each["alias"]: each["version"] for each in found.get("aliases", ())}
        return RegisteredModel(_tags(found), aliases)

    def model_version(self, name: str, version: str) -> ModelVersion | None:
        found = self._entry("model-versions/get", "model_version", name=name, version=version)
        return None if found is None else ModelVersion(_tags(found), found.get("run_id", ""))

    def run_files(self, run_id: str, folder: str) -> Files:
        files: dict[str, bytes] = {}
        if not (listed := self._entry("artifacts/list", "files", run_id=run_id, path=folder)):
            raise _UnansweredError
        for entry in listed:
            name = PurePosixPath(entry["path"]).name
            if name in ("", "..") or "\\" in name:
                raise _UnansweredError
            if entry.get("is_dir"):
                inner = self.run_files(run_id, f"{folder}/{name}")
                files |= {f"{name}/{path}": raw for path, raw in inner.items()}
                continue
            answer = self._get("get-artifact", run_id=run_id, path=f"{folder}/{name}")
            if answer.status_code != 200:
                raise _UnansweredError
            files[name] = answer.content
        return files

    def _entry(self, route: str, key: str, **query: str) -> Any:
        """One part of a route's answer, or None if the server says that there is no such thing."""
        answer = self._get(f"api/2.0/mlflow/{route}", **query)
        try:
            body = answer.json()
            return None if body.get("error_code") == ABSENT else body[key]
        except (ValueError, KeyError, AttributeError) as error:
            raise _UnansweredError from error

    def _get(self, route: str, **query: str) -> Any:
        import httpx

        # As in MLflow's client, a user name with a password comes before a token.
        user, password, token = (
            os.environ.get(f"MLFLOW_TRACKING_{key}") for key in ("USERNAME", "PASSWORD", "TOKEN")
        )
        try:
            return _http_client().get(
                f"{self.uri.rstrip('/')}/{route}",
                params=query,
                headers={"Authorization": f"Bearer {token}"} if token else {},
                auth=(user, password) if user and password else httpx.USE_CLIENT_DEFAULT,
            )
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            raise _UnansweredError from error


@cache
def _http_client() -> Any:
    import httpx

    return httpx.Client(timeout=_TIMEOUT_S)


def _tags(entry: dict[str, Any]) -> dict[str, str]:
    return {each["key"]: each.get("value", "") for each in entry.get("tags", ())}


@dataclass(frozen=True)
class _Client:
    client: Any

    def registered_model(self, name: str) -> RegisteredModel | None:
        found = unless(ABSENT, self.client.get_registered_model, name)
        return found and RegisteredModel(found.tags, found.aliases)

    def model_version(self, name: str, version: str) -> ModelVersion | None:
        found = unless(ABSENT, self.client.get_model_version, name, version)
        return found and ModelVersion(found.tags, found.run_id)

    def run_files(self, run_id: str, folder: str) -> Files:
        from mlflow.exceptions import MlflowException

        if run := local.run_folder(tracking_uri(), run_id):
            return read_files(run / folder)
        with tempfile.TemporaryDirectory() as scratch:
            try:
                return read_files(Path(self.client.download_artifacts(run_id, folder, scratch)))
            except MlflowException as error:
                raise MissingFilesError(cause_of(error)) from error
