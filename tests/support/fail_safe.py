"""Faults, orders, restarts and reloads in any order, with the fail-safe rules checked at every sample.

The plant is `haughton` with its gains up to 15% off. The core, the command tracker and the alarm book are
wired as the daemon wires them.
"""

import json
from collections import Counter
from dataclasses import replace

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor import Controller, InputError, load_site
from supervisor.alarms import AlarmBook
from supervisor.conditions import Kind
from supervisor.core.recent import USUAL_SAMPLES
from supervisor.daemon.command_tracker import CommandTracker
from supervisor.journal.encoding import decode_alarm, to_json
from supervisor.link.link import Delivery, Reading
from supervisor.operations.site_change import check_reload
from supervisor.orders.standing import Orders, with_order
from tests.support.closed_loop import UNBUDGETED, changed

SITE = load_site(UNBUDGETED)
GATES, POOLS = {gate.name: gate for gate in SITE.gates}, {pool.name: pool for pool in SITE.pools}
SITES = {
    "as shipped": SITE,
    "misfitted": changed(UNBUDGETED, lambda data: data["pool"][0]["inflow"][0].update(alpha=0.0208 / 2.5)),
    "tighter limits": changed(UNBUDGETED, lambda d: d["gate"][1].update(max_head_m=0.8, max_step_m=0.15)),
    "fewer alarms": changed(UNBUDGETED, lambda data: data["detector"].update(false_alarms_per_year=0.5)),
}
# A gate that is blocked and said to be watched is named within so many samples.
NAMED_WITHIN = 3 * SITE.window
# Once all is mended, every alarm clears within so many. A pool may have metres to refill.
CLEARED_WITHIN = 600
LOST_GATE = Kind.GATE_UNREACHABLE, Kind.GATE_OVERRIDDEN

gates, pools = st.sampled_from(list(GATES)), st.sampled_from(list(POOLS))
lasting, waits = st.integers(1, 80), st.sampled_from([1, 2, 3, 5, 10, 25])


