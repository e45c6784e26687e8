"""Fetch a site's measurements and prices from Home Assistant, after each step."""

from collections.abc import Mapping

import pandas as pd
from pydantic import ValidationError

from wattahead.errors import InputError, WattaheadError
from wattahead.features.clock import DAY, HOUR, MINUTE
from wattahead.features.fetching import digest
from wattahead.features.resample import resample
from wattahead.pipelines import times
from wattahead.pipelines.config.service import HomeAssistantSection
from wattahead.pipelines.home_assistant import states
from wattahead.pipelines.home_assistant.api import (
    HomeAssistant,
    State,
    UnreachableError,
    hourly_statistics,
)
from wattahead.pipelines.home_assistant.prices import price_schedule
from wattahead.pipelines.storage.measurement_steps import most_kw
from wattahead.service.runtime.integration import Integration
from wattahead.service.runtime.live_site import LiveSite
from wattahead.service.schemas import MOST_DAYS_AHEAD, Measurement, Price

# Its recorder writes every five seconds.
_SETTLE = pd.Timedelta(seconds=10)
_RETRY = MINUTE


class HomeAssistantPoller(Integration):
    """Home Assistant records only changes, so a state holds until the next, unless it was down."""

    name = "home-assistant"

    def __init__(self, live: LiveSite, settings: HomeAssistantSection) -> None:
        self._live, self._site, self._settings = live, live.site, settings
        try:
            self._api = HomeAssistant(settings.url, settings.token_env)
        except InputError as error:
            raise InputError(f"{live.site.path}: {error}") from None
        self._sources = settings.sources()
        # Once the mapping is corrected, the history is fetched again.
        self._mark = f"{self.name} {digest(self._sources)}"
        self._not_before = live.now()
        self._unanswered: list[pd.Timestamp] = []

    def poll(self) -> None:
        """Fetch up to a day of the steps that have ended since the last ones fetched."""
        live, now = self._live, self._live.now()
        if now < self._not_before or not self._sources:
            return
        try:
            end, done = live.step_of(now - _SETTLE), live.store.mark(self._mark)
            since = (
                end - self._settings.history
                if done is None
                else pd.Timestamp(done, unit="s", tz="UTC")
            )
            edges = pd.date_range(live.step_of(since), min(end, since + DAY), freq=live.site.step)
            faults = self._fetch(edges, now) if since < end else []
            if since >= end or edges[-1] == end:
                faults += self._fetch_coming_prices(now)
                self._not_before = end + live.site.step + _SETTLE
                # What is missing in the days before a sensor was added is no fault.
                live.report(self.name, " ".join(dict.fromkeys(faults)))
        except WattaheadError as error:
            if isinstance(error, UnreachableError):
                self._unanswered.append(now)
            self._not_before = now + _RETRY
            live.report(self.name, f"{error} It is tried again each minute.")

    def stop(self) -> None:
        self._api.close()

    def _history(
        self, edges: pd.DatetimeIndex, now: pd.Timestamp
    ) -> tuple[dict[str, list[State]], pd.Timestamp]:
        """The states from the first edge on, and the time up to which they were read.

        That lies past the last edge, as far as the next sign of life, which shows whether a silence
        was an outage.
        """
        entities = sorted({name.lstrip("-") for names in self._sources.values() for name in names})
        beyond = HOUR
        while True:
            until = min(edges[-1] + beyond, now)
            history = self._api.history([*entities, states.START_MARKER], edges[0], until)
            lasts = (states.times_of(each[-1:])[0] for each in history.values())
            if until == now or not history or any(last > edges[-1] for last in lasts):
                return history, until
            beyond *= 8

    def _fetch(self, edges: pd.DatetimeIndex, now: pd.Timestamp) -> list[str]:
        """Store the steps between `edges`, and return the faults."""
        history, until = self._history(edges, now)
        outages = states.find_outages(history, (edges[0], until), self._unanswered)
        faults = [
            f"Home Assistant was not recording from {times.local(self._site, begin)} to "
            f"{times.local(self._site, end)}, so that time is left blank."
            for begin, end in outages
        ]
        for quantity, names in self._sources.items():
            parts = []
            for signed in names:
                values, found = self._values(quantity, signed.lstrip("-"), history, edges, outages)
                parts.append(-values if signed.startswith("-") else values)
                faults += found
            total = pd.concat(parts, axis=1, sort=True).sum(axis=1, skipna=False).dropna()
            if not self._store(quantity, total):
                meters = " + ".join(names)
                faults.append(f"{meters} gives impossible values of {quantity}; they are left out.")
        self._live.store.set_mark(self._mark, int(edges[-1].timestamp()))
        self._unanswered = [time for time in self._unanswered if time > edges[-1]]
        return faults

    def _values(
        self,
        quantity: str,
        entity: str,
        history: Mapping[str, list[State]],
        edges: pd.DatetimeIndex,
        outages: list[states.Outage],
    ) -> tuple[pd.Series, list[str]]:
        held, faults = states.held_values(entity, quantity, history.get(entity, []))
        values = states.on_steps(quantity, held, edges, outages)
        recorded_from = min(held.index[0], edges[-1]) if len(held) else edges[-1]
        if recorded_from - edges[0] >= HOUR and quantity.endswith(("_kw", "_kwh")):
            try:
                older = self._from_statistics(quantity, entity, edges)
                values = (
                    pd.concat([older[older.index < recorded_from], values])
                    if len(older)
                    else values
                )
            except InputError as error:
                self._live.report(f"{self.name} statistics", f"Purged history is not read. {error}")
            else:
                self._live.report(f"{self.name} statistics", None)
        # Many inverters are unavailable all night, which screening takes as 0.
        if values.empty and not (faults or outages or (len(held) and quantity.startswith("pv"))):
            faults.append(f"Home Assistant has no values of {entity}. Check that sensor.")
        return values[~values.index.duplicated(keep="last")], faults

    def _from_statistics(self, quantity: str, entity: str, edges: pd.DatetimeIndex) -> pd.Series:
        """The recorder purges states after ten days by default, but keeps hourly statistics."""
        if quantity.endswith("temp_c"):
            # Plans need only recent temperatures.
            return pd.Series(dtype=float)
        kind = "state" if states.is_level(quantity) else "mean"
        with self._api.commands() as command:
            found = hourly_statistics(command, [entity], kind, edges[0] - HOUR, edges[-1])
        if (hourly := found.get(entity)) is None:
            return pd.Series(dtype=float)
        if states.is_level(quantity):
            return hourly.shift(freq=HOUR)
        steps = resample(hourly.to_frame("kw"), hourly.index + HOUR, edges[1] - edges[0], edges[0])
        return steps["kw"][edges[0] : edges[-2]].dropna()

    def _store(self, quantity: str, values: pd.Series) -> bool:
        """Store the values that are possible. Returns whether all were."""
        if quantity in self._settings.prices:
            self._store_prices(
                quantity, values, values.index + self._site.step if len(values) else []
            )
            return True
        rows = []
        for time, value in values.items():
            if not quantity.endswith("_kw") or abs(value) <= most_kw(self._site, quantity):
                try:
                    rows.append(Measurement.of(time, {quantity: value}))
                except ValidationError:
                    continue
        self._live.add_measurements(rows)
        return len(rows) == len(values)

    def _fetch_coming_prices(self, now: pd.Timestamp) -> list[str]:
        """Store the schedule in each price entity's attributes, or else its present price."""
        faults, origin = [], self._live.step_of(now)
        for column, entity in self._settings.prices.items():
            if (state := self._api.state(entity)) is None:
                faults.append(f"Home Assistant has no {entity}. Correct prices.{column}.")
                continue
            present, found = states.held_values(entity, column, [state])
            faults += found
            coming = price_schedule(state)
            coming = (
                coming[coming["end"].between(origin, now + MOST_DAYS_AHEAD * DAY, "right")]
                if len(coming)
                else coming
            )
            if coming.empty or coming.index[0] > now:
                self._store_prices(
                    column, present.set_axis([origin]).dropna(), [origin + self._site.step]
                )
            self._store_prices(column, coming["price"], coming["end"])
        return faults

    def _store_prices(self, column: str, prices: pd.Series, ends: pd.Index) -> None:
        rows = zip(prices.items(), ends, strict=False)
        self._live.add_prices(
            [
                Price.model_validate({"time": t, "end": end, column: price})
                for (t, price), end in rows
            ]
        )
