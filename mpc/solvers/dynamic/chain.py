"""Join a plan's steps into stages, and make a Markov chain of the forecast's error paths.

At each stage the paths are ranked by their recent error and cut into classes of equal size.
"""

import numpy as np

from wattahead.mpc.compiling import Record, compiled
from wattahead.mpc.solvers.dynamic import partner
from wattahead.mpc.solvers.dynamic.exact import TIE

_MEMORY_HOURS = 3.0
# A chain forgets sooner than the weather does, so a day's total would vary too little.
_WIDER = 1.25

OUTCOME = np.dtype(
    [("before", np.int64), ("after", np.int64), ("error_kw", float), ("share", float)]
)
"""A stage's error, the classes before and after it, and its chance given the class before."""


@compiled
def _has_same_limits(one: Record, other: Record) -> bool:
    same = one.max_import_kw == other.max_import_kw and one.max_export_kw == other.max_export_kw
    same &= one.peak_kw == other.peak_kw and (one.barred_kw > 0) == (other.barred_kw > 0)
    same &= one.import_surcharge == other.import_surcharge
    return same and one.export_surcharge == other.export_surcharge


@compiled
def _has_same_prices(one: Record, other: Record) -> bool:
    same = one.import_price == other.import_price and one.export_price == other.export_price
    return same and one.discharge_price == other.discharge_price


@compiled
def _extend(stage: Record, step: Record, share: float) -> None:
    """Extend a stage by a step that makes up this share of their time."""
    stage.hours += step.hours
    stage.retained *= step.retained
    stage.peak_price = step.peak_price * share
    stage.net_kw += share * (step.net_kw - stage.net_kw)
    stage.curtailable_kw += share * (step.curtailable_kw - stage.curtailable_kw)
    stage.barred_kw += share * (step.barred_kw - stage.barred_kw)
    stage.import_price += share * (step.import_price - stage.import_price)
    stage.export_price += share * (step.export_price - stage.export_price)
    stage.discharge_price += share * (step.discharge_price - stage.discharge_price)
    # These three may be infinite, so they are weighted without a difference.
    kept = 1 - share
    stage.least_residual_kw = kept * stage.least_residual_kw + share * step.least_residual_kw
    stage.import_allowance_kw = kept * stage.import_allowance_kw + share * step.import_allowance_kw
    stage.export_allowance_kw = kept * stage.export_allowance_kw + share * step.export_allowance_kw


@compiled
def stages_of(
    steps: np.ndarray, partners: np.ndarray, hours: float, near_steps: int, has_modes: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Stages of up to `hours` for the battery and its partner, and the step after each.

    The first step stays alone. Within `near_steps`, only steps of equal prices are joined, and with
    `has_modes` none in which it pays to import and export in turn.
    """
    stages, joined, count = steps.copy(), partners.copy(), 0
    ends = np.empty(len(steps), np.int64)
    for t in range(len(steps)):
        step, last = steps[t], max(count - 1, 0)
        joins = t > 1 and stages[last].hours + step.hours < hours + TIE
        joins = joins and _has_same_limits(stages[last], step)
        if joins and t < near_steps:
            cycles = has_modes and max(step.export_price, 0.0) > step.import_price
            joins = _has_same_prices(stages[last], step) and not cycles
        if joins and partner.can_join(joined[last], partners[t]):
            share = step.hours / (stages[last].hours + step.hours)
            _extend(stages[last], step, share)
            partner.join(joined[last], partners[t], share)
        else:
            stages[count], joined[count] = step, partners[t]
            count += 1
        ends[count - 1] = t + 1
    partner.narrow_limits(joined[:count])
    return stages[:count], joined[:count], ends[:count]


@compiled
def stage_errors(
    errors: np.ndarray, stages: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By stage and path, the centred error, and a running average of errors at the stage's end."""
    paths = len(errors)
    means, recent = np.empty((len(ends), paths)), np.empty((len(ends), paths))
    for k in range(len(ends)):
        first, kept = ends[k - 1] if k else 0, np.exp(-stages[k].hours / _MEMORY_HOURS)
        overall = 0.0
        for s in range(paths):
            total = 0.0
            for t in range(first, ends[k]):
                total += errors[s, t]
            means[k, s] = total / (ends[k] - first)
            recent[k, s] = (kept * recent[k - 1, s] if k else 0.0) + (1 - kept) * means[k, s]
            overall += means[k, s] / paths
        # The forecast is a better guess of the mean than a few dozen paths are.
        for s in range(paths):
            means[k, s] = _WIDER * (means[k, s] - overall)
    return means, recent


@compiled
def outcomes_of(
    errors: np.ndarray, order: np.ndarray, classes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each stage's outcomes, and how many they are. `order` ranks the paths at each stage."""
    count, paths = errors.shape
    found, sizes = np.empty((count, 2 * classes**2), OUTCOME), np.zeros(count, np.int64)
    rank = np.zeros((count + 1, paths), np.int64)
    for k in range(count):
        for place in range(paths):
            rank[k + 1, order[k, place]] = place * classes // paths
        sums, in_class = np.zeros((classes, classes, 3)), np.zeros(classes)
        for s in range(paths):
            before, after = rank[k, s], rank[k + 1, s]
            sums[before, after, 0] += 1
            sums[before, after, 1] += errors[k, s]
            sums[before, after, 2] += errors[k, s] ** 2
            in_class[before] += 1
        for before in range(classes):
            for after in range(classes):
                size = sums[before, after, 0]
                # Two points keep the spread of a large group; a small one has little to keep.
                sides = 2 if size > 0.3 * in_class[before] else 1 if size else 0
                for side in range(sides):
                    mean = sums[before, after, 1] / size
                    spread = (sides - 1) * max(sums[before, after, 2] / size - mean**2, 0.0) ** 0.5
                    outcome = found[k, sizes[k]]
                    outcome.before, outcome.after = before, after
                    outcome.error_kw = mean + spread * (2 * side - 1)
                    outcome.share = size / in_class[before] / sides
                    sizes[k] += 1
    return found, sizes
