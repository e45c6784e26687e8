"""One Modbus TCP connection, which opens again after a fault."""

import logging
import struct
from collections.abc import Callable
from typing import Any

from wattahead.pipelines.drivers.base import DriverError, LinkError

_MOST_REGISTERS = 125
# It logs each failure, which is also raised.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class ModbusLink:
    """Many inverters allow a single connection, so all units at one address share this one."""

    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port
        self._client: Any = None

    def read(self, unit: int, address: int, count: int) -> bytes:
        words: list[int] = []
        for first in range(address, address + count, _MOST_REGISTERS):
            size = min(_MOST_REGISTERS, address + count - first)
            words += self._ask("read_holding_registers", unit, first, count=size).registers
        return struct.pack(f">{len(words)}H", *words)

    def write(self, unit: int, address: int, data: bytes) -> None:
        words = list(struct.unpack(f">{len(data) // 2}H", data))
        self._ask("write_registers", unit, address, values=words)

    def close(self) -> None:
        if self._client:
            self._client.close()

    def _ask(self, function: str, unit: int, address: int, **arguments: object) -> Any:
        from pymodbus.client import ModbusTcpClient
        from pymodbus.exceptions import ModbusException

        place = f"{self._host}:{self._port}"
        self._client = self._client or ModbusTcpClient(
            self._host, port=self._port, timeout=3, retries=0
        )
        call: Callable[..., Any] = getattr(self._client, function)
        try:
            answer = call(address, device_id=unit, **arguments)
        except (ModbusException, OSError):
            self.close()
            raise LinkError(
                f"The inverter at {place} does not answer. Check its link and Modbus TCP setting."
            ) from None
        if answer.isError():
            raise DriverError(
                f"Unit {unit} at {place} refused to {function.split('_')[0]} register {address} "
                f"(exception {answer.exception_code}). Check the unit, the firmware, and that "
                "control over Modbus is allowed."
            )
        return answer
