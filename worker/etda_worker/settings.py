"""Settings, from the environment. The API and the workers of one service need the same ones."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from etda_core.errors import InvalidInputError
from etda_core.support.limits import Limits, positive_number

DEFAULT_DATA_DIR = "etda-data"


@dataclass(frozen=True)
class Settings:
    redis_url: str = field(repr=False)
    data_dir: Path
    store_url: str | None
    simulators: Path | None
    expire_seconds: float | None
    lease_seconds: float
    cores: int | None
    limits: Limits

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> Self:
        redis_url = environment.get("ETDA_REDIS_URL", "")
        if not redis_url.startswith(("redis://", "rediss://", "unix://")):
            raise InvalidInputError(
                "ETDA_REDIS_URL",
                "is not a Redis URL" if redis_url else "is not set",
                "Give one such as redis://127.0.0.1:6379/0, or use etda serve without it.",
            )
        simulators = environment.get("ETDA_SIMULATORS")
        cores = _positive(environment, "ETDA_CORES")
        return cls(
            redis_url=redis_url,
            data_dir=Path(environment.get("ETDA_DATA_DIR") or DEFAULT_DATA_DIR).resolve(),
            store_url=environment.get("ETDA_STORE_URL") or None,
            simulators=Path(simulators).resolve() if simulators else None,
            expire_seconds=_positive(environment, "ETDA_EXPIRE_SECONDS"),
            lease_seconds=max(2.0, _positive(environment, "ETDA_LEASE_SECONDS") or 6.0),
            cores=None if cores is None else math.ceil(cores),
            limits=Limits.from_environment(environment),
        )


def _positive(environment: Mapping[str, str], variable: str) -> float | None:
    text = environment.get(variable, "").strip()
    return positive_number(variable, text) if text else None
