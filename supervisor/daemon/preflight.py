"""The one test of whether a site can be run here. `check`, the start and every reload all use it."""

from pathlib import Path

from supervisor.feeds.settings import check_feeds
from supervisor.link.connection import nodes_on
from supervisor.link.security import load_pair
from supervisor.site import Site


def preflight(site: Site, site_file: Path, http: str | None = None) -> list[str]:
    """Reads every file that the site names, and connects to nothing. Returns warnings; raises InputError."""
    warnings = []
    for name, server in site.opcua.servers().items():
        for each, credentials in load_pair(server, site_file) if nodes_on(site, name) else ():
            if trust := credentials.trust:
                warnings += [f"{each.endpoint}: {warning}" for warning in trust.warnings()]
    return warnings + check_feeds(site.feeds, site_file, http)
