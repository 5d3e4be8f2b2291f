"""The kind of route that all of /v1 uses: it asks for a key, refuses unknown parameters, and reads JSON strictly."""

from collections.abc import AsyncGenerator, Callable, Coroutine
from functools import cached_property
from typing import Any, get_type_hints

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from asaem import InputError
from asaem.inner import TooLargeError, listed, nearest, parse_json
from asaem_service.context import context_of
from asaem_service.http.problems import documented

_PARSED_IN_LOOP_BYTES = 2**16


class BoundedRequest(Request):
    """Counts the body as it arrives, whatever Content-Length claims."""

    setting = "max_upload_bytes"
    parsed: Any = None

    async def stream(self) -> AsyncGenerator[bytes, None]:
        limit, size = getattr(context_of(self).settings, self.setting), 0
        refusal = f"The body is larger than {limit:,} bytes, the limit set by ASAEM_{self.setting.upper()}."
        if int(self.headers.get("content-length", 0)) > limit:
            raise TooLargeError(refusal)
        async for chunk in super().stream():
            size += len(chunk)
            if size > limit:
                raise TooLargeError(refusal)
            yield chunk

    async def json(self) -> Any:
        return self.parsed


class GuardedRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = self._unguarded_handler()

        async def guarded(plain: Request) -> Response:
            scope = plain.scope
            scope["caller"] = caller = await context_of(plain).access.caller(plain)
            if caller.role != "full" and plain.method != "GET" and not isinstance(self, PredictionRoute):
                raise HTTPException(403, "This key may only read and predict.")
            if scope["query_string"]:
                self._refuse_unknown_parameters(plain)
            if self.body_field is None:
                return await handler(BoundedRequest(scope, plain.receive))
            return await handler(await _with_json(plain))

        return guarded

    def _unguarded_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        return super().get_route_handler()

    @cached_property
    def _parameter_names(self) -> list[str]:
        names: list[str] = []
        for field in self.dependant.query_params:
            kind = field.field_info.annotation
            names += kind.model_fields if isinstance(kind, type) and issubclass(kind, BaseModel) else [field.alias]
        return names

    def _refuse_unknown_parameters(self, request: Request) -> None:
        for name in request.query_params:
            if name not in self._parameter_names:
                hint = (
                    nearest(name, self._parameter_names)
                    or f"This route takes {listed(self._parameter_names, 30) or 'none'}."
                )
                raise InputError(f"{name[:100]}: there is no such query parameter. {hint}", field=name[:100])


class PredictionRoute(GuardedRoute):
    """A POST that stores nothing, so a `read` key may call it: `async (request, model, body) -> Response`.

    The endpoint is called directly, since FastAPI's argument solver would cost as much as predicting a row.
    """

    def _unguarded_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        body_type = get_type_hints(self.endpoint)["body"]

        async def direct(request: Request) -> Response:
            response: Response = await self.endpoint(
                request, request.path_params["model"], body_type.parse(await request.json())
            )
            return response

        return direct


async def _with_json(plain: Request) -> Request:
    """The body is JSON whatever its Content-Type, since curl -d sends that of a form."""
    headers = [pair for pair in plain.scope["headers"] if pair[0] != b"content-type"]
    plain.scope["headers"] = [*headers, (b"content-type", b"application/json")]
    request, context = BoundedRequest(plain.scope, plain.receive), context_of(plain)
    request.setting = "max_json_bytes"
    body = await request.body()
    if not body.strip():
        raise InputError("The request needs a JSON body.")
    if len(body) <= _PARSED_IN_LOOP_BYTES:
        request.parsed = parse_json(body, context.limits)
    else:
        request.parsed = await context.compute(lambda: parse_json(body, context.limits))
    if not isinstance(request.parsed, dict):
        raise InputError("The body must be a JSON object.")
    return request


def api_router(prefix: str, tag: str, route_class: type[GuardedRoute] = GuardedRoute) -> APIRouter:
    errors = documented(401, 403, 404, 422, 503)
    return APIRouter(prefix=f"/v1{prefix}", tags=[tag], route_class=route_class, responses=errors)
