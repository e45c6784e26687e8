"""Why a message is turned away, in words that name the field."""

from collections.abc import Mapping, Sequence
from typing import Any

from wattahead.errors import InputError
from wattahead.pipelines.config.section import reason_for
from wattahead.service.schemas import MOST_ROWS


class FieldError(InputError):
    def __init__(self, field: str, reason: str) -> None:
        super().__init__(f"{field}: {reason}")
        self.field = field


def explain(faults: Sequence[Mapping[str, Any]], skip: int = 0) -> FieldError:
    """Turn the first of pydantic's faults into an error, less `skip` parts of its location."""
    # A misspelt key is also a missing one, and the misspelling says more.
    fault = min(faults, key=lambda each: each["type"] != "extra_forbidden")
    parts = () if fault["type"] == "json_invalid" else fault["loc"][skip:]
    field = "".join(f"[{p}]" if isinstance(p, int) else f".{p[:60]}" for p in parts).lstrip(".")
    reasons = {
        "extra_forbidden": "There is no such field. /docs lists them.",
        "json_invalid": "It is not valid JSON.",
        "missing": "It is missing. Add it.",
        "too_long": f"Send at most {MOST_ROWS:,} rows at a time.",
    }
    return FieldError(field or "body", reasons.get(fault["type"]) or reason_for(fault))
