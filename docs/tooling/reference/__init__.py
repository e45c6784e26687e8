"""The manual's reference, written from the code as Markdown so that the repository can show it."""

import json
from pathlib import Path

from docs.tooling.reference import commands, python_api, routes, site_file

FOLDER = Path(__file__).parents[2] / "reference"
_NOTICE = "<!-- Written from the code by `make reference`. Edit the code, not this file. -->"


def files() -> dict[str, str]:
    """Return the text that each file of docs/reference must have, by its name."""
    schema = site_file.json_schema()
    pages = {
        "commands.md": commands.page(),
        "site-file.md": site_file.page(schema),
        "routes.md": routes.page(),
        "python.md": python_api.library_page(),
        "client.md": python_api.client_page(),
        "extend.md": python_api.extend_page(),
    }
    texts = {name: "\n\n".join([*filter(None, parts), _NOTICE]) for name, parts in pages.items()}
    texts["site.schema.json"] = json.dumps(schema, indent=1, ensure_ascii=False)
    return {name: f"{text}\n" for name, text in texts.items()}
