"""Ordinary servers, and what it takes to use them."""

import asyncio
import tomllib

import pytest
from asyncua import ua

from supervisor.cli import main
from supervisor.link import connection
from supervisor.link.inspection import inspect
from supervisor.security.certificates import make_certificate
from tests.support.bench import secure, write_site
from tests.support.plc import NAMESPACE, Plc, PlcTag, Type
from tests.support.waiting import until


async def problems(bench):
    reports = await inspect(bench.site, bench.site_file)
    return [text for each in reports for text in (each.problem, *(tag.problem for tag in each.tags)) if text]


async def assert_works(bench):
    assert await problems(bench) == []
    bench.plc.monitored.clear()
    await bench.start()
    await bench.step(2)
    assert await bench.alarms() == [], bench.logged("link_down")
    assert bench.last_sample["levels_m"] == pytest.approx(bench.channel.plant.read())
    assert len(bench.plc.writes) == 9


@pytest.mark.long
async def test_a_gateway_that_polls_only_what_is_monitored(bench):
    bench.plc.polls_on_demand = True
    await bench.serve()
    await assert_works(bench)

    (session,) = bench.plc.sessions
    bench.plc.monitored.clear()
    for subscription in session.subscription_service.subscriptions.values():
        await subscription.monitored_item_srv.trigger_statuschange(ua.StatusCode(ua.StatusCodes.BadTimeout))
    await until(lambda: len(bench.plc.monitored) == 5)
    assert len(bench.logged("link_up")) == 1


async def test_a_server_that_takes_no_subscription_is_used_all_the_same(bench):
    bench.plc.subscribes = False
    await bench.serve()
    await assert_works(bench)
    assert "BadServiceUnsupported" in bench.logged("tags_not_monitored")[-1]["cause"]


async def test_nodes_that_are_known_only_after_browsing(bench):
    await bench.serve()
    for tag in bench.plc.tags.values():
        tag.is_hidden = True
    await assert_works(bench)


@pytest.mark.parametrize("ranges", ["heeded", "ignored", "read only"])
async def test_elements_are_written_and_their_neighbours_kept(bench, ranges):
    await bench.serve()
    bench.plc.ranges, shared = ranges, PlcTag([7.0, 0.538, 8.0, 0.2615])
    bench.plc.tags |= {"Heads": shared, "Heads[2]": bench.channel.tags["G10"]}
    for gate, index in zip(bench.keys["gate"], (1, 3, 2), strict=True):
        gate["node"] = f"nsu={NAMESPACE};s=Heads[{index}]"
    write_site(bench.site_file, bench.keys)
    await bench.start()
    shared.value[0] = 9.0
    await bench.step(8)
    heads = bench.last_sample["heads_m"]
    assert shared.value == [9.0, heads["G8"], 8.0, heads["G9"]]
    assert bench.channel.tags["G10"].value == heads["G10"]
    assert {len(value) for name, value in bench.plc.writes if name == "Heads"} == {
        1 if ranges == "heeded" else 4
    }
    assert await bench.alarms("gate_unreachable") == await bench.alarms("gate_overridden") == []


@pytest.mark.parametrize(
    ("text", "level"), [(" 6.61\0", 6.61), ("6,61", 6.61), ("661e-2", 6.61), ("6_6", None), ("nan", None)]
)
async def test_a_level_held_as_text(bench, text, level):
    await bench.serve()
    bench.plc.tags["P9.Level"] = PlcTag(text, Type.String)
    await bench.start()
    assert bench.last_sample["levels_m"]["P9"] == level


@pytest.mark.parametrize("data_type", [ua.ObjectIds.Number, ua.ObjectIds.BaseDataType])
async def test_an_empty_setpoint_gets_its_first_command_and_says_so(bench, data_type):
    await bench.serve()
    vars(bench.channel.tags["G8"]).update(value=None, data_type=ua.NodeId(data_type))
    assert await problems(bench) == []
    await bench.start()
    assert bench.channel.heads_m["G8"] == pytest.approx(0.538, abs=0.25)
    assert await bench.alarms() == ["G8"]
    assert "is empty" in bench.logged("alarm_raised")[0]["message"]


