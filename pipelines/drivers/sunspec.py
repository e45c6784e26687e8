"""SunSpec's basic storage controls (model 124), output limit and meters, over Modbus TCP."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from wattahead.mpc.capabilities import Capabilities, Ratings
from wattahead.mpc.instruction import Instruction
from wattahead.pipelines.config.drivers import SunSpecSection
from wattahead.pipelines.drivers.base import (
    DeviceSettings,
    Driver,
    DriverError,
    LinkError,
    MeterReading,
)
from wattahead.pipelines.drivers.modbus import ModbusLink

_SETTINGS, _CONTROLS, _STORAGE, _MPPT, _BATTERY = 121, 123, 124, 160, 802
_INVERTERS = (101, 102, 103, 111, 112, 113, 701)
_METERS = (201, 202, 203, 204, 211, 212, 213, 214)
# The bits of StorCtl_Mod that switch on the limits on charging and on discharging.
_BOTH_LIMITS = 0b11
_RATES, _TIMER = ("OutWRte", "InWRte"), "InOutWRte_RvrtTms"
_LIMIT, _LIMIT_ON, _LIMIT_TIMER = "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_RvrtTms"


class SunSpecDriver(Driver):
    """The limits on charging and discharging are the instruction's bounds.

    A negative limit forces the other direction. The model has no grid set-point, so one that is not
    0 is followed from the meter. So is a limit on export, by limiting the inverter's output.
    """

    options: SunSpecSection
    daily_writes = 10_000

    def __init__(self, options: SunSpecSection, battery: Ratings) -> None:
        super().__init__(options, battery)
        self.capabilities = Capabilities(curtails=options.curtail)
        self._link = ModbusLink(options.host, options.port)
        self._units: dict[int, dict[int, Any]] = {}

    def read(self) -> MeterReading:
        try:
            return self._read()
        except DriverError:
            # New firmware may move the models.
            self._units = {}
            raise

    def _read(self) -> MeterReading:
        storage = self._storage()
        storage.read()
        has_timer = storage.points[_TIMER].value is not None
        if self.options.curtail:
            has_timer &= self._controls().points[_LIMIT_TIMER].value is not None
        self.lapses_after_s = self.options.revert_after.total_seconds() if has_timer else None
        soc = storage.ChaState.cvalue
        inverter_kw = _power_kw(self._fresh(_INVERTERS))
        grid_kw = _power_kw(self._fresh(_METERS, self.options.meter_unit))
        grid_kw = -grid_kw if grid_kw and self.options.flip_meter else grid_kw
        pv_kw, battery_kw = self._dc_kw()
        if pv_kw is None and inverter_kw is not None and battery_kw is not None:
            pv_kw = max(inverter_kw - battery_kw, 0)
        if battery_kw is None and inverter_kw is not None:
            battery_kw = inverter_kw - (pv_kw or 0)
        load_kw = None if grid_kw is None or inverter_kw is None else grid_kw + inverter_kw
        return MeterReading(None if soc is None else soc / 100, battery_kw, grid_kw, pv_kw, load_kw)

    def _dc_kw(self) -> tuple[float | None, float | None]:
        """The power of the PV and of the battery. Some hybrids list the battery as an input."""
        inputs: dict[str, float] = {}
        for module in getattr(self._fresh([_MPPT]), "module", ()):
            label = (module.IDStr.value or "").lower()
            kind = next((k for k in ("stcha", "stdischa") if label.startswith(k)), "pv")
            if module.DCW.cvalue is not None:
                inputs[kind] = inputs.get(kind, 0) + module.DCW.cvalue / 1000
        if inputs.keys() - {"pv"}:
            return inputs.get("pv"), inputs.get("stdischa", 0) - inputs.get("stcha", 0)
        return inputs.get("pv"), _power_kw(self._fresh([_BATTERY]))

    def settings(self, instruction: Instruction, reading: MeterReading) -> DeviceSettings:
        found = self._storage_settings(instruction, reading)
        return found | self._output_limit(instruction, reading) if self.options.curtail else found

    def _output_limit(self, instruction: Instruction, reading: MeterReading) -> dict[str, float]:
        """The limit is on the PV and the battery together, as a share of the inverter's rating."""
        if reading.load_kw is None:
            raise DriverError("Curtailing needs the grid meter. Set meter_unit, or remove curtail.")
        battery_kw = instruction.battery_kw(reading.load_kw - instruction.max_pv_kw)
        limit_kw = min(
            reading.load_kw + instruction.max_export_kw, instruction.max_pv_kw + max(battery_kw, 0)
        )
        percent = 100_000 * limit_kw / self._models(self.options.unit)[_SETTINGS].WMax.cvalue
        if percent >= 100:
            return {_LIMIT_ON: 0}
        timer = {_LIMIT_TIMER: self.lapses_after_s} if self.lapses_after_s else {}
        # Whole percent spare writes. Rounding up keeps the limit from causing import.
        return timer | {_LIMIT: max(math.ceil(percent - 1e-6), 0), _LIMIT_ON: 1}

    def _storage_settings(
        self, instruction: Instruction, reading: MeterReading
    ) -> dict[str, float]:
        low_kw, high_kw = instruction.battery_min_kw, instruction.battery_max_kw
        if instruction.grid_setpoint_kw and reading.net_kw is not None:
            wanted_kw = self.tracking_kw(reading.net_kw - instruction.grid_setpoint_kw)
            low_kw = high_kw = min(max(wanted_kw, low_kw), high_kw)
        if low_kw <= -self.battery.max_charge_kw and high_kw >= self.battery.max_discharge_kw:
            return {"StorCtl_Mod": 0}
        storage = self._storage()
        if not storage.WChaMax.cvalue:
            raise DriverError("The inverter reports no battery (WChaMax is 0). Check its battery.")
        digits = -storage.InOutWRte_SF.value
        percents = (100_000 * kw / storage.WChaMax.cvalue for kw in (high_kw, -low_kw))
        rates = [round(min(max(percent, -100), 100), digits) + 0.0 for percent in percents]
        found: dict[str, float] = {}
        if self.lapses_after_s:
            found[_TIMER] = self.lapses_after_s
        if high_kw < 0 and storage.ChaGriSet.value is not None:
            found["ChaGriSet"] = 1
        return found | dict(zip(_RATES, rates, strict=True)) | {"StorCtl_Mod": _BOTH_LIMITS}

    def self_consumption(self) -> DeviceSettings:
        return {"StorCtl_Mod": 0, _LIMIT_ON: 0} if self.options.curtail else {"StorCtl_Mod": 0}

    def write(self, settings: DeviceSettings) -> DeviceSettings:
        found = _write(self._storage(), settings, (_TIMER, "ChaGriSet"), _RATES, "StorCtl_Mod")
        if _LIMIT_ON in settings:
            found |= _write(self._controls(), settings, [_LIMIT_TIMER], [_LIMIT], _LIMIT_ON)
        return found

    def close(self) -> None:
        self._link.close()

    def _storage(self) -> Any:
        storage = self._models(self.options.unit).get(_STORAGE)
        if storage is None or storage.InOutWRte_SF.value is None:
            raise DriverError(
                f"Unit {self.options.unit} at {self.options.host} has no SunSpec model 124 with "
                "limits on power. Check the unit, or reach this inverter through evcc."
            )
        return storage

    def _controls(self) -> Any:
        models = self._models(self.options.unit)
        if _CONTROLS not in models or _SETTINGS not in models or not models[_SETTINGS].WMax.cvalue:
            raise DriverError(
                f"Unit {self.options.unit} at {self.options.host} lacks the SunSpec models 121 and "
                "123, by which output is limited. Remove curtail."
            )
        return models[_CONTROLS]

    def _fresh(self, ids: Iterable[int], unit: int | None = None) -> Any:
        """The first of these models that the unit has, newly read, or None."""
        models = self._models(self.options.unit if unit is None else unit)
        if model := next((models[each] for each in ids if each in models), None):
            model.read()
        return model

    def _models(self, unit: int) -> dict[int, Any]:
        if unit not in self._units:
            self._units[unit] = _scan(self._link, unit)
        return self._units[unit]


