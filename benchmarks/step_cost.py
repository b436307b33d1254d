"""The CPU time of `Controller.step`, side by side with an earlier revision's, and at 20 and 200 gates."""

import argparse
import json
import os
import statistics
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.channels import chain, tree
from benchmarks.field.conditions import unbudgeted
from supervisor.site import load_site, site_to_dict

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "6bf99eb"
ROUNDS = 3
# Each revision runs this in a process of its own. It uses only what every release has.
TIMER = """
import json, sys, time
from plant_emulator.plant import make_plant
from plant_emulator.scenario import Scenario
from supervisor import Controller
from supervisor.site import site_from_dict
site = site_from_dict(json.load(sys.stdin))
plant, controller, times = make_plant(site, Scenario(), 1), Controller(site), []
for _ in range(4 * site.window):
    readings, start = plant.read(), time.process_time()
    heads = controller.step(readings).heads_m
    times.append(1000 * (time.process_time() - start))
    plant.advance(heads)
print(json.dumps(times[site.window :]))
"""


def times_ms(checkout: Path, keys: dict) -> tuple[float, float]:
    """The mean, which has each window's plan in it, and the median, which has not."""
    done = subprocess.run(
        [sys.executable, "-c", TIMER],
        input=json.dumps(keys),
        cwd=checkout,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    times = json.loads(done.stdout)
    return statistics.mean(times), statistics.median(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--against", default=FIRST_RELEASE, metavar="REV", help="a revision of this repository"
    )
    revision = parser.parse_args().against
    with TemporaryDirectory() as earlier:
        archive = subprocess.run(["git", "archive", revision], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "x", "-C", earlier], input=archive.stdout, check=True)
        print(f"| Site | With planning, ms | Over {revision} | Median sample, ms | Over {revision} |")
        for site in (load_site("haughton"), load_site("asce1"), chain(20), chain(200), tree(20), tree(200)):
            keys = site_to_dict(site)
            old_keys = unbudgeted(keys) | {"window": site.window}
            rounds = [(*times_ms(ROOT, keys), *times_ms(Path(earlier), old_keys)) for _ in range(ROUNDS)]
            mean, median, old_mean, old_median = map(statistics.median, zip(*rounds, strict=True))
            cells = f"{mean:.1f} | {mean / old_mean:.1f} | {median:.1f} | {median / old_median:.1f}"
            print(f"| {site.name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
