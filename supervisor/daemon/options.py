"""How the daemon was asked to run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from supervisor.errors import InputError
from supervisor.site import Gate, Site

PERIOD_RANGE_S = (1e-4, 1e7)


@dataclass(frozen=True)
class Options:
    site_file: Path
    state_dir: Path | None = None
    http: str | None = None
    speed: float = 1.0
    mode: Literal["control", "watch", "gather"] = "control"
    # Stop cleanly after this many.
    samples: int | None = None
    log_samples: bool = False

    def commands(self, gate: Gate) -> bool:
        """Whether this gate is ours to write to."""
        return self.mode != "watch"

    def period_s(self, site: Site) -> float:
        """The sample period on the host's clock."""
        period_s, (least, most) = site.sample_time_s / self.speed, PERIOD_RANGE_S
        if not least <= period_s <= most:
            raise InputError(f"--speed: gives a period of {period_s:.3g} s, outside {least} to {most:.0f} s")
        return period_s
