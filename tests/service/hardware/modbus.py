"""A simulated SunSpec inverter and a simulated Victron GX device, on pymodbus's server."""

import asyncio
import struct
import threading
from contextlib import contextmanager

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from sunspec2.device import Model

from tests.service.hardware.site import Hardware
from tests.service.rig import free_port


class ModbusHardware(Hardware):
    """A subclass keeps `registers` by unit and address, and is told of each read and write."""

    def __init__(self, home, clock):
        super().__init__(home, clock)
        self.registers, self.ignores_writes, self.port = {}, False, free_port()
        self._loop = asyncio.new_event_loop()

    @contextmanager
    def table(self):
        """Serves it, and yields the site file's table for it."""
        thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        thread.start()
        self.link(True)
        try:
            yield f'[service.{self.name}]\nhost = "127.0.0.1"\nport = {self.port}\n{self.more}'
        finally:
            if self.is_linked:
                self.link(False)
            self._loop.call_soon_threadsafe(self._loop.stop)
            thread.join()

    def link(self, is_up):
        async def change():
            if not is_up:
                return await self._server.shutdown()
            devices = [self._device(unit) for unit in self.registers]
            self._server = ModbusTcpServer(devices, address=("127.0.0.1", self.port))
            await self._server.serve_forever(background=True)

        self.is_linked = is_up
        asyncio.run_coroutine_threadsafe(change(), self._loop).result()

    def _device(self, unit):
        own = self.registers[unit]

        async def access(function, start, address, count, current, written):
            addresses = range(address, address + count)
            if any(each not in own for each in addresses):
                return ExcCodes.ILLEGAL_ADDRESS
            if written:
                self.writes.append(address)
                if not self.ignores_writes:
                    return self.write(dict(zip(addresses, written, strict=True)))
                return None
            self.refresh()
            current[address - start : address - start + count] = [own[each] for each in addresses]

        block = SimData(min(own), count=max(own) - min(own) + 1, datatype=DataType.REGISTERS)
        return SimDevice(unit, [block], action=access)


def signed(word):
    return word - 65536 * (word >= 32768)


