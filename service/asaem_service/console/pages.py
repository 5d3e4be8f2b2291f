"""The console's routes."""

from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, NamedTuple, get_args

from anyio.to_thread import run_sync
from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from asaem import InputError, Spec
from asaem.datasets import MOST_SAMPLES
from asaem.families import FAMILIES
from asaem.report import words
from asaem.spec import CriterionName, RecipeName
from asaem_service.answering import Incoming, answer_later
from asaem_service.computing.resources import Resources
from asaem_service.console import downloads, search_form
from asaem_service.console.templating import render
from asaem_service.context import compute, context_of, store_of, workspace_of
from asaem_service.http.access import COOKIE
from asaem_service.http.paging import PageToken
from asaem_service.http.prefix import prefix_of
from asaem_service.http.problems import problem_of
from asaem_service.http.routing import BoundedRequest, GuardedRoute
from asaem_service.routes import batches, jobs
from asaem_service.routes.datasets import UploadOptions, store_upload
from asaem_store.errors import NotFoundError

_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; script-src 'self'; connect-src 'self'; "
    "form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
)
_N_LISTED, _N_PREVIEWED = 20, 5


class _PageRoute(GuardedRoute):
    """Errors come as pages, and a missing key as the form that asks for one."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def as_page(request: Request) -> Response:
            try:
                return await handler(request)
            except Exception as error:
                problem = problem_of(error)
                if problem.status == 401:
                    return _page(request, "sign_in.html", "Sign in", 200 if self.path == "/" else 401)
                return _page(request, "console.html", problem.title, problem.status, problem.detail)

        return as_page


router = APIRouter(route_class=_PageRoute, include_in_schema=False)
open_router = APIRouter(prefix="/console", include_in_schema=False)


@router.get("/")
def home(request: Request, before: PageToken = None) -> Response:
    return _home(request, before)


@router.post("/console/datasets")
async def upload(request: Request) -> Response:
    try:
        async with request.form(max_files=MOST_SAMPLES, max_fields=20) as form:
            options = UploadOptions.parse({name: value for name, value in form.items() if name != "file" and value})
            dataset = await store_upload(request, form.getlist("file"), options)
    except InputError as error:
        return await run_sync(_home, request, None, 422, str(error))
    return RedirectResponse(f"/console/datasets/{dataset['id']}", 303)


@router.get("/console/datasets/{dataset_id}")
async def dataset(request: Request, dataset_id: str) -> Response:
    return await _dataset(request, dataset_id)


@router.post("/console/datasets/{dataset_id}/jobs")
async def start(request: Request, dataset_id: str) -> Response:
    async with request.form(max_files=0, max_fields=2 * context_of(request).limits.max_columns + 30) as sent:
        form = {name: str(sent.get(name, "")) for name in search_form.BLANK}
        form |= {name: "\n".join(map(str, sent.getlist(name))) for name in search_form.LISTS}
        candidates = list(map(str, sent.getlist("candidates")))
    try:
        job = await jobs.accept(request, search_form.to_request(dataset_id, form, candidates), None)
    except InputError as error:
        return await _dataset(request, dataset_id, (form, candidates), 422, str(error))
    return RedirectResponse(f"/console/jobs/{job['id']}", 303)


@router.get("/console/jobs/{job_id}")
async def job(request: Request, job_id: str) -> Response:
    return await _job(request, job_id)


@router.post("/console/jobs/{job_id}/downloads")
async def make_download(request: Request, job_id: str) -> Response:
    async with request.form(max_files=0, max_fields=2) as form:
        name, horizon = str(form.get("download")), str(form.get("horizon", ""))
    found = await jobs.current(request, job_id)
    _, spec, offers = await compute(request, _described, found["model_id"])
    try:
        if spec is None or (offer := offers.get(name)) is None:
            raise InputError("This job has not ended with a model that can give that.")
        body = offer.body(spec, found["dataset_id"], horizon)
        incoming = Incoming(workspace_of(request), found["model_id"], offer.action, offer.form, body)
        queued = await context_of(request).executor.run(request, answer_later, incoming, incoming.model_id, None)
        making = await jobs.shown(request, queued)
    except InputError as error:
        return await _job(request, job_id, 422, str(error))
    return RedirectResponse(f"/console/jobs/{making['id']}", 303)


@router.get("/console/batches/{batch_id}")
async def batch(request: Request, batch_id: str) -> Response:
    found = batches.BatchReply(**await batches.get_batch(request, batch_id))
    return _page(request, "batch.html", f"Batch of {len(found.items)}", batch=found)


@router.post("/console/batches/{batch_id}/cancel")
async def cancel_batch(request: Request, batch_id: str) -> Response:
    return RedirectResponse(f"/console/batches/{(await batches.cancel_batch(request, batch_id))['id']}", 303)


@router.post("/console/jobs/{job_id}/cancel")
async def cancel(request: Request, job_id: str) -> Response:
    return RedirectResponse(f"/console/jobs/{(await jobs.cancel_job(request, job_id))['id']}", 303)


@open_router.post("/sign-in")
async def sign_in(request: Request) -> Response:
    bounded = BoundedRequest(request.scope, request.receive)
    bounded.setting = "max_json_bytes"
    async with bounded.form(max_files=0, max_fields=1) as form:
        key = str(form.get("key", "")).strip()
    if await context_of(request).access.holder_of(key) is None:
        return _page(request, "sign_in.html", "Sign in", 401, "That key is not valid.")
    response = RedirectResponse("/", 303)
    is_secure = request.headers.get("origin", request.url.scheme).startswith("https")
    response.set_cookie(COOKIE, key, path=prefix_of(request) or "/", httponly=True, samesite="strict", secure=is_secure)
    return response


@open_router.post("/sign-out")
async def sign_out(request: Request) -> Response:
    response = RedirectResponse("/", 303)
    response.delete_cookie(COOKIE, path=prefix_of(request) or "/")
    return response


@open_router.get("/script.js")
async def script() -> Response:
    return Response(render("script.js"), media_type="text/javascript")


def _home(request: Request, before: str | None, status: int = 200, error: str | None = None) -> Response:
    listed = jobs.job_page(request, _N_LISTED, before)
    listed["items"] = [jobs.JobReply(**one) for one in listed["items"]]
    datasets = store_of(request).datasets.page(workspace_of(request), _N_LISTED, None)[0][:_N_LISTED]
    recent = [batches.BatchSummary(**one) for one in batches.list_batches(request, _N_LISTED)["items"]]
    title = "Find the regimes in a table"
    return _page(request, "home.html", title, status, error, jobs=listed, datasets=datasets, batches=recent)


async def _job(request: Request, job_id: str, status: int = 200, error: str | None = None) -> Response:
    shown = await jobs.current(request, job_id)
    found = jobs.JobReply(**shown)
    sentences, _, offers = await compute(request, _described, found.model_id)
    values = {"sentences": sentences, "file_name": downloads.file_name(shown), "offers": {} if found.group else offers}
    title = f"{found.kind.capitalize()} of {found.subject}"
    return _page(request, "job.html", title, status, error, job=found, **values)


class _Described(NamedTuple):
    sentences: list[str] = []
    spec: Spec | None = None
    offers: dict[str, downloads.Offer] = {}


def _described(resources: Resources, workspace: str, model_id: str | None) -> _Described:
    try:
        document = (model := resources.model(workspace, model_id or "")).document
    except NotFoundError:
        return _Described()
    sentences = [words.headline(document), *words.state_sentences(document), words.covariate_sentence(document)]
    return _Described(sentences, model.spec, downloads.offers_for(model))


def _previewed(resources: Resources, workspace: str, dataset_id: str) -> tuple[dict[str, Any], list[tuple[str, ...]]]:
    resources.require_light_rows(found := resources.store.datasets.get(workspace, dataset_id), _N_PREVIEWED)
    rows = resources.store.datasets.rows(found, 0, _N_PREVIEWED)
    return found, list(zip(*(column.cast(str).fill_null("").str.slice(0, 40) for column in rows), strict=True))


async def _dataset(
    request: Request,
    dataset_id: str,
    sent: tuple[dict[str, str], list[str]] | None = None,
    status: int = 200,
    error: str | None = None,
) -> Response:
    found, preview = await compute(request, _previewed, dataset_id)
    suggestion = search_form.suggested(found, preview)
    form, candidates = sent or suggestion
    page = partial(
        _page, request, "dataset.html", found["name"] or found["id"], status, error,
        dataset=found, preview=preview, form=form, candidates=candidates, guessed=suggestion[0]["recipe"],
        families=[*sorted(FAMILIES), search_form.EITHER_TAILS], recipes=get_args(RecipeName),
        covariances=["full", "shared", search_form.EITHER_COVARIANCE],
        criteria=[name for name in get_args(CriterionName) if name != "fic"],
    )  # fmt: skip
    return await run_sync(page)


def _page(
    request: Request, template: str, title: str, status: int = 200, error: str | None = None, **values: Any
) -> Response:
    signed_in = COOKIE in request.cookies and "caller" in request.scope
    page = render(template, title=title, error=error, signed_in=signed_in, prefix=prefix_of(request), **values)
    return HTMLResponse(page, status, {"Content-Security-Policy": _POLICY, "Cache-Control": "no-store"})
