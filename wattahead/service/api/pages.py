"""The pages for people. They are static, read the same routes as a controller, and work offline."""

import gzip
from functools import cache
from importlib.resources import files
from mimetypes import guess_type

from fastapi import APIRouter, Request, Response
from plotly.offline import get_plotlyjs
from starlette.exceptions import HTTPException

router = APIRouter(include_in_schema=False)
_STATIC = {file.name: file for file in files(__package__).joinpath("static").iterdir()}


@router.get("/")
def home() -> Response:
    return static("home.html")


@router.get("/docs")
def docs() -> Response:
    return static("docs.html")


@router.get("/static/plotly.js")
def plotly(request: Request) -> Response:
    headers = {"Cache-Control": "private, max-age=86400"}
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return Response(get_plotlyjs(), media_type="text/javascript", headers=headers)
    headers["Content-Encoding"] = "gzip"
    return Response(_packed_plotly(), media_type="text/javascript", headers=headers)


@router.get("/static/{name}")
def static(name: str) -> Response:
    if name not in _STATIC:
        raise HTTPException(404)
    return Response(_STATIC[name].read_bytes(), media_type=guess_type(name)[0])


@cache
def _packed_plotly() -> bytes:
    return gzip.compress(get_plotlyjs().encode(), 5)
