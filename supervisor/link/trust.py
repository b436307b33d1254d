"""Which server certificates to believe: one that is pinned, or those that a trust store vouches for."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.x509 import verification

from supervisor.errors import InputError
from supervisor.link.faults import RefusedError
from supervisor.security.certificates import (
    PEM_MARK,
    host_name,
    load_certificate,
    load_certificates,
    may_serve,
    thumbprint,
)
from supervisor.security.secrets import read_file

CERTIFICATE_SUFFIXES = (".der", ".pem", ".crt", ".cer")


@dataclass(frozen=True)
class Trust:
    # The site key that this came from, for messages.
    key: str
    certificates: list[x509.Certificate]
    revocations: list[x509.CertificateRevocationList]

    @classmethod
    def pinned(cls, path: Path) -> Self:
        return cls("server_certificate", [load_certificate(path)], [])

    @classmethod
    def store(cls, folder: Path) -> Self:
        try:
            files = sorted(folder.iterdir())
        except OSError as error:
            raise InputError(f"{folder}: cannot be listed: {error.strerror}") from None
        listed = [file for file in files if file.suffix.lower() in CERTIFICATE_SUFFIXES]
        certificates = [certificate for file in listed for certificate in load_certificates(file)]
        if not certificates:
            raise InputError(f"{folder}: holds no certificate ({', '.join(CERTIFICATE_SUFFIXES)})")
        return cls("trust_store", certificates, [_load_crl(f) for f in files if f.suffix.lower() == ".crl"])

    def check(self, chain: list[x509.Certificate], host: str) -> None:
        """Raises RefusedError unless the first certificate is listed, or a listed authority issued it."""
        offered = chain[0]
        shown = f"the server's certificate (thumbprint {thumbprint(offered)})"
        if offered not in self.certificates:
            if self.key == "server_certificate":
                pinned = thumbprint(self.certificates[0])
                raise RefusedError(
                    f"{shown} is not the pinned server_certificate ({pinned}); "
                    "if the server's own tools show the same thumbprint, pin that one"
                )
            try:
                chain = self._verifier(host).verify(offered, chain[1:])
            except (verification.VerificationError, ValueError) as error:
                raise RefusedError(
                    f"{shown} is not in trust_store, nor validly issued for {host} by an authority there "
                    f"({error})"
                ) from None
            if not may_serve(offered):
                raise RefusedError(f"{shown} was issued for a client, and not for a server")
        for revocations in self.revocations:
            for issued in (each for each in chain if each.issuer == revocations.issuer):
                if revocations.get_revoked_certificate_by_serial_number(issued.serial_number) is not None:
                    raise RefusedError(f"{shown} is revoked by a list in trust_store")

    def warnings(self, offered: x509.Certificate | None = None) -> list[str]:
        """What is amiss but no reason to stop a canal: the engineer chose these files, and they may age."""
        found = [
            f"A revocation list in trust_store was due for renewal on {due:%Y-%m-%d}, so a certificate that "
            "was revoked since is still accepted; fetch the current list."
            for each in self.revocations
            if (due := each.next_update_utc) and due < datetime.now(UTC)
        ]
        server = offered or (self.certificates[0] if self.key == "server_certificate" else None)
        if server and not may_serve(server):
            found.append("The server's certificate was made for a client, and not for a server; replace it.")
        return found

    def _verifier(self, host: str) -> verification.ServerVerifier:
        # The web's rules for extensions would refuse most certificates that OPC UA tools make.
        anything, either = verification.ExtensionPolicy.permit_all(), verification.Criticality.AGNOSTIC
        builder = verification.PolicyBuilder().store(verification.Store(self.certificates))
        return builder.extension_policies(
            ca_policy=anything.require_present(x509.BasicConstraints, either, _is_authority),
            ee_policy=anything.require_present(x509.SubjectAlternativeName, either, None),
        ).build_server_verifier(host_name(host))


def _is_authority(_policy: object, _certificate: object, constraints: x509.BasicConstraints) -> None:
    if not constraints.ca:
        raise ValueError("its issuer is not an authority")


def _load_crl(path: Path) -> x509.CertificateRevocationList:
    content = read_file(path)
    try:
        return x509.load_pem_x509_crl(content) if PEM_MARK in content else x509.load_der_x509_crl(content)
    except ValueError:
        raise InputError(f"{path}: is not a revocation list in PEM or DER") from None
