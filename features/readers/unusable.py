"""Refuse a table that holds no usable data, as what it is: gas, water, daily or unknown."""

import re
from contextlib import suppress

from wattahead.errors import InputError
from wattahead.features.readers.intervals import usual_step
from wattahead.features.readers.options import Options, option_hint
from wattahead.features.readers.profiles import IMPORT_OR_EXPORT
from wattahead.features.readers.refusals import NoDataError, UnknownColumnsError
from wattahead.features.readers.selection import Selected, meanings_under
from wattahead.features.readers.tables import Table
from wattahead.features.readers.times import DAY_S, HOUR_S, parse_times
from wattahead.features.readers.vocabulary import CONSUMPTION, other_commodity, unit_in

_ELECTRICITY = "Export the electricity meter's data."
# Any meter has these, whatever flows through it.
_METERED = {CONSUMPTION, IMPORT_OR_EXPORT, "import_kw"}


def refuse_unusable(table: Table, known: list[Selected], file_name: str, options: Options) -> None:
    labels = [series.label for series in table.series]
    if any(each.stated for each in known):
        return
    if table.commodity and _METERED.issuperset(each.name for each in known):
        raise NoDataError(f"it holds {table.commodity}, not electricity. {_ELECTRICITY}")
    if known and _METERED.issuperset(each.name for each in known) and _is_named_gas(file_name):
        raise NoDataError(
            "its name says that it holds gas, and its headers do not say otherwise. If it holds "
            f"electricity, give 'import_kw={known[0].series.label}' with {option_hint('columns')}."
        )
    if known or any(meanings_under(table.profile, label) for label in labels):
        return
    if commodity := next(filter(None, map(other_commodity, labels)), None):
        raise NoDataError(
            f"it holds {commodity}, and no known column of electricity. {_ELECTRICITY}"
        )
    step = 0
    if table.timing.periods is None and options.rows != "on-change":
        with suppress(InputError):
            stamps = parse_times(table.timing.text, options.timezone, None, ["dmy", "mdy"])
            step = usual_step(stamps.seconds, 0)
    refuse_daily(step)
    shown = [label[:100] for label in sorted(labels)[:30]]
    message = f"no known column among {shown}. Name one with {option_hint('columns')}."
    if len(powers := [label for label in labels if unit_in(label)]) == 1:
        message += f" If it is what the site draws from the grid, that is 'import_kw={powers[0]}'."
    if not "".join(labels).isascii():
        message += f" If they look garbled, give {option_hint('encoding')}."
    raise UnknownColumnsError(message)


def refuse_daily(step_s: int) -> None:
    """Refuse rows that are a day or more apart, since no option can make intervals of them."""
    if step_s >= DAY_S - HOUR_S:
        days = round(step_s / DAY_S)
        kind = "daily" if days == 1 else "monthly" if 27 < days < 35 else f"{days}-day"
        raise NoDataError(
            f"it holds {kind} values: its rows are {step_s / HOUR_S:g} hours apart. Export them at "
            "a step of 1 hour or less."
        )


def _is_named_gas(file_name: str) -> bool:
    """Suppliers give gas in kWh under the same headers as electricity."""
    name = file_name.lower()
    return bool(re.search("(?<![a-z])gas(?![a-z])", name)) and not re.search("ele[ck]|stro+m", name)
