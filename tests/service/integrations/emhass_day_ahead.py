"""Have EMHASS read runtime parameters from standard input, and plan the day from a given time.

These are the steps of its day-ahead action, without the parts that call other hosts.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path

import pandas as pd
from emhass import utils
from emhass.optimization import Optimization


async def main():
    utils._get_now = pd.Timestamp(sys.argv[1]).to_pydatetime
    log, root = logging.getLogger(), Path(utils.__file__).parent
    paths = {"root_path": root, "associations_path": root / "data/associations.csv"}
    config = await utils.build_config(paths, log, root / "data/config_defaults.json")
    config |= {"set_use_pv": True, "set_use_battery": True, "number_of_deferrable_loads": 0}
    params = json.dumps(
        await utils.build_params(paths, {"time_zone": "Europe/Berlin"}, config, log)
    )
    params, *settings = await utils.treat_runtimeparams(
        sys.stdin.read(), params, *utils.get_yaml_parse(params, log), "dayahead-optim", log, paths
    )
    passed = json.loads(params)["passed_data"]
    pv, load = passed["pv_power_forecast"], passed["load_power_forecast"]
    times = pd.date_range(passed["forecast_start"], periods=len(pv), freq="30min")
    prices = pd.DataFrame({"buy": 0.3, "sell": 0.05}, times)
    optimizer = Optimization(*settings, "buy", "sell", "profit", paths, log, num_timesteps=len(pv))
    plan = optimizer.perform_dayahead_forecast_optim(
        prices, pd.Series(pv, times), pd.Series(load, times)
    )
    print(json.dumps(plan[["P_PV", "P_Load", "optim_status"]].to_dict("list")))


asyncio.run(main())
