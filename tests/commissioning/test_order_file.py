"""Ordering systems' exports."""

from zoneinfo import ZoneInfo

import pytest

from supervisor.commissioning.history.options import ReadOptions
from supervisor.commissioning.order_file import read_orders
from supervisor.errors import InputError

OUTLETS = ["P2", "Écluse 5"]
CLEAN = (
    "outlet,flow_m3s,start,end\nP2,0.5,2026-12-24T06:30,2026-12-24T18:00\n"
    "Écluse 5,1.25,2026-12-24T22:00,2026-12-25T04:00\n"
)
EXPECTED = [
    ("P2", pytest.approx(0.5, rel=1e-4), "2026-12-24T06:30:00", "2026-12-24T18:00:00"),
    ("Écluse 5", pytest.approx(1.25, rel=1e-4), "2026-12-24T22:00:00", "2026-12-25T04:00:00"),
]


def read(tmp_path, text, encoding="utf-8", unit=None, **options):
    (file := tmp_path / "orders.csv").write_bytes(text.encode(encoding))
    return read_orders(file, OUTLETS, ReadOptions(**options), unit)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "Orders for the week\r\n\r\n" + CLEAN.replace("\n", "\r\n") + "\r\nTotal,1.75,,\r\n",
        (
            "Outlet;Flow (ML/d);Start;End\np2;43,2;24.12.2026 06:30;24.12.2026 18:00\n"
            "ÉCLUSE 5;108;24.12.2026 22:00;25.12.2026 04:00"
        ),
        (
            "Date\tTurnout\tOn\tOff\tRate\tUnit\n12/24/2026\tP2\t6:30 AM\t6:00 PM\t17.657\tcfs\n"
            "12/24/2026\tÉcluse 5\t10:00 PM\t4:00 AM\t1250\tL/s\n"
        ),
        (
            "name,start,duration,flow\nP2,24-Dec-2026 06:30,11:30,500 l/s\n"
            "Écluse 5,24-Dec-2026 22:00,6,1.25 m3/s\n"
        ),
        (
            'Point,Start date,Start time,End date,End time,"Flow, m3/s"\n'
            "P2,2026-12-24,06:30,2026-12-24,18:00,0.5\n"
            "Écluse 5,2026-12-24,22:00,2026-12-25,04:00,1.25\n"
        ),
    ],
)
def test_the_same_orders_however_they_are_written(tmp_path, text, encoding):
    assert [
        (row.name, row.flow_m3s, row.start, row.end) for row in read(tmp_path, text, encoding)
    ] == EXPECTED


def test_options_settle_what_the_file_does_not_say(tmp_path):
    text = "Nr,Wo,Menge,Von,Bis,Status\n7,P2,500,03/04/2027 06:00,,Cancelled\n"
    columns = {"reference": "Nr", "name": "Wo", "flow": "Menge", "start": "Von", "end": "Bis"}
    [row] = read(
        tmp_path, text, unit="L/s", columns=columns, date_order="dmy", timezone=ZoneInfo("Europe/Berlin")
    )
    assert vars(row) == {
        "name": "P2",
        "flow_m3s": 0.5,
        "start": "2027-04-03T04:00:00+00:00",
        "end": None,
        "reference": "7",
        "cancelled": True,
    }


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("flow_m3s", "flow", "line 2: the flow has no unit; give --unit"),
        ("flow_m3s", "flow (ML)", "'ml' is not a unit of flow"),
        ("flow_m3s", "volume", "--column flow=HEADING"),
        (",end", ",note", "--column end=HEADING"),
        ("P2,", "P3,", "line 2: there is no outlet 'P3'"),
        ("0.5", "lots", "line 2: the flow 'lots' is not a number"),
        ("0.5", "0,5", "line 2 has more cells"),
        ("2026-12-24T18:00", "tomorrow", "line 2: the time 'tomorrow' cannot be read"),
        ("2026-12-24T18:00", "2026-12-23T18:00", "line 2: the order must end after it starts"),
        (",2026-12-25T04:00\n", "", "line 3 has fewer cells"),
        (CLEAN[25:], "\nP2,1,03/04/2027 06:00,03/04/2027 09:00\n", "--date-order"),
    ],
)
def test_what_cannot_be_understood_stops_the_whole_file(tmp_path, old, new, cause):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, CLEAN.replace(old, new))
    assert cause in str(refusal.value)
