"""The site file's OPC UA keys."""

from uuid import UUID

import pytest

from supervisor.errors import InputError
from supervisor.site import site_from_dict
from supervisor.site.node_ids import parse_node, readings_of
from tests.support.bench import site_keys

ENDPOINT = "opc.tcp://127.0.0.1:1"
GUID = "09087e75-8e5e-499b-954f-f2a9603db28a"


@pytest.mark.parametrize(
    ("text", "parsed"),
    [
        ("i=85", (0, 85)),
        ('ns=3;s="DB1"."Gate;8"', (3, '"DB1"."Gate;8"')),
        ("nsu=http://plc/a%3Bb;s=x=1", ("http://plc/a;b", "x=1")),
        (f"ns=1;g={GUID}", (1, UUID(GUID))),
        ("ns=1;b=AQI=", (1, b"\1\2")),
        *(
            (pasted, (2, "P9 Level"))
            for pasted in (
                "NS2|String|P9 Level",
                " ns=2; s=P9 Level\n",
                "NS = 2 ; S = P9\u00a0Level\u200b",
                '"ns=2;s=P9 Level"',
                "NodeId{ns=2, id=P9 Level}",
                "StringNodeId(ns=2;s=P9 Level)",
            )
        ),
        ("NS4|Numeric|1001", (4, 1001)),
        (f"NS1|Guid|{{{GUID}}}", (1, UUID(GUID))),
        ("nsu=urn:plc ;ns=2;i=7", ("urn:plc", 7)),
        ("ns=3;s=\u201cDB\u201d.Level", (3, '"DB".Level')),
    ],
)
def test_node_ids_are_parsed_as_the_standard_and_tools_write_them(text, parsed):
    assert parse_node(text)[:2] == parsed


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        *(
            ("gate", {"node": node}, r"gate\[G8\].node: .* is not a NodeId")
            for node in ("G8", "", "ns=2;s=", "ns=x;i=1", "ns=70000;i=1", "ns=2;i=-1", "ns=2;g=1", "ns=2;b=!")
        ),
        ("gate", {"scale": 0.0}, r"gate\[G8\]: scale"),
        ("gate", {"server": "nord"}, r"gate\[G8\].server: .*'nord'"),
        ("gate", {"node": "nsu=urn%3Aweirwatch:emulator;s=G9.HeadSetpoint"}, r"gate\[G9\].node: shares"),
        ("pool", {"valid_min_m": 7.0}, "P9 leaves out its setpoint_m"),
        ("pool", {"valid_min_m": 7.0, "valid_max_m": 6.0}, "valid_max_m must be above"),
        ("opcua", {"endpoint": "http://plc"}, "opcua.endpoint: must be like"),
        ("opcua", {"endpoint": "opc.tcp://plc:99999"}, "opcua.endpoint: must be like"),
        ("opcua", {"endpoint": "opc.tcp://me:hunter2@plc"}, "^opcua.endpoint: must not hold a login[^2]*$"),
        ("opcua", {"password": "hunter2"}, "^opcua.password: unknown key; did you mean 'password_file'.$"),
        ("opcua", {"username": "scada"}, "username and password_file go together"),
        ("opcua", {"server_certificate": "a", "trust_store": "b"}, "not both"),
        ("opcua", {"heartbeat_node": "nsu=urn:weirwatch:emulator;s=G8.HeadSetpoint"}, "with heartbeat_node"),
        ("opcua", {"server": [{"name": "again", "endpoint": ENDPOINT}]}, "listed only once"),
    ],
)
def test_a_bad_key_is_named(table, change, message):
    keys = site_keys(ENDPOINT)
    (keys[table] if table == "opcua" else keys[table][0]).update(change)
    with pytest.raises(InputError, match=message):
        site_from_dict(keys)


def test_a_further_server_inherits_all_but_the_heartbeat_and_the_groups_that_it_sets():
    keys = site_keys(ENDPOINT)
    keys["opcua"] = {
        "endpoint": ENDPOINT,
        "timeout_s": 30,
        "heartbeat_node": "ns=2;i=1",
        "server_certificate": "north.der",
        "username": "scada",
        "password_file": "password",
        "server": [{"name": "south", "endpoint": "opc.tcp://127.0.0.1:2", "trust_store": "trusted"}],
    }
    south = site_from_dict(keys).opcua.servers()["south"]
    assert (south.security, south.timeout_s, south.username) == ("sign_and_encrypt", 30, "scada")
    assert (south.heartbeat_node, south.server_certificate, south.trust_store) == (None, None, "trusted")


def test_an_id_names_a_node_before_it_names_a_member():
    assert [each[1:] for each in readings_of('ns=3;s="DB"."Gate 8"[1,2].SP ')] == [
        ('"DB"."Gate 8"[1,2].SP ', ()),
        ('"DB"."Gate 8"[1,2].SP', ()),
        ('"DB"."Gate 8"[1,2]', ("SP",)),
        ('"DB"."Gate 8"', (1, 2, "SP")),
        ('"DB"', ("Gate 8", 1, 2, "SP")),
    ]
    assert list(readings_of("ns=3;i=7[4].SP")) == [(3, 7, (4, "SP"))]