class SunSpecInverter(ModbusHardware):
    """A 10 kW hybrid that lists its battery among its DC inputs. Its meter is another unit."""

    name, more = "sunspec", "meter_unit = 200\ncurtail = true\n"

    def __init__(self, home, clock, has_timer=True):
        super().__init__(home, clock)
        self.places, self.written_at = {}, dict.fromkeys(("123", "124"), clock())
        self.rating_kw = max(home.charge_kw, home.discharge_kw)
        # In tens of watts, so that a business's powers fit too.
        self.watts = 10 if self.rating_kw > 10 else 1
        scale = len(str(self.watts)) - 1
        storage = {"WChaMax": round(1000 * self.rating_kw / self.watts), "WChaMax_SF": scale}
        storage |= {"StorCtl_Mod": 0, "OutWRte": 10000, "InWRte": 10000, "InOutWRte_SF": -2}
        storage |= {
            "ChaGriSet": 0,
            "ChaState_SF": -1,
            "InOutWRte_RvrtTms": 0 if has_timer else None,
        }
        modules = [{"IDStr": label} for label in ("MPPT 1", "StCha 3", "StDisCha 4")]
        inputs = {"DCW_SF": scale, "N": 3, "module": modules}
        controls = {"WMaxLimPct": 10000, "WMaxLimPct_SF": -2, "WMaxLim_Ena": 0}
        controls["WMaxLimPct_RvrtTms"] = storage["InOutWRte_RvrtTms"]
        models = {1: {"Mn": "Simulated"}, 103: {"W_SF": scale}, 121: {"WMax": 1000, "WMax_SF": 1}}
        self._lay_out(1, models | {123: controls, 160: inputs, 124: storage})
        self._lay_out(200, {1: {"Mn": "Simulated"}, 203: {"W_SF": scale}})

    def _lay_out(self, unit, models):
        data = b"SunS"
        for number, values in models.items():
            model = Model(number, data=values | {"ID": number})
            raw, first = model.get_mb(), 40000 + len(data) // 2
            data += struct.pack(">HH", number, len(raw) // 2 - 2) + raw[4:]
            points = {f"{number}.{name}": point for name, point in model.points.items()}
            for module in getattr(model, "module", ()):
                points[module.IDStr.value] = module.DCW
            self.places |= {name: (unit, first + point.offset) for name, point in points.items()}
        data += b"\xff\xff\0\0"
        self.registers[unit] = dict(enumerate(struct.unpack(f">{len(data) // 2}H", data), 40000))

    def __getitem__(self, name):
        unit, address = self.places[name]
        return signed(self.registers[unit][address])

    def __setitem__(self, name, value):
        unit, address = self.places[name]
        self.registers[unit][address] = round(value) % 65536

    def write(self, words):
        self.command(), self.max_output_kw()
        before = dict(self.registers[1])
        self.registers[1].update(words)
        if self["124.OutWRte"] + self["124.InWRte"] < 0:
            self.registers[1].update(before)
            return ExcCodes.ILLEGAL_VALUE
        self.written_at["123" if min(words) < self.places["160.ID"][1] else "124"] = self.clock()

    def _has_lapsed(self, timer):
        return 0 < self[timer] <= (self.clock() - self.written_at[timer[:3]]).total_seconds()

    def max_output_kw(self):
        if self._has_lapsed("123.WMaxLimPct_RvrtTms"):
            self["123.WMaxLim_Ena"] = 0
        return self["123.WMaxLimPct"] / 1000 if self["123.WMaxLim_Ena"] else float("inf")

    def command(self):
        if self._has_lapsed("124.InOutWRte_RvrtTms"):
            self["124.StorCtl_Mod"] = 0
        mode, low, high = self["124.StorCtl_Mod"], -self.home.charge_kw, self.home.discharge_kw
        low = -self["124.InWRte"] / 10000 * self.rating_kw if mode & 1 else low
        high = self["124.OutWRte"] / 10000 * self.rating_kw if mode & 2 else high
        if high < 0 and not self["124.ChaGriSet"]:
            high = max(high, min(self.home.load_kw - self.home.pv_kw, 0))
        return low, high, 0

    def refresh(self):
        home, battery_kw = self.home, self.battery_kw()
        powers_kw = {
            "103.W": (pv_kw := self.pv_kw(battery_kw)) + battery_kw,
            "203.W": home.load_kw - pv_kw - battery_kw,
            "MPPT 1": max(pv_kw, 0),
            "StCha 3": max(-battery_kw, 0),
            "StDisCha 4": max(battery_kw, 0),
        }
        for name, kw in powers_kw.items():
            self[name] = 1000 * kw / self.watts
        self["124.ChaState"] = 1000 * home.soc


class VictronGx(ModbusHardware):
    """Its set-point never lapses."""

    name, more = "victron", ""

    def __init__(self, home, clock):
        super().__init__(home, clock)
        self.registers[100] = dict.fromkeys(
            [*range(808, 827), *range(840, 852), 2700, 2716, 2717], 0
        )

    def write(self, words):
        self.registers[100].update(words)

    def command(self):
        words = self.registers[100]
        setpoint_kw = (signed(words[2716]) * 65536 + words[2717]) / 1000
        return -self.home.charge_kw, self.home.discharge_kw, setpoint_kw

    def refresh(self):
        home, battery_kw = self.home, self.battery_kw()
        grid_kw, pv_kw = home.load_kw - home.pv_kw - battery_kw, max(home.pv_kw, 0)
        powers_kw = {811: pv_kw / 2, 850: pv_kw / 2, 817: home.load_kw, 842: -battery_kw}
        powers_kw |= {820: grid_kw + 1, 821: -1}
        words = {address: round(1000 * kw) % 65536 for address, kw in powers_kw.items()}
        self.registers[100].update(words | {843: round(100 * home.soc)})
