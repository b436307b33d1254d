"""Weirwatch and its peers side by side, on the same problems, in one run. Needs the `peers` extra.

python -m benchmarks.speed [--only detector plan scaling link] [--scip-seconds 60]
"""

import argparse
from collections.abc import Iterator

from rich.console import Console
from rich.table import Table
from threadpoolctl import threadpool_limits

from benchmarks import link_overhead
from benchmarks.peers import filters, plans, scaling

# SCIP may overstep a constraint by a millionth, which is worth about this much of the objective.
SCIP_TOLERANCE = 1e-5

# The work, our figure, the peer's, the result, the target, and whether it is met.
Row = tuple[str, str, str, str, str, bool | None]


def detector(_: argparse.Namespace) -> Iterator[Row]:
    found = filters.measure()
    peer, difference = f"filterpy {found['peer_ms']:.1f} ms", found["difference"]
    kernel, whole = (found["peer_ms"] / found[part] for part in ("kernel_ms", "whole_ms"))
    yield (
        "Detectors' kernel",
        f"{found['kernel_ms']:.3f} ms",
        peer,
        f"{kernel:.0f} times faster",
        "100",
        kernel >= 100,
    )
    yield "  posteriors", "", "", f"{difference:.0e} apart", "1e-9", difference <= 1e-9
    yield "Whole detection step", f"{found['whole_ms']:.3f} ms", peer, f"{whole:.0f} times faster", "", None
    yield "  on haughton", f"{filters.channel_ms():.3f} ms", "", "", "", None


def plan(arguments: argparse.Namespace) -> Iterator[Row]:
    for formulation in ("min_control", "min_detection"):
        found = plans.measure(formulation, arguments.scip_seconds)
        speedup, gap, ours = found["speedup"], found["gap"], f"{found['ours']:.7g}"
        peers = "SLSQP {slsqp_ms:.0f} ms, IPOPT {ipopt_ms:.0f} ms".format_map(found)
        yield (
            f"Cold {formulation} plan",
            f"{found['ours_ms']:.1f} ms",
            peers,
            f"{speedup:.1f} times faster",
            "5",
            speedup >= 5,
        )
        shares = ", ".join(f"{part} {share:.0%}" for part, share in plans.profile(formulation).items())
        yield "  our profile", "", shares, "", "", None
        peers = "SLSQP {slsqp:.7g}, IPOPT {ipopt:.7g}; {peer_hits:.0%} of starts reach it".format_map(found)
        yield f"  best of {plans.STARTS} starts", ours, peers, f"{gap:+.4%}", "0.1%", gap <= 1e-3
        peers, gap = (
            "SCIP {scip:.7g}, lower bound {scip_lower:.4g}".format_map(found),
            found["ours"] / found["scip"] - 1,
        )
        yield (
            f"  global solver, {arguments.scip_seconds:g} s",
            ours,
            peers,
            f"{gap:+.4%}",
            "no worse",
            gap <= SCIP_TOLERANCE,
        )


def growth(_: argparse.Namespace) -> Iterator[Row]:
    for shape in scaling.SHAPES:
        for name, (short, long) in scaling.measure(shape).items():
            ours = f"{long:.4g} at 200 gates", f"{short:.4g} at 20 gates"
            yield f"{shape.title()}: {name}", *ours, f"{long / short:.1f} times", "15", long <= 15 * short


def link(_: argparse.Namespace) -> Iterator[Row]:
    found = link_overhead.measure()
    ratio, memory = found["ratio"], found["memory_mb"]
    times = f"{found['daemon_ms']:.1f} ms", f"bare read and write {found['bare_ms']:.1f} ms"
    yield "200 gates over OPC UA", *times, f"{ratio:.2f} times", "2", ratio <= 2
    yield "  resident memory", f"{memory:.0f} MB", "", "", "500 MB", memory < 500


PARTS = {"detector": detector, "plan": plan, "scaling": growth, "link": link}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--scip-seconds", type=float, default=60.0)
    arguments = parser.parse_args()
    table, console = Table("Work", "Weirwatch", "Peer", "Result", "Target", "Met"), Console(width=160)
    with threadpool_limits(1):
        for part in arguments.only:
            with console.status(f"Measuring: {part}"):
                for *cells, met in PARTS[part](arguments):
                    table.add_row(*cells, {True: "yes", False: "NO", None: ""}[met])
            table.add_section()
    console.print(table)


if __name__ == "__main__":
    main()
