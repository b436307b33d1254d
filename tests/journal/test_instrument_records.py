"""The instrument records in the journal: their size, their export, old journals and damage."""

import csv
import io
import json
import math
import sqlite3
from contextlib import closing

import pytest

from benchmarks.channels import chain
from supervisor.instruments import InstrumentRecord, Use
from supervisor.journal import read_samples, schema, write_history
from supervisor.journal.export import write_instruments
from supervisor.journal.instrument_records import UNKNOWN_REASON, StoredRecord, records_of
from supervisor.journal.instrument_search import stored_spells
from supervisor.journal.reading import stored_samples
from tests.support.canals import mixed, node
from tests.support.instruments import OUTLIER, record_samples, unused
from tests.support.operations import blocked, open_operations

pytestmark = pytest.mark.usefixtures("logs")


def stored(state_dir):
    return [records_of(sample) for sample in stored_samples(state_dir)]


def spells(state_dir):
    found = stored_spells(state_dir, -math.inf, math.inf, lambda *_: True, 100)
    return [(each.instrument, each.use, each.first_sample, each.last_sample) for each in found]


def rows_of(write, state_dir):
    write(state_dir, text := io.StringIO())
    return list(csv.DictReader(io.StringIO(text.getvalue())))


def alter(state_dir, script):
    with closing(sqlite3.connect(state_dir / schema.FILE)) as journal:
        journal.executescript(script)


async def test_every_instrument_and_every_use_comes_back(tmp_path, wall):
    site = mixed(G2={"tailwater_node": node("T")})
    beyond = InstrumentRecord(11.2, -1e300, math.nan, math.inf, Use.OUTLIER)
    async with open_operations(tmp_path, site) as daemon:
        await record_samples(daemon, wall, *({"P2": unused(use)} for use in Use), {"G2.tailwater": beyond})
        await daemon.sample(instruments={"P1": OUTLIER})
    *each_use, extreme, partial = stored(tmp_path)
    assert [(r["P2"].use, r["P2"].reason) for r in each_use] == [(use, use.sentence) for use in Use]
    assert list(extreme) == ["P1", "P2", "P3", "P4", "G2.tailwater"]
    tailwater = extreme["G2.tailwater"]
    assert (tailwater.value, tailwater.expected, tailwater.variance) == (11.2, None, None)
    assert tailwater.test_ratio == 60_000
    assert partial == {"P1": StoredRecord(11.8, 11.3, 0.5, 2.5e-5, 625.0, "outlier", Use.OUTLIER.sentence)}


async def test_the_export_has_the_historys_times_and_no_formula(tmp_path, wall):
    site = mixed(G2={"tailwater_node": node("T")})
    site = site.model_copy(
        update={"pools": [site.pools[0].model_copy(update={"name": "=P1"}), *site.pools[1:]]}
    )
    async with open_operations(tmp_path, site, speed=60.0) as daemon:
        await record_samples(daemon, wall, {}, {"=P1": OUTLIER, "P2": unused(Use.MISSING)})
    rows = rows_of(write_instruments, tmp_path)
    assert [row["time"] for row in rows[::5]] == [row["time"] for row in rows_of(write_history, tmp_path)]
    assert list(rows[5].values())[1:] == [
        *("1", "'=P1", "11.8", "11.3", "0.5", "2.5e-05", "625.0", "outlier", Use.OUTLIER.sentence)
    ]
    assert (rows[6]["expected"], rows[6]["use"]) == ("", "missing")


async def test_a_year_of_200_gates_adds_under_200_mb(tmp_path, wall):
    sizes, samples = [], 100
    for keeps in (False, True):
        async with open_operations(folder := tmp_path / str(keeps), chain(200)) as daemon:
            for _ in range(samples):
                await (record_samples(daemon, wall, {}) if keeps else daemon.sample())
        sizes.append((folder / schema.FILE).stat().st_size)
    assert 0 < (sizes[1] - sizes[0]) / samples * 365 * 144 < 200e6


async def test_a_journal_of_schema_3_is_read_and_migrated_whole(tmp_path, wall):
    async with open_operations(tmp_path) as daemon:
        await daemon.sample(blocked())
        wall.now += 600
    alter(
        tmp_path,
        """
        DROP INDEX uses_by_time;
        ALTER TABLE samples DROP COLUMN uses;
        ALTER TABLE samples DROP COLUMN innovations;
        UPDATE runs SET body = json_remove(body, '$.uses');
        PRAGMA user_version = 3
        """,
    )
    (before,) = read_samples(tmp_path)
    assert (stored(tmp_path), rows_of(write_instruments, tmp_path)) == ([{}], [])
    async with open_operations(tmp_path) as daemon:
        assert [alarm["kind"] for alarm in await daemon.alarms()] == ["gate_blocked"]
        assert (await daemon.get("/api/instruments"))["instruments"] == {}
        await record_samples(daemon, wall, {"P9": OUTLIER})
    assert next(read_samples(tmp_path)) == before
    assert [len(records) for records in stored(tmp_path)] == [0, 2]
    assert spells(tmp_path) == [("P9", "outlier", 1, 1)]
    assert not list(tmp_path.glob("*damaged*"))


@pytest.mark.parametrize(
    ("damage", "use", "ratio"),
    [
        ("samples SET uses = x'01'", None, None),
        ("samples SET uses = 'ab'", None, None),
        ("samples SET uses = x'ff01'", "unknown", 625.0),
        ("samples SET innovations = x'0102'", "outlier", None),
        ("samples SET innovations = 7", "outlier", None),
        ("samples SET innovations = NULL", "outlier", None),
        (f"samples SET innovations = x'{'ff' * 12}'", "outlier", None),
        ("runs SET body = replace(body, 'outlier', 'iced_over')", "iced_over", 625.0),
    ],
)
async def test_damage_or_an_unknown_use_costs_only_its_own_record(tmp_path, wall, damage, use, ratio):
    async with open_operations(tmp_path) as daemon:
        await record_samples(daemon, wall, {"P9": OUTLIER})
    alter(tmp_path, f"UPDATE {damage}")
    assert len(list(read_samples(tmp_path))) == 1
    assert spells(tmp_path) == ([("P9", use, 0, 0)] if use else [])
    async with open_operations(tmp_path) as daemon:
        record = (await daemon.get("/api/instruments"))["instruments"].get("P9", {})
    json.dumps(record, allow_nan=False)
    assert (record.get("use"), record.get("test_ratio")) == (use, ratio)
    assert (record.get("reason") == UNKNOWN_REASON) == (use in ("unknown", "iced_over"))
