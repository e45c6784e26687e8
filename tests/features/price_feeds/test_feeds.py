"""Each source of prices, against a stand-in on loopback."""

import logging
from contextlib import ExitStack

import pandas as pd
import pytest

import wattahead
from tests.features.price_feeds.market import AREAS, TOKEN, Market, per_kwh
from tests.service.rig import FILED_UNTIL, SITE, STEP, eventually, served, write_site
from tests.stand_in import http_stand_in
from wattahead.features.price_feeds import source as sources
from wattahead.pipelines.config.price_feed import PriceFeedSection
from wattahead.pipelines.fleet.task import SiteFiles

DAY, HOUR, QUARTER = pd.Timedelta("1D"), pd.Timedelta("1h"), pd.Timedelta("15min")
each_source = pytest.mark.parametrize("name", AREAS)


def cet(text):
    return pd.Timestamp(text, tz="CET").tz_convert("UTC")


@pytest.fixture
def slept(monkeypatch):
    """The pauses between requests, which are noted and not taken."""
    pauses = []
    clock = type("Clock", (), {"sleep": pauses.append, "monotonic": lambda: sum(pauses)})
    monkeypatch.setattr(sources, "time", clock)
    sources._recent_requests.clear()
    return pauses


@pytest.fixture
def feed_of(monkeypatch, tmp_path, slept):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/mlflow.db")
    monkeypatch.setenv("FEED_TOKEN", TOKEN)
    with ExitStack() as stack:

        def start(name, until, **more):
            market = Market(name, until, **more)
            url = stack.enter_context(http_stand_in(market))
            return PriceFeedSection(
                source=name, area=AREAS[name], url=url, token_env="FEED_TOKEN"
            ), market

        yield start


def steps(feed, start, end, now, currency=""):
    found = feed.prices(currency, start, end, now)
    return found.on_steps(QUARTER, start), found.fault


@each_source
@pytest.mark.parametrize(("day", "quarters"), [("2026-03-29", 92), ("2025-10-26", 100)])
def test_quarter_hours_come_whole_over_a_clock_change_and_are_cached(feed_of, name, day, quarters):
    start = cet(day)
    end, now = start + quarters * QUARTER, start + 5 * DAY
    feed, market = feed_of(name, end + HOUR)
    prices, fault = steps(feed, start, end, now)
    assert not fault and len(prices) == quarters
    assert prices.tolist() == pytest.approx([per_kwh(time) for time in prices.index])
    asked = len(market.requests)
    assert steps(feed, start, end, now + QUARTER / 2)[0].equals(prices)
    assert len(market.requests) == asked


@each_source
def test_hourly_prices_hold_for_their_hour_across_months(feed_of, name):
    start, end = cet("2024-01-30"), cet("2024-02-03")
    feed, _ = feed_of(name, end + DAY, length=HOUR)
    prices, _ = steps(feed, start, end, end + 90 * DAY)
    assert prices.tolist() == pytest.approx([per_kwh(t.floor("h")) for t in prices.index])
    assert len(prices) == 4 * 96


@each_source
def test_late_prices_are_asked_for_until_they_come_and_not_before_they_are_due(feed_of, name):
    today, tomorrow = cet("2026-01-02"), cet("2026-01-03")
    feed, market = feed_of(name, tomorrow)

    def at(hours):
        before = len(market.requests)
        prices, fault = steps(feed, today, today + 3 * DAY, today + hours * HOUR)
        return len(prices), len(market.requests) > before, bool(fault)

    assert at(9) == (96, True, False)
    assert at(12) == (96, False, False)
    assert at(17)[:2] == (96, True)
    assert at(17.1)[:2] == (96, False)
    assert at(21) == (96, True, True)
    market.until += DAY
    assert at(21.3) == (192, True, False)
    assert at(23) == (192, False, False)


@each_source
def test_an_empty_answer_is_a_fault_and_no_price(feed_of, name):
    feed, _ = feed_of(name, cet("2025-12-01"))
    prices, fault = steps(feed, cet("2026-01-05"), cet("2026-01-06"), cet("2026-01-05 10:00"))
    assert prices.empty and "has none after 2026-01-04 23:00" in fault


@each_source
@pytest.mark.parametrize("failure", [(503, ""), None, "<html>Under maintenance</html>"])
def test_a_failure_is_told_and_waited_out(feed_of, name, failure):
    start, now = cet("2026-01-02"), cet("2026-01-02 08:00")
    feed, market = feed_of(name, start + DAY, failures=[failure, failure])
    for minutes, requests in ((0, 1), (4, 1), (6, 2), (15, 2)):
        prices, fault = steps(feed, start, start + DAY, now + pd.Timedelta(minutes=minutes))
        assert prices.empty and "gave no prices" in fault and len(market.requests) == requests
    assert len(steps(feed, start, start + DAY, now + HOUR)[0]) == 96


