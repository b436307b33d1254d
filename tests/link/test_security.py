"""Whom the daemon trusts, how it logs in, and what it says when either fails."""

import ipaddress
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.x509.oid import ExtendedKeyUsageOID

from supervisor.daemon.preflight import preflight
from supervisor.errors import InputError
from supervisor.link.faults import RefusedError
from supervisor.link.trust import Trust
from supervisor.security.certificates import load_certificate, load_identity, to_der
from tests.support.bench import write_site
from tests.support.waiting import until

Policy = ua.SecurityPolicyType
PASSWORD = "sluice gate ø 42"


def identity(pki, name):
    return load_identity(pki / f"{name}.der", pki / f"{name}.key")


@pytest.fixture
def secured(bench, pki, tmp_path):
    """Its files are named relative to the site file, which is not in the working directory."""
    (tmp_path / "pki").symlink_to(pki)
    (tmp_path / "password").write_text(PASSWORD + "\n", encoding="utf-8")
    bench.plc.identity, bench.plc.policies = identity(pki, "server"), [Policy.Basic256Sha256_SignAndEncrypt]
    bench.plc.trusted = [load_certificate(pki / "client.der")]
    bench.plc.admits = lambda username, password, _: (username, password) == ("scada", PASSWORD)
    bench.keys["opcua"] = {
        "endpoint": bench.plc.endpoint,
        "certificate": "pki/client.der",
        "private_key": "pki/client.key",
        "server_certificate": "pki/server.der",
        "username": "scada",
        "password_file": "password",
    }
    return bench


async def refusal(bench):
    await bench.serve()
    bench.launch()
    await until(lambda: bench.logged("link_down"))
    assert bench.plc.writes == []
    assert PASSWORD not in repr(bench.events)
    return bench.logged("link_down")[0]["cause"]


@pytest.mark.parametrize(
    ("security", "offered"),
    [
        ("sign_and_encrypt", Policy.Basic256Sha256_SignAndEncrypt),
        ("sign_and_encrypt", Policy.Aes256Sha256RsaPss_SignAndEncrypt),
        ("sign", Policy.Aes128Sha256RsaOaep_Sign),
    ],
)
async def test_a_secure_session_with_a_password_survives_renewal_and_a_cut(secured, security, offered):
    secured.keys["opcua"]["security"], secured.plc.policies = security, [Policy.NoSecurity, offered]
    secured.plc.most_sessions, secured.plc.channel_lifetime_ms = 1, 500
    await secured.start()
    await until(lambda: secured.plc.renewals)
    await secured.step()
    assert secured.plc._clients[0].processor._connection.security_policy.Mode != ua.MessageSecurityMode.None_
    secured.plc.cut()
    await secured.links_up(2)
    await secured.step()
    assert len(secured.plc.writes) == 9
    assert PASSWORD not in repr(secured.events)


async def test_login_by_certificate_with_the_key_from_systemd(secured, pki, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(pki))
    keys, user = secured.keys["opcua"], to_der(load_certificate(pki / "user.der"))
    del keys["username"], keys["password_file"], keys["server_certificate"]
    keys.update(user_certificate="pki/user.der", user_private_key="credential:user.key", trust_store="pki")
    secured.plc.admits = lambda _name, _password, certificate: certificate == user
    await secured.start()
    assert len(secured.plc.writes) == 3


async def test_a_server_with_another_certificate_never_sees_the_password(secured, pki):
    secured.plc.identity = identity(pki, "stranger")
    assert "is not the pinned server_certificate" in await refusal(secured)
    assert secured.plc.sessions_made == 0


async def test_a_server_that_shows_the_pinned_certificate_without_its_key_is_not_used(secured, pki):
    secured.keys["opcua"]["timeout_s"] = 0.5
    secured.plc.identity = type(secured.plc.identity)(
        secured.plc.identity.certificate, identity(pki, "user").key
    )
    await refusal(secured)
    assert secured.plc.sessions_made == 0


async def test_security_is_never_lowered_to_what_the_server_offers(secured):
    secured.plc.policies = [Policy.NoSecurity, Policy.Basic256Sha256_Sign]
    assert "offers only: none with None, sign with Basic256Sha256" in await refusal(secured)


async def test_a_password_is_never_sent_in_clear(secured):
    secured.keys["opcua"]["security"], secured.plc.policies = "none", [Policy.NoSecurity]
    assert "would travel in clear" in await refusal(secured)


async def test_a_server_that_does_not_trust_us_is_explained(secured):
    secured.plc.trusted = []
    assert "add opcua.certificate to its trusted list" in await refusal(secured)


