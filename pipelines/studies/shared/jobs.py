"""A study's independent runs, on all cores."""

from collections.abc import Sequence
from typing import Any

import joblib

from wattahead.pipelines.progress import progress


def in_parallel(jobs: Sequence[Any], label: str) -> list[Any]:
    """The results of `joblib.delayed` calls, in their order."""
    return list(progress(joblib.Parallel(-1, return_as="generator")(jobs), label, len(jobs)))
