"""What headers mean: the quantity, and its unit."""

import re

POWER_KW = {"w": 1e-3, "kw": 1.0, "mw": 1e3}
ENERGY_KWH = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
COLUMNS = ["pv_kw", "load_kw", "grid_kw", "battery_kw", "wind_kw", "import_price", "export_price"]
COLUMNS += ["spot_price", "ghi_w_m2", "temp_c", "wind_speed_m_s"]
FLOWS = ["import_kw", "export_kw", "charge_kw", "discharge_kw"]

# The first match wins, so the narrow meanings come first.
_MEANINGS = {
    "": r"cost|compensation|direkt|direct|self.?cons|eigenverb|begrenzung|remaining|%|reactive"
    r"|calculated (?!total)|forecast|\bsoc\b",
    "spot_price": r"day.ahead|spot|(€|eur)/mwh",
    "ghi_w_m2": r"shortwave radiation|\bghi\b",
    "temp_c": r"^temperature|^t2m$",
    "discharge_kw": r"discharg|entladung|aus batterie|battery out",
    "charge_kw": r"\bcharg|ladung|in batterie|battery in\b",
    "export_kw": r"export|feed.?in|inje[ck]t|return|einspeis|eingespeist|teruglever",
    "import_kw": r"import|offtake|afname|netzbezug|vom netz|grid (supply|consumption)",
    "pv_kw": r"\bpv|solar|produ[ck]|generation|erzeugung|ertrag|yield|\b[ep]ac\b",
    "load_kw": r"load|consum|verbrauch|house|home",
    "battery_kw": r"powerwall",
    "grid_kw": r"\bgrid\b",
}
_SOURCES = {"grid": "import_kw", "battery": "discharge_kw"}
_SINKS = {"grid": "export_kw", "battery": "charge_kw", "consumers": "load_kw"}


def meanings(label: str) -> list[str]:
    """The quantities that a lower-case header adds to. 'Grid to battery' adds to two."""
    words = label.replace("_", " ")
    if flow := re.match(r"(pv|grid|battery|genset) to (grid|battery|consumers)\b", words):
        return [name for name in (_SOURCES.get(flow[1]), _SINKS[flow[2]]) if name]
    name = next((name for name, pattern in _MEANINGS.items() if re.search(pattern, words)), "")
    return [name] if name else []


def unit_in(label: str) -> str | None:
    """The unit of power or energy that a lower-case header names."""
    found = re.findall(r"(?<![a-z])[km]?wh?(?![a-z])", label)
    return found[-1] if found else None


def phase_in(label: str) -> str:
    """The phase that a lower-case header names, if any."""
    found = re.search(r"\(([abc])\)|phase.?([abc123])\b|(?<![a-z])l([123])(?!\d)", label)
    return "".join(found.groups("")) if found else ""
