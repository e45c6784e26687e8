"""Put a battery in a mode through the Home Assistant entities and actions that the site names."""

import json
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from wattahead.errors import InputError
from wattahead.mpc.capabilities import Capabilities, Ratings
from wattahead.mpc.instruction import Instruction
from wattahead.pipelines.config.drivers import POWERS, Action
from wattahead.pipelines.config.service import HomeAssistantSection
from wattahead.pipelines.drivers.base import (
    DeviceSettings,
    Driver,
    DriverError,
    LinkError,
    MeterReading,
)
from wattahead.pipelines.home_assistant import states
from wattahead.pipelines.home_assistant.api import HomeAssistant, UnreachableError

_TIMER_S = 120
# An integration shows a new value once it has polled its device.
_READ_BACK_S, _READ_BACK_PAUSE_S = 15, 0.5


class HomeAssistantDriver(Driver):
    """A setting is an entity with its value, or a numbered action with its data as JSON."""

    options: HomeAssistantSection
    daily_writes = 200
    # A repeat only restarts a timer in Home Assistant.
    repeats_are_writes = False

    def __init__(self, options: Any, battery: Ratings) -> None:
        super().__init__(options, battery)
        self._modes, self._timer = options.battery.modes, options.battery.timer
        self.capabilities = Capabilities(
            frozenset(self._modes), sets_power=options.battery.sets_power(), curtails=False
        )
        self.lapses_after_s = _TIMER_S if self._timer else None

    def read(self) -> MeterReading:
        found: dict[str, float | None] = {}
        with self._reaching():
            self._api.config()
            for quantity in ("soc", "battery_kw", "grid_kw"):
                values = [
                    self._value(quantity, each) for each in self.options.sensors.get(quantity, ())
                ]
                found[quantity] = sum(values) if values and math.isfinite(sum(values)) else None
        return MeterReading(**found)

    def settings(self, instruction: Instruction, reading: MeterReading) -> DeviceSettings:
        mode = self.capabilities.mode(instruction)
        if mode == "charge":
            return self._mapped(mode, -instruction.battery_max_kw, self.battery.max_charge_kw)
        power_kw = instruction.battery_min_kw if mode == "discharge" else 0.0
        return self._mapped(mode, power_kw, self.battery.max_discharge_kw)

    def self_consumption(self) -> DeviceSettings:
        return self._mapped("normal", 0.0, 1.0)

    def write(self, settings: DeviceSettings) -> DeviceSettings:
        """An entity that has its value is left alone. An action has no value to read back."""
        with self._reaching():
            if self._timer and settings != self.self_consumption():
                self._start_timer()
            for name, value in settings.items():
                if " " in name:
                    self._api.call(name.partition(" ")[2], json.loads(str(value)))
                elif self._state_of(name, value) != value:
                    self._api.call(*Action.to_set(name, value))
            deadline = time.monotonic() + _READ_BACK_S
            while (found := self._read_back(settings)) != settings and time.monotonic() < deadline:
                time.sleep(_READ_BACK_PAUSE_S)
        return found

    def repeat(self, settings: DeviceSettings) -> DeviceSettings:
        with self._reaching():
            self._start_timer()
            return self._read_back(settings)

    def close(self) -> None:
        if "_api" in vars(self):
            self._api.close()

    @cached_property
    def _api(self) -> HomeAssistant:
        return HomeAssistant(self.options.url, self.options.token_env, timeout_s=15)

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            kind = LinkError if isinstance(error, UnreachableError) else DriverError
            raise kind(str(error)) from None

    def _mapped(self, mode: str, power_kw: float, rating_kw: float) -> DeviceSettings:
        numbers = (
            round(1000 * power_kw),
            round(power_kw, 2),
            round(100 * power_kw / (rating_kw or 1)),
        )
        powers = dict(zip(POWERS, numbers, strict=True))
        found: dict[str, float | str] = {}
        for number, step in enumerate(self._modes[mode], 1):
            if step.entity:
                found[step.entity] = powers.get(step.value, step.value)
            else:
                data = {
                    k: powers.get(v, v) if isinstance(v, str) else v for k, v in step.data.items()
                }
                found[f"{number} {step.action}"] = json.dumps(data)
        return found

    def _start_timer(self) -> None:
        # Home Assistant passes over an action on an entity that does not exist.
        self._state_of(self._timer, "")
        self._api.call("timer.start", {"entity_id": self._timer, "duration": _TIMER_S})

    def _read_back(self, settings: DeviceSettings) -> DeviceSettings:
        return {n: v if " " in n else self._state_of(n, v) for n, v in settings.items()}

    def _state_of(self, entity: str, wanted: float | str) -> float | str:
        """An entity's state. A number within the entity's own step of `wanted` counts as that."""
        if (state := self._api.state(entity)) is None:
            raise DriverError(f"Home Assistant has no {entity}. Correct its name in the site file.")
        if isinstance(wanted, str) or math.isnan(value := states.number(state)):
            return state["state"]
        step = state.get("attributes", {}).get("step") or 1e-6
        return wanted if abs(value - wanted) < step else value

    def _value(self, quantity: str, signed: str) -> float:
        if (state := self._api.state(signed.lstrip("-"))) is None:
            return math.nan
        value = states.number(state) * states.scale(quantity, states.unit_of(state))
        return -value if signed.startswith("-") else value
