"""What hardware is told: numbers that it can follow from its own meter until the next plan."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import NamedTuple

NUMBERS = ("grid_setpoint_kw", "battery_min_kw", "battery_max_kw", "max_export_kw")
"""The four numbers that every client follows."""
LIMITS = ("min_soc", "max_soc", "max_import_kw", "max_pv_kw")
"""The limits beside them, for what the four numbers cannot always say."""

CHARGE, NORMAL, DISCHARGE = -1, 0, 1
"""The battery's modes: it may charge from the grid, only serves the site, or may feed the grid."""
MODE_KW = 1e-3
"""A power below this makes no mode."""


def clip(value: float, low: float, high: float) -> float:
    """The nearest value from `low` to `high`."""
    return high if value > high else low if value < low else value


class Response(NamedTuple):
    """How the battery answers any net load: it holds the grid at a set-point, within two bounds."""

    grid_setpoint_kw: float
    battery_min_kw: float
    battery_max_kw: float

    def battery_kw(self, net_kw: float) -> float:
        """The battery's power at a net load."""
        return min(max(net_kw - self.grid_setpoint_kw, self.battery_min_kw), self.battery_max_kw)

    @property
    def mode(self) -> int:
        """`CHARGE`, `NORMAL` or `DISCHARGE`, by what the battery would do with no net load."""
        power_kw = self.battery_kw(0.0)
        return DISCHARGE if power_kw > MODE_KW else CHARGE if power_kw < -MODE_KW else NORMAL

    def within(self, least_kw: float, most_kw: float) -> "Response":
        """The same with both bounds between two powers."""
        setpoint_kw, low_kw, high_kw = self
        return Response(
            setpoint_kw, clip(low_kw, least_kw, most_kw), clip(high_kw, least_kw, most_kw)
        )


@dataclass(frozen=True)
class SetPoint:
    """An asset gives `setpoint_kw`, and moves between the bounds to take up an imbalance."""

    setpoint_kw: float
    min_kw: float
    max_kw: float
    running: bool = True

    @classmethod
    def fixed(cls, power_kw: float, running: bool = True) -> "SetPoint":
        """A set-point that leaves no room to move."""
        return cls(power_kw, power_kw, power_kw, running)


OFF = SetPoint.fixed(0.0, running=False)


@dataclass(frozen=True)
class Instruction:
    """What a hybrid inverter and the site's other assets follow during one step.

    Parameters
    ----------
    grid_setpoint_kw
        The grid power that the battery tries to hold, in kW. Positive is import.
    battery_min_kw, battery_max_kw
        The bounds on the battery's power, in kW. Positive is discharge.
    max_export_kw
        Export above this is curtailed, in kW.
    setpoints
        The other assets' set-points by name. An asset that has none follows its own rule.
    min_soc, max_soc
        The battery stops at these states of charge.
    max_import_kw
        Import above this is covered by the battery, whatever its bounds, and then by the other
        assets, in kW.
    max_pv_kw
        PV above this is switched off, in kW.
    """

    grid_setpoint_kw: float
    battery_min_kw: float
    battery_max_kw: float
    max_export_kw: float
    setpoints: Mapping[str, SetPoint] = field(default_factory=dict, hash=False)
    _: KW_ONLY
    min_soc: float = 0.0
    max_soc: float = 1.0
    max_import_kw: float = math.inf
    max_pv_kw: float = math.inf

    @property
    def response(self) -> Response:
        """The set-point and the bounds that the battery follows."""
        return Response(self.grid_setpoint_kw, self.battery_min_kw, self.battery_max_kw)

    def battery_kw(self, net_kw: float) -> float:
        """The battery's power, given the net load that the other assets' set-points leave."""
        return self.response.battery_kw(net_kw)

    @property
    def mode(self) -> int:
        """`CHARGE`, `NORMAL` or `DISCHARGE`, by what the battery would do with no net load."""
        return self.response.mode

    def without_limit_as_setpoint(self) -> "Instruction":
        """The same for hardware that keeps `max_import_kw` by other means than the set-point.

        Below the import limit, a set-point at that limit only holds the battery at its lower bound.
        """
        if self.grid_setpoint_kw >= self.max_import_kw > 0:
            return replace(self, grid_setpoint_kw=0.0, battery_max_kw=self.battery_min_kw)
        return self

    @property
    def by_droop(self) -> bool:
        """Whether all units share by droop. Then the battery, PV and wind have set-points too."""
        return "battery" in self.setpoints

    def columns(self) -> dict[str, float]:
        """The instruction as one row, with names like `grid_setpoint_kw` and `diesel_max_kw`."""
        row = {name: getattr(self, name) for name in (*NUMBERS, *LIMITS)}
        for name, setpoint in self.setpoints.items():
            row |= {f"{name}_{key}": float(value) for key, value in vars(setpoint).items()}
        return row
