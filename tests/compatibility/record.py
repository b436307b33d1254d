"""Records a release, from its own checkout: `python -m tests.compatibility.record NAME`.

A recording is never edited. `test_releases.py` holds every later release to all of them.
"""

import json
import shutil
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import tomlkit

from plant_emulator.scenario import SHIPPED, shipped_scenarios
from supervisor.site import shipped_sites, site_path
from tests.compatibility import surface

RELEASES = Path(__file__).parent / "releases"
SPEED = 6000
# Slow enough that the operator's requests take few samples.
NIGHT_SPEED = 1000
SCENARIO = """\
attack = [{ gates = ["G9"], start = 30 }]
sensor_fault = [{ sensor = "P10", kind = "gap", start = 5, end = 9 }]
"""
ORDERS = [("setpoint", "P9", 6.65), ("delivery", "G10", 0.68), ("manual", "G8", 0.55)]
# By reference: the outlet, the flow, and the hours from now to the start and to the end.
WATER_ORDERS = {
    "running": ("P10", 0.05, 0, 72),
    "changed": ("G10", 0.2, 30, 42.25),
    "endless": ("G10", -0.03, 48, None),
    "cut-short": ("P9", 0.04, 0, 24),
    "cancelled": ("P10", 0.1, 60, 66),
}
NOTES = [
    "Weed on the rack of G8.\nCrew at 06:00; keep it under 2 m³/s.",
    "Gate key is in the ute",
    "Rain due",
]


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


def write_the_nights_site(folder):
    """`haughton`, with what it needs to take water orders."""
    site = tomlkit.parse((folder / "sites" / "haughton.toml").read_text())
    site["timezone"] = "Australia/Brisbane"
    site["gate"][-1]["width_m"] = 4.0
    for pool, area_m2 in zip(site["pool"], (32_000, 28_000), strict=True):
        pool["area_m2"] = area_m2
    (folder / "night.toml").write_text(tomlkit.dumps(site))


def order_water(daemon):
    book, ids = "/api/water-orders", {}
    now = datetime.fromisoformat(daemon.ask(book)["now"])
    for reference, (name, flow_m3s, *hours) in WATER_ORDERS.items():
        start, end = (None if each is None else (now + timedelta(hours=each)).isoformat() for each in hours)
        terms = {"name": name, "flow_m3s": flow_m3s, "start": start, "end": end, "reference": reference}
        ids[reference] = daemon.ask(book, "POST", **terms, comment="by phone")["placed"][0]["id"]
    daemon.ask(f"{book}/{ids['changed']}", "POST", flow_m3s=0.25, comment="a second paddock")
    daemon.until("sample", sample=20)
    for reference in ("cut-short", "cancelled"):
        daemon.ask(f"{book}/{ids[reference]}/cancel", "POST", comment="pump broke")


def write_remarks(daemon):
    for note in NOTES:
        daemon.ask("/api/notes", "POST", comment=note)
    daemon.ask(f"/api/notes/{daemon.ask('/api/notes')[1]['id']}", "DELETE")
    for kind in surface.STORED_KINDS:
        alarm = daemon.until("alarm_raised", kind=kind)
        daemon.ask(f"/api/alarms/{alarm['id']}/comment", "POST", comment=f"rang the depot about {kind}")


def store_a_night(folder, scratch, port):
    """An acknowledged attack alarm, orders, remarks, logins, and messages that a dead receiver is owed."""
    state = scratch / "state"
    write_the_nights_site(folder)
    (scratch / "scenario.toml").write_text(SCENARIO)
    (scratch / "password").write_text(surface.PASSWORD)
    login = "--state-dir", state, "--password-file", scratch / "password"
    surface.printed("operator", "add", surface.OPERATOR, *login)
    surface.printed("operator", "add", surface.VIEWER, "--role", "viewer", *login)
    with surface.rig(scratch, surface.night_site(folder), port, NIGHT_SPEED) as daemon:
        order_water(daemon)
        alarm = daemon.until("alarm_raised", kind="gate_blocked")
        daemon.ask(f"/api/alarms/{alarm['id']}/acknowledge", "POST", comment="crew sent")
        for order, name, value in ORDERS:
            daemon.ask("/api/orders", "POST", order=order, name=name, value_m=value, comment="for the night")
        write_remarks(daemon)
        daemon.until("sample", sample=daemon.ask("/api/state")["sample"] + 6)
    shutil.copytree(state, folder / "state", ignore=shutil.ignore_patterns("*.lock"))
    shutil.copy(scratch / "scenario.toml", folder)
    for name, words in {
        "alarms.json": ("--json",),
        "events.jsonl": ("export", "--json"),
        "samples.csv": ("export", "--samples"),
    }.items():
        (folder / name).write_text(surface.printed("alarms", *words, "--state-dir", state))
    (folder / "logins.txt").write_text(surface.printed("operator", "list", "--state-dir", state))


def list_the_surface(folder, scratch):
    shutil.copytree(folder, scratch, dirs_exist_ok=True)
    lists = {
        "python": surface.python_names(),
        "flags": surface.flags(),
        "file-keys": surface.file_keys(),
        "command-output": list(surface.command_output(scratch)),
    }
    with surface.webhook(200) as (port, _), surface.reopened(scratch, port) as daemon:
        (folder / "operators-work.json").write_text(json.dumps(surface.operators_work(daemon), indent=2))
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
