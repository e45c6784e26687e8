"""Bad requests get a 4xx that names the field, and store nothing."""

import socket

import httpx
import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from tests.service.rig import FILED_UNTIL, ROOT, served
from wattahead.client import Client
from wattahead.pipelines.config.service import QUANTITIES
from wattahead.service.schemas import MOST_BYTES, MOST_ROWS, Measurement

NOW = FILED_UNTIL.isoformat()
GOOD = {"time": NOW, "load_kw": 1.0}
JSON = {"Content-Type": "application/json"}


@pytest.mark.parametrize(
    ("route", "body", "field"),
    [
        ("plan", {}, "soc"),
        ("plan", {"soc": 40}, "soc"),
        ("plan", {"soc": True}, "soc"),
        ("plan", '{"soc": NaN}', "soc"),
        ("plan", {"sco": 0.4}, "sco"),
        ("plan", {"soc": 0.4, "at": "2023-05-20T12:00"}, "at"),
        ("plan", {"soc": 0.4, "at": "2199-01-01T00:00Z"}, "at"),
        ("plan", '{"soc": ', "body"),
        ("plan", '{"soc": 0.4, "\\ud800": 1}', "body"),
        ("measurements", GOOD, "body"),
        ("measurements", [GOOD] * (MOST_ROWS + 1), "body"),
        ("measurements", [GOOD, {"load_kw": 1}], "[1].time"),
        ("measurements", [GOOD, GOOD | {"time": "1970-01-01T00:00:05Z"}], "[1].time"),
        ("measurements", [GOOD, GOOD | {"time": "2023-05-20T17:00Z"}], "[1].time"),
        ("measurements", [GOOD, GOOD | {"pv_kw": 3200}], "[1].pv_kw"),
        ("measurements", [GOOD, GOOD | {"load_kw": "1,5"}], "[1].load_kw"),
        ("prices", [{"time": NOW, "export_price": 0.1}], "[0].export_price"),
        ("prices", [{"time": NOW, "end": NOW, "import_price": 0.1}], "[0].end"),
        ("weather", {"rows": [{"time": NOW, "temp_c": 290}]}, "rows[0].temp_c"),
        ("weather", {"issued_at": "2023-05-21T00:00Z", "rows": []}, "issued_at"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_body_names_its_field(shared_service, route, body, field):
    sent = {"content": body, "headers": JSON} if isinstance(body, str) else {"json": body}
    before = shared_service.live.store.changes(0)
    answer = shared_service.http.post(f"{ROOT}/{route}", **sent)
    assert (answer.status_code, answer.json()["field"]) == (422, field)
    assert answer.json()["detail"].startswith(field)
    assert shared_service.live.store.changes(0) == before


def test_queries_and_names(shared_service):
    get = shared_service.http.get
    assert get(f"{ROOT}/forecast?at=2023-05-20T17:00+02:00").json()["origin"][11:16] == "15:00"
    assert get(f"{ROOT}/forecast?at=noon").json()["field"] == "at"
    assert get(f"{ROOT}/emhass?days=8").json()["field"] == "days"
    assert shared_service.http.post(f"{ROOT}/forecast").status_code == 405
    assert shared_service.http.put(f"{ROOT}/plan").headers["Allow"] == "POST, GET"
    unknown = get("/v1/sites/hom/forecast")
    assert (unknown.status_code, unknown.json()["detail"][-7:]) == (404, "'home'?")


def test_a_large_body_is_refused_before_it_has_been_sent(shared_service):
    with socket.create_connection(("127.0.0.1", httpx.URL(shared_service.url).port)) as link:
        link.sendall(
            f"POST {ROOT}/measurements HTTP/1.1\r\nHost: localhost\r\n"
            f"Content-Type: application/json\r\nContent-Length: {MOST_BYTES + 1}\r\n\r\n".encode()
        )
        assert link.recv(12) == b"HTTP/1.1 413"
    chunks = iter([b" " * MOST_BYTES, b"[]"])
    answer = shared_service.http.post(f"{ROOT}/measurements", content=chunks, headers=JSON)
    assert answer.status_code == 413


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Content-Type": "text/plain"}, 415),
        ({}, 415),
        (JSON | {"Origin": "https://news.example"}, 403),
        (JSON | {"Origin": "http://127.0.0.1:1"}, 403),
        (JSON | {"Origin": "null"}, 403),
        (JSON | {"Host": "news.example", "Origin": "http://news.example"}, 403),
        (JSON | {"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
    ],
)
def test_another_sites_page_cannot_post(shared_service, headers, status):
    answer = shared_service.http.post(f"{ROOT}/measurements", content="[]", headers=headers)
    assert answer.status_code == status
    assert "access-control-allow-origin" not in answer.headers


def test_a_token_guards_all_but_the_health_check(site):
    token = "a-token-for-this-test"
    with served(site, token=token) as service, Client("home", service.url, token=token) as client:
        get = service.http.get
        for path in ("/", "/metrics", "/openapi.json", "/v1/sites", f"{ROOT}/forecast"):
            assert get(path).status_code == 401
        for wrong in ("Bearer wrong", "Basic ???a", token, "Bearer é".encode()):
            assert get("/", headers={"Authorization": wrong}).status_code == 401
        assert get("/healthz").status_code == 200
        assert get("/", auth=("", token), headers={"Host": "pi.local"}).status_code == 200
        assert client.plan(0.5).site == "home"


def test_every_quantity_of_a_site_file_can_be_stored():
    assert set(QUANTITIES) <= set(Measurement.model_fields)


@pytest.mark.parametrize("mode", list(schemathesis.GenerationMode))
def test_generated_requests_get_answers_that_fit_the_schema(shared_service, mode):
    api = schemathesis.openapi.from_url(f"{shared_service.url}/openapi.json")
    fitting = [checks.status_code_conformance, checks.response_schema_conformance]
    statuses = set()

    @given(api.include(path_regex="/sites/").as_strategy(generation_mode=mode))
    @settings(
        max_examples=60,
        deadline=None,
        derandomize=True,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    def try_one(case):
        case.path_parameters = {"name": "home"}
        answer = case.call_and_validate(checks=[not_a_server_error, *fitting], timeout=120)
        statuses.add(answer.status_code)

    try_one()
    assert statuses >= {200, 422}
