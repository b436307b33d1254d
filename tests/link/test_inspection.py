"""`check --connect`."""

import asyncio
import re

from supervisor.link.inspection import inspect, print_inspection
from tests.support.plc import Codes, Type


async def test_good_tags_are_listed_and_nothing_is_written(bench, capsys):
    await bench.serve(kind=Type.Float)
    assert await asyncio.to_thread(print_inspection, bench.site, bench.site_file)
    assert re.search(r"G8 +yes +Float +read, write +Good +0.538 m +ok", capsys.readouterr().out)
    assert bench.plc.writes == bench.plc.sessions == []


async def test_each_bad_tag_gets_its_remedy(bench):
    bench.keys["opcua"]["heartbeat_node"] = "nsu=urn:elsewhere;i=1"
    bench.keys["gate"][2]["scale"] = 1e-5
    await bench.serve()
    tags = bench.channel.tags
    del bench.plc.tags["G8.HeadSetpoint"]
    tags["G9"].writable = False
    tags["G10"].type, tags["G10"].value = Type.Int16, 30_000
    tags["P9"].status = Codes.UncertainSensorNotAccurate
    tags["P10"].value = 5600.0
    (report,) = await inspect(bench.site, bench.site_file)
    remedies = {
        "G8": "no such tag; correct the node key",
        "G9": "make the tag writable",
        "G10": "does not fit the tag (Int16)",
        "P9": "UncertainSensorNotAccurate: check the device",
        "P10": "out of range",
        "heartbeat_node": "no namespace 'urn:elsewhere'",
    }
    for tag, (name, remedy) in zip(report.tags, remedies.items(), strict=True):
        assert (tag.name, tag.exists) == (name, name not in ("G8", "heartbeat_node"))
        assert remedy in tag.problem


async def test_a_server_that_is_down_is_reported_beside_one_that_is_up(bench, capsys):
    south = bench.add_server("south", "G10")
    bench.keys["pool"][0]["node"] = "nsu=[red]urn;i=1"
    await bench.serve()
    await south.kill()
    assert not await asyncio.to_thread(print_inspection, bench.site, bench.site_file)
    printed = capsys.readouterr().out
    assert f"{bench.plc.endpoint}: connected" in printed
    assert f"{south.endpoint}: connection refused; check opcua.endpoint" in printed
    assert "no namespace '[red]urn'" in printed
