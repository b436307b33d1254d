"""Alarms as AlarmConditionType events."""

import secrets
from datetime import UTC, datetime

from asyncua import ua
from asyncua.common.events import Event

from supervisor.alarms import Alarm
from supervisor.alarms.alarm import iso_time, place_of
from supervisor.alarms.kinds import RESPONSES, Priority

Ids = ua.ObjectIds
Type = ua.VariantType

ALARM_TYPE = ua.NodeId(Ids.AlarmConditionType)
SUPERTYPES = {
    ua.NodeId(id) for id in (Ids.BaseEventType, Ids.ConditionType, Ids.AcknowledgeableConditionType)
}
REFRESH_START, REFRESH_END = ua.NodeId(Ids.RefreshStartEventType), ua.NodeId(Ids.RefreshEndEventType)
SEVERITY = {Priority.HIGH: 850, Priority.MEDIUM: 500, Priority.LOW: 200}


def condition_id(alarm: Alarm) -> ua.NodeId:
    """One for each kind and place, in the server's own namespace, and the same after a restart."""
    return ua.NodeId(ua.String("/".join(filter(None, alarm.condition.key))), ua.Int16(1))


def alarm_id(event_id: bytes) -> int | None:
    number = event_id.partition(b".")[0]
    return int(number) if number.isdigit() and len(number) < 19 else None


def marker(event_type: ua.NodeId, prefix: object = "refresh") -> Event:
    event, now = Event(), datetime.now(UTC)
    for name, value, type in (
        ("EventId", f"{prefix}.{secrets.token_hex(6)}".encode(), Type.ByteString),
        ("EventType", event_type, Type.NodeId),
        ("SourceNode", ua.NodeId(Ids.Server), Type.NodeId),
        ("SourceName", "Server", Type.String),
        ("Time", now, Type.DateTime),
        ("ReceiveTime", now, Type.DateTime),
        ("Message", ua.LocalizedText("Refresh"), Type.LocalizedText),
        ("Severity", 1, Type.UInt16),
    ):
        event.add_property(name, value, type)
    return event


def alarm_event(alarm: Alarm, site_name: str) -> Event:
    condition, event = alarm.condition, marker(ALARM_TYPE, alarm.id)
    actions = sorted(filter(None, (alarm.acknowledged, alarm.shelved)), key=lambda action: action.time)
    changed_at = alarm.changed_at or max(
        alarm.raised_at, alarm.cleared_at or 0, *(action.time for action in actions)
    )
    message = [condition.message]
    if alarm.onset_at is not None and condition.confidence is not None:
        message.append(
            f"Onset {iso_time(alarm.onset_at)}, confidence {min(condition.confidence, 0.999):.1%}."
        )
    message.append(RESPONSES[condition.kind].check)
    shelving = ("TimedShelved", Ids.ShelvedStateMachineType_TimedShelved)
    if not alarm.shelved:
        shelving = ("Unshelved", Ids.ShelvedStateMachineType_Unshelved)
    for name, value, type in (
        # The ConditionId, which clients select as the NodeId attribute with no browse path.
        ("NodeId", condition_id(alarm), Type.NodeId),
        ("ConditionName", condition.kind.value, Type.String),
        ("ConditionClassId", ua.NodeId(Ids.ProcessConditionClassType), Type.NodeId),
        ("ConditionClassName", ua.LocalizedText("Process"), Type.LocalizedText),
        ("BranchId", ua.NodeId(), Type.NodeId),
        ("InputNode", ua.NodeId(), Type.NodeId),
        ("SourceName", place_of(alarm.summary()) or site_name, Type.String),
        ("Time", datetime.fromtimestamp(changed_at, UTC), Type.DateTime),
        ("Message", ua.LocalizedText(" ".join(message)), Type.LocalizedText),
        ("Severity", SEVERITY[alarm.priority], Type.UInt16),
        ("LastSeverity", SEVERITY[alarm.priority], Type.UInt16),
        ("Quality", ua.StatusCode(), Type.StatusCode),
        ("Retain", alarm.standing, Type.Boolean),
        ("Comment", ua.LocalizedText(actions[-1].comment if actions else ""), Type.LocalizedText),
        ("ClientUserId", actions[-1].operator if actions else "", Type.String),
        ("SuppressedOrShelved", bool(alarm.shelved or alarm.cause), Type.Boolean),
        ("ShelvingState/CurrentState", ua.LocalizedText(shelving[0]), Type.LocalizedText),
        ("ShelvingState/CurrentState/Id", ua.NodeId(shelving[1]), Type.NodeId),
    ):
        event.add_property(name, value, type)
    for name, holds, words in (
        ("EnabledState", True, ("Disabled", "Enabled")),
        ("ActiveState", alarm.active, ("Inactive", "Active")),
        ("AckedState", bool(alarm.acknowledged), ("Unacknowledged", "Acknowledged")),
        ("SuppressedState", bool(alarm.cause), ("Unsuppressed", "Suppressed")),
    ):
        event.add_property(name, ua.LocalizedText(words[holds]), Type.LocalizedText)
        event.add_property(f"{name}/Id", holds, Type.Boolean)
    return event
