"""The grid connection, and what is curtailed or shed beyond its limits."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wattahead.mpc.assets.base import Asset
from wattahead.mpc.builder import Expression, Formulation, ProblemBuilder
from wattahead.mpc.modes import Outage
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.problem import Problem
from wattahead.mpc.state import MAX_EXPORT, MAX_IMPORT, State, StateBounds


@dataclass(frozen=True, kw_only=True)
class GridFormulation(Formulation):
    """Its power includes shed load, as supply, and curtailment, as demand."""

    one_way: Callable[[], list[Expression]]
    """Makes the mixed-integer constraints that allow only import or only export in each step."""
    keep_direction: Callable[[Problem, np.ndarray], None]
    """Allows only import in the given steps and only export in the others, until the next plan."""


@dataclass(frozen=True)
class Grid(Asset):
    """A grid connection. Positive power is import. A system without one is an island.

    Parameters
    ----------
    max_import_kw, max_export_kw
        The limits of the connection, in kW.
    battery_may_import
        Whether the battery may charge from the grid.
    battery_may_export
        Whether the battery may discharge into the grid.
    import_limit_column, export_limit_column
        Data columns with lower limits for some steps, in kW. A blank is no further limit.
    connected
        Whether there is a link at all.
    outages
        The periods in which a simulation takes the grid to be down.

    Examples
    --------
    >>> Grid(max_import_kw=11, max_export_kw=5).max_export_kw
    5
    """

    name = "grid"

    max_import_kw: float = math.inf
    max_export_kw: float = math.inf
    battery_may_import: bool = True
    battery_may_export: bool = True
    import_limit_column: str | None = field(default=None, kw_only=True)
    export_limit_column: str | None = field(default=None, kw_only=True)
    connected: bool = field(default=True, kw_only=True)
    """False only for `NO_GRID`."""
    outages: tuple[Outage, ...] = field(default=(), kw_only=True)
    """The times at which a simulation cuts the grid off. No controller is told of them ahead."""

    @property
    def rating_kw(self) -> float:
        return max(self.max_import_kw, self.max_export_kw)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for name in (self.import_limit_column, self.export_limit_column) if name)

    def states(self) -> dict[str, StateBounds]:
        return dict.fromkeys((MAX_IMPORT, MAX_EXPORT), StateBounds(math.inf, 0.0, math.inf))

    def limit_series(self, state: State, steps: int) -> dict[str, np.ndarray]:
        """The state's limits as series of an outlook. Nothing says when they end, so they last."""
        limits = {key: state.get(key, math.inf) for key in (MAX_IMPORT, MAX_EXPORT)}
        return {key: np.full(steps, kw) for key, kw in limits.items() if kw < math.inf}

    def limits_kw(self, series: Mapping[str, Any]) -> tuple[Any, Any]:
        """The limits on import and export while connected, from one step's series or from many."""
        found = [self.max_import_kw, self.max_export_kw]
        names = (MAX_IMPORT, MAX_EXPORT, self.import_limit_column, self.export_limit_column)
        for place, name in enumerate(names):
            if name and name in series:
                found[place % 2] = np.maximum(np.fmin(found[place % 2], series[name]), 0.0)
        return found[0], found[1]

    def is_connected(self, outlook: Outlook) -> np.ndarray:
        """Whether the grid is there, by step."""
        if outlook.connected is None or not self.connected:
            return np.full(len(outlook), self.connected)
        return outlook.connected.astype(bool)

    def outside_outages(self, seconds: np.ndarray) -> np.ndarray:
        """Whether each of these rising times lies outside all outages."""
        found = np.ones(len(seconds), bool)
        for start_s, end_s, _ in self.outages:
            found[slice(*seconds.searchsorted([start_s, end_s]))] = False
        return found

    def import_limit_kw(self, outlook: Outlook) -> np.ndarray:
        """The most that can be imported, by step."""
        return np.where(self.is_connected(outlook), self.limits_kw(outlook.series)[0], 0.0)

    def export_limit_kw(self, outlook: Outlook) -> np.ndarray:
        """The most that should be exported, by step. Curtailing beats a negative price."""
        is_barred = outlook.export_price < 0
        if outlook.connected is not None or not self.connected:
            is_barred |= ~self.is_connected(outlook)
        return np.where(is_barred, 0.0, self.limits_kw(outlook.series)[1])

    def formulate(self, builder: ProblemBuilder) -> GridFormulation:
        """It comes last, since what the other assets could do bounds its flows."""
        cp, others = builder.cp, list(builder.formulations.values())
        curtailed, unserved = builder.variable(nonneg=True), builder.variable(nonneg=True)
        imported = exported = cp.Constant(np.zeros(builder.steps))
        if self.connected:
            imported, exported = builder.variable(nonneg=True), builder.variable(nonneg=True)
        inward, outward = imported + unserved, exported + curtailed

        def limits(problem: Problem, importing: np.ndarray | None = None) -> list[np.ndarray]:
            outlook, ranges = problem.outlook, [each.range_kw(problem) for each in others]
            most_in = np.maximum(outlook.net_kw - sum(np.asarray(low) for low, _ in ranges), 0)
            most_out = np.maximum(sum(np.asarray(high) for _, high in ranges) - outlook.net_kw, 0)
            if importing is not None:
                most_in, most_out = most_in * importing, most_out * ~importing
            most_imported = np.minimum(most_in, self.import_limit_kw(outlook))
            return [
                most_imported,
                most_in - most_imported,
                np.minimum(most_out, self.export_limit_kw(outlook)),
                np.minimum(most_out, outlook.curtailable_kw),
                1 / np.maximum(most_in, 1e-3),
                1 / np.maximum(most_out, 1e-3),
            ]

        parameters = builder.several_series(6, limits)
        max_import, max_unserved, max_export, max_curtailed, per_kw_in, per_kw_out = parameters
        share_in, share_out = cp.multiply(per_kw_in, inward), cp.multiply(per_kw_out, outward)
        builder.constraints.append(curtailed <= max_curtailed)
        if self.connected:
            builder.constraints += [
                imported <= max_import,
                unserved <= max_unserved,
                exported <= max_export,
                # The convex hull of "in or out" keeps a relaxation from trading with itself.
                share_in + share_out <= 1,
            ]
        builder.flows |= {
            "grid_kw": imported - exported,
            "import_kw": imported,
            "export_kw": exported,
            "curtailed_kw": curtailed,
            "unserved_kw": unserved,
        }
        self._add_battery_rules(builder)
        self._add_prices(builder)
        if builder.barred_kw:
            # Loads that the battery may not feed have only the grid and the site's own surplus.
            surplus_kw = builder.series(lambda problem: np.maximum(-problem.outlook.net_kw, 0))
            builder.constraints.append(sum(builder.barred_kw) <= imported + surplus_kw)
            most_kw = builder.series(
                lambda problem: np.minimum(
                    self.limits_kw(problem.outlook.series)[0], builder.rated_kw
                )
            )
            builder.constraints += [each <= most_kw for each in builder.barred_kw if self.connected]

        def one_way() -> list[Expression]:
            importing = cp.Variable(builder.steps, boolean=True)
            return [share_in <= importing, share_out <= 1 - importing] if self.connected else []

        def keep_direction(problem: Problem, importing: np.ndarray) -> None:
            for parameter, value in zip(parameters, limits(problem, importing), strict=True):
                parameter.value = value

        return GridFormulation(
            inward - outward,
            lambda problem: (-np.inf, np.inf),
            one_way=one_way,
            keep_direction=keep_direction,
        )

    def _add_battery_rules(self, builder: ProblemBuilder) -> None:
        """A battery that may not trade takes only the surplus, and gives only the deficit."""

        def allow(flow: str, sign: int) -> None:
            def allowed_kw(problem: Problem) -> np.ndarray:
                outlook, whole_range = problem.outlook, builder.formulations["battery"].range_kw
                rating_kw = np.abs(np.array(whole_range(problem))).max()
                own_kw = np.maximum(sign * outlook.net_kw, 0)
                return np.where(self.is_connected(outlook), own_kw, rating_kw)

            builder.constraints.append(builder.flows[flow] <= builder.series(allowed_kw))

        if not self.battery_may_import:
            allow("charge_kw", -1)
        if not self.battery_may_export:
            allow("discharge_kw", 1)

    def _add_prices(self, builder: ProblemBuilder) -> None:
        cp, hours, flows = builder.cp, builder.step_hours, builder.flows
        if self.connected:
            buying = builder.series(lambda problem: problem.objective.import_price)
            selling = builder.series(lambda problem: problem.objective.export_price)
            paid = cp.multiply(buying, flows["import_kw"])
            builder.bills.append(hours * (paid - cp.multiply(selling, flows["export_kw"])))
        curtailing = builder.series(lambda problem: problem.objective.curtailment_price)
        shedding = builder.parameter(lambda problem: problem.objective.shedding_price)
        builder.penalties += [
            hours * (curtailing @ flows["curtailed_kw"]),
            hours * shedding * cp.sum(flows["unserved_kw"]),
        ]


NO_GRID = Grid(0.0, 0.0, connected=False)
"""Stands in where a system has no grid, so that no other code needs to ask."""
