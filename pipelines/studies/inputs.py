"""What a study is given."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from wattahead.errors import InputError
from wattahead.pipelines.site import Site
from wattahead.pipelines.site.toml_file import Model, read_toml


@dataclass(frozen=True)
class Inputs:
    folder: Path
    components: Path | None
    site: Site | None

    @property
    def source(self) -> str:
        return self.components.name if self.components else "The components of Nair's thesis"

    def read(self, model: type[Model], default: Model) -> Model:
        return read_toml(self.components, model) if self.components else default

    @contextmanager
    def blaming(self, table: str) -> Iterator[None]:
        """Add the file and the table to a refusal from a layer, which knows neither."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.components or self.source}: [{table}]: {error}") from None
