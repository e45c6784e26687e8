"""The client's part in a site's work: pack its parcel unless it is done, and write its outcome.

A receipt, which is a tag of the site's load model, names the inputs and the champions and tags that
the work left. A site is done as long as both still hold.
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
from wattahead.pipelines.fleet.task import Facts, Inputs, Order, Outcome, Parcel
from wattahead.pipelines.reports.fleet import site_folder
from wattahead.pipelines.storage.folders import write_files
from wattahead.pipelines.storage.output import results
from wattahead.pipelines.tracking import labels, transfer
from wattahead.pipelines.tracking.snapshot import Move

_RECEIPT, _FORMAT = "fleet.", 1
_MOST_TAG_LETTERS = 5000

State = dict[str, dict[str, str]]
"""The champion and tags of each of a site's registered models."""


@dataclass(frozen=True)
class Ticket:
    """What a parcel was packed from."""

    inputs: str
    state: State


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def _after(moves: Sequence[Move], state: State) -> State:
    return {name: labels.after(moves, found, name) for name, found in state.items()}


@dataclass(frozen=True)
class Clerk:
    order: Order
    out: Path | None

    def pack(self, site: Site) -> Facts | tuple[Ticket, bytes]:
        """The site's facts if it is done, or else its parcel."""
        inputs = Inputs.of(site)
        state, receipt = self._look_up(site)
        ticket = Ticket(_digest(RELEASE, asdict(self.order), inputs.digest), state)
        if facts := self._done(site, ticket, receipt):
            return facts
        excerpt = transfer.take(state, with_models=self.order.command != "train")
        return ticket, pickle.dumps(Parcel(self.order, inputs, excerpt))

    def write(self, site: Site, ticket: Ticket, outcome: Outcome) -> Facts:
        """The moves come last and together, so the site's state changes only when all is stored.

        Until then the job's name stays the same, and a second attempt finds what the first wrote.
        """
        with tracking.sole_trainer(site.name):
            state, receipt = self._look_up(site)
            if facts := self._done(site, replace(ticket, state=state), receipt):
                return facts
            if state != ticket.state:
                raise StoreError("Its models were changed meanwhile, and stay so. Run it again.")
            if self.out and outcome.files:
                with results(site_folder(self.out, site.name)) as stage:
                    write_files(stage, outcome.files)
            job = _digest(ticket.inputs, state)
            moves = transfer.write_records(site.name, outcome.changes, job)
            holds = self._holds(site, replace(ticket, state=_after(moves, state)))
            tracking.set_tag(site.model_name("load"), self._tag, _receipt(holds, outcome.facts))
            with tracking.together() as held:
                held += moves
        return outcome.facts

    @property
    def _tag(self) -> str:
        return _RECEIPT + self.order.command

    def _look_up(self, site: Site) -> tuple[State, str]:
        found = {name: labels.labels(name) for name in map(site.model_name, site.targets)}
        state = {
            name: {key: value for key, value in each.items() if not key.startswith(_RECEIPT)}
            for name, each in found.items()
        }
        return state, found[site.model_name("load")].get(self._tag, "")

    def _holds(self, site: Site, ticket: Ticket) -> str:
        """Differs if the inputs or the models changed, or the results are not in the folder."""
        summary = b""
        if self.out and self.order.with_files:
            file = site_folder(self.out, site.name) / "summary.json"
            summary = file.read_bytes() if file.is_file() else b""
        return _digest(ticket.inputs, ticket.state, summary)

    def _done(self, site: Site, ticket: Ticket, receipt: str) -> Facts | None:
        try:
            stored = json.loads(receipt)
            if stored["format"] == _FORMAT and stored["holds"] == self._holds(site, ticket):
                return Facts(**stored["facts"])
        except (ValueError, KeyError, TypeError):
            pass
        return None


def _receipt(holds: str, facts: Facts) -> str:
    while True:
        stated = {"format": _FORMAT, "holds": holds, "facts": asdict(facts)}
        text = json.dumps(stated, ensure_ascii=False)
        if len(text) <= _MOST_TAG_LETTERS or not facts.cautions:
            return text
        facts = replace(facts, cautions=facts.cautions[:-1])
