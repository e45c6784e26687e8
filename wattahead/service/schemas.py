"""What the service is sent and what it answers. The OpenAPI schema and the client share these."""

import re
from collections.abc import Mapping
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

MOST_BYTES = 4 * 2**20
MOST_ROWS = 20_000
MOST_DAYS_AHEAD = 7
MOST_COVARIATES = 64


def _iso_time(value: object) -> datetime:
    if isinstance(value, str):
        # An unescaped + in a URL arrives as a space.
        text = re.sub(r"(T[\d:.]+) (\d\d:?\d\d)$", r"\1+\2", value)
        try:
            value = datetime.fromisoformat(text)
        except ValueError:
            value = None
    if not isinstance(value, datetime) or value.tzinfo is None:
        raise ValueError("Write a time with Z or an offset, like 2024-06-01T12:00:00Z")
    if not 2000 <= value.year < 2200:
        raise ValueError(f"The year {value.year} is not possible. Check the sender's clock")
    return value


Time = Annotated[AwareDatetime, BeforeValidator(_iso_time)]
Number = Annotated[float, Field(ge=-1e6, le=1e6)]
Total = Annotated[float, Field(ge=0, le=1e12)]
Temperature = Annotated[float, Field(ge=-40, le=110)]
_TEMP = "_temp_c"
Soc = Annotated[float, Field(ge=0, le=1)]


def _example(**fields: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [fields]})


