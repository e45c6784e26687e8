"""Find a car's charging sessions in its charger's meter."""

import pandas as pd

from wattahead.errors import InputError
from wattahead.features import frames
from wattahead.features.clock import HOUR, unix_seconds
from wattahead.mpc.assets.sessions import sessions_in
from wattahead.pipelines.config.sessions import sessions_table


def find_sessions(power_kw: pd.Series, *, stay: str | pd.Timedelta | None = None) -> pd.DataFrame:
    """The spells in which a charger took over 0.1 kW, for a `FlexibleLoad`'s `sessions`.

    A pause of up to two hours does not end a session, and one under 0.5 kWh is left out.

    Parameters
    ----------
    power_kw
        The charger's mean power, indexed by each step's start with a time zone.
    stay
        How long a car is taken to stay from its arrival, like "10h", since a meter does not show
        that. It stays at least while it charges, and at most until the next session.

    Returns
    -------
    pandas.DataFrame
        A row for each session, with `arrival`, `departure` and `energy_kwh`.

    Examples
    --------
    >>> import pandas as pd
    >>> import wattahead as wa
    >>> times = pd.date_range("2024-06-01 17:00", periods=5, freq="h", tz="Europe/Berlin")
    >>> session = wa.find_sessions(pd.Series([0, 7, 0, 2, 0], times), stay="12h").iloc[0]
    >>> session["arrival"].hour, session["departure"].hour, float(session["energy_kwh"])
    (18, 6, 9.0)
    """
    if not (isinstance(power_kw, pd.Series) and pd.api.types.is_numeric_dtype(power_kw)):
        raise InputError("Give the charger's power as a pandas Series of kW.")
    times = frames.utc_times(power_kw.index, "The index of power_kw")
    if len(times) < 2 or not (times.is_unique and times.is_monotonic_increasing):
        raise InputError("power_kw needs two rows or more, in order and each with its own time.")
    if power_kw.sum() < 0:
        raise InputError("power_kw is negative. Give the power that the charger takes.")
    rows = power_kw.set_axis(times).resample(frames.step_of(times), origin="start").mean()
    seconds = unix_seconds(rows.index)
    stay_hours = 0.0 if stay is None else frames.duration(stay, "stay") / HOUR
    return sessions_table(sessions_in(rows.to_numpy(float), seconds, stay_hours), power_kw.index.tz)
