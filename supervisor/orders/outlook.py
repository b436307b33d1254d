"""A change to the order book, and the levels and flows that it is predicted to bring."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from supervisor.arrays import Floats
from supervisor.orders.standing import Orders
from supervisor.orders.timed import TimedOrder
from supervisor.site import Site


@dataclass(frozen=True)
class Proposal:
    site: Site
    standing: Orders
    before: tuple[TimedOrder, ...]
    after: tuple[TimedOrder, ...]
    # The sample at which the one book would replace the other.
    now: int


@dataclass(frozen=True)
class Outlook:
    """Rows are samples from `first` on."""

    first: int
    # (samples, pools), as each sample begins.
    levels_m: Floats
    # (samples, gates). NaN where the site does not give a gate's flow.
    flows_m3s: Floats
    # The gates that were taken not to move.
    held: list[str]
    # Whether it goes on until the change is over.
    is_whole: bool


Predictor = Callable[[Proposal], Awaitable[Outlook]]
