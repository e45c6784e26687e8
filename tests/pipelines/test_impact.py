import json

import numpy as np
import pandas as pd
import pytest

import wattahead
from wattahead.pipelines.backtesting.forecasts import Forecasts
from wattahead.pipelines.impact import experiments
from wattahead.pipelines.impact.own_forecasts import own_forecasts
from wattahead.pipelines.selection.bootstrap import Bootstrap
from wattahead.pipelines.selection.deployment import deployment_stamp, load_deployment

SITE = [
    "battery = { capacity_kwh = 20, max_charge_kw = 5, max_discharge_kw = 5 }",
    'tariff.import_price = { base = 0.4, periods = [{ hours = "00:00-05:00", price = 0.15 }] }',
]


def test_impact_prices_forecasts_errors_and_sizes(hourly_site, hourly_rows, tmp_path):
    rows = hourly_rows(50)
    site = hourly_site(rows, *SITE, 'training.forecasters = ["profile", "yesterday"]')
    champion = wattahead.train(site, until="2024-05-06").query("champion")["forecaster"].iloc[0]
    truth = rows[["pv_kw", "load_kw"]].set_axis(["pv", "load"], axis=1).reset_index()
    truth = truth.melt("time", var_name="target", value_name="mean").assign(origin=rows.index[0])
    truth.to_csv(tmp_path / "mine.csv", index=False)
    found = wattahead.impact(site, forecasts=tmp_path / "mine.csv", battery_kwh=[5], out=tmp_path)
    cases, losses = found.cases, found.losses

    period = ("2024-05-06", "2024-05-21")
    billed = wattahead.backtest(
        site, *period, controllers=["mpc", "auto"], forecasters=["yesterday"]
    )
    for case in ("auto", "mpc+yesterday"):
        assert cases[case]["bill"] == pytest.approx(billed.cases[case]["bill"])
        assert cases[case]["bill_low"] < cases[case]["bill"] < cases[case]["bill_high"]
    assert len([case for case in cases if "+" in case]) == 3 * 3
    rmse = wattahead.evaluate(site, *period).scores["pv"]["rmse_kw"]
    assert cases[f"mpc+{champion}"]["pv_rmse_kw"] == pytest.approx(rmse, rel=1e-4)

    assert cases["mpc+yours"]["pv_rmse_kw"] == 0 and cases["mpc+yours"]["extra_high"] < 0
    perfect = losses["perfect_forecast"]
    assert perfect["money"] == pytest.approx(-cases["mpc+yours"]["extra"])
    assert perfect["per_year"] == pytest.approx(perfect["money"] * 365.25 / 15)
    assert losses["pv_error"]["money"] + losses["load_error"]["money"] == pytest.approx(
        perfect["money"]
    )
    assert losses["pv_error"]["money"] > 5 * abs(losses["load_error"]["money"])
    missed = cases["auto"]["savings"] * (1 / cases["auto"]["score"] - 1)
    assert perfect["money"] + losses["horizon"]["money"] == pytest.approx(missed)

    assert len({each["bill"] for each in found.errors.values()}) == 4 + 4 + 3
    assert found.tightening["mpc"]["bill"] == pytest.approx(billed.cases["mpc"]["bill"])
    assert len({each["bill"] for each in found.tightening.values()}) == 6
    assert found.sizes["5 kWh"]["savings"] < found.sizes["20 kWh"]["savings"]
    assert json.loads((tmp_path / "summary.json").read_text())["horizons"].keys() == {
        "6 h",
        "12 h",
        "24 h",
    }
    assert "Where the money goes" in (tmp_path / "report.html").read_text()

    wattahead.train(site)
    with pytest.raises(wattahead.InputError, match="Train with --until"):
        wattahead.impact(site)


def cheaper_than_accurate(hourly_site, hourly_rows, forecasters):
    """The cheap hours hold wild loads that only `profile` averages. The dear hours repeat last
    week's exactly, and only they decide how much to store, since what is left gives way to PV."""
    rows, rng = hourly_rows(120), np.random.default_rng(0)
    hour, dear = rows.index.hour, np.array([1, 9, 2, 8, 1, 9, 5])[rows.index.day_of_week]
    rows["load_kw"] = np.select([hour < 2, hour < 6], [rng.exponential(20, len(rows)), dear / 4])
    rows["pv_kw"] = 4.0 * ((hour >= 9) & (hour < 15))
    tariff = (
        'tariff.import_price = { base = 0.4, periods = [{ hours = "00:00-02:00", price = 0.2 }] }'
    )
    battery = "battery = { capacity_kwh = 12, max_charge_kw = 9, max_discharge_kw = 9 }"
    return hourly_site(rows, battery, tariff, f"training.forecasters = {forecasters}")


