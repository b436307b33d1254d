"""Finding and loading site files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from supervisor.errors import InputError, SiteError, suggest
from supervisor.site.consistency import check_consistency
from supervisor.site.schema import Site
from supervisor.site.tables import read_toml, validate

SHIPPED = Path(__file__).parent / "shipped"


def shipped_sites() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def site_path(site: str | os.PathLike[str]) -> Path:
    """The file that SITE stands for: a path, or the name of a site that ships with the package."""
    path, shipped = Path(site), shipped_sites()
    if str(site) in shipped and not path.is_file():
        return SHIPPED / f"{site}.toml"
    if not os.path.lexists(path):
        hint = suggest(str(site), shipped) or f"; those are {', '.join(shipped)}"
        raise SiteError(f"{site}: no such file, and no shipped site of that name{hint}")
    return path


def load_site(site: str | os.PathLike[str]) -> Site:
    """Load a site by path or shipped name. Raises SiteError, whose message names the key at fault."""
    path = site_path(site)
    try:
        return site_from_dict(read_toml(path))
    except InputError as error:
        raise SiteError(f"{site}: {error}") from None


def site_from_dict(data: Mapping[str, Any]) -> Site:
    site = validate(Site, data)
    check_consistency(site)
    return site


def site_to_dict(site: Site) -> dict[str, Any]:
    """The keys that the site's file gave, ready to be changed and passed to `site_from_dict`."""
    return site.model_dump(by_alias=True, exclude_unset=True)
