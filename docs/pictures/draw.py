"""Draw the pictures of the manual, from Wattahead's own results on its generated home.

Usage: python docs/pictures/draw.py [FOLDER]    by default, the folder of this script
"""

import io
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import wattahead as wa
from wattahead.mpc.controllers.base import Brief, Controller
from wattahead.mpc.instruction import NUMBERS, Instruction
from wattahead.mpc.outlook import Outlook
from wattahead.mpc.solvers.dynamic import policy
from wattahead.mpc.solvers.dynamic.commitments import NO_UNITS
from wattahead.mpc.solvers.dynamic.records import records
from wattahead.pipelines.backtesting.control_loop import ControlLoop
from wattahead.pipelines.backtesting.replay import Replay
from wattahead.pipelines.control_forecasts import control_forecasts
from wattahead.pipelines.prices import Calendar
from wattahead.pipelines.reports.kit import COLOURS, INK

BLUE, ORANGE, GREEN, *_, GREY = COLOURS
ZONE, STEP, STEP_HOURS, STEPS = "America/New_York", pd.Timedelta("30min"), 0.5, 48
DAY = pd.Timestamp("2023-11-07", tz=ZONE)
BATTERY = wa.Battery(10, 5, 5)
TARIFF = wa.Tariff(wa.Schedule(0.30, periods=[wa.Period("23:00-06:00", price=0.10)]), 0.04)
SYSTEM = wa.System([wa.PV(6), BATTERY, wa.Grid()], [TARIFF], step_hours=STEP_HOURS)
STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "figure.constrained_layout.use": True,
    "legend.frameon": False,
}


@dataclass(frozen=True)
class Home:
    """The generated home, with forecasters that were fitted on the three months before `DAY`."""

    data: pd.DataFrame
    forecasters: dict[str, wa.PVForecaster | wa.LoadForecaster]

    @classmethod
    def fitted(cls) -> "Home":
        data = wa.sample_data()
        past = data[DAY - pd.Timedelta(days=90) : DAY - STEP]
        pv = wa.PVForecaster(
            latitude=36.1, longitude=-79.95, timezone=ZONE, peak_kw=6, model="ridge"
        )
        load = wa.LoadForecaster(timezone=ZONE, model="ridge")
        return cls(data, {"pv": pv.fit(past["pv_kw"]), "load": load.fit(past["load_kw"])})

    def inputs(self, controller: Controller, hour: float) -> tuple[Controller, Outlook, Brief]:
        """The controller bound to the home, and what it knows at this hour of `DAY`."""
        steps = pd.date_range(DAY + pd.Timedelta(hours=hour), periods=2, freq=STEP)
        steps, rows = steps.tz_convert("UTC"), self.data.assign(known_at=self.data.index + STEP)
        replay = Replay.build(SYSTEM, Calendar(ZONE, "US", STEP), rows, steps, STEPS)
        forecasts = control_forecasts(self.forecasters, rows, steps)
        loop = ControlLoop(replay.environment, controller, forecasts)
        return loop.controller, *loop.inputs_at(0, SYSTEM.initial_state)

    def run(self, days: int) -> wa.Result:
        end = DAY + pd.Timedelta(days=days)
        controller = wa.StochasticMpc()
        return wa.simulate(SYSTEM, controller, self.data, forecasters=self.forecasters, end=end)

    def draw_pv_forecast(self, axes: Axes) -> None:
        forecast = self.forecasters["pv"].predict(self.data["pv_kw"], at=DAY)
        band = forecast["q05"], forecast["q95"]
        axes.fill_between(hours(), *band, color=BLUE, alpha=0.2, lw=0, label="q05 to q95")
        axes.plot(hours(), forecast["mean"], color=BLUE, label="Mean forecast")
        axes.plot(hours(), self.data["pv_kw"][forecast.index], color=INK, label="Measured")


def hours(first: float = 0.0) -> np.ndarray:
    return first + STEP_HOURS * np.arange(STEPS)


