"""Puts the service together."""

import contextlib
import gc
import threading
from collections.abc import AsyncIterator
from functools import partial
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from prometheus_client import CollectorRegistry, ProcessCollector
from starlette.exceptions import HTTPException

from asaem.compilation import warm_up_serving
from asaem_service.console import pages
from asaem_service.context import Context
from asaem_service.http.middleware import RequestMiddleware
from asaem_service.http.prefix import PathPrefix
from asaem_service.http.problems import Problem, problem_response
from asaem_service.routes import batches, datasets, evaluations, health, job_details, jobs, models, results, serving

_DESCRIPTION = """Finds the best non-homogeneous hidden Markov model for a data set, and serves it.

Upload a dataset, submit a job, wait for its `model_id`, then predict. A table is
`{"columns": {"name": [values]}}` with null for missing. Errors are RFC 9457 problem documents."""
_OPEN_PATHS = ("/healthz", "/readyz")


def create_app(context: Context) -> FastAPI:
    app: FastAPI = FastAPIOffline(
        title="asaem",
        version=version("asaem"),
        description=_DESCRIPTION,
        lifespan=_running,
        redoc_url=None,
        static_url="/docs/assets",
        swagger_ui_parameters={"validatorUrl": None},
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = context
    app.state.registry = CollectorRegistry()
    ProcessCollector(registry=app.state.registry)
    app.add_middleware(PathPrefix, fixed=context.settings.path_prefix)
    app.add_middleware(RequestMiddleware, registry=app.state.registry)
    for kind in (HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _as_problem)
    routers = (health, serving, datasets, jobs, job_details, results, batches, evaluations, models)
    others = (jobs.reader_router, models.import_router, models.alias_router, pages.router, pages.open_router)
    for router in (*(module.router for module in routers), *others):
        app.include_router(router)
    app.openapi = partial(_with_problems_and_keys, app.openapi)  # type: ignore[method-assign]
    return app


@contextlib.asynccontextmanager
async def _running(app: FastAPI) -> AsyncIterator[None]:
    context: Context = app.state.context

    def compile_kernels() -> None:
        warm_up_serving()
        gc.freeze()  # so that a collection in mid-request need not walk the compiler's objects
        context.is_compiled.set()

    await context.access.has_keys()  # learnt now, so that probes from other hosts are answered in an outage
    context.dispatcher.start()
    threading.Thread(target=compile_kernels, daemon=True).start()
    try:
        yield
    finally:
        context.dispatcher.stop()
        context.executor.close()
        context.store.database.close()


async def _as_problem(request: Request, error: Exception) -> Response:
    return problem_response(error)


def _with_problems_and_keys(generate: Any) -> dict[str, Any]:
    schema: dict[str, Any] = generate()
    schema["components"]["schemas"]["Problem"] = Problem.model_json_schema()
    bearer = {"type": "http", "scheme": "bearer", "description": "Needed once `asaem keys create` has made a key."}
    schema["components"]["securitySchemes"] = {"key": bearer}
    schema["security"] = [{"key": []}, {}]
    for path in _OPEN_PATHS:
        schema["paths"][path]["get"]["security"] = []
    return schema
