"""The command that runs the service."""

from pathlib import Path
from typing import Annotated

import typer

from wattahead.cli.common import app


@app.command()
def serve(
    sites: Annotated[
        list[Path], typer.Argument(metavar="SITE...", help="Each a site.toml, or its folder.")
    ],
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    host: Annotated[
        str, typer.Option(help="Any address but loopback needs a token in WATTAHEAD_TOKEN.")
    ] = "127.0.0.1",
    memory_mb: Annotated[
        int, typer.Option(min=1, help="Above this, the sites used longest ago are unloaded.")
    ] = 2000,
    trusted_proxy: Annotated[
        str | None,
        typer.Option(metavar="IP", help="A proxy that logs users in. Its requests need no token."),
    ] = None,
) -> None:
    """Serve forecasts and plans over HTTP and MQTT, and take measurements in."""
    from wattahead.service.run import serve as run

    run(sites, host, port, memory_mb, trusted_proxy)
