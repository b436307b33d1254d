"""Every form of a history file gives what the clean file gives, or says what to do."""

import random
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from supervisor.commissioning.history import records, sections
from supervisor.commissioning.history.options import ReadOptions
from supervisor.commissioning.history.reading import read_history
from supervisor.errors import InputError
from tests.commissioning.helpers import START, haughton, lengthened, record, table, text

SITE = haughton()
CLEAN = record(SITE, 100)
HEADER, ROWS = table(SITE, CLEAN)
LONG_HEADER, LONG_ROWS = lengthened(HEADER, ROWS)
BERLIN = ZoneInfo("Europe/Berlin")
AUTUMN, SPRING = datetime(2026, 10, 24, 18, tzinfo=UTC), datetime(2026, 3, 28, 18, tzinfo=UTC)
SHAPES = {"wide": lambda header, rows: (header, rows), "long": lengthened}


@pytest.fixture
def read(tmp_path):
    def read(content, site=SITE, **options):
        path = tmp_path / "history.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_history(path, site, ReadOptions(**options))

    return read


def assert_same(history, expected=CLEAN, start=START):
    np.testing.assert_array_equal(history.times_s, start.timestamp() + 600 * expected.samples)
    np.testing.assert_allclose(history.levels_m, expected.levels_m, rtol=1e-12)
    np.testing.assert_allclose(history.applied_m, expected.applied_m, rtol=1e-12)


def commas(rows):
    return [[row[0], *(cell.replace(".", ",") for cell in row[1:])] for row in rows]


def shuffled(rows):
    return random.Random(0).sample(rows, len(rows))


def stamped(form):
    return lambda header, rows: text(header, rows, lambda time: time.strftime(form))


def local(time):
    return time.astimezone(BERLIN).strftime("%d.%m.%Y %H:%M")


def edited(rows, row, cell, value):
    return [[*old[:cell], value, *old[cell + 1 :]] if k == row else old for k, old in enumerate(rows)]


