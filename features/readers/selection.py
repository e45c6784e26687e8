"""Select the series of a table that hold each quantity."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from wattahead.errors import InputError
from wattahead.features.readers import vocabulary
from wattahead.features.readers.headers import Term, matching_labels
from wattahead.features.readers.numbers import BLANK
from wattahead.features.readers.options import Options, option_hint
from wattahead.features.readers.profiles import IMPORT_OR_EXPORT, Profile
from wattahead.features.readers.series import Series, has_numbers
from wattahead.features.readers.vocabulary import CONSUMPTION, FLOWS, NET, flow_source, unit_in

_PERIOD_TOTAL = r"today|daily|monthly|yearly|heute|tages|day yield"
_SHARE_OF = {
    "pv_kw": r"\b(from|von|aus|van|uit) (pv|solar)|consum|verbrauch|verbruik|\bused\b",
    "load_kw": r"^to (home|house|load)",
}
"""The headers of a share of a quantity, which give way to any that holds all of it."""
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
    inferred = _with_controlled_load(_totals_or_flows(inferred, table), table)
    inferred = _without_peak_demand(inferred, found)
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
    kept = [each for rivals in groups.values() for each in _best(rivals, options)]
    _refuse_several_values_of_pv([e.series for e in kept if e.name == "pv_kw" and not e.stated])
    return kept


def _refuse_several_values_of_pv(series: list[Series]) -> None:
    """Rows that are marked as PV may have other numbers too, which must not pass for arrays."""
    unexplained = [each for each in series if each.header and not vocabulary.meanings(each.header)]
    if len({each.header for each in unexplained}) > 1:
        labels = [each.label for each in unexplained[:12]]
        raise InputError(f"pv_kw may be any of {labels}. Choose one with {option_hint('columns')}.")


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


def _totals_or_flows(inferred: list[Selected], table: list[Series]) -> list[Selected]:
    """Add up the flows from place to place, such as "PV to grid", where no total is given."""
    flows = [each for each in inferred if flow_source(each.series.label)]
    flows += [Selected("pv_kw", s) for s in table if flow_source(s.label) in ("pv", "solar")]
    totals = [each for each in inferred if not flow_source(each.series.label)]
    given = {"load_kw" if each.name == CONSUMPTION else each.name for each in totals}
    return totals + [replace(each, adds_up=True) for each in flows if each.name not in given]


def _with_controlled_load(inferred: list[Selected], table: list[Series]) -> list[Selected]:
    """Add a controlled load, such as a water heater, to the general register of its meter."""
    read = {each.series.label for each in inferred}
    controlled = [s for s in table if "controlled load" in s.label and has_numbers(s)]
    controlled = [s for s in controlled if s.label not in read and unit_in(s.label)]
    general = [each for each in inferred if re.search(r"\bgeneral", each.series.label)]
    if not controlled or len(general) != 1:
        return inferred
    registers = [general[0].series, *controlled]
    others = [each for each in inferred if each is not general[0]]
    return others + [Selected(general[0].name, series, adds_up=True) for series in registers]


def _without_peak_demand(inferred: list[Selected], stated: list[Selected]) -> list[Selected]:
    """Drop the demand in kW beside a meter's energy: it is the import's peak, and no load."""
    metered = [each for each in stated + inferred if each.name in ("grid_kw", "import_kw")]
    if not any(unit_in(each.series.label) in vocabulary.ENERGY_KWH for each in metered):
        return inferred
    return [each for each in inferred if not re.fullmatch(r"demand\W+kw\W*", each.series.label)]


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
    if share := _SHARE_OF.get(name):
        whole = [e for e in rivals if e.stated or e.adds_up or not re.search(share, e.series.label)]
        rivals = whole or rivals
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
