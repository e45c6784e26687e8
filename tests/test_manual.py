"""The manual is true: its examples run on a generated home, and its links and flags exist."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack, chdir
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import typer

import wattahead
from tests.service.rig import eventually
from wattahead import plugins
from wattahead.cli import app, main
from wattahead.features.sun import nominal_plant, sunlight

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
FENCE = re.compile(r"^```(\w*) ?(.*)\n((?s:.*?))^```$", re.MULTILINE)
# These need minutes or other servers, and have tests of their own. Only their flags are checked.
ELSEWHERE = re.compile(
    r"wattahead (study|demo|tune|ui)|--scheduler|--home-assistant|hydrogen_soc|minimax"
)
QUICK = {
    "training": {"forecasters": ["profile", "yesterday", "ridge"]},
    "service": {"retrain_every": "never"},
}


def pages(having=""):
    found = [page for page in PAGES if re.search(having, page.read_text(), re.MULTILINE)]
    return pytest.mark.parametrize("page", found, ids=lambda page: str(page.relative_to(ROOT)))


def lines_of(script):
    return re.sub(r"\\\n|(?<=&&)\n", " ", script).splitlines()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pages()
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pages("wattahead [a-z]")
def test_commands_and_flags_exist(page):
    text = page.read_text()
    said = [line for *_, body in FENCE.findall(text) for line in lines_of(body)]
    said += re.findall(r"`([^`]+)`", FENCE.sub("", text))
    for line in (line for line in said if line.startswith("wattahead ")):
        command, words = typer.main.get_command(app), line.split("#")[0].split()[1:]
        while hasattr(command, "commands") and words and words[0][0] != "-":
            command = command.commands[words.pop(0).split("|")[0]]
        flags = {"--help", *(flag for each in command.params for flag in each.opts)}
        assert set(re.findall(r"--[a-z-]+", " ".join(words))) <= flags, line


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
        line = re.sub(r"\bSITE\b", "site.toml", line.split(" #")[0]).strip()
        if line in self.done:
            return
        words = subprocess.check_output(f"printf '%s\\n' {line}", shell=True, text=True)
        words = words.splitlines()
        if words[1] == "init":
            Path("site.toml").unlink(missing_ok=True)
        with patch.object(sys, "argv", words), pytest.raises(SystemExit) as stop:
            main()
        assert not stop.value.code, shlex.join(words)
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


def write_exports():
    times = pd.date_range("2024-06-20", "2024-08-09", freq="h", tz="Europe/Berlin", name="time")
    rng, utc = np.random.default_rng(0), times.tz_convert("UTC")
    sun = sunlight(utc, pd.Timedelta("1h"), 52.5, 13.4).planes_kw_m2 @ nominal_plant(5, 52.5)
    pv = sun * rng.uniform(0.2, 1, len(times) // 24 + 1).repeat(24)[: len(times)]
    load = 1 - 0.5 * np.sin(times.hour * np.pi / 12) + rng.uniform(0, 0.3, len(times))
    pd.DataFrame({"pv_kw": pv, "load_kw": load}, utc).to_csv("measurements.csv")
    export = pd.DataFrame({"PV (kW)": pv, "Consumption (kW)": load}, times.tz_localize(None))
    export.assign(temp_c=12 - 5 * np.cos(times.hour * np.pi / 12)).to_csv("export.csv")
    export[["PV (kW)"]].to_csv("inverter.csv")
    export[["Consumption (kW)"]].to_csv("meter.csv")


@pytest.fixture(scope="module")
def home(tmp_path_factory, private_store):
    """A folder in which the first steps have been taken, and those steps."""
    del os.environ["MLFLOW_TRACKING_URI"]
    (folder := tmp_path_factory.mktemp("manual") / "home").mkdir()
    steps = re.findall(
        r"^wattahead (?:init|check|train|impact) .*",
        (ROOT / "docs/getting-started.md").read_text(),
        re.MULTILINE,
    )
    with chdir(folder), ExitStack() as cleanup:
        write_exports()
        Reader(cleanup).sh("\n".join(steps))
        (member := Path("sites/home")).mkdir(parents=True)
        for file in ("site.toml", "export.csv"):
            shutil.copy(file, member)
    return folder, steps


@pages("^```(sh|toml|python)")
def test_examples_run(page, home, tmp_path):
    folder, done = home
    with chdir(shutil.copytree(folder, tmp_path / "home")), ExitStack() as cleanup:
        Reader(cleanup, done).read(page)
