"""Pack a site's task unless it is already done, and write the task's result to the store.

Finished work leaves a receipt, as a tag of the site's load model. It holds a digest of the inputs,
and of the champions and tags that the work left. A site is done while that digest matches.
"""

import hashlib
import json
import pickle
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from wattahead.errors import StoreError
from wattahead.pipelines import tracking
from wattahead.pipelines.config import Site
from wattahead.pipelines.fleet.processes import RELEASE
from wattahead.pipelines.fleet.task import Operation, SiteFiles, SiteSummary, Task, TaskResult
from wattahead.pipelines.reports.fleet import site_folder
from wattahead.pipelines.storage.folders import write_files
from wattahead.pipelines.storage.output import results
from wattahead.pipelines.tracking import labels, transfer
from wattahead.pipelines.tracking.snapshot import LabelChange

_RECEIPT, _FORMAT = "fleet.", 1
_MOST_TAG_LETTERS = 5000
# A stored receipt has these keys for two of the summary's fields.
_KEY_OF = {"metrics": "figures", "warnings": "cautions"}
_FIELD_OF = {key: name for name, key in _KEY_OF.items()}

ModelLabels = dict[str, dict[str, str]]
"""The champion and tags of each of a site's registered models."""


@dataclass(frozen=True)
class Fingerprint:
    """A digest of a task's inputs, and the models' labels when it was packed."""

    inputs: str
    state: ModelLabels


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def _after(changes: Sequence[LabelChange], state: ModelLabels) -> ModelLabels:
    return {name: labels.after(changes, found, name) for name, found in state.items()}


@dataclass(frozen=True)
class Coordinator:
    operation: Operation
    out: Path | None

    def pack(self, site: Site) -> SiteSummary | tuple[Fingerprint, bytes]:
        """Return the site's summary if it is done, or else its fingerprint and pickled task."""
        inputs = SiteFiles.of(site)
        state, receipt = self._look_up(site)
        fingerprint = Fingerprint(_digest(RELEASE, asdict(self.operation), inputs.digest), state)
        if summary := self._done(site, fingerprint, receipt):
            return summary
        snapshot = transfer.take(state, with_models=self.operation.command != "train")
        return fingerprint, pickle.dumps(Task(self.operation, inputs, snapshot))

    def write(self, site: Site, fingerprint: Fingerprint, outcome: TaskResult) -> SiteSummary:
        """Store a task's result.

        The labels change last and together, so the site's champions change only once all else is
        stored. Until then the job's name stays the same, and a retry finds what was already
        written.
        """
        with tracking.sole_trainer(site.name):
            state, receipt = self._look_up(site)
            if summary := self._done(site, replace(fingerprint, state=state), receipt):
                return summary
            if state != fingerprint.state:
                raise StoreError("Its models were changed meanwhile, and stay so. Run it again.")
            if self.out and outcome.files:
                with results(site_folder(self.out, site.name)) as stage:
                    write_files(stage, outcome.files)
            job = _digest(fingerprint.inputs, state)
            changes = transfer.write_records(site.name, outcome.changes, job)
            holds = self._receipt_key(site, replace(fingerprint, state=_after(changes, state)))
            tracking.set_tag(site.model_name("load"), self._tag, _receipt(holds, outcome.summary))
            with tracking.together() as held:
                held += changes
        return outcome.summary

    @property
    def _tag(self) -> str:
        return _RECEIPT + self.operation.command

    def _look_up(self, site: Site) -> tuple[ModelLabels, str]:
        found = {name: labels.labels(name) for name in map(site.model_name, site.targets)}
        state = {
            name: {key: value for key, value in each.items() if not key.startswith(_RECEIPT)}
            for name, each in found.items()
        }
        return state, found[site.model_name("load")].get(self._tag, "")

    def _receipt_key(self, site: Site, fingerprint: Fingerprint) -> str:
        """A digest that changes with the inputs, the models, and the results in the folder."""
        written = b""
        if self.out and self.operation.with_files:
            file = site_folder(self.out, site.name) / "summary.json"
            written = file.read_bytes() if file.is_file() else b""
        return _digest(fingerprint.inputs, fingerprint.state, written)

    def _done(self, site: Site, fingerprint: Fingerprint, receipt: str) -> SiteSummary | None:
        try:
            stored = json.loads(receipt)
            if stored["format"] == _FORMAT and stored["holds"] == self._receipt_key(
                site, fingerprint
            ):
                fields = stored["facts"].items()
                return SiteSummary(**{_FIELD_OF.get(key, key): value for key, value in fields})
        except (ValueError, KeyError, TypeError):
            pass
        return None


def _receipt(holds: str, summary: SiteSummary) -> str:
    while True:
        fields = {_KEY_OF.get(name, name): value for name, value in asdict(summary).items()}
        stated = {"format": _FORMAT, "holds": holds, "facts": fields}
        text = json.dumps(stated, ensure_ascii=False)
        if len(text) <= _MOST_TAG_LETTERS or not summary.warnings:
            return text
        summary = replace(summary, warnings=summary.warnings[:-1])
