"""What a report calls targets, controllers and forecasters.

Files and the terminal keep the names that a user types. A plug-in's name is shown as it is.
"""

from dataclasses import replace

from wattahead.pipelines.reports.kit import Table

TARGETS = {"pv": "PV", "load": "Load", "wind": "Wind"}
_CONTROLLERS = {
    "auto": "Automatic choice",
    "none": "No battery",
    "self-consumption": "Self-consumption",
    "mpc": "MPC",
    "tightened-mpc": "Tightened MPC",
    "stochastic-mpc": "Stochastic MPC",
    "cycle-charging": "Cycle charging",
    "fuzzy": "Fuzzy control",
    "minimax": "Minimax MPC",
    "constant-setpoints": "Constant set points",
    "feed-in-limit": "Feed-in limiting",
    "peak-shifting": "Peak shifting",
    "charge-search": "Charge search",
}
_FORECASTERS = {
    "profile": "the mean day",
    "yesterday": "yesterday's values",
    "last-week": "last week's values",
    "ridge": "ridge regression",
    "arima": "ARIMA",
    "ann": "the ANN",
    "lstm": "the LSTM",
    "trees": "boosted trees",
    "ensemble": "the ensemble",
    "thesis-ann": "the thesis's ANN",
    "thesis-arima": "the thesis's ARIMA",
    "yours": "your forecasts",
}


def target_in_sentence(target: str) -> str:
    return "PV" if target == "pv" else target


def forecaster_name(forecaster: str) -> str:
    """Return the words that stand for a forecaster after "with" or "by"."""
    return _FORECASTERS.get(forecaster, forecaster)


def case_name(case: str) -> str:
    """Return the name of a case such as `mpc`, `mpc+ridge` or `tightened-mpc at 80%`."""
    label, _, forecaster = case.partition("+")
    controller, space, setting = label.partition(" ")
    name = _CONTROLLERS.get(controller, controller) + space + setting
    return f"{name} with {forecaster_name(forecaster)}" if forecaster else name


def with_case_names(table: Table) -> Table:
    """Return a table whose first column holds the names of its cases."""
    return replace(table, rows=[[case_name(case), *cells] for case, *cells in table.rows])
