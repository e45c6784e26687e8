"""The library as a notebook uses it: pandas in and out, with no site file."""

import doctest
import subprocess
import sys
from dataclasses import replace
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import wattahead as wa

NIGHT = wa.Schedule(0.4, periods=[wa.Period("00:00-05:00", price=0.1)])
HOME = wa.System([wa.PV(5), wa.Battery(10, 5, 5), wa.Grid()], [wa.Tariff(NIGHT)])
# These take a site file, and the manual's examples run them.
FOR_SITES = ("backtest", "check", "evaluate", "forecast", "impact", "load_site", "monitor", "plan")
FOR_SITES += ("promote", "retrain", "rollback", "study", "train", "tune", "fleet_")
LIBRARY = [name for name in wa.__all__ if not name.startswith(FOR_SITES) and "Error" not in name]


def hours(**columns):
    count = max(map(np.size, columns.values()))
    return pd.DataFrame(columns, pd.date_range("2024-04-01", periods=count, freq="h", tz="UTC"))


@pytest.mark.parametrize("name", LIBRARY)
def test_every_name_has_an_example(name):
    assert ">>> " in getattr(wa, name).__doc__


@pytest.mark.parametrize(
    "module",
    sorted(
        {getattr(wa, name).__module__ for name in LIBRARY} | {"wattahead.models.forecaster_base"}
    ),
)
def test_the_examples_hold(module):
    failed, tried = doctest.testmod(import_module(module))
    assert tried and not failed


