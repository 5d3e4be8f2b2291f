"""Serving under a path such as /asaem, whether or not the proxy strips it from requests."""

from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from asaem_worker.settings import checked_path_prefix

# How our own paths begin. They tell a stripped path from a whole one under a prefix such as /v1.
OWN_ROOTS = ("", "v1", "console", "docs", "openapi.json", "healthz", "readyz", "metrics")


class PathPrefix:
    """Routes give `Location` as if there were no prefix. Pages begin their links with `prefix_of(request)`."""

    def __init__(self, app: ASGIApp, fixed: str) -> None:
        self._app, self._fixed = app, fixed

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        prefix = (self._fixed or _forwarded_prefix(scope)) if scope["type"] == "http" else ""
        if not prefix:
            await self._app(scope, receive, send)
            return
        scope["root_path"], scope["path"] = prefix, prefix + _own_path(scope["path"], prefix)

        async def send_prefixed(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [
                    (name, _public_location(value, prefix) if name == b"location" else value)
                    for name, value in message["headers"]
                ]
            await send(message)

        await self._app(scope, receive, send_prefixed)


def prefix_of(request: HTTPConnection) -> str:
    """Empty, or a path with no slash at its end."""
    prefix: str = request.scope.get("root_path", "")
    return prefix


def _forwarded_prefix(scope: Scope) -> str:
    """Each proxy of a chain may add its own."""
    given = b",".join(value for name, value in scope["headers"] if name == b"x-forwarded-prefix")
    try:
        return "".join(map(checked_path_prefix, given.decode("latin-1").split(","))) if given else ""
    except ValueError as error:
        raise HTTPException(400, f"X-Forwarded-Prefix: {error}") from None


def _own_path(path: str, prefix: str) -> str:
    if not f"{path}/".startswith(f"{prefix}/"):
        return path
    rest = path.removeprefix(prefix)
    if _is_own(path) and not _is_own(rest):
        return path
    return rest or "/"


def _is_own(path: str) -> bool:
    return path.startswith("/") and path.split("/")[1] in OWN_ROOTS


def _public_location(location: bytes, prefix: str) -> bytes:
    if location.startswith(b"/"):
        return prefix.encode() + location
    # The router's redirect from a trailing slash has the prefix, but a host and scheme that may be only the proxy's.
    return urlsplit(location)._replace(scheme=b"", netloc=b"").geturl()
