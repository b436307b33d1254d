"""The site file's OPC UA keys: servers, and the tags on them."""

from typing import TYPE_CHECKING, Literal

from supervisor.errors import InputError
from supervisor.site.tables import Table

if TYPE_CHECKING:
    from supervisor.site.schema import Site


class Opcua(Table):
    endpoint: str
    security: Literal["none", "sign_and_encrypt"] = "sign_and_encrypt"


class Tag(Table):
    """The keys that every gate and sensor has for its place on a server."""

    node: str


def check_tags(site: "Site") -> None:
    owners: dict[str, str] = {}
    for entry in (*site.gates, *site.sensors):
        if owners.setdefault(entry.node, entry.name) != entry.name:
            raise InputError(f"node: {entry.name} and {owners[entry.node]} share the tag {entry.node!r}")
