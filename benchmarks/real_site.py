"""Train before a period, then print forecast errors beside the profile's, and the bills.

Usage: python benchmarks/real_site.py SITE FROM TO
"""

import os
import sys
import tempfile

import wattahead
from wattahead.pipelines.forecast import SiteForecaster
from wattahead.pipelines.times import period

if __name__ == "__main__":
    path, start, end = sys.argv[1:]
    site = wattahead.load_site(path)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{folder}/mlflow.db"
        wattahead.train(site, until=start)
        data = site.measurements()
        steps = period(site, data, start, end)
        profile = SiteForecaster(site, data, steps, "profile").assess(steps)
        for target, assessed in SiteForecaster(site, data, steps).assess(steps).items():
            found = assessed.figures()
            ratio = found["rmse_kw"] / profile[target].figures()["rmse_kw"]
            print(
                f"{target} ({assessed.forecaster}): RMSE {found['rmse_kw']:.4f} kW, "
                f"{ratio:.3f} of the profile's; coverage {found['coverage']:.1%}"
            )
        result = wattahead.backtest(
            site, start, end, controllers=["none", "self-consumption", "mpc"]
        )
        for case, found in result.cases.items():
            print(f"{case}: bill {found['bill']:.2f}, score {found['score']:.3f}")
