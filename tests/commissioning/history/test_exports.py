"""Files as historians, loggers and spreadsheets really write them. All their data is made up."""

import csv
import shlex
from argparse import ArgumentParser
from datetime import datetime, time, timedelta
from io import StringIO
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from supervisor.cli.history_arguments import add_history, load_history
from supervisor.commissioning.history import records
from supervisor.errors import InputError
from tests.commissioning.helpers import haughton, text

EXPORTS = Path(__file__).parent / "exports"
CASES = list(csv.DictReader((EXPORTS / "cases.tsv").read_text().splitlines(), delimiter="\t"))
SITE, FOOT = haughton(), 0.3048
(_, *TAGS), *_CELLS = csv.reader((EXPORTS / "clean.csv").read_text().splitlines())
ROWS = [(datetime.fromisoformat(stamp), *map(float, values)) for stamp, *values in _CELLS]
# Every layout with qualities has the values in these rows wrong, and marked as bad.
LOST = {"P9": range(30, 36), "G8": range(50, 52)}


def load(*words, site=SITE, file=None):
    add_history(parser := ArgumentParser())
    return load_history(parser.parse_args(list(map(str, words))), site, file or StringIO())


def assert_reads_as(reference, history):
    expected = reference if not isinstance(reference, str) else load(EXPORTS / reference)
    np.testing.assert_array_equal(history.times_s, expected.times_s)
    np.testing.assert_allclose(history.levels_m, expected.levels_m, atol=1e-6)
    np.testing.assert_allclose(history.applied_m, expected.applied_m, atol=1e-6)


@pytest.fixture
def read(tmp_path):
    def read(content, flags="", **keys):
        (tmp_path / "export.csv").write_text(content, encoding="utf-8")
        return load(tmp_path / "export.csv", *shlex.split(flags), **keys)

    return read


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_the_stored_exports(case):
    flags = shlex.split(case["flags"])
    if case["reference"] == "must be refused":
        with pytest.raises(
            InputError, match=r"quality=QualityDescription matches no .*did you mean 'QualityDesc'"
        ):
            load(EXPORTS / case["file"], *flags)
    else:
        shared = flags if "--sampling" in flags else []
        assert_reads_as(load(EXPORTS / case["reference"], *shared), load(EXPORTS / case["file"], *flags))


def iso(moment):
    return f"{moment:%Y-%m-%d %H:%M:%S}"


def at(moment, zone="Australia/Brisbane"):
    return moment.astimezone(ZoneInfo(zone))


def feet(value):
    return f"{value / FOOT:.7f}"


def wide(header="time,P9,P10,G8,G9,G10", stamp=iso, cell=str, rows=ROWS, joint=","):
    return "\n".join([header, *(joint.join([stamp(row[0]), *map(cell, row[1:])]) for row in rows), ""])


def values(good="Good", bad="Bad"):
    for k, row in enumerate(ROWS):
        for tag, value in zip(TAGS, row[1:], strict=True):
            lost = k in LOST.get(tag, ())
            yield row[0], tag, value + 0.1 * lost, bad if lost else good


def long(header, line):
    lines = (line(row[0], tag, value) for row in ROWS for tag, value in zip(TAGS, row[1:], strict=True))
    return "\n".join([header, *lines, ""])


def marked(header, line, good="Good", bad="Bad"):
    return "\n".join([header, *(line(*each) for each in values(good, bad)), ""])


def grouped(header, cells, start=iso, good="Good", bad="Bad"):
    """A wide file with several cells for each tag."""
    found = list(values(good, bad))
    lines = [
        ",".join([*[start(row[0][0])] * bool(start(row[0][0])), *(cells(t, v, q) for t, _, v, q in row)])
        for row in (found[k : k + 5] for k in range(0, len(found), 5))
    ]
    return "\n".join([header, *lines, ""])


def each(form):
    return ",".join(form.replace("#", tag) for tag in TAGS)


