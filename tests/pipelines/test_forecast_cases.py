"""Situations from real installations, from the site file to the forecast or the plan."""

import numpy as np
import pandas as pd
import pytest

import wattahead

AT = pd.Timestamp("2024-05-11", tz="UTC")
LINES = [
    "battery = { capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5 }",
    "tariff = { import_price = 0.3, export_price = 0.05 }",
    'training.forecasters = ["ridge"]\ncontrol.controller = "stochastic-mpc"',
]


def forecast_kwh(site, target, at=AT):
    return wattahead.forecast(site, at=at).groupby("target")["mean"].sum()[target]


def test_a_sub_metered_car_is_taken_off_the_load(hourly_site, hourly_rows):
    house_kw = hourly_rows(40)["load_kw"]
    car_kw = 7.0 * ((house_kw.index.hour < 3) & (house_kw.index.day % 3 > 0))
    rows = pd.DataFrame({"House": house_kw + car_kw, "Car": car_kw})
    columns = 'data.unit = "kW"\ndata.columns.load_kw = "House-Car"'
    wattahead.train(site := hourly_site(rows, *LINES, columns))
    assert forecast_kwh(site, "load") == pytest.approx(24, rel=0.05)


def test_pv_behind_a_ban_on_export_is_forecast_as_it_could_be(hourly_site, hourly_rows):
    rows = hourly_rows(40).drop(columns="ghi_w_m2")
    possible_kw, stored_kwh, made_kw = rows["pv_kw"].copy(), 0.0, []
    for pv_kw, load_kw in zip(possible_kw, rows["load_kw"] / 2, strict=True):
        charge_kw = np.clip(pv_kw - load_kw, -stored_kwh, 8 - stored_kwh)
        stored_kwh += charge_kw
        made_kw.append(min(pv_kw, load_kw + charge_kw))
    rows = rows.assign(pv_kw=made_kw, load_kw=rows["load_kw"] / 2)
    assert rows["pv_kw"].sum() < 0.8 * possible_kw.sum()
    lines = [line.replace("ridge", "profile") for line in LINES]
    wattahead.train(site := hourly_site(rows, *lines, "grid.max_export_kw = 0"))
    assert forecast_kwh(site, "pv") == pytest.approx(possible_kw[-14 * 24 :].sum() / 14, rel=0.1)


def test_an_empty_house_is_forecast_whether_or_not_it_is_marked(hourly_site, hourly_rows):
    rows = hourly_rows(55)[["load_kw"]]
    rows["2024-05-11":"2024-05-20"] = 0.17
    wattahead.train(site := hourly_site(rows, *LINES), until=AT)
    assert forecast_kwh(site, "load", "2024-05-18") == pytest.approx(4.1, rel=0.2)
    marked = hourly_site(rows, *LINES, "[[away]]\nstart = 2024-05-11\nend = 2024-05-21")
    assert forecast_kwh(marked, "load", "2024-05-12") == pytest.approx(4.1, rel=0.2)
    assert forecast_kwh(marked, "load", "2024-05-21") == pytest.approx(24, rel=0.1)


def test_a_net_meter_alone_gives_a_plan_that_expects_the_surplus(hourly_site, hourly_rows):
    rows = hourly_rows(40)
    net_kw = rows["load_kw"] - rows["pv_kw"].groupby(rows.index.hour).transform("max")
    wattahead.train(site := hourly_site(net_kw.to_frame("grid_kw"), *LINES))
    plan = wattahead.plan(site, 0.1, at=AT)
    surplus_kwh = (plan["pv_kw"] - plan["load_kw"]).clip(lower=0).sum()
    assert surplus_kwh == pytest.approx(-net_kw.clip(upper=0).sum() / 40, rel=0.1)
    assert plan["soc"].max() > 0.85


def test_the_owners_pv_forecast_is_planned_on(hourly_site, hourly_rows, tmp_path):
    rows = hourly_rows(41).drop(columns="ghi_w_m2")
    dull = (rows["pv_kw"][AT:] / 10).to_frame("pv_forecast_kw")
    dull.assign(issued_at=AT).to_csv(tmp_path / "own.csv")
    wattahead.train(site := hourly_site(rows, *LINES, 'weather.files = ["own.csv"]'), until=AT)
    planned_kw = wattahead.plan(site, 0.5, at=AT)["pv_kw"]
    np.testing.assert_allclose(planned_kw, dull["pv_forecast_kw"], atol=0.02)
