from contextlib import nullcontext

import pytest
from structlog.testing import capture_logs

from supervisor.daemon import steering
from supervisor.link.certificates import make_certificate
from supervisor.model import Model
from supervisor.planning.planner import InlinePlanner
from tests.link.bench import Bench


class PromptPlanner(InlinePlanner, nullcontext):
    """Saves each test the second that a planning process takes to start."""

    def __init__(self, site, _period_s):
        InlinePlanner.__init__(self, Model(site))
        nullcontext.__init__(self)

    async def wait(self, _seconds):
        pass


@pytest.fixture
async def bench(tmp_path, monkeypatch):
    monkeypatch.setattr(steering, "BackgroundPlanner", PromptPlanner)
    with capture_logs() as events:
        made = Bench(tmp_path, events)
        yield made
        await made.close()


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    """A folder with the certificates and keys of a client, a server, a user and a stranger."""
    folder = tmp_path_factory.mktemp("pki")
    for name in ("client", "server", "user", "stranger"):
        make_certificate(folder / f"{name}.der", folder / f"{name}.key", name=name, hosts=["127.0.0.1"])
    return folder
