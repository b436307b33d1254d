"""The files that the demo's two processes run from."""

import socket
from pathlib import Path

import tomlkit

from plant_emulator.scenario import Scenario
from supervisor.site import Site


def stage(
    site: Site, scenario: Scenario, folder: Path, fitted: Site | None = None
) -> tuple[Path, Path, Path]:
    """Writes the site for the emulator, the `fitted` one for the daemon, and the scenario.

    The copies can reach none of the site's real servers or people.
    """
    files = folder / "plant.toml", folder / "site.toml", folder / "scenario.toml"
    endpoint = f"opc.tcp://127.0.0.1:{free_port()}"
    for each, file in zip((site, fitted or site), files, strict=False):
        keys = each.model_dump(
            by_alias=True, exclude_unset=True, exclude_none=True, exclude={"feeds", "journal"}
        )
        keys["opcua"] = {"endpoint": endpoint, "security": "none"}
        for kind in ("gate", "pool", "sensor"):
            for entry in keys.get(kind, []):
                entry.pop("server", None)
                if second := entry.get("second"):
                    second.pop("server", None)
                    second["node"] = f"nsu=urn:weirwatch:emulator;s=second.{entry['name']}"
                for key in entry.keys() & {"node", "tailwater_node"}:
                    entry[key] = (
                        f"nsu=urn:weirwatch:emulator;s={key.removesuffix('node')}{kind}.{entry['name']}"
                    )
        file.write_text(tomlkit.dumps(keys), encoding="utf-8")
    script = scenario.model_dump(by_alias=True, exclude_unset=True)
    files[2].write_text(tomlkit.dumps(script), encoding="utf-8")
    return files


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
