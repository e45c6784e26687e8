"""Make one quantity of the series that hold it: devices, tariff registers, phases and files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wattahead.errors import InputError
from wattahead.features.readers.channels import Channel
from wattahead.features.readers.duplicates import unique_across_files
from wattahead.features.readers.means import Means
from wattahead.features.readers.options import option_hint

# What tells the registers or the devices of one quantity apart in their headers.
_NUMBERING = (
    r"\d+|(?<![a-z])(day|night|dag|nacht|tag|jour|nuit|(off.?)?peak|high|low|normal|normaal|dal"
    r"|hoog|laag|(hoch|nieder)tarif|[hn]t|h[pc]|t|tariff?|tarief)(?![a-z])|[\W_]"
)
_TOTAL_WORD = r"total|gesamt|sum|system|meter|site|plant|anlage"
# What any header of PV may say. Whatever else it says names an array, such as "east" or "garage".
_PV_WORDS = (
    r"p?pv|solar|solaire|[phf]+otovolt[a-z]*|produ[a-z]*|generat[a-z]*|erzeugung|ertrag|yield"
    r"|opwek|opbrengst|inverter|wechselrichter|power|leistung|vermogen|energ[a-z]*|output|input"
    rf"|active|{_TOTAL_WORD}|(?<![a-z])([ep]?[ad]c(?![a-z])|[km]?wh?\W*$)|[\W_]"
)


@dataclass(frozen=True)
class Part:
    means: Means
    values: pd.Series
    """On the common grid, from the series' first row to its last."""

    @property
    def channel(self) -> Channel:
        return self.means.channels[0]


def combined(name: str, parts: Sequence[Part], overlap: str | None) -> tuple[pd.Series, list[str]]:
    """Return the quantity, and notes on the sums that it took."""
    notes: list[str] = []
    terms = sorted({(part.channel.term, part.channel.sign) for part in parts})
    totals = [
        sign * _of_phases(name, [p for p in parts if p.channel.term == term], overlap, notes)
        for term, sign in terms
    ]
    if len(totals) == 1 and terms[0][1] > 0:
        return totals[0], notes
    # Where only a subtracted series has rows, the difference is unknown.
    added = [total for total, (_, sign) in zip(totals, terms, strict=True) if sign > 0]
    known = pd.concat([0 * totals[0][:0], *added]).dropna().index
    total = _sum_within_spans(totals)
    return total.where(total.index.isin(known)), notes


def by_file(parts: Sequence[Part]) -> list[list[Part]]:
    """Group the series that stand side by side in some file."""
    groups: list[tuple[set[str], list[Part]]] = []
    for part in parts:
        sources = {channel.source for channel in part.means.channels}
        linked = [group for group in groups if group[0] & sources]
        groups = [group for group in groups if not group[0] & sources]
        members = [other for _, others in linked for other in others]
        groups.append((sources.union(*(group[0] for group in linked)), [*members, part]))
    return [members for _, members in groups]


def _of_phases(name: str, parts: list[Part], overlap: str | None, notes: list[str]) -> pd.Series:
    """Add the phases up, wherever no series gives their total."""
    totals = {
        phase: _of_files(name, [p for p in parts if p.channel.phase == phase], overlap, notes)
        for phase in dict.fromkeys(part.channel.phase for part in parts)
    }
    whole = totals.pop("", None)
    if not totals:
        return whole
    phases = pd.DataFrame(totals)
    # Files called phase1 and phase2 that never meet are stages of a project.
    apart = phases.count(axis=1).max() <= 1
    added = phases.sum(axis=1, skipna=apart, min_count=1)
    if whole is None:
        notes.append(f"{name} is the sum of phases {', '.join(sorted(totals))}")
        return added
    return whole.combine_first(added[~added.index.isin(whole.index)])


def _of_files(name: str, parts: list[Part], overlap: str | None, notes: list[str]) -> pd.Series:
    """Join files that continue or repeat each other, or add them up if `overlap` says so."""
    summing = overlap == "sum" and name.endswith("_kw")
    groups = [parts] if summing else by_file(parts)
    pieces = [_of_columns(name, group, summing, notes) for group in groups]
    if len(pieces) == 1:
        return pieces[0]
    values = pd.concat(pieces)
    times = values.index.asi8
    return values.iloc[unique_across_files(name, times, values.to_numpy(), overlap == "last")]


