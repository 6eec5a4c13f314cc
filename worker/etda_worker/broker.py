"""The Celery app. Its one message wakes a worker, which then asks the records what to do.

A wake-up carries nothing, so one that is lost, late or doubled does no harm.
"""

import logging
from typing import Any

from celery import Celery
from kombu import Connection
from kombu.exceptions import KombuError
from redis import RedisError

from etda_worker.records.records import TIMEOUT_SECONDS
from etda_worker.settings import Settings

WAKE_TASK = "etda.wake"

log = logging.getLogger("etda.broker")


class _PromptConnection(Connection):  # type: ignore[misc]
    """Celery's own pause between reconnections grows to 30 s and has no setting."""

    def ensure_connection(self, *args: Any, **kwargs: Any) -> Any:
        pauses = {"interval_start": 1, "interval_step": 0, "interval_max": 1}
        return super().ensure_connection(*args, **(kwargs | pauses))


def create_celery(settings: Settings) -> Any:
    url = settings.redis_url
    if url.startswith("unix://"):
        url = url.replace("unix://", "redis+socket://", 1).replace("?db=", "?virtual_host=")
    app = Celery("etda", broker=url, set_as_current=False, fixups=[])
    app.conf.update(
        accept_content=["json"],
        task_serializer="json",
        task_default_queue="etda",
        task_ignore_result=True,
        task_publish_retry=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_use_ssl={"ssl_cert_reqs": "required"} if url.startswith("rediss://") else None,
        broker_transport_options={
            "socket_timeout": TIMEOUT_SECONDS,
            "socket_connect_timeout": TIMEOUT_SECONDS,
            "max_retries": 0,
        },
        worker_prefetch_multiplier=1,
        worker_disable_prefetch=True,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
    )
    app.amqp.Connection = _PromptConnection
    return app


def wake_workers(app: Any, count: int = 1) -> None:
    try:
        for _ in range(count):
            app.send_task(WAKE_TASK, ignore_result=True)
    except (KombuError, RedisError, OSError) as error:
        log.warning("A wake-up was not sent; the reaper will send another: %s", error)