def show_clock(axes: Axes) -> None:
    axes.xaxis.set_major_locator(ticker.MultipleLocator(6))
    axes.xaxis.set_major_formatter(lambda hour, _: f"{hour % 24:02.0f}:00")


def planned_kwh(controller: Controller, outlook: Outlook, soc: float, brief: Brief) -> np.ndarray:
    """The stored energy at the plan's start, and at the end of each of its steps."""
    socs = [soc]
    for power_kw in controller.decide(outlook, soc, brief).battery_kw:
        socs.append(BATTERY.next_soc(socs[-1], power_kw, STEP_HOURS))
    return BATTERY.capacity_kwh * np.array(socs)


def bounds(home: Home) -> Figure:
    figure, (top, bottom) = pyplot.subplots(2, figsize=(6.4, 5.6), sharex=True)
    home.draw_pv_forecast(top)
    top.set(title="Quantiles: one step at a time", ylabel="PV power (kW)")
    top.legend(loc="upper left")

    errors_kw = home.inputs(wa.StochasticMpc(), 0)[2].errors_kw
    totals_kwh, ends = np.cumsum(errors_kw, axis=1) * STEP_HOURS, hours(STEP_HOURS)
    paths = bottom.plot(ends, totals_kwh.T, color=GREY, alpha=0.4, lw=0.7)
    limits = bottom.plot(ends, np.quantile(totals_kwh, [0.05, 0.95], axis=0).T, color=ORANGE, lw=2)
    bottom.legend([paths[0], limits[0]], ["Error paths", "5% and 95% of them"], loc="upper left")
    bottom.set(
        title="Error paths: the whole day", ylabel="Running total of the\nnet load's error (kWh)"
    )
    show_clock(bottom)
    return figure


def tightening(home: Home) -> Figure:
    figure, panels = pyplot.subplots(2, figsize=(6.4, 5.6), sharex=True)
    cases = {
        "Margins from the window error": wa.TightenedMpc(),
        "Margins from the error paths, at a coverage of 50%": wa.TightenedMpc(coverage=0.5),
    }
    soc, times = 0.3, np.r_[0, hours(STEP_HOURS)]
    plain, outlook, brief = home.inputs(wa.Mpc(), 0)
    plain_kwh = planned_kwh(plain, outlook, soc, brief)
    for axes, (title, unbound) in zip(panels, cases.items(), strict=True):
        controller, outlook, brief = home.inputs(unbound, 0)
        margins = controller.problem(outlook, soc, brief).margins
        limits = BATTERY.plan_limits(soc, margins, STEPS, STEP_HOURS)
        shade = {"color": ORANGE, "alpha": 0.25, "lw": 0}
        axes.fill_between(times[1:], limits.floor_kwh, limits.low_kwh, label="Margins", **shade)
        axes.fill_between(times[1:], limits.high_kwh, limits.ceiling_kwh, **shade)
        axes.hlines([limits.floor_kwh[0], limits.ceiling_kwh], 0, 24, INK, ":", lw=1)
        axes.plot(times, plain_kwh, "--", color=GREY, label="Plan of mpc")
        tight_kwh = planned_kwh(controller, outlook, soc, brief)
        axes.plot(times, tight_kwh, color=BLUE, lw=2, label="Plan of tightened-mpc")
        axes.set(title=title, ylabel="Stored energy (kWh)", ylim=(0, 10))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    show_clock(axes)
    return figure


