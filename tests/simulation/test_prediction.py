"""What an order is predicted to bring, against what it then brings."""

import math
from contextlib import closing

import numpy as np
import pytest

from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor import Controller, InputError
from supervisor.orders import Orders
from supervisor.orders.outlook import Proposal
from supervisor.orders.timed import TimedOrder
from supervisor.simulation import prediction_process
from supervisor.simulation.prediction import predict
from supervisor.simulation.prediction_process import PredictionProcess
from tests.support.canals import SETPOINT_M, mixed, order

SITE = mixed()
RUNNING = (TimedOrder("P1", 0.5, 30, math.inf),)


def test_the_dip_of_a_late_order_is_the_one_that_comes():
    now, late = 100, TimedOrder("P4", 1.5, 100, 130)
    outlook = predict(Proposal(SITE, Orders(), RUNNING, (*RUNNING, late), now))
    scenario = {"order": [order("P1", 0.5, 30), order(*late)], "noise_scale": 0.3}
    controller, levels, flows = Controller(SITE), [], []
    controller.set_orders(Orders(probing_paused=True))
    with closing(make_plant(SITE, scenario_from_dict(scenario, SITE), 5)) as plant:
        for sample in range(now + len(outlook.levels_m)):
            controller.set_timed_orders((*RUNNING, late) if sample >= now else RUNNING)
            levels.append(list(plant.true_levels_m.values()))
            plant.advance(controller.step(plant.read()).commands)
            flows.append(plant.true_flows_m3s["G1"])
    assert (outlook.first, outlook.is_whole) == (now, True)
    assert np.abs(outlook.levels_m - SETPOINT_M).max() > 0.05
    assert np.abs(outlook.levels_m - levels[now:]).max() < 0.02
    assert outlook.flows_m3s[15:25, 0].mean() == pytest.approx(np.mean(flows[now + 15 : now + 25]), rel=0.05)


def test_a_change_far_ahead_is_shown_around_itself_on_top_of_what_runs_by_then():
    longer = TimedOrder("G5", 0.6, 30, 5030), TimedOrder("G5", 0.6, 30, 5060)
    outlook = predict(Proposal(SITE, Orders(setpoints_m={"P2": 11.9}), longer[:1], longer[1:], 100))
    assert 4980 < outlook.first < 5030
    at = np.array([5020, 5045, 5085]) - outlook.first
    assert outlook.flows_m3s[at, 4] == pytest.approx([1.8, 1.8, 1.2], abs=0.08)
    assert np.abs(outlook.levels_m - [11.8, 11.9, 11.8, 11.8]).max() < 0.04


def test_no_water_is_promised_through_a_gate_that_is_held():
    after = (TimedOrder("P2", 1.5, 140, 10_000),)
    outlook = predict(Proposal(SITE, Orders(manual_heads_m={"G1": 2.0}), (), after, 100))
    assert (outlook.held, outlook.is_whole) == (["G1"], False)
    assert outlook.flows_m3s[:, 0] == pytest.approx(2.0)
    assert outlook.levels_m[:, 1].min() < SETPOINT_M - 0.3


async def test_a_process_that_fails_or_takes_too_long_says_so(monkeypatch):
    with pytest.raises(InputError, match=r"the prediction failed: .*P9"):
        await PredictionProcess()(Proposal(SITE, Orders(), (), (TimedOrder("P9", 1, 5, 9),), 0))
    monkeypatch.setattr(prediction_process, "PATIENCE_S", 0.0)
    with pytest.raises(InputError, match="took more than"):
        await PredictionProcess()(Proposal(SITE, Orders(), (), RUNNING, 0))
