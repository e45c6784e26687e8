"""Each driver against its simulated hardware, and the rules that keep a battery safe."""

import math
from contextlib import ExitStack

import pandas as pd
import pytest

from tests.service.hardware.evcc import Evcc
from tests.service.hardware.modbus import SunSpecInverter, VictronGx
from tests.service.hardware.site import Home
from tests.service.rig import FILED_UNTIL, SITE, STEP, Clock, eventually, served, write_site
from tests.stand_in import http_stand_in
from wattahead import InputError
from wattahead.pipelines.drivers.catalogue import driver_of
from wattahead.service.integrations.catalogue import integrations_of
from wattahead.service.runtime.live_site import LiveSite
from wattahead.service.runtime.site_cache import SiteCache
from wattahead.service.schemas import InstructionSchema, OverrideRequest, Plan

SECOND = pd.Timedelta("1s")
each_kind = pytest.mark.parametrize("kind", [SunSpecInverter, VictronGx, Evcc])
CHARGE = {"battery_min_kw": -5, "battery_max_kw": -5}


class Bench:
    """A driver's control loop, which the test turns by hand and hands its plans."""

    def __init__(self, site, hardware):
        self.hardware, self.home, self.clock = hardware, hardware.home, hardware.clock
        self.live = LiveSite(site, self.clock, SiteCache(math.inf))
        (self.control,) = integrations_of(self.live)

    def plan(self, more=None, **numbers):
        free = {"grid_setpoint_kw": 0, "battery_min_kw": -5, "battery_max_kw": 5}
        free["max_export_kw"] = None
        origin = self.live.step_of(self.clock())
        fields = {"origin": origin, "expires_at": origin + STEP, "measurement_age_s": 0}
        instruction = InstructionSchema(**free | numbers)
        fields |= {"instruction": instruction, "initial_soc": self.home.soc} | (more or {})
        self.control.publish(None, Plan.model_construct(**fields))
        return self.run()

    def run(self, seconds=0):
        """Returns the battery's power after that long."""
        self.control.cycle()
        for _ in range(seconds // 10):
            self.hardware.run(10 / 3600)
            self.clock.time += 10 * SECOND
            self.control.cycle()
        return pytest.approx(self.hardware.battery_kw(), abs=0.06)

    def alerts(self):
        return " ".join(self.live.alerts())


@pytest.fixture
def hardware_site(tmp_path):
    with ExitStack() as stack:

        def start(kind, more="control = true", **options):
            hardware = kind(Home(), Clock(), **options)
            return write_site(tmp_path, stack.enter_context(hardware.table()) + more), hardware

        yield start


@pytest.fixture
def bench_of(hardware_site):
    return lambda *arguments, **options: Bench(*hardware_site(*arguments, **options))


@pytest.mark.parametrize("kind", [SunSpecInverter, VictronGx])
def test_a_full_driver_follows_the_instructions_formula(bench_of, kind):
    bench = bench_of(kind)
    for setpoint, low, high in [
        (0, -5, 5),
        (0, -5, 0),
        (0, 0, 5),
        (0, -5, -2),
        (0, 3, 3),
        (2, 0, 5),
        (-1, -5, 1),
    ]:
        for net_kw in (-3.0, 0.5, 4.0):
            bench.home.pv_kw, bench.home.load_kw = 3.0, 3.0 + net_kw
            found = bench.plan(grid_setpoint_kw=setpoint, battery_min_kw=low, battery_max_kw=high)
            assert found == min(max(net_kw - setpoint, low), high)
    assert not bench.alerts() and 2700 not in bench.hardware.writes


@pytest.mark.parametrize(
    ("low", "high", "pv_kw", "mode"),
    [
        (-5, 0, 0, "hold"),
        (0, 5, 0, "holdcharge"),
        (-5, -5, 0, "charge"),
        (0, 0, 0, "hold"),
        (0, 0, 3, "holdcharge"),
        (-5, 5, 0, "unknown"),
    ],
)
def test_evcc_gets_the_mode_that_the_bounds_mean(bench_of, low, high, pv_kw, mode):
    bench = bench_of(Evcc)
    bench.home.pv_kw = pv_kw
    bench.plan(battery_min_kw=low, battery_max_kw=high)
    assert bench.hardware.external == mode


@each_kind
def test_without_control_it_reads_the_meters_and_shows_what_it_would_write(bench_of, kind):
    bench = bench_of(kind, "")
    bench.home.pv_kw, bench.home.load_kw = 3.0, 0.5
    bench.plan(**CHARGE)
    assert bench.run(120) == -2.5 and not bench.hardware.writes
    status = bench.live.driver_status
    assert not status.control and {"charge", -100, 2500} & {*status.settings.values()}
    stored = {name: rows["value"][0] for name, rows in bench.live.store.readings().items()}
    expected = {"soc": 0.5, "pv_kw": 3, "battery_kw": -2.5, "grid_kw": 0}
    assert stored == pytest.approx(expected | ({} if kind is Evcc else {"load_kw": 0.5}))


@each_kind
def test_the_limits_on_charge_and_import_are_kept_within_a_step(bench_of, kind):
    bench = bench_of(kind)
    assert bench.plan(**CHARGE, max_soc=0.52, max_import_kw=7) == -5
    bench.home.load_kw = 4.0
    assert bench.run() == (0 if kind is Evcc else -3)
    bench.home.load_kw = 1.0
    assert bench.run(300) == 0 and bench.home.soc == pytest.approx(0.52, abs=0.006)
    bench.plan(min_soc=0.5)
    bench.home.load_kw = 5.0
    assert bench.run(300) == 0 and bench.home.soc == pytest.approx(0.5, abs=0.006)


def test_sunspec_limits_export_and_pv_until_its_timer_ends_that(bench_of):
    bench = bench_of(SunSpecInverter)

    def flows_kw():
        return pytest.approx(bench.hardware.run(1e-6), abs=0.11)

    bench.home.pv_kw, bench.home.load_kw = 8.0, 1.0
    bench.plan(max_export_kw=0.5)
    assert flows_kw() == (-5, -0.5)
    bench.home.load_kw = 2.0
    bench.run(130)
    assert flows_kw() == (-5, -0.5)
    bench.plan(battery_min_kw=0, battery_max_kw=0, max_export_kw=0, max_pv_kw=0)
    assert flows_kw() == (0, 2) and not bench.alerts()
    bench.hardware.link(False)
    bench.run(130)
    assert flows_kw() == (-5, -1)


@pytest.mark.parametrize("answer", ["", {}, {"result": "hold"}, "2"])
def test_evcc_may_answer_in_any_of_its_forms(tmp_path, answer):
    with http_stand_in(lambda request: answer if request.method == "POST" else (404, "")) as url:
        driver = driver_of(write_site(tmp_path, f'evcc.url = "{url}"'))
        assert driver.write({"batterymode": "hold"}) == {"batterymode": "hold"}


def test_a_false_state_of_charge_does_not_lift_a_limit(bench_of):
    bench = bench_of(SunSpecInverter)
    bench.plan(**CHARGE, max_soc=0.5)
    bench.run(180)
    bench.home.soc = 0.06
    assert bench.run(10) == 0


@pytest.mark.parametrize(
    ("stale", "seconds", "reason"),
    [({}, 1800, "expired"), ({"unknown_prices": ["spot_price"]}, 0, "spot_price is not known")],
)
def test_stale_data_hands_the_battery_back(bench_of, stale, seconds, reason):
    bench = bench_of(Evcc)
    assert bench.plan(battery_max_kw=0) == 0
    bench.plan(stale, battery_max_kw=0)
    bench.clock.time += seconds * SECOND
    assert bench.run() == 1 and reason in bench.live.driver_status.released


def test_measurements_that_have_stopped_hand_the_battery_back(bench_of):
    bench = bench_of(SunSpecInverter)
    driver = bench.control._driver
    driver.options = driver.options.model_copy(update={"meter_unit": None, "curtail": False})
    assert bench.plan({"measurement_age_s": 3600}, **CHARGE) == -5
    assert bench.plan({"measurement_age_s": 5400}, **CHARGE) == 1


@pytest.mark.parametrize(("kind", "timer_s"), [(SunSpecInverter, 120), (Evcc, 60)])
def test_the_timer_is_kept_running_and_ends_a_lost_link(bench_of, kind, timer_s):
    bench = bench_of(kind)
    bench.plan(**CHARGE)
    assert all(bench.run(10) == -5 for _ in range(15))
    bench.hardware.link(False)
    assert bench.run(timer_s + 10) == 1
    assert f"self-consumption within {timer_s} s" in bench.alerts()
    bench.hardware.link(True)
    assert bench.run(10) == -5 and not bench.alerts()


@pytest.mark.parametrize(
    ("kind", "options"), [(VictronGx, {}), (SunSpecInverter, {"has_timer": False})]
)
def test_hardware_without_a_timer_is_said_to_have_none(bench_of, kind, options):
    bench = bench_of(kind, **options)
    bench.plan(**CHARGE)
    written = len(bench.hardware.writes)
    bench.run(120)
    assert len(bench.hardware.writes) == written
    bench.hardware.link(False)
    assert bench.run(40) == -5 and "It has no timer" in bench.alerts()
    assert bench.live.driver_status.lapses_after_s is None


@each_kind
def test_a_write_that_does_not_take_is_told_and_tried_ever_less(bench_of, kind):
    bench = bench_of(kind)
    bench.run()
    bench.hardware.ignores_writes, bench.hardware.has_controller = True, False
    bench.plan(**CHARGE)
    bench.run(400)
    assert ("no battery that it can control" if kind is Evcc else "reads back as") in bench.alerts()
    assert bench.live.driver_status.writes_today <= 7
    bench.hardware.ignores_writes, bench.hardware.has_controller = False, True
    assert bench.run(900) == -5 and not bench.alerts()


def test_the_budget_outlives_a_restart_and_ends_on_self_consumption(hardware_site):
    bench = Bench(*(both := hardware_site(Evcc, "control = true\ndaily_writes = 3")))
    assert [bench.plan(battery_min_kw=-5, battery_max_kw=kw) for kw in (0, -5, 0)] == [0, -5, 0]
    bench = Bench(*both)
    assert bench.plan(**CHARGE) == 1 and "budget of 3 writes is used up" in bench.alerts()
    bench.clock.time += pd.Timedelta(hours=13)
    assert bench.plan(**CHARGE) == -5 and not bench.alerts()


@each_kind
def test_a_battery_that_does_not_follow_raises_an_alert_unless_it_is_full(bench_of, kind):
    bench = bench_of(kind)
    bench.home.is_stuck = True
    bench.plan(**CHARGE)
    bench.run(240)
    assert not bench.alerts()
    bench.run(60)
    assert "has not followed its instruction since 2023-05-20T11:00" in bench.alerts()
    bench.clock.time += pd.Timedelta(hours=4)
    bench.home.soc = 0.97
    bench.plan(**CHARGE)
    bench.run(310)
    assert not bench.alerts()


@each_kind
def test_the_service_charges_pauses_and_hands_back_on_a_stop(models, hardware_site, kind):
    site, hardware = hardware_site(kind)
    with served(site, clock=hardware.clock) as service:
        service.post("/override", {"mode": "charge", "hours": 1})
        eventually(lambda: hardware.battery_kw() == pytest.approx(-5))
        service.post("/override", {"mode": "pause", "hours": 1})
        eventually(hardware.is_on_self_consumption)
        service.post("/override", {"mode": "charge", "hours": 0.5})
        eventually(lambda: hardware.battery_kw() == pytest.approx(-5))
    assert hardware.is_on_self_consumption()
    with served(site, clock=hardware.clock) as service:
        assert service.get()["override"] == {"mode": "charge", "until": "2023-05-20T15:30:20Z"}
        hardware.clock.time = FILED_UNTIL + 2 * STEP
        assert service.get()["override"] is None


def test_a_charge_that_the_driver_cannot_force_is_refused(tmp_path):
    site = write_site(tmp_path, 'evcc = { url = "http://127.0.0.1:1", modes = ["normal", "hold"] }')
    with pytest.raises(InputError, match="cannot be charged from the grid"):
        LiveSite(site, Clock(), SiteCache(1)).override(OverrideRequest(mode="charge", hours=1))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            'evcc.url = "http://127.0.0.1:1"\nvictron.host = "127.0.0.1"',
            "evcc and victron would both",
        ),
        ('evcc = { url = "http://127.0.0.1:1", modes = ["normal"] }', 'without the mode "hold"'),
        ('driver.name = "mine"', "there is no driver 'mine'"),
        (
            '[service.home_assistant]\nurl = "http://127.0.0.1:1"\n'
            'battery.modes.hold = [{ entity = "light.hall", value = 1 }]',
            "For anything else, name an action",
        ),
    ],
)
def test_a_driver_that_cannot_work_is_refused(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        integrations_of(LiveSite(write_site(tmp_path, tables, SITE), Clock(), SiteCache(1)))