def stochastic_controller(home: Home) -> Figure:
    """What a stored kWh is worth at 06:00, when the night's cheap price ends."""
    figure, axes = pyplot.subplots(figsize=(6.4, 3.9))
    controller, outlook, brief = home.inputs(wa.StochasticMpc(), 6 - STEP_HOURS)
    problem = controller.problem(outlook, BATTERY.min_soc, brief)
    top_price = problem.objective.top_price
    given = (*records(SYSTEM, problem), BATTERY.power_limits())
    terminal_value = problem.objective.terminal_value / top_price
    cost = outlook.import_price[0] / BATTERY.charge_efficiency
    cases = {"On the mean forecast": (None, GREY), "Over the errors": (problem.errors_kw, BLUE)}
    for label, (errors_kw, colour) in cases.items():
        found = policy.solve(*given, terminal_value, errors_kw, NO_UNITS.commitments)
        stored_kwh, worth = found.cost_to_go[0], -top_price * found.cost_to_go[1]
        axes.plot(stored_kwh, worth, color=colour, lw=2, label=label)
        axes.plot(stored_kwh[worth > cost].max(), cost, "o", color=colour, ms=9, zorder=3)
    axes.axhline(cost, color=ORANGE, ls="--", label="Cost of storing it at night")
    axes.set(xlabel="Stored energy at 06:00 (kWh)", ylabel="Value of one more kWh", ylim=(0, None))
    axes.legend(loc="upper right")
    return figure


def draw_response(axes: Axes, instruction: Instruction) -> None:
    net_kw = np.linspace(-4, 4, 161)
    battery_kw = np.array([instruction.battery_kw(each) for each in net_kw])
    axes.plot(net_kw, net_kw - battery_kw, "--", color=ORANGE, lw=2, label="Grid (+ is import)")
    axes.plot(net_kw, battery_kw, color=BLUE, lw=2, label="Battery (+ is discharge)")


def instruction(result: wa.Result) -> Figure:
    """The first instruction of each of three kinds, among those of a simulation."""
    figure, panels = pyplot.subplots(1, 3, figsize=(6.8, 3.3), sharey=True)
    kinds = {
        "Self-consumption": "battery_min_kw < -3 and battery_max_kw > 3",
        "Hold the charge": "battery_min_kw < -3 and battery_max_kw == 0",
        "Charge from the grid": "battery_max_kw < -1",
    }
    for axes, (title, query) in zip(panels, kinds.items(), strict=True):
        given = Instruction(*result.trajectory.query(query).iloc[0][list(NUMBERS)])
        draw_response(axes, given)
        bounds_kw = f"from {given.battery_min_kw:z.1f} to {given.battery_max_kw:z.1f} kW"
        axes.set(title=f"{title}\n{bounds_kw}", xlabel="Net load (kW)", xticks=[-4, -2, 0, 2, 4])
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Power (kW)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def architecture(home: Home, result: wa.Result) -> Figure:
    """One day's way through the package, with what each stage gives."""
    figure, panels = pyplot.subplots(6, 2, figsize=(6.4, 6.8), width_ratios=[3, 2])
    stages = [
        ("Measurements", "features/ reads and cleans meter data."),
        ("Forecasts", "models/ gives a mean, quantiles and error paths."),
        ("Plan", "mpc/solvers/ finds the cheapest way ahead."),
        ("Instruction", "mpc/controllers/ says what the inverter does."),
        ("Flows", "An inverter or mpc/simulator.py follows it."),
        ("Bill", "mpc/billing.py prices the flows."),
    ]
    box = {"boxstyle": "round,pad=0.4", "facecolor": "#e3f0f8", "edgecolor": BLUE}
    for row, (words, plot) in enumerate(panels):
        words.text(0.5, 0.72, stages[row][0], ha="center", va="center", size=12, bbox=box)
        words.text(0.5, 0.36, stages[row][1], ha="center", va="center")
        if row < len(stages) - 1:
            words.annotate(
                "",
                (0.5, -0.2),
                (0.5, 0.22),
                arrowprops={"arrowstyle": "-|>"},
                annotation_clip=False,
            ).set_in_layout(False)
        words.set_axis_off()
        plot.set(xticks=[], yticks=[])
    measured, forecast, plan, response, flows, bill = panels[:, 1]
    past, day = home.data[: DAY - STEP].tail(3 * STEPS), result.trajectory.head(STEPS)
    measured.plot(past["pv_kw"].to_numpy(), color=ORANGE)
    measured.plot(past["load_kw"].to_numpy(), color=INK, lw=1)
    measured.set_xlabel("PV and load of three days")
    home.draw_pv_forecast(forecast)
    forecast.set_xlabel("The next day's PV")
    controller, outlook, brief = home.inputs(wa.StochasticMpc(), 0)
    plan.plot(planned_kwh(controller, outlook, BATTERY.initial_soc, brief), color=BLUE)
    plan.set_xlabel("Stored energy over that day")
    draw_response(response, Instruction(*day.iloc[0][list(NUMBERS)]))
    response.set_xlabel("Battery and grid by net load")
    flows.plot(hours(), day["grid_kw"], "--", color=ORANGE)
    flows.plot(hours(), day["battery_kw"], color=BLUE)
    flows.set_xlabel("Battery and grid over the day")
    bill.plot(hours(), result.costs.head(STEPS).sum(axis=1).cumsum(), color=GREEN)
    bill.set_xlabel("The running cost")
    return figure


