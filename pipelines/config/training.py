"""The `[training]` section: which forecasters to fit, and the networks' settings."""

from typing import Annotated

from pydantic import Field

from wattahead.pipelines.config.section import NonNegative, Section

Count = Annotated[int, Field(ge=1)]


class TrainingSection(Section):
    forecasters: Annotated[list[str], Field(min_length=1)] | None = None
    """The names of the forecasters to train, like `["ridge", "lstm"]`. The default is all that come
    with Wattahead."""
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    """The seed of the random numbers."""
    max_epochs: Count | None = None
    """The most epochs for which a network is trained. The default is 150."""
    patience: Count | None = None
    """The number of epochs without improvement after which training stops. The default is 8."""
    dropout: Annotated[float, Field(ge=0, lt=1)] | None = None
    """The networks' dropout rate. The default is what `wattahead tune` found, or else 0."""
    weight_decay: NonNegative | None = None
    """The networks' weight decay. The default is what `wattahead tune` found, or else 0."""
