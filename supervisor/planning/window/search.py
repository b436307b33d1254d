"""The search for the best of many local optima."""

from supervisor.arrays import Floats
from supervisor.planning.window.goal import Goal
from supervisor.planning.window.refine import refine
from supervisor.planning.window.screen import Screen
from supervisor.planning.window.subproblem import Region


def search(region: Region, goal: Goal, rest: Floats) -> Floats | None:
    dense = region.objectives.algebra.dense
    screen = Screen(region, goal, rest, 32 if dense else 4, 0)
    for _ in range(4):
        screen.advance(25)
    found = [result for c in screen.candidates()[: 3 if dense else 1] if (result := refine(region, goal, c))]
    return min(found, key=lambda result: result[0])[1] if found else None
