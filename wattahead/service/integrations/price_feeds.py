"""Keep a served site's prices current, from its price feeds."""

import pandas as pd

from wattahead.features.clock import DAY, MINUTE
from wattahead.features.windows import HISTORY_DAYS
from wattahead.service.runtime.integration import Integration
from wattahead.service.runtime.live_site import LiveSite
from wattahead.service.schemas import MOST_DAYS_AHEAD

_INTERVAL = 5 * MINUTE


class PriceFeedPoller(Integration):
    """It reads the feeds' cache every few minutes. The cache decides when to ask a source."""

    name = "price-feeds"

    def __init__(self, live: LiveSite) -> None:
        self._live, self._not_before = live, live.now()
        self._has_history = False

    def poll(self) -> None:
        live, now = self._live, self._live.now()
        if now < self._not_before:
            return
        self._not_before = now + _INTERVAL
        faults = self._store(now - DAY, now)
        live.report(self.name, " ".join(faults))
        # The present comes first, since a source may take minutes over the past. A source that
        # refuses old dates is no fault. After a failure, the days that were missed are fetched.
        if not (faults or self._has_history):
            self._store(now - HISTORY_DAYS * DAY, now)
        self._has_history = not faults

    def _store(self, start: pd.Timestamp, now: pd.Timestamp) -> list[str]:
        live = self._live
        faults: list[str] = []
        for feed in live.site.price_feed:
            found = feed.prices(live.site.currency, start, now + MOST_DAYS_AHEAD * DAY, now)
            live.add_price_steps(feed.column, found.on_steps(live.site.step, live.step_of(now)))
            live.price_credits[feed.column] = found.credit
            faults += filter(None, [found.fault])
        return faults
