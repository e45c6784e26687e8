"""A battery of identical cells behind a converter."""

import numpy as np

from wattahead.mpc.physics.cells import circuit
from wattahead.mpc.physics.storage import Storage, gain_at_power_kwh


class Pack:
    """A pack that starts new and at rest, and ages with each step.

    The battery's capacity sets the number of cells. Its ratings and efficiencies are the
    converter's, and a state of charge is a share of the capacity that is left.
    """

    def __init__(self, battery: Storage) -> None:
        self._battery, self._lags = battery, np.zeros(circuit.LAGS)
        self._cells = 1000 * battery.capacity_kwh / (circuit.NOMINAL_V * circuit.CAPACITY_AH)
        self.fade = 0.0
        """The share of its capacity that it has lost."""

    def power_range_kw(
        self, soc: float, hours: float, soc_limits: tuple[float, float] | None = None
    ) -> tuple[float, float]:
        battery, per_a = self._battery, circuit.soc_per_a(self.fade, 3600 * hours)
        past_v, ohms = circuit.thevenin(self._lags, soc, self.fade, 3600 * hours)

        def power_kw(current: float) -> float:
            volts = circuit.mean_open_circuit_v(soc, -current * per_a) - past_v - ohms * current
            return self._cells * current * volts / 1000

        min_soc, max_soc = soc_limits or (battery.min_soc, battery.max_soc)
        filling = min(max(max_soc - soc, 0) / per_a, circuit.MOST_CHARGE_A)
        # Past the current of most power transfer, more current gives less.
        emptying = min(max(soc - min_soc, 0) / per_a, circuit.NOMINAL_V / (3 * ohms))
        return (
            max(power_kw(-filling) / battery.charge_efficiency, -battery.max_charge_kw),
            min(power_kw(emptying) * battery.discharge_efficiency, battery.max_discharge_kw),
        )

    def next_soc(self, soc: float, power_kw: float, hours: float) -> float:
        battery, seconds = self._battery, 3600 * hours
        cell_w = -1000 * gain_at_power_kwh(battery, power_kw, 1.0) / self._cells
        per_a = circuit.soc_per_a(self.fade, seconds)
        thevenin = circuit.thevenin(self._lags, soc, self.fade, seconds)
        current = circuit.current_a(cell_w, soc, per_a, *thevenin)
        self.fade = circuit.advance(self._lags, soc, self.fade, current, seconds)
        return soc - current * per_a
