"""Parsed models, kept in the API process. A document never changes, so only what a name points at can go stale."""

import asyncio
import threading
import time
from collections import OrderedDict

import anyio

from asaem.answers import FittedModel
from asaem_store.models import Models

_MOST_NAMES, _MOST_BYTES = 256, 600 * 2**20
_TRUST_SECONDS = 0.1


async def wait_out_name_caches() -> None:
    """Wait out the caches after moving or deleting a name, so that the change is in force once it is answered."""
    await anyio.sleep(_TRUST_SECONDS)


class LoadedModels:
    """The most recently used models, by id. The caller must have checked that the workspace owns the id."""

    def __init__(self) -> None:
        self._by_id: OrderedDict[str, tuple[FittedModel, int]] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def cached(self, model_id: str) -> FittedModel | None:
        with self._lock:
            if model_id not in self._by_id:
                return None
            self._by_id.move_to_end(model_id)
            return self._by_id[model_id][0]

    def keep(self, model_id: str, model: FittedModel) -> FittedModel:
        sizes = model.size
        with self._lock:
            if model_id not in self._by_id:
                self._by_id[model_id] = model, (size := 40_000 + 500 * sizes.n_values + 10 * sizes.cursor_bytes)
                self._bytes += size
            while self._bytes > _MOST_BYTES and len(self._by_id) > 1:
                self._bytes -= self._by_id.popitem(last=False)[1][1]
        return model


class ModelNames:
    """What ids and aliases stand for. Used from the event loop only, so it needs no lock."""

    def __init__(self, models: Models) -> None:
        self._models = models
        self._lookups: dict[tuple[str, str], tuple[asyncio.Task[str], float]] = {}

    async def resolve(self, workspace: str, name: str) -> str:
        """Requests that arrive together share one lookup."""
        now, known = time.monotonic(), self._lookups.get((workspace, name))
        if known is None or now >= known[1]:
            if len(self._lookups) > _MOST_NAMES:
                self._lookups.clear()
            lookup = asyncio.create_task(anyio.to_thread.run_sync(self._models.resolve, workspace, name))
            known = self._lookups[workspace, name] = lookup, now + _TRUST_SECONDS
        return await asyncio.shield(known[0])
