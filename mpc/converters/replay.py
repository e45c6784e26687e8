"""Run the layers under the MPC through a series of forecast misses."""

from dataclasses import dataclass

import control
import numpy as np

from wattahead.errors import InputError
from wattahead.mpc.converters.bus import STEP_S
from wattahead.mpc.converters.observer import settled_step
from wattahead.mpc.converters.splitting import Microgrid, split

_SPANS = 50
# Batteries are shared by their state of charge, which must not go stale within a span.
_LONGEST_SPAN_S = 60


@dataclass(frozen=True)
class Replay:
    """Each array is by step of the MPC, and then by battery where there are several."""

    jump_kw: np.ndarray
    """The change of the miss at the step's start, all of which the supercapacitors meet."""
    excursion_v: np.ndarray
    drawn_wh: np.ndarray
    """The furthest that the supercapacitors go from rest, together. Negative is charge."""
    used: np.ndarray
    """The same, as a share of the way to the first one's limit."""
    battery_kw: np.ndarray
    soc: np.ndarray


@dataclass(frozen=True)
class Layers:
    """A bus with a grid link, under an MPC that plans every `step_s`."""

    grid: Microgrid
    rejection: control.TransferFunction
    step_s: float

    def replay(self, miss_kw: np.ndarray, battery_kw: np.ndarray, allowed_kw: np.ndarray) -> Replay:
        """Meet each step's `miss_kw`, the net load less its forecast.

        The set-points meet the forecast. The miss falls on the bus and the supercapacitors, until
        the batteries have settled at `battery_kw` and the link has the rest. On the way, the
        batteries stay within the instruction's range `allowed_kw`.
        """
        amps_per_kw = 1e3 / self.grid.bus_v
        # The inverter leaves the instruction's range where a grid limit makes it.
        low_kw, high_kw = allowed_kw.T
        allowed_kw = np.column_stack(
            [np.minimum(low_kw, battery_kw), np.maximum(high_kw, battery_kw)]
        )
        spans_s = self._spans_s()
        demand_a, setpoint_a, allowed_a = (
            np.repeat(amps_per_kw * values, len(spans_s), axis=0)
            for values in (battery_kw, battery_kw - miss_kw, allowed_kw)
        )
        stores = split(self.grid, demand_a, setpoint_a, np.tile(spans_s, len(miss_kw)), allowed_a)
        shape = len(miss_kw), len(spans_s), -1
        drawn_wh = stores["drawn_j"].reshape(shape).sum(axis=2) / 3600
        battery_a = np.average(stores["battery_a"].reshape(shape), axis=1, weights=spans_s)
        jump_kw = np.diff(miss_kw, prepend=0)
        return Replay(
            jump_kw,
            -self._peak_v_a() * amps_per_kw * jump_kw,
            drawn_wh[np.arange(len(drawn_wh)), abs(drawn_wh).argmax(axis=1)],
            self.grid.supercapacitors_used(stores["drawn_j"]).reshape(shape).max(axis=(1, 2)),
            battery_a / amps_per_kw,
            stores["soc"].reshape(shape)[:, -1],
        )

    def _spans_s(self) -> np.ndarray:
        """A step in parts that start short, since all that is fast follows its start."""
        growing = np.geomspace(STEP_S, self.step_s, _SPANS)
        return np.diff(np.union1d(growing, np.arange(0, self.step_s, _LONGEST_SPAN_S)))

    def _peak_v_a(self) -> float:
        _, volts, settling_s = settled_step(self.rejection)
        if settling_s > self.step_s:
            raise InputError(
                f"the voltage takes {settling_s:.0f} s to settle, which is longer than the site's "
                "step. Raise ki."
            )
        return float(abs(volts).max())


def worst_misses(low_kw: np.ndarray, high_kw: np.ndarray) -> list[np.ndarray]:
    """The two series that swing from bound to bound. Between them they make every largest jump."""
    even = np.arange(len(low_kw)) % 2 == 0
    return [np.where(even, low_kw, high_kw), np.where(even, high_kw, low_kw)]
