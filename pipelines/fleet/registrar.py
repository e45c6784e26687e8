"""Find out from the model store whether a site is already done, and write its result there.

Finished work leaves a receipt, as a tag of the site's load model. It holds a digest of the inputs,
and of the champions and tags that the work left. A site is done while that digest matches.
"""

import hashlib
import json
from dataclasses import asdict, replace

from wattahead.errors import StoreError
from wattahead.pipelines import tracking
from wattahead.pipelines.fleet import RELEASE
from wattahead.pipelines.fleet.task import SUMMARY_FILE, SiteSummary, Task, TaskResult
from wattahead.pipelines.tracking import labels, locking, transfer
from wattahead.pipelines.tracking.snapshot import Snapshot

_RECEIPT, _FORMAT = "fleet.", 1
_MOST_TAG_LETTERS = 5000
# A stored receipt has these keys for two of the summary's fields.
_KEY_OF = {"metrics": "figures", "warnings": "cautions"}
_FIELD_OF = {key: name for name, key in _KEY_OF.items()}

ModelLabels = dict[str, dict[str, str]]
"""The champion and tags of each of a site's registered models."""


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


class Registrar:
    """One task's dealings with the model store, from the coordinator or from a worker.

    Making one reads the site's labels, which the work then starts from.
    """

    def __init__(self, task: Task) -> None:
        self._site, self._command = task.inputs.site, task.operation.command
        self._inputs = _digest(RELEASE, asdict(task.operation), task.inputs.digest)
        self._tag = _RECEIPT + self._command
        self._state, receipt = self._look_up()
        self.done_before = _summary_in(receipt, self._key(self._state, task.last_summary))
        """The site's summary, if the same task was done before and its results still stand."""

    def snapshot(self) -> Snapshot:
        """The part of the store that the work reads."""
        return transfer.take(self._state, with_models=self._command != "train")

    def write(self, outcome: TaskResult, lock: locking.TrainingLock) -> None:
        """Store the task's result, if `lock` is still held.

        The labels change last and together, so the site's champions change only once all else is
        stored. Until then the job's name stays the same, and a retry finds what was already
        written.
        """
        site = self._site
        lock.confirm()
        # A promotion by hand, or `tune`, takes no lock.
        if self._look_up()[0] != self._state:
            raise StoreError("Its models were changed meanwhile, and stay so. Run it again.")
        job = _digest(self._inputs, self._state)
        changes = transfer.write_records(site.name, outcome.changes, job)
        after = {name: labels.after(changes, found, name) for name, found in self._state.items()}
        holds = self._key(after, outcome.files.get(SUMMARY_FILE, b""))
        tracking.set_tag(site.model_name("load"), self._tag, _receipt(holds, outcome.summary))
        with locking.guarding(lock), tracking.together() as held:
            held += changes

    def _look_up(self) -> tuple[ModelLabels, str]:
        site = self._site
        found = {name: labels.labels(name) for name in map(site.model_name, site.targets)}
        state = {
            name: {key: value for key, value in each.items() if not key.startswith(_RECEIPT)}
            for name, each in found.items()
        }
        return state, found[site.model_name("load")].get(self._tag, "")

    def _key(self, state: ModelLabels, summary_file: bytes) -> str:
        """A digest that changes with the inputs, the models, and the results in the folder."""
        return _digest(self._inputs, state, summary_file)


def _summary_in(receipt: str, key: str) -> SiteSummary | None:
    try:
        stored = json.loads(receipt)
        if stored["format"] == _FORMAT and stored["holds"] == key:
            fields = stored["facts"].items()
            return SiteSummary(**{_FIELD_OF.get(name, name): value for name, value in fields})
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
