"""The `[tariff]` section, and the cost terms that it stands for."""

from typing import Annotated, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from wattahead.mpc.costs import energy
from wattahead.mpc.costs.base import CostTerm
from wattahead.mpc.costs.demand_charge import DemandCharge
from wattahead.mpc.costs.wear import Wear
from wattahead.mpc.windows import Day, clock_hour, clock_range
from wattahead.pipelines.config.section import Fraction, NonNegative, Section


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

    def build(self) -> energy.Period:
        days, months = self.days and tuple(self.days), self.months and tuple(self.months)
        return energy.Period(self.hours, days or None, months or None, self.price, self.fee)


class Schedule(Section):
    """(base * factor + fee) * (1 + tax). A period's price takes the place of base * factor, and
    its fee that of the fee. Where periods overlap, the last one wins."""

    base: float | str
    factor: float = 1.0
    fee: float = 0.0
    tax: Fraction = 0.0
    periods: list[Period] = Field(default_factory=list)

    def build(self) -> energy.Schedule:
        base = self.base.lower() if isinstance(self.base, str) else self.base
        periods = tuple(period.build() for period in self.periods)
        return energy.Schedule(base, periods, self.factor, self.fee, self.tax)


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
        clock_hour(time)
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

    def energy_term(self) -> energy.Tariff:
        import_price, export_price = (each.build() for each in self.schedules().values())
        return energy.Tariff(import_price, export_price, self.published_at)

    def build(self) -> list[CostTerm]:
        terms: list[CostTerm] = [self.energy_term()]
        terms += [DemandCharge(self.peak_charge_per_kw)] if self.peak_charge_per_kw else []
        return terms + ([Wear(self.wear_cost_per_kwh)] if self.wear_cost_per_kwh else [])
