"""What the controllers for islands ask of a system."""

from wattahead.errors import InputError
from wattahead.mpc.assets.generator import Generator
from wattahead.mpc.assets.store import Store
from wattahead.mpc.system import System


def require_island(system: System, controller: str) -> None:
    """Refuse a system that has a grid, or more to dispatch than stores and generators."""
    if system.grid.connected:
        raise InputError(
            f"{controller} is for a site with no grid. Set grid.connected = false, or use mpc."
        )
    for asset in system.dispatchables:
        if not isinstance(asset, Store | Generator):
            raise InputError(
                f"{controller} runs only stores and generators, not '{asset.name}'. Use mpc."
            )
