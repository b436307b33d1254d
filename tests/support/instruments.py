"""Instrument records as a core would give them."""

from supervisor.instruments import InstrumentRecord, Use

USED = InstrumentRecord(6.6, 0.002, 2.5e-5, 0.01, Use.USED)
OUTLIER = InstrumentRecord(6.6, 0.5, 2.5e-5, 625.0, Use.OUTLIER)


def unused(use):
    return InstrumentRecord(None, None, None, None, use)


async def record_samples(daemon, wall, *samples):
    """Each of `samples` has the records of those instruments whose readings were not simply used."""
    for records in samples:
        await daemon.sample(instruments={each.name: USED for each in daemon.site.instruments} | records)
        wall.now += 600
