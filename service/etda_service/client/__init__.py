"""The Python client. The names in `__all__` are public."""

from etda_service.client.client import Client, JobError
from etda_service.client.connection import ServiceError

__all__ = ["Client", "JobError", "ServiceError"]
