"""The components file of a study that trains its own forecaster."""

from pydantic import field_validator

from wattahead.errors import InputError
from wattahead.models.estimators.catalogue import forecaster_class
from wattahead.pipelines.config.section import Section

CHAMPION = "champion"
"""As a forecaster's name, it stands for the estimator of each of the site's champions."""


class ForecastOptions(Section):
    forecaster: str = "ridge"

    @field_validator("forecaster")
    @classmethod
    def _in_the_catalogue(cls, name: str) -> str:
        try:
            if name != CHAMPION:
                forecaster_class(name)
        except InputError as error:
            # As a ValueError, the catalogue's message gains the file and the key.
            raise ValueError(str(error).rstrip(".")) from None
        return name
