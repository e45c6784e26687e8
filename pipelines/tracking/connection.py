"""Reach the model store, and put its faults in plain words."""

import logging
import os
import re
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wattahead.errors import StoreError
from wattahead.pipelines.tracking import local, snapshot

# It logs a traceback for each fault, which it also raises.
logging.getLogger("mlflow.store.db.utils").setLevel(logging.CRITICAL)

ABSENT, TAKEN = "RESOURCE_DOES_NOT_EXIST", "RESOURCE_ALREADY_EXISTS"
_REFUSALS = (ABSENT, TAKEN, "INVALID_PARAMETER_VALUE", "INVALID_STATE", "PERMISSION_DENIED")
_PAGE = 1000


class OutageError(StoreError):
    """The whole store has failed, so there is no point in trying other sites."""


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{Path.cwd()}/mlruns/mlflow.db"


def cause_of(error: BaseException, address: str = "") -> str:
    """One line on a library's error, without the password of the `address` that it tried."""
    from mlflow.exceptions import MlflowException
    from sqlalchemy.exc import SQLAlchemyError

    while error.__cause__ and isinstance(error, MlflowException | SQLAlchemyError):
        error = error.__cause__
    line = next(iter(str(error).splitlines()), type(error).__name__).rstrip(". ")
    # A password with a mark that was not escaped is taken apart, and its parts may be quoted.
    for found in re.finditer(r"://[^:/@]*:(.*)@|password=([^&]*)", address):
        secret = found[1] or found[2] or ""
        for part in filter(None, (secret, *re.split(r"[@:/?#]", secret))):
            line = re.sub(rf"(?<!\w){re.escape(part)}(?!\w)", "***", line, flags=re.IGNORECASE)
    return re.sub(r"(?<=://)\S*@", "", line)


@contextmanager
def store() -> Iterator[Any]:
    """A client for the store, whose faults come out as `StoreError`."""
    import mlflow
    from mlflow.exceptions import MlflowException
    from sqlalchemy.exc import SQLAlchemyError

    assert snapshot.in_use.get() is None, "A snapshot stands in for the store."
    uri = tracking_uri()
    try:
        local.prepare(uri)
        yield mlflow.MlflowClient(uri, uri)
    except (MlflowException, SQLAlchemyError, sqlite3.Error, OSError) as error:
        refused = isinstance(error, MlflowException) and error.error_code in _REFUSALS
        raise (StoreError if refused else OutageError)(
            f"The model store cannot be used: {cause_of(error, uri)}. Check that "
            "MLFLOW_TRACKING_URI, or else ./mlruns, can be reached, can be written to and has "
            "space."
        ) from error


def unless(code: str, call: Callable[..., Any], *arguments: object) -> Any:
    """Return what `call` returns, or None if the store answers with this error code."""
    from mlflow.exceptions import MlflowException

    try:
        return call(*arguments)
    except MlflowException as error:
        if error.error_code != code:
            raise
    return None


def every(search: Callable[..., Any], **arguments: object) -> Iterator[Any]:
    """Yield the results of a search, from all of its pages."""
    token = None
    while True:
        page = search(**arguments, max_results=_PAGE, page_token=token)
        yield from page
        if not (token := page.token):
            return


def require_writable() -> None:
    """Fail now if the store cannot be written, so that no long work is lost later."""
    with store() as client:
        local.require_writable(tracking_uri())
        client.search_experiments(max_results=1)
