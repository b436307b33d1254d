"""The files that the demo's two processes run from."""

import socket
from pathlib import Path

import tomlkit

from plant_emulator.scenario import Scenario
from supervisor.site import Site, site_to_dict


def stage(site: Site, scenario: Scenario, folder: Path) -> tuple[Path, Path]:
    """Writes the scenario, and a copy of the site that can reach none of its real servers or people."""
    keys = {key: value for key, value in site_to_dict(site).items() if key not in ("feeds", "journal")}
    keys["opcua"] = {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}", "security": "none"}
    for kind in ("gate", "pool", "sensor"):
        for entry in keys.get(kind, []):
            entry.pop("server", None)
            entry["node"] = f"nsu=urn:weirwatch:emulator;s={kind}.{entry['name']}"
    site_file, scenario_file = folder / "site.toml", folder / "scenario.toml"
    site_file.write_text(tomlkit.dumps(keys), encoding="utf-8")
    script = scenario.model_dump(by_alias=True, exclude_unset=True)
    scenario_file.write_text(tomlkit.dumps(script), encoding="utf-8")
    return site_file, scenario_file


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
