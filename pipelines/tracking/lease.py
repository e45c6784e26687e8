"""A lease that machines take in a shared model store, so that one of them trains a site at a time.

MLflow overwrites a tag without looking at it, so a tag cannot be a lock. But a registered model's
name is the primary key of its table: of all who create a model of one name, or rename a model to
it, the database lets exactly one succeed. So a lease is an empty registered model, whose tags are
written in the same transaction and say who holds it.

The holder renews the lease by updating that model. A lease has expired once another machine has
watched it go without an update for its whole term. No two clocks are compared.
"""

import json
import logging
import os
import secrets
import socket
import threading
import time
from contextlib import suppress
from typing import Any

from mlflow.exceptions import MlflowException

from wattahead.errors import StoreError
from wattahead.pipelines.tracking.connection import ABSENT, TAKEN, store, unless

log = logging.getLogger(__name__)

TERM_S = 60.0
_RENEWALS_PER_TERM = 4
_TAG, _FORMAT = "lease", 1
_DESCRIPTION = "This is no model. It keeps other machines from training the site at the same time."


class Lease:
    """The right to train one site. While it is held, a thread renews it."""

    def __init__(self, site: str) -> None:
        self._site, self._name = site, f"{site}-lease"
        self._token = secrets.token_hex(8)
        self._client: Any = None
        self._released = threading.Event()
        self._last_renewal: tuple[str, int] | None = None
        self._watched_since = 0.0
        self.holder = "another machine"

    def try_acquire(self) -> bool:
        """Take the lease if nobody holds it, and say whether that worked."""
        holder = f"{socket.gethostname()} (process {os.getpid()})"
        terms = {"format": _FORMAT, "token": self._token, "holder": holder, "term_s": TERM_S}
        with store() as client:
            # Kept for the renewals, since a fleet's worker hides the store while it trains.
            self._client = client
            try:
                client.create_registered_model(self._name, {_TAG: json.dumps(terms)}, _DESCRIPTION)
            except MlflowException as error:
                # MLflow answers ABSENT if the other lease was released during the refusal.
                if error.error_code not in (TAKEN, ABSENT):
                    raise
                # A request whose answer was lost is sent again, and then meets its own lease.
                if not self._is_ours(self._stored(client)):
                    self._client = None
                    return False
        self._released = threading.Event()
        threading.Thread(target=self._keep, args=[client, self._released], daemon=True).start()
        return True

    def is_free(self) -> bool:
        """Say whether nobody holds the lease. Repeated calls end a lease that has expired."""
        with store() as client:
            if (found := self._stored(client)) is None:
                return True
            terms = _terms(found)
            self.holder = terms["holder"]
            if (renewal := (terms["token"], found.last_updated_timestamp)) != self._last_renewal:
                self._last_renewal, self._watched_since = renewal, time.monotonic()
            if time.monotonic() - self._watched_since < terms["term_s"]:
                return False
            return self._expire(client, terms["token"])

    def confirm(self) -> None:
        """Renew the lease now, or raise if it is no longer ours."""
        with store() as client:
            if not self._renew(client):
                raise StoreError(
                    f"The lease on {self._site} was not renewed for {TERM_S:g} s, and another "
                    "machine may have trained the site since. Its champions stay as they are. "
                    "Check the connection to the model store, and run the command again."
                )

    def release(self) -> None:
        """Give the lease up if it is ours. If the store is out of reach, it is left to expire."""
        client, self._client = self._client, None
        self._released.set()
        with suppress(MlflowException, OSError, StoreError):
            if client and self._is_ours(self._stored(client)):
                client.delete_registered_model(self._name)

    def _expire(self, client: Any, token: str) -> bool:
        # Several machines may find the same lease expired, and a late one would delete the next
        # holder's lease. Only one of them can rename it to a name that has its token.
        try:
            client.rename_registered_model(self._name, f"{self._name}-expired-{token}")
        except MlflowException:
            if (found := self._stored(client)) and _terms(found)["token"] == token:
                raise
            return found is None
        log.info("The lease of %s on %s has expired.", self.holder, self._site)
        return True

    def _keep(self, client: Any, released: threading.Event) -> None:
        while not released.wait(TERM_S / _RENEWALS_PER_TERM):
            # The next renewal may get through, and `confirm` tells the holder if none did.
            with suppress(MlflowException, OSError, StoreError):
                if not self._renew(client):
                    return

    def _renew(self, client: Any) -> bool:
        return self._is_ours(
            unless(ABSENT, client.update_registered_model, self._name, _DESCRIPTION)
        )

    def _stored(self, client: Any) -> Any:
        return unless(ABSENT, client.get_registered_model, self._name)

    def _is_ours(self, model: Any) -> bool:
        return model is not None and _terms(model)["token"] == self._token


def _terms(model: Any) -> dict[str, Any]:
    try:
        terms: dict[str, Any] = json.loads(model.tags[_TAG])
        is_newer = terms["format"] > _FORMAT
    except (KeyError, TypeError, ValueError):
        raise StoreError(
            f"The model store has a model '{model.name}', and Wattahead needs that name for a "
            "lease. Rename the model."
        ) from None
    if is_newer:
        raise StoreError(f"A newer release holds '{model.name}'. Upgrade Wattahead.")
    return terms
