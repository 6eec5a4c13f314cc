"""Settings, from the environment. The API and the workers of one service need the same ones."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from etda_core.support.limits import Limits, positive_number
from etda_worker.connection import RedisAddress

DEFAULT_DATA_DIR = "etda-data"


@dataclass(frozen=True)
class Settings:
    redis: RedisAddress
    data_dir: Path
    store_url: str | None
    simulators: Path | None
    expire_seconds: float | None
    lease_seconds: float
    cores: int | None
    limits: Limits

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> Self:
        simulators = environment.get("ETDA_SIMULATORS")
        cores = _positive(environment, "ETDA_CORES")
        return cls(
            redis=RedisAddress.parse(environment.get("ETDA_REDIS_URL", "").strip()),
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
