"""Distributed mode: Celery on Redis.

A message is only a ticket to run whichever slice is due, so one that is lost or doubled costs nothing. The API
and every worker top the queue up to the number of tasks due.
"""

from typing import Any

import redis
from celery import Celery

from asaem_store.store import Store
from asaem_worker.dispatch import Dispatcher
from asaem_worker.settings import Settings

TASK_NAME = "asaem.run_next_slice"
_SOCKET_SECONDS = 2.0


def make_app(settings: Settings) -> Any:
    timeouts = {"socket_timeout": _SOCKET_SECONDS, "socket_connect_timeout": _SOCKET_SECONDS}
    celery = Celery(
        "asaem", broker=settings.broker_url and settings.broker_url.get_secret_value(), set_as_current=False
    )
    celery.conf.update(
        accept_content=["json"],
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        # Acknowledging in Redis would buy nothing, and one that timed out would cost its process for good.
        broker_transport_options={
            **timeouts,
            "ack_emulation": False,
            "health_check_interval": 10,
            "socket_keepalive": True,
        },
        task_acks_late=True,  # with a prefetch of 1, a busy process then holds no ticket back from an idle one
        task_default_queue=settings.queue,
        task_ignore_result=True,
        task_publish_retry=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_prefetch_count_reduction=False,
        worker_enable_remote_control=False,
        worker_pool_start_method="spawn",  # polars in a parent hangs forked children
        worker_prefetch_multiplier=1,
        worker_proc_alive_timeout=60.0,
    )
    return celery


class TicketQueue(Dispatcher):
    def __init__(self, store: Store, settings: Settings) -> None:
        super().__init__(store)
        assert settings.broker_url is not None
        self._app, self._queue = make_app(settings), settings.queue
        self._redis = redis.Redis.from_url(
            settings.broker_url.get_secret_value(),
            socket_timeout=_SOCKET_SECONDS,
            socket_connect_timeout=_SOCKET_SECONDS,
            retry=None,
        )

    def broker_is_up(self) -> bool:
        try:
            return bool(self._redis.ping())
        except redis.RedisError:
            return False

    def _signal(self, n_due: int) -> None:
        if n_due:
            waiting: Any = self._redis.llen(self._queue)
            for _ in range(n_due - waiting):
                self._app.send_task(TASK_NAME)
