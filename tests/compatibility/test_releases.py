"""The two promises: programs written against a release keep working, and what it stored still opens."""

import json
import shutil
import tomllib
from contextlib import closing

import pytest

from plant_emulator.plant import make_plant
from plant_emulator.scenario import load_scenario
from supervisor import Controller, load_site
from supervisor.alarms import AlarmBook
from supervisor.alarms.alarm import Action
from supervisor.orders import Orders
from supervisor.site import site_to_dict
from tests.compatibility import surface
from tests.compatibility.record import RELEASES

NAMES = sorted(path.name for path in RELEASES.iterdir())
FIRST = "6bf99eb"
# For the two tests that take seconds, `make test` leaves the first release to `make test-long`.
slow = pytest.mark.parametrize(
    "release",
    [pytest.param(name, marks=[pytest.mark.long] * (name == FIRST)) for name in NAMES],
    indirect=True,
)


@pytest.fixture(params=NAMES)
def release(request, tmp_path):
    return shutil.copytree(RELEASES / request.param, tmp_path / request.param)


def lost(release, name, lines):
    recorded = set((release / f"{name}.txt").read_text().splitlines())
    assert recorded
    return sorted(recorded - set(lines))


def test_python_names_and_their_arguments(release):
    assert lost(release, "python", surface.python_names()) == []


def test_commands_and_flags(release):
    assert lost(release, "flags", surface.flags()) == []


def test_file_keys_and_shipped_names(release):
    assert lost(release, "file-keys", surface.file_keys()) == []


def test_the_commands_json_and_csv(release):
    assert lost(release, "command-output", surface.command_output(release)) == []


def test_site_and_scenario_files_open_whole(release):
    for file in (*(release / "sites").iterdir(), release / "fitted.toml", surface.night_site(release)):
        assert site_to_dict(load_site(file)) == tomllib.loads(file.read_text())
    for file in (release / "scenarios").iterdir():
        site = {"field": "haughton", "rough": "haughton"}.get(file.stem, file.stem.removesuffix("-swmm"))
        scenario = load_scenario(file, load_site(release / "sites" / f"{site}.toml"))
        assert scenario.model_dump(by_alias=True, exclude_unset=True) == tomllib.loads(file.read_text())


@slow
def test_a_program_on_the_fitted_site_still_names_an_attack(release):
    site = load_site(release / "fitted.toml")
    controller, book, events = Controller(site), AlarmBook(site), []
    controller.set_orders(Orders(setpoints_m={"P9": 6.62}))
    with closing(make_plant(site, load_scenario("field", site), seed=1)) as plant:
        controller.prepare(plant.read())
        for sample in range(100):
            if sample == 20:
                controller = Controller(site, resume=json.loads(json.dumps(controller.snapshot())))
            if sample == 60:
                plant.start_attack("G9")
            decision = controller.step(plant.read())
            events += book.update(decision.conditions, decision.sample, 600.0 * sample)
            plant.advance(decision.heads_m)
        assert decision.alarmed == plant.blocked == {"G9"}
    (raised,) = (event for event in events if event["kind"] == "gate_blocked")
    assert book.acknowledge(raised["id"], Action("night-shift", 6e4, ""))[0]["state"] == "acknowledged"


def test_a_state_directory_reads_as_it_did(release):
    def read(*words):
        return surface.printed("alarms", *words, "--state-dir", release / "state")

    for now, then in zip(json.loads(read("--json")), stored(release, "alarms.json"), strict=True):
        assert now.items() >= then.items()
    assert surface.json_lines(read("export", "--json")) == surface.json_lines(text(release, "events.jsonl"))
    assert read("export", "--samples") == text(release, "samples.csv")
    logins = text(release, "logins.txt") if has_operators_work(release) else f"{surface.OPERATOR}\n"
    assert surface.printed("operator", "list", "--state-dir", release / "state") == logins


@slow
def test_a_daemon_carries_on_from_a_state_directory_and_keeps_its_routes_and_metrics(release):
    with surface.webhook(200) as (port, titles), surface.reopened(release, port) as daemon:
        first = daemon.until("sample")
        assert first["sample"] == len(text(release, "samples.csv").splitlines()) - 1
        assert (first["alarmed"], first["heads_m"]["G8"]) == (["G9"], pytest.approx(0.55))
        standing = {alarm["id"]: alarm for alarm in daemon.ask("/api/alarms")}
        for then in stored(release, "alarms.json"):
            for key in ("kind", "state", "gate", "pool", "raised_time", "acknowledged"):
                assert standing[then["id"]].get(key) == then.get(key)
        orders = daemon.ask("/api/state")["orders"]
        assert (orders["setpoints_m"], orders["delivery_heads_m"]) == ({"P9": 6.65}, {"G10": 0.68})
        # On this daemon, since to start another would take longer than all the checks.
        if has_operators_work(release):
            check_operators_work(release, daemon)
            check_the_viewer_can_only_read(daemon)
        while "[haughton] HIGH: Gate blocked G9" not in titles:
            daemon.ask("/health")
        assert titles[0] == "[haughton] MEDIUM: No reading P10"
        assert lost(release, "daemon-output", surface.daemon_output(daemon)) == []


def has_operators_work(release):
    """The first release had no water orders, notes or viewers."""
    return release.name != FIRST


def check_operators_work(release, daemon):
    then, now = json.loads(text(release, "operators-work.json")), surface.operators_work(daemon)
    assert all([*then.values(), *then["book"].values(), *then["comments"].values()])
    # The core was given the running order, and not only the book.
    assert now["ordered_m3s"] == pytest.approx(then.pop("ordered_m3s")) and now["ordered_m3s"]["P10"] > 0
    assert only_the_keys_of(then, now) == then


def check_the_viewer_can_only_read(daemon):
    session = daemon.ask("/api/session", login=surface.VIEWER)
    assert (session["operator"], session["may_act"]) == (surface.VIEWER, False)
    daemon.ask("/api/notes", "POST", login=surface.VIEWER, status=403, comment="not mine to write")


def only_the_keys_of(then, now):
    """A release may add keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        return {key: only_the_keys_of(then[key], now[key]) for key in then if key in now}
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        return [only_the_keys_of(*pair) for pair in zip(then, now, strict=True)]
    return now


def text(release, name):
    return (release / name).read_text()


def stored(release, name):
    """Without the advice to the operator, which a release may reword."""
    alarms = json.loads(text(release, name))
    return [{key: value for key, value in alarm.items() if key not in ("title", "check")} for alarm in alarms]