def test_auto_is_chosen_again_after_a_promotion(hourly_site, hourly_rows):
    site = cheaper_than_accurate(hourly_site, hourly_rows, ["yesterday"])
    wattahead.train(site, until="2024-07-01")
    cheaper_than_accurate(hourly_site, hourly_rows, ["profile", "last-week"])
    assert wattahead.retrain(site).set_index("target")["promoted"]["load"]
    deployed = load_deployment(wattahead.load_site(site))
    assert deployed.champions.by_target["load"].name == "profile"
    assert deployed.planning.by_target["load"].name == "last-week"


def test_auto_leaves_the_most_accurate_forecaster_for_a_cheaper_one(hourly_site, hourly_rows):
    site = cheaper_than_accurate(hourly_site, hourly_rows, ["profile", "last-week"])
    wattahead.train(site)
    loaded = wattahead.load_site(site)
    deployed, stamp = load_deployment(loaded), deployment_stamp(loaded)
    assert deployed.champions.by_target["load"].name == "profile"
    assert deployed.planning.by_target["load"].name == "last-week"

    wattahead.train(site, until="2024-04-04")
    assert load_deployment(loaded).planning.by_target["load"].is_cold_start
    for target in loaded.targets:
        wattahead.rollback(site, target)
    assert load_deployment(loaded).planning.versions == deployed.planning.versions
    assert deployment_stamp(loaded)[:2] == stamp[:2]


def test_a_users_forecast_is_used_only_once_it_is_made(hourly_site, hourly_rows, tmp_path):
    rows = hourly_rows(1)
    site, file = wattahead.load_site(hourly_site(rows, 'horizon = "2h"')), tmp_path / "mine.csv"
    made = [("00:00", 0, 1), ("00:00", 1, 2), ("00:00", 2, 3), ("01:30", 2, 7), ("01:30", 3, 8)]
    text = "origin,time,target,mean\n" + "".join(
        f"2024-04-01T{origin}Z,2024-04-01T0{hour}:00Z,load,{kw}\n" for origin, hour, kw in made
    )
    file.write_text(text)
    assert own_forecasts(site, file, rows.index[:3])["load"].tolist() == [[1, 2], [2, 3], [7, 8]]
    for fault, message in [
        (("01:30Z", "01:30"), "row 5 has origin"),
        (("03:00Z", "03:10Z"), "row 6 has time"),
        (("load,8", "lod,8"), "row 6 has target"),
        (("load,8", "load,eight"), "row 6 has mean"),
        (("load,8", "pv,8000"), "Give power in kW"),
        (("2024", "2023"), "cover 0%"),
        (("mean", "kw"), "needs one column 'mean'"),
    ]:
        file.write_text(text.replace(*fault))
        with pytest.raises(wattahead.InputError, match=message):
            own_forecasts(site, file, rows.index[:3])


def test_injected_errors_have_their_stated_size_and_outlast_a_plan():
    sound = Forecasts({"pv": np.full((50_000, 4), 2.0), "load": np.ones((50_000, 4))})
    spoilt = experiments.biased(sound, "pv", -0.2).at(7)
    assert spoilt["pv"].tolist() == [1.6] * 4 and spoilt["load"].tolist() == [1] * 4
    noisy = experiments.noisy(sound, 0.5, 1.0)
    factors = noisy.factors["load"]
    assert (factors.mean(), factors.std()) == pytest.approx((1, 0.5), abs=0.02)
    assert noisy.at(7)["load"][1] == noisy.at(8)["load"][0]


def test_the_bootstrap_interval_holds_the_true_total_of_lasting_noise():
    luck, rng = Bootstrap(120, 1), np.random.default_rng(0)
    series = (pd.Series(rng.normal(size=120)).ewm(alpha=0.6).mean().to_numpy() for _ in range(200))
    held = [low < 0 < high for low, high in (luck.interval(luck.totals(each)) for each in series)]
    assert 0.87 < np.mean(held) < 0.99
