"""Clients' where clauses (Part 4). asyncua's own matches nothing wherever it does not understand one."""

import operator
import re
from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import Any

from asyncua import ua
from asyncua.common.events import Event

from supervisor.feeds.opcua.conditions import ALARM_TYPE, REFRESH_END, REFRESH_START, SUPERTYPES

MOST_ELEMENTS = 500

Codes, Operator = ua.StatusCodes, ua.FilterOperator


class FilterError(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


def _comparison(compare: Callable[[Any, Any], bool]) -> Callable[[Any, Any], bool | None]:
    def compared(left: Any, right: Any) -> bool | None:
        if left is None or right is None:
            return None
        try:
            return compare(_as_type_of(left, right), _as_type_of(right, left))
        except (TypeError, ValueError):
            return False

    return compared


def _as_type_of(value: Any, other: Any) -> Any:
    """Text converts to whatever it is compared with."""
    if not isinstance(value, str):
        return value
    if isinstance(other, bool):
        return value.lower() in ("true", "1")
    if isinstance(other, ua.NodeId):
        return other if value == other.to_string() else value
    return float(value) if isinstance(other, int | float) else value


def _like(text: Any, pattern: Any) -> bool | None:
    if not isinstance(text, str) or not isinstance(pattern, str):
        return None

    def as_glob(part: re.Match[str]) -> str:
        token = part[0]
        if token in ("%", "_"):
            return "*" if token == "%" else "?"
        if token[0] == "[" and len(token) > 1:
            return token.replace("[^", "[!", 1)
        return f"[{token[-1]}]" if token[-1] in "*?[" else token[-1]

    return fnmatchcase(text, re.sub(r"\\.|\[[^\]]+\]|[%_*?\[]", as_glob, pattern))


def _either(decisive: bool) -> Callable[[Any, Any], bool | None]:
    """And, or Or, with the standard's third value for a field that an event lacks."""
    return lambda *both: decisive if decisive in both else None if None in both else not decisive


_equals, _at_most = _comparison(operator.eq), _comparison(operator.le)
# Each with its least and its most operands.
OPERATORS: dict[Any, tuple[Callable[..., bool | None], int, int]] = {
    Operator.Equals: (_equals, 2, 2),
    Operator.IsNull: (lambda value: value is None, 1, 1),
    Operator.GreaterThan: (_comparison(operator.gt), 2, 2),
    Operator.LessThan: (_comparison(operator.lt), 2, 2),
    Operator.GreaterThanOrEqual: (_comparison(operator.ge), 2, 2),
    Operator.LessThanOrEqual: (_at_most, 2, 2),
    Operator.Like: (_like, 2, 2),
    Operator.Not: (lambda value: None if value is None else not value, 1, 1),
    Operator.Between: (lambda value, low, high: _at_most(low, value) and _at_most(value, high), 3, 3),
    Operator.InList: (lambda value, *listed: any(_equals(value, each) for each in listed), 2, MOST_ELEMENTS),
    Operator.And: (_either(False), 2, 2),
    Operator.Or: (_either(True), 2, 2),
    # Every event that is filtered is an alarm.
    Operator.OfType: (lambda kind: kind == ALARM_TYPE or kind in SUPERTYPES, 1, 1),
}


class WhereClause:
    """Raises FilterError for a clause that cannot be evaluated."""

    def __init__(self, where: ua.ContentFilter | None) -> None:
        self._elements = (where and where.Elements) or []
        if len(self._elements) > MOST_ELEMENTS:
            raise FilterError(Codes.BadMonitoredItemFilterUnsupported)
        for position, element in enumerate(self._elements):
            if element.FilterOperator not in OPERATORS:
                raise FilterError(Codes.BadMonitoredItemFilterUnsupported)
            operands, (_, least, most) = element.FilterOperands or [], OPERATORS[element.FilterOperator]
            if not least <= len(operands) <= most or not all(self._is_sound(o, position) for o in operands):
                raise FilterError(Codes.BadEventFilterInvalid)

    def _is_sound(self, operand: Any, position: int) -> bool:
        if isinstance(operand, ua.ElementOperand):
            return bool(position < operand.Index < len(self._elements))
        if isinstance(operand, ua.SimpleAttributeOperand):
            attribute = ua.AttributeIds.Value if operand.BrowsePath else ua.AttributeIds.NodeId
            return operand.AttributeId == attribute and not operand.IndexRange
        return isinstance(operand, ua.LiteralOperand) and not operand.Value.is_array

    def eval(self, event: Event) -> bool:
        """asyncua calls this. The standard exempts the markers of a refresh from every filter."""
        if not self._elements or event.EventType in (REFRESH_START, REFRESH_END):
            return True
        results: dict[int, bool | None] = {}
        for position, element in reversed(list(enumerate(self._elements))):
            values = (_value(operand, event, results) for operand in element.FilterOperands)
            results[position] = OPERATORS[element.FilterOperator][0](*values)
        return bool(results[0])


def _value(operand: Any, event: Event, results: dict[int, bool | None]) -> Any:
    if isinstance(operand, ua.ElementOperand):
        return results[operand.Index]
    if isinstance(operand, ua.LiteralOperand):
        value = operand.Value.Value
    else:
        name = "/".join(step.Name or "" for step in operand.BrowsePath or ()) or "NodeId"
        value = getattr(event, name) if name in event.data_types else None
    return value.Text if isinstance(value, ua.LocalizedText) else value
