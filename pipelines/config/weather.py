"""The `[weather]` section: where a site's weather forecasts come from."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from wattahead.pipelines.config.section import Section


class WeatherSection(Section):
    files: list[str] = Field(default_factory=list)
    """The paths of files with weather forecasts."""
    open_meteo: bool = False
    """Whether forecasts are fetched from Open-Meteo. That sends it the site's coordinates."""
    open_meteo_url: Annotated[str, Field(pattern=r"^https?://[^\s/]+")] | None = None
    """Another address for Open-Meteo, such as that of your own server."""

    @model_validator(mode="after")
    def _has_a_source(self) -> Self:
        if not (self.files or self.open_meteo):
            raise ValueError("Name some files, or set open_meteo = true")
        return self
