"""What a changed site file would take from the operators."""

from collections.abc import Iterable

from supervisor.alarms import Alarm
from supervisor.conditions import Condition, Kind
from supervisor.errors import InputError
from supervisor.orders.book import WaterOrder
from supervisor.orders.standing import Orders, revalidate
from supervisor.orders.timed import outlets
from supervisor.site import Site
from supervisor.site.display import Display

MOST_NAMED = 5


def losses(
    site: Site, orders: Orders, alarms: Iterable[Alarm], water: Iterable[WaterOrder] = ()
) -> list[Condition]:
    """One for each gate or pool whose order the site would not allow, or whose alarm it has no place for."""
    lost: dict[str, list[str]] = {}
    for order, name, value, reason in revalidate(site, orders)[1]:
        # A gate that has gone has taken the kind of its command with it.
        size = f"{value:g}" + " in SI units" * (site.display != Display())
        lost.setdefault(name, []).append(f"the {order} order of {size} for {name} ({reason})")
    known = outlets(site)
    for each in water:
        if each.name not in known:
            lost.setdefault(each.name, []).append(f"water order {each.id} at {each.name}")
    # The one subsystem of a [system] goes by the site's name.
    names = {None, site.name, *(entry.name for entry in site.tagged)}
    for alarm in alarms:
        condition = alarm.condition
        if alarm.active and alarm.standing and condition.kind is not Kind.SITE_CHANGED:
            for gone in {condition.gate, condition.pool, *condition.candidates} - names:
                lost.setdefault(str(gone), []).append(f"alarm {alarm.id}, {condition.kind} of {gone}")
    return [
        Condition(Kind.SITE_CHANGED, f"The site file drops {' and '.join(what)}.", endpoint=name)
        for name, what in sorted(lost.items())
    ]


def check_reload(
    site: Site, orders: Orders, alarms: Iterable[Alarm], water: Iterable[WaterOrder] = ()
) -> None:
    if lost := losses(site, orders, alarms, water):
        named = " ".join(condition.message for condition in lost[:MOST_NAMED])
        raise InputError(
            f"{named} Withdraw the order or see to the alarm first; "
            "or restart, which drops them with an alarm"
        )
