"""The site file's OPC UA keys: servers, and the tags on them."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from supervisor.site.node_ids import parse_node
from supervisor.site.tables import Name, Number, Positive, Table

DEFAULT_PORT = 4840
# A further server takes the keys that it leaves out from [opcua], but these groups whole or not at all.
_KEY_GROUPS = (
    {"certificate", "private_key"},
    {"server_certificate", "trust_store"},
    {"username", "password_file", "user_certificate", "user_private_key"},
)


def _node(text: str) -> str:
    parse_node(text)
    return text


def _endpoint(url: str) -> str:
    if "@" in url:
        raise ValueError("must not hold a login; use username and password_file")
    try:
        parts = urlsplit(url)
        if parts.scheme == "opc.tcp" and parts.hostname and parts.port != 0 and url.isprintable():
            parts.hostname.encode("idna")
            return url
    except ValueError:
        pass
    raise ValueError(f"must be like 'opc.tcp://HOST:PORT', not {url!r:.80}")


def _file(path: str) -> str:
    if not path or not path.isprintable():
        raise ValueError("must be the path of a file, or 'credential:NAME'")
    return path


Node = Annotated[str, AfterValidator(_node)]
# Relative to the site file's folder; or "credential:NAME", one of systemd's credentials.
File = Annotated[str, AfterValidator(_file)]


class Server(Table):
    """How to reach one OPC UA server, and whom to trust there."""

    endpoint: Annotated[str, AfterValidator(_endpoint)]
    security: Literal["none", "sign", "sign_and_encrypt"] = "sign_and_encrypt"
    policy: Literal["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"] | None = None
    certificate: File | None = None
    private_key: File | None = None
    server_certificate: File | None = None
    trust_store: File | None = None
    username: Name | None = None
    password_file: File | None = None
    user_certificate: File | None = None
    user_private_key: File | None = None
    heartbeat_node: Node | None = None
    # The other server of a redundant pair.
    standby_endpoint: Annotated[str, AfterValidator(_endpoint)] | None = None
    standby_certificate: File | None = None
    timeout_s: Annotated[float, Field(ge=0.01, le=600)] = 10.0
    max_age_s: Positive | None = None

    @model_validator(mode="after")
    def _keys_come_in_pairs(self) -> Self:
        for first, second in (
            ("certificate", "private_key"),
            ("username", "password_file"),
            ("user_certificate", "user_private_key"),
        ):
            if (getattr(self, first) is None) != (getattr(self, second) is None):
                raise ValueError(f"{first} and {second} go together")
        if self.username and self.user_certificate:
            raise ValueError("log in with username or with user_certificate, not both")
        if self.server_certificate and self.trust_store:
            raise ValueError("trust server_certificate or a trust_store, not both")
        if self.standby_endpoint == self.endpoint:
            raise ValueError("standby_endpoint must not be the endpoint itself")
        if self.standby_certificate and not self.standby_endpoint:
            raise ValueError("standby_certificate needs standby_endpoint")
        return self

    def pair(self) -> list["Server"]:
        """This server, and then any standby, which has the same tags and the same login."""
        if self.standby_endpoint is None:
            return [self]
        own = {"server_certificate": self.standby_certificate, "trust_store": None}
        return [
            self,
            self.model_copy(
                update={"endpoint": self.standby_endpoint} | (own if self.standby_certificate else {})
            ),
        ]

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.endpoint)
        return parts.hostname or "", parts.port or DEFAULT_PORT


class FurtherServer(Server):
    name: Name


class Opcua(Server):
    further: list[FurtherServer] = Field(alias="server", default_factory=list, max_length=1000)

    def servers(self) -> dict[str | None, Server]:
        """Every server, complete, under the name that a tag's `server` key gives: None for this one."""
        shared = self.model_dump(
            exclude={"further", "heartbeat_node", "standby_endpoint", "standby_certificate"}
        )
        servers: dict[str | None, Server] = {None: Server(**self.model_dump(exclude={"further"}))}
        for server in self.further:
            own = server.model_dump(exclude_unset=True, exclude={"name"})
            replaced = set().union(*(group for group in _KEY_GROUPS if group & own.keys()))
            servers[server.name] = Server(**{k: v for k, v in shared.items() if k not in replaced} | own)
        return servers


@dataclass(frozen=True)
class Tag:
    """One value on a server: metres = raw * scale + offset."""

    node: str
    server: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    valid_min_m: float | None = None
    valid_max_m: float | None = None

    def to_metres(self, raw: float) -> float:
        return raw * self.scale + self.offset

    def to_raw(self, metres: float) -> float:
        return (metres - self.offset) / self.scale

    def is_valid(self, metres: float) -> bool:
        low, high = self.valid_min_m, self.valid_max_m
        return (low is None or metres >= low) and (high is None or metres <= high)


class TagKeys(Table):
    """The keys with which a gate's or a sensor's table describes its `tag`."""

    node: Node
    server: str | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    valid_min_m: Number | None = None
    valid_max_m: Number | None = None

    @model_validator(mode="after")
    def _conversion_is_usable(self) -> Self:
        if abs(self.scale) < 1e-12:
            raise ValueError("scale must not be 0")
        low, high = self.valid_min_m, self.valid_max_m
        if low is not None and high is not None and high <= low:
            raise ValueError("valid_max_m must be above valid_min_m")
        return self

    @property
    def tag(self) -> Tag:
        return Tag(self.node, self.server, self.scale, self.offset, self.valid_min_m, self.valid_max_m)
