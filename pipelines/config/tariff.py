"""The `[tariff]` section, and the cost terms that it stands for."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from wattahead.features.clock import MINUTE
from wattahead.mpc.costs import energy
from wattahead.mpc.costs.base import CostTerm
from wattahead.mpc.costs.billing_period import BillingPeriod
from wattahead.mpc.costs.daily_charge import DailyCharge
from wattahead.mpc.costs.demand_charge import DemandCharge
from wattahead.mpc.costs.net_metering import NetMetering
from wattahead.mpc.costs.tier import Tier
from wattahead.mpc.costs.wear import Wear
from wattahead.mpc.windows import Window, clock_hour
from wattahead.pipelines.config.section import Duration, Fraction, NonNegative, Section
from wattahead.pipelines.config.window import Days, Hours, Month, Months, window_of


class Period(Section):
    """A price or a fee for some hours, days and months of the site's clock."""

    price: float | None = None
    """The price per kWh that takes the place of `base` times `factor` at these times."""
    fee: float | None = None
    """The fee per kWh that takes the place of the usual `fee` at these times."""
    hours: Hours = "00:00-24:00"
    """The clock times at which it holds, like "22:00-06:00"."""
    days: Days | None = None
    """The days on which it holds, by default all. A public holiday counts as "holiday" and not as
    its weekday."""
    months: Months | None = None
    """The months in which it holds, by default all."""
    up_to_kwh: NonNegative | None = None
    """The allowance for which `price` holds."""
    price_beyond: float | None = None
    """The price per kWh beyond the allowance."""
    per: Literal["period", "day", "month"] = "period"
    """Whether the allowance starts anew each time that the period comes, each day or each month."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.price is None and self.fee is None:
            raise ValueError("Give the period a price or a fee")
        has_allowance = self.model_fields_set & {"up_to_kwh", "price_beyond", "per"}
        if has_allowance and None in (self.price, self.up_to_kwh, self.price_beyond):
            raise ValueError("An allowance needs all of price, up_to_kwh and price_beyond")
        return self

    @property
    def window(self) -> Window:
        return window_of(self.hours, self.days, self.months)

    def build(self) -> energy.Period:
        window = self.window
        return energy.Period(window.hours, window.days, window.months, self.price, self.fee)


class TierSection(Section):
    """What each kWh beyond `above_kwh` in a day or a month adds to the price."""

    above_kwh: NonNegative
    """The energy beyond which the surcharge applies."""
    surcharge: float
    """What each further kWh adds to the price, before tax. It may be negative."""
    per: Literal["day", "month"] = "month"
    """Whether the energy is counted by the day or by the month."""


class BandSection(Section):
    from_kw: NonNegative
    """The peak at which the band starts."""
    charge: NonNegative
    """The month's charge in this band, in the tariff's currency."""


class Schedule(Section):
    """(base * factor + fee) * (1 + tax). A period's price takes the place of base * factor, and
    its fee that of the fee. Where periods overlap, the last one wins."""

    base: float | str
    """A price per kWh, or the name of the data column that holds one."""
    factor: float = 1.0
    """The factor on the base."""
    fee: float = 0.0
    """What is added to each kWh, before tax."""
    tax: Fraction = 0.0
    """The tax as a fraction, like 0.19."""
    periods: list[Period] = Field(default_factory=list)
    """Another price or fee for some hours, days and months. Where periods overlap, the last one
    wins."""
    tiers: list[TierSection] = Field(default_factory=list)
    """A surcharge on the energy beyond some amount. Several tiers add up."""

    def build(self) -> energy.Schedule:
        base = self.base.lower() if isinstance(self.base, str) else self.base
        periods = tuple(period.build() for period in self.periods)
        return energy.Schedule(base, periods, self.factor, self.fee, self.tax)

    def tier_terms(self, flow: Literal["import_kw", "export_kw"]) -> list[Tier]:
        """Its tiers and its periods' allowances. A higher price of export is a lower cost."""
        factor = (1 + self.tax) * (1 if flow == "import_kw" else -1)
        found = [Tier(t.above_kwh, factor * t.surcharge, per=t.per, flow=flow) for t in self.tiers]
        for place, each in enumerate(self.periods):
            if each.up_to_kwh is None or each.price_beyond is None or each.price is None:
                continue
            later = self.periods[place + 1 :]
            tier = Tier(
                each.up_to_kwh,
                factor * (each.price_beyond - each.price),
                per="window" if each.per == "period" else each.per,
                window=each.window,
                unless=tuple(other.window for other in later if other.price is not None),
                flow=flow,
            )
            found.append(tier)
        return found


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
    """The currency of all prices and costs, like "EUR"."""
    import_price: Price
    """What an imported kWh costs: a number, the name of a data column, or a table that gives `(base
    * factor + fee) * (1 + tax)`."""
    export_price: Price = 0.0
    """What an exported kWh earns, in the same forms as `import_price`."""
    published_at: str | None = None
    """The clock time, like "13:00", at which a price column becomes known for the next day. The
    default is the price feed's usual hour, and without a feed all prices are known ahead."""
    peak_charge_per_kw: NonNegative = 0.0
    """The monthly charge on the peak of import."""
    peak_charge_bands: list[BandSection] = Field(default_factory=list)
    """One band of a monthly charge that rises in steps with the peak of import."""
    peak_charge_min_kw: NonNegative = 0.0
    """The lowest peak that is billed."""
    peak_charge_hours: Hours = "00:00-24:00"
    """The clock times at which import counts towards the peak."""
    peak_charge_days: Days | None = None
    """The days on which import counts towards the peak, by default all."""
    peak_charge_months: Months | None = None
    """The months in which import counts towards the peak, by default all."""
    peak_charge_highest_days: Annotated[int, Field(ge=1, le=28)] = 1
    """The number of days whose highest daily peaks are averaged to give the month's peak."""
    peak_charge_interval: Duration | None = None
    """The interval over which import is averaged for the peak, up to "1h". The default is the
    site's step."""
    net_metering: BillingPeriod | None = None
    """With it, export earns the import price, up to the energy that was imported in the same day,
    month or year."""
    net_metering_first_month: Month = 1
    """The month with which a year of net metering starts."""
    daily_charge: NonNegative = 0.0
    """A fixed charge for each day, in the tariff's currency."""
    wear_cost_per_kwh: NonNegative = 0.0
    """The cost of wear, which is billed on each kWh that the battery gives."""

    @field_validator("published_at")
    @classmethod
    def _readable(cls, time: str) -> str:
        clock_hour(time)
        return time

    @model_validator(mode="after")
    def _no_key_is_idle(self) -> Self:
        details = self.model_fields_set - {"peak_charge_per_kw", "peak_charge_bands"}
        idle = sorted(key for key in details if key.startswith("peak_charge"))
        if idle and not self._demand_charge():
            raise ValueError(
                f"{idle[0]} needs a charge. Add peak_charge_per_kw or peak_charge_bands"
            )
        if self.net_metering_first_month != 1 and self.net_metering != "year":
            raise ValueError('net_metering_first_month needs net_metering = "year"')
        self._demand_charge()
        return self

    def _demand_charge(self) -> DemandCharge | None:
        if not (self.peak_charge_per_kw or self.peak_charge_bands):
            return None
        interval = self.peak_charge_interval
        return DemandCharge(
            self.peak_charge_per_kw,
            min_kw=self.peak_charge_min_kw,
            window=window_of(
                self.peak_charge_hours, self.peak_charge_days, self.peak_charge_months
            ),
            highest_days=self.peak_charge_highest_days,
            interval_minutes=interval // MINUTE if interval else None,
            bands=[(band.from_kw, band.charge) for band in self.peak_charge_bands],
        )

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
        bought, sold = self.schedules().values()
        terms: list[CostTerm | None] = [
            self.energy_term(),
            *bought.tier_terms("import_kw"),
            *sold.tier_terms("export_kw"),
            self._demand_charge(),
            NetMetering(self.net_metering, self.net_metering_first_month)
            if self.net_metering
            else None,
            DailyCharge(self.daily_charge) if self.daily_charge else None,
            Wear(self.wear_cost_per_kwh) if self.wear_cost_per_kwh else None,
        ]
        return [term for term in terms if term]
