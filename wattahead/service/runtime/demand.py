"""Track the state of a site's flexible demand, assuming that it follows its set-points."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from wattahead.errors import InputError, StoreError
from wattahead.features.clock import DAY
from wattahead.mpc.assets.requests import DeadlineLoad, Request
from wattahead.mpc.assets.virtual_store import DemandShift, VirtualStore
from wattahead.mpc.outlook import StepInput
from wattahead.mpc.state import State
from wattahead.pipelines.config import Site
from wattahead.pipelines.config.sessions import posted, save_posted
from wattahead.pipelines.requests import RequestError, asked_kwh, load_named
from wattahead.pipelines.storage.output import write_text
from wattahead.service.refusals import FieldError
from wattahead.service.schemas import MOST_DAYS_AHEAD, AssetSetpoint, EnergyRequest, OpenRequest

_IDLE = DemandShift(0.0, 0.0, 0.0, running=False)
_ANY_LOAD_KW = 1e9


class Demand:
    """Keeps the state at one step's start, and that step's set-points, on disk. Not thread-safe."""

    def __init__(self, site: Site) -> None:
        built = (table.build(site) for table in site.equipment)
        self._assets = {a.name: a for a in built if isinstance(a, DeadlineLoad | VirtualStore)}
        self._site, self._path = site, site.store_path.with_suffix(".demand.json")
        self._record: dict[str, Any] = {"time": None, "state": {}, "orders": {}}
        if self._assets and self._path.exists():
            try:
                record = json.loads(self._path.read_text(encoding="utf-8"))
                self._record = {key: record[key] for key in self._record}
            except (OSError, ValueError, KeyError, TypeError) as error:
                raise StoreError(
                    f"{self._path} cannot be read: {error}. Move it away, and send the open "
                    "requests again."
                ) from None

    def state(self, origin: pd.Timestamp) -> dict[str, float]:
        """The state at `origin`. A load counts as idle in each step that had no set-point."""
        state: dict[str, float] = {}
        hours, end_s = self._site.step_hours, origin.timestamp()
        start_s = max(self._record["time"] or end_s, end_s - MOST_DAYS_AHEAD * DAY.total_seconds())
        for name, asset in self._assets.items():
            # The site file may have changed since the state was kept.
            own = {
                key: min(max(self._record["state"].get(key, span.initial), span.least), span.most)
                for key, span in asset.states().items()
            }
            for seconds in range(int(start_s), int(end_s), round(3600 * hours)):
                issued = (
                    self._record["orders"].get(name) if seconds == self._record["time"] else None
                )
                order, now = DemandShift(**issued) if issued else _IDLE, self._step_input(seconds)
                least, most = asset.range_kw(own, order, now)
                own |= asset.advance(own, order, min(max(order.setpoint_kw, least), most), now)
            if isinstance(asset, DeadlineLoad):
                own |= asset.state_holding(asset.current_request(own, self._step_input(end_s))) | {
                    asset.missed_key: 0
                }
            state |= own
        return state

    def follow(
        self, origin: pd.Timestamp, state: State, orders: Mapping[str, AssetSetpoint]
    ) -> None:
        """Save a step's set-points, and the caller's corrections to the state."""
        if known := self.state(origin):
            issued = {
                name: orders[name].model_dump(exclude_none=True)
                for name in self._assets
                if name in orders
            }
            self._save(origin, {key: state.get(key, value) for key, value in known.items()}, issued)

    def ask(self, body: EnergyRequest, origin: pd.Timestamp, now: pd.Timestamp) -> OpenRequest:
        try:
            asset = load_named(self._assets.values(), body.name)
            earliest = max(body.earliest or now, now)
            if not earliest < body.deadline <= now + MOST_DAYS_AHEAD * DAY:
                remedy = f"Give a time after now and `earliest`, within {MOST_DAYS_AHEAD} days."
                raise RequestError("deadline", remedy)
            energy_kwh = asked_kwh(asset, body.energy_kwh, body.soc, body.target_soc)
        except RequestError as error:
            raise FieldError(error.key, error.remedy) from None
        request = Request(earliest.timestamp(), body.deadline.timestamp(), energy_kwh)
        orders = self._record["orders"] if self._record["time"] == origin.timestamp() else {}
        state = self.state(origin)
        self._log_session(body.name, request, asset.held_request(state))
        self._save(origin, state | asset.state_holding(request), orders)
        return self._described(asset, request, origin)

    def _log_session(self, name: str, new: Request, replaced: Request) -> None:
        """Keep the requests of a load that has `sessions`, for plans to learn its pattern from."""
        table = next((each for each in self._site.flexible_load if each.name == name), None)
        if table is None or table.sessions is None:
            return
        car, start_s = table.bare(self._site), int(new.earliest_s) + 1
        try:
            kept = [each for each in posted(self._site, car) if each.earliest_s < start_s]
            if kept and (last := kept[-1]).deadline_s > new.earliest_s:
                # It corrects a session under way, which keeps its arrival and what it was given.
                given_kwh = max(kept.pop().energy_kwh - replaced.energy_kwh, 0.0)
                end_s = new.deadline_s if new.energy_kwh else new.earliest_s
                new = Request(last.earliest_s, end_s, given_kwh + new.energy_kwh)
            # The file has whole seconds.
            new = Request(int(new.earliest_s), int(new.deadline_s), new.energy_kwh)
            is_real = new.energy_kwh and new.deadline_s > new.earliest_s
            save_posted(self._site, car, [*kept, new] if is_real else kept)
        except InputError as error:
            raise StoreError(str(error)) from None

    def open_requests(self, origin: pd.Timestamp) -> list[OpenRequest]:
        state = self.state(origin)
        return [
            self._described(asset, asset.held_request(state), origin)
            for asset in self._assets.values()
            if isinstance(asset, DeadlineLoad) and asset.held_request(state).energy_kwh
        ]

    def _described(
        self, asset: DeadlineLoad, request: Request, origin: pd.Timestamp
    ) -> OpenRequest:
        return OpenRequest(
            name=asset.name,
            earliest=datetime.fromtimestamp(request.earliest_s, UTC),
            deadline=datetime.fromtimestamp(request.deadline_s, UTC),
            energy_kwh=request.energy_kwh,
            missing_kwh=asset.beyond_reach_kwh(request, origin.timestamp(), self._site.step_hours),
        )

    def _step_input(self, seconds: float) -> StepInput:
        return StepInput(seconds, self._site.step_hours, 0.0, 0.0, _ANY_LOAD_KW, True)

    def _save(self, origin: pd.Timestamp, state: State, orders: Mapping[str, Any]) -> None:
        record = {"time": origin.timestamp(), "state": state, "orders": orders}
        if record == self._record:
            return
        try:
            write_text(self._path, json.dumps(record))
        except InputError as error:
            raise StoreError(str(error)) from None
        self._record = record
