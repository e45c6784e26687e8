"""What a study is given."""

import logging
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from wattahead.errors import InputError
from wattahead.pipelines.config import Site, SiteLike, as_site, load_site
from wattahead.pipelines.config.toml_file import Model, read_toml
from wattahead.pipelines.storage.output import Metrics, output_folder
from wattahead.pipelines.times import When

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StudyInputs:
    out: Path
    folder: Path
    """Where a study writes. Its files reach `out` together."""
    components: Path | None
    own_site: Site | None
    period: tuple[When, When] | None
    """From `--from` up to `--to`."""

    @cached_property
    def site(self) -> Site:
        """The user's site, or else the generated home, whose files are written on first use."""
        if self.own_site:
            return self.own_site
        from wattahead.pipelines.demo import write_sample

        return load_site(write_sample(self.out / "site"))

    @property
    def source(self) -> str:
        """Where the component values come from, as a report names it."""
        return self.components.name if self.components else "The components of Nair's thesis"

    def read(self, model: type[Model], default: Path | None = None) -> Model:
        """The user's components file, or else the file `default`, or else the model's defaults."""
        file = self.components or default
        return read_toml(file, model) if file else model()

    @contextmanager
    def naming_table(self, table: str) -> Iterator[None]:
        """Add the file and the table to an `InputError` from code that knows neither."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.components or self.source}: [{table}]: {error}") from None

    def record(self, name: str, cases: dict[str, Metrics]) -> None:
        """Keep the run in the model store."""
        from wattahead.pipelines import tracking

        metrics = {f"{case}.{key}": x for case, found in cases.items() for key, x in found.items()}
        files = [self.out / "summary.json", *filter(None, [self.components])]
        params: dict[str, object] = {"study": name, "components": self.components or "default"}
        params |= zip(("from", "to"), self.period or (), strict=False)
        experiment = self.own_site.name if self.own_site else "studies"
        tracking.log_run(experiment, f"study {name}", params, metrics, {}, files)


def checked_inputs(
    name: str,
    reads: Collection[str],
    out: str | os.PathLike[str],
    site: SiteLike | None,
    components: str | os.PathLike[str] | None,
    start: When | None,
    end: When | None,
) -> StudyInputs:
    """The inputs of the study `name`. A flag that it would ignore is refused."""
    if components and "components" not in reads:
        raise InputError(f"{name} reads no components file. Leave out --components.")
    if (start or end) and "period" not in reads:
        raise InputError(f"{name} takes no period. Leave out --from and --to.")
    if bool(start) != bool(end):
        raise InputError("A period has two ends. Give both --from and --to, or neither.")
    own_site = None if site is None else as_site(site)
    if own_site and "site" not in reads:
        log.warning("%s reads no series, so the site only names the run.", name)
    file, period = (
        Path(components) if components else None,
        (start, end) if start and end else None,
    )
    return StudyInputs(folder := output_folder(out), folder, file, own_site, period)
