"""Alarms under kills, a receiver's outage and a crowd of clients: `python -m benchmarks.durability`.

The daemon and the emulator run as the processes that users start. Exits with 1 if a check fails.
"""

import argparse
import asyncio
import random
import re
import socket
import sys
import time
from collections import Counter
from contextlib import suppress
from itertools import pairwise

import aiohttp
import numpy as np

from benchmarks.durability_rig import LOGIN, open_rig
from supervisor.journal import read_samples
from supervisor.journal.reading import stored_events, stored_samples
from tests.support.waiting import until

CLIENTS = 50


async def acknowledge_now_and_then(rig, chance, confirmed):
    while True:
        await asyncio.sleep(chance.expovariate(2.0))
        with suppress(aiohttp.ClientError):
            async with rig.http.get("/api/alarms") as response:
                waiting = [alarm["id"] for alarm in await response.json() if "acknowledged" not in alarm]
            for id in chance.sample(waiting, min(1, len(waiting))):
                async with rig.http.post(f"/api/alarms/{id}/acknowledge", headers=LOGIN) as response:
                    confirmed += [id] * (response.status == 200)


def place(event):
    return event["kind"], event.get("gate"), event.get("pool"), event.get("endpoint")


def active_alarms(events):
    """Each active alarm's id and state, worked out from events alone."""
    active = {}
    for event in (each for each in events if "state" in each):
        if event["state"] in ("unacknowledged", "acknowledged"):
            active[event["id"]] = event["state"]
        else:
            active.pop(event["id"], None)
    return active


async def kills(arguments):
    chance, streamed, confirmed, expected = random.Random(arguments.seed), [], [], []
    async with open_rig(0.1) as rig, rig.gate_writes() as written:
        jobs = [rig.follow(streamed), acknowledge_now_and_then(rig, random.Random(0), confirmed)]
        tasks = [asyncio.create_task(job) for job in jobs]
        start_up_s = None
        for _ in range(arguments.kills):
            daemon, began = await rig.start_daemon(), time.monotonic()
            if start_up_s and chance.random() < 0.15:
                await asyncio.sleep(chance.uniform(0, start_up_s))
            else:
                await until(lambda daemon=daemon: daemon.said("sample"))
                start_up_s = time.monotonic() - began
                await asyncio.sleep(chance.uniform(0, 8))
            await daemon.stop(kill=True)
            expected.append(active_alarms(stored_events(rig.state)))
        daemon = await rig.start_daemon()
        await until(lambda: daemon.said("sample"))
        journal, due = await rig.settle(streamed)
        for task in tasks:
            task.cancel()
        stored, records = {e["event_id"]: e for e in stored_events(rig.state)}, list(read_samples(rig.state))

    lines = [line for daemon in rig.daemons for line in daemon.lines if "event_id" in line]
    logged = [{key: value for key, value in line.items() if key != "level"} for line in lines]
    turns = sorted((e for e in stored.values() if e["event"] in ("alarm_raised", "alarm_cleared")), key=place)
    restarts = [
        (before, active_alarms(daemon.said("alarm_restored")))
        for before, daemon in zip(expected, rig.daemons[1:], strict=True)
        if daemon.said("console_ready")
    ]
    acknowledged = {event["id"] for event in stored.values() if event["event"] == "alarm_acknowledged"}
    steps = [abs(after - before) for heads in written.values() for before, after in pairwise(heads)]
    figures = {
        "kills": arguments.kills,
        "samples": len(records),
        "alarms raised": sum(event["event"] == "alarm_raised" for event in turns),
        "acknowledgements confirmed": len(confirmed),
        "active alarms carried over a kill": sum(len(before) for before, _ in restarts),
        "webhook messages repeated": len(rig.notified) - len(set(rig.notified)),
        "gate writes seen at the plant": len(steps),
        "largest gate step there, m": round(max(steps), 3),
    }
    faults = {
        "steps beyond the limit": sum(step > rig.max_step_m for step in steps),
        "announced events lost or changed": sum(stored.get(e["event_id"]) != e for e in logged + streamed),
        "events logged twice": len(logged) - len({event["event_id"] for event in logged}),
        "alarms raised or cleared twice": sum(
            (place(a), a["event"]) == (place(b), b["event"]) for a, b in pairwise(turns)
        ),
        "restarts with other ids or states": sum(before != after for before, after in restarts),
        "confirmed acknowledgements lost": len(set(confirmed) - acknowledged),
        "stream differs from the journal": streamed[: len(journal)] != journal,
        "webhook messages missing or out of order": list(dict.fromkeys(rig.notified))[: len(due)] != due,
        "sample numbers skipped or repeated": sum(b.sample != a.sample + 1 for a, b in pairwise(records)),
    }
    return figures, faults


