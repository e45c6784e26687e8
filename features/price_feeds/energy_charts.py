"""Day-ahead prices from Fraunhofer ISE's Energy-Charts."""

import re

import pandas as pd

from wattahead.features.price_feeds.source import Period, Source, per_kwh, periods_from_starts


class EnergyCharts(Source):
    title = "Energy-Charts.info"
    default_url = "https://api.energy-charts.info"
    terms = "CC BY 4.0 for some zones, and private use only for the others"
    # It allows two requests a minute, so each asks for much.
    batch, pause_s = "Y", 30.0

    def check_area(self) -> None:
        if not re.fullmatch(r"[A-Z]{2}[\w-]*", self.area):
            raise ValueError('Set area to a bidding zone, like "DE-LU" or "NO2"')

    def fetch(self, start: pd.Timestamp, end: pd.Timestamp) -> list[Period]:
        # Its end is inclusive, and it answers 404 where it has no prices.
        query = {"bzn": self.area, "start": int(start.timestamp()), "end": int(end.timestamp()) - 1}
        answer = self.request("GET", "/price", accept=[404], params=query)
        if answer.status_code == 404:
            return []
        body = answer.json()
        self.licence, factor = body.get("license_info") or "", per_kwh(body["unit"])
        prices = (None if price is None else price * factor for price in body["price"] or ())
        return periods_from_starts(zip(body["unix_seconds"] or (), prices, strict=True))
