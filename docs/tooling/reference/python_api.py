"""The pages of the Python API, written from the docstrings of the names in each `__all__`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from dataclasses import is_dataclass
from typing import Any

from pydantic import BaseModel

import wattahead
from docs.tooling.reference.fields import field_docstrings
from docs.tooling.reference.markdown import entry, link, prose
from wattahead import client, extend

_LIBRARY = """\
# Python API

These are the names of `import wattahead as wa`. [The Python library](../library.md) shows how
they fit together. Power is in kW as the mean over a step, energy is in kWh, a state of charge
runs from 0 to 1, and prices are per kWh. [The client](client.md) and [the base classes of
plug-ins](extend.md) have pages of their own."""
_CLIENT = """\
# Python client

`wattahead.client` talks to a [running service](../serving.md). Its answers have the fields of
the [routes'](routes.md#bodies-and-answers) answers as attributes."""
_EXTEND = """\
# Plug-in API

`wattahead.extend` has what a forecaster, controller, driver, asset or cost term of your own is
written against. [Extending](../extending.md) has an example of each, and names the attributes
that later releases will keep. Others that are listed here may change."""

# A name belongs to the first group that lists it, or a part of its module's path.
_GROUPS = {
    "Data": ("sample_data", "sample_weather", "importing", "find_sessions", "fit_building"),
    "Forecasters": ("models", "log_to_mlflow"),
    "Simulation": ("System", "Result", "simulate"),
    "Assets": ("assets",),
    "Controllers": ("controllers", "GridFriendly"),
    "Cost terms": ("costs", "Window"),
    "Jobs on a site file": ("pipelines",),
    "Errors": ("errors",),
}
# The three forecasters share their methods. The methods of assets and cost terms are the solver's.
_WITH_METHODS = {"PVForecaster", "Result", "Client", *extend.__all__}
_SECTION = re.compile(r"^(\w+)\n-{3,}\n", re.MULTILINE)
_ITEM = re.compile(r"^(\S.*?)(?: : (.*))?$((?:\n +.*)*)", re.MULTILINE)


def _signature(name: str, thing: Any) -> str:
    """The call without its annotations, whose long paths would hide the names."""
    if isinstance(thing, type) and (issubclass(thing, Exception) or inspect.isabstract(thing)):
        return ""
    signature = inspect.signature(thing)
    given = [each for each in signature.parameters.values() if each.name != "self"]
    plain = [each.replace(annotation=each.empty) for each in given]
    call = name + str(inspect.Signature(plain)).replace("<factory>", "...")
    for default in (each.default for each in given if is_dataclass(each.default)):
        call = call.replace(repr(default), f"{type(default).__name__}()")
    lines = textwrap.wrap(call, 80, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(["```python", *lines, "```"])


def _docstring(text: str) -> Iterator[str]:
    """Turn a docstring in NumPy's style into Markdown."""
    summary, *sections = _SECTION.split(text)
    yield prose(summary.strip())
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        if title == "Examples":
            yield f"```pycon\n{body.strip()}\n```"
        else:
            items = _ITEM.findall(body)
            yield "\n".join(entry(name, [kind], words) for name, kind, words in items)


def _members(owner: type) -> Iterator[tuple[str, Any]]:
    """The documented methods and properties that Wattahead gives a class, its base's first."""
    ours = [each for each in reversed(owner.__mro__) if each.__module__.startswith("wattahead")]
    for name in dict.fromkeys(name for each in ours for name in vars(each) if name[0] != "_"):
        member = getattr(owner, name, None)
        # scikit-learn adds these methods to each class.
        if re.fullmatch(r"set_\w+_request", name):
            continue
        if (inspect.isroutine(member) or isinstance(member, property)) and inspect.getdoc(member):
            yield name, member


def _describe(name: str, thing: Any, level: str) -> Iterator[str]:
    yield f"{level} `{name}`"
    if isinstance(thing, type) and issubclass(thing, BaseModel):
        yield f"{prose(thing.__doc__)} See {link(name, page='routes.md')} for its fields."
        return
    yield _signature(name, thing)
    yield from _docstring(inspect.getdoc(thing))
    if name.endswith("Forecaster") and name not in _WITH_METHODS:
        yield f"It has the methods of {link('PVForecaster')}."
    fields = field_docstrings(thing) if name in extend.__all__ else {}
    brief = [entry(key, [], text) for key, text in fields.items() if key[0] != "_"]
    for key, member in _members(thing) if name in _WITH_METHODS else ():
        text = inspect.getdoc(member)
        if _SECTION.search(text):
            yield from (f"{level}# `{name}.{key}`", _signature(key, member), *_docstring(text))
        elif f"\n{key} : " not in inspect.getdoc(thing):
            call = " ".join(_signature(key, member).split()[1:-1]) if callable(member) else key
            brief.append(entry(call, [], text.replace("\n\n", " ")))
    if brief:
        yield from ("**Members**", "\n".join(brief))


def _group_of(name: str) -> str:
    words = {name, *getattr(wattahead, name).__module__.split(".")}
    return next(group for group, members in _GROUPS.items() if words & set(members))


def library_page() -> list[str]:
    names = sorted(wattahead.__all__, key=lambda name: (name not in _WITH_METHODS, name))
    groups = {group: [name for name in names if _group_of(name) == group] for group in _GROUPS}
    index = [f"- **{group}:** {', '.join(map(link, each))}" for group, each in groups.items()]
    parts = [_LIBRARY, "\n".join(index)]
    for group, members in groups.items():
        parts.append(f"## {group}")
        for name in members:
            parts += _describe(name, getattr(wattahead, name), "###")
    return parts


def _module_page(introduction: str, module: Any) -> list[str]:
    described = (_describe(name, getattr(module, name), "##") for name in module.__all__)
    return [introduction, *(part for parts in described for part in parts)]


def client_page() -> list[str]:
    return _module_page(_CLIENT, client)


def extend_page() -> list[str]:
    return _module_page(_EXTEND, extend)
