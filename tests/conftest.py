import os

import pytest

# The matrices are tiny and the suite runs in several processes: BLAS threads only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_addoption(parser):
    parser.addoption("--fail-on-skip", action="store_true", help="fail the run if any test is skipped")
    parser.addoption("--seed-shift", type=int, default=0, metavar="K", help="shift every closed-loop seed")


def pytest_configure(config):
    from tests.support.seeds import shift_all

    shift_all(config.getoption("--seed-shift"))
    config.pluginmanager.import_plugin("tests.support.fixtures")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--fail-on-skip") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
