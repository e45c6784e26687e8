"""The `[[away]]` tables: periods in which the site is unoccupied."""

from datetime import date
from typing import Self

from pydantic import field_validator, model_validator

from wattahead.pipelines.config.section import Section


class AwaySection(Section):
    """From local midnight at the start of `start` up to that of `end`, the day of the return."""

    start: date
    """The first day away."""
    end: date
    """The day of the return, which counts as a day at home."""

    @field_validator("start", "end", mode="before")
    @classmethod
    def _is_a_date(cls, day: object) -> object:
        try:
            return day if type(day) is date else date.fromisoformat(str(day))
        except ValueError:
            raise ValueError("Write a date, like 2024-08-01") from None

    @model_validator(mode="after")
    def _ends_later(self) -> Self:
        if self.end <= self.start:
            raise ValueError("Make its end the day of the return, after its start")
        return self
