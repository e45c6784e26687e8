"""Home Assistant's REST and WebSocket APIs, with their faults in plain words."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from typing import Any

import httpx
import pandas as pd

from wattahead import credentials
from wattahead.errors import InputError
from wattahead.features.clock import ISO_UTC

State = dict[str, Any]
Command = Callable[..., Any]
"""Sends a WebSocket command of a type, with its fields, and returns the result."""

_TIMEOUT_S = 60


class UnreachableError(InputError):
    """Home Assistant gave no answer, so it may not be running."""


class CommandError(InputError):
    def __init__(self, message: str, code: str) -> None:
        super().__init__(message)
        self.code = code


class HomeAssistant:
    def __init__(self, url: str, token_env: str, timeout_s: float = _TIMEOUT_S) -> None:
        self.url, self._token_env, self._timeout_s = url.rstrip("/"), token_env, timeout_s
        self._token = credentials.token(token_env)
        if self._token is None:
            raise InputError(
                "Home Assistant needs a token. Make a long-lived access token on its profile "
                f"page, and put it in {token_env}."
            )
        self._http = httpx.Client(headers={"Authorization": f"Bearer {self._token}"})

    def close(self) -> None:
        self._http.close()

    def config(self) -> dict[str, Any]:
        return self._request("GET", "config")

    def state(self, entity: str) -> State | None:
        """The present state, or None if there is no such entity."""
        return self._request("GET", f"states/{entity}", may_be_absent=True)

    def history(
        self, entities: Sequence[str], start: pd.Timestamp, end: pd.Timestamp
    ) -> dict[str, list[State]]:
        """Each entity's state at `start`, and its changes up to `end`."""
        # A minimal response would be smaller, but gives only the first state's unit.
        query = {
            "end_time": f"{end:{ISO_UTC}}",
            "filter_entity_id": ",".join(entities),
            "significant_changes_only": "0",
        }
        found = self._request("GET", f"history/period/{start:{ISO_UTC}}", params=query)
        try:
            return {states[0]["entity_id"]: states for states in found if states}
        except (LookupError, TypeError):
            raise self._not_home_assistant("its history has another form") from None

    def call(self, action: str, data: Mapping[str, Any]) -> None:
        """Perform an action, such as `number.set_value`."""
        self._request("POST", f"services/{action.replace('.', '/')}", json=data)

    @contextmanager
    def commands(self) -> Iterator[Command]:
        from websockets.exceptions import WebSocketException
        from websockets.sync.client import connect

        address, numbers = re.sub("^http", "ws", self.url) + "/api/websocket", count(1)

        def exchange(message: Mapping[str, Any]) -> Any:
            socket.send(json.dumps(message))
            return json.loads(socket.recv(self._timeout_s))

        def command(kind: str, **fields: Any) -> Any:
            answer = exchange({"id": next(numbers), "type": kind, **fields})
            if not answer.get("success"):
                error = answer.get("error", {})
                message = f"Home Assistant refused '{kind}': {error.get('message')}"
                raise CommandError(message, error.get("code", ""))
            return answer["result"]

        try:
            with connect(address, max_size=None, open_timeout=self._timeout_s) as socket:
                socket.recv(self._timeout_s)
                if exchange({"type": "auth", "access_token": self._token})["type"] != "auth_ok":
                    raise self._bad_token()
                yield command
        except (OSError, WebSocketException, json.JSONDecodeError) as error:
            raise self._unreachable(f"WebSocket: {type(error).__name__}") from None

    def _request(self, method: str, path: str, may_be_absent: bool = False, **options: Any) -> Any:
        try:
            url = f"{self.url}/api/{path}"
            answer = self._http.request(method, url, timeout=self._timeout_s, **options)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            # The error's own text may quote a header, and with it the token.
            raise self._unreachable(type(error).__name__) from None
        status = answer.status_code
        if status in (401, 403):
            raise self._bad_token()
        if status == 404 and may_be_absent:
            return None
        # A proxy before a stopped Home Assistant answers with one of these.
        if status in (502, 503, 504):
            raise self._unreachable(f"status {status}")
        if method == "POST" and answer.is_error:
            raise InputError(
                f"Home Assistant refused {path} (status {status}). Check that action and its data."
            )
        try:
            return answer.raise_for_status().json()
        except (httpx.HTTPError, ValueError):
            raise self._not_home_assistant(f"status {status} for {path.split('/')[0]}") from None

    def _bad_token(self) -> InputError:
        return InputError(f"Home Assistant refused the token. Renew {self._token_env}.")

    def _unreachable(self, cause: str) -> UnreachableError:
        return UnreachableError(
            f"Home Assistant at {self.url} does not answer ({cause}). Check that it runs there."
        )

    def _not_home_assistant(self, cause: str) -> InputError:
        return InputError(
            f"{self.url} does not answer as Home Assistant does ({cause}). Check the address, and "
            "that its history integration is loaded."
        )


def hourly_statistics(
    command: Command, ids: Sequence[str], kind: str, start: pd.Timestamp, end: pd.Timestamp
) -> dict[str, pd.Series]:
    """One `kind` of long-term statistic, such as "change", by id and by the hour's start.

    Energy is in kWh and power in kW. An id that has no values is left out.
    """
    found = command(
        "recorder/statistics_during_period",
        start_time=f"{start:{ISO_UTC}}",
        end_time=f"{end:{ISO_UTC}}",
        statistic_ids=list(ids),
        period="hour",
        types=[kind],
        units={"energy": "kWh", "power": "kW"},
    )
    series = {
        name: pd.Series(
            [row.get(kind) for row in rows],
            pd.to_datetime([row["start"] for row in rows], unit="ms", utc=True).as_unit("s"),
            dtype=float,
        ).dropna()
        for name, rows in found.items()
    }
    return {name: values for name, values in series.items() if len(values)}
