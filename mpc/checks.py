"""Refuse impossible parameters of assets, cost terms and controllers, going by their units."""

import math
from dataclasses import fields, is_dataclass
from numbers import Real

from wattahead.errors import InputError

# For each ending of a parameter's name: its least and its greatest value, and the remedy.
_RANGES = {
    ("_efficiency", "discount", "_band"): (1e-9, 1, "a fraction above 0, up to 1"),
    ("_soc", "_share"): (0, 1, "a fraction from 0 to 1, not a percentage"),
    ("discharge_per_day",): (0, 1 - 1e-9, "a fraction from 0 to below 1"),
    ("coverage",): (1e-9, 1 - 1e-9, "a fraction between 0 and 1"),
    ("capacity_kwh", "peak_kw"): (1e-9, math.inf, "a number above 0"),
    ("_kw", "_kwh", "_weight", "_hour", "_switch", "_per_change", "price_per_day"): (
        0,
        math.inf,
        "0 or more",
    ),
}


def check_parameters(owner: object) -> None:
    """Raise an `InputError` for the first number of a dataclass that lies outside its range."""
    for name in (each.name for each in fields(owner)) if is_dataclass(owner) else ():
        value = getattr(owner, name, None)
        for endings, (least, most, remedy) in _RANGES.items():
            if name.endswith(endings) and isinstance(value, Real):
                if not least <= float(value) <= most:
                    kind = type(owner).__name__
                    raise InputError(f"{kind}: {name} = {value} is not possible. Give {remedy}.")
                break


def check_order(owner: object, lower: str, upper: str, strict: bool = False) -> None:
    """Raise an `InputError` unless the parameter `lower` is below `upper`, or equal to it."""
    low, high = getattr(owner, lower), getattr(owner, upper)
    if low > high or (strict and low == high):
        relation = "below" if strict else "to at most"
        kind = type(owner).__name__
        raise InputError(f"{kind}: set {lower} ({low:g}) {relation} {upper} ({high:g}).")
