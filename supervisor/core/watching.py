"""Which monitor watches gates that Weirwatch is not commanding just now."""

from collections.abc import Mapping
from typing import Any

from supervisor.core.monitor import Monitor
from supervisor.core.observer import Observer
from supervisor.core.passive.monitor import PassiveMonitor
from supervisor.site import Site


def make_monitor(site: Site, *, probed: bool, resume: Mapping[str, Any] | None = None) -> Observer:
    """The paper's settings have only the paper's detector, whether or not the gates are `probed`."""
    return (PassiveMonitor if site.is_working_channel and not probed else Monitor)(site, resume=resume)
