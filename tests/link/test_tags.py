"""Tags of every type, and readings that must not be believed."""

import math
import random
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest
from asyncua import ua

from supervisor.link.numbers import encode
from supervisor.link.quality import Freshness
from supervisor.site.opcua import Tag
from tests.support.bench import tag_name
from tests.support.plc import Codes, Type

NOON = datetime(2026, 1, 1, 12, tzinfo=UTC)
# A status's flags: that it has any, and that the value is at its low or its high limit.
DATA_VALUE, LOW, HIGH = 0x400, 0x100, 0x200


@pytest.mark.parametrize(
    ("kind", "scale", "offset"), [(Type.Float, 1.0, 0.0), (Type.Int16, 0.001, 0.0), (Type.UInt32, -1e-4, 9.0)]
)
async def test_the_whole_job_on_float_and_scaled_integer_tags(bench, kind, scale, offset):
    for entry in (*bench.keys["gate"], *bench.keys["pool"]):
        entry.update(scale=scale, offset=offset)
    await bench.serve(kind=kind, attack=[{"gates": ["G9"], "start": 30}])
    await bench.start()
    await bench.step(55)
    assert await bench.alarms("gate_blocked") == ["G9"]
    assert await bench.alarms("gate_unreachable") == []
    for gate in bench.site.gates:
        heads = [gate.tag.to_metres(raw) for name, raw in bench.plc.writes if name == tag_name(gate)]
        assert len(heads) == 56
        assert all(0 <= head <= 1.2 for head in heads)
        assert all(abs(later - earlier) <= 0.25 for earlier, later in pairwise(heads))


@pytest.mark.parametrize("kind", [Type.Double, Type.Float, Type.Int32])
def test_rounding_never_carries_a_command_past_a_limit(kind):
    chance = random.Random(1)
    for _ in range(500):
        scale = chance.choice([-1, 1]) * 10 ** chance.uniform(-4, -2)
        tag = Tag(node="i=1", scale=scale, offset=chance.uniform(-100, 100))
        low = chance.uniform(0, 1)
        high = low + chance.uniform(0.02, 1)
        for head in (low, high):
            held = tag.to_metres(encode(tag, kind, head, low, high))
            assert low <= held <= high
            assert abs(held - head) <= abs(scale)


@pytest.mark.parametrize(
    ("change", "kind", "cause"),
    [
        ({}, Type.Int16, "set scale"),
        ({"scale": 1e-6}, Type.Int16, "does not fit"),
        ({}, Type.Boolean, "must be a number"),
    ],
)
async def test_a_tag_that_cannot_carry_a_head_is_never_written(bench, change, kind, cause):
    bench.keys["gate"][0].update(change)
    await bench.serve()
    bench.channel.tags["G8"].type, bench.channel.tags["G8"].value = kind, 30_000
    bench.channel.tags["G8"].status = Codes.BadWaitingForInitialData
    await bench.start()
    assert await bench.alarms("gate_unreachable") == ["G8"]
    assert cause in bench.logged("alarm_raised")[0]["message"]
    assert "G8.HeadSetpoint" not in dict(bench.plc.writes)


async def test_a_vendors_own_data_type_is_written_as_its_value_shows(bench):
    await bench.serve(kind=Type.Float)
    bench.channel.tags["G8"].data_type = ua.NodeId(3010, 1)
    bench.channel.tags["G9"].data_type = ua.NodeId(ua.ObjectIds.Number)
    await bench.start()
    assert len(bench.plc.writes) == 3


async def test_bad_uncertain_nan_and_out_of_range_readings_are_missing(bench):
    bench.keys["pool"][0]["valid_max_m"] = 8.0
    await bench.start()
    tag = bench.channel.tags["P9"]
    faults = [
        {"status": Codes.BadSensorFailure},
        {"status": Codes.UncertainLastUsableValue},
        {"value": math.nan},
        {"value": math.inf},
        {"value": 8.1},
        {"value": -9999.0},
        {"value": "6.6 or so", "type": Type.String},
        {"value": [6.6, 6.6]},
        {"value": True, "type": Type.Boolean},
        {"status": Codes.GoodLocalOverride},
        {"status": Codes.GoodClamped},
        *({"status": Codes.Good | DATA_VALUE | limit} for limit in (LOW, HIGH, LOW | HIGH)),
    ]
    # The overflow bit says only that a queue was full.
    for fault in [*faults, {"status": Codes.Good | DATA_VALUE | 0x80}]:
        bench.plc.before_read = lambda fault=fault: vars(tag).update(fault)
        await bench.step()
        levels = bench.channel.plant.read()
        assert bench.last_sample["levels_m"] == (levels | {"P9": None} if fault in faults else levels)
        tag.status, tag.type = Codes.Good, Type.Double


async def test_a_reading_whose_timestamp_falls_behind_the_servers_clock_is_missing(bench):
    await bench.start()
    await bench.step(2)
    tag = bench.channel.tags["P9"]
    bench.plc.before_read = lambda: setattr(tag, "stamp", datetime.now(UTC) - timedelta(hours=1))
    await bench.step(3)
    assert [each["levels_m"]["P9"] is None for each in bench.logged("sample")] == [False] * 3 + [True] * 3
    assert [each["tag"] for each in bench.logged("tag_unusable")] == ["P9"]


@pytest.mark.parametrize(
    ("values", "stamps_s", "max_age_s", "stale"),
    [
        pytest.param("1111111", [None] * 7, None, ".......", id="no timestamps"),
        pytest.param("1233333", [-1e9] * 7, None, ".......", id="constant timestamps"),
        pytest.param("1234567", range(-7200, -3000, 600), None, ".......", id="a clock that is behind"),
        pytest.param("1111111", range(0, 4200, 600), None, ".......", id="a steady level"),
        pytest.param("1222223", [0, 600, 600, 600, 600, 600, 3600], None, ".....S.", id="frozen, then back"),
        pytest.param("1111111", [-1e5] * 7, None, ".SSSSSS", id="frozen before we came"),
        pytest.param("1234567", [-500, 0, 0, 1800, 0, 0, 3000], 550, ".SS.SSS", id="max_age_s"),
    ],
)
def test_staleness(values, stamps_s, max_age_s, stale):
    freshness, verdicts = Freshness(600, max_age_s), ""
    for sample, (value, stamp_s) in enumerate(zip(values, stamps_s, strict=True)):
        stamp = None if stamp_s is None else NOON + timedelta(seconds=stamp_s)
        verdicts += ".S"[freshness.is_stale(float(value), stamp, NOON + timedelta(seconds=600 * sample))]
    assert verdicts == stale
