"""Tell whether "consumption" is a site's load or its import from the grid.

An inverter's portal means the load by that word, and a grid operator means the import. They are
the same until the site generates. From then on the import drops to zero whenever there is a
surplus, and the load does not.
"""

import re
from collections.abc import Sequence

import pandas as pd

from wattahead.errors import InputError
from wattahead.features.readers.channels import Channel
from wattahead.features.readers.options import option_hint

# Below this share of its mean, a flow counts as none. A house's stand-by load is above it.
_IDLE_SHARE_OF_MEAN = 0.03
_MIN_SURPLUS_STEPS = 4
_SURELY_PV = r"pv|solar|solaire|photovolt|fotovolt|yield|ertrag|inv"
_PLANT = {"pv_kw", "wind_kw", "battery_kw", "charge_kw"}
_IMPORT, _LOAD = ["import_kw"], ["load_kw"]


def identify_consumption(
    values: pd.Series, channel: Channel, others: pd.DataFrame, pv_labels: Sequence[str]
) -> tuple[list[str], str]:
    """Return the quantities that `values` are, and the reason; or refuse if nothing shows it.

    `channel` is the source of `values`, and `others` has the other quantities on the same grid.
    """
    values = values.reindex(others.index)
    generation = others.filter(["pv_kw", "wind_kw"]).abs().sum(axis=1, min_count=1)
    export = others.get("export_kw", float("nan") * generation).abs()
    grid = others.get("grid_kw", others.get("import_kw"))
    beside_plant = not channel.beside.isdisjoint(_PLANT)
    from_meter = channel.profile.consumption == "import"

    if not beside_plant and -values.clip(upper=0).sum() > 0.05 * values.clip(lower=0).sum() > 0:
        return _IMPORT, "it turns negative, as a net meter does"
    if not (
        (generation > 0).any() or (export > 0).any() or (grid is not None and (grid < 0).any())
    ):
        reason = "the files show no generation, without which the two are the same"
        if beside_plant or generation.notna().any() or (grid is not None and not from_meter):
            return _LOAD, reason
        if _drops_at_midday(values, channel.profile.timezone):
            return _IMPORT, "it drops to zero at midday, as it does behind PV"
        return _LOAD + _IMPORT, reason
    if from_meter:
        return _IMPORT, "the file is a grid operator's"

    surplus = (export > 0) | (generation > 2 * values.clip(lower=0))
    idle_in_surplus = _idle_share(values, surplus)
    enough = (surplus & values.notna()).sum() >= _MIN_SURPLUS_STEPS
    if enough and _drops_when(values, surplus, ~surplus):
        # A meter's file may call its export "production", or "solar" if it has no other export.
        surely_pv = export.notna().any() and all(re.search(_SURELY_PV, x) for x in pv_labels)
        if not beside_plant or surely_pv:
            return _IMPORT, "it drops to zero when there is a surplus"
    elif beside_plant and idle_in_surplus <= 0.1:
        return _LOAD, "it stands beside the generation, and goes on when there is a surplus"
    elif enough and idle_in_surplus <= 0.02 and _can_be_load(values, generation, export):
        return _LOAD, "it goes on when there is a surplus"
    elif grid is not None and (values - grid).sum() > 0.05 * grid.abs().sum():
        return _LOAD, "it exceeds the import"
    label = channel.label
    raise InputError(
        f"'{label}' may be the site's load or the meter's import, which differ where a site "
        f"generates. Give 'import_kw={label}' if it comes from the grid operator or the supplier, "
        f"or 'load_kw={label}' if from the inverter, with {option_hint('columns')}."
        + "".join(
            f" If '{each}' is the meter's export, name it as export_kw."
            for each in (pv_labels[:1] if beside_plant else [])
        )
    )


def _idle_share(values: pd.Series, steps: pd.Series) -> float:
    """Return the share of the measured `steps` in which next to nothing flows."""
    measured = values[steps].dropna().abs()
    if measured.empty or not values.any():
        return 0.0
    return float((measured <= _IDLE_SHARE_OF_MEAN * values.abs().mean()).mean())


def _drops_when(values: pd.Series, steps: pd.Series, other_steps: pd.Series) -> bool:
    return _idle_share(values, steps) >= max(0.3, _idle_share(values, other_steps) + 0.2)


def _drops_at_midday(values: pd.Series, zone: str | None) -> bool:
    if zone is None or values.count() < 24:
        return False
    hour = pd.Series(values.index.tz_convert(zone).hour, values.index)
    return _drops_when(values, hour.between(11, 14), ~hour.between(4, 21))


def _can_be_load(values: pd.Series, generation: pd.Series, export: pd.Series) -> bool:
    """Whether generation is known, and no more of it stays on the site than `values` can use."""
    self_consumed = generation - export
    return bool((generation > 2 * values).any() and (self_consumed > 1.1 * values).mean() < 0.05)
