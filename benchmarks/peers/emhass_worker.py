"""Answer planning problems with EMHASS, one JSON line each. It runs in EMHASS's own environment."""

import asyncio
import json
import logging
import sys
import time
from pathlib import Path

import pandas as pd
from emhass import utils
from emhass.optimization import Optimization


async def optimiser(stated: dict, loads: list[dict], steps: int) -> Optimization:
    log, root = logging.getLogger(), Path(utils.__file__).parent
    paths = {"root_path": root, "associations_path": root / "data/associations.csv"}
    config = await utils.build_config(paths, log, root / "data/config_defaults.json")
    params = await utils.build_params(paths, {"time_zone": "UTC"}, config | stated, log)
    settings = utils.get_yaml_parse(json.dumps(params), log)
    if loads:
        settings[1]["def_load_config"] = loads
    return Optimization(*settings, "buy", "sell", "profit", paths, log, num_timesteps=steps)


if __name__ == "__main__":
    kept: dict[str, Optimization] = {}
    for line in sys.stdin:
        ask = json.loads(line)
        steps, step = len(ask["buy"]), pd.Timedelta(minutes=ask["config"]["optimization_time_step"])
        # EMHASS's server also keeps a compiled problem from one call to the next.
        loads = ask.get("loads", [])
        if (key := json.dumps([ask["config"], [*map(list, loads)], steps])) not in kept:
            kept[key] = asyncio.run(optimiser(ask["config"], loads, steps))
        elif loads:
            kept[key].optim_conf["def_load_config"] = loads
        times = pd.date_range("2024-06-01", periods=steps, freq=step, tz="UTC")
        pv, load = (pd.Series(ask[name], times) for name in ("pv_w", "load_w"))
        prices = pd.DataFrame({"buy": ask["buy"], "sell": ask["sell"]}, times)
        if "outdoor_c" in ask:
            prices["outdoor_temperature_forecast"] = ask["outdoor_c"]
        began, began_cpu = time.perf_counter(), time.process_time()
        plan = kept[key].perform_naive_mpc_optim(
            prices,
            pv,
            load,
            steps,
            ask["soc"],
            ask["soc_final"],
            **ask.get("windows", {}),
        )
        seconds = min(time.perf_counter() - began, time.process_time() - began_cpu)
        columns = plan.select_dtypes("number").to_dict("list")
        print(json.dumps({"plan": columns, "seconds": seconds}), flush=True)
