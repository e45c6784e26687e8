"""The tables of the study's components file."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from wattahead.pipelines.config.section import NonNegative, Positive, Section

THESIS_FILE = Path(__file__).with_suffix(".toml")


class ConverterSection(Section):
    l1_h: Positive
    l2_h: Positive
    c1_f: Positive
    r1_ohm: Positive
    r2_ohm: Positive
    kp: Positive
    ki: Positive


class Trial(Section):
    input_v: Positive = 32.5
    bus_v: Positive = 75.0
    start_a: NonNegative = 10.0
    step_a: Positive = 10.0
    tolerance: Annotated[float, Field(ge=0, le=0.5)] = 0.1
    samples: Annotated[int, Field(ge=1, le=200)] = 100
    ripple_v: NonNegative = 0.5
    ripple_hz: Annotated[float, Field(ge=0.1, le=1000)] = 2.0
    noise_a: NonNegative = 0.1

    @model_validator(mode="after")
    def _boosts(self) -> Self:
        if not self.ripple_v < self.input_v < self.bus_v - self.ripple_v:
            raise ValueError(
                "No duty cycle holds this input. Keep input_v, with ripple_v either way, between "
                "0 and bus_v"
            )
        return self


class Components(Section):
    format: Literal[1] = 1
    converter: ConverterSection
    trial: Trial = Trial()
