"""Around every request: its id, the check of its source, the last-resort error reply, its log line and metrics."""

import logging
import re
import secrets
import time

from polars.exceptions import PanicException
from prometheus_client import CollectorRegistry, Counter, Histogram
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from asaem_service.context import context_of
from asaem_service.http.problems import problem_response
from asaem_worker import logs

_GIVEN_ID = re.compile(r"[\w.-]{1,100}", re.ASCII)
_METHODS = ("GET", "POST", "PUT", "DELETE")
_PROBES = ("/healthz", "/readyz", "/metrics")


class RequestMiddleware:
    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app, labels = app, ["method", "route"]
        self._requests = Counter("asaem_http_requests", "Requests answered.", [*labels, "status"], registry=registry)
        self._seconds = Histogram("asaem_http_request_seconds", "Time to answer.", labels, registry=registry)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status, request = time.perf_counter(), 0, HTTPConnection(scope)
        given = request.headers.get("x-request-id", "")
        request_id = given if _GIVEN_ID.fullmatch(given) else secrets.token_hex(8)
        logs.request_id.set(request_id)

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                marks = (b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")
                message["headers"] = [*message["headers"], *marks]
            await send(message)

        try:
            await context_of(request).access.check_source(request)
            await self._app(scope, receive, send_marked)
        except (Exception, PanicException) as error:  # a panic in polars is no Exception
            if status:  # the reply has begun, so all that is left is to break it off
                raise
            await problem_response(error)(scope, receive, send_marked)
        finally:
            self._record(scope, status, time.perf_counter() - started)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        """Only the route's pattern is logged, since a careless caller may put a key in a path or query."""
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in _METHODS else "other"
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(method, route).observe(seconds)
        job_id = scope.get("path_params", {}).get("job_id") if status < 400 else None
        level = logging.DEBUG if route in _PROBES and status == 200 else logging.INFO
        ms = round(1000 * seconds, 1)
        logs.log("request", level, method=method, route=route, status=status, ms=ms, job_id=job_id)
