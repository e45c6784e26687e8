"""Day-ahead prices from ENTSO-E's transparency platform, with entsoe-py's areas and parser."""

import re

import pandas as pd

from wattahead.features.price_feeds.source import Period, RefusedError, Source, per_kwh

# These zones also publish a second, local auction. The first is the coupled market's.
_TWO_AUCTIONS = ("DE_LU", "AT")


class Entsoe(Source):
    title = "ENTSO-E Transparency Platform"
    default_url = "https://web-api.tp.entsoe.eu/api"
    default_token_env = "ENTSOE_API_KEY"

    def check_area(self) -> None:
        from entsoe.mappings import lookup_area

        try:
            lookup_area(self.area)
        except ValueError:
            raise ValueError(
                'Set area to a zone, like "DE_LU" or "SE_3", or its EIC code'
            ) from None

    def fetch(self, start: pd.Timestamp, end: pd.Timestamp) -> list[Period]:
        from entsoe.mappings import lookup_area
        from entsoe.parsers import parse_prices

        area = lookup_area(self.area)
        # A month is 31 documents, so it fits on one page of 100.
        query = {
            "securityToken": self.token,
            "documentType": "A44",
            "contract_MarketAgreement.type": "A01",
            "in_Domain": area.code,
            "out_Domain": area.code,
            "periodStart": f"{start.floor('h'):%Y%m%d%H%M}",
            "periodEnd": f"{end.ceil('h'):%Y%m%d%H%M}",
        }
        if area.name in _TWO_AUCTIONS:
            query["classificationSequence_AttributeInstanceComponent.position"] = "1"
        answer = self.request("GET", "", accept=[400], params=query)
        if "No matching data found" in answer.text:
            return []
        if answer.is_error:
            raise RefusedError("status 400; check the area")
        (currency,), (energy,) = (
            set(re.findall(rf"<{tag}_Unit\.name>(\w+)<", answer.text))
            for tag in ("currency", "price_Measure")
        )
        factor, periods = per_kwh(f"{currency}/{energy}"), {}
        # Some days come in two resolutions. The finer one is taken last, and replaces the other.
        for resolution, prices in reversed(parse_prices(answer.text).items()):
            length_s = int(pd.Timedelta(resolution).total_seconds())
            for time, price in prices.dropna().items():
                start_s = int(time.timestamp())
                periods[start_s] = Period(start_s, start_s + length_s, price * factor)
        return list(periods.values())
