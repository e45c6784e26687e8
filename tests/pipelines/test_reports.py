"""Reports open with the answer and a picture, and name things in words."""

import re

import plotly.graph_objects as go
import pytest

import wattahead
from wattahead.mpc.controllers.registry import CONTROLLERS
from wattahead.pipelines.reports import kit
from wattahead.pipelines.reports.names import case_name


@pytest.mark.parametrize(
    ("case", "name"),
    [
        ("none", "No battery"),
        ("stochastic-mpc+lstm", "Stochastic MPC with the LSTM"),
        ("tightened-mpc at 80%", "Tightened MPC at 80%"),
        ("my-plug-in+my-model", "my-plug-in with my-model"),
    ],
)
def test_a_case_is_named_in_words(case, name):
    assert case_name(case) == name


def test_every_built_in_controller_has_a_name():
    assert [name for name in CONTROLLERS if case_name(name) == name] == []


def test_the_first_picture_follows_the_answer_and_later_sections_keep_their_order(tmp_path):
    parts = [kit.Table(["Case"], [["a"]]), go.Figure()]
    sections = [kit.Section("One", parts=parts), kit.Section("Two", parts=parts)]
    kit.write_report(tmp_path / "report.html", "Title", "", "Yes.", sections)
    body = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<body>")[2]
    order = re.findall(r"answer|<table>|newPlot", body)
    assert order == ["answer", "newPlot", "<table>", "<table>", "newPlot"]


def test_a_backtest_draws_the_savings_beside_those_of_hindsight(hourly_rows, hourly_site, tmp_path):
    # Only the last hour has a load. The half-full battery covers it, and hindsight can do no more.
    rows = hourly_rows(2)[["load_kw"]] * 0
    rows.loc["2024-04-01 23:00", "load_kw"] = 2
    site = hourly_site(
        rows,
        "battery = { capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5 }",
        'tariff = { import_price = 0.3, export_price = 0, currency = "EUR" }',
    )
    rules = ["none", "self-consumption"]
    wattahead.backtest(site, "2024-04-01", "2024-04-02", controllers=rules, out=tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "(Self-consumption), the battery would have saved 0.60 EUR against no battery." in page
    assert r"The most that hindsight allows: \u003cb\u003e0.60" in page
    assert "<td>No battery</td>" in page and "<td>none</td>" not in page
