"""Set evcc's external battery mode, which evcc passes on to the inverters that it supports."""

from functools import cached_property
from typing import Any

import httpx

from wattahead.mpc.capabilities import Capabilities, Ratings
from wattahead.mpc.instruction import Instruction
from wattahead.pipelines.config.drivers import EvccSection
from wattahead.pipelines.drivers.base import (
    DeviceSettings,
    Driver,
    DriverError,
    LinkError,
    MeterReading,
)

_MODE_BY_NUMBER = ("unknown", "normal", "hold", "charge", "holdcharge")


class EvccDriver(Driver):
    options: EvccSection
    lapses_after_s = 60
    # evcc writes to the inverter only when the mode changes.
    repeats_are_writes = False

    def __init__(self, options: EvccSection, battery: Ratings) -> None:
        super().__init__(options, battery)
        self.capabilities = Capabilities(frozenset(options.modes), curtails=False)

    def read(self) -> MeterReading:
        state = self._request("GET", "state", optional=True)
        if not isinstance(state, dict):
            return MeterReading()

        def value(group: str, key: str, scale: float) -> float | None:
            # Older releases have `batterySoc` where newer ones have `battery.soc`.
            nested = state.get(group)
            found = nested.get(key) if isinstance(nested, dict) else None
            found = state.get(group + key.title()) if found is None else found
            return found * scale if isinstance(found, int | float) else None

        return MeterReading(
            soc=value("battery", "soc", 0.01),
            battery_kw=value("battery", "power", 1e-3),
            grid_kw=value("grid", "power", 1e-3),
            pv_kw=value("pv", "power", 1e-3),
        )

    def settings(self, instruction: Instruction, reading: MeterReading) -> DeviceSettings:
        return {"batterymode": self.capabilities.mode(instruction)}

    def self_consumption(self) -> DeviceSettings:
        return {"batterymode": "normal"}

    def write(self, settings: DeviceSettings) -> DeviceSettings:
        mode = self._request("POST", f"batterymode/{settings['batterymode']}")
        if isinstance(mode, int) and 0 <= mode < len(_MODE_BY_NUMBER):
            mode = _MODE_BY_NUMBER[mode]
        if mode == "unknown":
            raise DriverError("evcc has no battery that it can control. Check its battery's meter.")
        if mode not in _MODE_BY_NUMBER:
            # The answer names no mode. Where the state has none either, the power is the check.
            state = self._request("GET", "state", optional=True)
            told = state.get("batteryModeExternal") if isinstance(state, dict) else None
            mode = told or settings["batterymode"]
        if settings == self.self_consumption():
            # An external mode would override evcc's own rules, such as sparing the battery while
            # the car charges. Without one, evcc returns to normal by itself.
            self._request("DELETE", "batterymode", optional=True)
        return {"batterymode": str(mode)}

    def close(self) -> None:
        self._http.close()

    @cached_property
    def _http(self) -> httpx.Client:
        return httpx.Client(timeout=4)

    def _request(self, method: str, path: str, optional: bool = False) -> Any:
        """The answer's result. With `optional`, None if this release of evcc lacks the route."""
        url = self.options.url.rstrip("/")
        try:
            answer = self._http.request(method, f"{url}/api/{path}")
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            cause = type(error).__name__
            raise LinkError(
                f"evcc at {url} does not answer ({cause}). Check that it runs."
            ) from None
        if optional and answer.status_code in (404, 405, 501):
            return None
        if answer.status_code >= 500:
            raise LinkError(f"evcc at {url} fails (status {answer.status_code}). See its log.")
        try:
            body = answer.raise_for_status().json()
        except (httpx.HTTPError, ValueError):
            if answer.is_success and (optional or not answer.content):
                return None
            raise DriverError(
                f"evcc at {url} did not take {path} (status {answer.status_code}). Check the "
                "address, and that its release has that mode."
            ) from None
        return body.get("result", body) if isinstance(body, dict) else body