def overview(first_day: str = "2023-12-22", days: int = 5) -> Figure:
    """The README's picture: each midnight's PV forecast from weather, and what the battery did."""
    data, weather = wa.sample_data(), wa.sample_weather()
    past = data["2023-08-01":"2023-11-30"]
    pv = wa.PVForecaster(latitude=36.1, longitude=-79.95, timezone=ZONE, peak_kw=6, model="ridge")
    load = wa.LoadForecaster(timezone=ZONE, model="ridge").fit(past["load_kw"])
    forecasters = {"pv": pv.fit(past["pv_kw"], weather=weather), "load": load}
    origins = pd.date_range(first_day, periods=days, freq="D", tz=ZONE)
    end = origins[-1] + pd.Timedelta(days=1)
    result = wa.simulate(
        SYSTEM, wa.StochasticMpc(), data, forecasters=forecasters, weather=weather, end=end
    )
    rows = result.trajectory[origins[0] :]
    forecast = pd.concat(pv.predict(data["pv_kw"], weather, at=origin) for origin in origins)

    figure, (top, bottom) = pyplot.subplots(2, sharex=True, figsize=(8.5, 3.7))
    time = np.arange(len(rows)) / STEPS
    band = forecast["q05"], forecast["q95"]
    top.fill_between(time, *band, color=BLUE, alpha=0.2, lw=0, label="90% band")
    top.plot(time, forecast["mean"], color=BLUE, label="Forecast")
    top.plot(time, rows["pv_kw"], color=INK, lw=1, label="Actual")
    top.set(title="Forecast the PV, with calibrated bounds", ylabel="kW")
    is_cheap = rows["import_price"] < rows["import_price"].max()
    shade = {"step": "post", "color": ORANGE, "alpha": 0.18, "lw": 0}
    bottom.fill_between(time, 100 * is_cheap, label="Cheap hours", **shade)
    bottom.plot(time + 1 / STEPS, 100 * rows["soc"], color=GREEN, lw=2, label="Battery")
    bottom.set(title="Buy at night only what the sun may not bring", ylabel="% charged")
    bottom.set(xlim=(0, days), ylim=(0, 100))
    bottom.set_xticks(range(days), [f"{day.day} {day:%b}" for day in origins])
    for axes in (top, bottom):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def save(figure: Figure, path: Path) -> None:
    """With a palette, a picture takes a third of the space."""
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=125)
    pyplot.close(figure)
    picture = Image.open(buffer).convert("RGB")
    picture.quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def draw_all(folder: Path) -> None:
    home = Home.fitted()
    result = home.run(days=7)
    with pyplot.rc_context(STYLE):
        save(overview(), folder / "overview.png")
        save(bounds(home), folder / "bounds.png")
        save(tightening(home), folder / "tightening.png")
        save(stochastic_controller(home), folder / "stochastic-controller.png")
        save(instruction(result), folder / "instruction.png")
        save(architecture(home, result), folder / "architecture.png")


if __name__ == "__main__":
    draw_all(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
