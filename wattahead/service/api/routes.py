"""The HTTP routes."""

from importlib.metadata import version
from typing import Annotated, Any

import uvicorn
from fastapi import APIRouter, Depends, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from wattahead.credentials import redact
from wattahead.errors import InputError, StoreError, WattaheadError, suggest
from wattahead.features.clock import ISO_UTC
from wattahead.service.api import pages
from wattahead.service.api.guard import Guard, refusal
from wattahead.service.api.metrics import Timing, site_registry
from wattahead.service.integrations import formats
from wattahead.service.refusals import FieldError, explain
from wattahead.service.runtime.live_site import LiveSite
from wattahead.service.runtime.review import review
from wattahead.service.runtime.scheduler import ServedSites
from wattahead.service.runtime.site_jobs import SiteJobs
from wattahead.service.schemas import (
    MOST_BYTES,
    MOST_DAYS_AHEAD,
    MOST_ROWS,
    AwayRequest,
    EnergyRequest,
    Forecast,
    Measurements,
    OpenRequest,
    OverrideRequest,
    Plan,
    PlanRequest,
    Prices,
    Provenance,
    Refusal,
    Review,
    Status,
    Stored,
    Time,
    WeatherForecast,
)

_DESCRIPTION = (
    "Power is in kW, a time is the start of its step, and positive power is discharge or import. "
    f"A body holds at most {MOST_BYTES // 2**20} MiB and {MOST_ROWS:,} rows. A forecast "
    f"starts at most {MOST_DAYS_AHEAD} days ahead."
)
_REFUSALS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Refusal, "description": "The request is refused."},
    503: {"model": Refusal, "description": "The site's store or data files cannot be used."},
}


def _jobs_of(name: str, request: Request) -> SiteJobs:
    served = request.app.state.served
    if name not in served.sites:
        hint = suggest(name[:100], served.sites)
        hint = hint if len(hint) < 300 else "/v1/sites lists them."
        hint += " The log names the site files that were left out." * bool(served.rejected)
        raise HTTPException(404, f"name: No such site is served. {hint}")
    return served.sites[name]


async def _receiving(name: str, request: Request) -> LiveSite:
    """The site, unopened: storing what is sent needs no model."""
    return _jobs_of(name, request).live


async def _answering(name: str, request: Request) -> LiveSite:
    jobs = _jobs_of(name, request)
    if not jobs.is_open:
        await run_in_threadpool(jobs.open)
    jobs.live.note_use()
    return jobs.live


Receiver = Annotated[LiveSite, Depends(_receiving)]
Live = Annotated[LiveSite, Depends(_answering)]
Days = Annotated[int, Query(ge=1, le=MOST_DAYS_AHEAD)]
router = APIRouter(prefix="/v1/sites/{name}", responses=_REFUSALS)


def _json(answer: BaseModel) -> Response:
    """Serialise an answer. FastAPI would validate it again, which doubles a request's cost."""
    return Response(answer.model_dump_json(), media_type="application/json")


def _name_in_headers(response: Response, about: Provenance) -> None:
    """Put the provenance in headers, for formats whose body has no room for it."""
    versions = ", ".join(f"{target}={each}" for target, each in about.model_versions.items())
    age = about.measurement_age_s
    response.headers["Wattahead-Origin"] = about.origin.strftime(ISO_UTC)
    response.headers["Wattahead-Model-Versions"] = versions
    response.headers["Wattahead-Measurement-Age"] = "none" if age is None else f"{age:.0f}"
    response.headers["Wattahead-Degraded"] = str(about.degraded).lower()


@router.get("")
def status(live: Live) -> Status:
    """The site's health, and what its battery has saved."""
    return live.status()


@router.get("/forecast", response_model=Forecast)
def forecast(live: Live, at: Annotated[Time | None, Query()] = None) -> Response:
    """One horizon from the step that holds `at`, which is now by default."""
    return _json(live.forecast(live.asked_time(at)))


@router.post("/plan", response_model=Plan)
def plan(live: Live, body: PlanRequest) -> Response:
    """The instruction for the current step, and the plan behind it."""
    soc = live.stated_soc(body.soc)
    if body.at is None:
        return _json(live.instruct(soc, body.peak_kw, body.state))
    return _json(live.plan(soc, live.asked_time(body.at), body.peak_kw, body.state))


@router.get("/plan", response_model=Plan)
def current_plan(live: Live) -> Response:
    """The plan that the service makes each step, from the state of charge last sent to it."""
    if (made := live.current_plan()) is None:
        raise InputError("soc: None is recent. Send it as a measurement, or POST it to this route.")
    return _json(made)


