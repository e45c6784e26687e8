"""What a controller is told, and what it answers."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Outlook:
    """Power and prices by step: a forecast for a controller, or what happened for the simulator."""

    pv_kw: np.ndarray
    load_kw: np.ndarray
    import_price: np.ndarray
    export_price: np.ndarray

    @property
    def net_kw(self) -> np.ndarray:
        return self.load_kw - self.pv_kw

    @property
    def supply_kw(self) -> np.ndarray:
        """What could be curtailed. A negative load is generation behind the meter."""
        return np.maximum(self.pv_kw, 0) + np.maximum(-self.load_kw, 0)


@dataclass(frozen=True)
class Instruction:
    """What a hybrid inverter can follow from its own meter until the next plan."""

    grid_setpoint_kw: float
    battery_min_kw: float
    battery_max_kw: float
    max_export_kw: float

    def battery_kw(self, net_kw: float) -> float:
        return min(max(net_kw - self.grid_setpoint_kw, self.battery_min_kw), self.battery_max_kw)
