"""Fit a building to its measured temperature and power, for a `HeatPump` or its table."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features import clock, frames
from wattahead.mpc.assets.heat_pump import HeatPump
from wattahead.mpc.outlook import OUTDOOR
from wattahead.mpc.physics import building_fit
from wattahead.mpc.physics.building_fit import TIME_CONSTANTS_H, Building, BuildingLog
from wattahead.mpc.physics.heat import Cop
from wattahead.pipelines.prices import Calendar

INDOOR, POWER = "indoor_temp_c", "heat_pump_kw"
COLUMNS = (INDOOR, OUTDOOR, POWER, "pv_kw")
LEAD_HOURS = 3
"""The lead at which errors are measured: about as long as a heat pump needs to make one good."""
_FITTED_SHARE = 0.75
_FEWEST_WINDOWS = 24
_LEAST_SPREAD_K = 0.15


@dataclass(frozen=True, eq=False)
class BuildingFit:
    parameters: dict[str, Any]
    """The arguments of a `HeatPump`, all but its name and its comfort band."""
    coverage: float
    held_out: pd.DataFrame
    """`measured_c`, and `predicted_c` from three hours before, where the fit had not seen them."""

    @property
    def time_constant_h(self) -> float:
        return self.parameters["capacity_kwh_per_k"] / self.parameters["loss_kw_per_k"]

    @property
    def rmse_k(self) -> float:
        errors_k = self.held_out["predicted_c"] - self.held_out["measured_c"]
        return float(np.sqrt((errors_k**2).mean()))

    @property
    def toml(self) -> str:
        """The table for a site file."""
        notes = {
            "max_kw": "the most that was measured",
            "capacity_kwh_per_k": f"a time constant of {self.time_constant_h:.0f} hours",
            "margin_k": f"holds {self.coverage:.0%} of the errors {LEAD_HOURS} hours ahead",
        }
        rows = ["[[heat_pump]]", 'name = "house"']
        for key, value in self.parameters.items():
            rows.append(
                f"{key} = {json.dumps(value)}" + (f"  # {notes[key]}" if key in notes else "")
            )
        return "\n".join([*rows, "min_c = 20.0  # set your own band", "max_c = 24.0", ""])


def fit_building(
    data: pd.DataFrame,
    *,
    cop: Cop | None = None,
    cooling_cop: Cop | None = None,
    cooling_months: Sequence[int] = (),
    coverage: float = 0.9,
) -> BuildingFit:
    """Fit a building's heat capacity, loss and gains, and a margin for the model's error.

    Parameters
    ----------
    data
        A week or more of evenly spaced means, indexed by their start with a time zone. It has
        `indoor_temp_c`, the outdoor `temp_c`, and the electric power `heat_pump_kw` without that
        for hot water. With `pv_kw`, the sun's heat is fitted too. Blanks are allowed.
    cop, cooling_cop, cooling_months
        As for a `HeatPump`, from its data sheet. A COP that is wrong by some factor scales the
        fitted building by that factor, and leaves its plans the same.
    coverage
        The share of the errors three hours ahead that `margin_k` holds. They are measured on the
        last quarter of the data, with a fit to the rest.

    Returns
    -------
    BuildingFit
        Its `parameters` are for a `HeatPump`, and its `toml` is for a site file.

    Examples
    --------
    >>> import wattahead as wa
    >>> data = wa.sample_data().loc["2023-01-01":"2023-01-21", ["load_kw"]].assign(temp_c=0.0)
    >>> data.loc["2023-01-06":"2023-01-12", "temp_c"] = 8.0
    >>> band = {"min_c": 20, "max_c": 23, "comfort": [wa.ComfortPeriod("22:00-06:00", min_c=17)]}
    >>> home = wa.System([wa.HeatPump("house", 3, 8, 0.2, cop=3, **band), wa.Grid()])
    >>> run = wa.simulate(home, "none", data).trajectory
    >>> data["indoor_temp_c"] = run["house_temp_c"].rolling(2).mean()
    >>> fit = wa.fit_building(data.assign(heat_pump_kw=-run["house_kw"]), cop=3)
    >>> round(wa.HeatPump("house", **fit.parameters, **band).capacity_kwh_per_k)
    8
    """
    if not 0 < coverage < 1:
        raise InputError(f"A coverage of {coverage} is not possible. Give a fraction, like 0.9.")
    unit = {"cop": cop, "cooling_cop": cooling_cop, "cooling_months": cooling_months}
    pump = HeatPump("house", 1, 1, 1, min_c=20, max_c=20, **unit)  # type: ignore[arg-type]
    rows = _rows(data)
    log = _log_of(rows, pump)
    measured = np.cumsum(rows.notna().all(axis=1).to_numpy())
    split = int(np.searchsorted(measured, _FITTED_SHARE * measured[-1]))
    earlier, later = log.part(slice(split)), log.part(slice(split, None))
    lead = round(LEAD_HOURS / log.step_hours)
    starts = later.starts(lead)
    if min(len(earlier.fitting_windows()[0]), len(starts)) < _FEWEST_WINDOWS:
        raise InputError(
            f"Too few whole days have all of {', '.join(COLUMNS[:3])}. Give a week or more."
        )
    building = _identified(log)
    predicted_c = building_fit.fit(earlier).predicted_c(later, starts, np.array([lead]))[:, 0]
    measured_c = later.indoor_c[starts + lead]
    loss = 1 / building.k_per_kw
    numbers = {
        "max_kw": rows[POWER].max(),
        "capacity_kwh_per_k": building.time_constant_h * loss,
        "loss_kw_per_k": loss,
        "gain_kw": building.gain_k * loss,
        "solar_gain": building.solar_k_per_kw * loss,
        "margin_k": np.quantile(np.abs(predicted_c - measured_c), coverage),
    }
    return BuildingFit(
        {key: float(f"{value:.4g}") for key, value in numbers.items()}
        | {key: value for key in unit if (value := getattr(pump, key))},
        coverage,
        pd.DataFrame(
            {"measured_c": measured_c, "predicted_c": predicted_c},
            rows.index[split + starts + lead],
        ),
    )


def _rows(data: pd.DataFrame) -> pd.DataFrame:
    """The columns that the fit reads, with a row for each step."""
    numeric = data.select_dtypes("number") if isinstance(data, pd.DataFrame) else pd.DataFrame()
    for name in COLUMNS[:3]:
        if name not in numeric:
            raise InputError(f"The data needs a column '{name}' of numbers. Add it.")
    times = frames.utc_times(data.index, "The data's index")
    if len(times) < 2 or not times.is_unique:
        raise InputError("The data needs a week or more of rows, each with its own time.")
    step = frames.step_of(times.sort_values())
    if step > clock.HOUR:
        raise InputError(
            f"Rows {step} apart cannot show a thermal mass. Give hourly or finer ones."
        )
    rows = numeric.assign(pv_kw=numeric.get("pv_kw", 0.0))[list(COLUMNS)].astype(float)
    rows = rows.resample(max(step, 15 * clock.MINUTE)).mean()
    for name, least, most in ((INDOOR, -10, 45), (OUTDOOR, -90, 65), (POWER, -0.1, 1e4)):
        if (wrong := (rows[name] < least) | (rows[name] > most)).any():
            raise InputError(
                f"{name} is {rows[name][wrong].iloc[0]:g} at {wrong.idxmax()}, outside {least} to "
                f"{most:g}. Give °C and the kW taken, or leave it blank."
            )
    return rows


def _log_of(rows: pd.DataFrame, pump: HeatPump) -> BuildingLog:
    step = rows.index[1] - rows.index[0] if len(rows) > 1 else clock.HOUR
    indoor_c, outdoor_c, power_kw, pv_kw = rows.to_numpy().T
    calendar = Calendar("UTC", None, step).outlook(rows.index.tz_localize(None).tz_localize("UTC"))
    timetable = pump.timetable(calendar, step / clock.HOUR)
    heat_kw = pump.heat_flows(timetable, outdoor_c, pv_kw)[2] * power_kw
    return BuildingLog(indoor_c, outdoor_c, heat_kw, pv_kw, step / clock.HOUR)


def _identified(log: BuildingLog) -> Building:
    """The fit to all of the data, unless the data cannot tell the building's parameters."""
    vary = "Measure a week in which the thermostat is 2 K lower at night."
    if np.nanstd(log.indoor_c) < _LEAST_SPREAD_K:
        raise InputError(f"{INDOOR} hardly moves, so it shows no thermal mass. {vary}")
    building = building_fit.fit(log)
    if building.k_per_kw * np.nanstd(log.heat_kw) < _LEAST_SPREAD_K:
        raise InputError(
            f"{INDOOR} does not answer to {POWER}. Check that the unit ran, and give cop if it "
            "heated, or cooling_cop if it cooled."
        )
    if not 1.05 * TIME_CONSTANTS_H[0] < building.time_constant_h < 0.95 * TIME_CONSTANTS_H[1]:
        raise InputError(f"The data fits no time constant from 1 to 1,000 hours. {vary}")
    return building
