"""The keys by which a table names some hours, days and months of the site's clock."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from wattahead.mpc.windows import Day, Window, clock_range
from wattahead.pipelines.config.section import Section

Days = Annotated[list[Day], Field(min_length=1)]
Month = Annotated[int, Field(ge=1, le=12)]
Months = Annotated[list[Month], Field(min_length=1)]


def _readable_hours(hours: str) -> str:
    clock_range(hours)
    return hours


Hours = Annotated[str, AfterValidator(_readable_hours)]


def window_of(hours: str, days: list[Day] | None, months: list[int] | None) -> Window:
    return Window(hours, tuple(days) if days else None, tuple(months) if months else None)


class WindowSection(Section):
    hours: Hours = "00:00-24:00"
    """The clock times at which it holds, like "22:00-06:00"."""
    days: Days | None = None
    """The days on which it holds, by default all. A public holiday counts as "holiday" and not as
    its weekday."""
    months: Months | None = None
    """The months in which it holds, by default all."""

    def arguments(self) -> dict[str, Any]:
        """All of its keys, as the arguments of a `Window` or a subclass."""
        return self.model_dump() | vars(window_of(self.hours, self.days, self.months))
