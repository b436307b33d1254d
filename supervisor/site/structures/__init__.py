"""The kinds of structure that pass water. A new kind is one module here, and one line in `STRUCTURES`."""

from supervisor.site.structures.crest import Crest
from supervisor.site.structures.flow import FlowGate
from supervisor.site.structures.head import HeadGate
from supervisor.site.structures.protocol import Law, Sizes, Stage, Structure
from supervisor.site.structures.sluice import Sluice

__all__ = ["STRUCTURES", "Law", "Sizes", "Stage", "Structure"]

# By the site file's `command`.
STRUCTURES: dict[str, Structure] = {
    "head": HeadGate(),
    "flow": FlowGate(),
    "opening": Sluice(),
    "crest": Crest(),
}
