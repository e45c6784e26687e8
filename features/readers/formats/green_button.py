"""Green Button (NAESB ESPI) XML, in which North American utilities give meter data.

The file is an Atom feed. Links lead from a block of readings to its `MeterReading`, and from there
to the `ReadingType` with the unit and direction, and to the `UsagePoint` with the commodity.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from xml.etree.ElementTree import Element

from wattahead.errors import InputError
from wattahead.features.readers.cells import Sheet, grid

# The codes are those of ESPI's schema.
_DIRECTIONS = {"1": "import", "4": "net grid", "19": "export"}
_UNITS = {"38": "W", "72": "Wh"}
_OTHER_SERVICES = {"1": "gas", "2": "water"}
_OTHER_COMMODITIES = {"7": "gas", "8": "gas", "9": "water"}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class _Entry:
    content: Element
    href: str
    parent_href: str
    related: frozenset[str]


def green_button_sheet(feed: Element) -> Sheet:
    """Return the readings as a long table, with a row for each reading."""
    entries = {kind: _entries(feed, kind) for kind in ("ReadingType", "MeterReading", "UsagePoint")}
    rows = [["green button xml"], ["start", "end", "meter", "length", "register", "unit", "value"]]
    for block in _entries(feed, "IntervalBlock"):
        meter_reading = _owner(block, entries["MeterReading"])
        point = _owner(meter_reading or block, entries["UsagePoint"])
        reading_type = _reading_type(meter_reading, entries["ReadingType"])
        meter = str(entries["UsagePoint"].index(point) + 1) if point else "1"
        register = _register(reading_type, point)
        uom = _field(reading_type, "uom")
        unit = _UNITS.get(uom, f"uom {uom}")
        exponent = _field(reading_type, "powerOfTenMultiplier") or "0"
        for reading in block.content.iter("IntervalReading"):
            try:
                start = _EPOCH + timedelta(seconds=float(_field(reading, "timePeriod/start")))
                seconds = _field(reading, "timePeriod/duration")
                length = timedelta(seconds=float(seconds or _field(reading_type, "intervalLength")))
                value = _field(reading, "value")
                value = value and str(float(Decimal(value).scaleb(int(exponent))))
                times = [start.isoformat(), (start + length).isoformat()]
            except (ValueError, ArithmeticError):
                raise InputError(
                    f"reading {len(rows) - 1} lacks a valid start, duration or value. "
                    "Download the file again."
                ) from None
            minutes = f"{length.total_seconds() / 60:g} min"
            rows.append([*times, f"meter {meter}", minutes, register, unit, value])
    return Sheet(grid(dict(enumerate(rows, -1)), "reading"), ".")


def _entries(feed: Element, kind: str) -> list[_Entry]:
    found = []
    for entry in feed.iter("entry"):
        content = entry.find("content")
        if content is None or content.find(kind) is None:
            continue
        links = [(link.get("rel"), link.get("href", "")) for link in entry.findall("link")]
        related = frozenset(href for rel, href in links if rel == "related")
        hrefs = dict(links)
        found.append(_Entry(content, hrefs.get("self", ""), hrefs.get("up", ""), related))
    return found


def _owner(entry: _Entry, candidates: list[_Entry]) -> _Entry | None:
    """Find the entry that links to `entry` or whose address begins it; else the only one."""
    for candidate in candidates:
        linked = not candidate.related.isdisjoint({entry.href, entry.parent_href} - {""})
        addresses = (entry.href, entry.parent_href)
        if linked or any(address.startswith(f"{candidate.href}/") for address in addresses):
            return candidate
    return candidates[0] if len(candidates) == 1 else None


def _reading_type(meter_reading: _Entry | None, types: list[_Entry]) -> Element:
    linked = [each for each in types if meter_reading and each.href in meter_reading.related]
    if len(linked or types) != 1:
        raise InputError(
            "its readings are not linked to one ReadingType, which gives their unit and "
            "direction. Download the data as CSV."
        )
    return next((linked or types)[0].content.iter("ReadingType"))


def _register(reading_type: Element, point: _Entry | None) -> str:
    service = _field(point.content, "UsagePoint/ServiceCategory/kind") if point else ""
    commodity = _field(reading_type, "commodity")
    if other := _OTHER_SERVICES.get(service) or _OTHER_COMMODITIES.get(commodity):
        return other
    direction = _field(reading_type, "flowDirection")
    if _field(reading_type, "uom") not in _UNITS:
        return "other quantity"
    return _DIRECTIONS.get(direction, f"direction {direction}") if direction else "consumption"


def _field(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()
