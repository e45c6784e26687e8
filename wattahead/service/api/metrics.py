"""Prometheus metrics: requests by route, and each site's state."""

import time
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from wattahead.service.runtime.scheduler import ServedSites


def site_registry(served: ServedSites) -> CollectorRegistry:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Sites(served))
    return registry


class _Sites(Collector):
    """Reports each site's state, without loading a site or waiting for one."""

    def __init__(self, served: ServedSites) -> None:
        self._served = served

    def collect(self) -> Iterator[Metric]:
        yield from self._of_each()
        served, cache = self._served, self._served.cache
        sites = [jobs.live for jobs in served.sites.values()]
        failed = sum(bool(jobs.open_fault) for jobs in served.sites.values())
        loaded = sum(live.loaded for live in sites)
        states = GaugeMetricFamily("wattahead_sites", "Sites by state.", labels=["state"])
        states.add_metric(["loaded"], loaded)
        states.add_metric(["unloaded"], len(sites) - loaded - failed)
        states.add_metric(["failed"], failed + len(served.rejected))
        yield states
        yield GaugeMetricFamily("wattahead_memory_limit_bytes", "--memory-mb.", cache.limit_bytes)
        loads = sum(live.loads for live in sites)
        yield CounterMetricFamily("wattahead_site_loads", "Sites taken into memory.", loads)
        yield CounterMetricFamily("wattahead_site_unloads", "Sites that made room.", cache.unloads)

    def _of_each(self) -> Iterator[Metric]:
        def gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"wattahead_{name}", text, labels=["site", *labels])

        degraded = gauge("degraded", "1 while the current forecast is degraded.")
        age = gauge("measurement_age_seconds", "Age of the newest measurement at this step.")
        alerts = gauge("alerts", "Faults that need a person.")
        model = gauge("model_info", "The model versions in use.", "target", "version")
        loaded = gauge("loaded", "1 while the site is in memory.")
        for name, jobs in self._served.sites.items():
            live, forecast = jobs.live, jobs.live.latest
            loaded.add_metric([name], live.loaded)
            alerts.add_metric([name], len(live.alerts()))
            # An old forecast would show a site as sound that has since fallen silent.
            if forecast is None or forecast.expires_at + live.site.step < live.now():
                continue
            degraded.add_metric([name], forecast.degraded)
            seconds = forecast.measurement_age_s
            age.add_metric([name], float("inf") if seconds is None else seconds)
            for target, version in forecast.model_versions.items():
                model.add_metric([name, target, version], 1)
        yield from (degraded, age, alerts, model, loaded)


class Timing:
    """Times requests by their route's pattern. Paths would let a caller make endless labels."""

    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app = app
        self._seconds = Histogram(
            "wattahead_request_seconds", "Time to answer.", ["route", "status"], registry=registry
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()

        async def timed(message: Message) -> None:
            if message["type"] == "http.response.start":
                route = getattr(scope.get("route"), "path", "none")
                self._seconds.labels(route, message["status"]).observe(time.perf_counter() - began)
            await send(message)

        await self._app(scope, receive, timed)
