"""Who we are to a server, and which of its endpoints is safe enough to use."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from asyncua import ua
from asyncua.crypto import security_policies

from supervisor.errors import InputError
from supervisor.link.faults import SECURE_IT, RefusedError
from supervisor.link.trust import Trust
from supervisor.security.certificates import Identity, application_uri, load_identity, split_chain
from supervisor.security.secrets import read_secret, resolve_file
from supervisor.site.opcua import Server

MODES = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
# In order of preference. The standard has withdrawn the older ones.
POLICIES = {
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
    "Aes256_Sha256_RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
    "Aes128_Sha256_RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
}
MOST_PRESUMED = 4


@dataclass(frozen=True)
class Credentials:
    """The contents of the files that one server's keys name."""

    application: Identity | None
    trust: Trust | None
    user: Identity | None
    password: str | None = field(repr=False)


def load_credentials(server: Server, site_file: Path) -> Credentials:
    """Raises InputError, naming the key."""
    path = partial(resolve_file, site_file=site_file)
    application = trust = user = password = None
    if server.security != "none":
        with _key("certificate"):
            if not (server.certificate and server.private_key):
                raise InputError(
                    f'needed while opcua.security is "{server.security}"; make one with '
                    '`weirwatch certificate`, or on a test rig say security = "none"'
                )
            application = load_identity(path(server.certificate), path(server.private_key))
            if application_uri(application.certificate) is None:
                raise InputError("has no application URI; make one with `weirwatch certificate`")
        if server.trust_store:
            with _key("trust_store"):
                trust = Trust.store(path(server.trust_store))
        else:
            is_standby = server.endpoint == server.standby_endpoint and server.standby_certificate
            with _key("standby_certificate" if is_standby else "server_certificate"):
                if not server.server_certificate:
                    raise InputError(f"this or trust_store is needed, to know {server.endpoint} from a fake")
                trust = Trust.pinned(path(server.server_certificate))
    if server.password_file:
        with _key("password_file"):
            password = read_secret(path(server.password_file))
    if server.user_certificate and server.user_private_key:
        with _key("user_certificate"):
            user = load_identity(path(server.user_certificate), path(server.user_private_key))
    return Credentials(application, trust, user, password)


def load_pair(server: Server, site_file: Path) -> list[tuple[Server, Credentials]]:
    """The server and then any standby, each with its credentials."""
    return [(each, load_credentials(each, site_file)) for each in server.pair()]


@contextmanager
def _key(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"opcua.{name}: {error}") from None


def choose_endpoint(server: Server, offered: list[ua.EndpointDescription]) -> ua.EndpointDescription:
    """Never one with less security than the site asks for."""
    policies = ["None"] if server.security == "none" else [server.policy] if server.policy else [*POLICIES]
    for policy in policies:
        for endpoint in offered:
            if endpoint.SecurityMode == MODES[server.security] and _policy_name(endpoint) == policy:
                return endpoint
    words = {mode: word for word, mode in MODES.items()}
    offers = sorted({f"{words.get(each.SecurityMode)} with {_policy_name(each)}" for each in offered})
    raise RefusedError(
        f'opcua.security is "{server.security}" with {" or ".join(policies)}, '
        f"but the server offers only: {', '.join(offers)}; "
        + (
            SECURE_IT
            if server.security == "none"
            else "enable that on the server, or set security and policy to one of these"
        )
    )


def presumed_policies(server: Server, credentials: Credentials) -> list[security_policies.SecurityPolicy]:
    """For a server that shows no endpoints: each policy, with each certificate that could be its own."""
    ours, trust = credentials.application, credentials.trust
    if ours is None or trust is None or len(trust.certificates) > MOST_PRESUMED:
        return []
    return [
        POLICIES[policy](theirs, ours.certificate, ours.key, MODES[server.security])
        for theirs in trust.certificates
        for policy in ([server.policy] if server.policy else POLICIES)
    ]


def channel_policy(
    server: Server, credentials: Credentials, endpoint: ua.EndpointDescription
) -> security_policies.SecurityPolicy:
    """The channel's keys, bound to the server's certificate once that is trusted."""
    if credentials.application is None or credentials.trust is None:
        return security_policies.SecurityPolicyNone()
    chain = split_chain(endpoint.ServerCertificate or b"")
    credentials.trust.check(chain, server.address[0])
    ours = credentials.application
    return POLICIES[_policy_name(endpoint)](chain[0], ours.certificate, ours.key, endpoint.SecurityMode)


def _policy_name(endpoint: ua.EndpointDescription) -> str:
    return (endpoint.SecurityPolicyUri or "").rpartition("#")[2]
