"""The physics behind the simulated hardware. It shares no code with Wattahead's simulator."""

from dataclasses import dataclass


@dataclass
class Home:
    """A home whose battery serves the grid meter, within whatever range it is given."""

    soc: float = 0.5
    pv_kw: float = 0.0
    load_kw: float = 1.0
    capacity_kwh: float = 10.0
    charge_kw: float = 5.0
    discharge_kw: float = 5.0
    charge_efficiency: float = 0.95
    discharge_efficiency: float = 0.95
    soc_range: tuple = (0.05, 1.0)
    max_export_kw: float = float("inf")
    is_stuck: bool = False

    def battery_kw(self, low_kw, high_kw, setpoint_kw=0.0, hours=1e-6):
        wanted_kw = min(max(self.load_kw - self.pv_kw - setpoint_kw, low_kw), high_kw)
        empty, full = self.soc_range
        room_kw = max(full - self.soc, 0) * self.capacity_kwh / self.charge_efficiency / hours
        left_kw = max(self.soc - empty, 0) * self.capacity_kwh * self.discharge_efficiency / hours
        most_kw = min(self.discharge_kw, left_kw)
        return 0.0 if self.is_stuck else min(max(wanted_kw, -self.charge_kw, -room_kw), most_kw)

    def grid_kw(self, battery_kw, pv_kw):
        return max(self.load_kw - pv_kw - battery_kw, -self.max_export_kw)

    def run(self, battery_kw, hours):
        loss = 1 / self.discharge_efficiency if battery_kw > 0 else self.charge_efficiency
        self.soc -= battery_kw * loss * hours / self.capacity_kwh


class Hardware:
    """A subclass's `command` gives the range and the set-point that hold now, by its `clock`."""

    def __init__(self, home, clock):
        self.home, self.clock, self.writes, self.is_linked = home, clock, [], True

    def link(self, is_up):
        self.is_linked = is_up

    def battery_kw(self, hours=1e-6):
        return self.home.battery_kw(*self.command(), hours=hours)

    def max_output_kw(self):
        return float("inf")

    def pv_kw(self, battery_kw):
        """What the array gives, under the limit on the inverter's output."""
        return min(self.home.pv_kw, max(self.max_output_kw() - battery_kw, 0))

    def run(self, hours):
        """Returns the battery's and the grid's mean power."""
        self.home.run(battery_kw := self.battery_kw(hours), hours)
        return battery_kw, self.home.grid_kw(battery_kw, self.pv_kw(battery_kw))

    def is_on_self_consumption(self):
        return self.command() == (-self.home.charge_kw, self.home.discharge_kw, 0)