FORMS = {
    "clean": text,
    "utf-8 mark": lambda h, r: text(h, r).encode("utf-8-sig"),
    "utf-16": lambda h, r: text(h, r, delimiter="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 with no mark": lambda h, r: text(h, r).encode("utf-16-be"),
    "code page": lambda h, r: ("Kanal Süd, 20 °C\n" + text(h, r)).encode("cp1252"),
    "old Mac lines": lambda h, r: text(h, r, lineterminator="\r"),
    "semicolons and decimal commas": lambda h, r: "sep=;\n" + text(h, commas(r), delimiter=";"),
    "quoted decimal commas": lambda h, r: text(h, commas(r)),
    "bars": lambda h, r: text(h, r, delimiter="|"),
    "spaces": lambda h, r: text(h, r, delimiter=" "),
    "padding": lambda h, r: text(h, r).replace(",", " , "),
    "trailing separators": lambda h, r: text(h, [[*row, "", ""] for row in r]),
    "titles": lambda h, r: 'Export of 12" pipes\n\nTags,P9,P10,G8,G9,G10\nBy,night-shift\n,,\n' + text(h, r),
    "empty rows and a footer": lambda h, r: text(h, [[], *r[:9], [""] * 4, h, *r[9:], ["End of report"]]),
    "letter case": lambda h, r: text(h, r).lower(),
    "extra columns": lambda h, r: text(["id", *h, "note"], [[7, *row, "a,\nb"] for row in r]),
    "unsorted and repeated": lambda h, r: text(h, shuffled(r + r[::3])),
    "newest first": lambda h, r: text(h, r[::-1]),
    "node identifiers": lambda h, r: re.sub(r"(P\d+)", r"\1.Level", text(h, r)),
    "offsets": lambda h, r: text(
        h, r, lambda time: time.astimezone(ZoneInfo("America/St_Johns")).isoformat()
    ),
    "zulu": stamped("%Y-%m-%dT%H:%M:%S.000Z"),
    "basic ISO": stamped("%Y%m%dT%H%M%SZ"),
    "day first": stamped("%d/%m/%Y %H:%M"),
    "month first": stamped("%m/%d/%Y %I:%M:%S %p"),
    "named month": stamped("%d-%b-%y %H:%M:%S"),
    "in words": stamped("%A, %B %d, %Y %H.%M"),
    "midnight left out": lambda h, r: stamped("%Y/%m/%d %H:%M")(h, r).replace(" 00:00", ""),
    "date and time apart": lambda h, r: text(
        ["Date", "Time", *h[1:]], [[f"{row[0]:%d.%m.%Y}", f"{row[0]:%H:%M:%S}", *row[1:]] for row in r]
    ),
    "another language": lambda h, r: text(["Zeit", *h[1:]], r),
    "epoch seconds": lambda h, r: text(h, r, datetime.timestamp),
    "epoch milliseconds": lambda h, r: text(h, r, lambda time: int(time.timestamp() * 1000)),
    "spreadsheet days": lambda h, r: text(h, r, lambda time: f"{time.timestamp() / 86400 + 25569:.6f}"),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(read, form, shape):
    history = read(FORMS[form](*SHAPES[shape](HEADER, ROWS)))
    assert_same(history)
    assert not history.notes


def test_chunks_do_not_show(read, monkeypatch):
    monkeypatch.setattr(sections, "CHUNK_CELLS", 500)
    others = [[row[0], "Rain", "3", "Good"] for row in ROWS * 2]
    assert_same(read(text(LONG_HEADER, others + LONG_ROWS)))


def test_a_command_is_applied_from_its_row_to_the_next(read):
    history = read(
        "time,P9,P10,G8,G9,G10\n2026-01-01T00:00Z,6.6,5.6,.1,.2,.3\n2026-01-01T00:10Z,6.7,5.5,.4,.5,.6\n"
    )
    np.testing.assert_array_equal(history.levels_m, [[6.6, 5.6], [6.7, 5.5]])
    np.testing.assert_array_equal(history.applied_m, [[np.nan] * 3, [0.1, 0.2, 0.3]])


@pytest.mark.parametrize("cell", ["Bad", "I/O Timeout", "", "#N/A", "NaN", "inf", "-"])
def test_a_bad_cell_is_a_missing_level_or_an_unknown_command(read, cell):
    expected = replace(CLEAN, levels_m=CLEAN.levels_m.copy(), applied_m=CLEAN.applied_m.copy())
    expected.levels_m[10, 0] = expected.applied_m[21, 1] = np.nan
    assert_same(read(text(HEADER, edited(edited(ROWS, 10, 1, cell), 20, 4, cell))), expected)


@pytest.mark.parametrize(
    ("good", "bad"), [("Good", "Uncertain"), ("192", "0"), ("0", "2150694912"), ("0x00000000", "0x80310000")]
)
def test_a_value_of_bad_quality_is_missing(read, good, bad):
    rows = edited([[*row[:3], good] for row in LONG_ROWS], 50, 3, bad)
    expected = replace(CLEAN, levels_m=CLEAN.levels_m.copy())
    expected.levels_m[10, 0] = np.nan
    assert_same(read(text(LONG_HEADER, rows)), expected)
    wide = [[*row, bad if k == 10 else good] for k, row in enumerate(ROWS)]
    assert_same(read(text([*HEADER, "P9 Quality"], wide)), expected)


def test_qualities_of_0_and_1_need_an_option(read):
    content = text(LONG_HEADER, edited([[*row[:3], "1"] for row in LONG_ROWS], 50, 3, "0"))
    with pytest.raises(InputError, match="--good-quality"):
        read(content)
    assert np.isnan(read(content, good_quality=("1",)).levels_m).nonzero() == ([10], [0])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("start", [AUTUMN, SPRING])
@pytest.mark.parametrize("direction", [1, -1])
def test_local_time_across_a_clock_change(read, shape, start, direction):
    header, rows = SHAPES[shape](*table(SITE, CLEAN, start))
    content = text(header, rows[::direction], local)
    assert_same(read(content, timezone=BERLIN), start=start)
    with pytest.raises(InputError, match=r"hour from 2026-..-.. 02:00.*--timezone"):
        read(content)


def test_utc_on_the_day_of_a_clock_change_needs_no_option(read):
    assert_same(read(stamped("%Y-%m-%d %H:%M")(*table(SITE, CLEAN, AUTUMN))), start=AUTUMN)


def test_a_repeated_hour_in_no_order_becomes_a_gap(read):
    header, rows = table(SITE, CLEAN, AUTUMN)
    history = read(text(header, shuffled(rows), local), timezone=BERLIN)
    lost = np.isnan(history.levels_m[:, 0])
    assert lost.nonzero()[0].tolist() == list(range(36, 48))
    np.testing.assert_array_equal(history.levels_m[~lost], CLEAN.levels_m[~lost])
    assert "hour that the clock repeated" in history.notes[0]


def test_day_or_month_first_is_never_guessed(read):
    start = datetime(2026, 4, 3, 18, tzinfo=UTC)
    content = stamped("%d/%m/%Y %H:%M")(*table(SITE, CLEAN, start))
    with pytest.raises(InputError, match=r"'03/04/2026'.*--date-order dmy or --date-order mdy"):
        read(content)
    assert_same(read(content, date_order="dmy"), start=start)


@pytest.mark.parametrize("shape", SHAPES)
def test_on_change_recording(read, shape):
    steps = CLEAN.applied_m[np.maximum((np.arange(100) - 1) // 3 * 3 + 1, 0)]
    steps[1:, 2] = 0.7
    expected = replace(CLEAN, levels_m=np.round(CLEAN.levels_m / 0.02) * 0.02, applied_m=steps)
    header, rows = table(SITE, expected)
    changes = [
        [row[0], *(cell if cell != last else "" for cell, last in zip(row[1:], before[1:], strict=True))]
        for before, row in zip([[""] * 6, *rows], rows, strict=False)
    ]
    changes = [row for row in changes[:-1] if any(row[1:])] + rows[-1:]
    history = read(text(*SHAPES[shape](header, changes)))
    assert_same(history, expected)
    assert "recorded on change" in history.notes[0]
    assert np.isnan(read(text(header, changes), sampling="periodic").applied_m[2:, 2]).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_absent_rows_are_a_gap_and_not_a_steady_channel(read, shape):
    history = read(text(*SHAPES[shape](HEADER, ROWS[:40] + ROWS[50:])))
    assert np.isnan(history.levels_m[:, 0]).nonzero()[0].tolist() == list(range(40, 50))
    assert np.isnan(history.applied_m[:, 0]).nonzero()[0].tolist() == [0, *range(41, 51)]


def test_jitter_and_late_commands(read):
    jitter = random.Random(1)
    rows = [
        [time + timedelta(seconds=jitter.uniform(-5, 5) + 20 * (tag[0] == "G")), tag, *rest]
        for time, tag, *rest in LONG_ROWS
    ]
    history = read(text(LONG_HEADER, rows))
    np.testing.assert_allclose(history.times_s, CLEAN.times_s, atol=2)
    assert_same(replace(history, times_s=CLEAN.times_s))


def test_faster_recording_is_sampled_when_the_commands_change(read):
    rows = [
        [row[0] + timedelta(minutes=minute), *(("7.7", "7.7") if minute else row[1:3]), *row[3:]]
        for row in ROWS
        for minute in range(10)
    ]
    early = [[START - timedelta(minutes=minutes), "7.7", "7.7", "", "", ""] for minutes in (3, 2, 1)]
    assert_same(read(text(HEADER, early + rows[:-9])))


def test_irregular_levels_are_interpolated_and_commands_pass_the_same_water(read):
    minutes = np.cumsum(np.random.default_rng(0).uniform(2, 8, 60))
    rows = [
        [START + timedelta(minutes=m), tag, 6 + np.sin(m / 99) / 9, ""]
        for m in minutes
        for tag in ("P9", "P10")
    ]
    for minute, head in [
        (0, 0.25),
        *((m, 0.25 + m / 1000) for m in range(10, 100, 10)),
        (100, 0.25),
        (104, 1.0),
    ]:
        rows += [[START + timedelta(minutes=minute), gate, head, ""] for gate in ("G8", "G9", "G10")]
    history = read(text(LONG_HEADER, rows))
    np.testing.assert_allclose(
        history.levels_m[1:-1, 0], 6 + np.sin(history.samples[1:-1] / 9.9) / 9, atol=1.2e-3
    )
    assert history.applied_m[11:13, 0] == pytest.approx([(0.4 * 0.25**1.5 + 0.6) ** (2 / 3), 1.0])


def test_a_stray_old_row_does_not_stretch_the_history(read):
    history = read(text(HEADER, [[datetime(2001, 1, 1, tzinfo=UTC), *ROWS[0][1:]], *ROWS]))
    assert len(history) == 101
    np.testing.assert_array_equal(history.levels_m[1:], CLEAN.levels_m)


def test_other_names_and_units(read):
    rows = [[row[0], repr(float(row[1]) * 100), *row[2:]] for row in ROWS]
    assert_same(read(text(["time", "LT-9 (cm)", *HEADER[2:]], rows), columns={"p9": "LT-9"}))
    assert_same(read(text(HEADER, [["", "cm", "m", "m", "m", "m"], *rows])))
    assert_same(read(text(["time", "LT-9 (cm)", *HEADER[2:]], rows), columns={"p9": "LT-9 (cm)"}))
    with pytest.raises(InputError, match=r"far from its setpoint.*--unit P9="):
        read(text(HEADER, rows))
    assert_same(read(text(HEADER, rows), units=(("P9", "cm"),)))


@pytest.mark.parametrize(("name", "encoding"), [("Süd", "cp1252"), ("Бьеф", "cp1251"), ("Žlab", "cp1250")])
def test_the_code_page_is_the_one_that_spells_the_names(read, name, encoding):
    content = text(["time", name.upper(), *HEADER[2:]], ROWS).encode(encoding)
    assert_same(read(content, haughton(P9={"name": name})))


def test_contradictions_and_codes_for_no_value_are_left_out(read):
    history = read(text(HEADER, [*edited(ROWS, 20, 3, "-9999"), edited(ROWS, 5, 1, "7")[5]]))
    assert np.isnan([history.levels_m[5, 0], history.applied_m[21, 0]]).all()
    assert len(history.notes) == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"PK\x03\x04", "save it as CSV"),
        (bytes(range(256)) * 9, "no header"),
        (text(HEADER, []), "no numbers"),
        (text(HEADER, ROWS).replace("P10", "P_10"), "no column for P10; did you mean 'P_10'.*--column P10="),
        (text(LONG_HEADER, LONG_ROWS).replace("G9", "X"), "no rows for G9"),
        (text(HEADER[1:], [row[1:] for row in ROWS]), "no column of times"),
        (text(HEADER, ROWS, lambda time: "soon"), "line 2: the time"),
        ("Title\n" + text(HEADER, ROWS).replace(".", ","), "more cells than the header"),
        (text(HEADER, [*ROWS[:5], [ROWS[5][0], 6, 612, *ROWS[5][2:]]]), "line 7 has more cells"),
        (text(HEADER, ROWS) + '"2026', "never closed"),
        (text(HEADER, ROWS[::3]), "1800 s apart"),
        (text(HEADER, ROWS, lambda time: f"{time:%Y-%m-%d %H}:00"), "two different values"),
        (text(HEADER, ROWS).replace("+00:00", "", 5), "some of its times have an offset"),
    ],
    ids=lambda value: value if isinstance(value, str) and 0 < len(value) < 40 else "",
)
def test_a_file_that_cannot_be_used_says_why(read, content, message):
    with pytest.raises(InputError, match=f"history.csv: .*{message}"):
        read(content)


def test_the_size_limit(read, monkeypatch):
    monkeypatch.setattr(records, "MAX_VALUES", 400)
    with pytest.raises(InputError, match="limit of 400 values"):
        read(text(HEADER, ROWS))