def _write(
    model: Any, settings: DeviceSettings, stored: Sequence[str], limits: Sequence[str], switch: str
) -> dict[str, float | str]:
    """Write one model's share of the settings, and read it back.

    The `stored` points may be kept in flash, so they are written only if they differ. The timer is
    among them and goes first, and the `switch` last, so that no limit ever holds without the timer.
    """
    points = model.points
    for name in stored:
        if name in settings and points[name].value != settings[name]:
            points[name].value = int(settings[name])
            model.write()
    if settings.keys() >= set(limits):
        # Neighbours go in one request, so the device never sees them crossed.
        for name in limits:
            points[name].value = round(settings[name] / 10 ** points[points[name].sf].value)
        model.write()
    points[switch].value = int(settings[switch])
    model.write()
    model.read()
    return {name: points[name].cvalue for name in settings if name in points}


def _power_kw(model: Any) -> float | None:
    return None if model is None or model.W.cvalue is None else model.W.cvalue / 1000


def _scan(link: ModbusLink, unit: int) -> dict[int, Any]:
    """A unit's models by id."""
    from sunspec2.modbus.client import SunSpecModbusClientDevice, SunSpecModbusClientError

    lost: list[LinkError] = []

    class Device(SunSpecModbusClientDevice):
        def read(self, addr: float, count: float) -> bytes:
            try:
                return link.read(unit, int(addr), int(count))
            except LinkError as error:
                # The scan would report this as an unknown register map.
                lost.append(error)
                raise

        def write(self, addr: int, data: bytes) -> None:
            link.write(unit, addr, data)

    device = Device()
    try:
        device.scan()
    except SunSpecModbusClientError:
        if lost:
            raise lost[0] from None
        raise DriverError(
            f"Unit {unit} has no SunSpec registers. Check the unit, and that the inverter is set "
            "to SunSpec."
        ) from None
    return {model.model_id: model for model in reversed(device.model_list)}
