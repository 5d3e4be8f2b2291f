"""Parsed models, kept in the API process. A document never changes, so only what a name points at can go stale."""

import asyncio
import time
from collections import OrderedDict

import anyio

from asaem import Model
from asaem_store.models import Models

_MOST_MODELS = 256
_TRUST_SECONDS = 0.1


async def until_every_instance_knows() -> None:
    """Wait out the caches after moving or deleting a name, so that the change is in force once it is answered."""
    await anyio.sleep(_TRUST_SECONDS)


class ModelCache:
    """Used from the event loop only, so it needs no lock."""

    def __init__(self, models: Models) -> None:
        self._models = models
        self._by_id: OrderedDict[str, Model] = OrderedDict()
        self._lookups: dict[tuple[str, str], tuple[asyncio.Task[tuple[str, Model]], float]] = {}

    async def get(self, workspace: str, name: str) -> tuple[str, Model]:
        """The id and the model, for an id or an alias. Requests that arrive together share one lookup."""
        now, known = time.monotonic(), self._lookups.get((workspace, name))
        if known is None or now >= known[1]:
            if len(self._lookups) > _MOST_MODELS:
                self._lookups.clear()
            known = self._lookups[workspace, name] = (
                asyncio.create_task(self._find(workspace, name)),
                now + _TRUST_SECONDS,
            )
        return await asyncio.shield(known[0])

    async def _find(self, workspace: str, name: str) -> tuple[str, Model]:
        model_id = await anyio.to_thread.run_sync(self._models.resolve, workspace, name)
        model = self._by_id.pop(model_id, None) or await anyio.to_thread.run_sync(self._load, workspace, model_id)
        self._by_id[model_id] = model
        if len(self._by_id) > _MOST_MODELS:
            self._by_id.popitem(last=False)
        return model_id, model

    def _load(self, workspace: str, model_id: str) -> Model:
        return Model(self._models.document(workspace, model_id))
