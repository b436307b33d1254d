"""`--seed-shift K`: other noise for every closed-loop test, to show that none rests on one seed's luck."""

from functools import wraps

from plant_emulator import plant
from supervisor.daemon import probe_secret

# Further apart than the seeds of any one test.
STRIDE = 1_000_003
_shift = 0


def shifted(seed):
    """For noise that a test draws itself, or hands to another process."""
    return seed + STRIDE * _shift


def secret():
    return b"%0*d" % (probe_secret.SIZE, shifted(0))


def seeded(state_dir):
    """For a daemon in another process, which would make a secret of its own."""
    state_dir.mkdir(exist_ok=True)
    (state_dir / probe_secret.FILE).write_bytes(secret())
    return state_dir


def shift_all(shift):
    """Call before anything imports `make_plant` by name. Every plant in this process then follows."""
    global _shift
    _shift, make_plant = shift, plant.make_plant

    @wraps(make_plant)
    def make_shifted_plant(site, scenario, seed=None):
        return make_plant(site, scenario, shifted(scenario.seed if seed is None else seed))

    plant.make_plant = make_shifted_plant
