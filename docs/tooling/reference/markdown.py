"""The pieces of Markdown that all reference pages are made of."""

import re
from collections.abc import Iterable


def prose(text: str | None) -> str:
    """Join the lines of each paragraph, and keep what is outside backticks from being markup."""
    paragraphs = "\n\n".join(" ".join(each.split()) for each in (text or "").split("\n\n"))
    return re.sub(r"(`+[^`]+`+)|([*<$])", lambda found: found[1] or rf"\{found[2]}", paragraphs)


def entry(name: str, facts: Iterable[str], text: str | None) -> str:
    """One item of a list of keys, flags or parameters."""
    stated = "; ".join(filter(None, facts))
    head = f"- **`{name}`**" + (f" ({stated})" if stated else "")
    return f"{head}: {prose(text)}" if text else head


def link(heading: str, label: str | None = None, page: str = "") -> str:
    """A link to a heading that is written as code, by the anchor that GitHub gives it."""
    anchor = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
    return f"[`{label or heading}`]({page}#{anchor})"


def either(choices: Iterable[str]) -> str:
    *others, last = dict.fromkeys(choices)
    return f"{', '.join(others)} or {last}" if others else last
