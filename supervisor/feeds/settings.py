"""Whether the feeds that a site asks for could be started here."""

import os
import socket
import ssl
from contextlib import suppress
from pathlib import Path

from cryptography import x509

from supervisor.errors import InputError
from supervisor.feeds.recipients import recipients
from supervisor.security.certificates import Identity, load_certificate, load_identity, may_serve
from supervisor.security.secrets import read_file, resolve_file
from supervisor.site.feeds import DEFAULT_HTTP, AlarmServerSettings, Feeds, is_loopback, split_address


def check_feeds(feeds: Feeds, site_file: Path, http: str | None) -> list[str]:
    """Returns warnings, and raises InputError. A port that is in use may be the running daemon's own."""
    for receiver in feeds.receivers:
        recipients(receiver, site_file)
    console_tls(feeds, site_file)
    _check_host("the console", *console_address(feeds, http))
    certificates = {"feeds.tls_certificate": feeds.tls_certificate}
    if feeds.opcua:
        alarm_server_identity(feeds.opcua, site_file)
        _check_host("feeds.opcua.bind:", *split_address(feeds.opcua.bind))
        certificates["feeds.opcua.certificate"] = feeds.opcua.certificate
    return [
        f"{key} was made for a client, and not for a server, so clients may refuse it."
        for key, file in certificates.items()
        if file and not may_serve(load_certificate(resolve_file(file, site_file)))
    ]


def console_address(feeds: Feeds, http: str | None) -> tuple[str, int]:
    try:
        host, port = split_address(http or feeds.http or DEFAULT_HTTP)
    except ValueError as error:
        raise InputError(f"--http: {error}") from None
    if not feeds.tls_certificate and not is_loopback(host):
        raise InputError(
            f"--http: a bind other than loopback, such as {host}, needs feeds.tls_certificate "
            "and feeds.tls_private_key in the site file"
        )
    return host, port


def alarm_server_identity(settings: AlarmServerSettings, site_file: Path) -> Identity | None:
    if not settings.certificate or not settings.private_key:
        return None
    return load_identity(*(resolve_file(f, site_file) for f in (settings.certificate, settings.private_key)))


def cannot_listen(who: str, host: str, port: int, error: OSError) -> InputError:
    cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
    return InputError(f"{who} cannot listen on {host}:{port}: {cause}")


def _check_host(who: str, host: str, port: int) -> None:
    """Takes some port at that address, and never listens on it."""
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            probe.bind((host, 0))
    except OSError as error:
        raise cannot_listen(who, host, port, error) from None


def console_tls(feeds: Feeds, site_file: Path) -> tuple[ssl.SSLContext | None, list[str]]:
    """The context, and the host names that its certificate is for."""
    if not feeds.tls_certificate or not feeds.tls_private_key:
        return None, []
    certificate, key = (
        resolve_file(name, site_file) for name in (feeds.tls_certificate, feeds.tls_private_key)
    )
    read_file(key)
    content = read_file(certificate)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # The empty password keeps OpenSSL from asking for one on the terminal.
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise InputError(
            f"feeds.tls_certificate: {certificate} and {key} must be a PEM certificate and its plain key"
        ) from None
    with suppress(x509.ExtensionNotFound):
        extensions = x509.load_pem_x509_certificates(content)[0].extensions
        names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        addresses = map(str, names.get_values_for_type(x509.IPAddress))
        return context, [*names.get_values_for_type(x509.DNSName), *addresses]
    return context, []
