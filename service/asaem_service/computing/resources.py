"""The store, settings and models that a request's work uses, in the API's own process or in a side process."""

import contextlib
import io
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any, NamedTuple

from asaem.answers import FittedModel, Format, Reply, write_reply
from asaem.errors import TooLargeError
from asaem_service.http.field_headers import field_headers
from asaem_service.model_cache import LoadedModels
from asaem_store.errors import NotFoundError
from asaem_worker.settings import Settings

LIGHT = 2e6  # the most that runs in the API's own process, in rough microseconds
_COST_OF_A_DOCUMENT, _COST_OF_ITS_BYTE = 1000.0, 0.25
_BYTES_OF_A_CELL = 10
_LOADED_AT_ONCE = 10  # times light work


class TooHeavyError(Exception):
    """The work is begun again in a side process."""


class ReplyBody(NamedTuple):
    content: bytes | Path
    media_type: str
    headers: dict[str, str]
    status: int = 200


class Resources:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.limits = settings, settings.limits
        self.store = settings.open_store()
        self.models = LoadedModels()
        # Beside the embedded database there is room for what it will hold; elsewhere, TMPDIR decides.
        self.scratch: Path | None = None if settings.database_url else settings.data_dir / "tmp"
        self.in_side_process = False  # there, `scratch` is a folder for this work alone

    def require_light(self, cost: float) -> None:
        """Restart the work in a side process if it costs more than `LIGHT`. Call it before anything is stored."""
        if cost > LIGHT and not self.in_side_process:
            raise TooHeavyError

    def require_light_rows(self, dataset: dict[str, Any], count: int) -> None:
        """Even a few rows mean reading a whole chunk of each column, and a cell of text may be long."""
        each_row = max(len(dataset["columns"]), dataset.get("n_bytes", 0) / dataset["n_rows"] / _BYTES_OF_A_CELL)
        self.require_light(max(count, min(dataset["n_rows"], dataset["chunk_rows"]) / 10) * each_row)

    def document(self, workspace: str, name: str) -> dict[str, Any]:
        """A model's document. Parsing a long one is heavy work itself."""
        self.require_light(len(text := self.store.models.text(workspace, name)) * _COST_OF_ITS_BYTE)
        return dict(json.loads(text))

    def model(self, workspace: str, model_id: str) -> FittedModel:
        cached = self.models.cached(model_id)
        return cached or self.models.keep(model_id, FittedModel(self.document(workspace, model_id)))

    def existing_models(self, workspace: str, model_ids: Iterable[str]) -> dict[str, FittedModel]:
        """A panel's models are loaded once and then kept, so together they may cost more than light work does."""
        found, cost = {}, 0.0
        for model_id in model_ids:
            with contextlib.suppress(NotFoundError):
                if (model := self.models.cached(model_id)) is None:
                    text = self.store.models.text(workspace, model_id)
                    cost += _COST_OF_A_DOCUMENT + (own := len(text) * _COST_OF_ITS_BYTE)
                    self.require_light(max(own, cost / _LOADED_AT_ONCE))
                    model = self.models.keep(model_id, FittedModel.from_json(text))
                found[model_id] = model
        return found

    def most_cells(self, form: Format, *, is_stored: bool = False) -> tuple[int, str]:
        """The most cells that a reply may have, and the name of the setting that says so."""
        name = "max_json_reply_cells" if form == Format.JSON else "max_result_cells" if is_stored else "max_reply_cells"
        return getattr(self.settings, name), name

    def require_room(self, form: Format, cells: int, *, is_stored: bool = False) -> None:
        limit, name = self.most_cells(form, is_stored=is_stored)
        if cells > limit:
            advice = "Ask for CSV or Parquet with Accept, or for" if form == Format.JSON else "Ask for"
            later = " A model's answer may be longer with `Prefer: respond-async`." * (name == "max_reply_cells")
            raise TooLargeError(
                f"The reply would have more than {limit:,} cells, the limit set by ASAEM_{name.upper()}. "
                f"{advice} fewer rows.{later}"
            )

    def table_output(self, reply: Reply, form: Format) -> ReplyBody:
        self.require_room(form, reply.n_cells)
        return self.output(form, reply.fields, lambda file: write_reply(reply, form, file, self.scratch))

    def output(self, form: Format, fields: dict[str, Any], write: Callable[[IO[bytes]], object]) -> ReplyBody:
        headers = {} if form == Format.JSON else field_headers(fields, self.settings.max_reply_header_bytes)
        if not self.in_side_process or self.scratch is None:
            write(buffer := io.BytesIO())
            return ReplyBody(buffer.getvalue(), form, headers)
        with (path := self.scratch / "reply").open("wb") as file:
            write(file)
        return ReplyBody(path, form, headers)