async def test_a_namespace_that_is_appended_costs_nothing(bench):
    await bench.start()
    bench.plc.namespaces.append("urn:new")
    await bench.step(2)
    assert not bench.logged("link_down")
    assert await bench.alarms() == []


@pytest.mark.parametrize("path", [None, "/discovery"])
async def test_a_pinned_certificate_needs_no_unsecured_channel(bench, tmp_path, path):
    bench.keys["opcua"], bench.plc.unsecured_path = secure(bench.plc, tmp_path), path
    bench.plc.policies = [ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt]
    await bench.serve()
    await assert_works(bench)
    tried = bench.plc.unsecured_channels
    bench.plc.cut()
    await bench.links_up(2)
    assert bench.plc.unsecured_channels == tried + 2 * bool(path)

    bench.keys["opcua"]["security"] = "none"
    bench.site = write_site(bench.site_file, bench.keys)
    assert "leave opcua.security out" in (await problems(bench))[0]


@pytest.fixture
async def standby(bench, tmp_path, monkeypatch):
    """It shares the first server's tags, and has its own certificate."""
    monkeypatch.setattr(connection, "PAIR_LOOK_S", 0.02)
    other = bench.plcs["standby"] = Plc()
    bench.keys["opcua"] = secure(bench.plc, tmp_path) | {
        "standby_endpoint": other.endpoint,
        "standby_certificate": "other.der",
    }
    other.identity = make_certificate(tmp_path / "other.der", tmp_path / "other.key")
    other.tags, other.policies, other.service_level = bench.plc.tags, bench.plc.policies, 1
    await bench.serve()
    return other


@pytest.mark.parametrize("fault", ["killed", 1, 100])
async def test_a_redundant_pair_fails_over_and_stays_there(bench, standby, fault):
    await assert_works(bench)
    standby.service_level = 255
    if fault == "killed":
        await bench.plc.kill()
    else:
        bench.plc.service_level = fault
    await bench.links_up(2)
    bench.plc.service_level = 255
    await bench.step(3)
    assert bench.logged("link_up")[-1]["endpoint"] == standby.endpoint
    assert (len(bench.plc.writes), len(standby.writes)) == (9, 9)
    assert await bench.alarms() == []


async def test_a_pair_starts_on_the_side_that_is_in_service_and_says_when_neither_is(bench, standby):
    bench.plc.service_level, standby.service_level = 1, 255
    await bench.start()
    assert (len(bench.plc.writes), len(standby.writes)) == (0, 3)
    await bench.plc.kill()
    await standby.kill()
    await until(lambda: bench.logged("link_down"))
    assert f"its standby {standby.endpoint}: " in bench.logged("link_down")[0]["cause"]
    assert len(await problems(bench)) == 2


async def test_browse_prints_lines_for_the_site_file(bench, capsys):
    await bench.serve()
    bench.plc.tags["""Ann's "gate"\x1b"""] = PlcTag("\x1b[2J", Type.String)
    assert await asyncio.to_thread(main, ["browse", bench.plc.endpoint]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [tomllib.loads(line)["node"] for line in lines] == [
        f"nsu={NAMESPACE};s={name}" for name in bench.plc.tags
    ]
    assert all(map(str.isprintable, lines))

    assert await asyncio.to_thread(main, ["browse", str(bench.site_file), "g", "head", "--limit", "2"]) == 0
    shown = capsys.readouterr()
    assert len(shown.out.splitlines()) == 2
    assert "There are more" in shown.err
    assert bench.plc.writes == bench.plc.sessions == []
    await bench.plc.kill()
    assert await asyncio.to_thread(main, ["browse", bench.plc.endpoint]) == 1
    assert "connection refused; check" in capsys.readouterr().err
