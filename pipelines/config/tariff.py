"""The `[tariff]` section, and the prices that it gives for any stretch of time."""

import re
from typing import Annotated, Literal, Self, get_args

import numpy as np
import pandas as pd
from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from wattahead.features import clock
from wattahead.pipelines.config.section import Fraction, NonNegative, Section

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday"]


def hour_of(text: str) -> float:
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", text.strip())
    if not match:
        raise ValueError('Write a clock time, like "13:00"')
    return int(match[1]) + int(match[2]) / 60


def clock_range(text: str) -> tuple[float, float]:
    match = re.fullmatch(r"(\d\d?):([0-5]\d)\s*-\s*(\d\d?):([0-5]\d)", text.strip())
    if match:
        start, end = (int(match[i]) + int(match[i + 1]) / 60 for i in (1, 3))
        if start < 24 and end <= 24 and start != end:
            return start, end
    raise ValueError('Write two different clock times, like "07:00-22:00" or "22:00-07:00"')


class Period(Section):
    """A price or a fee for some hours, days and months of the site's clock."""

    price: float | None = None
    fee: float | None = None
    hours: str = "00:00-24:00"
    days: Annotated[list[Day], Field(min_length=1)] | None = None
    months: Annotated[list[Annotated[int, Field(ge=1, le=12)]], Field(min_length=1)] | None = None

    @field_validator("hours")
    @classmethod
    def _readable(cls, hours: str) -> str:
        clock_range(hours)
        return hours

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.price is None and self.fee is None:
            raise ValueError("Give the period a price or a fee")
        return self

    def covers(self, times: pd.DatetimeIndex, timezone: str, holiday: np.ndarray) -> np.ndarray:
        start, end = clock_range(self.hours)
        hour, wall = clock.hour_of_day(times, timezone), clock.wall_clock(times, timezone)
        inside = (hour >= start) & (hour < end) if start < end else (hour >= start) | (hour < end)
        if self.days is not None:
            day = np.array(get_args(Day))[np.where(holiday, 7, wall.day_of_week)]
            inside &= np.isin(day, self.days)
        if self.months is not None:
            inside &= wall.month.isin(self.months)
        return inside


class Schedule(Section):
    """(base * factor + fee) * (1 + tax). A period's price takes the place of base * factor, and
    its fee that of the fee. Where periods overlap, the last one wins."""

    base: float | str
    factor: float = 1.0
    fee: float = 0.0
    tax: Fraction = 0.0
    periods: list[Period] = Field(default_factory=list)


def _price_form(value: object) -> str:
    if isinstance(value, dict | Schedule):
        return "<table>"
    return "<column>" if isinstance(value, str) else "<number>"


Price = Annotated[
    Annotated[float, Tag("<number>")]
    | Annotated[str, Tag("<column>")]
    | Annotated[Schedule, Tag("<table>")],
    Discriminator(_price_form),
]


class TariffSection(Section):
    currency: str = ""
    import_price: Price
    export_price: Price = 0.0
    published_at: str | None = None
    peak_charge_per_kw: NonNegative = 0.0
    wear_cost_per_kwh: NonNegative = 0.0

    @field_validator("published_at")
    @classmethod
    def _readable(cls, time: str) -> str:
        hour_of(time)
        return time

    def schedules(self) -> dict[str, Schedule]:
        """Both prices in their general form, by key."""
        prices = {"import_price": self.import_price, "export_price": self.export_price}
        return {
            key: price if isinstance(price, Schedule) else Schedule(base=price)
            for key, price in prices.items()
        }

    def columns(self) -> list[str]:
        """The data columns that the prices come from."""
        return [s.base.lower() for s in self.schedules().values() if isinstance(s.base, str)]
