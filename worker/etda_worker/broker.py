"""The Celery app. Its one message wakes a worker, which then asks the records what to do.

A wake-up carries nothing, so one that is lost, late or doubled does no harm.
"""

import logging
import os
from typing import Any

from celery import Celery
from kombu import Connection
from kombu.transport import redis as kombu_redis

from etda_worker.connection import RedisAddress

WAKE_TASK = "etda.wake"
IGNORED_VARIABLES = (
    "CELERY_BROKER_URL",
    "CELERY_BROKER_READ_URL",
    "CELERY_BROKER_WRITE_URL",
    "CELERY_RESULT_BACKEND",
    "CELERY_CONFIG_MODULE",
    "CELERY_LOADER",
)
"""Another program's. Celery would put them before any setting of ours."""

log = logging.getLogger("etda.broker")


class _Channel(kombu_redis.Channel):  # type: ignore[misc]
    """Connects as the records do. Celery reads a URL in its own way, and knows fewer options."""

    def _connparams(self, asynchronous: bool = False) -> dict[str, Any]:
        options: dict[str, Any] = self.connection.client.transport_options["address"].options
        self.connection_class = options["connection_class"]
        own = super()._connparams(asynchronous)
        defaults = {"health_check_interval": self.health_check_interval}
        return (
            defaults | options | {key: own[key] for key in ("connection_class", "max_connections")}
        )


class _Transport(kombu_redis.Transport):  # type: ignore[misc]
    Channel = _Channel


class _Connection(Connection):  # type: ignore[misc]
    def ensure_connection(self, *args: Any, **kwargs: Any) -> Any:
        # Celery's own pause between reconnections grows to 30 s and has no setting.
        pauses = {"interval_start": 1, "interval_step": 0, "interval_max": 1}
        return super().ensure_connection(*args, **(kwargs | pauses))

    def as_uri(self, *_: Any, **__: Any) -> str:
        """What Celery's log calls the server."""
        return f"Redis at {self.transport_options['address']}"


def create_celery(address: RedisAddress) -> Any:
    for variable in IGNORED_VARIABLES:
        os.environ.pop(variable, None)
    app = Celery("etda", set_as_current=False, fixups=[])
    app.conf.update(
        accept_content=["json"],
        task_serializer="json",
        task_default_queue="etda",
        task_ignore_result=True,
        task_publish_retry=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_url="localhost",  # _Channel ignores it, but Celery warns without one
        broker_transport=f"{__name__}:{_Transport.__name__}",
        broker_transport_options={"address": address, "max_retries": 0},
        worker_prefetch_multiplier=1,
        worker_disable_prefetch=True,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
    )
    app.amqp.Connection = _Connection
    return app


def wake_workers(app: Any, count: int = 1) -> None:
    """Never raises: the work is recorded by now, and will be found without a wake-up."""
    try:
        for _ in range(count):
            app.send_task(WAKE_TASK, ignore_result=True)
    except Exception as error:
        log.warning("A wake-up was not sent; the reaper will send another: %r", error)
