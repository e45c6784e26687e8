"""The pages, in headless Chromium that can reach nothing but the service."""

import re
import shutil
import subprocess

import pytest

from tests.service.rig import FILED_UNTIL, STEP, home, rows, served

CHROMIUM = shutil.which("chromium")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")


def rendered(url, profile):
    flags = [
        *("--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"),
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        *("--window-size=390,844", "--virtual-time-budget=10000", f"--user-data-dir={profile}"),
    ]
    done = subprocess.run(
        [CHROMIUM, *flags, "--dump-dom", url], capture_output=True, text=True, timeout=300
    )
    return done.stdout


def test_the_pages_show_the_site_and_its_routes(site, tmp_path):
    token = "a-token-for-this-test"
    with served(site, token=token) as service:
        service.http.auth = ("", token)
        service.post("/plan", {"soc": 0.5})
        service.post("/measurements", rows(home()[FILED_UNTIL:FILED_UNTIL]))
        service.clock.time += 6 * STEP
        plan = service.post("/plan", {"soc": 0.62})
        url = service.url.replace("//", f"//me:{token}@")
        page, docs = (rendered(url + path, tmp_path / "profile") for path in ("/", "/docs"))
        paths = service.http.get("/openapi.json").json()["paths"]

    assert plan["reason"] in page and "62%" in page and "Degraded. pv_kw has not" in page
    assert "Step of 2023-05-20 14:00, America/New_York" in page
    assert re.search(r'id="savings">-?\d+\.\d\d &lt;b&gt;\$<', page)
    assert page.count('js-plotly-plot"') == 4 and page.count('class="js-line"') >= 19
    assert "hidden" not in re.findall(r"<section[^>]*>", page)[0] and "out of date" not in page
    assert all(f" {path}</summary>" in docs for path in paths) and "grid_setpoint_kw" in docs
