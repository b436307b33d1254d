"""`weirwatch certificate`: make the certificate by which servers know the daemon."""

import argparse
import json
from pathlib import Path

from supervisor.cli.arguments import positive_integer
from supervisor.errors import InputError
from supervisor.security.certificates import DEFAULT_DAYS, application_uri, make_certificate, thumbprint


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", type=Path, help="NAME.der or NAME.pem; the private key goes in NAME.key")
    add("--name", default="weirwatch", help="as the server's tools will show it (weirwatch)")
    add("--uri", help="the application URI (urn:HOST:NAME)")
    add("--host", action="append", default=[], help="a name or address of the host that uses it (this one)")
    add("--days", type=positive_integer, default=DEFAULT_DAYS, help=f"how long it is valid ({DEFAULT_DAYS})")


def run(arguments: argparse.Namespace) -> int:
    file: Path = arguments.file.absolute()
    if file.suffix.lower() not in (".der", ".pem"):
        raise InputError(f"{arguments.file}: the certificate's file must end in .der or .pem")
    key_file = file.with_suffix(".key")
    certificate = make_certificate(
        file, key_file, name=arguments.name, uri=arguments.uri, hosts=arguments.host, days=arguments.days
    ).certificate
    print(f"Application URI: {application_uri(certificate)}")
    print(f"Thumbprint:      {thumbprint(certificate)}")
    print(f"Valid until:     {certificate.not_valid_after_utc:%Y-%m-%d}")
    print(f"\nAdd {file.name} to the server's trusted certificates. In the site file, under [opcua]:\n")
    for key, path in (("certificate", file), ("private_key", key_file)):
        print(f"{key} = {json.dumps(str(path), ensure_ascii=False)}")
    return 0
