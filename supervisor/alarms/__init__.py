"""The alarm life cycle of ISA-18.2. No I/O and no clock: every decision takes `now` as an argument."""

from supervisor.alarms.alarm import Alarm, Event, State
from supervisor.alarms.book import AlarmBook

__all__ = ["Alarm", "AlarmBook", "Event", "State"]
