"""The docstrings under a class's fields, which Python itself does not keep."""

import ast
import inspect
from functools import cache
from itertools import pairwise


@cache
def field_docstrings(owner: type) -> dict[str, str]:
    """Return them by name. Pydantic could read its models' too, but would do so at every start."""
    body = ast.parse(inspect.getsource(owner)).body[0].body
    return {
        field.target.id: " ".join(text.value.value.split())
        for field, text in pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr)
    }