class RequestBody(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Row(RequestBody):
    time: Time

    def numbers(self) -> dict[str, float]:
        return self.model_dump(exclude={"time", "end"}, exclude_none=True)


class _Prices(Row):
    import_price: Number | None = None
    export_price: Number | None = None
    spot_price: Number | None = None


class Weather(Row):
    """Means from `time` to the next row."""

    model_config = _example(time="2024-06-01T12:00:00Z", ghi_w_m2=640, temp_c=21.5)
    ghi_w_m2: Annotated[float, Field(ge=-50, le=1600)] | None = None
    temp_c: Annotated[float, Field(ge=-90, le=65)] | None = None
    wind_speed_m_s: Annotated[float, Field(ge=0, le=80)] | None = None


class WeatherRow(Weather):
    """Means from `time` to the next row. Any further number is a covariate of its own name."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[
        Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,63}$")], Number | None
    ]
    pv_forecast_kw: Annotated[float, Field(ge=0, le=1e6)] | None = Field(
        None, description="Someone else's forecast of the PV's power."
    )

    @model_validator(mode="after")
    def _has_only_covariates(self) -> Self:
        further = self.model_extra or {}
        if len(further) > MOST_COVARIATES:
            raise ValueError(f"It has over {MOST_COVARIATES} covariates. Send fewer")
        for name in further:
            if name in ("issued_at", "end") or name.endswith(("_kw", "_kwh", "_price")):
                raise ValueError(f"'{name}' is no weather. A PV forecast is pv_forecast_kw")
            # A known name without its unit would be a new covariate, which no model reads yet.
            for known in WeatherRow.model_fields:
                if known.startswith(f"{name}_"):
                    raise ValueError(f"'{name}' has no unit. Did you mean '{known}'?")
        return self


class Measurement(Weather, _Prices):
    """Power from `time` until the next row or the step's end; counters and `soc` at `time`."""

    model_config = _example(time="2024-06-01T12:00:00Z", pv_kw=2.4, load_kw=0.6, soc=0.55)
    pv_kw: Number | None = None
    wind_kw: Number | None = None
    load_kw: Number | None = None
    submeter_kw: Number | None = Field(None, description="A car or the like, taken off the load.")
    grid_kw: Number | None = Field(None, description="Import is positive.")
    battery_kw: Number | None = Field(None, description="Discharge is positive.")
    pv_total_kwh: Total | None = None
    wind_total_kwh: Total | None = None
    load_total_kwh: Total | None = None
    submeter_total_kwh: Total | None = None
    import_total_kwh: Total | None = None
    export_total_kwh: Total | None = None
    charge_total_kwh: Total | None = None
    discharge_total_kwh: Total | None = None
    soc: Soc | None = None
    temperatures: Annotated[dict[str, Temperature], Field(max_length=100)] | None = Field(
        None, description="In °C at `time`, by the name of a heat pump or a hot-water tank."
    )

    @classmethod
    def of(cls, time: datetime, quantities: Mapping[str, float | None]) -> "Measurement":
        """A row from quantities that may include temperatures, like `house_temp_c`."""
        own = {key: value for key, value in quantities.items() if not key.endswith(_TEMP)}
        others = ((key, value) for key, value in quantities.items() if key not in own)
        temperatures = {
            key.removesuffix(_TEMP): value for key, value in others if value is not None
        }
        return cls.model_validate({"time": time, **own, "temperatures": temperatures or None})

    def numbers(self) -> dict[str, float]:
        found = self.model_dump(exclude={"time", "temperatures"}, exclude_none=True)
        return found | {name + _TEMP: value for name, value in (self.temperatures or {}).items()}


class Price(_Prices):
    """Prices per kWh, under the column names that the site's tariff gives."""

    model_config = _example(time="2024-06-01T12:00:00Z", import_price=0.31) | {"extra": "allow"}
    __pydantic_extra__: dict[str, Number]
    end: Time | None = Field(None, description="By default the next row's time, within an hour.")


class WeatherForecast(RequestBody):
    model_config = _example(rows=[{"time": "2024-06-01T12:00:00Z", "ghi_w_m2": 640}])
    issued_at: Time | None = Field(None, description="By default, the running step's start.")
    rows: Annotated[list[WeatherRow], Field(max_length=MOST_ROWS, fail_fast=True)]


Measurements = Annotated[list[Measurement], Field(max_length=MOST_ROWS, fail_fast=True)]
Prices = Annotated[list[Price], Field(max_length=MOST_ROWS, fail_fast=True)]


class PlanRequest(RequestBody):
    model_config = _example(soc=0.4)
    soc: Soc | None = Field(
        None, description="The state of charge at the step's start. By default, the measured one."
    )
    at: Time | None = Field(None, description="Asks what would be planned then; changes nothing.")
    peak_kw: Annotated[float, Field(ge=0, le=1e6)] | None = Field(
        None, description="The month's highest import so far. By default, the measured one."
    )
    state: Annotated[dict[str, Number], Field(max_length=1000)] = Field(
        default_factory=dict,
        description="Like `hydrogen_soc`, `diesel_on`, `grid_connected` and `max_import_kw`.",
    )


class EnergyRequest(RequestBody):
    """A request for energy by a deadline. It replaces any earlier one for that name."""

    model_config = _example(name="car", energy_kwh=12, deadline="2024-06-02T05:00:00Z")
    name: Annotated[str, Field(max_length=100)] = Field(
        description="Of a flexible load or appliance."
    )
    deadline: Time
    energy_kwh: Annotated[float, Field(ge=0, le=1e6)] | None = Field(
        None, description="Left out for an appliance. 0 cancels all that opens before the deadline."
    )
    soc: Soc | None = Field(None, description="A car's charge now, in place of `energy_kwh`.")
    target_soc: Soc | None = Field(None, description="The charge that it is to have by then.")
    earliest: Time | None = Field(None, description="By default, now.")


Day = Annotated[date, Field(strict=False, ge=date(2000, 1, 1), lt=date(2200, 1, 1))]


class OverrideRequest(RequestBody):
    """It replaces any earlier one. "auto" returns to the plan."""

    model_config = _example(mode="auto")
    mode: Literal["auto", "pause", "charge"] = Field(
        description="A pause is self-consumption. A charge is at full power, within all limits."
    )
    hours: Annotated[float, Field(gt=0)] | None = Field(None, description="How long it lasts.")


class Override(BaseModel):
    mode: Literal["pause", "charge"]
    until: datetime


class AwayRequest(RequestBody):
    """The load of days away is forecast as that of an empty site, and no model learns from it."""

    model_config = _example(start="2026-08-01", end="2026-08-15")
    start: Day = Field(description="The first day, on the site's clock.")
    end: Day = Field(description="The day of the return.")
    away: bool = Field(True, description="False marks these days as at home again.")


class Away(BaseModel):
    start: date
    end: date = Field(description="The day of the return.")


class OpenRequest(BaseModel):
    """A request for energy that has not yet been met."""

    name: str
    earliest: datetime
    deadline: datetime
    energy_kwh: float = Field(description="What it still needs.")
    missing_kwh: float = Field(description="What even its full power cannot give by the deadline.")


class Refusal(BaseModel):
    detail: str = Field(description="The cause and the remedy.")
    field: str | None = None


class Stored(BaseModel):
    rows: int
    changed: int = Field(description="Values that were new, or differed from the stored ones.")


class Provenance(BaseModel):
    """The data and the models from which an answer was made."""

    site: str
    origin: datetime = Field(description="The first step. Only earlier measurements are used.")
    expires_at: datetime = Field(
        description="A minute after the first step. A battery that has no newer instruction by "
        "then should go back to self-consumption."
    )
    model_versions: dict[str, str] = Field(description="By target; `baseline` for no model.")
    measurement_age_s: float | None = Field(
        description="From the end of the newest measured step to the origin, for the target that "
        "lags most. Null if one was never measured."
    )
    degraded: bool
    warnings: list[str] = Field(description="Why the answer is degraded.")


class Band(BaseModel):
    """Power in kW at each step."""

    mean: list[float]
    q05: list[float]
    q50: list[float]
    q95: list[float]


def _absent(value: object) -> bool:
    return value is None


class Forecast(Provenance):
    """One horizon of each target's power, with its quantiles."""

    time: list[datetime]
    pv: Band | None = Field(None, exclude_if=_absent)
    load: Band
    wind: Band | None = Field(None, exclude_if=_absent)


class ReviewedBand(Band):
    measured: list[float | None]


class Review(BaseModel):
    """Past days, as the present models forecast each from its midnight, and as measured."""

    time: list[datetime]
    pv: ReviewedBand | None = Field(None, exclude_if=_absent)
    load: ReviewedBand
    wind: ReviewedBand | None = Field(None, exclude_if=_absent)


class AssetSetpoint(BaseModel):
    """Give `setpoint_kw`, and move between the bounds to take up an imbalance."""

    setpoint_kw: float
    min_kw: float
    max_kw: float | None = Field(description="Null where there is no limit.")
    running: bool
    notice_kw: float | None = Field(
        None, exclude_if=_absent, description="The rise in demand to ask of a slow channel now."
    )
    target_c: float | None = Field(
        None, exclude_if=_absent, description="The temperature to set a thermostat to, in °C."
    )


class InstructionSchema(BaseModel):
    """Follow `battery_kw = clip(net_load - grid_setpoint_kw, battery_min_kw, battery_max_kw)`."""

    grid_setpoint_kw: float
    battery_min_kw: float
    battery_max_kw: float
    max_export_kw: float | None = Field(description="Null where there is no limit.")
    min_soc: float | None = Field(None, exclude_if=_absent, description="Stop discharging here.")
    max_soc: float | None = Field(None, exclude_if=_absent, description="Stop charging here.")
    max_import_kw: float | None = Field(
        None, exclude_if=_absent, description="Charge less, or discharge, to import no more."
    )
    max_pv_kw: float | None = Field(None, exclude_if=_absent, description="Curtail PV above this.")
    orders: dict[str, AssetSetpoint] | None = Field(
        None,
        exclude_if=_absent,
        description="By asset. The battery's net load is what their set-points leave.",
    )


class Plan(Provenance):
    """The instruction for the first step, and the flows that are expected over the horizon."""

    instruction: InstructionSchema
    controller: str
    reason: str
    initial_soc: float
    time: list[datetime]
    pv_kw: list[float]
    wind_kw: list[float] | None = Field(None, exclude_if=_absent)
    load_kw: list[float]
    curtailed_kw: list[float]
    battery_kw: list[float]
    grid_kw: list[float]
    unserved_kw: list[float]
    soc: list[float] = Field(description="At the end of each step.")
    import_price: list[float]
    export_price: list[float]
    assets: dict[str, list[float]] | None = Field(
        None,
        exclude_if=_absent,
        description="Of the other assets: `NAME_kw`, `NAME_cost`, and the state after each step.",
    )
    unknown_prices: list[str] | None = Field(
        None, exclude_if=_absent, description="The columns whose price for this step is a stand-in."
    )
    missing_kwh: dict[str, float] | None = Field(
        None, exclude_if=_absent, description="By name, what requests will lack at their deadlines."
    )


class DriverStatus(BaseModel):
    name: str
    control: bool = Field(description="Without it, nothing is written.")
    checked_at: datetime
    origin: datetime | None = Field(description="Of the plan that the settings follow.")
    settings: dict[str, float | str] = Field(description="What is written, or would be.")
    released: str | None = Field(description="Why the battery is left on self-consumption.")
    lapses_after_s: float | None = Field(description="Null if the hardware has no timer.")
    writes_today: int
    daily_writes: int


class Savings(BaseModel):
    since: datetime
    steps: int
    basis: Literal["metered", "simulated"] = Field(
        description="Whether the bill comes from the grid meter, or from the instructions applied "
        "to the measured generation and load."
    )
    bill: float
    self_consumption_bill: float
    savings: float


class Status(Provenance):
    """A site's health, its savings, and the state of its driver."""

    timezone: str
    currency: str
    has_battery: bool
    savings: Savings | None
    health: dict[str, dict[str, float | None]] = Field(
        description="Each target's metrics over the last week, as `wattahead monitor` gives them."
    )
    alerts: list[str] = Field(description="What needs a person, whether or not answers suffer.")
    last_training: str
    driver: DriverStatus | None = None
    override: Override | None = None
    away: list[Away] = Field(default_factory=list, description="The periods that have not ended.")
    credits: list[str] = Field(
        default_factory=list, description="The price feeds, and their terms."
    )
