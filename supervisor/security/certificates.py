"""Making and reading OPC UA application certificates."""

import ipaddress
import os
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from supervisor.errors import InputError
from supervisor.security.secrets import read_file, write_secret

# Every policy in use accepts this size, and some PLCs accept no other.
KEY_BITS = 2048
DEFAULT_DAYS = 5 * 365
PEM_MARK = b"-----BEGIN"


@dataclass(frozen=True)
class Identity:
    """A certificate with its private key."""

    certificate: x509.Certificate
    key: rsa.RSAPrivateKey


def make_certificate(
    certificate_file: Path,
    key_file: Path,
    *,
    name: str = "weirwatch",
    uri: str | None = None,
    hosts: Sequence[str] = (),
    days: int = DEFAULT_DAYS,
) -> Identity:
    """Write a new self-signed pair, good for a client, a server or a user. Never replaces a file.

    The certificate is PEM if its file ends in .pem, and otherwise DER, which PLC tools expect.
    """
    for path in (certificate_file, key_file):
        if os.path.lexists(path):
            raise InputError(f"{path}: already exists, and is left as it is")
    key = rsa.generate_private_key(public_exponent=65537, key_size=KEY_BITS)
    host = socket.gethostname()
    try:
        certificate = _self_signed(key, name, uri or f"urn:{host}:{quote(name)}", hosts or [host], days)
    except (ValueError, OverflowError) as error:
        raise InputError(f"the certificate cannot be made: {error}") from None
    for path in (certificate_file, key_file):
        path.parent.mkdir(parents=True, exist_ok=True)
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    write_secret(key_file, key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain))
    as_pem = certificate_file.suffix.lower() == ".pem"
    certificate_file.write_bytes(certificate.public_bytes(pem) if as_pem else to_der(certificate))
    return Identity(certificate, key)


def _self_signed(
    key: rsa.RSAPrivateKey, name: str, uri: str, hosts: Sequence[str], days: int
) -> x509.Certificate:
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, name),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "Weirwatch"),
        ]
    )
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    names = [x509.UniformResourceIdentifier(uri), *map(host_name, hosts)]
    roles = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    now, public = datetime.now(UTC), key.public_key()
    return (
        x509.CertificateBuilder(subject, subject, public, x509.random_serial_number())
        # A PLC's clock may be a time zone behind.
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage(roles), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )


def host_name(host: str) -> x509.IPAddress | x509.DNSName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def load_certificate(path: Path) -> x509.Certificate:
    return load_certificates(path)[0]


def load_certificates(path: Path) -> list[x509.Certificate]:
    """One or more, in PEM or DER, whatever the file is called."""
    content = read_file(path)
    try:
        return x509.load_pem_x509_certificates(content) if PEM_MARK in content else split_chain(content)
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path}: is not a certificate in PEM or DER") from None


def split_chain(der: bytes) -> list[x509.Certificate]:
    """A run of DER certificates: servers send their issuers after their own. Raises ValueError."""
    chain: list[x509.Certificate] = []
    while der or not chain:
        size = 4 + int.from_bytes(der[2:4])
        chain.append(x509.load_der_x509_certificate(der[:size]))
        der = der[size:]
    return chain


def load_identity(certificate_file: Path, key_file: Path) -> Identity:
    certificate, content = load_certificate(certificate_file), read_file(key_file)
    try:
        key = _parse_key(content)
    except TypeError:
        raise InputError(f"{key_file}: has a passphrase; remove it, and guard the file instead") from None
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(f"{key_file}: is not a private key in PEM or DER") from None
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise InputError(f"{key_file}: is not the RSA key of {certificate_file}")
    return Identity(certificate, key)


# Checking a key takes longer than the rest of a reconnection, at which the files are read again.
@lru_cache(maxsize=16)
def _parse_key(content: bytes) -> object:
    load = serialization.load_pem_private_key if PEM_MARK in content else serialization.load_der_private_key
    return load(content, password=None)


def to_der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def application_uri(certificate: x509.Certificate) -> str | None:
    """The URI that an application holding this certificate must give as its own."""
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return None
    return next(iter(names.get_values_for_type(x509.UniformResourceIdentifier)), None)


def may_serve(certificate: x509.Certificate) -> bool:
    """False if it lists its uses, and being a server is not among them."""
    try:
        uses = certificate.extensions.get_extension_for_class(x509.ExtendedKeyUsage).value
    except x509.ExtensionNotFound:
        return True
    return any(
        use in (ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.ANY_EXTENDED_KEY_USAGE) for use in uses
    )


def thumbprint(certificate: x509.Certificate) -> str:
    """As OPC UA tools show it, for people to compare. Trust never rests on it."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()
