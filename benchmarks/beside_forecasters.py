"""Error and training time beside other forecasters, each run from an environment of its own.

Usage: python benchmarks/beside_forecasters.py SITE FROM TO NAME=PYTHON...
NAME is statsforecast, darts, tide or openstef. The site's horizon must be 24 hours. If the site has
weather, all get it: for training as it stood at each step, and for a forecast as at its origin.
"""

import json
import os
import subprocess
import sys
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

# Every 25th hour meets each time of day, and keeps the slower peers to minutes.
STRIDE = 25
WORKER = Path(__file__).parent / "peers" / "forecast_worker.py"

if __name__ == "__main__":
    path, start, end, *peers = sys.argv[1:]
    site = wattahead.load_site(path)
    data = site.measurements()
    steps = period(site, data, start, end)
    weather = site_weather(site, data.index[0], data.index[-1])
    for target in site.targets:
        with tempfile.TemporaryDirectory() as folder:
            os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{folder}/mlflow.db"
            began = time.process_time()
            fitted = candidates(site, training_data(site, start), target, weather)
            model, our_s = most_accurate(fitted).model, time.process_time() - began
            forecaster = SiteForecaster(site, data, steps, Models({target: model}, {}), weather)
            found = forecaster.assess(steps)[target]
            actual = found.actual_kw[::STRIDE]
            ours = rmse(actual - found.mean_kw[::STRIDE])
            print(f"{target}: Wattahead RMSE {ours:.4f} kW, trained in {our_s:.0f} s", flush=True)
            coordinate = {"latitude": site.latitude, "longitude": site.longitude}
            task = {
                "origins": [origin.isoformat() for origin in found.origins[::STRIDE]],
                "day": site.horizon_steps,
                "step": f"{model.target.step_minutes}min",
                "place": {"coordinate": coordinate, "country_code": site.holiday_region[:2]},
            }
            Path(folder, "task.json").write_text(json.dumps(task))
            data[f"{target}_kw"].ffill().to_frame("kw").to_parquet(Path(folder, "power.parquet"))
            issues = pd.DataFrame(columns=["time", ISSUED_AT]) if weather is None else weather
            issues.to_parquet(Path(folder, "weather.parquet"))
            for name, python in (peer.split("=") for peer in peers):
                subprocess.run([python, WORKER, name, folder], check=True)
                answer = np.load(Path(folder, "answer.npz"))
                # The peers get our limits too: nothing negative, and no PV at night.
                means = np.clip(answer["means"], 0, model.target.rating_kw) * found.active[::STRIDE]
                assert np.isfinite(means).all()
                theirs = rmse(actual - means)
                print(
                    f"{target}: {name} RMSE {theirs:.4f} kW ({theirs / ours:.3f} of ours), trained "
                    f"in {answer['seconds']:.1f} s ({answer['seconds'] / our_s:.2f} of ours)",
                    flush=True,
                )
