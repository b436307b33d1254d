"""The fixtures that several folders of tests share."""

from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs

from supervisor.core.model import Model
from supervisor.core.planner import InlinePlanner
from supervisor.daemon import probe_secret, scan_loop
from supervisor.operations import live_state, operators
from supervisor.security.certificates import make_certificate
from tests.support.bench import Bench
from tests.support.seeds import secret

SWALLOWED = "record_failed", "request_failed", "poll_failed", "move_failed", "core_failed"


class PromptPlanner(InlinePlanner, nullcontext):
    """Saves each test the second that a planning process takes to start."""

    def __init__(self, site, _period_s):
        InlinePlanner.__init__(self, Model(site))
        nullcontext.__init__(self)

    async def wait(self, _seconds):
        pass


@pytest.fixture
def logs(monkeypatch):
    """What a daemon in this process logs, which must hold no swallowed exception. Its logins are cheap,
    and its secret is seeded.
    """
    monkeypatch.setattr(operators, "SCRYPT", {"n": 16, "r": 1, "p": 1})
    monkeypatch.setattr(probe_secret, "secrets", SimpleNamespace(token_bytes=lambda _: secret()))
    with capture_logs() as entries:
        yield entries
    assert [entry for entry in entries if entry["event"] in SWALLOWED] == []


@pytest.fixture
def wall(monkeypatch):
    """The daemon's wall clock, which moves only when `now` is set. It starts at a whole hour."""
    clock = SimpleNamespace(now=1_782_907_200.0, time=lambda: clock.now)
    monkeypatch.setattr(live_state, "time", clock)
    monkeypatch.setattr(live_state, "elapsed_s", clock.time)
    return clock


@pytest.fixture
async def bench(tmp_path, monkeypatch, logs):
    monkeypatch.setattr(scan_loop, "BackgroundPlanner", PromptPlanner)
    made = Bench(tmp_path, logs)
    yield made
    await made.close()


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    """A folder with the certificates and keys of a client, a server, a user and a stranger."""
    folder = tmp_path_factory.mktemp("pki")
    for name in ("client", "server", "user", "stranger"):
        make_certificate(folder / f"{name}.der", folder / f"{name}.key", name=name, hosts=["127.0.0.1"])
    return folder
