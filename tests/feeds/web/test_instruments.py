"""Why a reading was ignored, through the API."""

import pytest

from supervisor.alarms.alarm import iso_time
from supervisor.feeds.web import instruments
from supervisor.instruments import Use
from supervisor.site import site_from_dict
from tests.support.canals import mixed_keys, node
from tests.support.instruments import OUTLIER, record_samples, unused
from tests.support.operations import open_operations

pytestmark = pytest.mark.usefixtures("logs")
HELD = {"P9": unused(Use.HELD)}


async def spells(daemon, **query):
    found = (await daemon.get("/api/instruments/ignored", params=query))["spells"]
    return [(each["instrument"], each["use"], each["first_sample"], each["last_sample"]) for each in found]


async def test_the_records_of_the_last_sample_and_of_any_before(tmp_path, wall):
    wall.now += 0.1237
    times = [iso_time(wall.now + 600 * sample) for sample in range(3)]
    async with open_operations(tmp_path) as daemon:
        for path in ("/api/instruments", f"/api/instruments?at={times[0]}"):
            assert list((await daemon.get(path)).values()) == [None, None, None, None, {}]
        await record_samples(daemon, wall, {}, {"P9": OUTLIER}, HELD)
        assert (await daemon.get("/api/state"))["ignored"] == {"P9": "held"}
        now = await daemon.get("/api/instruments")
        assert now == await daemon.get("/api/instruments?at=2100-01-01")
        assert (now["sample"], now["previous_time"], now["next_time"]) == (2, times[1], None)
        before = await daemon.get("/api/instruments", params={"at": now["previous_time"]})
        assert [before[key] for key in ("previous_time", "time", "next_time")] == times
        assert before["instruments"]["P9"] == {
            "value": 6.6,
            "expected": 6.1,
            "innovation": 0.5,
            "variance": 2.5e-5,
            "test_ratio": 625.0,
            "use": "outlier",
            "reason": Use.OUTLIER.sentence,
        }
        assert (await daemon.get("/api/instruments?at=2001-01-01"))["sample"] == 0


async def test_ignored_readings_are_found_as_spells(tmp_path, wall, monkeypatch):
    first, spare = wall.now, {"P10": unused(Use.SPARE)}
    async with open_operations(tmp_path) as daemon:
        await record_samples(daemon, wall, {"P9": OUTLIER}, HELD, {}, HELD | spare, HELD | {"P10": OUTLIER})
    async with open_operations(tmp_path) as daemon:
        await record_samples(daemon, wall, HELD, {})
        every = [
            ("P9", "held", 3, 5),
            ("P10", "outlier", 4, 4),
            ("P9", "held", 1, 1),
            ("P9", "outlier", 0, 0),
        ]
        assert await spells(daemon) == every
        assert await spells(daemon, instrument="P10") == [every[1]]
        assert await spells(daemon, use="spare") == [("P10", "spare", 3, 3)]
        span = {"from": iso_time(first + 600), "to": iso_time(first + 1800)}
        assert await spells(daemon, **span) == [("P9", "held", 3, 3), every[2]]
        monkeypatch.setattr(instruments, "MOST_SPELLS", 1)
        found = await daemon.get("/api/instruments/ignored")
    (spell,) = found["spells"]
    assert (spell["first_time"], spell["last_time"]) == (iso_time(first + 1800), iso_time(first + 3000))
    assert (spell["reason"], found["may_be_more"]) == (Use.HELD.sentence, True)


async def test_the_site_says_where_each_instrument_is(tmp_path):
    keys = mixed_keys(G2={"tailwater_node": node("T")})
    keys["pool"][0]["second"] = {"node": node("S")}
    async with open_operations(tmp_path, site_from_dict(keys)) as daemon:
        assert (await daemon.get("/api/site"))["instruments"][3:] == [
            {"name": "P4", "pool": "P4"},
            {"name": "G2.tailwater", "gate": "G2"},
            {"name": "P1.second", "pool": "P1"},
        ]


async def test_a_bad_query_is_refused_with_its_cause(tmp_path):
    async with open_operations(tmp_path) as daemon:
        for query, cause in (
            ("?at=noon", "is not a time"),
            ("/ignored?instrument=G9", "there is no instrument 'G9'"),
            ("/ignored?use=used", "use must be one of missing"),
            ("/ignored?from=2026-02-01&to=2026-01-01", "must end after it starts"),
        ):
            async with daemon.http.get(f"/api/instruments{query}") as response:
                assert (response.status, cause in (await response.json())["error"]) == (400, True)
