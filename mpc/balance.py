"""Who takes up the imbalance within one step of the plant.

By default the battery follows its instruction, then the further assets move within their orders'
bounds, and then the grid takes the rest. Under droop, the units leave their set-points only for
what the grid cannot take, and share that by their gains. Either way, before load is shed the
battery and the assets go past their orders, and then generators start by themselves. With no grid
they do so before an unplanned curtailment too. Assets meet a deficit in the plant's order, and
a surplus in the reverse.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wattahead.mpc.assets import Plant
from wattahead.mpc.equipment.asset import Moment, State
from wattahead.mpc.orders import Dispatch, Instruction, Order, orders_of
from wattahead.mpc.physics import droop

_SHORT_KW = 1e-6
Ranges = list[tuple[float, float]]


class Physics(Protocol):
    """The main battery as the simulator sees it. `Battery` is one; a finer one may keep state."""

    def power_range_kw(self, soc: float, hours: float) -> tuple[float, float]: ...

    def next_soc(self, soc: float, power_kw: float, hours: float) -> float: ...


@dataclass(slots=True)
class Flows:
    curtailed_kw: float
    battery_kw: float
    grid_kw: float
    unserved_kw: float
    assets_kw: list[float]
    orders: list[Order]
    """What each asset followed in the end."""


def _clip(value: float, low: float, high: float) -> float:
    return high if value > high else low if value < low else value


def _take_up(need_kw: float, powers: list[float], ranges: Ranges) -> None:
    for i in range(len(powers))[:: 1 if need_kw > 0 else -1]:
        before, powers[i] = powers[i], _clip(powers[i] + need_kw, *ranges[i])
        need_kw -= powers[i] - before


class Balance:
    """One step's balance, from the charge and the state at its start."""

    def __init__(
        self,
        plant: Plant,
        physics: Physics,
        instruction: Instruction,
        soc: float,
        state: State,
        now: Moment,
    ) -> None:
        self._plant, self._instruction, self._state, self._now = plant, instruction, state, now
        battery, grid, renewable = plant.battery, plant.grid, now.pv_kw + now.wind_kw
        self._net = now.load_kw - renewable
        self._supply = max(renewable, 0) + max(-now.load_kw, 0)
        self._import = grid.max_import_kw if now.connected else 0.0
        self._export = min(instruction.max_export_kw, grid.max_export_kw) if now.connected else 0.0
        self._safe = self._able = physics.power_range_kw(soc, now.hours)
        if not battery.guards_lines:
            self._able = battery.rated_range_kw(soc, now.hours)
        self._unreserved = battery.most_kw(
            soc * battery.kept(now.hours) - battery.reserve_soc, now.hours
        )

    def flows(self) -> Flows:
        assets, given = self._plant.assets, orders_of(self._instruction)
        if not assets:
            return self._under([], [], [])
        orders = [given.get(each.name) or each.rule(self._state, self._now) for each in assets]
        flows = self._under(orders, *self._ranges(orders))
        for i, asset in enumerate(assets):
            if flows.unserved_kw > _SHORT_KW and (standby := asset.standby(orders[i])):
                orders[i] = standby
                flows = self._under(orders, *self._ranges(orders))
        return flows

    def _ranges(self, orders: list[Order]) -> tuple[Ranges, Ranges]:
        """What each asset is able to give, and what its order allows of that."""
        pairs = zip(self._plant.assets, orders, strict=True)
        able = [asset.range_kw(self._state, order, self._now) for asset, order in pairs]
        allowed = [
            (_clip(order.min_kw, *each), _clip(order.max_kw, *each))
            for order, each in zip(orders, able, strict=True)
        ]
        return able, allowed

    def _under(self, orders: list[Order], able: Ranges, allowed: Ranges) -> Flows:
        sink, forced = self._supply + self._export, bool(orders)
        if isinstance(self._instruction, Dispatch) and self._instruction.by_droop:
            power, powers = self._by_droop(self._instruction, orders, allowed)
        else:
            power, powers = self._in_turn(orders, allowed)
            if not self._now.connected:
                # An island stores a surplus, unless it was told to curtail it.
                sink, forced = _clip(-self._instruction.grid_setpoint_kw, 0, sink), True
        # The battery covers what the grid cannot, and gives no more than has somewhere to go.
        net = self._net - sum(powers)
        power = max(power, net - self._import)
        power = min(power, net + sink if forced else max(net + sink, 0))
        power = _clip(power, *self._able)
        if powers:
            left = net - power
            _take_up(left - _clip(left, -sink, self._import), powers, able)
        left = self._net - sum(powers) - power
        grid_kw = _clip(left, -self._export, self._import)
        return Flows(max(grid_kw - left, 0), power, grid_kw, max(left - grid_kw, 0), powers, orders)

    def _in_turn(self, orders: list[Order], allowed: Ranges) -> tuple[float, list[float]]:
        instruction, grid = self._instruction, self._plant.grid
        powers = [_clip(o.setpoint_kw, *each) for o, each in zip(orders, allowed, strict=True)]
        net = self._net - sum(powers)
        # The inverter guards the connection's rules and the reserve before it obeys.
        power = min(instruction.battery_kw(net), self._unreserved)
        if not grid.battery_may_import and self._now.connected:
            power = max(power, min(net, 0))
        if not grid.battery_may_export and self._now.connected:
            power = min(power, max(net, 0))
        if powers:
            power, aim = _clip(power, *self._able), min(instruction.grid_setpoint_kw, self._import)
            # A set-point past the export cap allows curtailment, but nothing works to cause it.
            left = net - power
            _take_up(left - _clip(left, aim, max(aim, -self._export)), powers, allowed)
        return power, powers

    def _by_droop(
        self, dispatch: Dispatch, orders: list[Order], allowed: Ranges
    ) -> tuple[float, list[float]]:
        gains, now, own = self._plant.droop_gains_kw, self._now, dispatch.orders["battery"]
        most = min(own.max_kw, self._unreserved)
        rows = [
            (
                own.setpoint_kw,
                gains["battery"],
                *(_clip(x, *self._safe) for x in (own.min_kw, most)),
            )
        ]
        for asset, order, each in zip(self._plant.assets, orders, allowed, strict=True):
            rows.append((order.setpoint_kw, gains[asset.name], *each))
        demand = self._net
        for name, available in (("pv", now.pv_kw), ("wind", now.wind_kw)):
            if name in dispatch.orders and available > 0:
                rows.append((dispatch.orders[name].setpoint_kw, gains[name], 0.0, available))
                demand += available
        # A grid holds the frequency for as long as it can.
        at_rest = sum(_clip(setpoint, low, high) for setpoint, _, low, high in rows)
        demand -= _clip(demand - at_rest, -self._export, self._import)
        units = np.array([(*row, 0.0) for row in rows])
        left = droop.settle(units, demand)
        power, *powers = units[: 1 + len(orders), droop.POWER].tolist()
        # The battery forms the grid, so it is the one that is pushed past its lines.
        return power + left, powers