def _of_columns(name: str, parts: list[Part], summing: bool, notes: list[str]) -> pd.Series:
    """Add up the series of one file, or pick their total, or refuse if they may be neither."""
    if len(parts) == 1:
        return parts[0].values
    table = pd.concat([part.values for part in parts], axis=1, sort=True, ignore_index=True)
    if parts[0].channel.profile.alternatives:
        return table.ffill(axis=1).iloc[:, -1]
    filled = table.count(axis=1)
    # A tariff register may be blank while another counts. They meet only where the tariff changes.
    allowed_meetings = 0.1 * (filled > 0).sum() if _are_registers(parts) else 0
    if (filled > 1).sum() <= allowed_meetings:
        return table.sum(axis=1, min_count=1)
    parts = [part for part in parts if part.values.notna().any()]
    one_meter = len({part.channel.row_filter for part in parts}) <= 1
    if not (summing or (one_meter and all(part.channel.adds_up for part in parts))):
        # A register that the meter does not use is zero throughout.
        in_use = [part for part in parts if part.values.any()] or parts[:1]
        if (only := _only_needed(name, in_use, notes)) is not None:
            return only.values.reindex(table.index)
        _refuse_unrelated(name, in_use)
    notes.append(f"{name} is the sum of {[part.channel.label for part in parts]}")
    return _sum_within_spans([part.values for part in parts]).where(filled > 0)


def _sum_within_spans(series: list[pd.Series]) -> pd.Series:
    """Add series up. A device adds nothing before its first row or after its last."""
    index = pd.concat(series, axis=1, sort=True, ignore_index=True).index
    return pd.Series(sum(each.reindex(index, fill_value=0).to_numpy() for each in series), index)


def _stems(parts: list[Part]) -> list[str]:
    return [re.sub(_NUMBERING, "", part.channel.label) for part in parts]


def _are_registers(parts: list[Part]) -> bool:
    """Whether the labels differ only in a number or in the name of a tariff period."""
    doubtful = any(part.channel.row_filter or " #" in part.channel.label for part in parts)
    return len(set(_stems(parts))) == 1 and not doubtful


def _only_needed(name: str, parts: list[Part], notes: list[str]) -> Part | None:
    """Return the series that the others merely repeat, or that is their total."""
    first, *others = parts
    repeated = name != "pv_kw" or all(" #" in part.channel.label for part in others)
    if all(part.values.equals(first.values) for part in others) and (repeated or not others):
        return first
    total, stems = _sum_within_spans([part.values for part in parts]), _stems(parts)
    unnumbered = _lone_unnumbered(parts)
    for part, stem in zip(parts, stems, strict=True):
        label, own = part.channel.label, part.values.reindex(total.index, fill_value=0)
        stands_out = stems.count(stem) == 1 and (len(parts) > 2 or re.search(_TOTAL_WORD, label))
        excess = np.nansum(np.abs(total - 2 * own))
        may_be_total = name.endswith("_kw") and (stands_out or part is unnumbered)
        if may_be_total and excess <= 0.05 * np.nansum(np.abs(own)):
            notes.append(f"{name} is '{label}', the total of the columns beside it")
            return part
    if name == "pv_kw" and not _are_arrays(parts) and not any(_array_names(parts)):
        # The DC and the AC side of one inverter differ by its losses.
        gaps = [(part.values - first.values).abs().sum() for part in others]
        if max(gaps) <= 0.1 * first.values.abs().sum():
            notes.append(f"{name} is '{first.channel.label}', which the columns beside it repeat")
            return first
    return None


def _lone_unnumbered(parts: list[Part]) -> Part | None:
    """Return the one series without a number beside several with one: PV beside PV1 and PV2."""
    labels = [part.channel.label for part in parts]
    plain = [part for part in parts if not re.search(r"\d", part.channel.label)]
    repeated_header = any(" #" in label for label in labels)
    return plain[0] if len(plain) == 1 and len(parts) > 2 and not repeated_header else None


def _array_names(parts: list[Part]) -> list[str]:
    return [re.sub(_PV_WORDS, "", part.channel.label) for part in parts]


def _are_arrays(parts: list[Part]) -> bool:
    """Whether PV series are those of different arrays, and not several views of the same ones."""
    if len(set(_stems(parts))) == 1 and _lone_unnumbered(parts) is None:
        return True
    names = _array_names(parts)
    if len(set(names)) < len(names):
        return False
    if "" not in names:
        return True
    # A series without a name may be the total, unless it is far less than the others.
    unnamed = parts[names.index("")]
    named = sum(part.values.sum() for part in parts if part is not unnamed)
    return bool(unnamed.values.sum() < 0.7 * named)


def _refuse_unrelated(name: str, parts: list[Part]) -> None:
    """Refuse series that nothing shows to be parts of one whole."""
    filters = list(dict.fromkeys(part.channel.row_filter for part in parts))
    if len(filters) > 1:
        raise InputError(
            f"its rows hold several series for {name}: {filters[:12]}. Keep one with "
            f"{option_hint('where')}, or name each, or their sum, with {option_hint('columns')}."
        )
    labels = [part.channel.label for part in parts]
    numbered = len(set(_stems(parts))) == 1 and not any(" #" in label for label in labels)
    if not (_are_arrays(parts) if name == "pv_kw" else name.endswith("_kw") and numbered):
        raise InputError(
            f"{name} may be any of {labels}. Choose one, or give their sum like A+B, with "
            f"{option_hint('columns')}."
        )
