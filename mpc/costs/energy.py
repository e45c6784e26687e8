"""The price of imported and exported energy."""

from dataclasses import dataclass

import numpy as np

from wattahead.errors import InputError
from wattahead.mpc.costs.base import CostTerm, Prices
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.windows import Window, clock_hour


@dataclass(frozen=True)
class Period(Window):
    """A price or a fee for some hours, days and months of the site's clock.

    Parameters
    ----------
    hours
        Clock times, like "07:00-22:00" or "22:00-07:00".
    days
        Any of "mon" to "sun", and "holiday". By default, all.
    months
        Any of 1 to 12. By default, all.
    price
        Takes the place of the schedule's base times its factor, per kWh.
    fee
        Takes the place of the schedule's fee, per kWh.

    Examples
    --------
    >>> Period("23:00-06:00", price=0.10).price
    0.1
    """

    price: float | None = None
    fee: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.price is None and self.fee is None:
            raise InputError("Give the period a price or a fee")


@dataclass(frozen=True)
class Schedule:
    """A price per kWh, as `(base * factor + fee) * (1 + tax)`.

    Parameters
    ----------
    base
        A price, or the name of the data column that holds one.
    periods
        Times with another price or fee. Where they overlap, the last one wins.
    factor, fee
        On the base, and added to it per kWh.
    tax
        A fraction, such as 0.19.

    Examples
    --------
    >>> Schedule("spot_price", fee=0.15, tax=0.19).column
    'spot_price'
    """

    base: float | str
    periods: tuple[Period, ...] = ()
    factor: float = 1.0
    fee: float = 0.0
    tax: float = 0.0

    @property
    def column(self) -> str | None:
        return self.base if isinstance(self.base, str) else None

    def by_step(self, calendar: Outlook, base: np.ndarray | None = None) -> np.ndarray:
        """The price at each step of `calendar`. `base` has the values of its column, if any."""
        price = np.full(len(calendar), self.base if base is None else base, float) * self.factor
        fee = np.full(len(calendar), self.fee, float)
        for period in self.periods:
            inside = period.covers(calendar)
            for values, stated in ((price, period.price), (fee, period.fee)):
                if stated is not None:
                    values[inside] = stated
        return (price + fee) * (1 + self.tax)


@dataclass(frozen=True)
class Tariff(CostTerm):
    """What imported energy costs and exported energy earns.

    Parameters
    ----------
    import_price, export_price
        Per kWh. Each is a number, the name of a data column, or a `Schedule`.
    published_at
        The clock time, like "13:00", at which a column's prices for the next day become known.
        Until then controllers are given the day before's. By default all prices are known ahead.

    Examples
    --------
    >>> night = Schedule(0.30, periods=(Period("23:00-06:00", price=0.10),))
    >>> Tariff(import_price=night, export_price="spot_price").price_columns
    ['spot_price']
    """

    name = "energy"

    import_price: float | str | Schedule
    export_price: float | str | Schedule = 0.0
    published_at: str | None = None

    def __post_init__(self) -> None:
        if self.published_at is not None:
            clock_hour(self.published_at)

    @property
    def schedules(self) -> list[Schedule]:
        """The import and the export price in their general form."""
        prices = self.import_price, self.export_price
        return [each if isinstance(each, Schedule) else Schedule(each) for each in prices]

    @property
    def price_columns(self) -> list[str]:
        return list(dict.fromkeys(each.column for each in self.schedules if each.column))

    def prices(self, outlook: Outlook) -> Prices:
        # The outlook has the schedules' prices, as far as they were known when it was made.
        return {"import_kw": outlook.import_price, "export_kw": -outlook.export_price}
