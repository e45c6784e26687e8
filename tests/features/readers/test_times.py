"""Times in the forms and arrangements that real exports have."""

import pandas as pd
import pytest


def assert_counts_up_from(found, first_utc, count, step="1h"):
    assert list(found.index) == list(pd.date_range(first_utc, periods=count, freq=step, tz="UTC"))
    assert list(found["load_kw"]) == list(range(1, count + 1))


def rows(header, times):
    return "\n".join([f"{header};Load (kW)", *(f"{t};{n}" for n, t in enumerate(times, 1))])


@pytest.mark.parametrize(
    "form",
    [
        "Mo., 03.06.2024 {}:00",
        "03.06.2024 Mo {}:00",
        "2024-06-03 (Mon) {}:00",
        "segunda-feira, 2024/06/03 {}:00",
        "Monday, June 3rd, 2024 at {}:00\u202fAM",
        "lun. 3 juin 2024 à {}:00",
        "3 de junio de 2024 {}:00",
        "{}:00AM 3rd June 2024",
        "Mon Jun 3 {}:00:00 2024",
        "Mon Jun 03 2024 {}:00:00 GMT+0200 (Central European Summer Time)",
        "2024-06-03\xa0{}:00:00 CEST+0200",
        "2024-06-03 {}:00:00 DST",
    ],
)
def test_weekdays_and_other_words(imported, form):
    found = imported(rows("Time", map(form.format, (10, 11))), timezone="Europe/Berlin")
    assert_counts_up_from(found, "2024-06-03 08:00", 2)


@pytest.mark.parametrize(
    ("day", "numbers", "first_utc", "step"),
    [
        ("2024-06-03", range(1, 25), "2024-06-02 22:00", "1h"),
        ("2024-06-03", range(24), "2024-06-02 22:00", "1h"),
        (
            "2024-06-03",
            [f"{h:02}\xa0-\xa0{(h + 1) % 24:02}" for h in range(24)],
            "2024-06-02 22:00",
            "1h",
        ),
        ("2024-10-27", range(1, 26), "2024-10-26 22:00", "1h"),
        ("2024-10-27", [1, 2, 3, *range(3, 25)], "2024-10-26 22:00", "1h"),
        ("2024-03-31", range(1, 24), "2024-03-30 23:00", "1h"),
        ("2024-03-31", [1, 2, *range(4, 25)], "2024-03-30 23:00", "1h"),
        ("2024-03-31", range(1, 47), "2024-03-30 23:00", "30min"),
        ("2024-10-27", range(1, 101), "2024-10-26 22:00", "15min"),
    ],
    ids=str,
)
def test_hours_and_periods_in_a_column_of_their_own(imported, day, numbers, first_utc, step):
    header = "Date;Period" if step != "1h" or len(numbers) == 23 else "Date;Hour"
    found = imported(rows(header, [f"{day};{n}" for n in numbers]), timezone="Europe/Madrid")
    assert_counts_up_from(found, first_utc, len(numbers), step)


@pytest.mark.parametrize(
    ("day", "hours", "first_utc"),
    [
        ("2024-03-10", [0, 1, 2, 4, 5], "2024-03-10 08:00"),
        ("2024-11-03", [0, 1, 2, 2, 3, 4], "2024-11-03 07:00"),
    ],
    ids=["02:00 for 03:00", "the wrong hour twice"],
)
def test_clock_changes_as_american_utilities_label_them(imported, day, hours, first_utc):
    text = rows("Date;Start;End", [f"{day};{h}:00;{h}:59" for h in hours])
    assert_counts_up_from(imported(text, timezone="America/Los_Angeles"), first_utc, len(hours))


def test_the_interval_that_ends_at_the_spring_change_may_be_there_twice(imported):
    values = {"01:00": 1, "02:00": 2, "03:00": 2, "04:00": 3}
    text = "End;Load (kW)\n" + "".join(f"2024-03-31 {t};{v}\n" for t, v in values.items())
    assert_counts_up_from(imported(text, timezone="Europe/Vienna"), "2024-03-30 23:00", 3)


def test_a_range_of_hours_after_the_date(imported):
    found = imported(rows("Dato", ["2024-06-03 Kl. 23-00", "2024-06-04 Kl. 00-01"]))
    assert_counts_up_from(found, "2024-06-03 23:00", 2)


@pytest.mark.parametrize("revised", ["2024-06-05 07:25:05", "2024-06-05 07:2{}:05"])
def test_a_revision_date_is_not_the_time(imported, revised):
    times = [f"{revised.format(h)};2024-06-03;{h}:00" for h in (1, 2)]
    assert_counts_up_from(imported(rows("Revision;Day;Clock", times)), "2024-06-03 01:00", 2)


def test_named_columns_of_times(imported):
    text = rows("Sent;Day;Slot", [f"2024-07-01 0{n}:00;2024-06-03;{n}" for n in (0, 1)])
    assert_counts_up_from(imported(text, time_columns=["Day", "Slot"]), "2024-06-03 00:00", 2)


def test_blocks_keep_their_own_headers(imported):
    found = imported(
        "Time,Load (kW),PV (kW)\n2024-06-03 10:00,1,5\n\nNext day\n"
        "Time,PV (kW),Load (W)\n2024-06-03 11:00,6,2000\nnote,meter replaced\n"
        "2024-06-03 12:00,7,3000\nTime,Load (kW),PV (kW)\n"
        "2024-06-03 13:00,4,8\n2024-06-03 14:00,5,9"
    )
    assert_counts_up_from(found, "2024-06-03 10:00", 5)
    assert list(found["pv_kw"]) == [5, 6, 7, 8, 9]


def test_tables_side_by_side_keep_their_own_times(imported):
    found = imported(
        "Time,Load (kWh),,Time,PV (kW),,Time,Load (kWh)\n"
        "2024-06-03 00:00,30,,2024-06-03 11:00,5,,2024-06-03 10:00,1\n"
        "2024-06-04 00:00,31,,2024-06-03 12:00,6,,2024-06-03 11:00,2\n"
        ",,,,,,2024-06-03 12:00,3"
    )
    assert_counts_up_from(found, "2024-06-03 10:00", 3)
    assert list(found["pv_kw"][1:]) == [5, 6]
