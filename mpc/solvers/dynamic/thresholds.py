"""Turn what is billed over many steps, peaks and allowances, into a threshold for each step.

Dynamic programming prices one step at a time. With the right thresholds, above which power costs
more, its plan is the best one for the whole bill on the forecast.
"""

from collections.abc import Callable

import numpy as np

from wattahead.mpc.problem import Allowance, Peak

_PEAK_TOLERANCE_KW = 1e-5
# In top prices per kW. Among peaks that cost the same, the search finds the lowest.
_TIE_BREAK = 1e-6
_HALVINGS = 14

Solve = Callable[[], tuple[float, np.ndarray]]
"""Plans the steps as they stand, and returns the cost and the grid power by step."""


def choose_peaks(steps: np.ndarray, peaks: list[Peak], solve: Solve) -> float:
    """Set each peak to its best height, by nested searches, and return the cost.

    The cost is convex in them.
    """
    if not peaks:
        return solve()[0]
    peak, *others = peaks
    steps["peak_price"][peak.steps] = peak.price_per_kw / steps[0]["hours"]

    def cost(peak_kw: float) -> float:
        steps["peak_kw"][peak.steps] = peak_kw
        return choose_peaks(steps, others, solve) + (peak.price_per_kw + _TIE_BREAK) * peak_kw

    own, best_kw = steps[peak.steps], peak.paid_kw
    wanted_kw = own["net_kw"] + own["max_charge_kw"]
    most_kw = np.minimum(wanted_kw, own["max_import_kw"]).max(initial=0)
    if most_kw > best_kw and cost(best_kw + 10 * _PEAK_TOLERANCE_KW) < cost(best_kw):
        from scipy.optimize import minimize_scalar

        options = {"xatol": _PEAK_TOLERANCE_KW}
        best_kw = float(minimize_scalar(cost, bounds=(best_kw, most_kw), options=options).x)
    return cost(best_kw)


def share_out(steps: np.ndarray, allowance: Allowance, solve: Solve) -> None:
    """Give each step the part of an allowance that the best plan uses there, and share the rest.

    The search is for the price on all of its energy at which the plan uses just that much.
    """
    side, own, hours = allowance.flow.removesuffix("_kw"), allowance.steps, steps[0]["hours"]
    thresholds_kw, surcharges = steps[f"{side}_allowance_kw"], steps[f"{side}_surcharge"]
    sign, left_kw = 1 if side == "import" else -1, allowance.left_kwh / hours

    def used_kw(price: float) -> np.ndarray:
        thresholds_kw[own], surcharges[own] = 0.0, price
        return np.maximum(sign * solve()[1][own], 0)

    low, high = 0.0, allowance.surcharge
    shares_kw = more_kw = used_kw(low)
    if more_kw.sum() > left_kw:
        shares_kw = less_kw = used_kw(high)
        if less_kw.sum() < left_kw:
            for _ in range(_HALVINGS):
                found_kw = used_kw(middle := (low + high) / 2)
                if found_kw.sum() > left_kw:
                    low, more_kw = middle, found_kw
                else:
                    high, less_kw = middle, found_kw
            # At that price the two plans cost the same, and so does any mixture of them.
            mixture = (left_kw - less_kw.sum()) / (more_kw.sum() - less_kw.sum())
            shares_kw = less_kw + mixture * (more_kw - less_kw)
    spare_kw = left_kw - shares_kw.sum()
    if spare_kw >= 0:
        thresholds_kw[own] = shares_kw + spare_kw / len(shares_kw)
    else:
        thresholds_kw[own] = shares_kw * left_kw / shares_kw.sum()
    surcharges[own] = allowance.surcharge
