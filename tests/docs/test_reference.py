"""The reference pages are those that the code gives, and the JSON Schema agrees with the loader."""

import inspect
import json
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

import wattahead
from docs.tooling import reference
from tests.manual_reader import FENCE

ROOT = Path(__file__).parents[2]
SCHEMA = json.loads((reference.FOLDER / "site.schema.json").read_text())
TEMPLATE = ROOT / "pipelines/config/template.toml"
SITE_FILES = [
    TEMPLATE,
    # The other examples hold a study's component values.
    *sorted(file for file in ROOT.glob("examples/*.toml") if "timezone" in file.read_text()),
    *sorted(ROOT.glob("benchmarks/**/site*.toml")),
    *sorted(ROOT.parent.glob("shared/sites/*/site.toml")),
]


def faults(toml):
    """What an editor would underline. It hands TOML's dates and times to the schema as text."""
    document = json.loads(json.dumps(tomllib.loads(toml), default=lambda time: time.isoformat()))
    return list(Draft202012Validator(SCHEMA).iter_errors(document))


def test_the_committed_reference_is_what_the_code_gives():
    committed = {file.name: file.read_text() for file in reference.FOLDER.iterdir()}
    written = reference.files()
    stale = [name for name in {*committed, *written} if committed.get(name) != written.get(name)]
    assert not stale, "Run `make reference`, and commit what it writes"


def test_the_schema_is_one():
    Draft202012Validator.check_schema(SCHEMA)


@pytest.mark.parametrize("file", SITE_FILES, ids=lambda file: "/".join(file.parts[-2:]))
def test_the_schema_accepts_site_files(file):
    assert faults(file.read_text()) == []


def test_the_schema_accepts_the_tables_that_the_manual_shows():
    pages = [page.read_text() for page in ROOT.glob("docs/**/*.md")]
    blocks = [block for page in pages for block in FENCE.findall(page) if block[0] == "toml"]
    whole = [body for _, note, body in blocks if note.endswith("site.toml")]
    assert whole and not any(map(faults, whole))
    tables = [body for _, note, body in blocks if not note.startswith("file=")]
    assert len(tables) > 10
    for table in tables:
        # A page shows only the keys that it is about.
        found = [each for fault in faults(table) for each in fault.context or [fault]]
        assert {each.validator for each in found} <= {"required", "type"}, table
        assert not any(fault.validator == "type" for fault in faults(table)), table


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("capacity_kwh =", "capacity_kw ="),
        ("max_soc = 0.9", "max_soc = 90"),
        ('step = "15min"', 'step = "15"'),
        ('objective = "bill"', 'objective = "cheap"'),
        ("import_price = 0.30", "import_price = { fee = 0.1 }"),
        ("latitude = 52.5", ""),
    ],
)
def test_the_schema_and_the_loader_refuse_the_same_slips(right, wrong, tmp_path):
    text = TEMPLATE.read_text().replace(f"\n{right}", f"\n{wrong}")
    (tmp_path / "measurements.csv").touch()
    (tmp_path / "site.toml").write_text(text)
    assert faults(text)
    with pytest.raises(wattahead.InputError):
        wattahead.load_site(tmp_path)


def test_every_key_is_described():
    tables = {"Site": SCHEMA, **SCHEMA["$defs"]}.items()
    keys = {
        (name, key): each for name, table in tables for key, each in table["properties"].items()
    }
    assert [key for key, each in keys.items() if not each.get("description")] == []


def test_every_parameter_of_a_public_function_is_described():
    for name in wattahead.__all__:
        if inspect.isfunction(function := getattr(wattahead, name)):
            headings = re.findall(r"^([\w, ]+)(?: : .*)?\n {4}", inspect.getdoc(function), re.M)
            described = set(", ".join(headings).split(", "))
            assert set(inspect.signature(function).parameters) <= described, name
