"""The `[training]` section: which forecasters to fit, and the networks' settings."""

from typing import Annotated

from pydantic import Field

from wattahead.pipelines.config.section import NonNegative, Section

Count = Annotated[int, Field(ge=1)]


class TrainingSection(Section):
    forecasters: Annotated[list[str], Field(min_length=1)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    max_epochs: Count | None = None
    patience: Count | None = None
    dropout: Annotated[float, Field(ge=0, lt=1)] | None = None
    weight_decay: NonNegative | None = None
