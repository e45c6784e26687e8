"""The second state of the tables: one asset with a level, planned jointly with the battery.

Its limits need no penalty. At each stage the table spans just the levels that it can reach and from
which it can keep all later limits, so a deadline is met exactly and the table stays small.
"""

import numpy as np

from wattahead.mpc.compiling import Record, compiled
from wattahead.mpc.reduced_models import StoreModel

_MODEL_FIELDS = (
    "retained",
    "drift",
    "gain_in",
    "gain_out",
    "max_in_kw",
    "max_out_kw",
    "min_in_kw",
    "low",
    "high",
    "price_in",
    "price_out",
)
PARTNER = np.dtype([(name, float) for name in (*_MODEL_FIELDS, "is_barred", "start", "end_value")])
"""A `StoreModel` by step or by stage. Its power is positive when it takes."""
SMALL = 1e-9
CANDIDATES = 7


def partner_records(model: StoreModel, count: int, top_price: float, is_barred: bool) -> np.ndarray:
    found = np.zeros(count, PARTNER)
    for name in (*_MODEL_FIELDS, "start", "end_value"):
        found[name] = getattr(model, name)
    for name in ("price_in", "price_out", "end_value"):
        found[name] /= top_price
    found["is_barred"] = is_barred
    return found


@compiled
def can_join(earlier: Record, later: Record) -> bool:
    """Whether two steps can have one power, with the limits checked only after the later."""
    is_idle = earlier.max_in_kw == 0 and earlier.max_out_kw == 0
    goes_on = later.retained > 0 and earlier.low <= later.low and earlier.high >= later.high
    return earlier.max_in_kw == later.max_in_kw and (is_idle or goes_on)


@compiled
def join(earlier: Record, later: Record, share: float) -> None:
    """Extend `earlier` by a step that makes up this share of their time."""
    earlier.drift = later.retained * earlier.drift + later.drift
    earlier.gain_in = later.retained * earlier.gain_in + later.gain_in
    earlier.gain_out = later.retained * earlier.gain_out + later.gain_out
    earlier.retained *= later.retained
    earlier.low, earlier.high = later.low, later.high
    earlier.price_in += share * (later.price_in - earlier.price_in)


@compiled
def level_after(stage: Record, level: float, taken: float) -> float:
    gain = stage.gain_in if taken > 0 else stage.gain_out
    return stage.retained * level + stage.drift + gain * taken


@compiled
def taken_to_reach(stage: Record, level: float, target: float) -> float:
    """The power that comes nearest to a level at the stage's end."""
    rise = target - level_after(stage, level, 0.0)
    if rise > 0:
        return min(rise / stage.gain_in, stage.max_in_kw) if stage.max_in_kw else 0.0
    return max(rise / stage.gain_out, -stage.max_out_kw) if stage.max_out_kw else 0.0


@compiled
def narrow_limits(stages: np.ndarray) -> None:
    """Make each stage's limits the span of its table. Limits that cannot be kept give way."""
    for k in range(len(stages) - 1, 0, -1):
        stage, before = stages[k], stages[k - 1]
        if stage.retained > 0:
            highest = (stage.high - level_after(stage, 0.0, -stage.max_out_kw)) / stage.retained
            lowest = (stage.low - level_after(stage, 0.0, stage.max_in_kw)) / stage.retained
            before.high = max(min(before.high, highest), before.low)
            before.low = min(max(before.low, lowest), before.high)
    low = high = stages[0].start
    for k in range(len(stages)):
        stage = stages[k]
        least = level_after(stage, low, -stage.max_out_kw)
        most = level_after(stage, high, stage.max_in_kw)
        low = stage.low = min(max(stage.low, least), most)
        high = stage.high = max(min(stage.high, most), low)


@compiled
def runnable(stage: Record, taken: float, least: float, most: float) -> float:
    """The next power up from `taken` that it can run at, within these two."""
    if SMALL < taken < stage.min_in_kw:
        taken = stage.min_in_kw
    return min(max(taken, least), most)


@compiled
def fill_candidates(stage: Record, level: float, step: Record, out: np.ndarray) -> int:
    """The powers worth trying: its two ends, two between, and those at a kink of the grid."""
    least, most = taken_to_reach(stage, level, stage.low), taken_to_reach(stage, level, stage.high)
    out[0], n = runnable(stage, least, least, most), 1
    if most <= out[0] + SMALL:
        return n
    cheap_kw = min(step.peak_kw, step.import_allowance_kw, step.max_import_kw) - step.net_kw
    third = (most - least) / 3
    for wanted in (most, 0.0, -step.net_kw, cheap_kw, least + third, most - third):
        taken, is_new = runnable(stage, wanted, out[0], most), True
        for i in range(n):
            is_new &= abs(out[i] - taken) > SMALL
        if is_new:
            out[n] = taken
            n += 1
    return n


@compiled
def own_cost(stage: Record, taken: float, hours: float) -> float:
    return hours * taken * (stage.price_in if taken > 0 else -stage.price_out)


@compiled
def add_demand(step: Record, stage: Record, taken: float, base: tuple[float, float, float]) -> None:
    """Put its demand into a step whose `demand_of` was `base` without it."""
    step.net_kw, step.least_residual_kw = base[0] + taken, base[1] + taken
    step.barred_kw = base[2] + stage.is_barred * taken


@compiled
def demand_of(step: Record) -> tuple[float, float, float]:
    return step.net_kw, step.least_residual_kw, step.barred_kw


@compiled
def fill_row(table: np.ndarray, stage: Record, level: float, out: np.ndarray) -> None:
    """The row of a table by level and charge, at a level between two of its own."""
    last, span = len(table) - 1, stage.high - stage.low
    position = min(max((level - stage.low) / span, 0.0), 1.0) * last if span > SMALL else 0.0
    below = min(int(position), max(last - 1, 0))
    above, share = min(below + 1, last), position - below
    for i in range(len(out)):
        out[i] = table[below, i] + share * (table[above, i] - table[below, i])