def test_a_rate_limit_holds_for_all_areas_for_as_long_as_it_asks(feed_of, slept):
    start, now = cet("2026-01-02"), cet("2026-01-02 08:00")
    limit = (429, "", {"Retry-After": "7200"})
    feed, market = feed_of("energy-charts", start + DAY, failures=[limit])
    steps(feed, start, start + DAY, now)
    other = feed.model_copy(update={"area": "NL"})
    assert "429" in steps(other, start, start + DAY, now + HOUR)[1] and len(market.requests) == 1
    for each in (feed, other):
        assert len(steps(each, start, start + DAY, now + 3 * HOUR)[0]) == 96
    assert sum(slept) == 60


def test_old_dates_that_are_refused_leave_the_recent_prices(feed_of):
    feed, market = feed_of("nord-pool", cet("2026-01-06"))
    now = cet("2026-01-05 08:00")
    steps(feed, cet("2026-01-05"), market.until, now)
    market.failures = [(401, "")]
    prices, fault = steps(feed, cet("2025-10-01"), market.until, now)
    assert len(prices) == 96 and "401" in fault and len(market.requests) == 2


@pytest.mark.parametrize("name", ["entsoe", "tibber"])
def test_a_missing_or_wrong_token_is_named_and_not_shown(feed_of, name, monkeypatch):
    feed, _ = feed_of(name, cet("2026-01-03"))
    span = cet("2026-01-02"), cet("2026-01-03"), cet("2026-01-02 08:00")
    monkeypatch.delenv("FEED_TOKEN")
    assert "needs a token in FEED_TOKEN" in steps(feed, *span)[1]
    monkeypatch.setenv("FEED_TOKEN", "an-old-secret")
    fault = steps(feed, *span)[1]
    assert "check the token" in fault and "an-old-secret" not in fault
    monkeypatch.setenv("FEED_TOKEN", TOKEN)
    assert len(steps(feed, *span)[0]) == 96


def test_prices_come_in_the_tariffs_currency(feed_of):
    feed, _ = feed_of("nord-pool", cet("2026-01-03"))
    span = cet("2026-01-02"), cet("2026-01-03"), cet("2026-01-02 08:00")
    euros = steps(feed, *span, "€")[0]
    assert steps(feed, *span, "SEK")[0].tolist() == pytest.approx(11 * euros)
    own_rate = feed.model_copy(update={"exchange_rate": 10.0})
    assert steps(own_rate, *span, "SEK")[0].tolist() == pytest.approx(10 * euros)


def fed_site(
    folder, feed, tariff='currency = "EUR", import_price = { base = "spot_price", fee = 0.2 }'
):
    text = SITE.replace('currency = "<b>$", import_price = "import_price"', tariff)
    table = f'[[price_feed]]\nsource = "{feed.source}"\narea = "{feed.area}"\nurl = "{feed.url}"\n'
    return write_site(folder, text=text.replace('[service]\nstore = "kept.db"\n', table))


@pytest.mark.parametrize(
    ("change", "tariff", "message"),
    [
        ({"source": "awatar"}, "import_price = 0.3", "Did you mean 'awattar'"),
        ({"area": "FR"}, "import_price = 0.3", 'Set area to "DE" or "AT"'),
        ({}, "import_price = 0.3", 'like import_price = "spot_price"'),
        ({}, 'currency = "CHF", import_price = "spot_price"', "in CHF for one EUR"),
    ],
)
def test_a_feed_that_cannot_work_is_refused(feed_of, tmp_path, change, tariff, message):
    feed, _ = feed_of("awattar", FILED_UNTIL)
    with pytest.raises(wattahead.InputError, match=message):
        fed_site(tmp_path, feed.model_copy(update=change), tariff)


def test_a_backtest_a_fleets_worker_and_the_service_get_the_prices(feed_of, tmp_path, caplog):
    caplog.set_level(logging.INFO, "wattahead")
    feed, market = feed_of("awattar", FILED_UNTIL + 3 * DAY, length=HOUR)
    site = fed_site(tmp_path, feed)
    assert site.tariff.published_at == "08:00"
    found = wattahead.backtest(site, "2023-05-10", "2023-05-11", controllers=["none"])
    grid_kw = found.trajectories["none"].set_index("time")["grid_kw"]
    by_hand = sum(
        kw * (per_kwh(t.floor("h")) + 0.2 if kw > 0 else 0.04) / 2 for t, kw in grid_kw.items()
    )
    assert found.cases["none"]["bill"] == pytest.approx(by_hand)
    assert "Prices from aWATTar" in caplog.text

    with served(site) as service:
        eventually(lambda: service.get()["credits"])
        plan = service.post("/plan", {"soc": 0.5})
    coming = pd.date_range(FILED_UNTIL, periods=48, freq=STEP).floor("h")
    assert plan["import_price"] == pytest.approx([per_kwh(time) + 0.2 for time in coming])

    here, files = site.measurements(), SiteFiles.of(site)
    market.requests.clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/worker/unused.db")
        there = files.unpack(tmp_path / "worker")[0].measurements()
    pd.testing.assert_frame_equal(there, here, check_like=True)
    assert not market.requests
