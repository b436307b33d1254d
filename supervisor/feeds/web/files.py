"""The console's files: its own, and the chart library's."""

from importlib import metadata
from pathlib import Path

import structlog

STATIC = Path(__file__).parent / "static"
# The system's own table of types is not to be trusted with modules.
CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
# This package only carries uPlot, and is never imported. The page holds both files to uPlot's own hashes.
CARRIER = "youplot"
UPLOT = "youplot/vendor/uplot.iife.min.js", "youplot/vendor/uplot.min.css"

log = structlog.get_logger()


def console_files() -> dict[str, bytes]:
    """By name. A missing chart library must not keep the daemon from starting."""
    files = {path.name: path.read_bytes() for path in STATIC.iterdir() if path.suffix in CONTENT_TYPES}
    try:
        carrier = metadata.distribution(CARRIER)
        files |= {Path(name).name: Path(str(carrier.locate_file(name))).read_bytes() for name in UPLOT}
    except (metadata.PackageNotFoundError, OSError):
        log.warning("charts_missing", message=f"The console has no charts until {CARRIER} is installed.")
    return files