async def outage(arguments):
    async with open_rig(0.1) as rig:
        await rig.start_daemon()
        await until(lambda: rig.notified)
        await rig.webhook.cleanup()
        before = len(rig.notified)
        await asyncio.sleep(arguments.seconds / 2)
        await rig.daemons[-1].stop(kill=True)
        await rig.start_daemon()
        await asyncio.sleep(arguments.seconds / 2)
        await rig.start_webhook()
        _, due = await rig.settle()
    figures = {
        "seconds down, with a kill halfway": arguments.seconds,
        "messages held back": len(due) - before,
    }
    return figures, {"messages missing, repeated or out of order": rig.notified[: len(due)] != due}


async def crowd(arguments):
    """The same load of orders, first with no client and then with all of them."""

    async def give_orders():
        first, end = len(daemon.said("sample")), time.monotonic() + arguments.seconds
        while time.monotonic() < end:
            order = {"order": "setpoint", "name": "P9", "value_m": 6.6, "comment": "x" * 500}
            async with rig.http.post("/api/orders", json=order, headers=LOGIN) as response:
                response.raise_for_status()
            await asyncio.sleep(0.05)
        return slice(first, len(daemon.said("sample")))

    period_s, heard = 0.5, [[] for _ in range(CLIENTS - 1)]
    async with open_rig(period_s) as rig:
        daemon = await rig.start_daemon()
        await until(lambda: len(daemon.said("sample")) > 10)
        alone = await give_orders()
        tasks = [asyncio.create_task(rig.follow(events)) for events in heard]
        with socket.socket() as stalled:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            stalled.connect(("127.0.0.1", rig.port))
            stalled.sendall(b"GET /api/events?after=0 HTTP/1.1\r\nHost: localhost\r\n\r\n")
            crowded = await give_orders()
            async with rig.http.get("/metrics") as response:
                streams = float(re.search(r"^weirwatch_event_streams (.+)", await response.text(), re.M)[1])
        journal, _ = await rig.settle(*heard)
        for task in tasks:
            task.cancel()
        times = np.array([sample.time for sample in stored_samples(rig.state)])
        # The daemon disowns the commands around a sample that missed its deadline.
        late = np.array([None in record.applied_m.values() for record in read_samples(rig.state)])
    delay = times - period_s * np.arange(len(times))
    delay_ms = 1000 * (delay - delay[alone].min())
    figures = {"period, ms": 1000 * period_s, "events to each client": len(journal)}
    for name, phase in (("no client", alone), (f"{CLIENTS} clients", crowded)):
        median, worst = np.median(delay_ms[phase]), delay_ms[phase].max()
        figures[name] = f"{len(late[phase])} samples, {late[phase].sum()} late"
        figures[f"{name}, delay in ms"] = f"median {median:.1f}, worst {worst:.1f}"
    figures["stalled client dropped"] = streams == CLIENTS - 1
    return figures, {
        "late samples with the clients": int(late[crowded].sum()),
        "clients that missed an event": sum(events[: len(journal)] != journal for events in heard),
    }


def main():
    parts = {"kills": kills, "outage": outage, "crowd": crowd}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument(
        "--seconds", type=float, default=60, help="of the outage, and of each half of the crowd"
    )
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    failed = Counter()
    for name in [arguments.only] if arguments.only else parts:
        figures, faults = asyncio.run(parts[name](arguments))
        print(
            name,
            *(f"  {label:45}{value}" for label, value in (figures | faults).items()),
            sep="\n",
            flush=True,
        )
        failed.update(faults)
    return int(failed.total() > 0)


if __name__ == "__main__":
    sys.exit(main())
