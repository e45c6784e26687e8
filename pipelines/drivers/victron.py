"""A Victron ESS, through the Modbus TCP server of its GX device."""

import struct

from wattahead.mpc.capabilities import Ratings
from wattahead.mpc.instruction import Instruction
from wattahead.pipelines.config.drivers import VictronSection
from wattahead.pipelines.drivers.base import DeviceSettings, Driver, MeterReading
from wattahead.pipelines.drivers.modbus import ModbusLink

# From Victron's register list. The set-point at 2716 is kept in RAM, unlike the one at 2700.
_AC_POWERS, _BATTERY_POWER, _DC_PV_POWER, _SETPOINT = 808, 842, 850, 2716
_NAME = "grid_setpoint_w"


class VictronDriver(Driver):
    """ESS holds the grid at a set-point, and its own limits on the battery are kept in flash.

    So while a bound of the instruction binds, the set-point follows the meter to keep the battery
    at that bound.
    """

    options: VictronSection
    daily_writes = 20_000

    def __init__(self, options: VictronSection, battery: Ratings) -> None:
        super().__init__(options, battery)
        self._link = ModbusLink(options.host, options.port)

    def read(self) -> MeterReading:
        # Three phases each: PV on the output, the grid and the generator; the load; the grid.
        ac_w = self._registers(_AC_POWERS, "12H3h")
        charging_w, percent = self._registers(_BATTERY_POWER, "hH")
        (dc_pv_w,) = self._registers(_DC_PV_POWER, "H")
        return MeterReading(
            soc=percent / 100,
            battery_kw=-charging_w / 1000,
            grid_kw=sum(ac_w[12:]) / 1000,
            pv_kw=(sum(ac_w[:9]) + dc_pv_w) / 1000,
            load_kw=sum(ac_w[9:12]) / 1000,
        )

    def settings(self, instruction: Instruction, reading: MeterReading) -> DeviceSettings:
        setpoint_kw = instruction.grid_setpoint_kw
        if (net_kw := reading.net_kw) is not None:
            battery_kw = instruction.battery_kw(net_kw)
            if abs(battery_kw - self.battery.clip(net_kw - setpoint_kw)) > 1e-6:
                setpoint_kw = self.tracking_kw(net_kw - battery_kw)
        return {_NAME: round(1000 * setpoint_kw)}

    def self_consumption(self) -> DeviceSettings:
        return {_NAME: 0}

    def write(self, settings: DeviceSettings) -> DeviceSettings:
        self._link.write(self.options.unit, _SETPOINT, struct.pack(">i", settings[_NAME]))
        return {_NAME: self._registers(_SETPOINT, "i")[0]}

    def close(self) -> None:
        self._link.close()

    def _registers(self, address: int, layout: str) -> tuple[int, ...]:
        form = struct.Struct(f">{layout}")
        return form.unpack(self._link.read(self.options.unit, address, form.size // 2))
