"""Day-ahead prices from Nord Pool's data portal.

pynordpool is not used: its address is fixed, and it retries every refusal by itself, which would
defeat the shared back-off.
"""

import re

import pandas as pd

from wattahead.features.price_feeds.source import Period, RefusedError, Source, seconds

_CURRENCIES = ("EUR", "BGN", "DKK", "NOK", "PLN", "RON", "SEK")


class NordPool(Source):
    title = "Nord Pool"
    default_url = "https://dataportal-api.nordpoolgroup.com/api"
    terms = "commercial use needs its licence"
    batch = "D"

    @property
    def currency(self) -> str:
        return self.wanted_currency if self.wanted_currency in _CURRENCIES else "EUR"

    def check_area(self) -> None:
        if not re.fullmatch(r"[A-Z]{2,3}\d?", self.area):
            raise ValueError('Set area to a delivery area, like "SE3", "NO1" or "GER"')

    def fetch(self, start: pd.Timestamp, end: pd.Timestamp) -> list[Period]:
        query = {
            "date": f"{start.tz_convert(self.timezone):%Y-%m-%d}",
            "market": "DayAhead",
            "deliveryArea": self.area,
            "currency": self.currency,
        }
        answer = self.request("GET", "/DayAheadPrices", params=query)
        if answer.status_code == 204:
            return []
        if (body := answer.json())["currency"] != self.currency:
            raise RefusedError(f"its prices are in {body['currency']}, not {self.currency}")
        return [
            Period(seconds(row["deliveryStart"]), seconds(row["deliveryEnd"]), per_mwh / 1000)
            for row in body["multiAreaEntries"]
            if (per_mwh := row["entryPerArea"].get(self.area)) is not None
        ]
