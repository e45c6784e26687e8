"""The keys by which a table names some hours, days and months of the site's clock."""

from typing import Annotated

from pydantic import Field, field_validator

from wattahead.mpc.windows import Day, clock_range
from wattahead.pipelines.config.section import Section


class WindowSection(Section):
    hours: str = "00:00-24:00"
    days: Annotated[list[Day], Field(min_length=1)] | None = None
    months: Annotated[list[Annotated[int, Field(ge=1, le=12)]], Field(min_length=1)] | None = None

    @field_validator("hours")
    @classmethod
    def _readable(cls, hours: str) -> str:
        clock_range(hours)
        return hours

    def window(self) -> tuple[str, tuple[Day, ...] | None, tuple[int, ...] | None]:
        """The arguments of a `Window`."""
        return self.hours, tuple(self.days or ()) or None, tuple(self.months or ()) or None
