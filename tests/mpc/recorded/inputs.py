"""Three generated sites, with forecasts that no forecaster made, so that only control is held."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

FOLDER = Path(__file__).parent
PLANNERS = ["mpc", "tightened-mpc", "tightened-mpc:0.8", "stochastic-mpc"]
ON_A_GRID = ["feed-in-limit", "peak-shifting", "charge-search"]
ON_AN_ISLAND = ["fuzzy", "minimax", "constant-setpoints"]
CONTROLLERS = {
    "plain": ["none", "self-consumption", *PLANNERS, *ON_A_GRID],
    "flexible": ["none", "self-consumption", *PLANNERS, *ON_A_GRID],
    "island": ["none", "self-consumption", *PLANNERS, *ON_AN_ISLAND],
}
TIMES = pd.date_range("2024-05-01", periods=24 * 24, freq="h", tz="UTC", name="time")
STEPS = {"plain": TIMES[15 * 24 : 22 * 24], "flexible": TIMES[15 * 24 : 17 * 24]}
STEPS["island"] = STEPS["flexible"]
HORIZON_STEPS = {"plain": 24, "flexible": 12, "island": 12}
WINDOW_ERROR_KWH = 2.0


def measurements():
    rng, hour = np.random.default_rng(0), TIMES.hour.to_numpy()
    sun = np.maximum(np.sin((hour - 5.5) * np.pi / 14), 0)
    evening = (hour >= 17) & (hour < 22)
    price = 0.22 + 0.15 * evening - 0.1 * (hour < 5) + rng.normal(0, 0.02, len(hour))
    columns = {
        "pv_kw": 5 * sun * rng.uniform(0.1, 1, 24).repeat(24) * rng.uniform(0.8, 1, len(hour)),
        "load_kw": (0.6 + 1.2 * evening) * rng.uniform(0.6, 1.4, len(hour)),
        "import_price": price,
        "export_price": price - 0.16,
    }
    return pd.DataFrame(columns, TIMES).round(4)


def write_site(name, folder):
    measurements().to_csv(folder / "measurements.csv")
    (folder / "site.toml").write_text((FOLDER / f"{name}.toml").read_text())
    return folder / "site.toml"


def means_kw(name):
    """By target, step and lead: the mean of what happened and of the day before."""
    data, first = measurements(), TIMES.get_loc(STEPS[name][0])
    blurred = (data + data.shift(24)) / 2
    return {
        target: sliding_window_view(blurred[f"{target}_kw"].to_numpy(), HORIZON_STEPS[name])[
            first : first + len(STEPS[name])
        ]
        for target in ("pv", "load")
    }


def bounds_kw(name):
    return {target: np.array([0.7 * kw, 1.3 * kw]) for target, kw in means_kw(name).items()}


class Scenarios:
    def errors_kw(self, row, means_kw):
        rng = np.random.default_rng(row)
        cloud, demand = rng.normal(0, 0.3, (40, 1)), rng.normal(0, 0.2, (40, len(means_kw["pv"])))
        return demand * means_kw["load"] - cloud * means_kw["pv"]
