"""A stand-in for evcc's state and its external battery mode, which lapses after a minute."""

from contextlib import contextmanager

from tests.service.hardware.site import Hardware
from tests.stand_in import http_stand_in

MODES = ["unknown", "normal", "hold", "charge", "holdcharge"]


class Evcc(Hardware):
    external, set_at, has_controller = "unknown", None, True

    @contextmanager
    def table(self):
        """Serves it, and yields the site file's table for it."""
        with http_stand_in(self.answer) as url:
            yield f'[service.evcc]\nurl = "{url}"\nmodes = {MODES[1:]}\n'

    def command(self):
        is_lapsed = self.set_at is None or (self.clock() - self.set_at).total_seconds() >= 60
        low, high = -self.home.charge_kw, self.home.discharge_kw
        ranges = {"hold": (low, 0), "charge": (low, low), "holdcharge": (0, high)}
        return (*ranges.get("unknown" if is_lapsed else self.external, (low, high)), 0)

    def answer(self, request):
        if not self.is_linked:
            return None
        if request.path == "/api/state":
            home, battery_kw = self.home, self.battery_kw()
            return {
                "battery": {"power": 1000 * battery_kw, "soc": round(100 * home.soc, 1)},
                "grid": {"power": 1000 * (home.load_kw - home.pv_kw - battery_kw)},
                "pvPower": 1000 * home.pv_kw,
            }
        mode = (
            "unknown" if request.method == "DELETE" else request.path.split("/api/batterymode/")[1]
        )
        self.writes.append(mode)
        if self.has_controller:
            self.external, self.set_at = mode, self.clock()
        return MODES.index(self.external)
