"""What one running service holds, and how a route reaches it."""

import contextlib
import shutil
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import anyio
from starlette.requests import HTTPConnection

from asaem_service.http.access import Access
from asaem_service.model_cache import ModelCache
from asaem_worker.dispatch import Dispatcher
from asaem_worker.distributed import TicketQueue
from asaem_worker.embedded import EmbeddedPool
from asaem_worker.settings import Settings

Value = TypeVar("Value")

_HEAVY_AT_ONCE = 4
_STALE_SECONDS = 3600


class Context:
    def __init__(self, settings: Settings, *, allow_unauthenticated: bool = False) -> None:
        self.settings = settings
        self.limits = settings.limits
        self.store = settings.open_store()
        self.access = Access(self.store.keys, allow_unauthenticated)
        self.models = ModelCache(self.store.models)
        self.dispatcher: Dispatcher = (TicketQueue if settings.broker_url else EmbeddedPool)(self.store, settings)
        # Beside the embedded database there is room for what it will hold; elsewhere, TMPDIR decides.
        self.scratch: Path | None = None if settings.database_url else settings.data_dir / "tmp"
        self.is_compiled = threading.Event()
        self.is_closing = False
        self._heavy = anyio.CapacityLimiter(_HEAVY_AT_ONCE)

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

    async def compute(self, work: Callable[[], Value]) -> Value:
        """For what may take seconds and gigabytes: few at once, and never in the threads that light requests use."""
        return await anyio.to_thread.run_sync(work, limiter=self._heavy)


def context_of(request: HTTPConnection) -> Context:
    context: Context = request.app.state.context
    return context


def workspace_of(request: HTTPConnection) -> str:
    workspace: str = request.scope["caller"].workspace
    return workspace
