"""The `[control]` section: what the controller aims at and how careful it is."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from wattahead.mpc.costs.quadratic import GridFriendly
from wattahead.mpc.windows import clock_range
from wattahead.pipelines.config.section import Duration, Fraction, NonNegative, Positive, Section

Band = Annotated[float, Field(gt=0, le=1)]


class ControlSection(Section):
    objective: Literal["bill", "grid-friendly"] = "bill"
    """What plans minimise: the bill, or the weighted squares of grid power, state of charge and its
    change."""
    coverage: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The share of forecast errors that `tightened-mpc` and `stochastic-mpc` keep room for. Stating
    it makes `auto` stand for `tightened-mpc`. Without it, that controller takes its margins from
    the mean error."""
    risk: Annotated[float, Field(ge=0, lt=1)] | None = None
    """The greatest share of days on which load may go unserved. Training then chooses the cheapest
    controller and coverage that keep it."""
    reserve_soc: Fraction = 0.0
    """The backup reserve. Charge below it is used only for load that the grid cannot cover."""
    mode_change_cost: NonNegative | None = None
    """The cost, in the tariff's currency, of each change between charging from the grid, feeding it
    and serving the site. It is not billed. By default a small one applies where plans would
    otherwise flip to and fro."""
    grid_weight: Positive = 500.0
    """The grid-friendly objective's weight on the squared grid power. Its three weights count only
    in proportion to each other."""
    dwell_weight: NonNegative = 400.0
    """The grid-friendly objective's weight on the squared state of charge."""
    cycling_weight: NonNegative = 3.0
    """The grid-friendly objective's weight on the squared change of the state of charge."""
    controller: str | None = None
    """The controller that `auto` stands for, and so the one that `plan` and `serve` use. By default
    training chooses it by the bill."""
    plant_step: Duration | None = None
    """A finer step for the simulator, like "1min". The default is the site's step."""
    droop: dict[str, NonNegative] | None = None
    """Has plans carried out by droop, with these gains in kW by asset, like `{ battery = 400,
    diesel = 75 }`. An asset that is left out has its rating, so `{}` is enough."""
    discount: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The factor on each further step's costs in a plan."""
    curtailment_weight: NonNegative = 0.0
    """The cost per hour of the squared curtailed power in kW. It is not billed."""
    curtailment_from: Literal["available", "rating"] = "available"
    """Whether `curtailment_weight` counts curtailment from the available power or from the plant's
    rating."""
    margin_cost_per_kwh: Positive | None = None
    """The cost, for each hour, of energy inside the reserve or a tightened margin. By default it is
    three times the highest price for each step."""
    solver: Literal["fast", "exact"] = "fast"
    """How plans with on/off decisions are solved: by a few relaxed problems, or by one
    mixed-integer problem."""
    time_limit_s: Positive = 10.0
    """The time allowed for each mixed-integer solve."""
    fuzzy_low_band: Band = 0.1
    """The share of the battery's range that the controller `fuzzy` counts as nearly empty."""
    fuzzy_high_band: Band = 0.1
    """The share of the battery's range that the controller `fuzzy` counts as nearly full."""
    generator_start_soc: Fraction | None = None
    """The battery's state of charge at which `cycle-charging` starts the cheapest generator. By
    default training tunes it."""
    generator_stop_soc: Fraction | None = None
    """The battery's state of charge at which `cycle-charging` stops the generators. By default
    training tunes it."""
    store_charge_soc: Fraction | None = None
    """The battery's state of charge above which `cycle-charging` feeds the other stores. By default
    training tunes it."""
    store_discharge_soc: Fraction | None = None
    """The battery's state of charge below which `cycle-charging` draws on the other stores first.
    By default training tunes it."""
    import_weight: NonNegative = 1.0
    """How much import weighs against the peak of feed-in, for the controller `feed-in-limit`."""
    peak_hours: str | None = None
    """The dear hours that the controllers `peak-shifting` and `charge-search` charge for, like
    "16:00-20:00"."""

    @field_validator("peak_hours")
    @classmethod
    def _within_a_day(cls, hours: str) -> str:
        start, end = clock_range(hours)
        if not 0 < start < end:
            raise ValueError('Give hours that lie within one day, like "16:00-20:00"')
        return hours

    @model_validator(mode="after")
    def _leaves_a_choice(self) -> Self:
        if self.risk is not None and (self.controller or self.coverage or self.objective != "bill"):
            raise ValueError(
                "With a risk, training chooses the controller and its coverage by the bill. Remove "
                "risk, or else controller, coverage and objective"
            )
        return self

    def settings(self) -> dict[str, Any]:
        """Its keys, from which each controller takes the parameters that it has."""
        smooth = GridFriendly(self.grid_weight, self.dwell_weight, self.cycling_weight)
        return self.model_dump() | {"objective": None if self.objective == "bill" else smooth}
