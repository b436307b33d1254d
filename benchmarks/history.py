"""Time and memory to read one and ten years of history, and to fit few pools and many."""

import csv
import multiprocessing
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks.channels import chain
from benchmarks.hydraulics import gather
from plant_emulator.plant import make_plant
from plant_emulator.scenario import Scenario
from supervisor.commissioning.history.options import ReadOptions
from supervisor.commissioning.history.reading import read_history
from supervisor.commissioning.identify import identify
from supervisor.site import load_site

SAMPLES_A_YEAR = 365 * 144
NAMES = ["P9", "P10", "G8", "G9", "G10"]
ZONE = ZoneInfo("Australia/Sydney")


def write(path: Path, years: int, long: bool) -> None:
    """The long file is the awkward one: UTF-16, decimal commas, day first, and local time."""
    values = np.random.default_rng(0).normal([6.6, 5.6, 0.5, 0.3, 0.7], 0.02, (years * SAMPLES_A_YEAR, 5))
    with path.open("w", encoding="utf-16" if long else "utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=";" if long else ",")
        writer.writerow(["Timestamp", "Tag", "Value", "Quality"] if long else ["time", *NAMES])
        for sample, row in enumerate(values):
            moment = datetime(2015, 1, 1, tzinfo=UTC) + timedelta(minutes=10 * sample)
            cells = [f"{value:.4f}" for value in row]
            if long:
                stamp = f"{moment.astimezone(ZONE):%d/%m/%Y %H:%M:%S}"
                pairs = zip(NAMES, cells, strict=True)
                writer.writerows([stamp, tag, cell.replace(".", ","), "Good"] for tag, cell in pairs)
            else:
                writer.writerow([moment.isoformat(), *cells])


def peak_megabytes() -> float:
    """Linux carries `ru_maxrss` over from the parent process, and not this figure."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def read(path: Path, years: int) -> tuple[float, float]:
    """CPU seconds, and the megabytes by which the peak of memory grew."""
    site, memory, start = load_site("haughton"), peak_megabytes(), time.process_time()
    history = read_history(path, site, ReadOptions(timezone=ZONE))
    assert np.isfinite(history.levels_m).all(axis=1).sum() == years * SAMPLES_A_YEAR
    return time.process_time() - start, peak_megabytes() - memory


def refuse(path: Path) -> tuple[float, str]:
    """Seconds for the command, under a cap of 1 GB, on 50.5 million values; and what it said."""
    values = np.random.default_rng(0).normal([6.6, 5.6, 0.5, 0.3, 0.7], 0.02, (10_000, 5))
    rows = [",".join(f"{value:.3f}" for value in row) for row in values]
    with path.open("w") as file:
        file.write(f"time,{','.join(NAMES)}\n")
        for start in range(10**9, 10**9 + 10_100_000 * 60, len(rows) * 60):
            file.writelines(f"{start + 60 * k},{row}\n" for k, row in enumerate(rows))
    start = time.perf_counter()
    ended = subprocess.run(
        [sys.executable, "-m", "supervisor", "replay", "haughton", path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9)),
        capture_output=True,
        text=True,
    )
    return time.perf_counter() - start, ended.stderr.strip()


def fit_seconds(gates: int) -> float:
    site = chain(gates)
    with closing(make_plant(site, Scenario())) as plant:
        history = gather(site, plant, 288)
    start = time.process_time()
    identify(site, history)
    return time.process_time() - start


def main() -> None:
    print("| File | Years | Size, MB | CPU, s | Memory, MB |\n|---|---|---|---|---|")
    context = multiprocessing.get_context("spawn")
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, context, max_tasks_per_child=1) as fresh:
        for shape in ("wide", "long"):
            for years in (1, 10):
                write(path := Path(folder) / "history.csv", years, shape == "long")
                seconds, megabytes = fresh.submit(read, path, years).result()
                size = path.stat().st_size / 1e6
                print(f"| {shape} | {years} | {size:.0f} | {seconds:.1f} | {megabytes:.0f} |", flush=True)
        print("\nPast the limit: {:.1f} s. {}".format(*refuse(path)))
    print("\n| Pools | CPU to fit two days, s |\n|---|---|")
    for gates in (5, 41):
        print(f"| {gates - 1} | {fit_seconds(gates):.1f} |", flush=True)


if __name__ == "__main__":
    main()