def one(tag, header="Timestamp,Value", cell=str):
    return wide(header, cell=cell, rows=[(row[0], row[1 + TAGS.index(tag)]) for row in ROWS])


TIMES = {
    "%a, %d %b %Y %H:%M:%S +0000": "",
    "%a %b %d %H:%M:%S %Y": "",
    "%a %b %d %H:%M:%S UTC %Y": "",
    "%a %b %d %Y %H:%M:%S GMT+0000 (Coordinated Universal Time)": "",
    "%H:%M_%d/%m/%Y": "",
    "%H:%M:%S %d.%m.%Y": "",
    "%I:%M %p %B %d, %Y": "",
    "%B %d, %Y at %I:%M %p": "",
    "%d%b%Y:%H:%M:%S": "",
    "%d/%b/%Y:%H:%M:%S +0000": "",
    "%d-%b-%y %I.%M.%S.000000 %p": "",
    "DT#%Y-%m-%d-%H:%M:%S": "",
    "%Y-%m-%d-%H.%M.%S.000000": "",
    "%Y-%m-%d_%H-%M-%S": "",
    "%Y-%m-%d %H:%M:%S,000": "",
    "%Y-%m-%d %H:%M:%S:000": "",
    "%Y-%m-%d %H:%M:%S +00": "",
    "%Y-%m-%dT%H:%M:%S+00:00[Etc/UTC]": "",
    "%Y%m%d%H%M": "",
    "%Y%m%d%H%M%S": "",
    "%Y%m%d %H%M": "",
    "%Y%m%d_%H%M%S": "",
    "%Y-%m-%d %H%M": "",
    "%Y-%j %H:%M": "",
    "%d/%m/%Y %Hh%M": "",
    "%d juin %Y %H:%M": "",
    "%d. Juni %Y %H:%M Uhr": "",
    "%d de junio de %Y %H:%M": "",
    "%d. %m. %Y %H:%M": "",
    "%Y年%m月%d日 %H:%M": "",
    "%m/%d/%Y, %I:%M:%S\u202f%p": "",
    "%M past %H on %d~%m~%Y": "--time-format '%M past %H on %d~%m~%Y'",
    "%d%m%y%H%M": "--time-format %d%m%y%H%M",
}


@pytest.mark.parametrize("form", TIMES)
def test_spellings_of_time(read, form):
    content = text(["When", *TAGS], ROWS, lambda moment: moment.strftime(form), delimiter=";")
    assert_reads_as("clean.csv", read(content, TIMES[form]))


def brisbane(moment):
    return iso(at(moment))


