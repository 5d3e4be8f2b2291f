"""The answer to a request that was sent with `Prefer: respond-async`."""

from itertools import chain

from anyio.to_thread import run_sync
from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from asaem import InputError
from asaem.answers import Format
from asaem.questions import QUESTIONS
from asaem_service.context import context_of, workspace_of
from asaem_service.http.field_headers import field_headers
from asaem_service.http.polling import Wait
from asaem_service.http.problems import documented
from asaem_service.http.routing import api_router
from asaem_service.http.tables import table_responses
from asaem_service.routes.jobs import JobId, current
from asaem_service.routes.serving import ModelReply
from asaem_store.errors import ConflictError
from asaem_store.job_chunks import REPLY
from asaem_worker.answering import StoredReply

router = api_router("/jobs/{job_id}", "Jobs")


@router.get("/result", response_model=ModelReply, responses=table_responses(Format) | documented(409, 410))
async def get_result(request: Request, job_id: JobId, wait: Wait = 0) -> Response:
    """The reply that the request would have had at once, in the format that it asked for; or its refusal."""
    context, job = context_of(request), await current(request, job_id, wait)
    if job["kind"] not in QUESTIONS:
        raise ConflictError(f"Only a request sent with `Prefer: respond-async` has a result; this is a {job['kind']}.")
    if job["status"] not in ("succeeded", "failed"):
        raise ConflictError(f"The job has no result, since it is {job['status']}.")

    def respond() -> Response:
        result = context.store.jobs.result(workspace_of(request), job_id) or {}
        if job["status"] == "failed":
            raise InputError(job["error"], **result)
        written, most_bytes = StoredReply(**result), context.settings.max_reply_header_bytes
        headers = {} if job["format"] == Format.JSON else field_headers(written.fields, most_bytes)
        chunks = context.store.chunks.read(job_id, REPLY, written.n_chunks)
        first = next(chunks, b"")  # so that one which is gone is a 410, and not a reply that breaks off
        headers["Content-Length"] = str(written.n_bytes)
        return StreamingResponse(chain([first], chunks), headers=headers, media_type=job["format"])

    return await run_sync(respond)