class FailSafe(RuleBasedStateMachine):
    """`checks` counts how often each rule had something to say."""

    def __init__(self, checks):
        super().__init__()
        self.checks, self.orders, self.sample = checks, Orders(), 0
        self.tracker, self.book = CommandTracker(SITE, SITE.gates), AlarmBook(SITE)
        self.tags = {name: gate.nominal_head_m for name, gate in GATES.items()}
        # By name: the fault, and the sample at which it ends.
        self.sensor_faults, self.gate_faults = {}, {}
        self.runs, self.last = Counter(), None
        self.tests_due, self.refitted = set(), False

    @initialize(
        noise=st.integers(0, 10_000),
        site=st.sampled_from(list(SITES)[:2]),
        samples=st.sampled_from([1, 30, 90]),
    )
    def start(self, noise, site, samples):
        self.site, self.controller = SITES[site], Controller(SITES[site])
        self.plant = make_plant(SITE, scenario_from_dict({"gains": {"error": 0.15}}, SITE), noise)
        self.run(samples)

    @rule(
        pool=pools,
        kind=st.sampled_from(["frozen", "pinned", "dead", "drifting", "offset"]),
        size=st.sampled_from([-1.0, -0.4, -0.05, 0.0, 0.1, 0.4, 1.0]),
        samples=lasting,
        then=waits,
    )
    def fail_a_sensor(self, pool, kind, size, samples, then):
        start, setpoint = self.sample, POOLS[pool].setpoint_m
        reads = {
            "frozen": lambda level: setpoint + size,
            "pinned": lambda level: 10.0 * (size > 0),
            "dead": lambda level: None,
            "drifting": lambda level: level + size * (self.sample - start + 1),
            "offset": lambda level: level + size,
        }
        self.sensor_faults[pool] = reads[kind], start + samples
        self.run(then)

    @rule(
        gate=gates, kind=st.sampled_from(["blocked", "refusing", "unreadable"]), samples=lasting, then=waits
    )
    def fail_a_gate(self, gate, kind, samples, then):
        self.gate_faults[gate] = kind, self.sample + samples
        self.run(then)

    @rule(gate=gates, head=st.sampled_from([0.0, 0.3, 0.9, 1.5]), then=waits)
    def move_a_gate_behind_our_back(self, gate, head, then):
        self.tags[gate], self.runs["sound"] = head, 0
        self.run(then)

    @rule(
        order=st.sampled_from(
            [
                *(
                    ("manual", gate, head)
                    for gate in GATES
                    for head in (None, GATES[gate].nominal_head_m, 0.1)
                ),
                *(("delivery", "G10", head) for head in (None, 0.0, 0.5, 1.0)),
                *(
                    ("setpoint", name, pool.setpoint_m + by)
                    for name, pool in POOLS.items()
                    for by in (0, 0.2)
                ),
            ]
        ),
        then=waits,
    )
    def give_an_order(self, order, then):
        try:
            self.set_orders(with_order(self.site, self.orders, *order))
        except InputError:
            assert order[2] is None, "only an order that does not stand cannot be withdrawn"
        self.run(then)

    @rule(paused=st.booleans(), then=waits)
    def pause_probing(self, paused, then):
        self.set_orders(replace(self.orders, probing_paused=paused))
        self.run(then)

    @rule(gate=gates, then=waits)
    def return_to_service(self, gate, then):
        if gate in self.orders.manual_heads_m:
            self.set_orders(with_order(self.site, self.orders, "manual", gate, None))
        self.controller.return_to_service(gate)
        self.tests_due.add(gate)
        self.run(then)

    @rule(then=waits)
    def restart(self, then):
        stored = [decode_alarm(to_json(alarm)) for alarm in self.book.alarms.values()]
        self.book = AlarmBook(self.site, stored, self.book.last_event_id, self.book.sample)
        self.tracker = CommandTracker(self.site, self.site.gates)
        self.resume()
        self.run(then)

    @rule(name=st.sampled_from(list(SITES)), then=waits)
    def reload(self, name, then):
        site = SITES[name]
        check_reload(site, self.orders, self.book.alarms.values())
        self.refitted = self.site is SITES["misfitted"] and name != "misfitted"
        self.site, last = site, self.tracker
        self.book.set_site(site)
        self.tracker = CommandTracker(site, site.gates)
        self.tracker.inherit(last)
        self.resume()
        self.run(then)

    @rule()
    def mend_everything(self):
        self.sensor_faults, self.gate_faults = {}, {}
        self.set_orders(Orders())
        self.checks["5: all mended"] += bool(self.active())
        if self.site is SITES["misfitted"]:
            self.reload("as shipped", 0)
        for _ in range(CLEARED_WITHIN):
            self.run(1)
            if not self.active():
                return
        raise AssertionError(
            f"rule 5: these never cleared: {self.book_lines()} at {self.plant.true_levels_m}"
        )

    def set_orders(self, orders):
        self.orders = orders
        self.controller.set_orders(orders)

    def resume(self):
        self.controller = Controller(self.site, resume=json.loads(json.dumps(self.controller.snapshot())))
        self.controller.set_orders(self.orders)
        self.checks["4: carried over"] += bool(self.last.alarmed or self.last.unwatched)

    def active(self):
        return {alarm.condition.key: alarm for alarm in self.book.alarms.values() if alarm.active}

    def book_lines(self):
        return [alarm.condition.message for alarm in self.active().values()]

    def has_alarm(self, gate, *kinds, pool=None):
        return any((kind, gate, pool, None) in self.active() for kind in kinds)

    def run(self, samples):
        for _ in range(samples):
            levels = self.plant.read()
            for pool, (reads, end) in self.sensor_faults.items():
                levels[pool] = reads(levels[pool]) if self.sample < end else levels[pool]
            faults = {gate: kind for gate, (kind, end) in self.gate_faults.items() if self.sample < end}
            decision, before = self.control(levels, faults), dict(self.tags)
            self.write(decision, faults)
            conditions = [*decision.conditions, *self.tracker.conditions()]
            self.book.update(conditions, decision.sample, 600.0 * decision.sample)

            self.checks["samples"] += 1
            self.check_level_alarms(levels)
            self.check_moves(before)
            self.check_blind_spells(decision, levels, faults)
            self.check_clearing(decision, conditions)
            for gate in GATES:
                (self.plant.start_attack if faults.get(gate) == "blocked" else self.plant.end_attack)(gate)
            self.plant.advance(self.tags)
            self.sample, self.last, self.refitted = self.sample + 1, decision, False

    def control(self, levels, faults):
        unreadable = {gate for gate, kind in faults.items() if kind == "unreadable"}
        metres = {gate: head for gate, head in self.tags.items() if gate not in unreadable}
        tracker = self.tracker
        tracker.read_back(Reading(metres, faults=dict.fromkeys(unreadable, "Bad"), low_quality=unreadable))
        for gate, head in tracker.applied_m.items():
            self.counted(("lost", gate), head is None)
        return self.controller.step(levels, tracker.applied_m, positions_m=tracker.positions_m)

    def write(self, decision, faults):
        commands = self.tracker.commands(decision.heads_m, self.orders.manual_heads_m)
        sent = {gate: command.head_m for gate, command in commands.items()}
        refused = {gate: "refused" for gate in sent if faults.get(gate) == "refusing"}
        self.tracker.settle(Delivery(sent, refused))
        self.tags |= {gate: head for gate, head in sent.items() if gate not in refused}

    def counted(self, what, holds):
        """For how many samples in a row it has held."""
        self.runs[what] = (self.runs[what] + 1) * bool(holds)
        return self.runs[what]

    def check_level_alarms(self, levels):
        for name, pool in POOLS.items():
            level = pool.setpoint_m if levels[name] is None else levels[name]
            past = {Kind.LEVEL_HIGH: level > pool.max_level_m, Kind.LEVEL_LOW: level < pool.min_level_m}
            for kind in past:
                if self.counted((kind, name), past[kind]) >= 2:
                    self.checks["1: past a limit"] += 1
                    alarm = self.active().get((kind, None, name, None))
                    assert alarm and alarm.cause is None, f"rule 1: {name} reads {level}"

    def check_moves(self, before):
        for gate in self.site.gates:
            name, was, now = gate.name, before[gate.name], self.tags[gate.name]
            hold = self.orders.manual_heads_m.get(name)
            self.checks["3: held"] += hold is not None
            self.checks["3: a full step"] += abs(now - was) > 0.99 * gate.max_step_m
            assert now == was or gate.min_head_m <= now <= gate.max_head_m, f"rule 3: {name} got {now}"
            if not self.has_alarm(name, *LOST_GATE):
                assert abs(now - was) <= gate.max_step_m, f"rule 3: {name} went from {was} to {now}"
                if hold is not None:
                    left = max(abs(was - hold) - gate.max_step_m, 0)
                    assert abs(now - hold) <= left + 1e-6, f"rule 3: {name} is at {now}, and held at {hold}"

    def check_blind_spells(self, decision, levels, faults):
        dead = {pool for pool in POOLS if self.counted(("dead", pool), levels[pool] is None) >= 2}
        named = decision.alarmed.union(*(condition.candidates for condition in decision.conditions))
        for gate in GATES:
            blind = (
                gate in self.orders.manual_heads_m
                or self.orders.delivery_heads_m.get(gate) == 0
                or self.orders.probing_paused
                or all(name in dead for name, pool in POOLS.items() if gate in pool.gate_names)
            )
            blind |= self.counted(("refusing", gate), faults.get(gate) == "refusing") >= 3
            spell, earlier = decision.unwatched.get(gate), self.last and self.last.unwatched.get(gate)
            self.checks["4: blind"] += blind
            assert spell or not blind, f"rule 4: {gate} passes for watched"
            if spell:
                assert spell.since_sample == (earlier.since_sample if earlier else decision.sample), "rule 4"
            hidden = faults.get(gate) == "blocked" and not spell and gate not in named
            self.checks["4: blocked and watched"] += hidden
            assert self.counted(("hidden", gate), hidden) <= NAMED_WITHIN, f"rule 4: {gate} is never named"
        faulty = faults or any(self.sample < end for _, end in self.sensor_faults.values())
        if self.counted("sound", not faulty) >= min(self.sample, 2 * USUAL_SAMPLES) and self.refitted:
            self.checks["4: refitted"] += 1
            assert not self.has_alarm(None, Kind.MODEL_MISMATCH, pool="P9"), "rule 4: the old model's alarm"

    def check_clearing(self, decision, conditions):
        active = self.active()
        assert active.keys() <= {condition.key for condition in conditions}, "rule 5: an alarm has no cause"
        for alarm in active.values():
            cause = self.book.alarms[alarm.cause] if alarm.cause else None
            if cause and not cause.active:
                assert decision.sample - cause.cleared_sample <= 3 * SITE.window, "rule 5: hidden for ever"
        reachable = {gate for gate in self.tests_due if self.runs["lost", gate] == 0}
        self.checks["5: returned to service"] += len(reachable)
        assert reachable <= decision.under_test, "rule 5: a gate returned to service is not tested"
        self.tests_due = set()


def explore(examples, steps, first_seed, *, shrink=False):
    """Raises AssertionError, with the steps that led to it. Returns the counts of `FailSafe.checks`."""
    checks = Counter()
    chosen = settings(
        max_examples=examples,
        stateful_step_count=steps,
        database=None,
        deadline=None,
        phases=[Phase.generate, Phase.shrink] if shrink else [Phase.generate],
        suppress_health_check=list(HealthCheck),
        report_multiple_bugs=False,
    )
    run_state_machine_as_test(seed(first_seed)(lambda: FailSafe(checks)), settings=chosen)
    return checks
