"""A cell's open-circuit voltage, and the side reaction that grows its SEI film.

The potentials and the exchange current are the fits to an NMC811 and graphite cell by Chen et al.,
Journal of the Electrochemical Society 167, 080534 (2020). The rest is Li and Preindl's table I.
"""

import math

from wattahead.mpc.compiling import compiled

THERMAL_V = 8.314 * 298 / 96485
SIDE_V, SIDE_SHARE = 0.2, 1e-4
"""The side reaction's equilibrium potential, and its exchange current over the main one's."""
_SURFACE_M2 = 1 * 0.0596 * 88e-6


@compiled
def _lithiation(soc: float) -> float:
    return 0.05 + 0.8 * soc


@compiled
def anode_v(soc: float) -> float:
    x = _lithiation(soc)
    stages = 0.0909 * math.tanh(29.8538 * (x - 0.1234))
    stages += 0.04478 * math.tanh(14.9159 * (x - 0.2769))
    stages += 0.0205 * math.tanh(30.4444 * (x - 0.6103))
    return 0.2482 + 1.9793 * math.exp(-39.3631 * x) - stages


@compiled
def open_circuit_v(soc: float) -> float:
    # The cathode holds what the anode does not, between the ends of their published windows.
    y = 0.8540 - (_lithiation(soc) - 0.0263) * (0.8540 - 0.2638) / (0.9106 - 0.0263)
    cathode_v = 4.4875 - 0.8090 * y - 0.0428 * math.tanh(18.5138 * (y - 0.5542))
    cathode_v += 17.5842 * math.tanh(15.9308 * (y - 0.3120))
    cathode_v -= 17.7326 * math.tanh(15.7890 * (y - 0.3117))
    return cathode_v - anode_v(soc)


@compiled
def exchange_a(soc: float) -> float:
    """The anode's exchange current, in an electrolyte of 1000 mol/m3."""
    x = _lithiation(soc)
    return _SURFACE_M2 * 6.48e-7 * 33133 * math.sqrt(1000 * x * (1 - x))


@compiled
def side_current_a(soc: float, current_a: float) -> float:
    """The rate at which the film takes lithium, by (9). Positive `current_a` is discharge."""
    main_a = exchange_a(soc)
    share = SIDE_SHARE * math.exp((SIDE_V - anode_v(soc)) / (2 * THERMAL_V))
    drive = -current_a / (2 * main_a)
    root = math.sqrt(drive**2 + 1 + share)
    # On discharge, the printed form would subtract two nearly equal numbers.
    return main_a * share * ((drive + root) / (1 + share) if drive > 0 else 1 / (root - drive))
