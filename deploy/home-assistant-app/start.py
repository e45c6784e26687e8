"""Start the app: draft a site from Home Assistant the first time, and then serve it."""

import json
import os
import secrets
import subprocess
import sys
from pathlib import Path

import httpx

SUPERVISOR = "http://supervisor"
INGRESS_PROXY = "172.30.32.2"
WATTAHEAD = [sys.executable, "-m", "wattahead"]


def prepare(options_file: Path, site: Path, supervisor: str) -> None:
    """Set the environment, and draft and train the site if there is none."""
    options = json.loads(options_file.read_text(encoding="utf-8"))
    os.environ |= {each["name"]: each["value"] for each in options.get("environment", [])}
    # Without a token of the user's own, only ingress can reach the service.
    os.environ["WATTAHEAD_TOKEN"] = options.get("token") or secrets.token_hex(16)
    login = {"Authorization": f"Bearer {os.environ['SUPERVISOR_TOKEN']}"}
    answer = httpx.get(f"{supervisor}/services/mqtt", headers=login)
    if broker := answer.is_success and answer.json()["data"]:
        os.environ["WATTAHEAD_MQTT_PASSWORD"] = broker["password"]
    if site.exists():
        return
    source = ["--home-assistant", f"{supervisor}/core", "--token-env", "SUPERVISOR_TOKEN"]
    if status := subprocess.call([*WATTAHEAD, "init", *source, "--out", site]):
        sys.exit(status)
    if broker:
        keys = (f"{key} = {json.dumps(broker[key])}" for key in ("host", "port", "username"))
        with site.open("a", encoding="utf-8") as file:
            print("\n[service.mqtt]", *keys, sep="\n", file=file)
    # If this fails, a baseline answers, and the service tries again each day.
    subprocess.call([*WATTAHEAD, "train", site])


if __name__ == "__main__":
    site_file = Path("/config/site.toml")
    prepare(Path("/data/options.json"), site_file, SUPERVISOR)
    access = ["--host", "0.0.0.0", "--trusted-proxy", INGRESS_PROXY]
    os.execv(sys.executable, [*WATTAHEAD, "serve", str(site_file), *access])
