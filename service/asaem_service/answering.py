"""The work behind the routes that use models."""

import hashlib
import json
import zlib
from itertools import accumulate
from typing import IO, Annotated, Any, NamedTuple

from pydantic import Field

from asaem import InputError
from asaem.answers import Format, Question, RowsRequest, answered_here
from asaem.errors import field_error
from asaem.questions import QUESTIONS
from asaem.questions.predict import Predict, PredictiveOptions, PredictOptions
from asaem.tables import json_table
from asaem.validation import Name
from asaem_service.computing.resources import ReplyBody, Resources
from asaem_service.http.bodies import JsonBody
from asaem_service.http.problems import problem_of
from asaem_service.submission import admitted
from asaem_store.errors import NotFoundError, QueueFullError
from asaem_store.jobs import Job, NewJob
from asaem_worker.answering import StoredQuestion, make_question, requested_rows

_MOST_MODELS = 10_000
_CELLS_OF_A_SITE = 4  # in a track
_COST_OF_A_MODEL = 500.0  # the least


class Incoming(NamedTuple):
    """A question as it arrives, before its body is parsed."""

    workspace: str
    model_id: str
    name: str
    form: Format
    sent: JsonBody

    def question(self, resources: Resources, body: RowsRequest | None = None) -> Question[Any]:
        body = body or QUESTIONS[self.name].request_type().parse(self.sent.parsed(resources))
        model = resources.model(self.workspace, self.model_id)
        return make_question(resources.store, self.workspace, model, self.name, body, self.form, resources.limits)


class PredictionsRequest(PredictiveOptions, RowsRequest):
    """The same rows for every model. Each takes the columns that it uses."""

    models: Annotated[list[Name], Field(min_length=1, max_length=_MOST_MODELS)]
    """Ids or aliases."""
    cursors: dict[Name, str | None] = {}
    """By the names in `models`. A model that has none here goes by `start`."""
    cursor: None = Field(None, description="Give `cursors` in its place.")


def answer(resources: Resources, incoming: Incoming) -> ReplyBody:
    question = incoming.question(resources)
    resources.require_room(incoming.form, question.n_cells())
    resources.require_light(question.cost())
    with answered_here(question, resources.scratch) as reply:
        fields = {"model_id": incoming.model_id} | reply.fields
        return resources.table_output(reply._replace(fields=fields), incoming.form)


def answer_plainly(model_id: str, question: Question[Any]) -> bytes:
    """A few rows of `predict`, in JSON."""
    piece = question.whole()
    return json_table(piece.columns, {"model_id": model_id} | piece.fields)


def answer_later(resources: Resources, incoming: Incoming, model_name: str, key: str | None) -> Job:
    """A job for the workers. `model_name` is the id or the alias that was given."""
    resources.require_light(incoming.sent.size / 2)
    text = incoming.sent.read()
    digest = hashlib.sha256(json.dumps([incoming.name, model_name, incoming.form]).encode() + text).hexdigest()

    def create() -> str:
        body = QUESTIONS[incoming.name].request_type().parse(incoming.sent.parsed(resources))
        question = incoming.question(resources, body)
        resources.require_room(incoming.form, n_cells := question.n_cells(), is_stored=True)
        _require_storage(resources, incoming.workspace, n_cells := n_cells or _CELLS_OF_A_SITE * question.n_rows)
        resources.require_light(question.n_rows if question.table else 0)
        question.require_columns()
        spans = [(rows.start, rows.stop) for rows in question.split()]
        most = resources.most_cells(incoming.form, is_stored=True)[0]
        asked = StoredQuestion(incoming.model_id, incoming.form, spans, most, n_cells)
        job = NewJob(incoming.name, body.dataset_id or "", incoming.model_id, asked._asdict(), key, digest, None, [])
        most_queued = resources.settings.max_queued_jobs
        return resources.store.jobs.create(incoming.workspace, job, len(spans), most_queued, zlib.compress(text, 1))

    return admitted(resources, incoming.workspace, key, digest, create)


def _require_storage(resources: Resources, workspace: str, n_cells: int) -> None:
    """A key that may only read must not be able to fill the disk."""
    settings = resources.settings
    kept = resources.store.jobs.result_cells(workspace, 3600 * settings.result_hours)
    if kept and kept + n_cells > settings.max_result_cells:
        raise QueueFullError(
            f"Results of {kept:,.0f} cells are stored or on their way, and ASAEM_MAX_RESULT_CELLS allows "
            f"{settings.max_result_cells:,}. Delete the jobs whose results you have fetched."
        )


def answer_many(resources: Resources, workspace: str, sent: JsonBody) -> ReplyBody:
    body = PredictionsRequest.parse(sent.parsed(resources))
    names = dict.fromkeys(body.models)
    if stray := [name for name in body.cursors if name not in names]:
        raise field_error("cursors", f"{stray[0]!r} is not one of `models`.")
    resources.require_light(len(names) * _COST_OF_A_MODEL)
    ids = resources.store.models.resolve_all(workspace, names)
    options = PredictOptions(**{name: getattr(body, name) for name in PredictiveOptions.model_fields})
    table = requested_rows(resources.store, workspace, body, resources.limits)
    models, questions = resources.existing_models(workspace, ids.values()), {}
    for name, model_id in ids.items():
        resumed = {"cursor": cursor, "start": None} if (cursor := body.cursors.get(name)) else {}
        if model_id in models:
            questions[name] = Predict(models[model_id], table, options.model_copy(update=resumed))
    resources.require_room(Format.JSON, sum(map(Predict.n_cells, questions.values())))
    # An estimate may read rows, so none is made that is not needed.
    for cost in accumulate(map(Predict.cost, () if resources.in_side_process else questions.values())):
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

    return resources.output(Format.JSON, {}, write)
