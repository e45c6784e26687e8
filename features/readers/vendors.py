"""What some vendors' files mean without saying so."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Vendor:
    mark: str = ""
    """A pattern that the lower-case text above the data matches."""
    stamps: str = "start"
    timezone: str | None = None
    unit: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """Patterns of headers, and the quantity that each holds."""
    zero_when_blank: tuple[str, ...] = ()
    on_change: bool = False
    """A row is written only when the value changes."""
    whole_hours: bool = False
    """A stamp stands for its clock hour."""
    samples: tuple[str, ...] = ()
    """Quantities read at the stamp, and not averaged over an interval."""
    whole_numbers: bool = False


_FLOWS = ("pv_kw", "load_kw", "import_kw", "export_kw", "charge_kw", "discharge_kw")
_VENDORS = {
    "Enedis": Vendor(r"identifiant prm.*consommation", "end", columns={"valeur": "import_kw"}),
    "Green Button": Vendor(r"start time end time usage", columns={"^usage": "import_kw"}),
    "Home Assistant": Vendor(r"entity_id state last_changed", on_change=True),
    "InfluxDB": Vendor(r"_start _stop _time", "end"),
    "Octopus": Vendor(r"consumption \(kwh\).* start end", columns={"^consumption": "import_kw"}),
    "Open-Meteo": Vendor(r"utc_offset_seconds", "end", samples=("temp_c",)),
    "PVGIS": Vendor("pvgis", timezone="UTC", unit="w", columns={"^p$": "pv_kw"}, whole_hours=True),
    "Shelly": Vendor(r"active energy wh.*returned", columns={"^active energy": "import_kw"}),
    "SMA": Vendor(r"version csv\d\|tool", "end", columns={r"metering\.totwhout": "pv_kw"}),
    "SMA Sunny Portal": Vendor(r"/ (mittelwerte|mean values) \[w\]", "end", whole_numbers=True),
    "SolarEdge": Vendor(r"inv\d+ [ep]ac", zero_when_blank=("pv_kw",)),
    "Victron": Vendor(r"grid to consumers", zero_when_blank=_FLOWS),
}


def recognise(heading: str) -> Vendor:
    """The description that fits the text above a file's data."""
    return next((v for v in _VENDORS.values() if re.search(v.mark, heading)), Vendor())
