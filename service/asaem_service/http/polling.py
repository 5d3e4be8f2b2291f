"""Holds a reply until a job or a batch has ended."""

import time
from collections.abc import Callable
from typing import Annotated, Any

import anyio
from fastapi import Query, Request

from asaem_service.context import context_of, workspace_of

Wait = Annotated[
    float, Query(ge=0, le=3600, description="Hold the reply until it has ended, for at most this many seconds.")
]
_SECONDS_FOR_EACH = 0.01  # of a workspace's requests that wait, so that together they look 100 times a second at most


async def once_ended(
    request: Request, look: Callable[[], dict[str, Any]], wait: float, least_pause: float = 0.02
) -> dict[str, Any]:
    """What `look` finds, once it has a `finished_at` or `wait` seconds have passed."""
    context, workspace, started = context_of(request), workspace_of(request), time.monotonic()
    context.n_polling[workspace] += 1
    try:
        while True:
            found, waited = await anyio.to_thread.run_sync(look), time.monotonic() - started
            if found["finished_at"] or waited >= wait or context.is_closing or await request.is_disconnected():
                return found
            # Looking often would take time from the search itself, so it is kept for the start and the end.
            is_near_an_end = found["progress"] is None or found["progress"] > 0.8
            pause = min(least_pause + 0.005 * waited if is_near_an_end else 2 * least_pause + 0.5 * waited, 0.25)
            await anyio.sleep(min(max(pause, _SECONDS_FOR_EACH * context.n_polling[workspace]), wait - waited))
    finally:
        context.n_polling[workspace] -= 1
