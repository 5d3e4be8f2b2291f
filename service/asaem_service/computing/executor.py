"""Runs a request's work in a thread. Work that proves heavy restarts in a side process, until its caller leaves."""

import asyncio
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, TypeVar, TypeVarTuple

import anyio
from anyio.to_thread import run_sync
from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from starlette.requests import ClientDisconnect

from asaem.errors import TooLargeError
from asaem_service.computing.fair_semaphore import FairSemaphore
from asaem_service.computing.resources import ReplyBody, Resources, TooHeavyError
from asaem_service.computing.side_process import SideProcess

Value = TypeVar("Value")
Args = TypeVarTuple("Args")
_Work = Callable[..., Any]

_THREADS, _PROCESSES = 8, 4
_IDLE_SECONDS = 300.0
_KEPT_AFTER_SECONDS = 10.0  # longer work leaves a process holding memory that only its end gives back


class Executor:
    def __init__(self, resources: Resources) -> None:
        self._resources, wait = resources, resources.settings.max_wait_seconds
        self._light, self._heavy = FairSemaphore(_THREADS, wait), FairSemaphore(_PROCESSES, wait)
        self._threads = anyio.CapacityLimiter(_THREADS + 2 * _PROCESSES)  # never those that plain requests use
        self._idle: dict[SideProcess, asyncio.TimerHandle] = {}

    async def run(self, request: Request, work: Callable[[Resources, *Args], Value], *arguments: *Args) -> Value:
        """The value of `work(resources, *arguments)`.

        The request's body must have been read. `work` is a module's own function, so that it can be pickled.
        """
        value: Value = await self._run(request, work, arguments, lambda value: value)
        return value

    async def respond(self, request: Request, work: Callable[[Resources, *Args], ReplyBody], *args: *Args) -> Response:
        return await self._run(request, work, args, _as_response)

    def close(self) -> None:
        for process in list(self._idle):
            self._retire(process)

    async def _run(self, request: Request, work: _Work, arguments: Any, take: Callable[[Any], Value]) -> Value:
        workspace = request.scope["caller"].workspace
        async with self._light.acquired(workspace):
            if await request.is_disconnected():
                raise ClientDisconnect
            try:
                return take(await run_sync(work, self._resources, *arguments, limiter=self._threads))
            except TooHeavyError:
                pass
        folder = tempfile.TemporaryDirectory(prefix="asaem-", dir=self._resources.scratch, ignore_cleanup_errors=True)
        working = asyncio.create_task(self._in_side_process(workspace, Path(folder.name), work, arguments))
        leaving = asyncio.create_task(_until_gone(request))
        try:
            await asyncio.wait((working, leaving), return_when=asyncio.FIRST_COMPLETED)
            if not working.done():
                raise ClientDisconnect
            return take(working.result())
        finally:
            leaving.cancel()
            working.cancel()
            await asyncio.wait([working])
            await run_sync(folder.cleanup)

    async def _in_side_process(self, workspace: str, folder: Path, work: _Work, arguments: Any) -> Any:
        async with self._heavy.acquired(workspace):
            process, loop = self._process(), asyncio.get_running_loop()
            limit = self._resources.settings.max_request_seconds
            started, is_free = loop.time(), False
            try:
                with anyio.move_on_after(limit):
                    try:
                        value = await run_sync(
                            process.call, folder, work, arguments, abandon_on_cancel=True, limiter=self._threads
                        )
                    except Exception:
                        is_free = True
                        raise
                    is_free = True
                    return value
                raise TooLargeError(
                    f"The request took longer than {limit:g} s, the limit set by ASAEM_MAX_REQUEST_SECONDS. Send less "
                    "at once, or ask a model with `Prefer: respond-async`."
                )
            finally:
                if is_free and loop.time() - started < _KEPT_AFTER_SECONDS:
                    self._idle[process] = loop.call_later(_IDLE_SECONDS, self._retire, process)
                else:
                    process.end()

    def _process(self) -> SideProcess:
        while self._idle:
            process, timer = self._idle.popitem()
            timer.cancel()
            if process.is_alive:
                return process
        return SideProcess(self._resources.settings)

    def _retire(self, process: SideProcess) -> None:
        self._idle.pop(process).cancel()
        process.end()


def _as_response(output: ReplyBody) -> Response:
    """A file is opened here, and so outlives its folder."""
    if isinstance(output.content, bytes):
        return Response(output.content, output.status, output.headers, output.media_type)
    file = output.content.open("rb")
    headers = output.headers | {"Content-Length": str(os.fstat(file.fileno()).st_size)}
    return StreamingResponse(_pieces(file), output.status, headers, output.media_type)


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        yield from iter(lambda: file.read(2**20), b"")


async def _until_gone(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
