"""Whatever happens to a command as it writes, there is one message and nothing is half written."""

import csv
import errno
import io
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import wattahead
from tests.disks import full_disk, read_only
from tests.promises import stored
from wattahead.cli import exits, main
from wattahead.pipelines import demo
from wattahead.pipelines.reports import kit
from wattahead.pipelines.storage.output import csv_text, results, write_text

ROOT = Path(__file__).parents[3]
NAMES = ("a/trajectory.csv", "summary.json", "report.html")


@pytest.fixture(scope="module")
def home(tmp_path_factory, private_store):
    """A trained site, and the flags of a day that it has measured."""
    folder = tmp_path_factory.mktemp("home")
    asked = stored.unpack(ROOT / "tests/promises/0.1.0", folder)["asked"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", stored.tracking_uri(folder))
        yield folder / "home.toml", ["--from", asked["day_before"], "--to", asked["at"]]


@pytest.fixture
def run(monkeypatch):
    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["wattahead", *map(str, arguments)])
        # Pytest's own capture is a file, which a full disk would refuse.
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
            patch.setattr(sys, "stdout", io.StringIO())
            patch.setattr(sys, "stderr", said := io.StringIO())
            main()
        return stop.value.code, said.getvalue()

    return command


def contents(folder):
    return {
        p.relative_to(folder).as_posix(): p.is_file() and p.read_bytes() for p in folder.rglob("*")
    }


def write_results(folder, text):
    with results(folder) as stage:
        for name in NAMES:
            write_text(stage / name, text)


def texts(folder):
    return {(folder / name).read_text() for name in NAMES}


@pytest.mark.parametrize("command", ["check", "evaluate", "backtest", "impact", "study", "limits"])
def test_earlier_results_outlive_a_command_that_cannot_finish(
    command, home, run, tmp_path, monkeypatch
):
    site, day = home
    few = ["--forecaster", "ridge", "--controller", "mpc"]
    arguments = {
        "check": ["check", site, "--out", tmp_path],
        "evaluate": ["evaluate", site, *day, "--out", tmp_path],
        "backtest": ["backtest", site, *day, "--controller", "none", "--out", tmp_path],
        "impact": ["impact", site, *day, *few, "--battery-kwh", 5, "--out", tmp_path],
        "study": ["study", "bus-voltage", "--out", tmp_path],
        "limits": [
            "fit-limits",
            ROOT / "examples/battery-limits.csv",
            "--plot",
            tmp_path / "report.html",
        ],
    }[command]
    for name in ("none/trajectory.csv", "forecasts.parquet", "summary.json", "report.html"):
        write_text(tmp_path / name, "earlier")
    before = contents(tmp_path)
    # Only the page is larger than this, and it is written last.
    with full_disk(2_000_000):
        status, said = run(*arguments)
    assert status == 2 and said.count("Error: ") == 1 and "Free some space" in said
    assert ".part" not in said and contents(tmp_path) == before
    with read_only(tmp_path):
        status, said = run(*arguments)
    assert status == 2 and f"Error: {tmp_path} cannot be written: Permission denied" in said


def test_an_interruption_is_one_line_whatever_a_library_makes_of_it(
    home, run, tmp_path, monkeypatch
):
    def interrupted(*_):
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt as error:
            raise ImportError("initialization failed") from error

    write_results(tmp_path, "earlier")
    before, usual = contents(tmp_path), signal.getsignal(signal.SIGINT)
    monkeypatch.setattr(kit, "write_text", interrupted)
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)
    status, said = run("backtest", home[0], *home[1], "--controller", "none", "--out", tmp_path)
    signal.signal(signal.SIGINT, usual)
    assert status == 143 and said.endswith("Interrupted. No file is half written.\n")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("move", range(6))
