"""The packages that the light install leaves out, and what to tell someone who needs one."""

from importlib.util import find_spec

from wattahead.errors import InputError

LEFT_OUT = ("control", "distributed", "matplotlib", "pyscipopt", "torch")


def is_installed(module: str) -> bool:
    return find_spec(module) is not None


def lack_of(module: str, purpose: str) -> str:
    """Say that `purpose` needs a package that is missing, and how to get it."""
    where = ", as the manual's page on installing says" if module == "torch" else ""
    return f"{purpose} needs {module}, which is not installed. Run `pip install {module}`{where}."


def require(module: str, purpose: str) -> None:
    if not is_installed(module):
        raise InputError(lack_of(module, purpose))
