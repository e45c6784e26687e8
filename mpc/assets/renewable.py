"""PV and wind. Their power is forecast, and a plan can only curtail it."""

from dataclasses import dataclass

from wattahead.mpc.assets.base import Asset


@dataclass(frozen=True)
class Renewable(Asset):
    peak_kw: float

    @property
    def rating_kw(self) -> float:
        return self.peak_kw


@dataclass(frozen=True)
class PV(Renewable):
    """A PV array, whose available power is the column `pv_kw`.

    Parameters
    ----------
    peak_kw
        Its rated power, in kW.
    switchable
        Whether it can be switched off even where the load could use it. That pays while the import
        price is negative.

    Examples
    --------
    >>> PV(peak_kw=6).rating_kw
    6
    """

    name = "pv"

    switchable: bool = False


@dataclass(frozen=True)
class Wind(Renewable):
    """A wind turbine, whose available power is the column `wind_kw`.

    Parameters
    ----------
    peak_kw
        Its rated power, in kW.

    Examples
    --------
    >>> Wind(peak_kw=225).name
    'wind'
    """

    name = "wind"
