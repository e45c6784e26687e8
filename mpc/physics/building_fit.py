"""Fit the first-order model of a building to its measured temperature.

The fit minimises the error of whole days' predictions. An error one step ahead is mostly the
thermometer's noise and the air's quick answer, and would give far too small a thermal mass.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, signal

from wattahead.mpc.physics.heat import step_response

TIME_CONSTANTS_H = (1.0, 1000.0)
"""The range of time constants that is searched."""
_WINDOW_HOURS, _START_EVERY_HOURS = 24, 3


class BuildingLog(NamedTuple):
    """Means by step, with NaN where they are blank."""

    indoor_c: np.ndarray
    outdoor_c: np.ndarray
    heat_kw: np.ndarray
    """What the heat pump gave. It is negative for cooling."""
    pv_kw: np.ndarray
    step_hours: float

    def part(self, steps: slice) -> "BuildingLog":
        indoor_c, outdoor_c, heat_kw, pv_kw = (each[steps] for each in self[:4])
        return BuildingLog(indoor_c, outdoor_c, heat_kw, pv_kw, self.step_hours)

    def starts(self, leads: int) -> np.ndarray:
        """The steps that have no blank in them, nor in the next `leads`."""
        blanks = np.r_[0, np.cumsum(np.isnan(sum(self[:4])))]
        return np.flatnonzero(blanks[leads + 1 :] == blanks[: max(len(blanks) - leads - 1, 0)])

    def fitting_windows(self) -> tuple[np.ndarray, np.ndarray]:
        """The first steps of the days that a fit predicts, and the leads within one."""
        leads = round(_WINDOW_HOURS / self.step_hours)
        apart = max(round(_START_EVERY_HOURS / self.step_hours), 1)
        return self.starts(leads)[::apart], np.arange(1, leads + 1)


@dataclass(frozen=True)
class Building:
    time_constant_h: float
    k_per_kw: float
    """The steady rise for each kW of heat, which is one over the heat loss coefficient."""
    gain_k: float
    """The steady rise by people and appliances."""
    solar_k_per_kw: float
    """The steady rise by the sun, for each kW of PV output."""

    def predicted_c(self, log: BuildingLog, starts: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """The temperature by start and lead, from the one measured at the start."""
        unheated_c, responses = _responses(log, self.time_constant_h, starts, leads)
        return unheated_c + responses @ [self.k_per_kw, self.gain_k, self.solar_k_per_kw]


def fit(log: BuildingLog) -> Building:
    """The least-squares fit. For any one time constant, the rest is a linear problem."""
    starts, leads = log.fitting_windows()
    measured_c = log.indoor_c[starts[:, None] + leads]

    def solved(log_hours: float) -> tuple[np.ndarray, float]:
        unheated_c, responses = _responses(log, np.exp(log_hours), starts, leads)
        return optimize.nnls(responses.reshape(-1, 3), (measured_c - unheated_c).ravel())

    bounds = np.log(TIME_CONSTANTS_H)
    best = optimize.minimize_scalar(lambda x: solved(x)[1], bounds=bounds, method="bounded").x
    return Building(float(np.exp(best)), *solved(best)[0].tolist())


def _responses(
    log: BuildingLog, time_constant_h: float, starts: np.ndarray, leads: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By start and lead: the temperature with no heat at all, and its answer to each source."""
    retention = step_response(time_constant_h, 1.0, log.step_hours).retention
    sources = [log.outdoor_c, log.heat_kw, np.ones(len(log.pv_kw)), log.pv_kw]
    inputs = np.nan_to_num(np.transpose(sources))
    # From one step's mean temperature to the next's, half of each step's inputs act.
    halves = [(1 - retention) / 2] * 2
    filtered = signal.lfilter(halves, [1, -retention], inputs, axis=0)
    kept = retention**leads
    found = filtered[starts[:, None] + leads] - kept[:, None] * filtered[starts, None]
    return kept * log.indoor_c[starts, None] + found[..., 0], found[..., 1:]
