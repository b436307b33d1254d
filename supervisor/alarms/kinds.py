"""For each kind of alarm: how urgent it is, and what the operator should check."""

from enum import StrEnum
from typing import NamedTuple

from supervisor.conditions import Kind


class Priority(StrEnum):
    HIGH = "high"
    MEDIUM = "medium"
    LOW = "low"

    @property
    def rank(self) -> int:
        """0 is the most urgent."""
        return list(Priority).index(self)


class Response(NamedTuple):
    priority: Priority
    title: str
    check: str


# The daemon reports these itself. The core neither knows them nor keeps them in its snapshot.
DAEMON_KINDS = frozenset(
    {
        Kind.LINK_DOWN,
        Kind.GATE_UNREACHABLE,
        Kind.GATE_OVERRIDDEN,
        Kind.CORE_FAULT,
        Kind.SITE_CHANGED,
        Kind.JOURNAL_FAULT,
    }
)

RESPONSES = {
    Kind.GATE_BLOCKED: Response(
        Priority.HIGH,
        "Gate blocked",
        "Have someone look at the gate, and do not trust its own telemetry. If it is in local mode, jammed "
        "or unpowered, call maintenance. If it is sound, treat this as an attack and work it on site. "
        "Once it is mended, return it to service, which tests it: set by hand, it can never clear.",
    ),
    Kind.SENSOR_FORGED: Response(
        Priority.HIGH,
        "Sensor forged",
        "Do not trust this level: the pool may be overflowing or running dry. Have the staff gauge read now. "
        "Unless a second sensor has taken over, the flows are held to the orders and the pool's gates are "
        "not watched. If the stilling well is clear and the gates move, treat this as an attack.",
    ),
    Kind.SENSORS_DISAGREE: Response(
        Priority.HIGH,
        "Sensors disagree",
        "Have the staff gauge read now. If the sensor that control goes by is the wrong one, work the pool's "
        "gates by hand. If nothing is wrong with it on site, treat this as an attack.",
    ),
    Kind.GATE_DEGRADED: Response(
        Priority.MEDIUM,
        "Gate degraded",
        "Look for debris, a slipping drive, a stuck leaf or a slow link. If the gate is sound, treat this as "
        "an attack. Once it is mended, return it to service, which tests it.",
    ),
    Kind.UNORDERED_FLOW: Response(
        Priority.MEDIUM,
        "Unordered flow",
        "Compare the reading with the staff gauge, and the order book with the offtakes that are open. "
        "If both are right and it has not rained, have the banks patrolled for a leak or a pump.",
    ),
    Kind.LEVEL_HIGH: Response(
        Priority.HIGH,
        "Level high",
        "Look for a blocked gate at either end of the pool, a closed offtake or storm inflow. "
        "Cut the inflow before the bank is overtopped.",
    ),
    Kind.LEVEL_LOW: Response(
        Priority.HIGH,
        "Level low",
        "Look for a blocked gate at either end of the pool, an unordered offtake or a breach.",
    ),
    Kind.LINK_DOWN: Response(
        Priority.HIGH,
        "Link down",
        "Its gates get no commands and are not watched. Check the server and the network, "
        "and follow the levels by other means until it is back.",
    ),
    Kind.GATE_OVERRIDDEN: Response(
        Priority.HIGH,
        "Gate overridden",
        "Find out who else writes to this gate, and whether its PLC was restarted or limits its setpoint. "
        "If nothing explains it, treat this as an attack.",
    ),
    Kind.CORE_FAULT: Response(
        Priority.HIGH,
        "Controller fault",
        "While it is down, the gates rest and no attack is named. Follow the levels, and call the engineer.",
    ),
    Kind.SITE_CHANGED: Response(
        Priority.HIGH,
        "Site changed",
        "The daemon was started with a site file that has no place for an order or an alarm. "
        "Give the order again, or have the gate or pool looked at under its new name.",
    ),
    Kind.SENSOR_IMPLAUSIBLE: Response(
        Priority.MEDIUM,
        "Implausible level",
        "Compare the reading with the staff gauge. If it is right, look for a breach, a storm or a slammed "
        "gate, and work the pool's gates by hand: control may be holding the flows as they were.",
    ),
    Kind.GATE_UNREACHABLE: Response(
        Priority.MEDIUM,
        "Gate unreachable",
        "Check that the gate's PLC is in remote mode. `weirwatch check SITE --connect` tests its tag.",
    ),
    Kind.SENSOR_MISSING: Response(
        Priority.MEDIUM,
        "No reading",
        "Check the sensor's power and wiring, and its tag's quality. Read the staff gauge meanwhile.",
    ),
    Kind.SENSOR_STUCK: Response(
        Priority.MEDIUM,
        "Sensor stuck",
        "Compare the reading with the staff gauge. Look for a fouled stilling well or a frozen tag.",
    ),
    Kind.MODEL_MISMATCH: Response(
        Priority.MEDIUM,
        "Model mismatch",
        "An attack on this pool's gates takes longer to name. Look for weed, silt or a changed structure, "
        "and ask the engineer to refit the pool with `weirwatch identify`.",
    ),
    Kind.DELIVERY_OFF_ORDER: Response(
        Priority.MEDIUM,
        "Delivery off order",
        "Check that the channel can carry the order, and tell the customer downstream.",
    ),
    Kind.JOURNAL_FAULT: Response(
        Priority.MEDIUM,
        "Journal fault",
        "Control and detection go on. Free disk space before any restart. "
        "If a damaged file was set aside, check that the orders still stand, have the disk checked, "
        "and move the file out of the state directory.",
    ),
    Kind.SENSOR_WILD: Response(
        Priority.LOW,
        "Wild reading",
        "A single one needs no action. If it recurs, look for debris or a loose wire at the sensor.",
    ),
    Kind.GATE_UNWATCHED: Response(
        Priority.LOW,
        "Gate unwatched",
        "An attack on it may go unseen. See whether it is in manual or at a limit, and have it patrolled.",
    ),
    Kind.PLAN_DEGRADED: Response(
        Priority.LOW,
        "Plan degraded",
        "A safe plan is in use, and detection may be slower. If this lasts, tell the engineer.",
    ),
    Kind.LIMITS_SOFTENED: Response(
        Priority.LOW,
        "Limits softened",
        "A level could pass its limit if a gate were blocked now. Watch the levels that are near a limit.",
    ),
    Kind.PROBING_PAUSED: Response(
        Priority.LOW,
        "Probing paused",
        "Resume probing as soon as the reason for the pause has passed.",
    ),
}