HALF = len(ROWS) // 2
CLEAN = {
    "microseconds": wide(stamp=lambda t: f"{t.timestamp() * 1e6:.0f}"),
    "nanoseconds": wide(stamp=lambda t: f"{t.timestamp():.0f}000000000"),
    "file time": wide(stamp=lambda t: f"{int(t.timestamp()) + 11_644_473_600}0000000"),
    "midnight as 24:00": wide(stamp=lambda t: iso(t).replace("14 00:00", "13 24:00")),
    "zone in the heading": wide('"Date Time, GMT+10:00",P9,P10,G8,G9,G10', brisbane),
    "abbreviation in the heading": wide("Time (AEST),P9,P10,G8,G9,G10", brisbane),
    "zone in a title": wide("# Time zone: Australia/Brisbane\ntime,P9,P10,G8,G9,G10", brisbane),
    "zone below the header": wide("time,P9,P10,G8,G9,G10\nUTC+10,m,m,m,m,m", brisbane),
    "zone in a column": wide("time,tz_cd,P9,P10,G8,G9,G10", lambda t: f"{iso(at(t, 'America/Denver'))},MDT"),
    "offset in a column": wide("time,UTC offset,P9,P10,G8,G9,G10", lambda t: f"{brisbane(t)},10"),
    "offset in minutes": wide("time,UTC offset,P9,P10,G8,G9,G10", lambda t: f"{brisbane(t)},600"),
    "zones that differ": wide(stamp=lambda t: f"{brisbane(t)} AEST" if t.hour % 2 else f"{iso(t)} UTC"),
    "time of the export first": wide(
        "Exported,Zeit,P9,P10,G8,G9,G10", lambda t: f"2026-07-01 09:00,{iso(t)}"
    ),
    "a cell for each part": wide(
        "Year,Month,Day,Hour,Minute,P9,P10,G8,G9,G10", lambda t: f"{t:%Y,%m,%d,%H,%M}"
    ),
    "day of the year": wide(
        "ID,Year,DOY,HHMM,P9,P10,G8,G9,G10", lambda t: f"101,{t:%Y,%j},{100 * t.hour + t.minute}"
    ),
    "hour and minute": wide(
        "Date,Hour,Minute,P9,P10,G8,G9,G10", lambda t: f"{t:%Y-%m-%d},{t.hour},{t.minute}"
    ),
    "time before date": wide("Time,Date,P9,P10,G8,G9,G10", lambda t: f"{t:%I:%M %p,%d/%m/%Y}"),
    "day zero": wide(
        "Date,Time,P9,P10,G8,G9,G10", lambda t: f"{t:%Y-%m-%d} 00:00:00,1899-12-30 {t:%H:%M:%S}"
    ),
    "decimal hours": wide(
        "Date,Time,P9,P10,G8,G9,G10", lambda t: f"{t:%Y-%m-%d},{t.hour + t.minute / 60:.5f}"
    ),
    "date once a day": wide(
        "Date,Time,P9,P10,G8,G9,G10",
        lambda t: f"{t:%d/%m/%Y}" * (t == ROWS[0][0] or t.time() == time()) + f",{t:%H:%M}",
    ),
    "date beside a whole stamp": wide("Date,Time,P9,P10,G8,G9,G10", lambda t: f"{t:%Y-%m-%d},{iso(t)}"),
    "units after underscores": wide("time," + each("#_ft"), cell=feet),
    "units in words": wide("time," + ",".join(f"{tag} in feet" for tag in TAGS), cell=feet),
    "units with a datum": wide("time,P9 level [ft NAVD88],P10 (ft),G8 SP (ft),G9 (ft),G10 (ft)", cell=feet),
    "units above the header": wide("Units,ft,ft,ft,ft,ft\ntime,P9,P10,G8,G9,G10", cell=feet),
    "unit in a title": wide("All values in feet\n\ntime,P9,P10,G8,G9,G10", cell=feet),
    "units in the cells": wide(cell=lambda v: f"{100 * v:.1f}cm" if v < 0.5 else f"{feet(v)}'"),
    "points for thousands": wide(
        "time;" + each("# (mm)").replace(",", ";"),
        cell=lambda v: f"{1000 * v:,.0f}".replace(",", "."),
        joint=";",
    ),
    "three decimals of a millimetre": wide("time," + each("# (mm)"), cell=lambda v: f"{1000 * v:.3f}"),
    "unit in a column": long(
        "Time,Tag,Value,EngUnits",
        lambda t, g, v: f"{iso(t)},{g}," + (f"{v},m" if g < "P" else f"{feet(v)},ft"),
    ),
    "unit in an unknown column": long(
        "Zeit,Messpunkt,Wert,Dim", lambda t, g, v: f"{iso(t)},{g},{feet(v)},ft"
    ),
    "unit in the value's heading": long("Time,Tag,Value (cm)", lambda t, g, v: f"{iso(t)},{g},{100 * v}"),
    "unit in the tag": long("Time,Tag,Value", lambda t, g, v: f"{iso(t)},{g} [mm],{1000 * v}"),
    "a unit beside each value": wide("time," + each("#,Unit"), cell=lambda v: f"{feet(v)},ft"),
    "Campbell": wide(
        '"TOA5","Weir","CR1000","1234","CR1000.Std.32","CPU:weir.CR1","5432","Ten"\n'
        '"TIMESTAMP","RECORD","P9","P10","G8","G9","G10"\n"TS","RN","cm","cm","cm","cm","cm"\n"","","Smp","Smp","Smp","Smp","Smp"',
        lambda t: f'"{iso(t)}",7',
        lambda v: f"{100 * v:.1f}",
    ),
    "Influx": long(
        "#group,false,false,true\n,result,table,_start,_time,_value,_field",
        lambda t, g, v: f",,0,2026-06-01T00:00:00Z,{t:%Y-%m-%dT%H:%M:%SZ},{v},{g}",
    ),
    "two columns of values": long(
        "tagpath,intvalue,floatvalue,t_stamp", lambda t, g, v: f"{g},,{v},{t.timestamp():.0f}000"
    ),
    "psql": wide(
        " time | P9 | P10 | G8 | G9 | G10\n------+----+-----+----+----+----",
        lambda t: f" {iso(t)}+00",
        joint=" | ",
    )
    + "(144 rows)\n",
    "aligned": wide("Date Time    P9    P10    G8    G9    G10", joint="    "),
    "single spaces": wide("time P9 P10 G8 G9 G10", joint=" "),
    "headings of two lines": wide("time," + each('"#\n(ft)"'), cell=feet),
    "node ids by index": long(
        "Time,NodeId,Value",
        lambda t, g, v: f"{iso(t)},ns=2;s={g}.{'Level' if g > 'H' else 'HeadSetpoint'},{v}",
    ),
    "hours run beside a whole date": wide("Date,Run time,P9,P10,G8,G9,G10", lambda t: f"{iso(t)},12"),
    "header as a comment": wide("# time,P9,P10,G8,G9,G10"),
    "positions beside commands": wide("time," + each("#,# position"), cell=lambda v: f"{v},0.1"),
    "raw beside scaled": wide("time," + each("#,# (unscaled)"), cell=lambda v: f"{v},812"),
    "unit changes midway": wide("time," + each("# (m)"), rows=ROWS[:HALF])
    + wide("time," + each("# (ft)"), cell=feet, rows=ROWS[HALF - 5 :]),
    "row of units changes midway": wide("time,P9,P10,G8,G9,G10\n,m,m,m,m,m", rows=ROWS[:HALF])
    + wide(",ft,ft,ft,ft,ft", cell=feet, rows=ROWS[HALF:]),
    "pages without the units": wide("time,P9,P10,G8,G9,G10\n,ft,ft,ft,ft,ft", cell=feet, rows=ROWS[:HALF])
    + wide("Page 2\n\ufefftime,P9,P10,G8,G9,G10", cell=feet, rows=ROWS[HALF:]),
    "a column is added midway": wide(rows=ROWS[:HALF])
    + wide("time,Rain,P9,P10,G8,G9,G10", lambda t: f"{iso(t)},0", rows=ROWS[HALF:]),
    "zone changes midway": wide("Time (UTC),P9,P10,G8,G9,G10", rows=ROWS[:HALF])
    + wide("Time (UTC+10),P9,P10,G8,G9,G10", brisbane, rows=ROWS[HALF:]),
    "another tag among the sections": "".join(
        one(tag, f"time,{tag}") + one("G9", "time,Rain") for tag in TAGS
    ),
    "sections under titles": "".join(
        one(tag, f"Tag: {tag}\nUnit: ft\nTimestamp,Value", feet) + one("G9", "\nTag: Rain\nTimestamp,Value")
        for tag in TAGS
    ),
    "titles with no new header": one("P9", "P9\nTimestamp,Value")
    + "".join(one(tag, tag) for tag in TAGS[1:]),
    "titles in two cells": "".join(
        one(tag, f"Point,{tag}\nFrom,2026-06-13 00:00\nDate and time,Level") for tag in TAGS
    ),
}
GAPS = {
    "Kepware": grouped(
        each("#_VALUE,#_TIMESTAMP,#_QUALITY"), lambda t, v, q: f"{v},{iso(t)},{q}", lambda t: "", "192", "0"
    ),
    "WinCC": grouped(
        each("# Time,# ValueY"),
        lambda t, v, q: f"{t:%d.%m.%Y %H:%M:%S},{v if q == 'Good' else ''}",
        lambda t: "",
    ),
    "names over pairs": grouped(
        each("#,"), lambda t, v, q: f"{iso(t)},{v if q == 'Good' else 'I/O Timeout'}", lambda t: ""
    ),
    "names over triples": grouped(
        each("#,,") + "\n" + each("Time,Value,Quality"), lambda t, v, q: f"{iso(t)},{v},{q}", lambda t: ""
    ),
    "time after each value": grouped(
        each("#,Time"), lambda t, v, q: f"{v if q == 'Good' else 'Bad'},{iso(t)}", lambda t: ""
    ),
    "quality before each value": grouped("time," + each("Quality,#"), lambda t, v, q: f"{q},{v}"),
    "quality with a prefix": grouped("time," + each("#,Status (#)"), lambda t, v, q: f"{v},{q}"),
    "quality with no heading": grouped("time," + each("#,"), lambda t, v, q: f"{v},{q}"),
    "quality in an unknown column": marked("Zeit;Name;Wert;Güte", lambda t, g, v, q: f"{iso(t)};{g};{v};{q}"),
    "Wonderware": marked(
        "DateTime,TagName,Value,vValue,Quality,QualityDetail",
        lambda t, g, v, q: f"{iso(t)},{g},{v},{v},{q}",
        "0,192",
        "1,24",
    ),
    "states": marked("Time,Tag,Value,State", lambda t, g, v, q: f"{iso(t)},{g},{v},{q}", "OK", "CommFail"),
    "remarks": marked(
        "Time,Tag,Value,Remark", lambda t, g, v, q: f"{iso(t)},{g},{v},{q}", "as read", "Bad input"
    ),
    "questionable": marked(
        "Tag,Time,Value,Questionable", lambda t, g, v, q: f"{g},{iso(t)},{v},{q}", "False", "True"
    ),
    "forced": marked(
        "Tag,Time,Value,Status", lambda t, g, v, q: f"{g},{iso(t)},{v},{q}", bad="GoodLocalOverride"
    ),
    "FactoryTalk": marked(
        ";Date,Time,Millitm,Tagname,Value,Status,Marker",
        lambda t, g, v, q: f"{t:%m/%d/%Y,%H:%M:%S},0,{g},{v},{q},",
        "",
        "E",
    ),
    **{
        f"sentinel {code}": marked("Time,Tag,Value", lambda t, g, v, q: f"{iso(t)},{g},{q or v}", "", code)
        for code in ("-9999", "-99.99", "999", "3.4028235E+38", "65535", "-32768")
    },
    "sentinel in millimetres": marked(
        "Time,Tag,Value (mm)", lambda t, g, v, q: f"{iso(t)},{g},{q or 1000 * v}", "", "9999"
    ),
}


