"""Why the link gave no reading. The core knows only that one is missing. No I/O and no clock."""

from collections.abc import Mapping
from dataclasses import replace

from supervisor.core.decision import Finding
from supervisor.instruments import Use
from supervisor.link.link import STALE, Reading
from supervisor.link.quality import OUT_OF_RANGE


def causes(reading: Reading, endpoints: Mapping[str, str]) -> dict[str, Use]:
    """`endpoints` has each instrument's server. One whose cause has no name of its own is left out."""
    found = {}
    for name in endpoints.keys() - reading.metres.keys():
        fault = reading.faults.get(name)
        if endpoints[name] in reading.down:
            found[name] = Use.NO_LINK
        elif fault == OUT_OF_RANGE or name in reading.ends_m:
            found[name] = Use.OUT_OF_RANGE
        elif fault == STALE:
            found[name] = Use.STALE
        elif name in reading.low_quality:
            found[name] = Use.BAD_QUALITY
    return found


def with_causes(finding: Finding, unread: Mapping[str, Use]) -> Finding:
    records = finding.instruments
    known = {
        name: replace(records[name], use=use)
        for name, use in unread.items()
        if name in records and records[name].use is Use.MISSING
    }
    return replace(finding, instruments=records | known) if known else finding
