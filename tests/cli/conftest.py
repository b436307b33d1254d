import asyncio
import io

import pytest

from supervisor.cli import main
from tests.support.operations import PASSWORD


@pytest.fixture
def weirwatch(capsys, monkeypatch):
    def run(*words, typed=PASSWORD):
        monkeypatch.setattr("sys.stdin", io.StringIO(typed + "\n"))
        code = main([str(word) for word in words])
        return code, "".join(capsys.readouterr())

    return lambda *words, **options: asyncio.to_thread(run, *words, **options)
