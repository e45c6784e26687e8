"""The general reader's vocabulary: the quantity and the unit that a lower-case header names."""

import re
import unicodedata
from functools import lru_cache

POWER_KW = {"w": 1e-3, "kw": 1.0, "mw": 1e3}
ENERGY_KWH = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
PRICES = ["import_price", "export_price", "spot_price"]
COLUMNS = ["pv_kw", "load_kw", "grid_kw", "battery_kw", "wind_kw", *PRICES]
COLUMNS += ["ghi_w_m2", "temp_c", "wind_speed_m_s"]
NET = {"grid_kw": ("import_kw", "export_kw"), "battery_kw": ("discharge_kw", "charge_kw")}
"""Each two-way flow is the first of its pair less the second."""
FLOWS = [flow for pair in NET.values() for flow in pair]
CONSUMPTION = "consumption_kw"
"""Stands for the load or for the import, until the other series show which of them it is."""
UNIT = r"[\[(]?(?:(?:\S{1,4} ?/ ?)?[km]?wh?|w/m.|°[cf])[\])]?"
"""A cell that holds nothing but a unit."""

_GAS = r"(?<![a-z])(gas|gaz|erdgas|therms?|ccf)(?![a-z])|^gas(?=us|ver|con)"
_WATER = r"(?<![a-z])(water|wasser|eau|agua|gallons?|lit(er|re)s?)(?![a-z])"
_VOLUME = r"(?<![a-z/])m3\b"
_GRID = r"(?:the |het |le |la )?(?:grid|netz?|reseau|red|rete)\b"
_BATTERY = r"(?:the |de |der |die |la )?(?:batter|bateria|akku|accu|speicher|powerwall)"
_PRICE = r"(?:price|preis|prix|prijs|precio|prezzo|\brate\b|/ ?[km]wh)"
_OTHER_QUANTITY = (
    r"cost|kosten|credit|revenue|earning|income|saving|compensation|"
    r"standing charge|\bcharges\b|exc\. tax|intraday|dire[ckt]t"
    r"|rechtstreeks|self.?(cons|suff|use)|eigenverb|zelfverb|auto.?cons|begrenzung|limit|remaining"
    r"|%|reacti|blind(?:leist|arb|ener)|\bk?va(rh?|h)?\b|calculated (?!total)|forecast|prognose"
    r"|\bsoc\b|state of charge|ladezustand|/ ?kwp|grid services|grid.tied|\bmax(imum)?\b"
    r"|theoreti|teorico|expected|predicted|\bloss(es)?\b|verlust|perdida|curtail|abregel"
    rf"|minimum|peak (demand|power)|{_GAS}|{_WATER}|{_VOLUME}"
)
# A part of the load, which would otherwise pass for all of it or for a battery's charge.
_APPLIANCE = r"wallbox|heat.?pump|warmepumpe|\b(ev|car)\b|vehicle|(?<!solar )charger"
# The first match wins, so the narrow patterns lead.
_MEANINGS = (
    ("", f"{_OTHER_QUANTITY}|{_APPLIANCE}"),
    ("spot_price", r"day.ahead|\bspot|(€|eur|[$£]|gbp|chf|[dns][kero]k|pln) ?/ ?mwh"),
    ("export_price", rf"(export|feed.?in|sell|einspeise).*{_PRICE}|{_PRICE}.*(export|sell)"),
    ("import_price", rf"(import|buy|purchase|bezug).*{_PRICE}|{_PRICE}.*(import|buy)|/ ?kwh"),
    ("", _PRICE),
    ("", r"(kwh|j) ?/ ?c?m"),
    ("ghi_w_m2", r"shortwave radiation|\bghi\b|global horizontal|globalstrahlung"),
    ("temp_c", r"^temperature(?! \d\d+m)|^t2m$|(outdoor|outside|ambient|air|aussen).?temp"),
    ("wind_speed_m_s", r"wind.?speed(?! (?!10m)\d+m)|windgeschw|^ws10m$"),
    ("", r"w ?/ ?m|irradia|radiation|strahlung"),
    ("wind_kw", r"\bwind(?!ow).*(power|leistung|energ|generat|erzeug|produ|\b[km]?wh?\b)"),
    ("battery_kw", r"charg\w* ?(/|and|&) ?discharg|discharg\w* ?(/|and|&) ?charg"),
    ("grid_kw", r"import ?/ ?export|export ?/ ?import|^net (usage|consumption|energy|import)"),
    ("discharge_kw", rf"discharg|entlad|decharg|ontla|descarg|scaric|(from|aus|uit) {_BATTERY}"),
    ("discharge_kw", r"battery out|provenant de la batterie"),
    (CONSUMPTION, r"load (profile|curve)|courbe de charge|lastg[aä]ng"),
    ("charge_kw", rf"\bcharg|ladung|\b(in|into|to|naar|dans) {_BATTERY}|battery (in|input)\b"),
    ("export_kw", r"export|feed.?in|inje[ck]t|inyec|immess|return|einspeis|eingespeist|teruglever"),
    ("export_kw", rf"teruggelever|\bsold\b|\b(to|into|ins|naar|aan|vers) {_GRID}|surplus"),
    ("export_kw", r"excedent|vertid|rucklieferung|\boddan"),
    ("export_kw", r"\b2\.(8|9|29)\.\d|(^|\s)(a-|-a)([\s/]|$)"),
    ("import_kw", r"import|offtake|afname|bezug|prelev|soutir|purchas|external energy supply"),
    ("import_kw", rf"\b(from|vom|van|uit|du|de|dalla) {_GRID}|grid (supply|consumption)"),
    ("import_kw", r"netzverbrauch|\blevering|\bpobor\b|\bpobran"),
    ("import_kw", r"\b1\.(8|9|29)\.\d|(^|\s)(a\+|\+a)([\s/]|$)"),
    ("pv_kw", r"\bp?pv|solar(?!edge|man|web|watt)|solaire|otovolt|produ[ckzi]|prodott"),
    ("pv_kw", r"generat(?!or)|erzeug|ertrag|yield|opwek|opgewekt|opbrengst|\b[ep]ac\b"),
    ("load_kw", r"(?<!controlled )load|house|home(?! manager)|hausverbrauch|^last ?[\[(]"),
    (CONSUMPTION, r"cons[ou]m|verbrauch|verbruik|\busage|demand|for(brug|bruk)|kulutus|zuzycie"),
    ("battery_kw", rf"powerwall|{_BATTERY}.*(power|leistung|\bk?w\b)"),
    ("grid_kw", r"\bgrid\b|\bnetz(leistung)?\b"),
)
# Beside a quantity's name and with no unit of power, these words tell of something else.
_NOT_POWER = (
    r"volt(?!ai)|spannung|ampere|current$|[(\[][av][)\]]|frequen|\bhz\b|temp|status|\bmode\b|level"
    r"|factor|quality"
)
_FLOW = re.compile(
    r"(pv|solar|grid|battery|genset) to (grid|battery|consumers|home|house|building|load)\b"
)
_SOURCES = {"grid": "import_kw", "battery": "discharge_kw"}
_SINKS = {"grid": "export_kw", "battery": "charge_kw"}