@pytest.mark.parametrize("layout", [*CLEAN, *GAPS])
def test_layouts_that_need_no_flag(read, layout):
    assert_reads_as("clean.csv" if layout in CLEAN else "clean_gaps.csv", read((CLEAN | GAPS)[layout]))


@pytest.mark.parametrize(
    ("content", "message", "flags"),
    [
        (wide("time," + each("# (pied)"), cell=feet), "unit of P9 is not understood", "--unit ft"),
        (wide("time,P9,P10,G8,G9,G10\n,m,m,m,m,Fuß"), "unit of G10 .*--unit G10=", "--unit G10=m"),
        (
            wide(cell=lambda v: f"{100 * v:.1f} %" if v < 2 else str(v)),
            "unit of G8 .*'%'",
            "--unit G8=0.01 --unit G9=1cm --unit G10=cm",
        ),
        (
            wide("Date,Time,P9,P10,G8,G9,G10", lambda t: f"{t:%d~%m~%Y,%Hu%M}"),
            "--time-format",
            "--time-format '%d~%m~%Y %Hu%M'",
        ),
        (wide(cell=feet), "P9 is usually 21.*--unit P9=", "--unit feet"),
        (
            wide(cell=lambda v: f"{1000 * v:.0f}" if v < 2 else str(v)),
            "commands of G8 .*--unit G8=",
            "--unit mm --unit P9=m --unit P10=m",
        ),
        (wide("Levels in m, heads in feet\ntime,P9,P10,G8,G9,G10"), "line 1: Levels in m", "--unit m"),
        (
            wide(cell=lambda v: f"{1000 * v:.0f} mm" if v < 0.5 else str(v)),
            "some values of G8 are in mm",
            "--unit m",
        ),
        (
            wide(stamp=lambda t: f"{iso(at(t, 'America/Chicago'))} CDT"),
            "zone 'cdt' .* --timezone",
            "--timezone America/Chicago",
        ),
        (
            wide("Time zone: Eastern Australia\ntime,P9,P10,G8,G9,G10", brisbane),
            "--timezone",
            "--timezone +10:00",
        ),
        (
            wide(stamp=lambda t: f"{t:%Y w%W d%w %H%M}"),
            "line 2: .*--time-format",
            "--time-format '%Y w%W d%w %H%M'",
        ),
    ],
    ids=lambda value: value if len(value) < 70 else "",
)
def test_what_is_not_understood_stops_and_names_the_flag(read, content, message, flags):
    with pytest.raises(InputError, match=message):
        read(content)
    assert_reads_as("clean.csv", read(content, flags))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--column quality=Status", "quality=Status matches no heading"),
        ("--column time=Stamp", "no column of times"),
        ("--column P9=LT-009", "P9=LT-009 matches no heading"),
        ("--good-quality 1", "--good-quality 1 matches nothing"),
        ("--unit G11=ft", "no pool or gate 'G11'"),
        ("--unit P9=cfs", "'cfs' does not suit P9"),
        ("--unit P9=ft", "state no unit, and P9 states m"),
        ("--unit ft", "state no unit, and P9 states m"),
        ("--time-format %d.%m.%Y", "cannot be read as --time-format"),
        ("--timezone Europe/Paris", "AEST, which --timezone Europe/Paris never is"),
    ],
)
def test_a_flag_that_matches_nothing_is_an_error(read, flags, message):
    with pytest.raises(InputError, match=message):
        read(wide("time," + each("# (m)"), lambda t: f"{brisbane(t)} AEST"), flags)


