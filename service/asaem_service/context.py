"""What one running service holds, and how a route reaches it."""

import contextlib
import shutil
import threading
import time
from collections import Counter
from collections.abc import Callable

from starlette.requests import HTTPConnection, Request
from starlette.responses import Response

from asaem_service.computing.executor import Args, Executor, Value
from asaem_service.computing.resources import ReplyBody, Resources
from asaem_service.http.access import Access
from asaem_service.model_cache import ModelNames
from asaem_store.store import Store
from asaem_worker.dispatch import Dispatcher
from asaem_worker.distributed import CeleryDispatcher
from asaem_worker.embedded import EmbeddedPool
from asaem_worker.settings import Settings

_STALE_SECONDS = 3600


class Context(Resources):
    """The resources, and what only the API's own process has."""

    def __init__(self, settings: Settings, *, allow_unauthenticated: bool = False) -> None:
        super().__init__(settings)
        self.access = Access(self.store.keys, allow_unauthenticated)
        self.names = ModelNames(self.store.models)
        self.executor = Executor(self)
        self.dispatcher: Dispatcher = (CeleryDispatcher if settings.broker_url else EmbeddedPool)(self.store, settings)
        self.is_compiled = threading.Event()
        self.is_closing = False
        self.n_polling: Counter[str] = Counter()  # by workspace, the requests that wait for a job or a batch

    def prepare(self) -> None:
        """Before the service listens."""
        self.store.database.migrate()
        if self.settings.api_key is not None:
            self.store.keys.adopt(self.settings.api_key.get_secret_value())
        if self.scratch is not None:
            self.scratch.mkdir(exist_ok=True)
            for leftover in self.scratch.iterdir():
                with contextlib.suppress(OSError):
                    if time.time() - leftover.stat().st_mtime > _STALE_SECONDS:
                        shutil.rmtree(leftover)


def context_of(request: HTTPConnection) -> Context:
    context: Context = request.app.state.context
    return context


def workspace_of(request: HTTPConnection) -> str:
    workspace: str = request.scope["caller"].workspace
    return workspace


def store_of(request: HTTPConnection) -> Store:
    return context_of(request).store


async def compute(request: Request, work: Callable[[Resources, str, *Args], Value], *arguments: *Args) -> Value:
    """Have the executor run `work(resources, workspace, *arguments)`."""
    return await context_of(request).executor.run(request, work, workspace_of(request), *arguments)


async def compute_reply(request: Request, work: Callable[[Resources, str, *Args], ReplyBody], *args: *Args) -> Response:
    """As `compute`, for work that writes the reply's body."""
    return await context_of(request).executor.respond(request, work, workspace_of(request), *args)