@router.post("/override")
def override(live: Live, body: OverrideRequest) -> Status:
    """Pause control or force a charge for some hours, or return to the plan."""
    live.override(body)
    return live.status()


@router.post("/away")
def away(live: Live, body: AwayRequest) -> Status:
    """Mark days as away, or as at home again."""
    live.mark_away(body)
    return live.status()


@router.get("/review")
def last_days(live: Live, days: Days = 3) -> Review:
    """The forecasts of today and the days before, beside what was measured."""
    return review(live, days)


@router.post("/requests")
def request(live: Live, body: EnergyRequest) -> OpenRequest:
    """Ask for a car's energy or an appliance's run. It is on the disk before the answer."""
    return live.request(body)


@router.get("/requests")
def requests(live: Live) -> list[OpenRequest]:
    """The requests that still need energy, if the orders so far were followed."""
    return live.open_requests()


@router.post("/measurements", response_model=Stored)
def measurements(live: Receiver, rows: Measurements) -> Response:
    """All rows are on the disk before the answer, or none is. A later value replaces an earlier."""
    return _json(live.add_measurements(rows))


@router.post("/prices")
def prices(live: Receiver, rows: Prices) -> Stored:
    """Prices for the tariff's columns."""
    return live.add_prices(rows)


@router.post("/weather")
def weather(live: Receiver, body: WeatherForecast) -> Stored:
    """A weather forecast. It is used at once, or from the first step after its `issued_at`."""
    return live.add_weather(body)


@router.get("/emhass")
def emhass(
    live: Live,
    response: Response,
    step_minutes: Annotated[int, Query(ge=1, le=60)] = 30,
    days: Days = 1,
) -> formats.Emhass:
    """Forecasts for EMHASS. Give its `optimization_time_step` and `delta_forecast_daily`."""
    answer, about = formats.emhass(live, step_minutes, days)
    _name_in_headers(response, about)
    return answer


@router.get("/evcc")
def evcc(
    live: Live, response: Response, days: Days = 2, statistic: formats.Statistic = "mean"
) -> list[formats.EvccSlot]:
    """A custom solar forecast for evcc."""
    if live.site.pv is None:
        raise InputError("The site has no PV. Add a [pv] table to its site file.")
    answer, about = formats.evcc(live, days, statistic)
    _name_in_headers(response, about)
    return answer


@router.get("/home-assistant")
def home_assistant(live: Live) -> formats.HomeAssistant:
    """States and attributes for Home Assistant's REST sensors."""
    return formats.home_assistant(live.site, live.forecast(), live.current_plan())


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        error = explain(error.errors(), skip=1)
    if isinstance(error, FieldError):
        return refusal(422, str(error), error.field)
    if isinstance(error, HTTPException):
        answer = refusal(error.status_code, error.detail)
        if error.status_code == 405:
            # Starlette names the methods of only the first route that has the path.
            methods = request.app.openapi()["paths"].get(request.scope["route"].path, ["get"])
            answer.headers["Allow"] = ", ".join(methods).upper()
        return answer
    return refusal(503 if isinstance(error, StoreError) else 409, redact(str(error)))


def _app(served: ServedSites, token: str | None, trusted_proxy: str | None) -> FastAPI:
    app = FastAPI(
        title="Wattahead",
        version=version("wattahead"),
        description=_DESCRIPTION,
        # FastAPI's own pages load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    app.state.served, registry = served, site_registry(served)

    @app.get("/healthz")
    async def healthz() -> dict[str, str]:
        """200 whenever the service can answer, even if degraded. It needs no token."""
        return {"status": "ok"}

    @app.get("/metrics", response_class=Response)
    def metrics() -> Response:
        """Metrics for Prometheus."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/v1/sites")
    async def site_names() -> list[str]:
        """The names of the sites that are served."""
        return list(served.sites)

    app.include_router(router)
    app.include_router(pages.router)
    for kind in (RequestValidationError, HTTPException, WattaheadError):
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(Guard, token=token, trusted_proxy=trusted_proxy)
    app.add_middleware(Timing, registry=registry)
    return app


def http_server(
    served: ServedSites, token: str | None, trusted_proxy: str | None = None
) -> uvicorn.Server:
    config = uvicorn.Config(
        _app(served, token, trusted_proxy),
        log_config=None,
        # A caller may put its token in an address by mistake.
        access_log=False,
        proxy_headers=False,
        server_header=False,
        ws="none",
        timeout_graceful_shutdown=10,
    )
    return uvicorn.Server(config)
