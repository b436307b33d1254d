"""The site file: its schema, its checks, and how it is found and read."""

from supervisor.site.gate import Gate
from supervisor.site.loading import load_site, shipped_sites, site_from_dict, site_path, site_to_dict
from supervisor.site.plant import Flow, Instrument, Pool, Sensor, System, Tailwater
from supervisor.site.schema import Site

__all__ = [
    "Flow",
    "Gate",
    "Instrument",
    "Pool",
    "Sensor",
    "Site",
    "System",
    "Tailwater",
    "load_site",
    "shipped_sites",
    "site_from_dict",
    "site_path",
    "site_to_dict",
]
