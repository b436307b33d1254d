"""The site's own units, and its clock, in what people are told."""

from dataclasses import replace

import pytest

from supervisor import Controller, InputError
from supervisor.alarms import AlarmBook
from supervisor.feeds.messages import message_for
from supervisor.orders import Orders
from supervisor.site.display import Display
from tests.support.canals import mixed
from tests.support.operations import blocked, site_with

IMPERIAL = site_with(mixed(), display={"length_unit": "ft", "flow_unit": "cfs"})


@pytest.mark.parametrize(
    ("unit", "flow", "volume"),
    [
        ("m3/s", "1 m³/s", "1e+06 m³"),
        ("L/s", "1000 L/s", "1e+06 m³"),
        ("ML/d", "86.4 ML/d", "1000 ML"),
        ("cfs", "35.31 cfs", "810.7 acre-ft"),
    ],
)
def test_units(unit, flow, volume):
    display = Display(flow_unit=unit)
    assert (display.flow.text(1.0), display.volume.text(1e6)) == (flow, volume)


def test_refusals_and_warnings_are_in_those_units():
    controller = Controller(IMPERIAL)
    with pytest.raises(InputError, match=r"G2 must be at most 4.59318 ft, not 5$"):
        controller.set_orders(Orders(manual_heads_m={"G2": 5 * 0.3048}))
    with pytest.raises(InputError, match=r"G1 must be at most 282.517 cfs"):
        controller.set_orders(Orders(manual_heads_m={"G1": 9.0}))
    assert (
        "G1 would have to pass 353.1 cfs, and it can pass at most 282.5 cfs"
        in controller.order("P1", 8, 90)[0]
    )


def test_a_message_gives_times_on_the_canals_clock():
    noon_utc = 1_782_907_200
    [event] = AlarmBook(IMPERIAL).update([replace(blocked("G2"), onset_sample=4)], 10, noon_utc)
    *for_people, _ = message_for(event, IMPERIAL).body.splitlines()
    assert for_people[1:3] == ["Time: Wed 01 Jul 22:00 AEST.", "Estimated onset: Wed 01 Jul 21:00 AEST."]


@pytest.mark.parametrize(
    ("base", "display", "cause"),
    [("haughton", {"flow_unit": "Ml/day"}, "ML/d"), ("three-tank", {"length_unit": "ft"}, "no lengths")],
)
def test_units_that_cannot_apply_are_refused(base, display, cause):
    with pytest.raises(InputError, match=cause):
        site_with(base, display=display)
