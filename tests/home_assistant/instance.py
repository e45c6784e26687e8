"""A real Home Assistant, with a past that is written into its recorder's database."""

import json
import os
import sqlite3
import subprocess
from contextlib import closing, suppress

import httpx

from tests.service.rig import eventually, free_port
from wattahead.pipelines.home_assistant.api import HomeAssistant

TOKEN_ENV = "WATTAHEAD_HA_TOKEN"


class Instance:
    def __init__(self, folder, configuration):
        self.folder, port = folder, free_port()
        self.url, self._process = f"http://127.0.0.1:{port}", None
        http = f"http: {{server_host: 127.0.0.1, server_port: {port}}}\n"
        (folder / "configuration.yaml").write_text(http + configuration)

    def start(self):
        with (self.folder / "output.log").open("a") as log:
            command = [os.environ["HASS"], "--config", self.folder, "--skip-pip"]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        if TOKEN_ENV not in os.environ:
            self._wait_for("onboarding", lambda _: True)
            self._onboard()
        self._wait_for("config", lambda config: config["state"] == "RUNNING")
        self.api = HomeAssistant(self.url, TOKEN_ENV)

    def stop(self):
        if self._process:
            self._process.terminate()
            try:
                self._process.wait(300)
            finally:
                self._process.kill()

    def post(self, path, body):
        return self._request("POST", path, json=body).raise_for_status().json()

    def state(self, entity):
        return (self.api.state(entity) or {}).get("state")

    def record(self, entity, changes):
        """Insert past states while it is stopped. Each is a time, a state and its attributes."""
        with closing(sqlite3.connect(self.folder / "home-assistant_v2.db")) as db, db:
            db.execute("INSERT OR IGNORE INTO states_meta (entity_id) VALUES (?)", [entity])
            for time, state, attributes in changes:
                query = "INSERT INTO state_attributes (shared_attrs) VALUES (?)"
                attributes_id = db.execute(query, [json.dumps(attributes)]).lastrowid
                db.execute(
                    "INSERT INTO states (metadata_id, state, last_updated_ts, attributes_id) "
                    "SELECT metadata_id, ?, ?, ? FROM states_meta WHERE entity_id = ?",
                    [str(state), time.timestamp(), attributes_id, entity],
                )

    def _request(self, method, path, **options):
        headers = (
            {"Authorization": f"Bearer {os.environ[TOKEN_ENV]}"} if TOKEN_ENV in os.environ else {}
        )
        return httpx.request(
            method, f"{self.url}/api/{path}", headers=headers, timeout=120, **options
        )

    def _wait_for(self, path, check):
        def is_ready():
            assert self._process.poll() is None, (self.folder / "output.log").read_text()
            with suppress(httpx.HTTPError):
                return check(self._request("GET", path).raise_for_status().json())

        eventually(is_ready, 240, pause_s=0.5)

    def _onboard(self):
        client = {"client_id": f"{self.url}/"}
        user = {"name": "Test", "username": "test", "password": "test-password", "language": "en"}
        code = self.post("onboarding/users", client | user)["auth_code"]
        form = client | {"grant_type": "authorization_code", "code": code}
        os.environ[TOKEN_ENV] = httpx.post(f"{self.url}/auth/token", data=form, timeout=120).json()[
            "access_token"
        ]
        with HomeAssistant(self.url, TOKEN_ENV).commands() as command:
            os.environ[TOKEN_ENV] = command(
                "auth/long_lived_access_token", client_name="tests", lifespan=1
            )