def normalized(text: str) -> str:
    """Return a header in lower case, with single spaces and the ordinary forms of its letters."""
    return " ".join(unicodedata.normalize("NFKC", text).lower().split())


def without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.replace("ß", "ss"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=4096)
def meanings(label: str) -> tuple[str, ...]:
    """Return the quantities that a header adds to. "Grid to battery" adds to two."""
    words = _words(label)
    if flow := _FLOW.match(words):
        source, sink = _SOURCES.get(flow[1]), _SINKS.get(flow[2], "load_kw")
        return (source, sink) if source else (sink,)
    name = next((name for name, pattern in _MEANINGS if re.search(pattern, words)), "")
    if name.endswith("_kw") and not unit_in(label) and re.search(_NOT_POWER, words):
        return ()
    return (name,) if name else ()


def flow_source(label: str) -> str | None:
    """Return where the flow begins, if a header names one from place to place: "PV to grid"."""
    flow = _FLOW.match(_words(label))
    return flow[1] if flow else None


def is_unknown(label: str) -> bool:
    """Whether a header names neither a quantity that is read nor one that is known not to be."""
    words = _words(label)
    return not any(re.search(pattern, words) for _, pattern in (*_MEANINGS, ("", _NOT_POWER)))


def other_commodity(label: str) -> str | None:
    """Return "gas", "water" or "gas or water" if the text is about one of those."""
    words = _words(label)
    if re.search(_WATER, words) and unit_in(label):
        return None  # This is the electricity for a water heater.
    patterns = {"gas": _GAS, "water": _WATER, "gas or water": _VOLUME}
    return next((name for name, pattern in patterns.items() if re.search(pattern, words)), None)


def unit_in(label: str) -> str | None:
    """Return the unit of power or energy that a header names."""
    label = label.replace("kilowatt", "kwatt").replace("megawatt", "mwatt")
    label = re.sub(r"watts?(?:[- ]?(h)ours?)?\b", r"w\1", label).replace("kwhs", "kwh")
    label = re.sub(r"\b([km]) w", r"\1w", re.sub(r"w[ ·.]h\b", "wh", label))
    found = re.findall(r"(?<![^\W\d_])[km]?wh?(?![^\W\d_])|kwh$", label)
    return found[-1] if found else None


def price_unit_in(label: str) -> str | None:
    """Return "mwh", "kwh" or "ct/kwh" for the energy, and the coin, that a price is stated in."""
    words = _words(label)
    if unit_in(label) == "mwh":
        return "mwh"
    coins = r"(?:euro ?)?(?:ct|cents?)|c€|pence|rappen|ore|øre|snt|¢"
    if re.search(rf"(?<![a-z])(?:(?:{coins})(?![a-z])|(?:c|p|rp|gr)\.?(?: ?/ ?| per )kwh)", words):
        return "ct/kwh"
    return "kwh" if unit_in(label) == "kwh" else None


def phase_in(label: str) -> str:
    """Return the phase that a header or a file's name gives, as "1", "2" or "3"; else ""."""
    found = re.search(
        r"\(([abc])\)|(?:ph|f)ase.?([abc123])(?![a-z\d])|(?<![a-z\d])l([123])(?!\d)|^([abc])_",
        label,
    )
    return "".join(found.groups("")).translate(str.maketrans("abc", "123")) if found else ""


def _words(label: str) -> str:
    # Several patterns would take quadratic time on text that is far longer than any header.
    words = without_accents(label[:300]).replace("_", " ")
    # Headers such as gridPower and FromGrid have lost their capitals by now.
    return re.sub(r"(?<=[a-z])(?=power|consumption)|(?:(?<=from)|(?<=to))(?=grid)", " ", words)
