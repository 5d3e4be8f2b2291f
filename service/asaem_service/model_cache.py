"""Parsed models, kept in the API process. A document never changes, so only its existence can go stale."""

import time
from collections import OrderedDict

import anyio

from asaem import Model
from asaem_store.models import Models

_MOST_MODELS = 256
_TRUST_SECONDS = 1.0  # how long a model deleted through another instance may still answer here


class ModelCache:
    """Used from the event loop only, so it needs no lock."""

    def __init__(self, models: Models) -> None:
        self._models = models
        self._entries: OrderedDict[tuple[str, str], tuple[Model, float]] = OrderedDict()

    async def get(self, workspace: str, name: str) -> tuple[str, Model]:
        """The id and the model. An alias is looked up every time, so a move takes effect at once."""
        entry = self._entries.get((workspace, name))
        if entry is not None and time.monotonic() < entry[1]:
            return name, entry[0]
        model_id = await anyio.to_thread.run_sync(self._models.resolve, workspace, name)
        entry = self._entries.pop((workspace, model_id), None)
        model = entry[0] if entry else await anyio.to_thread.run_sync(self._load, workspace, model_id)
        self._entries[workspace, model_id] = model, time.monotonic() + _TRUST_SECONDS
        if len(self._entries) > _MOST_MODELS:
            self._entries.popitem(last=False)
        return model_id, model

    def forget(self, workspace: str, model_id: str) -> None:
        self._entries.pop((workspace, model_id), None)

    def _load(self, workspace: str, model_id: str) -> Model:
        return Model(self._models.document(workspace, model_id))