def test_the_library_writes_no_file_and_imports_neither_mlflow_nor_cvxpy(tmp_path):
    program = """
import sys, wattahead as wa
data = wa.sample_data()["2023-06-01":"2023-06-20"][["load_kw"]]
model = wa.LoadForecaster(timezone="UTC", model="ridge").fit(data["load_kw"][:-48])
model.predict(), model.error_paths()
home = wa.System([wa.Battery(10, 5, 5), wa.Grid()], [wa.Tariff(0.3)])
assert len(wa.simulate(home, "stochastic-mpc", data, forecasters={"load": model}).trajectory) == 48
assert not {"mlflow", "cvxpy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert list(tmp_path.iterdir()) == []


def test_simulate_gives_what_a_backtest_of_the_same_site_gives(hourly_site, hourly_rows):
    rows = hourly_rows(24)
    site = hourly_site(
        rows,
        "battery = { capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5 }",
        'tariff.import_price = { base = 0.4, periods = [{ hours = "00:00-05:00", price = 0.1 }] }',
        'training.forecasters = ["ridge"]\ncontrol.controller = "stochastic-mpc"',
    )
    wa.train(site, until="2024-04-20")
    billed = wa.backtest(site, "2024-04-20", "2024-04-24", controllers=["auto"]).cases["auto"]
    past, place = rows[:"2024-04-19"], {"latitude": 50, "longitude": 0, "peak_kw": 5}
    forecasters = {
        "pv": wa.PVForecaster(**place, timezone="UTC", model="ridge").fit(past["pv_kw"]),
        "load": wa.LoadForecaster(timezone="UTC", model="ridge").fit(past["load_kw"]),
    }
    result = wa.simulate(HOME, wa.StochasticMpc(), rows, forecasters=forecasters, end="2024-04-24")
    for name in ("bill", "score", "final_soc"):
        assert result.metrics[name] == pytest.approx(billed[name], abs=1e-4)
    assert wa.bill(HOME, result.trajectory)["bill"] == pytest.approx(billed["bill"], abs=1e-4)
    assert f"{billed['bill']:.2f}" in repr(result)
    assert [len(panel.lines) for panel in result.plot().axes] == [4, 1, 2]


def test_the_settled_bill_pays_for_the_first_charge():
    home = wa.System([wa.Battery(10, 5, 5, 1, 0.8), wa.Grid()], [wa.Tariff(0.5)])
    found = wa.simulate(home, "self-consumption", hours(load_kw=[1.0] * 4)).metrics
    # 4 kWh are stored above the limit, and give 3.2 kWh.
    assert found[["bill", "savings", "final_soc"]].tolist() == pytest.approx([0.4, 1.6, 0.1])
    assert found[["settled_bill", "settled_savings"]].tolist() == pytest.approx([2, 0])


def test_stored_pv_that_is_sold_later_is_not_self_consumed():
    data = hours(pv_kw=[4.0, 0, 0, 0], load_kw=[1.0, 1, 0, 0], price=[0.0, 0.0, 0.9, 0.0])
    battery = wa.Battery(3, 3, 3, 1, 1, 0, 1, initial_soc=0, value_per_kwh=0.1)
    grid = wa.Grid(battery_may_import=False)
    home = wa.System([wa.PV(4), battery, grid], [wa.Tariff(1.0, "price")])
    result = wa.simulate(home, "mpc", data, forecasts=data, horizon="2h")
    sold_kwh = -result.trajectory["grid_kw"].iloc[2]
    assert sold_kwh == pytest.approx(2)
    assert result.metrics["self_consumption_pct"] == pytest.approx(50)


def test_neither_a_battery_nor_a_grid_is_compulsory():
    data = hours(load_kw=[1.0] * 8)
    car = wa.FlexibleLoad("car", 4, routines=(wa.Routine(3, 8, 4),))
    garage = wa.System([wa.Grid(), car], [wa.Tariff(replace(NIGHT, base=0.05))])
    result = wa.simulate(garage, "mpc", data, forecasts=data, horizon="8h")
    assert result.metrics["bill"] == pytest.approx(5 * 0.1 + (3 + 4) * 0.05)
    hut = wa.System([wa.Generator("engine", 3, cost_per_kwh=2)], [wa.UnservedLoad(50)])
    assert wa.simulate(hut, "mpc", data, forecasts=data).metrics["bill"] == pytest.approx(16)


def test_a_forecast_is_used_only_once_it_is_made():
    data = hours(load_kw=[0.0, 0, 0, 2], price=[0.1, 0.2, 0.3, 0.9])
    battery = wa.Battery(4, 4, 4, 1, 1, 0, 1, initial_soc=0, value_per_kwh=0)
    home, times = wa.System([battery, wa.Grid()], [wa.Tariff("price")]), data.index
    early = pd.DataFrame({"origin": times[0], "time": times, "target": "load", "mean": 0.0})
    late = pd.DataFrame(
        {"origin": times[1], "time": times, "target": "load", "mean": data.load_kw.to_numpy()}
    )
    result = wa.simulate(home, "mpc", data, forecasts=pd.concat([early, late]), horizon="3h")
    assert result.trajectory["grid_kw"].tolist()[:2] == pytest.approx([0, 2])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wa.Battery(10, 5, 5, min_soc=10), "not a percentage"),
        (lambda: wa.Battery(10, -5, 5), "max_charge_kw = -5"),
        (lambda: wa.Battery(10, 5, 5, min_soc=0.95), "below max_soc"),
        (lambda: wa.TightenedMpc(90), "between 0 and 1"),
        (lambda: wa.Period("7 to 22", price=1), "clock times"),
        (lambda: wa.System([wa.Tariff(0.3)]), "cost terms in the second"),
        (lambda: wa.System([wa.Battery(1, 1, 1)] * 2), "is a Store"),
        (lambda: wa.simulate(HOME, "mcp", hours(load_kw=[1, 1])), "Did you mean 'mpc'"),
        (lambda: wa.simulate(HOME, "mpc", hours(load_kw=[1, 1])), "column 'pv_kw'"),
        (lambda: wa.simulate(HOME, "mpc", hours(pv_kw=0, load_kw=[1, 1])), "either `forecasters`"),
        (
            lambda: wa.simulate(HOME, "fuzzy", d := hours(pv_kw=0, load_kw=[1, 1]), forecasts=d),
            "no grid",
        ),
        (lambda: wa.bill(HOME, hours(grid_kw=[1, 1]).tz_localize(None)), "time zone"),
        (lambda: wa.bill(HOME, hours(grid_kw=[1, 1]), timezone="Berlin"), "IANA"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(make, message):
    with pytest.raises(wa.InputError, match=message):
        make()
