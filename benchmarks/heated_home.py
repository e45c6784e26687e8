"""A home with a battery, a car and a heat pump, beside EMHASS and beside a thermostat.

All get the same forecasts, and EMHASS's plans become instructions as those of `mpc` do. So the
inverter takes up forecast errors for both, and the thermostat follows either's planned temperature.
The hardware below replaces that of SITE, which gives the series, the weather and the tariff.
The building is simulated on the measured temperature, from `outdoor.csv` beside its site file.

Usage: python benchmarks/heated_home.py EMHASS_PYTHON SITE FROM TO [CASE...]
"""

import sys
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from beside_emhass import Emhass, EmhassMpc, closed_loop, running_emhass

import wattahead
from wattahead.mpc.assets.requests import taking
from wattahead.mpc.assets.thermal_store import ThermostatSetPoint
from wattahead.mpc.instruction import SetPoint
from wattahead.mpc.outlook import OUTDOOR, Outlook
from wattahead.mpc.physics.heat import cop_at
from wattahead.mpc.state import State
from wattahead.pipelines.backtesting.replay import Replay
from wattahead.pipelines.config import Site

# The COP is the curve that EMHASS works out, so that its model of it is exact.
CARNOT_SHARE, SUPPLY_C = 0.4, 40.0
COP = [[t, CARNOT_SHARE * (SUPPLY_C + 273.15) / (SUPPLY_C - t)] for t in range(-25, 21, 5)]
HOME = {
    "step": timedelta(hours=1),
    "heat_pump": {
        **{"name": "house", "max_kw": 4, "cop": COP, "min_c": 20, "max_c": 23},
        **{"capacity_kwh_per_k": 10, "loss_kw_per_k": 0.15},
        "comfort": [{"hours": "22:00-06:00", "min_c": 18}],
    },
    "flexible_load": {
        **{"name": "car", "max_kw": 7.4},
        "routine": [{"hours": "18:00-07:00", "energy_kwh": 8}],
    },
}


@dataclass(frozen=True)
class EmhassPlans(EmhassMpc):
    model: str
    """EMHASS's `thermal_config` has one COP, and its `thermal_battery` one indoor temperature."""
    mean_cop: float

    def _setpoints(self, outlook: Outlook, plan: dict) -> dict[str, list[SetPoint]]:
        house_kw, car_kw = (plan[name][0] / 1000 for name in ("P_deferrable0", "P_deferrable1"))
        target_c = plan["predicted_temp_heater0"][1]
        if house_kw < 1e-3:
            target_c = min(target_c, self.system.thermal_stores[0].limits_c(outlook)[0][0])
        return {
            "house": [ThermostatSetPoint(-house_kw, -house_kw, -house_kw, target_c=target_c)],
            "car": [taking(car_kw)],
        }

    def _loads(self, outlook: Outlook, state: State) -> dict:
        (house, car), hours = self.system.dispatchables, self.system.step_hours
        # EMHASS bounds the temperature at each step's start, and takes the first as measured.
        low_c, high_c = (np.r_[each[0], each[:-1]].tolist() for each in house.limits_c(outlook))
        thermal = {"min_temperatures": low_c, "max_temperatures": high_c}
        thermal["start_temperature"] = state[house.temp_key]
        capacity, loss = house.capacity_kwh_per_k, house.loss_kw_per_k
        if self.model == "thermal_config":
            thermal["heating_rate"] = self.mean_cop * house.max_kw / capacity
            thermal["cooling_constant"] = loss / capacity
        else:
            thermal |= {"volume": capacity, "density": 3600, "heat_capacity": 1, "thermal_loss": 0}
            thermal |= {"supply_temperature": SUPPLY_C, "carnot_efficiency": CARNOT_SHARE}
            thermal |= {"u_value": 1, "envelope_area": 1000 * loss, "ventilation_rate": 0}
            thermal |= {"heated_volume": 1, "indoor_target_temperature": 21}
        end_s = outlook.start_s + 3600 * hours * len(outlook)
        requests = (each for each in car.requests(state, outlook.start_s, end_s) if each.energy_kwh)
        request = next((each for each in requests if each.deadline_s <= end_s), None)
        steps = request.whole_steps(outlook.start_s, hours) if request else range(0)
        return {
            "config": {
                "number_of_deferrable_loads": 2,
                "nominal_power_of_deferrable_loads": [1000 * house.max_kw, 1000 * car.max_kw],
                "treat_deferrable_load_as_semi_cont": [False, False],
            },
            "loads": [{self.model: thermal}, {}],
            "outdoor_c": outlook.series[OUTDOOR].tolist(),
            "windows": {
                "def_total_hours": [0, request.energy_kwh / car.max_kw if request else 0],
                "def_start_timestep": [0, steps.start],
                "def_end_timestep": [0, steps.stop],
            },
        }


def compare(peer: Emhass, path: str, start: str, end: str, *wanted: str) -> None:
    given = wattahead.load_site(path)
    tables = given.model_dump(exclude_unset=True) | HOME
    tables["data"]["files"] = [*given.data.files, "outdoor.csv"]
    site = Site.model_validate(tables)
    site._path = given.path

    def cases(replay: Replay) -> dict:
        mean_cop = float(np.mean(cop_at(COP, replay.actual.series[OUTDOOR])))
        models = ("thermal_config", "thermal_battery")
        planners = {model: EmhassPlans(peer, model, mean_cop) for model in models}
        return {"thermostat": wattahead.SelfConsumption()} | planners

    for name, found in closed_loop(site, start, end, cases, *wanted):
        print(
            f"{name}: bill {found['bill']:.2f}, settled {found['settled_bill']:.2f}, "
            f"{found['discomfort_degree_hours']:.1f} degree-hours, {found['missed_kwh']:.1f} kWh "
            f"missed, {found['fallbacks']:.0f} failed plans, {found['plan_ms']:.0f} ms a plan",
            flush=True,
        )


if __name__ == "__main__":
    with running_emhass(sys.argv[1]) as emhass:
        compare(emhass, *sys.argv[2:])
