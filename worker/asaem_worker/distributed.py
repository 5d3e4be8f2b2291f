"""Distributed mode: Celery on Redis.

A message is only a ticket to run whichever slice is due, so one that is lost or doubled costs nothing. The API
and every worker top the queue up to the number of tasks due.
"""

import logging
import os
from typing import Any

import redis
from celery import Celery
from redis.backoff import NoBackoff
from redis.retry import Retry

from asaem_store.store import Store
from asaem_worker.dispatch import Dispatcher
from asaem_worker.logs import log
from asaem_worker.settings import Settings

TASK_NAME = "asaem.run_next_slice"
_TIMEOUTS = {"socket_timeout": 2.0, "socket_connect_timeout": 2.0}


def make_app(settings: Settings) -> Any:
    _forget_other_applications()
    celery = Celery("asaem", set_as_current=False)
    celery.conf.update(
        **settings.broker.celery_settings(),
        accept_content=["json"],
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        # Acknowledging in Redis would buy nothing, and one that timed out would cost its process for good.
        broker_transport_options={
            **_TIMEOUTS,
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


def _forget_other_applications() -> None:
    """Celery lets these variables outrank its settings, and reads them at each use. Ours all begin with ASAEM_."""
    for name in list(os.environ):
        if name.startswith("CELERY_") or name == "DJANGO_SETTINGS_MODULE":
            del os.environ[name]


class CeleryDispatcher(Dispatcher):
    def __init__(self, store: Store, settings: Settings) -> None:
        super().__init__(store, settings)
        assert settings.broker_url is not None
        self._app, self._queue = make_app(settings), settings.queue
        self._redis = settings.broker.client(**_TIMEOUTS, retry=Retry(NoBackoff(), 0))
        self._last_complaint: str | None = None

    def broker_is_up(self) -> bool:
        try:
            self._redis.ping()
        except redis.RedisError as error:
            if str(error) != self._last_complaint:  # a refused certificate must not pass for a mere outage
                log(f"The broker is unavailable: {error}", logging.WARNING)
            self._last_complaint = str(error)
            return False
        self._last_complaint = None
        return True

    def _signal(self, n_due: int) -> None:
        if n_due:
            waiting: Any = self._redis.llen(self._queue)
            for _ in range(n_due - waiting):
                self._app.send_task(TASK_NAME)
