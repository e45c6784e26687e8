"""Fit a concave, piecewise-linear power limit to measured points (Gomez Ancas et al., remark 1)."""

from dataclasses import dataclass

import numpy as np
import piqp
from scipy.optimize import minimize

_CANDIDATES = 40
# A further line must cut the mean squared error by this share of the squared peak.
_LEAST_GAIN = 1e-7


@dataclass(frozen=True)
class LimitFit:
    """The limit is the lowest of the lines, each given by its kW at a charge of 0 and of 1."""

    lines: tuple[tuple[float, float], ...]
    rmse_kw: float
    peak_kw: float

    def at(self, soc: np.ndarray) -> np.ndarray:
        return np.min([empty + (full - empty) * soc for empty, full in self.lines], axis=0)


def fit_limit(soc: np.ndarray, limit_kw: np.ndarray, most_lines: int, inside: bool) -> LimitFit:
    """The least-squares limit with up to `most_lines`. With `inside`, it passes above no point.

    For given corners the fit is a quadratic programme. Corners are added one at a time, each at
    the best place on a grid, and then all are moved together.
    """
    scale = limit_kw.max()
    points = _Points(soc, limit_kw / scale, inside)
    corners, grid = np.empty(0), np.linspace(soc.min(), soc.max(), _CANDIDATES + 2)[1:-1]
    for _ in range(min(most_lines, len(np.unique(soc)) - 1) - 1):
        start = min((np.append(corners, each) for each in grid), key=points.error)
        moved = minimize(points.error, start, method="Nelder-Mead", options={"xatol": 1e-6})
        if moved.fun > points.error(corners) - _LEAST_GAIN:
            break
        corners = np.sort(np.clip(moved.x, soc.min(), soc.max()))
    (level, slope, *bends), error = points.solve(corners)
    lines = [(level, level + slope)]
    for corner, bend in zip(corners, bends, strict=True):
        lines.append((lines[-1][0] + bend * corner, lines[-1][1] - bend * (1 - corner)))
    peak = _basis(np.append(corners, [soc.min(), soc.max()]), corners) @ [level, slope, *bends]
    in_kw = tuple((float(scale * empty), float(scale * full)) for empty, full in lines)
    return LimitFit(in_kw, float(scale * np.sqrt(error)), float(scale * peak.max()))


def _basis(soc: np.ndarray, corners: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(soc)), soc, -np.maximum(soc[:, None] - corners, 0)])


class _Points:
    def __init__(self, soc: np.ndarray, limit: np.ndarray, inside: bool) -> None:
        self._soc, self._limit, self._inside = soc, limit, inside
        self._distinct_socs, which = np.unique(soc, return_inverse=True)
        self._lowest = np.full(len(self._distinct_socs), np.inf)
        np.minimum.at(self._lowest, which, limit)

    def error(self, corners: np.ndarray) -> float:
        return self.solve(np.clip(corners, self._distinct_socs[0], self._distinct_socs[-1]))[1]

    def solve(self, corners: np.ndarray) -> tuple[np.ndarray, float]:
        """The level, the slope and each corner's bend, and the mean squared error."""
        basis, count = _basis(self._soc, corners), len(self._soc)
        # The limit is concave, and is not negative at either end.
        rows = [-np.eye(basis.shape[1])[2:], -_basis(self._distinct_socs[[0, -1]], corners)]
        bounds = [np.zeros(len(corners) + 2)]
        if self._inside:
            # A corner between two points rises no higher than the higher of them.
            after = np.searchsorted(self._distinct_socs, corners).clip(1)
            rows.append(_basis(np.append(self._distinct_socs, corners), corners))
            bounds += [self._lowest, np.maximum(self._lowest[after - 1], self._lowest[after])]
        solver = piqp.DenseSolver()
        solver.setup(
            P=np.asfortranarray(basis.T @ basis / count),
            c=-basis.T @ self._limit / count,
            G=np.asfortranarray(np.vstack(rows)),
            h_u=np.concatenate(bounds),
        )
        solver.solve()
        found = np.array(solver.result.x)
        return found, float(np.mean((basis @ found - self._limit) ** 2))
