"""The time of one stochastic plan with all its preparation, for sites with more than a battery.

    python benchmarks/whole_sites.py

The series are those of the generated home, with a generated price for each step.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import wattahead as wa

ZONE = "America/New_York"
START, END = "2023-03-20", "2023-03-24"
BATTERY = wa.Battery(10, 5, 5)
CAR = wa.FlexibleLoad("car", 7.4, 1.4, routines=(wa.Routine(17, 31, 12),), timezone=ZONE)
HOUSE = wa.HeatPump("house", 3, 8, 0.15, cop=[(-7, 2.5), (7, 4.0)], min_c=20, max_c=23)
HYDROGEN = wa.Store(80, 1.5, 2, 0.65, 0.5, name="hydrogen", wear_cost_per_kwh=0.05)
DIESEL = wa.Generator("diesel", 4, 1, cost_per_kwh=0.5, cost_per_hour=0.3, cost_per_switch=0.2)
GRID, TARIFF = wa.Grid(11), wa.Tariff("price", 0.05)
SITES = {
    "battery": ("15min", [BATTERY, GRID], TARIFF),
    "with self-discharge": ("15min", [replace(BATTERY, self_discharge_per_day=1e-3), GRID], TARIFF),
    "battery and car": ("15min", [BATTERY, GRID, CAR], TARIFF),
    "battery, car and heat pump": ("15min", [BATTERY, GRID, CAR, HOUSE], TARIFF),
    "island": ("1h", [BATTERY, HYDROGEN, DIESEL], wa.UnservedLoad(20)),
}


def generated(step: str) -> tuple[pd.DataFrame, dict]:
    data = wa.sample_data().loc["2023-02-01":END, ["pv_kw", "load_kw"]]
    data = data.resample(step).mean().ffill()
    day = np.sin((data.index.hour + data.index.minute / 60 - 11) * np.pi / 12)
    noise = np.random.default_rng(0).normal(0, 0.02, len(data))
    data = data.assign(price=0.28 + 0.1 * day + noise, temp_c=4 + 4 * day)
    history = data.loc[:"2023-03-19"]
    pv = wa.PVForecaster(latitude=36.1, longitude=-79.95, timezone=ZONE, peak_kw=6, model="ridge")
    load = wa.LoadForecaster(timezone=ZONE, model="ridge")
    return data, {"pv": pv.fit(history["pv_kw"]), "load": load.fit(history["load_kw"])}


def main() -> None:
    inputs = {step: generated(step) for step in ("15min", "1h")}
    for name, (step, assets, cost) in SITES.items():
        system, (data, forecasters) = wa.System([wa.PV(6), *assets], [cost]), inputs[step]
        for controller in (wa.StochasticMpc(), wa.Mpc()):
            found = wa.simulate(
                system, controller, data, forecasters=forecasters, start=START
            ).metrics
            print(
                f"{name}, {controller.name}: {found['plan_ms']:.2f} ms "
                f"({found['plan_cpu_ms']:.2f} ms of CPU), score {found['score']:.4f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
