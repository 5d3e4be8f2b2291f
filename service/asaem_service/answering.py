"""The work behind the routes that use models."""

import hashlib
import json
import zlib
from itertools import accumulate
from typing import IO, Annotated, NamedTuple

from pydantic import Field

from asaem import InputError
from asaem.inner import (
    ACTIONS,
    JSON,
    Name,
    Predicting,
    Question,
    RowsRequest,
    answered_here,
    cost_of,
    json_table,
    reply_cells,
)
from asaem_service.computing.resources import ReplyBody, Resources
from asaem_service.http.bodies import JsonBody
from asaem_service.http.problems import problem_of
from asaem_service.submission import admitted
from asaem_store.errors import NotFoundError, QueueFullError
from asaem_store.jobs import Job, NewJob
from asaem_worker.answering import StoredQuestion, make_question, requested_rows

_MOST_MODELS = 10_000
_CELLS_OF_A_SITE = 4  # in a track
_PLAIN_OPTIONS = {"keys", "quantiles", "expected_shortfall", "point", "weights", "cursor", "start"}
_COST_OF_A_MODEL = 500.0  # the least


class Ask(NamedTuple):
    workspace: str
    model_id: str
    action: str
    form: str
    sent: JsonBody

    def question(self, resources: Resources, body: RowsRequest | None = None) -> Question:
        body = body or ACTIONS[self.action].parse(self.sent.parsed(resources))
        model = resources.model(self.workspace, self.model_id)
        return make_question(resources.store, self.workspace, model, self.action, body, self.form, resources.limits)


class PredictionsRequest(Predicting):
    """The same rows for every model. Each takes the columns that it uses."""

    models: Annotated[list[Name], Field(min_length=1, max_length=_MOST_MODELS)]
    """Ids or aliases."""
    cursors: dict[Name, str | None] = {}
    """By the names in `models`. A model that has none here goes by `start`."""
    cursor: None = Field(None, description="Give `cursors` in its place.")


def answer(resources: Resources, ask: Ask) -> ReplyBody:
    question = ask.question(resources)
    resources.require_room(ask.form, reply_cells(question))
    resources.require_light(cost_of(question))
    with answered_here(question, resources.scratch) as reply:
        return resources.table_output(reply._replace(fields={"model_id": ask.model_id} | reply.fields), ask.form)


def answer_plainly(model_id: str, question: Question) -> bytes:
    """A few rows of `predict`, in JSON."""
    piece = question.piece(range(question.n_rows))
    return json_table(piece.columns, {"model_id": model_id} | piece.fields)


def answer_later(resources: Resources, ask: Ask, name: str, key: str | None) -> Job:
    """A job for the workers. `name` is the model's as it was given."""
    resources.require_light(ask.sent.size / 2)
    text = ask.sent.read()
    digest = hashlib.sha256(json.dumps([ask.action, name, ask.form]).encode() + text).hexdigest()

    def create() -> str:
        body = ACTIONS[ask.action].parse(ask.sent.parsed(resources))
        question = ask.question(resources, body)
        resources.require_room(ask.form, n_cells := reply_cells(question), is_stored=True)
        _require_storage(resources, ask.workspace, n_cells := n_cells or _CELLS_OF_A_SITE * question.n_rows)
        resources.require_light(question.n_rows if question.table else 0)
        question.require_columns()
        spans = [(rows.start, rows.stop) for rows in question.portions()]
        asked = StoredQuestion(
            ask.model_id, ask.form, spans, resources.most_cells(ask.form, is_stored=True)[0], n_cells
        )
        job = NewJob(ask.action, body.dataset_id or "", ask.model_id, asked._asdict(), key, digest, None, [])
        return resources.store.jobs.create(
            ask.workspace, job, len(spans), resources.settings.max_queued_jobs, zlib.compress(text, 1)
        )

    return admitted(resources, ask.workspace, key, digest, create)


def _require_storage(resources: Resources, workspace: str, n_cells: int) -> None:
    """A key that may only read must not be able to fill the disk."""
    settings = resources.settings
    if (
        kept := resources.store.jobs.result_cells(workspace, 3600 * settings.result_hours)
    ) and kept + n_cells > settings.max_result_cells:
        raise QueueFullError(
            f"Results of {kept:,.0f} cells are stored or on their way, and ASAEM_MAX_RESULT_CELLS allows "
            f"{settings.max_result_cells:,}. Delete the jobs whose results you have fetched."
        )


def answer_many(resources: Resources, workspace: str, sent: JsonBody) -> ReplyBody:
    body = PredictionsRequest.parse(sent.parsed(resources))
    names = dict.fromkeys(body.models)
    if stray := [name for name in body.cursors if name not in names]:
        raise InputError(f"cursors: {stray[0]!r} is not one of `models`.", field="cursors")
    resources.require_light(len(names) * _COST_OF_A_MODEL)
    ids, options = resources.store.models.resolve_all(workspace, names), body.options()
    options = {name: value for name, value in options.items() if name in _PLAIN_OPTIONS}
    table = requested_rows(resources.store, workspace, body, resources.limits)
    models, questions = resources.existing_models(workspace, ids.values()), {}
    for name, model_id in ids.items():
        resumed = {"cursor": cursor, "start": None} if (cursor := body.cursors.get(name)) else {}
        if model_id in models:
            questions[name] = Question(models[model_id], "predict", table, options | resumed, JSON)
    resources.require_room(JSON, sum(map(reply_cells, questions.values())))
    for cost in accumulate(
        map(cost_of, () if resources.in_side_process else questions.values())
    ):  # an estimate may read rows
        resources.require_light(cost / 2)

    def result(name: str) -> bytes:
        try:
            if name not in questions:
                raise NotFoundError("model", name)
            return answer_plainly(ids[name], questions[name])
        except (InputError, NotFoundError) as error:
            return problem_of(error).model_dump_json(exclude_none=True).encode()

    def write(file: IO[bytes]) -> None:
        for index, name in enumerate(names):
            file.write(b"%s%s:%s" % (b"," if index else b'{"results":{', json.dumps(name).encode(), result(name)))
        file.write(b"}}")

    return resources.output(JSON, {}, write)
