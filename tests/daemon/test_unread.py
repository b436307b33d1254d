"""The journal says why a reading was not used, and takes the link's word for one that never came."""

from datetime import UTC, datetime

import pytest
from asyncua import ua

from supervisor.journal.instrument_records import records_of
from supervisor.journal.reading import stored_samples


@pytest.mark.parametrize("mode", ["control", "watch"])
async def test_each_way_of_losing_a_reading_has_its_own_reason(bench, monkeypatch, mode):
    monkeypatch.setattr("supervisor.daemon.observed_gates.LOOKS_PER_PERIOD", 1)
    bench.keys["opcua"]["max_age_s"] = 3600.0
    await bench.start(mode=mode)
    await bench.step(3)
    tag = bench.channel.tags["P9"]
    for fault in (
        {"status": ua.StatusCodes.BadSensorFailure},
        {"value": 999.0},
        {"stamp": datetime(2020, 1, 1, tzinfo=UTC)},
        {"value": float("nan")},
    ):
        tag.status = ua.StatusCodes.Good
        bench.plc.before_read = lambda fault=fault: vars(tag).update(fault)
        await bench.step()
    await bench.plc.kill()
    await bench.step()
    await bench.stop()
    uses = [records_of(sample)["P9"].use for sample in stored_samples(bench.state_dir)]
    assert uses[3:] == ["used", "bad_quality", "out_of_range", "stale", "missing", "no_link"]
