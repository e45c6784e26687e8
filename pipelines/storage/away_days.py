"""The days that an owner has marked as away through the service, kept in the measurement store."""

from datetime import date, timedelta

from wattahead.pipelines.storage.measurement_store import MeasurementStore

_PREFIX, _DAY = "away ", timedelta(days=1)


def mark_days(store: MeasurementStore, start: date, end: date, is_away: bool) -> None:
    """Mark all days from `start` up to `end` as away or as at home, whole or not at all."""
    days = (start + count * _DAY for count in range((end - start).days))
    store.set_marks({f"{_PREFIX}{day}": int(is_away) for day in days})


def marked_periods(store: MeasurementStore) -> list[tuple[date, date]]:
    """The first day and the day of the return of each period away, in order."""
    marks = store.marks(_PREFIX)
    days = {date.fromisoformat(name.removeprefix(_PREFIX)) for name in marks if marks[name]}
    starts = sorted(day for day in days if day - _DAY not in days)
    ends = sorted(day + _DAY for day in days if day + _DAY not in days)
    return list(zip(starts, ends, strict=True))
