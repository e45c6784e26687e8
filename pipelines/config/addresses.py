"""The forms in which a site file names other systems."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field


def matching(pattern: str, remedy: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(remedy)
        return text

    return AfterValidator(check)


Topic = Annotated[str, matching(r"[^+#\x00-\x1f]{1,200}", "Write one topic, without + or #")]
Entity = Annotated[str, matching(r"[a-z_]+\.[a-z0-9_]+", 'Name an entity, like "sensor.pv"')]
SignedEntity = Annotated[
    str, matching(r"-?[a-z_]+\.[a-z0-9_]+", 'Name an entity, like "sensor.pv"')
]
Host = Annotated[str, matching(r"[\w.:-]{1,253}", 'Write a bare host, like "127.0.0.1"')]
Port = Annotated[int, Field(ge=1, le=65535)]
Url = Annotated[
    str, matching(r"https?://[^\s@?#]+", 'Write an address, like "http://127.0.0.1:8123"')
]
