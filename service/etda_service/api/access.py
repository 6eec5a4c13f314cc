"""Who may use the service, and whose jobs they see."""

import hashlib
import ipaddress
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self
from urllib.parse import urlsplit

from etda_core.errors import InvalidInputError

DEFAULT_OWNER = "default"


@dataclass(frozen=True)
class Access:
    owners: dict[str, str]
    """By the hash of a key, which also makes a look-up's time tell nothing of the keys."""
    allowed_hosts: frozenset[str]
    allow_open: bool

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> Self:
        owners = {}
        for entry in _listed(environment, "ETDA_API_KEYS"):
            name, _, key = entry.rpartition(":")
            if not key or not re.fullmatch(r"[\w.-]*", name) or not key.isascii():
                remedy = "Give key or name:key, in ASCII, with commas between."
                raise InvalidInputError("ETDA_API_KEYS", "has an entry that is malformed", remedy)
            owners[_hashed(key)] = name or _hashed(key)[:32]
        hosts = frozenset(host.lower() for host in _listed(environment, "ETDA_ALLOWED_HOSTS"))
        allow_open = environment.get("ETDA_ALLOW_OPEN_ACCESS", "").lower() in {"1", "true", "yes"}
        return cls(owners, hosts, allow_open)

    def check_listening_on(self, host: str) -> None:
        address = _address(host)
        if not (
            self.owners
            or self.allow_open
            or host == "localhost"
            or (address and address.is_loopback)
        ):
            raise InvalidInputError(
                "--host",
                f"listening on {host} would let anyone on the network run and read jobs",
                "Set ETDA_API_KEYS, or set ETDA_ALLOW_OPEN_ACCESS=1 if the network is trusted.",
            )

    def owner(self, key: str | None) -> str | None:
        return self.owners.get(_hashed(key or "")) if self.owners else DEFAULT_OWNER

    def foreign_page(self, headers: Mapping[str, str]) -> str | None:
        """Without keys, say why a request may come from another site's page in a browser."""
        if self.owners:
            return None
        host = headers.get("host", "").lower()
        name = _host_name(f"//{host}")
        # A site can point its own domain at this machine, but cannot own these kinds of name.
        local = _address(name) or "." not in name or name.endswith(".localhost")
        if not local and name not in self.allowed_hosts:
            return "This host name is not in ETDA_ALLOWED_HOSTS, and the service has no API keys."
        origin = headers.get("origin", f"//{host}").lower()
        same = origin.partition("//")[2] == host or _host_name(origin) in self.allowed_hosts
        if not same or headers.get("sec-fetch-site") in {"cross-site", "same-site"}:
            return "Pages from other origins may not use a service that has no API keys."
        return None


def _listed(environment: Mapping[str, str], variable: str) -> list[str]:
    return environment.get(variable, "").replace(",", " ").split()


def _hashed(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()


def _host_name(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return "unreadable.invalid"


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None
