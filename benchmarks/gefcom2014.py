"""The solar track of GEFCom2014 (Hong et al., 2016), through `PVForecaster` with its defaults.

Usage: python benchmarks/gefcom2014.py FOLDER [--model NAME] [--months N]
FOLDER holds plant1.csv to plant3.csv, each with `time`, `pv_kw` per kW of rating, and the weather.

For each month from July 2013 to June 2014 and each plant, it learns from all before the month and
forecasts the month's 99 percentiles from the plant's own weather alone. That forecast comes from
the weather model whatever `--model` is, so `--model profile` gives the same score sooner.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

import wattahead

LEVELS = np.arange(1, 100) / 100
MONTHS = pd.date_range("2013-07-01", periods=13, freq="MS", tz="UTC")


def pinball_loss(plant: pd.DataFrame, month: int, model: str | None) -> float:
    start, end = MONTHS[month], MONTHS[month + 1]
    power_kw, weather = plant["pv_kw"], plant.drop(columns="pv_kw")
    forecaster = wattahead.PVForecaster(
        latitude=-36, longitude=149, peak_kw=1.0, quantiles=LEVELS, model=model
    )
    forecaster.fit(power_kw[power_kw.index < start], weather[weather.index < start])
    quantiles = forecaster.predict(at=start, until=end, weather=weather).drop(columns="mean")
    errors = quantiles.rsub(power_kw.reindex(quantiles.index), axis=0).to_numpy()
    return float(np.nanmean(np.maximum(LEVELS * errors, (LEVELS - 1) * errors)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model")
    parser.add_argument("--months", type=int, default=12)
    options = parser.parse_args()
    files = [options.folder / f"plant{number}.csv" for number in (1, 2, 3)]
    plants = [pd.read_csv(file, index_col="time", parse_dates=True) for file in files]
    losses = []
    for month in range(options.months):
        losses.append(np.mean([pinball_loss(plant, month, options.model) for plant in plants]))
        print(f"{MONTHS[month]:%Y-%m}: {losses[-1]:.5f}", flush=True)
    print(f"Pinball loss {np.mean(losses):.5f}, in {time.process_time() / 60:.1f} CPU minutes")
