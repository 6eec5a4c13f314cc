"""The one reading of ETDA_REDIS_URL. The records, their notices and Celery all connect by it."""

import re
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from etda_core.errors import InvalidInputError

_TIMEOUTS = dict.fromkeys(["socket_timeout", "socket_connect_timeout"], 2.0)
_EXAMPLE = "Give one such as redis://127.0.0.1:6379/0"


# The plain repr hides the password, and is unique: Celery tells its pools apart by it.
@dataclass(frozen=True, repr=False)
class RedisAddress:
    options: dict[str, Any]
    """The arguments of a redis-py connection pool."""

    @classmethod
    def parse(cls, url: str) -> Self:
        """No refusal quotes the URL, which may hold a password."""
        if not url:
            raise _refusal("is not set", f"{_EXAMPLE}, or use etda serve without it.")
        try:
            options = parse_url(url)  # type: ignore[no-untyped-call]
        except ValueError as error:
            if option := re.match(r"Invalid value for '(\w+)'", str(error)):
                raise _refusal(f"has a bad value for {option[1]}", "Correct it.") from None
            remedy = f"{_EXAMPLE}. In a password, write / ? # as %2F %3F %23."
            raise _refusal("is not a Redis URL", remedy) from None
        parts = urlsplit(url)
        if parts.scheme == "unix":
            if parts.hostname or not parts.path:
                raise _refusal("names no socket", "Write three slashes: unix:///run/redis.sock.")
        elif not re.fullmatch(r"/*[0-9]*/*", parts.path):
            # redis-py would quietly take database 0.
            raise _refusal("has a path that is not a database's number", f"{_EXAMPLE}.")
        options = {"connection_class": redis.Connection, "db": 0, **_TIMEOUTS, **options}
        options.pop("decode_responses", None)
        try:
            redis.ConnectionPool(**options).make_connection()
        except (TypeError, ValueError, redis.RedisError) as error:
            unknown = re.search(r"unexpected keyword argument '(\w+)'", str(error))
            cause = f"{unknown[1]} is not an option of {parts.scheme}://" if unknown else str(error)
            raise _refusal(cause, "Correct it or take it out.") from None
        return cls(options)

    def __str__(self) -> str:
        options = self.options
        server = f"{options.get('host', 'localhost')}:{options.get('port', 6379)}"
        return f"{options.get('path', server)}, database {options['db']}"

    def client(self) -> Any:
        """Return a client that gives text, and fails at once instead of trying again."""
        own: dict[str, Any] = {"decode_responses": True, "retry": Retry(NoBackoff(), 0)}
        return redis.Redis.from_pool(redis.ConnectionPool(**self.options | own))


def _refusal(cause: str, remedy: str) -> InvalidInputError:
    return InvalidInputError("ETDA_REDIS_URL", cause, remedy)
