"""Where Optuna keeps its studies: in a database that several machines share, or in a local file."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from optuna.exceptions import StorageInternalError
from optuna.storages import RDBStorage
from sqlalchemy.exc import IntegrityError, ProgrammingError, SQLAlchemyError

from wattahead.errors import StoreError
from wattahead.pipelines.storage.folders import create_whole, state_folder
from wattahead.pipelines.tracking.connection import cause_of

# The address may hold a password, so it is neither a flag nor a key of the site file.
_SETTING = "WATTAHEAD_TUNING_URI"
_MAX_NAME_LETTERS = 512


@contextmanager
def explained(*more: type[Exception]) -> Iterator[None]:
    faults: tuple[type[Exception], ...] = (SQLAlchemyError, StorageInternalError, *more)
    try:
        yield
    except faults as error:
        address = os.environ.get(_SETTING, "")
        place = _SETTING if address else state_folder() / "tuning.db"
        fault = error.__cause__ if isinstance(error, StorageInternalError) else None
        raise StoreError(
            f"The store of tuning trials cannot be used: {cause_of(fault or error, address)}. "
            f"Check that {place} is right, can be written to and has space."
        ) from None


def open_storage() -> RDBStorage:
    with explained(OSError, ValueError, RuntimeError):
        if not (address := os.environ.get(_SETTING)):
            file = state_folder() / "tuning.db"
            create_whole(file, lambda new: RDBStorage(f"sqlite:///{new}").engine.dispose())
            return RDBStorage(f"sqlite:///{file}", {"connect_args": {"timeout": 30}})
        address = re.sub(r"^postgres(ql)?://", "postgresql+psycopg://", address)
        try:
            return _shared(address)
        except ImportError:
            raise StoreError(
                f"{_SETTING} needs a database driver. For PostgreSQL, install wattahead[postgres]."
            ) from None


def _shared(address: str) -> RDBStorage:
    # A trial can outlast an idle connection.
    options = {"pool_pre_ping": True}
    try:
        return RDBStorage(address, options)
    except (IntegrityError, ProgrammingError):
        # Another machine made the tables at the same moment.
        return RDBStorage(address, options)


def study_name(storage: RDBStorage, name: str) -> str:
    """Only SQLite takes a name that is longer than its column."""
    if storage.engine.name == "sqlite" or len(name) <= _MAX_NAME_LETTERS:
        return name
    return f"{name[:200]} {hashlib.sha256(name.encode()).hexdigest()}"
