"""What survives a restart, a kill, a full disk and a damaged file."""

import csv
import io
import json
import resource
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from benchmarks.channels import chain
from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor.alarms import AlarmBook
from supervisor.core.controller import Controller
from supervisor.core.monitor import Monitor
from supervisor.errors import InputError
from supervisor.journal import read_samples, recorder, schema, write_history
from supervisor.journal.reading import stored_alarms, stored_events
from supervisor.journal.store import Journal
from supervisor.site import load_site
from tests.support.operations import blocked, named, open_operations, rises_and_falls, site_with
from tests.support.waiting import until

pytestmark = pytest.mark.usefixtures("logs")
SITE = load_site("haughton")


@contextmanager
def full_disk():
    """No file of this process can grow or be written past its first bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    # An import meanwhile would leave half a bytecode file behind.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    resource.setrlimit(resource.RLIMIT_FSIZE, (1024, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        sys.dont_write_bytecode = before


async def test_nobody_is_told_before_the_commit(tmp_path, logs, monkeypatch):
    disk, write = threading.Event(), Journal.write
    async with open_operations(tmp_path) as daemon:
        monkeypatch.setattr(Journal, "write", lambda *arguments: disk.wait(30) and write(*arguments))
        await daemon.sample(blocked(), flush=False)
        await daemon.sample(blocked(), flush=False)
        assert (await daemon.alarms(), await daemon.get("/api/journal"), rises_and_falls(logs)) == (
            [],
            [],
            [],
        )
        disk.set()
        await until(daemon.alarms)
        assert [alarm.id for alarm in stored_alarms(tmp_path)] == [1]


async def test_a_disk_that_hangs_holds_back_no_alarm_for_long(tmp_path, monkeypatch):
    disk, write = threading.Event(), Journal.write
    async with open_operations(tmp_path) as daemon:
        monkeypatch.setattr(recorder, "PATIENCE_S", 0.05)
        monkeypatch.setattr(Journal, "write", lambda *arguments: disk.wait(30) and write(*arguments))
        await daemon.sample(blocked())
        await daemon.sample(blocked())
        assert [alarm["kind"] for alarm in await daemon.alarms()] == ["gate_blocked", "journal_fault"]
        monkeypatch.setattr(recorder, "PATIENCE_S", 30)
        disk.set()
        await until(lambda: len(list(read_samples(tmp_path))) == 2)


async def test_a_full_disk_raises_an_alarm_and_loses_nothing_once_there_is_room(tmp_path):
    async with open_operations(tmp_path) as daemon:
        await daemon.sample()
        with full_disk():
            await daemon.sample(blocked())
            await daemon.sample(blocked())
            assert (await daemon.post("/api/alarms/1/acknowledge"))[0] == 200
            kinds = [alarm["kind"] for alarm in await daemon.alarms()]
        assert (kinds, stored_alarms(tmp_path)) == (["gate_blocked", "journal_fault"], [])
        for _ in range(4):
            await daemon.sample(blocked())
        assert [alarm.state for alarm in stored_alarms(tmp_path)] == [
            "acknowledged",
            "returned_unacknowledged",
        ]
        assert [record.sample for record in read_samples(tmp_path)] == list(range(7))


async def test_a_start_on_a_full_disk_keeps_the_standing_alarms_and_never_reuses_an_id(tmp_path):
    async with open_operations(tmp_path) as first:
        await first.sample(blocked())
        await first.post("/api/alarms/1/acknowledge")
    with full_disk():
        async with open_operations(tmp_path) as second:
            await second.sample(blocked(), blocked("G8"))
            listed = {alarm.get("gate"): (alarm["id"], alarm["state"]) for alarm in await second.alarms()}
    assert listed.pop("G9") == (1, "acknowledged")
    assert sorted(listed.values()) == [(3, "unacknowledged"), (4, "unacknowledged")]
    async with open_operations(tmp_path) as third:
        await third.sample(blocked(), blocked("G10"))
        assert [alarm["id"] for alarm in await third.alarms()] == [5, 1]


DAMAGE = {
    "overwritten": lambda content: b"not a database " * 500,
    "emptied": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "last page": lambda content: content[:-4096] + b"\xff" * 4096,
    "bad record": lambda content: content.replace(b'"condition":{', b'"condition":['),
}


@pytest.mark.parametrize("damage", DAMAGE)
async def test_a_damaged_journal_is_kept_and_alarmed_and_work_goes_on(tmp_path, damage):
    async with open_operations(tmp_path) as first:
        for _ in range(200):
            await first.sample(blocked(), flush=False)
    damaged = DAMAGE[damage]((tmp_path / schema.FILE).read_bytes())
    (tmp_path / schema.FILE).write_bytes(damaged)
    async with open_operations(tmp_path) as second:
        await second.sample(blocked())
        attack, fault = await second.alarms()
        (kept,) = tmp_path.glob("journal.damaged-*.sqlite")
        assert kept.read_bytes() == damaged
        assert (fault["kind"], kept.name in fault["message"]) == ("journal_fault", True)
        # What is still readable is carried over. Otherwise the attack is news, under an unused id.
        assert (attack["id"] == 1) == (damage == "last page")
        assert len(stored_alarms(tmp_path)) == 2
        kept.unlink()
        await second.sample(blocked())
        await second.sample(blocked())
        assert (await second.alarms())[1]["state"] == "returned_unacknowledged"


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_bytes(b"x" * 9000)])
async def test_a_journal_lost_under_a_running_daemon_is_rebuilt_from_memory(tmp_path, harm):
    async with open_operations(tmp_path) as first:
        await first.sample(blocked())
        await first.post("/api/alarms/1/acknowledge")
        harm(tmp_path / schema.FILE)
        await first.sample(blocked())
        await first.sample(blocked())
    async with open_operations(tmp_path) as second:
        await second.sample(blocked())
        listed = [(alarm["kind"], alarm["state"]) for alarm in await second.alarms()]
        assert listed == [("gate_blocked", "acknowledged"), ("journal_fault", "unacknowledged")]
        assert second.next_sample == 4


async def test_a_second_daemon_is_refused(tmp_path):
    async with open_operations(tmp_path) as first:
        with pytest.raises(InputError, match=r"another daemon \(process \d+\)"):
            async with open_operations(tmp_path):
                pass
        await first.sample(blocked())
        assert len(stored_alarms(tmp_path)) == 1


async def test_an_older_journal_is_migrated_and_a_newer_one_refused_untouched(tmp_path, monkeypatch):
    async with open_operations(tmp_path) as first:
        await first.sample(blocked())
    with monkeypatch.context() as later_release:
        later_release.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, "CREATE TABLE later (x)"])
        async with open_operations(tmp_path) as second:
            assert len(await second.alarms()) == 1
    with closing(sqlite3.connect(tmp_path / schema.FILE)) as journal:
        assert journal.execute("SELECT count(*) FROM later").fetchone() == (0,)
    content = (tmp_path / schema.FILE).read_bytes()
    with pytest.raises(InputError, match="later release"):
        async with open_operations(tmp_path):
            pass
    with pytest.raises(InputError, match="later release"):
        list(read_samples(tmp_path))
    assert (tmp_path / schema.FILE).read_bytes() == content
    assert not list(tmp_path.glob("*damaged*"))


async def test_retention_drops_old_records_but_no_standing_alarm(tmp_path):
    async with open_operations(tmp_path, site_with(journal={"retention_days": 0.5})) as daemon:
        await daemon.sample(blocked(), blocked("G8"))
        await daemon.post("/api/alarms/2/acknowledge")
        for _ in range(150):
            await daemon.sample(blocked())
    records = list(read_samples(tmp_path))
    assert [record.sample for record in records] == list(range(79, 151))
    assert (records[0].restart, records[0].resume) == (True, None)
    assert (list(stored_events(tmp_path)), stored_alarms(tmp_path, 2)) == ([], [])
    assert [alarm.id for alarm in stored_alarms(tmp_path)] == [1]


async def test_the_size_limit_holds(tmp_path):
    async with open_operations(tmp_path, site_with(chain(200), journal={"max_size_mb": 1.0})) as daemon:
        for _ in range(400):
            await daemon.sample()
    assert 0.8e6 < (tmp_path / schema.FILE).stat().st_size < 1.1e6
    assert list(read_samples(tmp_path))[-1].sample == 399


async def test_recorded_samples_replay_to_the_same_alarms_and_export_as_a_history(tmp_path, logs):
    script = {
        "attack": [{"gates": ["G9"], "start": 40, "end": 90}],
        "sensor_fault": [{"sensor": "P10", "kind": "gap", "start": 135, "end": 142}],
    }
    plant, heads, fed = make_plant(SITE, scenario_from_dict(script, SITE)), {}, []
    for stop in (65, 160):
        async with open_operations(tmp_path, speed=600) as daemon:
            controller = Controller(SITE, resume=daemon.operations.snapshot)
            while plant.sample < stop:
                readings, applied = plant.read(), heads | ({"G8": None} if plant.sample == 20 else {})
                decision = controller.step(readings, applied)
                heads = decision.heads_m
                await daemon.operations.record(decision, readings, applied, heads, (), controller.snapshot())
                fed.append((readings, heads))
                plant.advance(heads)

    book, replayed = AlarmBook(SITE), []
    for record in read_samples(tmp_path):
        if record.restart:
            monitor = Monitor(SITE, resume=record.resume)
        found = monitor.observe(record.readings, record.applied_m).conditions
        replayed += book.update((*found, *record.other_conditions), record.sample, 0.0)
    assert rises_and_falls(replayed) == rises_and_falls(logs)
    attack = [(event[0], event[2]) for event in rises_and_falls(logs) if event[1] == "gate_blocked"]
    assert attack == [("alarm_raised", "G9"), ("alarm_cleared", "G9")]

    write_history(tmp_path, text := io.StringIO())
    rows = list(csv.DictReader(io.StringIO(text.getvalue())))
    assert list(rows[0]) == ["time", "P9", "P10", "G8", "G9", "G10"]
    assert [(float(row["P9"]), float(row["G9"])) for row in rows] == [(y["P9"], u["G9"]) for y, u in fed]
    assert (rows[19]["G8"], rows[136]["P10"]) == ("", "")
    times = [record.time for record in read_samples(tmp_path)]
    assert (times[-1] - times[0]).total_seconds() == 159 * 600


CHATTER = """
import asyncio, sys, structlog
from pathlib import Path
from tests.support.operations import blocked, open_operations
structlog.configure(processors=[structlog.processors.JSONRenderer()])
async def main():
    async with open_operations(Path(sys.argv[1])) as daemon:
        while True:
            await daemon.sample(*[blocked()][: daemon.next_sample % 2], flush=daemon.next_sample % 5 == 0)
