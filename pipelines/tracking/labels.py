"""The labels of registered models, which are their tags and their champion alias.

A group of changes must take effect together or not at all, but MLflow has no transactions. So the
group is first written as one tag of the site's load model, then applied one by one, and the tag is
removed. If the tag is still there, readers count its changes as made, and the next writer applies
them.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from wattahead.errors import StoreError
from wattahead.pipelines.tracking import locking, reading, snapshot
from wattahead.pipelines.tracking.connection import ABSENT, TAKEN, store, unless
from wattahead.pipelines.tracking.snapshot import LabelChange

CHAMPION = "champion"
ALIAS = f"@{CHAMPION}"
"""The alias counts as a label, under a key that no tag can have."""
PLANS_WITH = "plans_with"
"""A champion's tag that names the version that plans in its place."""
_PENDING, _FORMAT = "pending_moves", 1

_held: ContextVar[list[LabelChange] | None] = ContextVar("held", default=None)


def anchor(name: str) -> str:
    """The name of the site's load model, which holds pending changes since every site has one."""
    return f"{name.rsplit('-', 1)[0]}-load"


def pending(model: Any, name: str) -> list[LabelChange]:
    """The changes that an interrupted writer left on an anchor model."""
    if model is None or _PENDING not in model.tags:
        return []
    stored = json.loads(model.tags[_PENDING])
    if stored["format"] > _FORMAT:
        raise StoreError(f"A newer release was changing '{name}'. Upgrade Wattahead.")
    return [LabelChange(*change) for change in stored["moves"]]


def after(
    changes: Iterable[LabelChange], found: Mapping[str, str], name: str, version: str = ""
) -> dict[str, str]:
    """The labels `found`, with the changes applied."""
    return {**found, **{m.key: m.value for m in changes if (m.name, m.version) == (name, version)}}


def of_model(model: Any) -> dict[str, str]:
    if model is None:
        return {}
    alias = {ALIAS: str(model.aliases[CHAMPION])} if CHAMPION in model.aliases else {}
    return {key: value for key, value in model.tags.items() if key != _PENDING} | alias


def labels(name: str, version: str = "") -> dict[str, str]:
    if part := snapshot.in_use.get():
        return after(part.changes.labels, part.labels.get((name, version), {}), name, version)
    first = reading.registered_model(anchor(name))
    if version:
        if (entry := reading.model_version(name, version)) is None:
            raise missing_version(name, version)
        found = entry.tags
    else:
        found = of_model(first if name == anchor(name) else reading.registered_model(name))
    return after(pending(first, anchor(name)) + (_held.get() or []), found, name, version)


def missing_version(name: str, version: str) -> StoreError:
    return StoreError(f"'{name}' has no version {version}. `wattahead models` lists them.")


def tags(name: str, version: str | None = None) -> dict[str, str]:
    return {key: value for key, value in labels(name, version or "").items() if key != ALIAS}


def champion_version(name: str) -> str:
    """The champion's version, or an empty string if there is none."""
    return labels(name).get(ALIAS, "")


def predecessor(name: str) -> str | None:
    """The version that the champion took over from."""
    version = champion_version(name)
    return tags(name, version).get("replaced") if version else None


def set_tag(name: str, key: str, value: str, version: str | None = None) -> None:
    with together() as changes:
        changes.append(LabelChange(name, version or "", key, value))


def promote(name: str, version: str, remember: bool = True) -> None:
    """Move the alias. With `remember`, a rollback leads back from here."""
    with together() as changes:
        if remember and (before := champion_version(name)) not in ("", version):
            changes.append(LabelChange(name, version, "replaced", before))
        changes.append(LabelChange(name, "", ALIAS, version))


@contextmanager
def together() -> Iterator[list[LabelChange]]:
    """Hold back one site's tags and promotions, and make all of them at the end, or none."""
    part = snapshot.in_use.get()
    if (outer := part.changes.labels if part else _held.get()) is not None:
        yield outer
        return
    changes: list[LabelChange] = []
    token = _held.set(changes)
    try:
        yield changes
    finally:
        _held.reset(token)
    if changes:
        _apply(changes)


def _apply(changes: Sequence[LabelChange]) -> None:
    locking.confirm_held()
    name = anchor(changes[0].name)
    with store() as client:
        left = pending(unless(ABSENT, client.get_registered_model, name), name)
        for change in left:
            # Its version may have been deleted since.
            unless(ABSENT, _make, client, change)
        if len(changes) > 1:
            stated = json.dumps({"format": _FORMAT, "moves": changes}, ensure_ascii=False)
            _make(client, LabelChange(name, "", _PENDING, stated))
        elif left:
            client.delete_registered_model_tag(name, _PENDING)
        for change in changes:
            _make(client, change)
        if len(changes) > 1:
            client.delete_registered_model_tag(name, _PENDING)


def _make(client: Any, change: LabelChange) -> None:
    name, version, key, value = change
    if key == ALIAS:
        client.set_registered_model_alias(name, CHAMPION, value)
    elif version:
        client.set_model_version_tag(name, version, key, value)
    else:
        with_model(client, name, client.set_registered_model_tag, key, value)


def with_model(client: Any, name: str, call: Callable[..., Any], *arguments: object) -> Any:
    """Make a call on a registered model, and create the model first if it does not exist."""
    from mlflow.exceptions import MlflowException

    try:
        return call(name, *arguments)
    except MlflowException as error:
        if error.error_code != ABSENT:
            raise
    unless(TAKEN, client.create_registered_model, name)
    return call(name, *arguments)
