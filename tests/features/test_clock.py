import pandas as pd
import pytest

from wattahead.features.clock import from_wall_clock, is_holiday, previous_day

ZONE = "Europe/Berlin"


def test_a_skipped_hour_moves_on_and_a_repeated_one_takes_its_first_pass():
    found = from_wall_clock(pd.DatetimeIndex(["2024-03-31 02:30", "2024-10-27 02:30"]), ZONE)
    assert list(found) == [pd.Timestamp("2024-03-31T01:00Z"), pd.Timestamp("2024-10-27T00:30Z")]


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_yesterday_follows_the_clock_through_its_changes(day, hours):
    noon = pd.Timestamp(f"{day} 12:00", tz=ZONE).tz_convert("UTC")
    times = pd.date_range(end=noon, periods=48, freq="h")
    assert previous_day(times, ZONE)[-1] == 47 - hours


def test_a_holiday_starts_at_the_sites_midnight():
    times = pd.DatetimeIndex(["2024-10-02T21:59Z", "2024-10-02T22:00Z"])
    assert is_holiday(times, ZONE, "DE").tolist() == [False, True]
