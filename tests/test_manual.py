"""The manual is true: its examples run on a generated home, and its links and flags exist."""

import os
import re
import shutil
from contextlib import ExitStack, chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

from tests.manual_reader import FENCE, Reader, lines_of
from wattahead.cli import app
from wattahead.features.sun import nominal_plant, sunlight

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
# `make docs` runs the tutorials, and the reference has signatures in place of examples.
NOT_RUN_HERE = {"tutorials", "reference"}


def pages(having="", outside=()):
    found = [page for page in PAGES if re.search(having, page.read_text(), re.MULTILINE)]
    found = [page for page in found if page.parent.name not in outside]
    return pytest.mark.parametrize("page", found, ids=lambda page: str(page.relative_to(ROOT)))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pages()
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pages("wattahead [a-z]", outside={"reference"})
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


@pages("^```(sh|toml|python)", outside=NOT_RUN_HERE)
def test_examples_run(page, home, tmp_path):
    folder, done = home
    with chdir(shutil.copytree(folder, tmp_path / "home")), ExitStack() as cleanup:
        Reader(cleanup, done).read(page)
