"""Who may call. With keys, whoever has one; with none, only this machine's own programs and pages."""

import ipaddress
import time
from urllib.parse import urlsplit

from anyio.to_thread import run_sync
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection, cookie_parser

from asaem_store.keys import DEFAULT_WORKSPACE, Caller, Keys, hash_secret

COOKIE = "asaem_key"
# How long a lookup is trusted. `asaem keys` waits this long, so its change is in force when it returns.
TRUST_SECONDS = 1.0
_OWNER = Caller(DEFAULT_WORKSPACE, "full")


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


class Access:
    def __init__(self, keys: Keys, allow_unauthenticated: bool) -> None:
        self._keys = keys
        self._allow_unauthenticated = allow_unauthenticated
        self._has_keys = False
        self._keyless_until = 0.0
        self._known: dict[str, tuple[Caller, float]] = {}

    async def has_keys(self) -> bool:
        if not self._has_keys and (now := time.monotonic()) >= self._keyless_until:
            self._has_keys = await run_sync(self._keys.any_exist) or self._has_keys
            self._keyless_until = now + TRUST_SECONDS
        return self._has_keys

    async def check_source(self, request: HTTPConnection) -> None:
        """Stops another site's page from using a visitor's browser, by its own address or a rebound name."""
        headers = request.headers
        host, origin = headers.get("host", ""), headers.get("origin")
        if not (self._allow_unauthenticated or is_loopback(_host_name(host)) or await self.has_keys()):
            raise HTTPException(403, "With no API keys the service answers only to localhost. Run `asaem keys create`.")
        is_foreign = origin is not None and origin.partition("://")[2].lower() != host.lower()
        if is_foreign and not ("authorization" in headers and await self.has_keys()):
            raise HTTPException(403, "A page from another origin may call the service only with an API key.")

    async def caller(self, request: HTTPConnection) -> Caller:
        if not await self.has_keys():
            return _OWNER
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        secret = token.strip() if scheme.lower() == "bearer" else _key_in_cookie(request)
        if caller := await self.holder_of(secret):
            return caller
        detail = "The API key is not valid." if secret else "Send an API key: Authorization: Bearer <key>."
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})

    async def holder_of(self, secret: str) -> Caller | None:
        digest, now = hash_secret(secret), time.monotonic()
        if digest in self._known and now < self._known[digest][1]:
            return self._known[digest][0]
        caller = await run_sync(self._keys.caller, digest) if secret else None
        if caller is not None:
            self._known[digest] = caller, now + TRUST_SECONDS
        return caller


def _key_in_cookie(request: HTTPConnection) -> str:
    """Services under several prefixes of one host each set one. A browser sends that of the longest path first."""
    cookies = map(cookie_parser, ";".join(request.headers.getlist("cookie")).split(";"))
    return next((cookie[COOKIE] for cookie in cookies if COOKIE in cookie), "")


def _host_name(header: str) -> str | None:
    try:
        return None if "@" in header else urlsplit(f"//{header}").hostname
    except ValueError:
        return None