def test_the_valid_range_and_the_scale_are_those_of_the_link(read):
    site = haughton(P9={"valid_min_m": 6.0, "scale": 0.001, "offset": 6.0}, G8={"valid_max_m": 1.0})

    def line(moment, tag, value, quality):
        value = value if quality == "Good" else 1.1
        return f"{iso(moment)},{tag},{1000 * (value - 6) if tag == 'P9' else value}"

    content = marked("Time,Tag,Value", line)
    assert_reads_as("clean_gaps.csv", read(content, "--unit P9=raw", site=site))


FOLDERS = {
    "days": {f"2026-06-{day}.csv": wide(rows=[row for row in ROWS if row[0].day == day]) for day in (13, 14)},
    "tags in headings": {f"{k}.csv": one(tag, f"time,{tag} (ft)", feet) for k, tag in enumerate(TAGS)},
    "tags in file names": {f"export_{tag}_2026-06-13.csv": one(tag) for tag in TAGS},
    "units in file names": {f"{tag}_ft.txt": one(tag, cell=feet) for tag in TAGS},
    "tags in folder names": {f"{tag}/2026-06.csv": one(tag) for tag in TAGS},
}


@pytest.mark.parametrize("kind", FOLDERS)
def test_several_files_and_a_folder(tmp_path, kind):
    for name, content in FOLDERS[kind].items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content)
    assert_reads_as("clean.csv", load(*(tmp_path / name for name in FOLDERS[kind])))
    (tmp_path / "G8_position.csv").write_text(one("G9"))
    (tmp_path / "README.txt").write_text("Exported for the fit.")
    (tmp_path / "plot.png").write_bytes(b"")
    history = load(tmp_path)
    assert_reads_as("clean.csv", history)
    assert all(name in " ".join(history.notes) for name in ("G8_position.csv", "README.txt", "plot.png"))


