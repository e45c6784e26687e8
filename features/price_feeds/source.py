"""What every source of prices has in common."""

import time
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, ClassVar, NamedTuple

import httpx
import numpy as np
import pandas as pd

from wattahead import credentials

_HOUR_S = 3600
_recent_requests: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=2))


class Period(NamedTuple):
    """A price per kWh, in whole units of a currency, between two times in seconds since 1970."""

    start_s: int
    end_s: int
    price: float


class FeedError(Exception):
    """The source is down or asks for a pause, so no site should ask it for a while."""

    def __init__(self, reason: str, retry_after_s: float = 0) -> None:
        super().__init__(reason)
        self.retry_after_s = retry_after_s


class RefusedError(FeedError):
    """The source refuses this one request, such as for its area, dates or token."""


@dataclass
class Source(ABC):
    """One area's prices at one source."""

    area: str
    wanted_currency: str = ""
    """The tariff's currency. Only some sources can convert to it."""
    own_url: str | None = None
    token_env: str | None = None
    licence: str = ""
    """The terms that came with the last answer, if the source sends any."""

    title: ClassVar[str]
    default_url: ClassVar[str]
    terms: ClassVar[str] = "its terms of use apply"
    default_token_env: ClassVar[str | None] = None
    """The usual variable for the token, if the source needs one."""
    timezone: ClassVar[str] = "Europe/Brussels"
    published_at: ClassVar[str] = "13:00"
    """When, in `timezone`, the next day's prices are usually out."""
    day_ends_early: ClassVar[pd.Timedelta] = pd.Timedelta(0)
    """How long before midnight in `timezone` a published day ends."""
    batch: ClassVar[str] = "M"
    """The calendar period that is fetched and cached as a whole, as a pandas frequency."""
    pause_s: ClassVar[float] = 1.0
    """The mean time between requests that the source allows."""

    @property
    def url(self) -> str:
        return (self.own_url or self.default_url).rstrip("/")

    @property
    def token_variable(self) -> str | None:
        return self.default_token_env and (self.token_env or self.default_token_env)

    @property
    def token(self) -> str | None:
        return credentials.token(self.token_variable) if self.token_variable else None

    @property
    def currency(self) -> str | None:
        """The currency of its prices, or None if that is the customer's own."""
        return "EUR"

    @abstractmethod
    def check_area(self) -> None:
        """Raise a `ValueError` with the remedy, if the source cannot have that area."""

    @abstractmethod
    def fetch(self, start: pd.Timestamp, end: pd.Timestamp) -> Iterable[Period]:
        """The prices that are published for a span within one batch. There may be none."""

    def request(
        self, method: str, path: str, accept: Sequence[int] = (), **options: Any
    ) -> httpx.Response:
        """Make one request. An error status raises a `FeedError`, unless it is in `accept`."""
        self._keep_pace()
        headers = {"User-Agent": f"wattahead/{version('wattahead')}", **options.pop("headers", {})}
        try:
            answer = httpx.request(method, self.url + path, headers=headers, timeout=60, **options)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            # The error's own text can hold the address, and with it the token.
            raise FeedError(f"no answer: {type(error).__name__}") from None
        status = answer.status_code
        if status == 429 or status >= 500:
            wait = answer.headers.get("retry-after", "")
            raise FeedError(f"status {status}", float(wait) if wait.isdecimal() else 0)
        if status >= 300 and status not in accept:
            doubt = "token" if status in (401, 403) and self.token else "area and the dates"
            raise RefusedError(f"status {status}; check the {doubt}")
        return answer

    def _keep_pace(self) -> None:
        """Allow two requests at once, and no more than two in any two pauses."""
        recent = _recent_requests[self.url]
        if len(recent) == recent.maxlen:
            time.sleep(max(recent[0] + 2 * self.pause_s - time.monotonic(), 0))
        recent.append(time.monotonic())


def seconds(text: str) -> int:
    return int(pd.Timestamp(text).timestamp())


def periods_from_starts(prices: Iterable[tuple[int, float | None]]) -> list[Period]:
    """Periods for a source that gives only starts. A missing row stays a gap.

    A period lasts as long as the distance to its nearer neighbour, and at most an hour.
    """
    rows = sorted(dict(prices).items())
    gaps = np.diff([start_s for start_s, _ in rows])
    lengths = np.minimum(np.r_[gaps, _HOUR_S], np.r_[_HOUR_S, gaps]).clip(max=_HOUR_S)
    return [
        Period(start_s, start_s + int(length), price)
        for (start_s, price), length in zip(rows, lengths, strict=False)
        if price is not None
    ]


def per_kwh(unit: str) -> float:
    """The factor from a market's unit, like "EUR / MWh", to euros per kWh."""
    factors = {"eur/mwh": 1e-3, "eur/megawatt_hour": 1e-3, "eur/kwh": 1.0}
    if (factor := factors.get(unit.replace(" ", "").lower())) is None:
        raise RefusedError(f"its prices are in '{unit[:40]}', which is not known")
    return factor
