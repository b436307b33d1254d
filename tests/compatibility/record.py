"""Records a release, from its own checkout: `python -m tests.compatibility.record NAME`.

A recording is never edited. `test_releases.py` holds every later release to all of them.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from plant_emulator.scenario import SHIPPED, shipped_scenarios
from supervisor.site import shipped_sites, site_path
from tests.compatibility import surface

RELEASES = Path(__file__).parent / "releases"
SPEED = 6000
SCENARIO = """\
attack = [{ gates = ["G9"], start = 30 }]
sensor_fault = [{ sensor = "P10", kind = "gap", start = 5, end = 9 }]
"""
ORDERS = [("setpoint", "P9", 6.65), ("delivery", "G10", 0.68), ("manual", "G8", 0.55)]


def copy_shipped_files(folder):
    for kind in ("sites", "scenarios"):
        (folder / kind).mkdir(parents=True)
    for name in shipped_sites():
        shutil.copy(site_path(name), folder / "sites")
    for name in shipped_scenarios():
        shutil.copy(SHIPPED / f"{name}.toml", folder / "scenarios")


def fit_a_site(folder, scratch, port):
    site = folder / "sites" / "haughton.toml"
    (scratch / "scenario.toml").write_text("waves = { P10 = [0.4, -0.3] }\ngains.factors = { G8 = 1.4 }\n")
    with surface.rig(scratch, site, port, SPEED, "--gather", "--samples", 240) as daemon:
        daemon.until("daemon_stopped")
    surface.printed("identify", site, scratch / "state", "-o", scratch / "fitted.toml")
    shutil.copy(scratch / "fitted.toml", folder)


def store_a_night(folder, scratch, port):
    """An acknowledged attack alarm, orders, a login, and messages that a dead receiver is still owed."""
    state = scratch / "state"
    (scratch / "scenario.toml").write_text(SCENARIO)
    (scratch / "password").write_text(surface.PASSWORD)
    login = "--state-dir", state, "--password-file", scratch / "password"
    surface.printed("operator", "add", surface.OPERATOR, *login)
    with surface.rig(scratch, folder / "sites" / "haughton.toml", port, SPEED) as daemon:
        alarm = daemon.until("alarm_raised", kind="gate_blocked")
        daemon.ask(f"/api/alarms/{alarm['id']}/acknowledge", "POST", comment="crew sent")
        for order, name, value in ORDERS:
            daemon.ask("/api/orders", "POST", order=order, name=name, value_m=value, comment="for the night")
        daemon.until("sample", sample=alarm["sample"] + 6)
    shutil.copytree(state, folder / "state", ignore=shutil.ignore_patterns("*.lock"))
    shutil.copy(scratch / "scenario.toml", folder)
    for name, words in {
        "alarms.json": ("--json",),
        "events.jsonl": ("export", "--json"),
        "samples.csv": ("export", "--samples"),
    }.items():
        (folder / name).write_text(surface.printed("alarms", *words, "--state-dir", state))


def list_the_surface(folder, scratch):
    shutil.copytree(folder, scratch, dirs_exist_ok=True)
    lists = {
        "python": surface.python_names(),
        "flags": surface.flags(),
        "file-keys": surface.file_keys(),
        "command-output": list(surface.command_output(scratch)),
    }
    with (
        surface.webhook(200) as (port, _),
        surface.rig(scratch, folder / "sites" / "haughton.toml", port, 1) as daemon,
    ):
        lists["daemon-output"] = list(surface.daemon_output(daemon))
    for name, lines in lists.items():
        (folder / f"{name}.txt").write_text("".join(f"{line}\n" for line in sorted(set(lines))))


def main(name):
    folder = RELEASES / name
    copy_shipped_files(folder)
    with surface.webhook(503) as (port, _):
        for step in (fit_a_site, store_a_night):
            with tempfile.TemporaryDirectory() as scratch:
                step(folder, Path(scratch), port)
    with tempfile.TemporaryDirectory() as scratch:
        list_the_surface(folder, Path(scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])
