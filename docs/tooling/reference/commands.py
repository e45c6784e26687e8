"""The page of commands, written from the definitions behind `wattahead --help`."""

from collections.abc import Iterator
from typing import Any

import typer

from docs.tooling.reference.markdown import entry, link, prose
from wattahead.cli import app

_INTRODUCTION = """\
# Commands

`wattahead COMMAND --help` prints the same as this page. A date, or a time with no offset, is on
the site's clock, and `--until` and `--to` are excluded. Results go to standard output and
progress to standard error. Bad input exits with 2 and one message.

Models and runs are kept in the MLflow store that `MLFLOW_TRACKING_URI` names, or else in
`./mlruns`."""


def _commands(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, command in sorted(group.commands.items()):
        if hasattr(command, "commands"):
            yield from _commands(command, f"{prefix} {name}")
        elif not command.hidden:
            yield f"{prefix} {name}", command


def _written(parameter: Any) -> str:
    """A parameter as it is typed, like `--until DATE`."""
    if parameter.param_type_name == "argument":
        return parameter.metavar or parameter.name.upper()
    flags = " / ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {parameter.metavar or parameter.name.upper()}"


def _facts(parameter: Any) -> list[str]:
    if parameter.required:
        return ["required"]
    has_default = parameter.default is not None and parameter.default is not False
    return [f"default `{parameter.default}`"] if has_default else []


def page() -> list[str]:
    commands = dict(_commands(typer.main.get_command(app), "wattahead"))
    rows = [
        f"| {link(name, name.partition(' ')[2])} | {prose(command.help).splitlines()[0]} |"
        for name, command in commands.items()
    ]
    parts = [_INTRODUCTION, "\n".join(["| Command | What it does |", "| --- | --- |", *rows])]
    for name, command in commands.items():
        shown = [each for each in command.params if not each.hidden]
        usage = [_written(each) for each in shown if each.required]
        usage += ["[OPTIONS]"] * (len(usage) < len(shown))
        parts += [f"## `{name}`", prose(command.help), f"```text\n{' '.join([name, *usage])}\n```"]
        parts.append("\n".join(entry(_written(each), _facts(each), each.help) for each in shown))
    return parts
