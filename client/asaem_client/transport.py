"""Sends requests, and retries them where that is safe."""

import random
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import httpx

from asaem_client.errors import ApiError

_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_REFUSED_FOR_NOW, _LOST_ON_THE_WAY = (429, 503), (502, 504)
_LONGEST_PAUSE = 10.0


class Transport:
    def __init__(self, http: httpx.Client, retries: int) -> None:
        self.http = http
        self._retries = retries

    def send(
        self,
        method: str,
        path: str,
        *,
        repeatable: bool = True,
        body: Callable[[], Iterator[bytes]] | None = None,
        into: Path | None = None,
        **arguments: Any,
    ) -> httpx.Response:
        """A request that is not `repeatable` is sent again only if it surely had no effect.

        `into` takes the reply's body, which is then never held whole.
        """
        attempt = 0
        while True:
            pause = min(0.25 * 2**attempt, _LONGEST_PAUSE) * random.uniform(0.5, 1.0)
            may_retry = attempt < self._retries
            try:
                with self.http.stream(method, f"/v1{path}", content=body and body(), **arguments) as response:
                    if into is not None and response.is_success:
                        _save(response, into)
                    else:
                        response.read()
            except httpx.TransportError as error:
                is_hopeless = isinstance(error, httpx.UnsupportedProtocol | httpx.LocalProtocolError)
                if is_hopeless or not (may_retry and (repeatable or isinstance(error, _NEVER_SENT))):
                    raise ApiError(f"The service at {self.http.base_url} did not answer: {error}") from error
            else:
                if response.is_success:
                    return response
                status, asked = response.status_code, response.headers.get("retry-after", "")
                if not (may_retry and (status in _REFUSED_FOR_NOW or (repeatable and status in _LOST_ON_THE_WAY))):
                    raise _refusal(response)
                pause = max(pause, min(int(asked), 60)) if asked.isdecimal() else pause
            time.sleep(pause)
            attempt += 1


def _save(response: httpx.Response, path: Path) -> None:
    """The path never holds half a reply."""
    draft = path.with_name(f"{path.name}.part")
    try:
        with draft.open("wb") as file:
            file.writelines(response.iter_bytes())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _refusal(response: httpx.Response) -> ApiError:
    try:
        problem = response.json()
        return ApiError(problem["detail"], response.status_code, problem)
    except (ValueError, KeyError, TypeError):
        status = response.status_code
        return ApiError(f"{response.url} answered {status} {response.reason_phrase}.", status)
