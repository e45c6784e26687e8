"""Fetch a site's measurements from Home Assistant's history API."""

from typing import Any

import httpx
import numpy as np
import pandas as pd
from pydantic import ValidationError

from wattahead.errors import InputError, WattaheadError
from wattahead.features.clock import DAY, ISO_UTC
from wattahead.features.resample import resample
from wattahead.pipelines.config.service import HomeAssistantSection
from wattahead.pipelines.storage.measurement_steps import COUNTER, most_kw
from wattahead.service import logs
from wattahead.service.runtime.integration import Integration
from wattahead.service.runtime.live_site import LiveSite
from wattahead.service.schemas import Measurement

_POWER_UNITS = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
_ENERGY_UNITS = {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
# Its recorder writes every five seconds.
_SETTLE = pd.Timedelta(seconds=10)
_RETRY = pd.Timedelta(minutes=1)
_MARK = "home-assistant"


class HomeAssistantPoller(Integration):
    """It records only changes, so a state holds until the next. Whole steps are stored."""

    name = _MARK

    def __init__(self, live: LiveSite, settings: HomeAssistantSection) -> None:
        self._live, self._site, self._settings = live, live.site, settings
        self._token = logs.token(settings.token_env)
        if self._token is None:
            raise InputError(
                f"{live.site.path}: Home Assistant needs a token. Make a long-lived access token "
                f"on its profile page, and put it in {settings.token_env}."
            )
        self._not_before = live.now()

    def poll(self) -> None:
        """Fetch up to a day of the steps that have ended since the last ones fetched."""
        live, now = self._live, self._live.now()
        if now < self._not_before:
            return
        try:
            end, done = live.step_of(now - _SETTLE), live.store.mark(_MARK)
            start = live.step_of(end - self._settings.history)
            if done is not None:
                start = max(start, live.step_of(pd.Timestamp(done, unit="s", tz="UTC")))
            if start >= end:
                self._not_before = end + live.site.step + _SETTLE
                return
            edges = pd.date_range(start, min(end, start + DAY), freq=live.site.step)
            rows, faults = self._rows(self._fetch(edges), edges)
            live.add_measurements(rows)
            live.store.set_mark(_MARK, int(edges[-1].timestamp()))
            # The days before a sensor was added are no fault.
            live.report(_MARK, " ".join(faults) if edges[-1] == end else None)
        except WattaheadError as error:
            self._not_before = now + _RETRY
            live.report(_MARK, str(error))

    def _fetch(self, edges: pd.DatetimeIndex) -> dict[str, list[dict[str, Any]]]:
        """Each entity's states. Only the first has the entity's name and attributes."""
        settings = self._settings
        entities = sorted({entity.lstrip("-") for entity in settings.sensors.values()})
        try:
            answer = httpx.get(
                f"{settings.url.rstrip('/')}/api/history/period/{edges[0]:{ISO_UTC}}",
                params={
                    "end_time": f"{edges[-1]:{ISO_UTC}}",
                    "filter_entity_id": ",".join(entities),
                    "minimal_response": "",
                },
                headers={"Authorization": f"Bearer {self._token}"},
                timeout=60,
            )
            if answer.status_code in (401, 403):
                raise InputError(f"Home Assistant refused the token. Renew {settings.token_env}.")
            return {states[0]["entity_id"]: states for states in answer.raise_for_status().json()}
        except InputError:
            raise
        except (httpx.HTTPError, httpx.InvalidURL, ValueError, LookupError, TypeError) as error:
            raise InputError(
                f"Home Assistant at {settings.url} gave no history ({type(error).__name__}). "
                "Check the address; it is tried again each minute."
            ) from None

    def _rows(
        self, history: dict[str, list[dict[str, Any]]], edges: pd.DatetimeIndex
    ) -> tuple[list[Measurement], list[str]]:
        rows, faults = [], []
        for name, signed in self._settings.sensors.items():
            entity = signed.lstrip("-")
            values = self._values(name, entity, history.get(entity), edges)
            values = values.dropna() * (1 if signed == entity else -1)
            if values.empty:
                faults.append(f"Home Assistant has no values of {entity}. Check that sensor.")
            for time, value in values.items():
                try:
                    row = Measurement.model_validate({"time": time, name: value})
                except ValidationError:
                    row = None
                if row is None or (name.endswith("_kw") and abs(value) > most_kw(self._site, name)):
                    faults.append(f"{entity} gives impossible values of {name}; they are left out.")
                else:
                    rows.append(row)
        return rows, list(dict.fromkeys(faults))

    def _values(
        self, name: str, entity: str, states: list[dict[str, Any]] | None, edges: pd.DatetimeIndex
    ) -> pd.Series:
        """Power as the mean of each step, and anything else as it stood at each edge."""
        if not states:
            return pd.Series(dtype=float)
        level = name == "soc" or name.endswith(COUNTER)
        units = {"%": 0.01} if name == "soc" else _ENERGY_UNITS if level else _POWER_UNITS
        unit = states[0].get("attributes", {}).get("unit_of_measurement")
        table = pd.DataFrame(states)
        # "unavailable" and "unknown" become blanks.
        numbers = pd.to_numeric(table["state"], errors="coerce").to_numpy(float)
        if unit not in units and np.isfinite(numbers).any():
            raise InputError(
                f"{entity} is in {unit or 'no unit'}, but {name} needs {' or '.join(units)}. "
                "Correct [service.home_assistant.sensors]."
            )
        times = pd.DatetimeIndex(pd.to_datetime(table["last_changed"], utc=True, format="ISO8601"))
        held = pd.Series(numbers * units.get(unit, 1.0), times.where(times > edges[0], edges[0]))
        held = held[~held.index.duplicated(keep="last")].sort_index()
        if level:
            return held.reindex(edges, method="ffill")
        held = held[held.index < edges[-1]]
        if held.empty:
            return held
        ends, step = held.index[1:].append(edges[-1:]), pd.Timedelta(self._site.step)
        return resample(held.to_frame("value"), ends, step, edges[0])["value"]
