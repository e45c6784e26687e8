"""A client for `wattahead serve`. Importing it loads neither torch nor MLflow."""

from collections.abc import Iterable, Mapping
from datetime import date, datetime
from itertools import islice
from typing import Any, Self
from urllib.parse import quote

import httpx
from pydantic_core import to_json

from wattahead.errors import WattaheadError
from wattahead.service.schemas import MOST_ROWS, Forecast, OpenRequest, Plan, Status

__all__ = ["Client", "Forecast", "OpenRequest", "Plan", "ServiceError", "Status"]

Rows = Iterable[Mapping[str, Any]]
# Rows with every field filled in stay within the limit on a body's size.
_BATCH = MOST_ROWS // 4


class ServiceError(WattaheadError):
    """A request failed. `status` is the HTTP status, or None if the service gave no answer."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Client:
    """A client for one site of a running service. Use it in a `with` block, or `close` it.

    Times need a time zone, and NaN is sent as a missing value. A refusal raises `ServiceError`.

    Parameters
    ----------
    site
        The `name` in the site file.
    url
        The address of the service.
    token
        The service's `WATTAHEAD_TOKEN`, if it has one.
    timeout_s
        How long to wait for an answer, in seconds.
    """

    def __init__(
        self,
        site: str,
        url: str = "http://127.0.0.1:8000",
        *,
        token: str | None = None,
        timeout_s: float = 30.0,
    ) -> None:
        headers = {"Content-Type": "application/json"}
        headers |= {"Authorization": f"Bearer {token}"} if token else {}
        self._site = f"/v1/sites/{quote(site, safe='')}"
        self._http = httpx.Client(base_url=url, headers=headers, timeout=timeout_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection."""
        self._http.close()

    def status(self) -> Status:
        """Return the site's alerts, model health and savings."""
        return Status.model_validate(self._ask("GET", ""))

    def forecast(self, at: datetime | str | None = None) -> Forecast:
        """Return one horizon of forecasts from `at`, which is now by default."""
        query = {"at": at if isinstance(at, str) else at.isoformat()} if at else None
        return Forecast.model_validate(self._ask("GET", "/forecast", params=query))

    def plan(
        self,
        soc: float | None = None,
        at: datetime | str | None = None,
        state: dict[str, float] | None = None,
    ) -> Plan:
        """Plan from `soc`. Without `at`, the plan's instruction is the one to follow now."""
        body = {"soc": soc, "at": at, **({"state": state} if state else {})}
        return Plan.model_validate(self._post("/plan", body))

    def send_measurements(self, rows: Rows) -> None:
        """Send any number of rows. They are on the service's disk when this returns."""
        remaining = iter(rows)
        while batch := list(islice(remaining, _BATCH)):
            self._post("/measurements", batch)

    def request(
        self,
        name: str,
        deadline: datetime | str,
        *,
        energy_kwh: float | None = None,
        earliest: datetime | str | None = None,
        soc: float | None = None,
        target_soc: float | None = None,
    ) -> OpenRequest:
        """Ask for energy, for a car's charge from `soc` to `target_soc`, or for a cycle."""
        body = {"name": name, "deadline": deadline, "energy_kwh": energy_kwh, "earliest": earliest}
        if soc is not None or target_soc is not None:
            body |= {"soc": soc, "target_soc": target_soc}
        return OpenRequest.model_validate(self._post("/requests", body))

    def override(self, mode: str, hours: float | None = None) -> Status:
        """Set "pause" or "charge" for some hours, or return to the plan with "auto"."""
        return Status.model_validate(self._post("/override", {"mode": mode, "hours": hours}))

    def mark_away(self, start: date | str, end: date | str, away: bool = True) -> Status:
        """Mark the days from `start` up to the day of the return as away, or as at home again."""
        return Status.model_validate(
            self._post("/away", {"start": start, "end": end, "away": away})
        )

    def send_prices(self, rows: Rows) -> None:
        """Send prices per kWh, under the column names that the site's tariff reads."""
        self._post("/prices", list(rows))

    def send_weather(self, rows: Rows, issued_at: datetime | str | None = None) -> None:
        """Send a weather forecast, which was issued now by default."""
        self._post("/weather", {"issued_at": issued_at, "rows": list(rows)})

    def _post(self, route: str, body: object) -> Any:
        # NumPy's numbers are not Python's, but `float` takes them.
        return self._ask("POST", route, content=to_json(body, inf_nan_mode="null", fallback=float))

    def _ask(self, method: str, route: str, **request: Any) -> Any:
        try:
            answer = self._http.request(method, self._site + route, **request)
            body = answer.json()
        except (httpx.HTTPError, ValueError) as error:
            # The error's own text may quote a header, and with it the token.
            raise ServiceError(
                f"No answer from the service at {self._http.base_url.netloc.decode()} "
                f"({type(error).__name__}). Check that `wattahead serve` runs there."
            ) from None
        if answer.is_error:
            raise ServiceError(str(body.get("detail", body)), answer.status_code)
        return body
