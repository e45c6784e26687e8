"""The instructions that a site has given, on their way to its store. No answer waits for that."""

import threading

import pandas as pd

from wattahead.pipelines.storage.measurement_store import Store
from wattahead.service.schemas import Plan

Entry = dict[str, float | None]


class Logbook:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._noting, self._writing = threading.Lock(), threading.Lock()
        self._waiting: dict[pd.Timestamp, Entry] = {}
        self._written: tuple[pd.Timestamp, Entry] | None = None

    def note(self, origin: pd.Timestamp, plan: Plan) -> None:
        entry = plan.instruction.model_dump(exclude={"orders"}) | {"initial_soc": plan.initial_soc}
        with self._noting:
            self._waiting[origin] = entry

    def write(self) -> None:
        """What the store refuses waits for the next call."""
        # One at a time, so that a caller never reads while another's share is half written.
        with self._writing:
            for origin, entry in self._waiting.copy().items():
                if (origin, entry) != self._written:
                    self._store.add_instruction(int(origin.timestamp()), entry)
                    self._written = origin, entry
                with self._noting:
                    if self._waiting[origin] is entry:
                        del self._waiting[origin]
