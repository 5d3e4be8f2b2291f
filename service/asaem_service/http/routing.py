"""The kind of route that all of /v1 uses: it asks for a key, refuses unknown parameters, and reads JSON strictly."""

from collections.abc import AsyncGenerator, Callable, Coroutine
from functools import cache, cached_property
from typing import Any, get_type_hints

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel, TypeAdapter, ValidationError
from starlette.exceptions import HTTPException

from asaem.errors import TooLargeError, field_error
from asaem.validation import first_problem, listed, nearest
from asaem_service.computing.resources import Resources
from asaem_service.context import context_of
from asaem_service.http.bodies import JsonBody, received
from asaem_service.http.problems import documented, without_union_tags

Handler = Callable[[Request], Coroutine[Any, Any, Response]]
ONLY_READS = "This key may only read and predict."


class BoundedRequest(Request):
    """Counts the body as it arrives, whatever Content-Length claims."""

    setting = "max_upload_bytes"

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


class _ParsedRequest(Request):
    def __init__(self, request: Request, parsed: Any) -> None:
        super().__init__(request.scope, request.receive)
        self._parsed = parsed

    async def body(self) -> bytes:
        return b"{}"  # FastAPI only asks whether there is one

    async def json(self) -> Any:
        return self._parsed


class GuardedRoute(APIRoute):
    needs_full_key = True

    def get_route_handler(self) -> Handler:
        handler = super().get_route_handler()

        async def guarded(plain: Request) -> Response:
            scope = plain.scope
            scope["caller"] = caller = await context_of(plain).access.caller(plain)
            if caller.role != "full" and plain.method != "GET" and self.needs_full_key:
                raise HTTPException(403, ONLY_READS)
            if scope["query_string"]:
                self._refuse_unknown_parameters(plain)
            request = BoundedRequest(scope, plain.receive)
            if self.body_field is None:
                return await handler(request)
            request.setting = "max_json_bytes"
            async with received(request) as sent:
                return await self._with_body(request, sent, handler)

        return guarded

    async def _with_body(self, request: BoundedRequest, sent: JsonBody, handler: Handler) -> Response:
        """The body is JSON whatever its Content-Type, since curl -d sends that of a form."""
        context = context_of(request)
        if sent.is_short:
            parsed = sent.parsed(context)
        else:
            parsed = await context.executor.run(request, _validated, sent, self.endpoint)
        headers = [pair for pair in request.scope["headers"] if pair[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        return await handler(_ParsedRequest(request, parsed))

    @cached_property
    def _parameter_names(self) -> list[str]:
        names: list[str] = []
        for field in self.dependant.query_params:
            kind = field.field_info.annotation
            names += kind.model_fields if isinstance(kind, type) and issubclass(kind, BaseModel) else [field.alias]
        return names

    def _refuse_unknown_parameters(self, request: Request) -> None:
        known = self._parameter_names
        for name in request.query_params:
            if name not in known:
                hint = nearest(name, known) or f"This route takes {listed(known, 30) or 'none'}."
                raise field_error(name[:100], f"there is no such query parameter. {hint}")


class ReaderRoute(GuardedRoute):
    """One that a `read` key may call, whatever its method."""

    needs_full_key = False


class DirectRoute(GuardedRoute):
    """The endpoint is called directly, so that a long body is only ever parsed where its work is done.

    Its `body` is there for the schema, and is given as None. It takes `json_body_of(request)` to where it is parsed.
    """

    async def _with_body(self, request: BoundedRequest, sent: JsonBody, handler: Handler) -> Response:
        request.scope["sent"] = sent
        response: Response = await self.endpoint(request, body=None, **request.path_params)
        return response


class PredictionRoute(DirectRoute, ReaderRoute):
    """Direct also because FastAPI's argument solver would cost as much as predicting a row."""


def json_body_of(request: Request) -> JsonBody:
    sent: JsonBody = request.scope["sent"]
    return sent


def _validated(resources: Resources, sent: JsonBody, endpoint: Callable[..., Any]) -> Any:
    """Parse a long body that holds no table. What comes back must be small enough for the API to hold."""
    try:
        return _body_adapter(endpoint).validate_python(sent.parsed_without_table(resources))
    except ValidationError as error:
        raise first_problem(without_union_tags(error.errors())) from None


@cache
def _body_adapter(endpoint: Callable[..., Any]) -> TypeAdapter[Any]:
    return TypeAdapter(get_type_hints(endpoint, include_extras=True)["body"])


def api_router(prefix: str, tag: str, route_class: type[GuardedRoute] = GuardedRoute) -> APIRouter:
    errors = documented(401, 403, 404, 422, 503)
    return APIRouter(prefix=f"/v1{prefix}", tags=[tag], route_class=route_class, responses=errors)
