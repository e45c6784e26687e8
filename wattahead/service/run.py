"""Start the service: its sites, the threads that look after them, and the HTTP server."""

import gc
import ipaddress
import logging
import os
import socket
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from wattahead import credentials
from wattahead.errors import InputError
from wattahead.pipelines.config import Site, load_site
from wattahead.service import logs
from wattahead.service.api.guard import is_loopback
from wattahead.service.runtime.site_cache import MB, SiteCache

log = logging.getLogger(__name__)

TOKEN = "WATTAHEAD_TOKEN"
_SHORTEST_TOKEN = 16


def serve(
    site_files: Sequence[Path],
    host: str,
    port: int,
    memory_mb: int,
    trusted_proxy: str | None = None,
) -> None:
    """Serve until interrupted. The token, site files and port are checked before models load."""
    token, sites = _token(host), _sites(site_files)
    trusted_proxy = trusted_proxy and _address(trusted_proxy)
    with closing(_bind(host, port)) as listener, suppress(KeyboardInterrupt):
        for handler in logging.getLogger("wattahead").handlers:
            handler.setFormatter(logs.Formatter("%(asctime)s %(message)s"))
            handler.addFilter(logs.RepeatFilter())
        _silence_repeated_warnings()
        _allow_many_files()
        from wattahead.service.api.routes import http_server
        from wattahead.service.integrations.catalogue import integrations_of
        from wattahead.service.runtime.scheduler import running

        with running(sites, SiteCache(memory_mb * MB), integrations_of) as served:
            server = http_server(served, token, trusted_proxy)
            logging.getLogger("uvicorn").handlers = logging.getLogger("wattahead").handlers
            # A full collection would walk all that is imported, in the middle of a request.
            gc.freeze()
            listener.listen()
            shown = f"[{host}]" if ":" in host else host
            address = f"http://{shown}:{listener.getsockname()[1]}"
            names = ", ".join(served.sites)
            names = names if len(names) < 200 else f"{len(served.sites)} sites"
            log.info("Serving %s at %s. Press Ctrl+C to stop.", names, address)
            server.run([listener])


def _silence_repeated_warnings() -> None:
    """Answers already carry the warnings about forecasts and prices, so the log omits them."""
    from wattahead.pipelines import forecast, prices

    for module in (forecast, prices):
        module.log.setLevel(logging.ERROR)


def _token(host: str) -> str | None:
    token = credentials.token(TOKEN)
    remedy = f"Set {TOKEN} to the output of: openssl rand -hex 16"
    if token is None and not is_loopback(host):
        raise InputError(f"Other machines can reach '{host}', so it needs a token. {remedy}")
    if token and len(token) < _SHORTEST_TOKEN:
        raise InputError(f"A token needs {_SHORTEST_TOKEN} characters or more. {remedy}")
    return token


def _address(text: str) -> str:
    try:
        return str(ipaddress.ip_address(text))
    except ValueError:
        raise InputError(f"--trusted-proxy {text}: give the proxy's IP address.") from None


def _allow_many_files() -> None:
    """Raise the limit on open files: a loaded site has three, and an MQTT link three more."""
    # Windows has no such limit, and macOS refuses to lift it altogether.
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        most = 10_240 if hard == resource.RLIM_INFINITY else hard
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))


def _sites(files: Sequence[Path]) -> list[Site | InputError]:
    """Each file's site, or what is wrong with it."""
    found: list[Site | InputError] = []
    for file in files:
        try:
            found.append(load_site(file))
        except InputError as error:
            found.append(error)
    sites = [each for each in found if isinstance(each, Site)]
    if isinstance(found[0], InputError) and not sites:
        raise found[0]
    seen: dict[object, Site] = {}
    for site in sites:
        for key, remedy in ((site.name, "name"), (site.store_path.resolve(), "service.store")):
            if (other := seen.setdefault(key, site)) is not site:
                raise InputError(f"{other.path} and {site.path} share one {remedy}. Change one.")
    return found


def _bind(host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM)
        family, kind, protocol, _, address = found[0]
        # Asyncio turns off Nagle's delay only on a socket that names its protocol.
        listener = socket.socket(family, kind, protocol)
        if os.name == "posix":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot listen on {host}:{port}: {reason}. Choose another --host or --port."
        ) from None
    return listener
