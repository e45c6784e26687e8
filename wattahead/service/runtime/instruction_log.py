"""Buffer the instructions that a site has issued, so that no answer waits for the disk."""

import threading

import pandas as pd

from wattahead.mpc.instruction import NORMAL, Instruction
from wattahead.mpc.state import SOC, State
from wattahead.pipelines.storage.measurement_store import MeasurementStore
from wattahead.service.schemas import Plan

Entry = dict[str, float | None]


class InstructionLog:
    def __init__(self, store: MeasurementStore) -> None:
        self._store = store
        self._noting, self._writing = threading.Lock(), threading.Lock()
        self._waiting: dict[pd.Timestamp, Entry] = {}
        self._written: tuple[pd.Timestamp, Entry] | None = None
        self._modes: dict[pd.Timestamp, int] = {}

    def note(self, origin: pd.Timestamp, plan: Plan, state: State) -> None:
        """Keep a step's instruction, and the state that it started from, as one flat entry."""
        given = plan.instruction
        entry = given.model_dump(exclude={"orders"}) | {"initial_soc": plan.initial_soc}
        entry |= {f"initial_{key}": value for key, value in state.items() if key != SOC}
        for name, setpoint in (given.orders or {}).items():
            entry |= {f"{name}_{key}": value for key, value in setpoint.model_dump().items()}
        with self._noting:
            self._waiting[origin] = entry
            mode = Instruction(
                given.grid_setpoint_kw, given.battery_min_kw, given.battery_max_kw, 0
            ).mode
            self._modes = dict([*(self._modes | {origin: mode}).items()][-2:])

    def mode_at(self, origin: pd.Timestamp) -> int:
        """The battery's mode in one of the last two steps that had an instruction."""
        return self._modes.get(origin, NORMAL)

    def write(self) -> None:
        """Store the buffered instructions. Those that cannot be stored wait for the next call."""
        # The lock makes a second caller wait, so that it finds every instruction in the store.
        with self._writing:
            for origin, entry in self._waiting.copy().items():
                if (origin, entry) != self._written:
                    self._store.add_instruction(int(origin.timestamp()), entry)
                    self._written = origin, entry
                with self._noting:
                    if self._waiting[origin] is entry:
                        del self._waiting[origin]
