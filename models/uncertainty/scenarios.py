"""Whole paths that the net load could take, from errors that the forecasters really made.

These are plain arrays, so that other processes can use them without the forecasters.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

_HOUR_S, _DAY_S = 3600, 86400
_NEAR_S = 5400
_ENOUGH_PATHS = 30


@dataclass(frozen=True)
class ErrorPaths:
    """One model's past errors, with what turns them into kW at each step of a period."""

    relative_paths: np.ndarray
    """Whole horizons of error from the held-out days, as shares of `reference_kw`."""
    path_origins_s: np.ndarray
    data_end_s: float
    """The end of the held-out days in Unix time. No stored path holds an error from after it."""
    seconds: np.ndarray
    """The Unix time of each step."""
    reference_kw: np.ndarray
    min_kw: float
    max_kw: np.ndarray
    """The highest power that is possible at each step."""
    recent: tuple[np.ndarray, np.ndarray] | None = None
    """More paths and their origins, from after the training."""

    def similar_to(self, hour_s: int) -> tuple[np.ndarray, np.ndarray]:
        """The paths that began at about this time of day, and their origins.

        Recent ones count twice, since they are of this season.
        """
        rows = np.flatnonzero(~self._overlapping(hour_s))
        if len(rows):
            rows = rows[_near(self._stored_time_of_day_s[rows], hour_s)]
            # The stored paths are centred, since their bias is that of another season.
            stored = self.relative_paths[rows]
            parts = [(stored - stored.mean(axis=0), self.path_origins_s[rows])]
        else:
            parts = [(np.zeros_like(self.relative_paths[:1]), np.zeros(1, np.int64))]
        if self.recent and len(self.recent[1]):
            rows = _near(self.recent[1] % _DAY_S, hour_s)
            parts += 2 * [(self.recent[0][rows], self.recent[1][rows])]
        paths, origins = zip(*parts, strict=True)
        return np.concatenate(paths), np.concatenate(origins)

    @cached_property
    def _stored_time_of_day_s(self) -> np.ndarray:
        return self.path_origins_s % _DAY_S

    def _overlapping(self, hour_s: int) -> np.ndarray:
        """Which stored paths hold an error from a horizon that starts in this hour.

        A replay of the held-out days would otherwise plan with its own future among the scenarios.
        """
        step_s = self.seconds[1] - self.seconds[0]
        horizon_s = self.relative_paths.shape[1] * step_s
        ends_s = np.minimum(self.path_origins_s + horizon_s, self.data_end_s)
        last_origin_s = hour_s + _HOUR_S - step_s
        return (self.path_origins_s < last_origin_s + horizon_s) & (ends_s > hour_s)


def _near(time_of_day_s: np.ndarray, origin_s: int) -> np.ndarray:
    """The origins that are nearest in time of day; if they are few, all within 90 minutes."""
    apart = np.abs(time_of_day_s - origin_s % _DAY_S)
    apart = np.minimum(apart, _DAY_S - apart)
    nearest = np.flatnonzero(apart == (least := apart.min()))
    enough = len(nearest) >= _ENOUGH_PATHS or least > _NEAR_S
    return nearest if enough else np.flatnonzero(apart <= _NEAR_S)


@dataclass(frozen=True)
class PathsByOrigin:
    """One target's error paths, which differ by origin as days pass and models take over."""

    sources: list[ErrorPaths]
    chosen: np.ndarray
    """For each origin, the position in `sources` of the paths that apply."""
    widths: np.ndarray | None = None
    """By origin and lead, a factor on the paths, by which they follow the band's width."""

    def at(self, row: int) -> ErrorPaths:
        return self.sources[self.chosen[row]]

    def errors_kw(
        self, row: int, relative: np.ndarray, origin_s: int, mean_kw: np.ndarray
    ) -> np.ndarray:
        """Turn `relative` paths into errors that keep one origin's forecast feasible."""
        source, mean_kw = self.at(row), mean_kw.astype(np.float32)
        first, count = np.searchsorted(source.seconds, origin_s), len(mean_kw)
        ahead = slice(first, first + count)
        widths = 1 if self.widths is None else self.widths[row, :count]
        errors = relative[:, :count] * (source.reference_kw[ahead] * widths)
        room_kw = np.maximum(source.max_kw[ahead] - mean_kw, 0)
        return np.clip(errors, np.float32(source.min_kw) - mean_kw, room_kw, out=errors)


@dataclass
class Scenarios:
    """The error paths of all targets, for each origin of a period."""

    origins_s: np.ndarray
    by_target: dict[str, PathsByOrigin]
    _latest: tuple[tuple, dict[str, np.ndarray]] = field(default=((), {}), init=False, repr=False)

    def errors_kw(self, row: int, means_kw: dict[str, np.ndarray]) -> np.ndarray:
        """Actual minus forecast net load by scenario and lead, around one origin's forecasts."""
        total = np.zeros((), np.float32)
        for target, relative in self._paired(row).items():
            errors = self.by_target[target].errors_kw(
                row, relative, self.origins_s[row], means_kw[target]
            )
            total = total + errors if target == "load" else total - errors
        return np.asarray(total)

    def _paired(self, row: int) -> dict[str, np.ndarray]:
        """Equally many relative paths for each target.

        Where enough paths share their origins, only those are used, which keeps the correlation
        between the targets' errors.
        """
        hour_s = self.origins_s[row] // _HOUR_S * _HOUR_S
        key = (hour_s, *(each.chosen[row] for each in self.by_target.values()))
        if key != self._latest[0]:
            similar = {t: each.at(row).similar_to(hour_s) for t, each in self.by_target.items()}
            paths = {target: each for target, (each, _) in similar.items()}
            # For a few dozen origins, sets are much quicker than NumPy's routines.
            origins = {target: each.tolist() for target, (_, each) in similar.items()}
            shared = set.intersection(*map(set, origins.values()))
            paired = {t: each[[at in shared for at in origins[t]]] for t, each in paths.items()}
            if 2 * min(map(len, paired.values())) >= min(map(len, paths.values())):
                paths = paired
            rows = np.arange(max(map(len, paths.values())))
            self._latest = key, {target: each[rows % len(each)] for target, each in paths.items()}
        return self._latest[1]