def test_a_fault_among_the_moves_leaves_one_whole_run(tmp_path, monkeypatch, move):
    def at_the_move(fault):
        moves = iter(range(100))

        def replace(source, target):
            if tmp_path in (source.parent, source.parents[1], target.parent, target.parents[1]):
                # What a kill at this moment would leave.
                left = [(tmp_path / n).read_text() for n in NAMES if (tmp_path / n).exists()]
                assert len(set(left)) <= 1
                assert len(left) == len(NAMES) or not (tmp_path / "report.html").exists()
                if next(moves) == move:
                    fault()
            source.rename(target)

        monkeypatch.setattr(Path, "replace", replace)

    write_results(tmp_path, "old")
    at_the_move(lambda: os.mkdir(tmp_path))  # noqa: PTH102
    with pytest.raises(wattahead.InputError, match="cannot be written"):
        write_results(tmp_path, "new")
    assert texts(tmp_path) == {"old"}
    at_the_move(lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        write_results(tmp_path, "new")
    assert texts(tmp_path) == {"new"}


def test_runs_into_one_folder_never_mix_and_clear_up_after_a_killed_one(tmp_path, caplog):
    (tmp_path / ".wattahead-killed.part/new").mkdir(parents=True)
    with ThreadPoolExecutor(4) as pool:
        for _ in range(5):
            list(pool.map(write_results, [tmp_path] * 4, "abcd"))
            assert len(texts(tmp_path)) == 1
    assert contents(tmp_path).keys() == {"a", *NAMES} and not caplog.text
    with results(tmp_path) as stage:
        write_text(stage / "report.html", "of another command")
    assert "earlier run's a/trajectory.csv, summary.json" in caplog.text


def test_nothing_of_a_users_is_written_over(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_text(Path("site/measurements.csv"), "mine")
    write_text(Path("limits.csv"), (ROOT / "examples/battery-limits.csv").read_text())
    Path("out/report.html").mkdir(parents=True)
    before = contents(tmp_path)
    for arguments, words in (
        (["demo", "--out", "."], "not the generated home's"),
        (["fit-limits", "limits.csv", "--plot", "limits.csv"], "would take the place"),
        (["fit-limits", "limits.csv", "--plot", "out/report.html"], "not a plain file"),
    ):
        status, said = run(*arguments)
        assert status == 2 and words in said
    with full_disk(100):
        assert run("init")[0] == 2
    assert contents(tmp_path) == before
    assert demo.write_sample(tmp_path / "twice") == demo.write_sample(tmp_path / "twice")


def test_init_keeps_a_site_file_that_was_written_meanwhile(home, run, tmp_path, monkeypatch):
    def slowly(file, *_):
        file.write_text("the other's")
        return "ours"

    monkeypatch.setattr("wattahead.pipelines.config.draft.draft_text", slowly)
    status, said = run("init", home[0].with_name("measurements.csv"), "--out", tmp_path)
    assert status == 2 and "already exists" in said
    assert contents(tmp_path) == {"site.toml": b"the other's"}


def test_standard_output_that_is_closed_or_full(home, tmp_path):
    def imported(stdout):
        command = [
            sys.executable,
            "-m",
            "wattahead",
            "import",
            home[0].with_name("measurements.csv"),
        ]
        done = subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, text=True)
        assert "Traceback" not in done.stderr and "Exception" not in done.stderr
        return done.returncode, done.stderr.splitlines()[-1]

    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing) as closed:
        assert imported(closed)[0] == 1
    (file := tmp_path / "out.csv").write_text("earlier\n")
    with file.open("a") as stream, full_disk(20_000):
        status, said = imported(stream)
    assert status == 2 and "Free some space" in said and file.read_text() == "earlier\n"


def test_a_users_text_stays_text_in_pages(home, tmp_path):
    site, day = home[0].with_name("marked-up.toml"), home[1][1::2]
    site.write_text(home[0].read_text().replace("USD", "</script><a href='//x'>$</a>"))
    wattahead.impact(site, *day, forecasters=["ridge"], controllers=["mpc"], out=tmp_path / "a")
    wattahead.backtest(site, *day, controllers=["mpc"], out=tmp_path / "b")
    for page in tmp_path.glob("*/report.html"):
        body = page.read_text().partition("<body>")[2]
        assert "&lt;a href=" in body and "<a href" not in body and "\\u003ca href" not in body


@pytest.mark.parametrize("name", ["~old.csv", "a[1]*.csv", 'x" = 1 #\x7f\n.csv'])
def test_any_file_name_stays_one_in_a_site_file(home, run, tmp_path, name):
    (tmp_path / name).write_bytes(home[0].with_name("measurements.csv").read_bytes())
    assert run("init", tmp_path / name, "--out", tmp_path)[0] == 0
    site = wattahead.load_site(tmp_path)
    assert site.data.paths(site.path) == [tmp_path / name]


def test_no_cell_is_a_formula():
    words = ["=1+1", " @x", "-2+3", "a\r=1", "plain", None]
    table = pd.DataFrame({"+name": words, "kw": -1.5})
    header, *rows = csv.reader(io.StringIO(csv_text(table)))
    assert header == ["'+name", "kw"] and {kw for _, kw in rows} == {"-1.5"}
    assert [word for word, _ in rows] == ["'=1+1", "' @x", "'-2+3", "a\n=1", "plain", ""]


def test_a_result_is_synced_once(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", synced.append)
    with results(tmp_path) as stage:
        write_text(stage / "mpc" / "trajectory.csv", "time\n")
    assert len(synced) == 1 and (tmp_path / "mpc" / "trajectory.csv").read_text() == "time\n"


def test_a_write_that_is_not_permitted_ends_in_one_message(capsys):
    def command():
        raise PermissionError(errno.EPERM, "Operation not permitted", "report.html")

    with pytest.raises(SystemExit, match="2"):
        exits.run(command)
    assert "report.html cannot be written: Operation not permitted" in capsys.readouterr().err
