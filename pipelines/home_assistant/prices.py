"""Read the coming prices from the attributes of a price entity."""

import numpy as np
import pandas as pd

from wattahead.features.clock import HOUR
from wattahead.pipelines.home_assistant.api import State
from wattahead.pipelines.home_assistant.states import scale, unit_of

# Each integration names these differently.
_START_KEYS = ("start", "start_time", "startsAt", "time", "hour", "from")
_END_KEYS = ("end", "end_time", "till")
_PRICE_KEYS = ("value", "price", "total", "price_per_kwh", "per_kwh")


def price_schedule(state: State) -> pd.DataFrame:
    """The `end` and the `price` per kWh of each period that the attributes list, by its start.

    Any attribute counts that is a list of periods with a start and a price, in the entity's unit.
    """
    factor, periods = scale("price", unit_of(state)), {}
    for attribute in state.get("attributes", {}).values():
        for item in attribute if isinstance(attribute, list) else ():
            if isinstance(item, dict) and (start := _time(item, _START_KEYS)) is not None:
                price = next((item[key] for key in _PRICE_KEYS if key in item), None)
                if isinstance(price, int | float) and np.isfinite(price * factor):
                    periods[start] = _time(item, _END_KEYS), price * factor
    starts = pd.DatetimeIndex(sorted(periods), tz="UTC")
    length = min((starts[1:] - starts[:-1]).min(), HOUR) if len(starts) > 1 else HOUR
    rows = [(periods[start][0] or start + length, periods[start][1]) for start in starts]
    return pd.DataFrame(rows, starts, ["end", "price"])


def _time(item: dict[str, object], keys: tuple[str, ...]) -> pd.Timestamp | None:
    """The first of `keys` that holds a time with an offset."""
    for text in (item.get(key) for key in keys):
        if isinstance(text, str) and pd.notna(time := pd.to_datetime(text, errors="coerce")):
            return time.tz_convert("UTC") if time.tzinfo else None
    return None
