"""Select the series of a table that hold each quantity."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from wattahead.features.readers import vocabulary
from wattahead.features.readers.headers import Term, matching_labels
from wattahead.features.readers.numbers import BLANK
from wattahead.features.readers.options import Options
from wattahead.features.readers.profiles import IMPORT_OR_EXPORT, Profile
from wattahead.features.readers.series import Series
from wattahead.features.readers.vocabulary import CONSUMPTION, FLOWS, NET, unit_in

_PERIOD_TOTAL = r"today|daily|monthly|yearly|heute|tages|day yield"
_POWER_BALANCE = ["pv_kw", "wind_kw", *NET, *FLOWS]


@dataclass(frozen=True)
class Selected:
    name: str
    series: Series
    stated: bool = False
    """Whether an option, or a header that is the quantity's own name, says what it is."""
    adds_up: bool = False
    term: int = 0
    """Its place in a sum or difference of the `columns` option."""
    sign: int = 1


def interpret(
    table: list[Series],
    profile: Profile,
    columns: Collection[str],
    expressions: Mapping[str, Sequence[Term]],
) -> list[Selected]:
    """Return every series whose meaning is known, whether or not the caller needs it."""
    by_label = {series.label: series for series in table}
    own_names = [name for name in [*columns, *_POWER_BALANCE] if name.lower() in by_label]
    stated = {name: [Term(1, name.lower())] for name in own_names} | dict(expressions)
    found = [
        Selected(name, by_label[label], stated=True, term=number, sign=term.sign)
        for name, terms in stated.items()
        for number, term in enumerate(terms)
        for label in matching_labels(term, by_label)
    ]
    # A file in our own names is taken at its word, and its other columns are left alone.
    if "load_kw" in own_names:
        return found
    taken = {each.series.label for each in found}
    inferred = [
        Selected(name, series, adds_up=profile.adds_up)
        for series in table
        if series.label not in taken and not _is_text(series)
        for name in meanings_under(profile, series.label)
    ]
    if all(each.name != "pv_kw" for each in inferred):
        to_somewhere = [series for series in table if series.label.startswith("pv to ")]
        inferred += [Selected("pv_kw", series, adds_up=True) for series in to_somewhere]
    names = {each.name for each in found + inferred}
    # The import has a column of its own, or the consumption is one of several loads.
    if "load_kw" in expressions or not names.isdisjoint({"load_kw", "grid_kw", "import_kw"}):
        inferred = [replace(e, name="load_kw") if e.name == CONSUMPTION else e for e in inferred]
    # A signed column may have either sign, and the two directions beside it leave no doubt.
    redundant = {net for net, pair in NET.items() if names.issuperset(pair)}
    if not expressions.keys().isdisjoint({"import_kw", "export_kw", "grid_kw"}) and found:
        redundant.add(IMPORT_OR_EXPORT)
    return found + [each for each in inferred if each.name not in {*stated, *redundant}]


def needed(known: list[Selected], columns: Collection[str], options: Options) -> list[Selected]:
    """Keep the series for `columns`, and the flows from which missing ones follow."""
    names = [each.name for each in known]
    wanted = {*columns, *options.columns}
    if "load_kw" in wanted:
        wanted.add(CONSUMPTION)
        if {"load_kw", CONSUMPTION}.isdisjoint(names):
            wanted.update(_POWER_BALANCE)
    if "grid_kw" in wanted and any(e.name == "grid_kw" and not e.stated for e in known):
        # The balance of all powers shows the sign of the grid's.
        sound = [e.name for e in known if names.count(e.name) == 1 and unit_in(e.series.label)]
        wanted.update(name for name in sound if name in _POWER_BALANCE)
    wanted.update(flow for net, pair in NET.items() if net in wanted for flow in pair)
    if not wanted.isdisjoint(NET["grid_kw"]):
        wanted.add(IMPORT_OR_EXPORT)
    return [each for each in known if each.name in wanted]


def most_exact(known: list[Selected], options: Options) -> list[Selected]:
    """Where one device reports a quantity in several ways, keep the most exact of them."""
    groups: dict[tuple[str, int], list[Selected]] = {}
    for each in known:
        groups.setdefault((each.name, each.term), []).append(each)
    return [each for rivals in groups.values() for each in _best(rivals, options)]


def meanings_under(profile: Profile, label: str) -> tuple[str, ...]:
    if label in vocabulary.COLUMNS:
        return (label,)
    if vocabulary.other_commodity(label) and not unit_in(label):
        return ()
    listed = next((name for key, name in profile.columns.items() if re.search(key, label)), None)
    names: tuple[str, ...]
    if listed is not None:
        names = (listed,) if listed else ()
    elif profile.columns and profile.other_columns == "leave out":
        names = ()
    else:
        names = vocabulary.meanings(label)
    return ("load_kw",) if names == (CONSUMPTION,) and profile.consumption == "load" else names


def _is_text(series: Series) -> bool:
    """Whether a column holds words, such as a state, under a header that names a quantity."""
    first = series.cells.iloc[0]
    return (
        first.replace(" ", "").isalpha()
        and not re.fullmatch(BLANK, first.lower())
        and not series.cells.str.contains("[0-9]").any()
    )


def _best(rivals: list[Selected], options: Options) -> list[Selected]:
    if len(rivals) == 1:
        return rivals
    name = rivals[0].name
    stated_unit = (options.units.get(name) or options.unit or "").lower()
    units = [unit_in(each.series.label) for each in rivals]
    energies = [e for e, unit in zip(rivals, units, strict=True) if unit in vocabulary.ENERGY_KWH]
    if name.endswith("_kw") and any(e.series.cells.str.contains("[0-9]").any() for e in energies):
        # An energy is exact, and a power may be a sample.
        rivals = [
            e for e, unit in zip(rivals, units, strict=True) if unit not in vocabulary.POWER_KW
        ]
    if any(units) and not stated_unit:
        # Beside a column with a unit, one without is something else, such as a flag or a cost.
        rivals = [each for each in rivals if unit_in(each.series.label)]
    unfit = [_PERIOD_TOTAL, r"(?<![a-z])dc(?![a-z])"]
    if stated_unit and not any(units):
        unfit.insert(0, "energy" if stated_unit in vocabulary.POWER_KW else "power")
    for pattern in unfit:
        rivals = [e for e in rivals if not re.search(pattern, e.series.label)] or rivals
    return rivals
