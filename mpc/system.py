"""A site's hardware and what it pays, as one system."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TypeVar

from wattahead.errors import InputError, suggest
from wattahead.mpc.assets.base import Asset, DispatchableAsset
from wattahead.mpc.assets.battery import NO_BATTERY, Battery
from wattahead.mpc.assets.grid import NO_GRID, Grid
from wattahead.mpc.assets.inverter import NO_INVERTER, Inverter
from wattahead.mpc.assets.renewable import PV, Renewable
from wattahead.mpc.assets.storage import StorageAsset
from wattahead.mpc.assets.thermal_store import ThermalStore
from wattahead.mpc.capabilities import Capabilities
from wattahead.mpc.costs.base import MONTH_DAYS, CostTerm
from wattahead.mpc.costs.energy import Tariff
from wattahead.mpc.state import CONNECTED, State, StateBounds

Part = TypeVar("Part")


@dataclass(frozen=True)
class System:
    """A list of assets and of cost terms. None of them is compulsory.

    Parameters
    ----------
    assets
        Such as `PV`, `Battery`, `Grid`, `Generator` and `FlexibleLoad`. After the battery, they
        meet an unplanned deficit in this order, and a surplus in the reverse.
    costs
        Such as `Tariff`, `DemandCharge` and `Wear`.
    step_hours
        The length of a control step, in hours. `simulate` and `bill` take it from their data.
    droop
        Droop gains in kW by asset name, if plans are to be carried out by droop. An asset that is
        left out shares in proportion to its rating.
    substeps
        The number of the simulator's steps in each control step.
    capabilities
        What the battery's hardware can be told. By default it follows any instruction.

    Examples
    --------
    >>> from wattahead import PV, Battery, Grid, Tariff
    >>> home = System([PV(6), Battery(10, 5, 5), Grid()], [Tariff(0.30, export_price=0.05)])
    >>> home.targets
    ['pv', 'load']
    """

    assets: Sequence[Asset]
    costs: Sequence[CostTerm] = ()
    _: KW_ONLY
    step_hours: float = 1.0
    droop: Mapping[str, float] | None = None
    substeps: int = 1
    capabilities: Capabilities = Capabilities()  # noqa: RUF009

    def __post_init__(self) -> None:
        for key, kind in (("assets", Asset), ("costs", CostTerm)):
            object.__setattr__(self, key, parts := tuple(getattr(self, key)))
            for part in parts:
                if not isinstance(part, kind):
                    raise InputError(
                        f"{part!r} does not belong among a system's {key}. Give hardware in the "
                        "first list, and tariffs and other cost terms in the second."
                    )
        names = [asset.name for asset in self.assets]
        for name in names:
            if names.count(name) > 1:
                raise InputError(
                    f"Two assets have the name '{name}'. Give each its own. A second battery is "
                    "a Store, and PV arrays are added up into one."
                )
        if len(self.all_of(Tariff)) > 1:
            raise InputError("A system has one Tariff. Add the prices up in a Schedule.")
        for name in self.droop or ():
            if name not in (units := [each for each in names if each != "grid"]):
                raise InputError(f"droop names '{name}', which is no unit. {suggest(name, units)}")

    def all_of(self, kind: type[Part]) -> list[Part]:
        """Its assets and cost terms of one class."""
        return [part for part in (*self.assets, *self.costs) if isinstance(part, kind)]

    @cached_property
    def battery(self) -> Battery:
        """Its battery, or one without power."""
        return next(iter(self.all_of(Battery)), NO_BATTERY)

    @cached_property
    def grid(self) -> Grid:
        """Its grid connection, or one that is never connected."""
        return next(iter(self.all_of(Grid)), NO_GRID)

    @cached_property
    def inverter(self) -> Inverter:
        """The inverter that its PV and its battery share, or one without a limit."""
        return next(iter(self.all_of(Inverter)), NO_INVERTER)

    @cached_property
    def can_switch_pv_off(self) -> bool:
        return any(each.switchable for each in self.all_of(PV))

    @cached_property
    def tariff(self) -> Tariff:
        """Its tariff, or one in which energy is free."""
        return next(iter(self.all_of(Tariff)), Tariff(0.0))

    @cached_property
    def renewables(self) -> list[Renewable]:
        return self.all_of(Renewable)

    @cached_property
    def dispatchables(self) -> list[DispatchableAsset]:
        """The assets that follow set-points of their own."""
        return [asset for asset in self.assets if isinstance(asset, DispatchableAsset)]

    @cached_property
    def stores(self) -> list[StorageAsset]:
        """The battery, and then all other stores."""
        others = [asset for asset in self.dispatchables if isinstance(asset, StorageAsset)]
        return [self.battery, *others]

    @cached_property
    def thermal_stores(self) -> list[ThermalStore]:
        return [asset for asset in self.assets if isinstance(asset, ThermalStore)]

    @property
    def targets(self) -> list[str]:
        """The powers that a plan needs forecasts of."""
        names = {"load", *(asset.name for asset in self.renewables)}
        return [target for target in ("pv", "load", "wind") if target in names]

    @property
    def columns(self) -> list[str]:
        """The data columns that its assets and cost terms read from `Outlook.series`."""
        wanted = [asset.columns for asset in self.assets] + [cost.columns for cost in self.costs]
        return list(dict.fromkeys(name for names in wanted for name in names))

    @property
    def weather(self) -> list[str]:
        """The weather variables that its assets read from `Outlook.series`."""
        return list(dict.fromkeys(name for asset in self.assets for name in asset.weather))

    @cached_property
    def past_days(self) -> int:
        """How many days before a plan its controller and its cost terms may read."""
        return max([MONTH_DAYS, *(cost.past_days for cost in self.costs)])

    @cached_property
    def states(self) -> dict[str, StateBounds]:
        """Every key of the state."""
        connected = float(self.grid.connected)
        found = {CONNECTED: StateBounds(connected, 0, connected, whole=True)}
        for asset in (self.battery, self.grid, *self.assets):
            found |= asset.states()
        return found

    @cached_property
    def initial_state(self) -> dict[str, float]:
        return {key: bounds.initial for key, bounds in self.states.items()}

    @cached_property
    def droop_gains_kw(self) -> dict[str, float]:
        """Each unit's droop gain: as stated, or else its rating."""
        units: list[Asset] = [self.battery, *self.dispatchables, *self.renewables]
        return {asset.name: asset.rating_kw for asset in units} | dict(self.droop or {})

    def with_battery(self, battery: Battery) -> "System":
        """The same system with another battery in the place of its own."""
        others = [asset for asset in self.assets if not isinstance(asset, Battery)]
        return replace(self, assets=[battery, *others])

    def check_state(self, state: State) -> None:
        """Raise an `InputError` for a key that it does not have, or a value that is impossible."""
        for key, value in state.items():
            if key not in self.states:
                raise InputError(f"The site has no state '{key}'. {suggest(key, self.states)}")
            _, least, most, whole = self.states[key]
            if not least <= value <= most or (whole and value % 1):
                kind = "a whole number" if whole else "a number"
                raise InputError(
                    f"{key} = {value:g} is not possible. Give {kind} from {least:g} to {most:g}."
                )
