"""kalman-em beside pykalman on one model, and the time of a cod fit."""

import time
from functools import partial

import numpy as np
from harness import REFERENCE, cpu_seconds, show

import otolith
from otolith import KalmanEM
from otolith.models.base import Run
from otolith.models.kalman_em.em_step import em_step
from otolith.models.kalman_em.inputs import Inputs
from otolith.models.kalman_em.likelihood import Choice, Likelihood
from otolith.numerics.em import accelerated_em

SHORTFALLS = (0.1, 0.01)
MOST_ITERATIONS = 3000


def our_progress(model: KalmanEM, stock: otolith.Stock) -> list[tuple[float, float]]:
    """CPU seconds from the raw data, and the log-likelihood, at each evaluation."""
    start, progress = time.process_time(), []
    likelihood = Likelihood(Inputs(model, model.prepare(stock)), Choice(1, 1, 0))

    def timed(function):
        def call(point):
            result = function(point)
            progress.append((time.process_time() - start, -result[0]))
            return result

        return call

    point = likelihood.point(likelihood.start)
    step, objective = timed(partial(em_step, likelihood)), timed(likelihood.objective)
    accelerated_em(step, objective, point, likelihood.lower, likelihood.upper, information=likelihood.information)
    return progress


def against_pykalman() -> None:
    """The paper's example on simulated data: 7 ages, 27 years, known F and H; μ and diagonal Q and R estimated.

    Both start from the same values. pykalman estimates full matrices, so their diagonals are kept after each step,
    which is the M-step for diagonal ones, and given the same floors. pykalman's time leaves out
    the evaluations of its likelihood.
    """
    try:
        from pykalman import KalmanFilter
    except ImportError:
        print("pykalman is not installed; skipping the comparison")
        return
    paper = {"errors": "constant", "subtract_catch": False}
    design = KalmanEM.design(ages=7, years=27, natural_mortality=0.5, surveys=0, tables="exploitation", **paper)
    stock = design.simulate(np.random.default_rng(1)).data
    model = KalmanEM(**paper, recruitment_order=1, starts=1, initial_cv=0.3)
    first, again = our_progress(model, stock), our_progress(model, stock)
    best = max(likelihood for _, likelihood in again)

    likelihood = Likelihood(Inputs(model, stock), Choice(1, 1, 0))
    slots = {name: likelihood.index[0, likelihood.slots[name]] for name in ("process_sd", "observation_sd")}
    size = likelihood.layout.process_size[0]
    shared = np.equal.outer(slots["process_sd"], slots["process_sd"])

    def diagonal(variances: np.ndarray, name: str) -> np.ndarray:
        return np.diag(np.maximum(variances, likelihood.bounds[0][slots[name]] ** 2))

    initial = likelihood.initial(likelihood.start)
    peer = KalmanFilter(
        transition_matrices=np.exp(-0.5) * np.eye(7, k=-1) + np.diag(np.eye(7)[0]),
        observation_matrices=stock.at("exploitation")[:, :, None] * np.eye(7),
        transition_covariance=np.diag(likelihood.start[slots["process_sd"]] * size) ** 2,
        observation_covariance=np.diag(likelihood.start[slots["observation_sd"]]) ** 2,
        initial_state_mean=initial.mean,
        initial_state_covariance=initial.covariance,
        em_vars=["transition_covariance", "observation_covariance", "initial_state_mean"],
    )
    theirs = [(0.0, -np.inf)]
    while len(theirs) <= MOST_ITERATIONS and theirs[-1][1] < best - min(SHORTFALLS):
        seconds = cpu_seconds(lambda: peer.em(stock.catch.values, n_iter=1), repeats=1)
        pooled = shared @ (np.diag(peer.transition_covariance) / size**2) / shared.sum(axis=1)
        peer.transition_covariance = diagonal(pooled, "process_sd") * size**2
        peer.observation_covariance = diagonal(np.diag(peer.observation_covariance), "observation_sd")
        theirs.append((theirs[-1][0] + seconds, peer.loglikelihood(stock.catch.values)))
    for shortfall in SHORTFALLS:
        peers, cold, warm = (
            next((seconds for seconds, likelihood in progress if likelihood >= best - shortfall), np.nan)
            for progress in (theirs, first, again)
        )
        show(f"pykalman to within {shortfall} of the maximum log-likelihood", peers, "CPU s")
        show("  Otolith is sooner, tracing included", peers / cold, "times", at_least=10)
        show("  Otolith is sooner, once traced", peers / warm, "times", at_least=10)


def cod() -> None:
    stock, model, fits = otolith.read(REFERENCE / "stocks" / "nscod"), KalmanEM(), []
    seconds = cpu_seconds(lambda: fits.append(model.fit(stock)), repeats=1)
    show("cod with defaults: tracing, orders, 3 starts, errors", seconds, "CPU s", at_most=3)
    seconds = cpu_seconds(lambda: model.run(stock.peel(1), Run(start=fits[0], errors=False)), repeats=1)
    show("cod, one retrospective peel", seconds, "CPU s")


if __name__ == "__main__":
    against_pykalman()
    if REFERENCE.is_dir():
        cod()
    else:
        print(f"no reference data at {REFERENCE}; skipping cod")
