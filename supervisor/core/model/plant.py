"""A site as the mathematics sees it."""

from functools import cached_property

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.graph import assignments
from supervisor.core.model.layout import Layout
from supervisor.core.model.limits import GateLimits, LevelLimits
from supervisor.core.model.prior import prior_factors
from supervisor.core.model.stack import stack_subsystems
from supervisor.core.model.subsystem import Subsystem, general_subsystem, pool_subsystem
from supervisor.orders.routing import Router
from supervisor.site import Site
from supervisor.site.flow_schedule import FlowSchedule

# The rest of a delivery's tolerance is for feedback and tests.
PROBE_TOLERANCE_SHARE = 0.9


class Model:
    """Subsystems, priors, weights and limits. Gates and sensors are numbered in the site file's order."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.window = site.window
        self.holds = site.detector.blocked == "hold"
        self.is_working_channel = site.is_working_channel
        # Blocked gates close, and the plan alone controls.
        self.is_as_in_the_paper = not (self.holds or site.planner.feedback)
        # The paper's detector takes every reading as it comes.
        self.withholds_readings = not self.is_as_in_the_paper
        self.gate_names = [gate.name for gate in site.gates]
        self.sensor_names = [sensor.name for sensor in site.sensors]
        self.gate_index = {name: gate for gate, name in enumerate(self.gate_names)}
        self.sensor_index = {name: sensor for sensor, name in enumerate(self.sensor_names)}
        self.limits, self.level_limits = GateLimits(site), LevelLimits(site)
        self.subsystems: list[Subsystem] = (
            [general_subsystem(site, site.system)]
            if site.system
            else [
                pool_subsystem(site, pool, i, self.gate_index, self.limits.nominal_inputs)
                for i, pool in enumerate(site.pools)
            ]
        )
        # The general form has none.
        self.pools = self.subsystems[: len(site.pools)]
        self.stacks = stack_subsystems(self.subsystems)
        # Over gates: 1 where a frozen gate's flow is taken to follow the levels.
        self.frozen_follows: Floats = self.if_blocked(1.0 * self.limits.follows_the_level)
        self.prior = prior_factors(site)
        # Over gates: the prior probability of being blocked.
        self.gate_prior = np.concatenate([f.probability @ assignments(len(f.gates)) for f in self.prior])
        self.nominal_inputs, self.schedule = self.limits.nominal_inputs, FlowSchedule(site, self.limits)
        self.router = Router(site, self.limits)
        self.delivery = np.array([gate.delivery for gate in site.gates])
        self.samples_a_day = 86_400 / site.sample_time_s
        # Over gates: a unit input's peak effect on a level, over its noise; its largest steady effect;
        # and the share of its flow by which the probe may move it.
        self.sensitivity, self.largest_gains = np.full((2, len(site.gates)), 1e-12)
        for part in self.subsystems:
            np.maximum.at(self.largest_gains, part.gates, np.abs(part.gains))
            np.maximum.at(
                self.sensitivity, part.gates, (np.abs(part.peaks) / part.noise[:, None]).max(axis=0)
            )
        tolerance = PROBE_TOLERANCE_SHARE * (site.planner.delivery_rms_share or np.inf)
        self.probe_share = np.minimum(
            site.planner.probe_flow_share, np.where(self.delivery, tolerance, np.inf)
        )

        sensors = site.sensors
        self.setpoints = np.array([sensor.setpoint_m for sensor in sensors])
        self.lowest_levels = np.array([-np.inf if s.min_level_m is None else s.min_level_m for s in sensors])
        self.highest_levels = np.array([np.inf if s.max_level_m is None else s.max_level_m for s in sensors])
        self._references = {i: np.array(s.reference).T for i, s in enumerate(sensors) if s.reference}

        self.Q = _weights(
            site.system.Q if site.system else None,
            [sensor.weight for sensor in sensors],
            (self.highest_levels - self.lowest_levels) / 2,
        )
        self.R = _weights(
            site.system.R if site.system else None,
            [gate.weight for gate in site.gates],
            self.limits.to_input(self.limits.highest) - self.limits.to_input(self.limits.lowest),
        )

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.subsystems, self.stacks, len(self.gate_names), len(self.sensor_names))

    def if_blocked(self, flows: Floats) -> Floats:
        """What goes on of these flows, or of their effects, once their gates are blocked: all or nothing."""
        return flows * self.holds

    def levels_in(self, states: list[Floats]) -> Floats:
        """Over sensors, from each stack's states."""
        levels = np.empty(len(self.sensor_names))
        for stack, state in zip(self.stacks, states, strict=True):
            levels[stack.sensors] = (stack.C @ state[..., None])[..., 0]
        return levels

    def next_levels(self, states: list[Floats], inputs: Floats, offtakes_m3s: Floats) -> Floats:
        """Over sensors, one sample on, by the model at the nominal flow."""
        return self.levels_in(
            [
                stack.advance(state, inputs[stack.gates])
                + stack.by_offtake * offtakes_m3s[stack.sensors[:, :1]]
                for stack, state in zip(self.stacks, states, strict=True)
            ]
        )

    def reference(self, first_sample: int, samples: int) -> Floats:
        """(samples, sensors): straight lines between a reference's points, or else the setpoint."""
        levels = self.setpoints[None].repeat(samples, axis=0)
        for sensor, (at, level) in self._references.items():
            levels[:, sensor] = np.interp(first_sample + np.arange(samples), at, level)
        return levels


def _weights(full: list[list[float]] | None, given: list[float | None], span: Floats) -> Floats:
    """Bryson's rule where no weight is given: a deviation of the whole span costs 1."""
    if full is not None:
        return np.array(full)
    derived = np.where(np.isfinite(span), span, 1.0) ** -2.0
    return np.diag([derived[i] if weight is None else weight for i, weight in enumerate(given)])
