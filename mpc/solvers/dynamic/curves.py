"""A convex function as the graph of its slope: a rising polyline of `n` points.

Row 0 of a curve holds the arguments and row 1 the slopes. A flat stretch is a linear piece, an
upright one a kink, and a slanted one a quadratic piece. Past its ends the function is infinite.
Swapping the rows gives the conjugate, so one routine both adds and convolves.
"""

import numpy as np

from wattahead.mpc.compiling import compiled

TINY = 1e-11


@compiled
def append(curve: np.ndarray, n: int, x: float, y: float) -> int:
    """Add a point, unless it repeats the last or only prolongs a flat or upright stretch."""
    if n > 0:
        same_x, same_y = abs(x - curve[0, n - 1]) <= TINY, abs(y - curve[1, n - 1]) <= TINY
        if same_x and same_y:
            return n
        if same_x:
            x = curve[0, n - 1]
        if same_y:
            y = curve[1, n - 1]
        if n > 1 and (x == curve[0, n - 2] or (same_y and y == curve[1, n - 2])):
            n -= 1
    curve[0, n], curve[1, n] = x, y
    return n + 1


@compiled
def _between(curve: np.ndarray, n: int, after: int, row: int, value: float) -> float:
    """The other row where `row` has `value`, which lies just before point `after`."""
    if after == 0 or after == n:
        return curve[1 - row, min(after, n - 1)]
    share = (value - curve[row, after - 1]) / (curve[row, after] - curve[row, after - 1])
    return curve[1 - row, after - 1] + share * (curve[1 - row, after] - curve[1 - row, after - 1])


@compiled
def merge(a: np.ndarray, na: int, b: np.ndarray, nb: int, row: int, out: np.ndarray) -> int:
    """Sum the other row at equal values of `row`.

    Row 0 adds the functions. Row 1 gives their infimal convolution: the cheapest way to share an
    amount between them.
    """
    i = j = n = 0
    while i < na or j < nb:
        at_a, at_b = a[row, i] if i < na else np.inf, b[row, j] if j < nb else np.inf
        value = min(at_a, at_b)
        low = high = 0.0
        if at_a <= value + TINY:
            low += a[1 - row, i]
            while i + 1 < na and a[row, i + 1] <= value + TINY:
                i += 1
            high += a[1 - row, i]
            i += 1
        else:
            low = high = _between(a, na, i, row, value)
        if at_b <= value + TINY:
            low += b[1 - row, j]
            while j + 1 < nb and b[row, j + 1] <= value + TINY:
                j += 1
            high += b[1 - row, j]
            j += 1
        else:
            inside = _between(b, nb, j, row, value)
            low, high = low + inside, high + inside
        n = append(out, n, low if row else value, value if row else low)
        if high > low:
            n = append(out, n, high if row else value, value if row else high)
    return n


@compiled
def span(curve: np.ndarray, n: int, row: int, value: float, slack: float) -> tuple[float, float]:
    """The lowest and highest values of the other row where `row` is within `slack` of `value`."""
    i = 0
    while i < n and curve[row, i] < value - slack:
        i += 1
    j = i
    while j < n and curve[row, j] <= value + slack:
        j += 1
    if j > i:
        return curve[1 - row, i], curve[1 - row, j - 1]
    inside = _between(curve, n, i, row, value)
    return inside, inside


@compiled
def clip(curve: np.ndarray, n: int, low: float, high: float, out: np.ndarray) -> int:
    """The function on the arguments from `low` to `high`, which it must cover."""
    count = append(out, 0, low, span(curve, n, 0, low, TINY)[1])
    for i in range(n):
        if low + TINY < curve[0, i] < high - TINY:
            out[0, count], out[1, count] = curve[0, i], curve[1, i]
            count += 1
    return append(out, count, high, span(curve, n, 0, high, TINY)[0])


@compiled
def rise(curve: np.ndarray, n: int, x: float) -> float:
    """How much the function rises from its first argument to `x`."""
    total = 0.0
    for i in range(1, n):
        width, reach = curve[0, i] - curve[0, i - 1], min(x, curve[0, i]) - curve[0, i - 1]
        if width > 0 and reach > 0:
            total += reach * (curve[1, i - 1] + (curve[1, i] - curve[1, i - 1]) * reach / width / 2)
    return total


@compiled
def convex_until(curve: np.ndarray, n: int, first: int) -> int:
    """The end of the run of points from `first` whose slope never falls."""
    end = first + 1
    while end < n and curve[1, end] >= curve[1, end - 1] - TINY:
        end += 1
    return end


@compiled
def _excess(curve: np.ndarray, first: int, end: int, level: float, sign: float) -> float:
    """The area between the slope and `level`, where the slope is on the side of `sign`."""
    total = 0.0
    for i in range(first + 1, end):
        one, other = sign * (curve[1, i - 1] - level), sign * (curve[1, i] - level)
        most, least = max(one, other), min(one, other)
        if most > 0:
            height = (most + least) / 2 if least >= 0 else most * most / (most - least) / 2
            total += height * (curve[0, i] - curve[0, i - 1])
    return total


@compiled
def hull(curve: np.ndarray, n: int, spare: np.ndarray) -> int:
    """Replace a function whose slope falls at some kinks by its convex hull (Maxwell's rule)."""
    while True:
        cut = convex_until(curve, n, 0)
        if cut == n:
            return n
        end = convex_until(curve, n, cut)
        low, high = curve[1, cut], curve[1, cut - 1]
        for _ in range(50):
            level = (low + high) / 2
            if _excess(curve, 0, cut, level, 1.0) > _excess(curve, cut, end, level, -1.0):
                low = level
            else:
                high = level
        count = 0
        for i in range(n):
            x, y = curve[0, i], curve[1, i]
            if i != cut and 0 < i < end and curve[1, i - 1] < low < y:
                share = (low - curve[1, i - 1]) / (y - curve[1, i - 1])
                count = append(spare, count, curve[0, i - 1] + share * (x - curve[0, i - 1]), low)
            count = append(
                spare, count, x, min(y, low) if i < cut else max(y, low) if i < end else y
            )
        n = count
        for i in range(n):
            curve[0, i], curve[1, i] = spare[0, i], spare[1, i]
