"""The units in which people are shown lengths and flows. Files, programs and the mathematics keep to SI."""

from typing import Literal, NamedTuple

from supervisor.site.tables import Table

FOOT_M = 0.3048
ACRE_FOOT_M3 = 43_560 * FOOT_M**3


class Unit(NamedTuple):
    name: str
    # One of it in SI units.
    size: float
    # Decimals to show.
    digits: int

    def text(self, value_si: float, spec: str = ".4g") -> str:
        return f"{value_si / self.size:{spec}} {self.name}"


LENGTHS = {"m": Unit("m", 1.0, 3), "ft": Unit("ft", FOOT_M, 2)}
# Each with the volume that goes with it.
FLOWS = {
    "m3/s": (Unit("m³/s", 1.0, 3), Unit("m³", 1.0, 0)),
    "L/s": (Unit("L/s", 1e-3, 0), Unit("m³", 1.0, 0)),
    "ML/d": (Unit("ML/d", 1e3 / 86_400, 1), Unit("ML", 1e3, 1)),
    "cfs": (Unit("cfs", FOOT_M**3, 2), Unit("acre-ft", ACRE_FOOT_M3, 1)),
}


class Display(Table):
    length_unit: Literal["m", "ft"] = "m"
    flow_unit: Literal["m3/s", "L/s", "ML/d", "cfs"] = "m3/s"

    @property
    def length(self) -> Unit:
        return LENGTHS[self.length_unit]

    @property
    def flow(self) -> Unit:
        return FLOWS[self.flow_unit][0]

    @property
    def volume(self) -> Unit:
        return FLOWS[self.flow_unit][1]
