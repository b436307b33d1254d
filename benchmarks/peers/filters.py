"""The staggered detectors of the paper's site, beside one filterpy MMAEFilterBank for each of them."""

import statistics
import time

import numpy as np
from filterpy.kalman import KalmanFilter, MMAEFilterBank
from scipy.linalg import block_diag

from supervisor.core.diagnose.posterior import Posterior
from supervisor.core.model.forcing import Drive
from supervisor.core.monitor import Monitor
from supervisor.core.paper.bank import ExactBank
from tests.core.paper.window.dense import Dense
from tests.core.paper.window.sites import posed, shipped
from tests.support.closed_loop import FIELD, run

BLOCKS, SAMPLES_PER_BLOCK = 6, 21


class PeerBank:
    """Filters are made once, and a detector that ends is reset for the one that starts."""

    def __init__(self, dense):
        self._dense = dense
        self._banks = [
            MMAEFilterBank([self._filter(mode) for mode in dense.modes], dense.prior, dim_x=len(dense.A))
            for _ in range(dense.N + 1)
        ]
        self._sample = 0

    def _filter(self, mode):
        dense = self._dense
        kalman = KalmanFilter(len(dense.A), len(dense.C), dense.p)
        kalman.F, kalman.B, kalman.H, kalman.Q, kalman.R = (
            dense.A,
            dense.B * (1 - mode),
            dense.C,
            dense.W,
            dense.V,
        )
        kalman.x = dense.x0.copy()
        return kalman

    def step(self, mean, covariance, readings, inputs):
        """Each gate's probability of being blocked, from the detector that ends."""
        starting, ending = (self._banks[(self._sample + i) % len(self._banks)] for i in (0, 1))
        self._sample += 1
        starting.p = self._dense.prior.copy()
        for kalman in starting.filters:
            kalman.x, kalman.P = mean.copy(), covariance.copy()
        for bank in self._banks[: self._sample]:
            bank.update(readings)
            if bank is not ending:
                bank.predict(inputs)
        return ending.p @ self._dense.modes


def measure() -> dict:
    """Median CPU time of a sample in ms, and the largest difference between the two posteriors.

    The kernel is the filters and the posterior, which is all that the peer does. The whole step is what the
    daemon runs: it adds the alarm rules, the model's check and the coverage.
    """
    model, request = posed(shipped("paper"))
    dense, rng = Dense(model, request), np.random.default_rng(0)
    bank, posterior, peer = ExactBank(model), Posterior(model), PeerBank(dense)
    state, times, difference = dense.x0, {"ours": [], "peer": []}, 0.0
    monitor, whole, applied = Monitor(model.site), [], model.limits.nominal
    # The two take turns a block at a time. The first block only fills the banks.
    for block in range(BLOCKS):
        samples = []
        for _ in range(SAMPLES_PER_BLOCK):
            readings, inputs = rng.multivariate_normal(dense.C @ state, dense.V), rng.uniform(0, 2, dense.p)
            state = rng.multivariate_normal(dense.A @ state + dense.B @ (inputs * [1, block % 2, 1]), dense.W)
            start = time.thread_time()
            bank.correct(readings)
            log_odds, _ = posterior.infer(bank.exact_log_likelihoods()[:, None])
            bank.predict(Drive(inputs))
            times["ours"].append(time.thread_time() - start)
            ((columns, covariances),) = bank.history[-1].starts
            given = columns[..., 0].ravel().copy(), block_diag(*covariances), readings, inputs
            samples.append((given, 1 / (1 + np.exp(-log_odds[:, 0]))))
        for (*_, readings, inputs), _ in samples:
            start = time.thread_time()
            monitor.observe_arrays(readings, applied)
            whole.append(time.thread_time() - start)
            applied = model.limits.to_position(inputs)
        for given, ours in samples:
            start = time.thread_time()
            theirs = peer.step(*given)
            times["peer"].append(time.thread_time() - start)
            difference = max(difference, np.abs(theirs - ours).max()) if block else 0.0
    kernel_ms, peer_ms = (1000 * statistics.median(taken[SAMPLES_PER_BLOCK:]) for taken in times.values())
    whole_ms = 1000 * statistics.median(whole[SAMPLES_PER_BLOCK:])
    return {"kernel_ms": kernel_ms, "whole_ms": whole_ms, "peer_ms": peer_ms, "difference": difference}


def channel_ms() -> float:
    """The whole detection step on `haughton`, where the readings are screened too. It has no peer."""
    outcome, taken = run("haughton", BLOCKS * SAMPLES_PER_BLOCK, **FIELD), []
    monitor, applied = Monitor(outcome.site), {}
    for readings, decision in zip(outcome.readings, outcome.decisions, strict=True):
        start = time.thread_time()
        monitor.observe(readings, applied)
        taken.append(time.thread_time() - start)
        applied = decision.heads_m
    return 1000 * statistics.median(taken[SAMPLES_PER_BLOCK:])
