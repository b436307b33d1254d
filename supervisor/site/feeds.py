"""The site file's keys for the journal and the alarm feeds."""

import ipaddress
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from supervisor.site.opcua import File
from supervisor.site.tables import Name, Table

DEFAULT_HTTP = "127.0.0.1:8740"


def split_address(address: str) -> tuple[str, int]:
    """HOST:PORT, with an IPv6 host in brackets. Raises ValueError."""
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port is not None and parts.netloc == address and "@" not in address:
            parts.hostname.encode("idna")
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ValueError(f"must be HOST:PORT, such as 127.0.0.1:8740, not {address!r:.80}")


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _address(address: str) -> str:
    split_address(address)
    return address


Address = Annotated[str, AfterValidator(_address)]


class JournalSettings(Table):
    retention_days: Annotated[float, Field(gt=0, le=36_500)] = 400.0
    max_size_mb: Annotated[float, Field(ge=1, le=1e6)] = 1000.0


class Receiver(Table):
    """A webhook, mailbox or chat room, as an Apprise URL."""

    name: Name
    url: str | None = None
    url_file: File | None = None
    min_priority: Literal["high", "medium", "low"] = "low"

    @model_validator(mode="after")
    def _has_one_url(self) -> Self:
        if (self.url is None) == (self.url_file is None):
            raise ValueError("needs url or url_file, not both")
        return self


class AlarmServerSettings(Table):
    """The daemon's own OPC UA server, for Alarms & Conditions clients."""

    bind: Address
    certificate: File | None = None
    private_key: File | None = None

    @model_validator(mode="after")
    def _is_encrypted_off_loopback(self) -> Self:
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("certificate and private_key go together")
        if not self.certificate and not is_loopback(split_address(self.bind)[0]):
            raise ValueError("a bind other than loopback needs certificate and private_key")
        return self


class Feeds(Table):
    http: Address | None = None
    hosts: list[Name] = Field(default_factory=list)
    tls_certificate: File | None = None
    tls_private_key: File | None = None
    max_shelve_hours: Annotated[float, Field(gt=0, le=8760)] = 24.0
    opcua: AlarmServerSettings | None = None
    receivers: list[Receiver] = Field(alias="notify", default_factory=list, max_length=32)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.tls_certificate is None) != (self.tls_private_key is None):
            raise ValueError("tls_certificate and tls_private_key go together")
        if self.http and not self.tls_certificate and not is_loopback(split_address(self.http)[0]):
            raise ValueError("an http bind other than loopback needs tls_certificate and tls_private_key")
        names = [receiver.name for receiver in self.receivers]
        if len(set(names)) < len(names):
            raise ValueError(f"notify: the name {max(names, key=names.count)!r} is used twice")
        return self
