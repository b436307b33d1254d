"""Who may connect, log in and start attacks. The site file's own security keys say most of it."""

import hmac
import ipaddress
import socket
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole

from supervisor.errors import InputError
from supervisor.security.certificates import (
    Identity,
    load_certificate,
    load_identity,
    make_certificate,
    to_der,
)
from supervisor.security.secrets import read_secret, resolve_file
from supervisor.site.opcua import Server

APPLICATION_URI = "urn:weirwatch:emulator:server"
ATTACK_LOGIN = "attacker"
POLICIES = {
    "Basic256Sha256": "Basic256Sha256",
    "Aes128_Sha256_RsaOaep": "Aes128Sha256RsaOaep",
    "Aes256_Sha256_RsaPss": "Aes256Sha256RsaPss",
}


@dataclass(frozen=True)
class AccessOptions:
    """What the command line adds to the site's keys."""

    certificate: Path | None = None
    trusted: list[Path] = field(default_factory=list)
    attack_password_file: Path | None = None


class Access:
    """One endpoint's rules. It replaces asyncua's user manager, which lets anyone in as `admin`."""

    def __init__(self, server: Server, site_file: Path, options: AccessOptions) -> None:
        def file(value: str) -> Path:
            return resolve_file(value, site_file)

        self._server = server
        self.on_loopback = is_loopback(server.address[0])
        self._passwords: dict[str, str] = {}
        if server.username and server.password_file:
            self._passwords[server.username] = read_secret(file(server.password_file))
        if options.attack_password_file:
            if ATTACK_LOGIN in self._passwords:
                raise InputError(f"opcua.username: {ATTACK_LOGIN!r} is the attack controls' own login")
            self._passwords[ATTACK_LOGIN] = read_secret(options.attack_password_file)
        user = server.user_certificate
        self._user_certificate = to_der(load_certificate(file(user))) if user else None
        self._needs_login = bool(server.username or user)

        self.identity: Identity | None = None
        self._trusted: list[bytes] = []
        if server.security != "none":
            clients = options.trusted + ([file(server.certificate)] if server.certificate else [])
            if not clients:
                raise InputError(
                    "opcua.certificate: a secure emulator must know its clients; make a certificate with "
                    '`weirwatch certificate` and name it here, or pass --trust, or set security = "none"'
                )
            self._trusted = [to_der(load_certificate(path)) for path in clients]
            pinned = file(server.server_certificate) if server.server_certificate else None
            self.identity = _own_identity(options.certificate or pinned, server.address[0])

    @property
    def policies(self) -> list[ua.SecurityPolicyType]:
        security, policy = self._server.security, self._server.policy
        if security == "none":
            return [ua.SecurityPolicyType.NoSecurity]
        modes = ["SignAndEncrypt", "Sign"] if security == "sign" else ["SignAndEncrypt"]
        names = [POLICIES[policy]] if policy else POLICIES.values()
        return [ua.SecurityPolicyType[f"{name}_{mode}"] for name in names for mode in modes]

    @property
    def tokens(self) -> list[type]:
        offered = {
            ua.AnonymousIdentityToken: not self._needs_login,
            ua.UserNameIdentityToken: self._passwords,
            ua.X509IdentityToken: self._user_certificate,
        }
        return [token for token, wanted in offered.items() if wanted]

    def trusts_channel(self, certificate: bytes | None) -> bool:
        """An insecure channel has no certificate. A client may send its issuers after its own."""
        return self.identity is None or (certificate or b"").startswith(tuple(self._trusted))

    def get_user(
        self, iserver: Any, username: str | None = None, password: str | None = None, certificate: Any = None
    ) -> User | None:
        if username is not None:
            known = self._passwords.get(username)
            right = known is not None and hmac.compare_digest(known.encode(), (password or "").encode())
            return User(UserRole.User, username) if right else None
        if self._user_certificate is not None and certificate == self._user_certificate:
            return User(UserRole.User)
        return None if self._needs_login else User(UserRole.User)

    def may_attack(self, user: User) -> bool:
        return self.on_loopback or user.name == ATTACK_LOGIN


def is_loopback(host: str) -> bool:
    try:
        addresses = {str(found[4][0]) for found in socket.getaddrinfo(host, None)}
    except socket.gaierror as error:
        raise InputError(f"opcua.endpoint: cannot find the host {host!r}: {error.strerror}") from None
    return all(ipaddress.ip_address(address).is_loopback for address in addresses)


def _own_identity(certificate: Path | None, host: str) -> Identity:
    if certificate is None:
        raise InputError(
            "opcua.server_certificate: a secure emulator needs a certificate; name a file here or with "
            "--certificate, and the emulator makes it if it does not exist"
        )
    key = certificate.with_suffix(".key")
    if not certificate.exists():
        hosts = list(dict.fromkeys([host, socket.gethostname()]))
        return make_certificate(certificate, key, name="Weirwatch emulator", uri=APPLICATION_URI, hosts=hosts)
    if not key.exists():
        raise InputError(
            f"{certificate}: its key {key.name} is not beside it, so the emulator cannot serve it. "
            "If it is a real server's, give the rig a site file that names a new file"
        )
    return load_identity(certificate, key)
