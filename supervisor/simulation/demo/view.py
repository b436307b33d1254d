"""The demo on a terminal. Every name and message goes in as plain Text, never as markup."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console, ConsoleOptions, RenderResult
from rich.table import Column, Table
from rich.text import Text

from supervisor.site import Site

TREND_SAMPLES = 40
MOST_ROWS = 5
ORDER_CHANGE_SHARE = 0.05
SPARKS = "▁▂▃▄▅▆▇█"
ATTACKER, ALARM, QUIET = "yellow", "bold red", "dim"


class View:
    """Call `show` with each logged event; rich draws it."""

    def __init__(self, site: Site, samples: int | None, speed: float) -> None:
        self._site, self._samples, self._speed = site, samples, speed
        self._login = "Starting the emulator and the daemon..."
        self._latest: dict[str, Any] = {}
        self._trends = {sensor.name: deque[float | None](maxlen=TREND_SAMPLES) for sensor in site.sensors}
        self._attacked_since: dict[str, int] = {}
        self._story: list[tuple[int, Text]] = []

    def show(self, event: dict[str, Any]) -> None:
        match event:
            case {"event": "demo_login", "url": url, "operator": operator, "password": password}:
                self._login = f"Console {url}   login {operator}   password {password}"
            case {"event": "sample", "levels_m": levels}:
                before, now = (sum(each.get("ordered_m3s", {}).values()) for each in (self._latest, event))
                if abs(now - before) > ORDER_CHANGE_SHARE * max(abs(now), abs(before), 1e-3):
                    self._tell(event, f"Orders now draw {now:.3g} m3/s on top of the base flow", "cyan")
                self._latest = event
                for name, trend in self._trends.items():
                    trend.append(levels.get(name))
            case {"event": "attack_started", "gate": gate}:
                self._attacked_since[gate], kind = event["sample"], event.get("kind", "frozen")
                deed = f"cuts off {gate}" if kind == "frozen" else f"tampers with {gate} ({kind})"
                self._tell(event, f"The attacker {deed}; its tag still answers Good", ATTACKER)
            case {"event": "forgery_started", "sensor": sensor, "kind": kind}:
                self._attacked_since[sensor] = event["sample"]
                self._tell(event, f"The attacker forges the readings of {sensor} ({kind})", ATTACKER)
            case {"event": "attack_ended", "gate": name} | {"event": "forgery_ended", "sensor": name}:
                del self._attacked_since[name]
                self._tell(event, f"The attacker lets go of {name}", ATTACKER)
            case {
                "event": "alarm_raised",
                "kind": "gate_blocked" | "gate_degraded" | "sensor_forged" as kind,
            }:
                name = event.get("gate") or event["pool"]
                since = self._attacked_since.get(name)
                delay = "" if since is None else f", {event['sample'] - since} samples into the attack"
                self._tell(event, f"ALARM {kind}: {name}{delay}", ALARM)
            case {"event": "alarm_raised", "kind": kind}:
                self._tell(event, f"Alarm {kind}: {event['message']}", "")
            case {"event": "alarm_cleared", "kind": kind}:
                self._tell(event, f"Cleared {kind} {event.get('gate') or event.get('pool') or ''}", "green")

    def _tell(self, event: dict[str, Any], words: str, style: str) -> None:
        sample = event.get("sample") or 0
        line = Text.assemble((f"{sample:>6}  ", QUIET), (words, style), no_wrap=True, overflow="ellipsis")
        self._story.append((sample, line))

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        site, done = self._site, self._latest.get("sample", -1) + 1
        title = f"Weirwatch: {site.name}, simulated at {self._speed:g}x over OPC UA"
        end = f" of {self._samples}" if self._samples else "; Ctrl-C ends it"
        yield Text.assemble((title, "bold"), f"   sample {done}{end}")
        yield Text(self._login)
        gates, levels = self._gates(options.ascii_only), self._levels(options.ascii_only)
        yield from ("", gates, "", levels, "", Text("Sample  Event", "bold"))
        room = console.height - 10 - gates.row_count - levels.row_count
        yield from (line for _, line in sorted(self._story, key=lambda told: told[0])[-max(room, 3) :])

    def _gates(self, ascii_only: bool) -> Table:
        heads, chances = self._latest.get("heads_m", {}), self._latest.get("probability", {})
        alarmed, names = self._latest.get("alarmed", []), [gate.name for gate in self._site.gates]
        flows = self._latest.get("flows_m3s", {})
        metered = any(flow is not None for flow in flows.values())
        table = _table(
            "Gate", "Command", *["   m3/s"] * metered, "P(blocked)", "Daemon says", "Truth (hidden from it)"
        )
        for name in _most_telling(names, [*alarmed, *self._attacked_since]):
            chance = chances.get(name, 0.0)
            filled, empty = "#." if ascii_only else "█·"
            table.add_row(
                Text(name),
                _number(heads.get(name)),
                *[_number(flows.get(name))] * metered,
                f"{(filled * round(12 * chance)).ljust(12, empty)} {chance:4.0%}",
                Text("BLOCKED", ALARM) if name in alarmed else Text("no alarm", QUIET),
                Text("attacked", ATTACKER) if name in self._attacked_since else Text("healthy", QUIET),
            )
        return table

    def _levels(self, ascii_only: bool) -> Table:
        noun = "Sensor" if self._site.system else "Pool"
        table = _table(noun, "Level", "Low", f"Last {TREND_SAMPLES} samples".ljust(TREND_SAMPLES), "High")
        beside = [pool.name for pool in self._site.pools if self._attacked_since.keys() & pool.gate_names]
        for name in _most_telling(list(self._trends), beside):
            trend = self._trends[name]
            known = [level for level in trend if level is not None]
            low, high = min(known, default=None), max(known, default=None)
            line = _sparkline(trend, low or 0.0, high or 0.0, "_.-~^" if ascii_only else SPARKS)
            table.add_row(
                Text(name), _number(trend[-1] if trend else None), _number(low), line, _number(high)
            )
        return table


def _table(*headers: str) -> Table:
    return Table(*(Column(header, no_wrap=True) for header in headers), box=None, pad_edge=False)


def _most_telling(names: Sequence[str], first: Sequence[str]) -> list[str]:
    """As many names as fit, in the site's order, with `first` sure of a place."""
    chosen = set(sorted(names, key=lambda name: name not in first)[:MOST_ROWS])
    return [name for name in names if name in chosen]


def _number(value: float | None) -> str:
    return "      -" if value is None else f"{value:7.3f}"


def _sparkline(values: Iterable[float | None], low: float, high: float, marks: str) -> str:
    step = (high - low) / (len(marks) - 1) or 1.0
    return "".join(" " if value is None else marks[round((value - low) / step)] for value in values)
