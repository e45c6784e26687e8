"""A Tibber customer's own prices, with Tibber's fees and tax.

pyTibber is not used, since its licence is the GPL and it gives no history.
"""

import base64
from typing import Any

import pandas as pd

from wattahead.features.price_feeds.source import (
    Period,
    RefusedError,
    Source,
    periods_from_starts,
    seconds,
)

_QUARTER_HOURS_BEGIN = pd.Timestamp("2025-10-01", tz="Europe/Brussels")
_QUERY = """
query ($resolution: PriceInfoRangeResolution!, $after: String) {
  viewer { homes { id currentSubscription {
    priceInfo(resolution: QUARTER_HOURLY) { today { startsAt total } tomorrow { startsAt total } }
    priceInfoRange(resolution: $resolution, first: 672, after: $after) {
      pageInfo { hasNextPage endCursor }
      nodes { startsAt total }
    }
  } } }
}
"""


class Tibber(Source):
    title = "Tibber"
    default_url = "https://api.tibber.com/v1-beta/gql"
    terms = "for its customer's own use"
    default_token_env = "TIBBER_TOKEN"
    pause_s = 3.0

    @property
    def currency(self) -> None:
        return None

    def check_area(self) -> None:
        """The area is a home's id, which an account with one home may leave out."""

    def fetch(self, start: pd.Timestamp, end: pd.Timestamp) -> list[Period]:
        # A cursor is a time in base 64, and a page begins after it.
        cursor = base64.b64encode((start - pd.Timedelta(seconds=1)).isoformat().encode()).decode()
        resolution = "QUARTER_HOURLY" if start >= _QUARTER_HOURS_BEGIN else "HOURLY"
        rows: list[dict[str, Any]] = []
        while True:
            found = self._subscription({"resolution": resolution, "after": cursor})
            page, info = found["priceInfoRange"]["nodes"], found["priceInfoRange"]["pageInfo"]
            rows += page
            is_last = not (page and info["hasNextPage"]) or info["endCursor"] == cursor
            if is_last or seconds(page[-1]["startsAt"]) >= end.timestamp():
                break
            cursor = info["endCursor"]
        # The range ends at the present.
        rows += [*found["priceInfo"]["today"], *found["priceInfo"]["tomorrow"]]
        return periods_from_starts((seconds(row["startsAt"]), row["total"]) for row in rows)

    def _subscription(self, variables: dict[str, str]) -> dict[str, Any]:
        body = self.request(
            "POST",
            "",
            accept=[400],
            headers={"Authorization": f"Bearer {self.token}"},
            json={"query": _QUERY, "variables": variables},
        ).json()
        if body.get("errors"):
            raise RefusedError(f"{body['errors'][0]['message'][:200]}; check the token")
        homes = {
            home["id"]: home["currentSubscription"]
            for home in body["data"]["viewer"]["homes"]
            if home["currentSubscription"]
        }
        if self.area in homes or (len(homes) == 1 and not self.area):
            return homes[self.area or next(iter(homes))]
        raise RefusedError(f"set area to a home with a subscription: {', '.join(homes) or 'none'}")
