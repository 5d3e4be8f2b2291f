"""Runs the service under uvicorn."""

import socket
from types import FrameType
from typing import Any

import uvicorn

from asaem import InputError
from asaem_service.app import create_app
from asaem_service.context import Context
from asaem_service.http.access import is_loopback
from asaem_worker.logs import configure_logging, log
from asaem_worker.settings import Settings

_GRACE_SECONDS = 3


class _Server(uvicorn.Server):
    def __init__(self, context: Context) -> None:
        timeouts: dict[str, Any] = {"timeout_graceful_shutdown": _GRACE_SECONDS, "timeout_keep_alive": 65}
        super().__init__(uvicorn.Config(create_app(context), log_config=None, access_log=False, **timeouts))
        self.context = context

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self.context.is_closing = True  # long polls and event streams end by themselves
        self.force_exit, self.should_exit = self.should_exit, True


def serve(settings: Settings, host: str, port: int, *, allow_unauthenticated: bool) -> None:
    configure_logging(settings.log_level)
    context = Context(settings, allow_unauthenticated=allow_unauthenticated)
    context.prepare()
    if not (is_loopback(host) or allow_unauthenticated or context.store.keys.any_exist()):
        raise InputError(
            f"There are no API keys, so anyone who can reach {host} could use the service. Run `asaem keys create`, "
            "set ASAEM_API_KEY, or pass --allow-unauthenticated."
        )
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on {host}:{port}: {error}. Choose another --host or --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    server = _Server(context)
    url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
    log(f"Serving on {url}", url=url, mode="distributed" if settings.broker_url else "embedded")
    server.run([listener])
