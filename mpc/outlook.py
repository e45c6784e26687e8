"""The series that drive a system: power, prices, the calendar, and any further named input."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

DAY = "day"
"""The series that numbers the days of the site's clock, counted from 1970."""
DAY_TYPE = "day_type"
"""The series that is 0 on Mondays, 6 on Sundays and 7 on public holidays."""
OUTDOOR = "temp_c"
"""The series of the outdoor temperature, in °C."""


@dataclass(frozen=True)
class Outlook:
    """Inputs by step: a forecast for a controller, or what happened for the simulator."""

    pv_kw: np.ndarray
    load_kw: np.ndarray
    import_price: np.ndarray
    export_price: np.ndarray
    wind_kw: np.ndarray | None = None
    month: np.ndarray | None = None
    """The months of the site's clock, as 12 times the year plus 0 for January."""
    seconds: np.ndarray | None = None
    """Each step's start, since 1970 in UTC."""
    connected: np.ndarray | None = None
    """Whether the grid is there. Without it, it is whenever the site has one."""
    hour: np.ndarray | None = None
    """Each step's start, in hours on the site's clock."""
    series: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Further inputs by name, such as the data columns that assets and cost terms ask for."""

    def __len__(self) -> int:
        return len(self.load_kw)

    def __getitem__(self, steps: slice | np.ndarray) -> "Outlook":
        parts: dict[str, Any] = {
            name: values[steps]
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray)
        }
        return Outlook(**parts, series={name: each[steps] for name, each in self.series.items()})

    @property
    def renewable_kw(self) -> np.ndarray:
        return self.pv_kw if self.wind_kw is None else self.pv_kw + self.wind_kw

    @property
    def net_kw(self) -> np.ndarray:
        """The load less what PV and wind could give."""
        return self.load_kw - self.renewable_kw

    @property
    def curtailable_kw(self) -> np.ndarray:
        """The generation that could be curtailed. A negative load is generation too."""
        return np.maximum(self.renewable_kw, 0) + np.maximum(-self.load_kw, 0)

    @property
    def months(self) -> np.ndarray:
        """Each step's month. An outlook without a calendar lies in one."""
        return np.zeros(len(self), int) if self.month is None else self.month

    @property
    def days(self) -> np.ndarray:
        """Each step's day on the site's clock. An outlook without a calendar lies in one."""
        return self.series[DAY] if DAY in self.series else np.zeros(len(self), int)

    @property
    def start_s(self) -> float:
        """The first step's start, since 1970 in UTC."""
        return 0.0 if self.seconds is None else float(self.seconds[0])

    def step_input(self, step: int, hours: float) -> "StepInput":
        """The inputs of one of its steps, which lasts `hours`."""
        seconds = 3600 * hours * step if self.seconds is None else float(self.seconds[step])
        return StepInput(
            seconds,
            hours,
            float(self.pv_kw[step]),
            0.0 if self.wind_kw is None else float(self.wind_kw[step]),
            float(self.load_kw[step]),
            self.connected is None or bool(self.connected[step]),
            {name: values.item(step) for name, values in self.series.items()},
            seconds / 3600 % 24 if self.hour is None else float(self.hour[step]),
            0 if self.month is None else int(self.month[step]),
        )


class StepInput(NamedTuple):
    """What really happens in one step of the simulator, which may be part of a control step."""

    seconds: float
    """The step's start, since 1970 in UTC."""
    hours: float
    pv_kw: float
    wind_kw: float
    load_kw: float
    connected: bool
    series: Mapping[str, float] = {}
    """This step's value of each of `Outlook.series`."""
    hour: float = 0.0
    """The step's start, in hours on the site's clock."""
    month: int = 0
    """As in `Outlook.month`."""
    substeps_left: int = 0
    """How many of the simulator's steps follow in the same control step."""

    def substep(self, number: int, count: int) -> "StepInput":
        """The input of one of a control step's `count` substeps, from that of the whole step."""
        hours = self.hours / count
        return self._replace(
            seconds=self.seconds + 3600 * number * hours,
            hours=hours,
            hour=self.hour + number * hours,
            substeps_left=count - 1 - number,
        )


@dataclass(frozen=True)
class Past:
    """The steps before a plan, back to the start of the billing period at least."""

    outlook: Outlook
    grid_kw: np.ndarray
    """What the meter measured. It is NaN where that is not known."""
    stated_peak_kw: float | None = None
    """The month's highest import so far, where a user states it in place of the meter."""

    def followed_by(self, outlook: Outlook, grid_kw: np.ndarray) -> "Past":
        """The same with more steps at its end."""
        earlier = self.outlook
        parts: dict[str, Any] = {
            name: np.concatenate([values, getattr(outlook, name)])
            for name, values in vars(earlier).items()
            if isinstance(values, np.ndarray) and getattr(outlook, name) is not None
        }
        series = {key: np.r_[values, outlook.series[key]] for key, values in earlier.series.items()}
        joined = Outlook(**parts, series=series)
        return Past(joined, np.r_[self.grid_kw, grid_kw], self.stated_peak_kw)

    @property
    def likely_grid_kw(self) -> np.ndarray:
        """The meter's power, or the net load where that is not known. It is NaN without either."""
        return np.where(np.isnan(self.grid_kw), self.outlook.net_kw, self.grid_kw)

    def peak_kw(self, month: int) -> float:
        """The highest import so far in a month."""
        if self.stated_peak_kw is not None:
            return self.stated_peak_kw
        return float(np.fmax.reduce(self.grid_kw[self.outlook.months == month], initial=0))
