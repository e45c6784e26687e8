"""Run the control layers under the MPC through a series of forecast errors."""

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
class Transients:
    """What the bus and its stores go through, by step of the MPC and then by battery."""

    jump_kw: np.ndarray
    """The change of the forecast error at the step's start, which the supercapacitors meet."""
    excursion_v: np.ndarray
    """The bus voltage's furthest deviation from its set-point."""
    drawn_wh: np.ndarray
    """The furthest that the supercapacitors go from rest, together. Negative is charge."""
    reserve_used: np.ndarray
    """The largest share of its way from rest to a limit that any supercapacitor goes."""
    battery_kw: np.ndarray
    soc: np.ndarray


@dataclass(frozen=True)
class ControlLayers:
    """The voltage loop and power split of a grid-tied bus, whose MPC plans every `step_s`."""

    microgrid: Microgrid
    rejection: control.TransferFunction
    step_s: float

    def respond(
        self, error_kw: np.ndarray, battery_kw: np.ndarray, allowed_kw: np.ndarray
    ) -> Transients:
        """Meet each step's `error_kw`, the net load less its forecast.

        The set-points meet the forecast. The error falls on the bus and the supercapacitors, until
        the batteries have settled at `battery_kw` and the link has the rest. On the way, the
        batteries stay within the instruction's range `allowed_kw`.
        """
        amps_per_kw = 1e3 / self.microgrid.bus_v
        # The inverter leaves the instruction's range where a grid limit makes it.
        low_kw, high_kw = allowed_kw.T
        allowed_kw = np.column_stack(
            [np.minimum(low_kw, battery_kw), np.maximum(high_kw, battery_kw)]
        )
        spans_s = self._spans_s()
        demand_a, setpoint_a, allowed_a = (
            np.repeat(amps_per_kw * values, len(spans_s), axis=0)
            for values in (battery_kw, battery_kw - error_kw, allowed_kw)
        )
        stores = split(
            self.microgrid, demand_a, setpoint_a, np.tile(spans_s, len(error_kw)), allowed_a
        )
        shape = len(error_kw), len(spans_s), -1
        drawn_wh = stores["drawn_j"].reshape(shape).sum(axis=2) / 3600
        battery_a = np.average(stores["battery_a"].reshape(shape), axis=1, weights=spans_s)
        jump_kw = np.diff(error_kw, prepend=0)
        return Transients(
            jump_kw,
            -self._peak_v_a() * amps_per_kw * jump_kw,
            drawn_wh[np.arange(len(drawn_wh)), abs(drawn_wh).argmax(axis=1)],
            self.microgrid.reserve_used(stores["drawn_j"]).reshape(shape).max(axis=(1, 2)),
            battery_a / amps_per_kw,
            stores["soc"].reshape(shape)[:, -1],
        )

    def _spans_s(self) -> np.ndarray:
        """Split a step into growing spans, since the fast transients all follow its start."""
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


def worst_case_errors(low_kw: np.ndarray, high_kw: np.ndarray) -> list[np.ndarray]:
    """Two series that alternate between the bounds. One has the largest jump at each step."""
    even = np.arange(len(low_kw)) % 2 == 0
    return [np.where(even, low_kw, high_kw), np.where(even, high_kw, low_kw)]
