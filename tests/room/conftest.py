import pytest
from structlog.testing import capture_logs

from supervisor.feeds import operators


@pytest.fixture(autouse=True)
def logs():
    with capture_logs() as entries:
        yield entries
    assert [entry for entry in entries if entry["event"] in ("record_failed", "request_failed")] == []


@pytest.fixture(autouse=True)
def cheap_passwords(monkeypatch):
    monkeypatch.setattr(operators, "SCRYPT", {"n": 16, "r": 1, "p": 1})
