"""Whole paths that the net load could take, from errors that the forecasters really made.

These are plain arrays, so that other processes can use them without the forecasters.
"""

from dataclasses import dataclass, field
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from wattahead.features.windows import Timeline
    from wattahead.models.uncertainty.calibration import Bounds

_DAY_S = 86400
_NEAR_S = 5400
_ENOUGH_PATHS = 30


@dataclass(frozen=True)
class ErrorPaths:
    """A model's past errors, and by step the size and the ceiling of the values ahead."""

    relative_paths: np.ndarray
    path_origins_s: np.ndarray
    seconds: np.ndarray
    unit_kw: np.ndarray
    most_kw: np.ndarray
    recent: tuple[np.ndarray, np.ndarray] | None = None
    """More paths and their origins, from after the training."""

    @classmethod
    def of(cls, bounds: "Bounds", line: "Timeline") -> "ErrorPaths":
        target, unit = line.target, line.unit_kw(np.arange(len(line.times)))
        most = np.minimum(1.1 * unit if target.solar else np.inf, target.rating_kw or np.inf)
        most = np.where(line.active, most, 0).astype(np.float32)
        return cls(bounds.relative_paths, bounds.path_origins_s, line.seconds, unit, most)

    def paths_like(self, origin_s: int) -> tuple[np.ndarray, np.ndarray]:
        """The paths that began at about this time of day, and their origins.

        Recent ones count twice, since they are of this season.
        """
        rows = _near(self.path_origins_s, origin_s)
        # The bias of the stored paths is another season's.
        stored = self.relative_paths[rows]
        found = [(stored - stored.mean(axis=0), self.path_origins_s[rows])]
        if self.recent and len(self.recent[1]):
            rows = _near(self.recent[1], origin_s)
            found += 2 * [(self.recent[0][rows], self.recent[1][rows])]
        paths, origins = zip(*found, strict=True)
        return np.concatenate(paths), np.concatenate(origins)


def _near(origins_s: np.ndarray, origin_s: int) -> np.ndarray:
    """The nearest in time of day; if they are few, all within an hour and a half."""
    apart = np.abs((origins_s - origin_s + _DAY_S // 2) % _DAY_S - _DAY_S // 2)
    nearest = np.flatnonzero(apart == apart.min())
    enough = len(nearest) >= _ENOUGH_PATHS or apart.min() > _NEAR_S
    return nearest if enough else np.flatnonzero(apart <= _NEAR_S)


@dataclass(frozen=True)
class PathsByOrigin:
    """For each origin, which of the sources applies."""

    sources: list[ErrorPaths]
    chosen: np.ndarray


@dataclass
class Scenarios:
    origins_s: np.ndarray
    by_target: dict[str, PathsByOrigin]
    _latest: tuple[tuple, dict[str, np.ndarray]] = field(default=((), {}), init=False, repr=False)

    def errors_kw(self, row: int, means_kw: dict[str, np.ndarray]) -> np.ndarray:
        """Actual minus forecast net load by scenario and lead, around one origin's forecasts."""
        total = np.float32(0)
        for target, relative in self._paired(row).items():
            spread, mean = self.by_target[target], means_kw[target].astype(np.float32)
            source = spread.sources[spread.chosen[row]]
            first = np.searchsorted(source.seconds, self.origins_s[row])
            ahead = slice(first, first + len(mean))
            errors = relative[:, : len(mean)] * source.unit_kw[ahead]
            np.clip(errors, -mean, np.maximum(source.most_kw[ahead] - mean, 0), out=errors)
            total = total + errors if target == "load" else total - errors
        return np.asarray(total)

    def _paired(self, row: int) -> dict[str, np.ndarray]:
        """Paths from the same past origins, where enough are shared, keep their correlation."""
        hour_s = self.origins_s[row] // 3600 * 3600
        key = (hour_s, *(spread.chosen[row] for spread in self.by_target.values()))
        if key != self._latest[0]:
            sources = {t: s.sources[s.chosen[row]] for t, s in self.by_target.items()}
            found = {target: source.paths_like(hour_s) for target, source in sources.items()}
            paths = {target: each for target, (each, _) in found.items()}
            shared = reduce(np.intersect1d, (began for _, began in found.values()))
            paired = {t: each[np.isin(began, shared)] for t, (each, began) in found.items()}
            if 2 * min(map(len, paired.values())) >= min(map(len, paths.values())):
                paths = paired
            rows = np.arange(max(map(len, paths.values())))
            self._latest = key, {target: each[rows % len(each)] for target, each in paths.items()}
        return self._latest[1]
