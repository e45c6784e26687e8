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
_DIRECTIONS = {
    "": "consumption",
    "0": "consumption",
    "1": "import",
    "4": "net grid",
    "19": "export",
}
_UNITS = {"38": "W", "72": "Wh"}
_OTHER_SERVICES = {"1": "gas", "2": "water"}
_OTHER_COMMODITIES = {"7": "gas", "8": "gas", "9": "water"}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class _Entry:
    content: Element
    number: int
    href: str
    parent_href: str
    related: frozenset[str]


class _Entries:
    """The feed's entries of one kind, with an index of their addresses and their links."""

    def __init__(self, feed: Element, kind: str) -> None:
        self.all: list[_Entry] = []
        for entry in feed.iter("entry"):
            content = entry.find("content")
            if content is not None and content.find(kind) is not None:
                links = [(link.get("rel"), link.get("href", "")) for link in entry.findall("link")]
                related = frozenset(href for rel, href in links if rel == "related" and href)
                own, parent = (dict(links).get(rel, "") for rel in ("self", "up"))
                self.all.append(_Entry(content, len(self.all) + 1, own, parent, related))
        self.by_href = {entry.href: entry for entry in self.all if entry.href}
        self._by_link = {href: entry for entry in self.all for href in entry.related}

    def owner_of(self, child: _Entry) -> _Entry | None:
        """Find the entry that links to `child` or whose address begins it; else the only one."""
        for href in (child.href, child.parent_href):
            parents = (href.rsplit("/", levels)[0] for levels in range(5))
            by_address = next(filter(None, map(self.by_href.get, parents)), None)
            if owner := self._by_link.get(href) or by_address:
                return owner
        return self.all[0] if len(self.all) == 1 else None


def green_button_sheet(feed: Element) -> Sheet:
    """Return the readings as a long table, with a row for each reading."""
    types, meter_readings, points, blocks = (
        _Entries(feed, kind)
        for kind in ("ReadingType", "MeterReading", "UsagePoint", "IntervalBlock")
    )
    rows = [["green button xml"], ["start", "end", "meter", "length", "register", "unit", "value"]]
    for block in blocks.all:
        meter_reading = meter_readings.owner_of(block)
        point = points.owner_of(meter_reading or block)
        reading_type = _reading_type(meter_reading, types)
        meter, register = f"meter {point.number if point else 1}", _register(reading_type, point)
        uom = _field(reading_type, "uom")
        for reading in block.content.iter("IntervalReading"):
            try:
                start, end, value = _interval(reading, reading_type)
            except (ValueError, ArithmeticError):
                raise InputError(
                    f"reading {len(rows) - 1} lacks a valid start, duration or value. "
                    "Download the file again."
                ) from None
            length = f"{(end - start).total_seconds() / 60:g} min"
            unit = _UNITS.get(uom, f"uom {uom}")
            rows.append([start.isoformat(), end.isoformat(), meter, length, register, unit, value])
    return Sheet(grid(dict(enumerate(rows, -1)), "reading"), ".")


def _interval(reading: Element, reading_type: Element) -> tuple[datetime, datetime, str]:
    start = _EPOCH + timedelta(seconds=float(_field(reading, "timePeriod/start")))
    seconds = _field(reading, "timePeriod/duration") or _field(reading_type, "intervalLength")
    exponent = int(_field(reading_type, "powerOfTenMultiplier") or 0)
    value = _field(reading, "value")
    value = value and str(float(Decimal(value).scaleb(exponent)))
    return start, start + timedelta(seconds=float(seconds)), value


def _reading_type(meter_reading: _Entry | None, types: _Entries) -> Element:
    links = meter_reading.related if meter_reading else frozenset()
    candidates = [types.by_href[href] for href in types.by_href.keys() & links] or types.all
    if len(candidates) != 1:
        raise InputError(
            "its readings are not linked to one ReadingType, which gives their unit and "
            "direction. Download the data as CSV."
        )
    return next(candidates[0].content.iter("ReadingType"))


def _register(reading_type: Element, point: _Entry | None) -> str:
    service = _field(point.content, "UsagePoint/ServiceCategory/kind") if point else ""
    commodity = _field(reading_type, "commodity")
    if other := _OTHER_SERVICES.get(service) or _OTHER_COMMODITIES.get(commodity):
        return other
    direction = _field(reading_type, "flowDirection")
    if _field(reading_type, "uom") not in _UNITS:
        return "other quantity"
    return _DIRECTIONS.get(direction, f"direction {direction}")


def _field(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()