asyncio.run(main())
"""


def test_after_kill_9_every_announced_event_is_on_disk_with_its_snapshot(tmp_path):
    announced = []
    for lines in (7, 40, 23):
        command = [sys.executable, "-c", CHATTER, tmp_path]
        with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[2]) as daemon:
            heard = [daemon.stdout.readline() for _ in range(lines)]
            daemon.kill()
            heard += daemon.stdout.readlines()
        announced += named(
            [json.loads(line) for line in heard if line.endswith(b"\n")], "alarm_raised", "alarm_cleared"
        )
        stored = list(stored_events(tmp_path))
        assert [event for event in announced if event not in stored] == []
        assert [event["sample"] for event in stored] == list(range(1, len(stored) + 1))
        assert list(read_samples(tmp_path))[-1].sample == len(stored)
        with closing(sqlite3.connect(f"file:{tmp_path / schema.FILE}?mode=ro", uri=True)) as journal:
            (body,) = journal.execute("SELECT body FROM state WHERE key = 'snapshot'").fetchone()
        active = [alarm.condition.gate for alarm in stored_alarms(tmp_path) if alarm.active]
        assert json.loads(body) == {"next_sample": len(stored) + 1, "holds": active}
    assert len({event["event_id"] for event in announced}) == len(announced) > 50
