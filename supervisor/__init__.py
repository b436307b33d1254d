"""Weirwatch: holds an irrigation channel's levels, and names the gates that an attacker has cut off.

docs/python.md lists the public interface. Whatever it leaves out may change from release to release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from supervisor.core.controller import Controller
    from supervisor.core.decision import Decision
    from supervisor.errors import InputError, SiteError
    from supervisor.site import Site, load_site

__all__ = ["Controller", "Decision", "InputError", "Site", "SiteError", "load_site"]

_HOMES = {
    "Controller": "core.controller",
    "Decision": "core.decision",
    "InputError": "errors",
    "Site": "site",
    "SiteError": "errors",
    "load_site": "site",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the emulator and the light commands load none of the mathematics.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
