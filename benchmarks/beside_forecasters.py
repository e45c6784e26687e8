"""Error and training time beside other forecasters, each run from an environment of its own.

Usage: python benchmarks/beside_forecasters.py SITE FROM TO NAME=PYTHON... [--target T] [--stride N]
NAME is statsforecast, darts, tide or openstef. The site's horizon must be 24 hours. If the site has
weather, all get it: for training as it stood at each step, and for a forecast as at its origin.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import wattahead
from wattahead.features.weather import ISSUED_AT
from wattahead.models.fitting import most_accurate
from wattahead.models.metrics import rmse
from wattahead.pipelines.forecast import Models, SiteForecaster
from wattahead.pipelines.times import period
from wattahead.pipelines.train import candidates, training_data
from wattahead.pipelines.weather import site_weather

WORKER = Path(__file__).parent / "peers" / "forecast_worker.py"

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for argument in ("site", "start", "end"):
        parser.add_argument(argument)
    parser.add_argument("peers", nargs="*")
    parser.add_argument("--target", action="append", help="the default is all of the site's")
    # Every 25th hour meets each time of day, and keeps the slower peers to minutes.
    parser.add_argument("--stride", type=int, default=25, help="the hours between origins")
    options = parser.parse_args()
    site, start, stride = wattahead.load_site(options.site), options.start, options.stride
    data = site.measurements()
    steps = period(site, data, start, options.end)
    weather = site_weather(site, data.index[0], data.index[-1])
    for target in options.target or site.targets:
        with tempfile.TemporaryDirectory() as folder:
            os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{folder}/mlflow.db"
            began = time.process_time()
            fitted = candidates(site, training_data(site, start), target, weather)
            model, our_s = most_accurate(fitted).model, time.process_time() - began
            forecaster = SiteForecaster(site, data, steps, Models({target: model}, {}), weather)
            found = forecaster.assess(steps)[target]
            scores = found.metrics()
            print(
                f"{target}: from every hour, {model.name} has an RMSE of {scores['rmse_kw']:.4f} "
                f"kW and a coverage of {scores['coverage']:.1%}"
            )
            actual = found.actual_kw[::stride]
            ours = rmse(actual - found.mean_kw[::stride])
            print(f"{target}: Wattahead RMSE {ours:.4f} kW, trained in {our_s:.0f} s", flush=True)
            coordinate = {"latitude": site.latitude, "longitude": site.longitude}
            task = {
                "origins": [origin.isoformat() for origin in found.origins[::stride]],
                "day": site.horizon_steps,
                "step": f"{model.target.step_minutes}min",
                "place": {"coordinate": coordinate, "country_code": site.holiday_region[:2]},
            }
            Path(folder, "task.json").write_text(json.dumps(task))
            data[f"{target}_kw"].ffill().to_frame("kw").to_parquet(Path(folder, "power.parquet"))
            issues = pd.DataFrame(columns=["time", ISSUED_AT]) if weather is None else weather
            issues.to_parquet(Path(folder, "weather.parquet"))
            for name, python in (peer.split("=") for peer in options.peers):
                subprocess.run([python, WORKER, name, folder], check=True)
                answer = np.load(Path(folder, "answer.npz"))
                # The peers get our limits too: nothing negative, and no PV at night.
                means = np.clip(answer["means"], 0, model.target.rating_kw) * found.active[::stride]
                assert np.isfinite(means).all()
                theirs = rmse(actual - means)
                print(
                    f"{target}: {name} RMSE {theirs:.4f} kW ({theirs / ours:.3f} of ours), trained "
                    f"in {answer['seconds']:.1f} s ({answer['seconds'] / our_s:.2f} of ours)",
                    flush=True,
                )
