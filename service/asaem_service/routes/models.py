"""Get, import and delete models, and point aliases at them."""

import datetime
from typing import Annotated, Any

from anyio.to_thread import run_sync
from fastapi import Body, Path, Request, Response
from pydantic import BaseModel, Field

from asaem.answers import FittedModel, Format
from asaem.document.schema import ModelDocument
from asaem.errors import field_error
from asaem.validation import Name, Strict
from asaem_service.computing.resources import ReplyBody, Resources
from asaem_service.context import compute_reply, store_of, workspace_of
from asaem_service.http.bodies import JsonBody
from asaem_service.http.paging import Page, PageSize, PageToken, id_token, paged
from asaem_service.http.problems import documented
from asaem_service.http.routing import DirectRoute, api_router, json_body_of
from asaem_service.model_cache import wait_out_name_caches
from asaem_store.models import ID_PREFIX

router, import_router = api_router("/models", "Models"), api_router("/models", "Models", DirectRoute)
alias_router = api_router("/aliases", "Aliases")

ModelName = Annotated[str, Path(description="A model's id, or an alias.")]
AliasName = Annotated[str, Path(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$", description="Letters, digits, and . _ -")]
_EXAMPLE = {
    "format_version": 1,
    "spec": {"response": "y", "family": "gaussian"},
    "parameters": {
        "initial": [0.5, 0.5],
        "emission": [
            {"intercept": 0, "coefficients": {"x": 0.5}, "sd": 1},
            {"intercept": 3, "coefficients": {"x": -1}, "sd": 2},
        ],
        "transition": [[{"intercept": 0}, {"intercept": -2}], [{"intercept": 0}, {"intercept": 2}]],
    },
}
# The first release stored documents without these.
_LATER_FIELDS: dict[str, list[str]] = {"dispersion_terms": [], "initial_terms": [], "shared_terms": []}


class ModelSummary(BaseModel):
    id: str
    job_id: str | None
    created_at: datetime.datetime
    response: str = Field(description="Several are joined by commas.")
    family: str
    n_states: int
    emission_terms: list[str]
    transition_terms: list[str]
    dispersion_terms: list[str] = []
    initial_terms: list[str] = []
    shared_terms: list[str] = []
    log_likelihood: float | None
    n_parameters: int
    n_observations: int | None
    criteria: dict[str, float]


class AliasTarget(Strict):
    model_id: Name


class Alias(BaseModel):
    name: str
    model_id: str
    updated_at: datetime.datetime


@import_router.post("", status_code=201, response_model=ModelDocument, responses=documented(413, 507))
async def import_model(request: Request, body: Annotated[ModelDocument, Body(examples=[_EXAMPLE])]) -> Response:
    """`format_version`, `spec` and `parameters` are enough. It gets a new id."""
    return await compute_reply(request, _store, json_body_of(request))


def _store(resources: Resources, workspace: str, sent: JsonBody) -> ReplyBody:
    document = ModelDocument.parse(sent.parsed_without_table(resources))
    if len(document.parameters.initial) > (limit := resources.settings.max_states):
        raise field_error("parameters.initial", f"at most {limit} states, the limit set by ASAEM_MAX_STATES.")
    resources.require_light(len(document.model_dump_json(exclude={"training_cursor"})) * 4)
    return new_model(resources, workspace, FittedModel(document))


def new_model(resources: Resources, workspace: str, model: FittedModel, job_id: str | None = None) -> ReplyBody:
    """Store the model, and return the reply that says so."""
    document = resources.store.models.create(workspace, model.document.to_plain(), job_id)
    return _output(resources, document)._replace(headers={"Location": f"/v1/models/{document['id']}"}, status=201)


def _stored(resources: Resources, workspace: str, name: str) -> ReplyBody:
    return _output(resources, _LATER_FIELDS | resources.document(workspace, name))


def _output(resources: Resources, document: dict[str, Any]) -> ReplyBody:
    """The document is written here, since FastAPI would check and write a long one in the event loop."""
    text = ModelDocument.parse(document).model_dump_json().encode()
    return resources.output(Format.JSON, {}, lambda file: file.write(text))


@router.get("", response_model=Page[ModelSummary])
def list_models(request: Request, page_size: PageSize = 100, page_token: PageToken = None) -> Any:
    """Newest first, without their parameters."""
    return paged(*store_of(request).models.page(workspace_of(request), page_size, id_token(page_token, ID_PREFIX)))


@router.get("/{model}", response_model=ModelDocument)
async def get_model(request: Request, model: ModelName) -> Response:
    """The model document: all that prediction needs, here or in the library."""
    return await compute_reply(request, _stored, model)


@router.delete("/{model}", status_code=204, responses=documented(409))
async def delete_model(request: Request, model: ModelName) -> None:
    """No alias may point at it, and no running refit may need it."""
    await run_sync(store_of(request).models.delete, workspace_of(request), model)
    await wait_out_name_caches()


@alias_router.put("/{name}", response_model=Alias, responses=documented(413, 507))
async def set_alias(
    request: Request, name: AliasName, body: Annotated[AliasTarget, Body(examples=[{"model_id": "model_0"}])]
) -> Any:
    """Create or move it, atomically. It then stands wherever a model's id does."""
    if name.startswith(ID_PREFIX):
        raise field_error("name", f"only a model's id starts with {ID_PREFIX!r}. Choose another.")
    alias = await run_sync(store_of(request).models.set_alias, workspace_of(request), name, body.model_id)
    await wait_out_name_caches()
    return alias


@alias_router.get("", response_model=Page[Alias])
def list_aliases(request: Request, page_size: PageSize = 100, page_token: PageToken = None) -> Any:
    """By name."""
    rows = store_of(request).models.alias_page(workspace_of(request), page_size + 1, page_token)
    return paged(rows, page_size, lambda row: row["name"])


@alias_router.get("/{name}", response_model=Alias)
def get_alias(request: Request, name: AliasName) -> Any:
    """The model that it points at."""
    return store_of(request).models.alias(workspace_of(request), name)


@alias_router.delete("/{name}", status_code=204)
async def delete_alias(request: Request, name: AliasName) -> None:
    """Its model stays."""
    await run_sync(store_of(request).models.delete_alias, workspace_of(request), name)
    await wait_out_name_caches()
