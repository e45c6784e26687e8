"""A reader of the manual, who does what a page says."""

import json
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest.mock import patch

import pytest

import wattahead
from tests.service.rig import eventually
from wattahead import plugins
from wattahead.cli import main

FENCE = re.compile(r"^```(\w*) ?(.*)\n((?s:.*?))^```$", re.MULTILINE)
# These need minutes or other servers, and have tests of their own. Only their flags are checked.
ELSEWHERE = re.compile(
    r"wattahead (study|demo|tune|ui)|--scheduler|--home-assistant|hydrogen_soc|minimax"
)
QUICK = {
    "training": {"forecasters": ["profile", "yesterday", "ridge"]},
    "service": {"retrain_every": "never"},
}


def lines_of(script):
    return re.sub(r"\\\n|(?<=&&)\n", " ", script).splitlines()


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return value.isoformat() if hasattr(value, "isoformat") else json.dumps(value)


def merged(old, new):
    both = isinstance(old, dict) and isinstance(new, dict)
    return old | {key: merged(old.get(key), each) for key, each in new.items()} if both else new


def add_to_site(tables):
    whole = merged(tomllib.loads(Path("site.toml").read_text()), tables)
    Path("site.toml").write_text("".join(f"{k} = {as_toml(v)}\n" for k, v in whole.items()))


class Reader:
    """Does what a page says, in the current folder."""

    def __init__(self, cleanup, done=()):
        self.cleanup, self.done, self.address = cleanup, set(done), None

    def toml(self, text):
        add_to_site(tomllib.loads(text))
        self.done.clear()
        wattahead.load_site("site.toml")

    def python(self, code):
        code = code.replace("127.0.0.1:8000", self.service()) if ":8000" in code else code
        subprocess.run([sys.executable, "-c", code], check=True)

    def sh(self, script):
        for line in lines_of(script):
            if line.startswith("curl") and ":8000" in line:
                # What follows goes to another program's server.
                line = line.split(" && ")[0].replace("localhost:8000", self.service())
                subprocess.run(f"{line} --fail --noproxy '*'", shell=True, check=True)
            elif line.startswith("wattahead serve"):
                self.service()
            elif line.startswith("wattahead") and not ELSEWHERE.search(line):
                self.command(line)

    def command(self, line):
        status = 1 if "# exits with 1" in line else 0
        line = re.sub(r"\bSITE\b", "site.toml", line.split(" #")[0]).strip()
        if line in self.done:
            return
        words = subprocess.check_output(f"printf '%s\\n' {line}", shell=True, text=True)
        words = words.splitlines()
        if words[1] == "init":
            Path("site.toml").unlink(missing_ok=True)
        with patch.object(sys, "argv", words), pytest.raises(SystemExit) as stop:
            main()
        assert (stop.value.code or 0) == status, shlex.join(words)
        if words[1] == "init":
            add_to_site(QUICK)

    def service(self):
        if not self.address:
            log = Path("serve.log")
            command = [sys.executable, "-m", "wattahead", "serve", "site.toml", "--port", "0"]
            child = subprocess.Popen(command, stderr=self.cleanup.enter_context(log.open("w")))
            self.cleanup.callback(child.wait)
            self.cleanup.callback(child.kill)
            found = eventually(lambda: re.search(r"at http://([\d.:]+\d)", log.read_text()), 120)
            self.address = found[1]
        return self.address

    def read(self, page):
        for language, note, body in FENCE.findall(page.read_text()):
            if note.startswith("file="):
                self.save(Path(note.removeprefix("file=")), body)
            elif note == "alone":
                # It is an alternative to the page's other tables.
                before = Path("site.toml").read_text()
                self.toml(body)
                Path("site.toml").write_text(before)
            elif language in ("sh", "toml", "python"):
                getattr(self, language)(body)

    def save(self, file, text):
        """A package is installed by putting its folder on the path, with its entry points."""
        file.parent.mkdir(exist_ok=True)
        file.write_text(text)
        if file.name == "pyproject.toml":
            (info := file.parent / "own-1.dist-info").mkdir()
            (info / "METADATA").write_text("Name: own\nVersion: 1\n")
            groups = tomllib.loads(text)["project"]["entry-points"].items()
            points = (f"[{g}]\n{name} = {to}\n" for g, own in groups for name, to in own.items())
            (info / "entry_points.txt").write_text("".join(points))
            self.cleanup.enter_context(patch.object(sys, "path", [str(file.parent), *sys.path]))
            self.cleanup.callback(plugins._points.cache_clear)
            plugins._points.cache_clear()
