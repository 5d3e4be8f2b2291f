"""Runs a request's work: in a thread if it is light, and else in a side process, for as long as the caller stays."""

import asyncio
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, Concatenate, ParamSpec, TypeVar

import anyio
from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from starlette.requests import ClientDisconnect

from asaem.errors import TooLargeError
from asaem_service.computing.resources import ReplyBody, Resources, TooHeavyError
from asaem_service.computing.side_process import SideProcess
from asaem_service.computing.slots import Slots

Value = TypeVar("Value")
Arguments = ParamSpec("Arguments")

_THREADS, _PROCESSES = 8, 4
_IDLE_SECONDS = 300.0
_KEPT_AFTER_SECONDS = 10.0  # longer work leaves a process holding memory that only its end gives back


class Executor:
    def __init__(self, resources: Resources) -> None:
        self._resources, wait = resources, resources.settings.max_wait_seconds
        self._light, self._heavy = Slots(_THREADS, wait), Slots(_PROCESSES, wait)
        self._threads = anyio.CapacityLimiter(_THREADS + 2 * _PROCESSES)  # never those that plain requests use
        self._idle: dict[SideProcess, asyncio.TimerHandle] = {}

    async def run(
        self,
        request: Request,
        work: Callable[Concatenate[Resources, Arguments], Value],
        *arguments: Arguments.args,
        **_: Arguments.kwargs,
    ) -> Value:
        """The request's body must have been read. `work` is a module's own function, so that it can be pickled."""
        value: Value = await self._run(request, work, arguments, lambda value: value)
        return value

    async def respond(
        self,
        request: Request,
        work: Callable[Concatenate[Resources, Arguments], ReplyBody],
        *arguments: Arguments.args,
        **_: Arguments.kwargs,
    ) -> Response:
        response: Response = await self._run(request, work, arguments, as_response)
        return response

    def close(self) -> None:
        for process in list(self._idle):
            self._retire(process)

    async def _run(
        self, request: Request, work: Callable[..., Any], arguments: tuple[Any, ...], take: Callable[[Any], Any]
    ) -> Any:
        workspace = request.scope["caller"].workspace
        async with self._light.taken(workspace):
            if await request.is_disconnected():
                raise ClientDisconnect
            try:
                return take(await anyio.to_thread.run_sync(work, self._resources, *arguments, limiter=self._threads))
            except TooHeavyError:
                pass
        folder = tempfile.TemporaryDirectory(prefix="asaem-", dir=self._resources.scratch, ignore_cleanup_errors=True)
        working = asyncio.create_task(self._aside(workspace, Path(folder.name), work, arguments))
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
            await anyio.to_thread.run_sync(folder.cleanup)

    async def _aside(self, workspace: str, folder: Path, work: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        async with self._heavy.taken(workspace):
            process, loop, limit = (
                self._process(),
                asyncio.get_running_loop(),
                self._resources.settings.max_request_seconds,
            )
            started, is_free = loop.time(), False
            try:
                with anyio.move_on_after(limit):
                    try:
                        value = await anyio.to_thread.run_sync(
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


def as_response(output: ReplyBody) -> Response:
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
