"""Secrets and certificates on disk."""

import stat

import pytest

from supervisor.cli import main
from supervisor.security.certificates import application_uri, load_identity
from supervisor.security.secrets import read_secret

PASSWORD = "sluice gate ø 42"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_secret_is_read_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "secret").write_bytes(f"{PASSWORD}\r\n".encode(encoding))
    assert read_secret(tmp_path / "secret") == PASSWORD


def test_the_certificate_command_guards_its_key_and_replaces_nothing(tmp_path, capsys):
    certificate, key = tmp_path / "pki" / "client.pem", tmp_path / "pki" / "client.key"
    assert main(["certificate", str(certificate), "--uri", "urn:control-room"]) == 0
    assert f'private_key = "{key}"' in capsys.readouterr().out
    assert application_uri(load_identity(certificate, key).certificate) == "urn:control-room"
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    before = key.read_bytes()
    assert main(["certificate", str(certificate.with_suffix(".der"))]) == 2
    assert "already exists" in capsys.readouterr().err
    assert key.read_bytes() == before
