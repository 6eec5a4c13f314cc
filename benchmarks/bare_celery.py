"""A Celery task that does nothing, with its result kept in Redis."""

import os

from celery import Celery

app = Celery("bare", broker=os.environ["BARE_URL"], backend=os.environ["BARE_URL"])


@app.task(name="echo")
def echo(value: int) -> int:
    return value
