"""The `[[asset]]` and `[[cost]]` tables, whose kinds come from other packages."""

from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from wattahead.errors import InputError, suggest
from wattahead.mpc.assets.base import DispatchableAsset
from wattahead.mpc.costs.base import CostTerm
from wattahead.pipelines.config.asset_tables import AssetSection, SiteFacts
from wattahead.pipelines.config.section import Section, reason_for
from wattahead.plugins import load_plugin, plugin_names

Part = TypeVar("Part")


class PluginAssetSection(AssetSection):
    """Its other keys are the fields of the plug-in's dataclass."""

    model_config = ConfigDict(extra="allow")
    kind: str
    """The name under which the plug-in registers its asset."""

    def build(self, site: SiteFacts) -> DispatchableAsset:
        return _made("asset", DispatchableAsset, self.model_dump(), site)  # type: ignore[type-abstract]


class PluginCostSection(Section):
    """Its other keys are the fields of the plug-in's dataclass."""

    model_config = ConfigDict(extra="allow")
    kind: str
    """The name under which the plug-in registers its cost term."""

    def build(self, site: SiteFacts) -> CostTerm:
        return _made("cost", CostTerm, self.model_dump(), site)


def _made(table: str, base: type[Part], keys: dict[str, Any], site: SiteFacts) -> Part:
    kind, known = keys.pop("kind"), plugin_names(f"{table}s")
    start = f"[[{table}]] of kind '{kind}'"
    if kind not in known:
        hint = suggest(kind, known) if known else "Install the package that has it."
        raise InputError(f"{start} is not known. {hint}")
    plugin = load_plugin(f"{table}s", kind, base)
    if not is_dataclass(plugin):
        raise InputError(f"{start} must be a frozen dataclass, whose fields are the table's keys.")
    names = [each.name for each in fields(plugin)]
    for key in keys.keys() - set(names):
        raise InputError(f"{start} has no key '{key}'. {suggest(key, names)}")
    if "timezone" in names:
        keys.setdefault("timezone", site.timezone)
    try:
        return TypeAdapter(plugin).validate_python(keys)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"]))
        reason = "It is missing. Add it." if fault["type"] == "missing" else reason_for(fault)
        raise InputError(f"{start}: {key + ': ' if key else ''}{reason.rstrip('.')}.") from None
