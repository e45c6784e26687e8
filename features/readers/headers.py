"""Find the series that a user names in the `columns` option, such as "Roof" or "House-Car"."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from wattahead.features.readers.vocabulary import normalized

OPERATOR = r"([-+\u2212])"

_MAX_OPERATORS = 12


class Term(NamedTuple):
    sign: int
    header: str
    whole: bool = False
    """Whether only a whole header matches, its unit aside."""


def parse_terms(expression: str, labels: Collection[str]) -> list[Term]:
    """Split an expression into terms that `labels` all have, or return an empty list.

    Headers may themselves contain "+" and "-", so the longest header that exists is tried first.
    The terms of a difference must be whole headers: otherwise a mistyped "PV-Roof" could pass for
    "PV total" less "Roof temperature".
    """
    pieces = re.split(OPERATOR, normalized(expression), maxsplit=_MAX_OPERATORS)

    def split_from(start: int, whole: bool) -> list[Term]:
        sign = 1 if start == 0 or pieces[start - 1] == "+" else -1
        for end in range(len(pieces), start, -2):
            term = Term(sign, "".join(pieces[start:end]).strip(), whole)
            if (whole or sign > 0) and matching_labels(term, labels):
                if end == len(pieces):
                    return [term]
                if rest := split_from(end + 1, whole):
                    return [term, *rest]
        return []

    single = Term(1, "".join(pieces))
    return (
        [single] if matching_labels(single, labels) else split_from(0, True) or split_from(0, False)
    )


def matching_labels(term: Term, labels: Collection[str]) -> Sequence[str]:
    """Return the labels that equal the header; else those with it as words; else as any part."""
    if not term.header:
        return []
    header = re.escape(term.header.removesuffix(" #1"))
    patterns = [rf"^{header}$" if term.header.endswith(" #1") else rf"^{header}( #\d+)?$"]
    if term.whole:
        patterns.append(rf"^{header}[ _]?([\[(].*[\])]|[km]?wh?)$")
    else:
        patterns += [rf"(?<!\w){header}(?!\w)", header]
    matches = ([label for label in labels if re.search(pattern, label)] for pattern in patterns)
    return next(filter(None, matches), [])