async def test_a_wrong_password_is_explained_and_a_corrected_file_is_picked_up(secured, tmp_path):
    (tmp_path / "password").write_text("wrong")
    assert "refused the login" in await refusal(secured)
    (tmp_path / "password").write_text(PASSWORD, encoding="utf-8")
    await secured.settle()
    assert len(secured.plc.writes) == 3
    assert len(secured.plc.sessions) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"certificate": None, "private_key": None}, "opcua.certificate: needed .* `weirwatch certificate`"),
        ({"server_certificate": None}, "opcua.server_certificate: this or trust_store is needed"),
        ({"private_key": "pki/user.key"}, "opcua.certificate: .*user.key: is not the RSA key of"),
        ({"server_certificate": "password"}, "opcua.server_certificate: .* is not a certificate"),
        ({"server_certificate": None, "trust_store": "."}, "opcua.trust_store: .* holds no certificate"),
        ({"password_file": "absent"}, "opcua.password_file: .*absent: cannot be read"),
        ({"password_file": "credential:plc"}, "opcua.password_file: credential:plc: needs LoadCredential"),
    ],
)
async def test_an_unusable_file_stops_the_start_and_names_its_key(secured, change, message, monkeypatch):
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    secured.keys["opcua"] = {key: value for key, value in (secured.keys["opcua"] | change).items() if value}
    await secured.serve()
    with pytest.raises(InputError, match=message):
        secured.launch()


def issue(subject, holder, issuer, signer, *, authority=False, days=9, use=ExtendedKeyUsageOID.SERVER_AUTH):
    names = [x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)]) for name in (issuer, subject)]
    start = datetime.now(UTC) - timedelta(days=2)
    return (
        x509.CertificateBuilder(*names, holder.key.public_key(), 7, start, start + timedelta(days=days))
        .add_extension(x509.BasicConstraints(authority, None), critical=True)
        .add_extension(
            x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False
        )
        .add_extension(x509.ExtendedKeyUsage([use]), critical=False)
        .sign(signer.key, hashes.SHA256())
    )


def test_a_trust_store_believes_only_what_its_authority_validly_issued_for_that_host(pki, tmp_path):
    office, plc, stranger = (identity(pki, name) for name in ("user", "server", "stranger"))
    authority = issue("office", office, "office", office, authority=True)
    (tmp_path / "office.der").write_bytes(to_der(authority))
    (tmp_path / "other-plc.der").write_bytes(to_der(issue("other", stranger, "other", stranger)))
    genuine, trust = issue("plc", plc, "office", office), Trust.store(tmp_path)
    trust.check([genuine], "127.0.0.1")
    for certificate, host in (
        (genuine, "127.0.0.2"),
        (issue("plc", plc, "office", stranger), "127.0.0.1"),
        (issue("plc", plc, "other", stranger), "127.0.0.1"),
        (issue("plc", plc, "office", office, days=1), "127.0.0.1"),
    ):
        with pytest.raises(RefusedError, match="is not in trust_store"):
            trust.check([certificate], host)

    now = datetime.now(UTC)
    revoked = [x509.RevokedCertificateBuilder(7, now).build()]
    listing = x509.CertificateRevocationListBuilder(authority.subject, now, now + timedelta(1), [], revoked)
    signed = listing.sign(office.key, hashes.SHA256())
    (tmp_path / "office.crl").write_bytes(signed.public_bytes(serialization.Encoding.DER))
    with pytest.raises(RefusedError, match="revoked"):
        Trust.store(tmp_path).check([genuine], "127.0.0.1")


async def test_an_overdue_revocation_list_and_a_client_only_certificate_do_not_pass_unremarked(
    secured, pki, tmp_path
):
    office, plc, store = identity(pki, "user"), identity(pki, "server"), tmp_path / "trusted"
    authority = issue("office", office, "office", office, authority=True)
    for_a_client = issue("plc", plc, "office", office, use=ExtendedKeyUsageOID.CLIENT_AUTH)
    long_ago = datetime(2020, 1, 1, tzinfo=UTC)
    listing = x509.CertificateRevocationListBuilder(authority.subject, long_ago, long_ago + timedelta(1))
    store.mkdir()
    (store / "office.der").write_bytes(to_der(authority))
    (store / "office.crl").write_bytes(
        listing.sign(office.key, hashes.SHA256()).public_bytes(serialization.Encoding.DER)
    )
    with pytest.raises(RefusedError, match="issued for a client"):
        Trust.store(store).check([for_a_client], "127.0.0.1")

    (tmp_path / "pinned.der").write_bytes(to_der(for_a_client))
    keys = secured.keys["opcua"]
    del keys["server_certificate"]
    for trust, warning in (
        ({"trust_store": "trusted"}, "due for renewal on 2020-01-02"),
        ({"server_certificate": "pinned.der"}, "made for a client"),
    ):
        site = write_site(secured.site_file, secured.keys | {"opcua": keys | trust})
        (found,) = preflight(site, secured.site_file)
        assert warning in found
