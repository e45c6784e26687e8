"""Linear weights that hold the battery near a charge (Maslak and Orlowski, (23) to (25))."""

from dataclasses import dataclass

from wattahead.mpc.assets.battery import Battery
from wattahead.mpc.builder import ProblemBuilder
from wattahead.mpc.costs.base import CostTerm
from wattahead.mpc.modes import UNWEIGHTED, ByMode, penalise_distance


@dataclass(frozen=True)
class ChargeTarget(CostTerm):
    """A state of charge to stay near, on the grid and off it. Its weights are not billed."""

    name = "charge_target"
    billed = False

    soc: ByMode
    hold_weight: ByMode = UNWEIGHTED
    """Cost per hour on each kWh away from the target."""
    end_weight: ByMode = UNWEIGHTED
    """Cost on each kWh away from the target at the horizon's end."""
    swing_weight: ByMode = UNWEIGHTED
    """Cost on each kWh by which the stored energy changes."""

    def formulate(self, builder: ProblemBuilder, battery: Battery) -> None:
        flows = builder.flows
        target_soc = builder.parameter(lambda problem: self.soc.now(problem.outlook))
        penalise_distance(
            builder,
            flows["stored_kwh"] - target_soc * battery.capacity_kwh,
            self.hold_weight,
            lambda problem: self.end_weight.now(problem.outlook),
        )
        moved_kw = battery.charge_efficiency * flows["charge_kw"]
        moved_kw += flows["discharge_kw"] / battery.discharge_efficiency
        weight = builder.parameter(lambda problem: self.swing_weight.now(problem.outlook))
        builder.penalties.append(weight * builder.step_hours * builder.cp.sum(moved_kw))