@pytest.mark.parametrize("shape", ["one sheet", "a sheet for each tag", "date and time apart"])
def test_workbooks(tmp_path, shape):
    book = openpyxl.Workbook()
    book.active.append(["Made by the night shift"])
    rows = [(row[0].replace(tzinfo=None) - timedelta(milliseconds=3), *row[1:]) for row in ROWS]
    if shape == "a sheet for each tag":
        for place, tag in enumerate(TAGS, 1):
            sheet = book.create_sheet(tag)
            for row in [("Time", "Value"), *((row[0], row[place] / FOOT) for row in rows)]:
                sheet.append(row)
                sheet.cell(sheet.max_row, 2).number_format = '0.00" ft"'
    else:
        sheet = book.create_sheet("Data")
        sheet.append(["Time", *TAGS] if shape == "one sheet" else ["Date", "Time", *TAGS])
        for row, (moment, *_) in zip(rows, ROWS, strict=True):
            sheet.append(row if shape == "one sheet" else [moment.date(), moment.time(), *row[1:]])
    book.save(tmp_path / "history.xlsx")
    assert_reads_as("clean.csv", load(tmp_path / "history.xlsx"))


def test_what_was_understood_is_shown():
    load(EXPORTS / "gates_in_feet.csv", file=(feet_shown := StringIO()))
    load(EXPORTS / "sentinel_9999.csv", file=(gaps_shown := StringIO()))
    heads, levels = (
        [row[3] for row in ROWS[:-1]],
        [row[1] for k, row in enumerate(ROWS) if k not in LOST["P9"]],
    )
    lines = [" ".join(line.split()) for line in (feet_shown.getvalue() + gaps_shown.getvalue()).splitlines()]
    assert f"G8 G8 feet {min(heads):.3f} to {max(heads):.3f} m 10 min 0.0%" in lines
    assert f"P9 P9 m (assumed) {min(levels):.3f} to {max(levels):.3f} m 10 min 4.2%" in lines


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("layout", ["units after underscores", "unit in a column"])
def test_a_file_past_the_limit_is_refused_before_its_rows_are_taken(tmp_path, monkeypatch, layout, encoding):
    header, _, body = CLEAN[layout].partition("\n")
    (path := tmp_path / "large.csv").write_text(f"{header}\n{body * 20}", encoding=encoding)
    monkeypatch.setattr(records, "MAX_VALUES", 20 * 720)
    assert_reads_as("clean.csv", load(path))
    monkeypatch.setattr(records, "MAX_VALUES", 14_200)
    monkeypatch.delattr(records.RecordReader, "take")
    with pytest.raises(InputError, match=r"has about 14,.00 values or more, past the limit of 14,200"):
        load(path)


def test_a_shallow_pool_in_feet_is_noticed(read):
    site = haughton(P9={"setpoint_m": 1.0, "min_level_m": 0.7, "max_level_m": 1.3})
    content = wide(cell=lambda value: feet(value - 5.6) if value > 6 else str(value))
    with pytest.raises(InputError, match="--unit P9=ft"):
        read(content, site=site)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (wide(rows=ROWS[:70]) + wide("time;P9;P10;G8;G9;G10", rows=ROWS[70:], joint=";"), "line 73 has ';'"),
        (
            marked("Time,Tag,Value,Qual", lambda t, g, v, q: f"{iso(t)},{g},{v},{q}", "10", "255"),
            "10, 255; say which",
        ),
    ],
    ids=["a separator that changes", "codes of another kind"],
)
def test_what_would_be_misread_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
