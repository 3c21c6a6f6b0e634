"""Finding the best fit: over orders of smoothness, starting points, and the most selected age."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from otolith.models.base import Run
from otolith.models.kalman_em.em_step import em_step
from otolith.models.kalman_em.inputs import Inputs
from otolith.models.kalman_em.layout import Layout
from otolith.models.kalman_em.options import Options
from otolith.models.kalman_em.problem import Choice, Problem
from otolith.numerics.arrays import Array
from otolith.numerics.em import accelerated_em
from otolith.numerics.optimise import Minimum, minimise
from otolith.results import Fit

_SPREAD_OF_STARTS = 0.7
_ORDER_DEPENDENT = ("recruitment_sd", "trend_sd", "exploitation_sd")


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimum, and how it was found.

    Attributes:
        history: the objective at the start, after each EM cycle, and at the end.
        orders: the best fit of each order of smoothness tried.
        starts: where each start ended, for the order kept.
    """

    problem: Problem
    minimum: Minimum
    history: list[float]
    orders: tuple["Solution", ...] = ()
    starts: tuple[Minimum, ...] = ()

    @property
    def values(self) -> Array:
        return self.problem.values(self.minimum.x)

    @property
    def aic(self) -> float:
        return 2 * self.minimum.value + 2 * len(self.minimum.x)

    @property
    def at_bound(self) -> tuple[str, ...]:
        problem, x = self.problem, self.minimum.x
        names = np.array(problem.parameters.names)[problem.free]
        return tuple(names[(x <= problem.lower) | (x >= problem.upper)].tolist())


def search(inputs: Inputs, how: Run) -> Solution:
    """From an earlier fit, keep its orders and start once. Otherwise choose the orders, then try several starts."""
    options = inputs.options
    earlier = how.start if how.start and isinstance(how.start.model, Options) and how.start.optimum else None
    rng = np.random.default_rng(how.seed)
    named = {}
    if earlier is not None and earlier.model.method == options.method and earlier.model.errors == options.errors:
        named = {name: estimate.estimate for name, estimate in earlier.estimates.items()}
    first = named
    if named and earlier is not None and "diagonal" in earlier.optimum:
        diagonal = restore(earlier)[0].diagonal
        assert diagonal is not None
        first = diagonal[0].named(diagonal[1])

    def better_order(solution: Solution) -> tuple[bool, float]:
        return not solution.minimum.converged, solution.aic

    orders: list[Solution] = []
    for choice in _choices(inputs, earlier):
        if orders:
            leader = min(orders, key=better_order)
            first = {n: v for n, v in leader.problem.named(leader.values).items() if n not in _ORDER_DEPENDENT}
            choice = choice._replace(reference_age=leader.problem.choice.reference_age)
        problem = Problem(inputs, choice)
        start = problem.point(problem.starting_at(first))
        orders.append(solve(problem, start + rng.normal(0, how.jitter, len(start))))
    chosen = min(orders, key=better_order)
    problem, starts = chosen.problem, [chosen]
    scatter = np.random.default_rng(0)  # the same starts whatever the seed, so a plain fit never varies
    for _ in range(0 if named or how.jitter else options.starts - 1):
        start = problem.point(problem.start)
        starts.append(solve(problem, start + scatter.normal(0, _SPREAD_OF_STARTS, len(start))))
    best = min(starts, key=lambda s: (not s.minimum.converged, s.minimum.value - 1e-6 * (s is chosen)))
    orders = [best if order is chosen else order for order in orders]
    if options.covariance == "full" and np.isfinite(best.minimum.value):
        problem = Problem(inputs, best.problem.choice, (best.problem, best.values))
        best = solve(problem, problem.point(problem.starting_at(best.problem.named(best.values) | named)))
    return replace(best, orders=tuple(orders), starts=tuple(start.minimum for start in starts))


def _choices(inputs: Inputs, earlier: Fit | None) -> list[Choice]:
    """The orders to try: those that have every parameter the user holds fixed."""
    options = inputs.options
    kept = None if earlier is None else Choice(*earlier.optimum["choice"].astype(int).tolist())
    recruitment = [0, 1, 2, 3] if options.recruitment_order == "aic" else [options.recruitment_order]
    if options.transition == "unrestricted" or options.method == "least-squares":
        recruitment = [0]
    exploitation = [1, 2, 3] if options.exploitation_order == "aic" else [options.exploitation_order]
    fished = [inputs.selected_as[column.ages[0]] for column in inputs.columns if column.source not in inputs.surveys]
    reference = max(fished, key=lambda age: inputs.separable[1][age], default=0)
    if kept is not None and kept.reference_age in fished:
        reference = kept.reference_age
    choices = [Choice(r, e, reference) for r in recruitment for e in exploitation]
    if options.fixed:
        full = options.covariance == "full"
        layouts = [Layout(inputs, inputs.structure(*choice[:2], full=full), reference) for choice in choices]
        known = [set(options.fixed) <= set(layout.parameters.names) for layout in layouts]
        layouts[int(np.argmax(known))].parameters.fixing(options.fixed)  # names what is wrong, if anything is
        choices = [choice for choice, usable in zip(choices, known, strict=True) if usable]
    return [choice for choice in choices if kept is not None and choice[:2] == kept[:2]] or choices


def solve(problem: Problem, start: Array) -> Solution:
    """One local optimum. If another age's selectivity presses on 1, it takes over as the age held there."""
    best = _descend(problem, start)
    for _ in range(problem.structure.ages if problem.inputs.mode in ("separable", "smooth") else 0):
        problem, named = best.problem, best.problem.named(best.values)
        ages = problem.inputs.stock.ages
        rivals = [a for a, age in enumerate(ages) if f"selectivity[age {age}]" in best.at_bound]
        rivals = [a for a in rivals if named[f"selectivity[age {ages[a]}]"] > 0.5]
        if not rivals:
            break
        problem = Problem(problem.inputs, problem.choice._replace(reference_age=rivals[0]), problem.diagonal)
        trial = _descend(problem, problem.point(problem.starting_at(named)))
        if not trial.minimum.value < best.minimum.value - 1e-7:
            break
        best = replace(trial, history=best.history + trial.history[1:])
    return best


def _descend(problem: Problem, start: Array) -> Solution:
    if problem.options.method == "least-squares":
        minimum = minimise(problem.objective, start, problem.lower, problem.upper, tolerance=1e-9, longest_step=1.0)
        return Solution(problem, minimum, [])
    found = accelerated_em(partial(em_step, problem), problem.objective, start, problem.lower, problem.upper)
    return Solution(problem, *found)


def saved(solution: Solution) -> dict[str, Array]:
    """What `restore` needs, as plain arrays."""
    optimum = {"values": solution.values, "choice": np.array(solution.problem.choice, dtype=float)}
    if solution.problem.diagonal is not None:
        problem, values = solution.problem.diagonal
        optimum |= {"diagonal": values, "diagonal_choice": np.array(problem.choice, dtype=float)}
    return optimum


def restore(fit: Fit) -> tuple[Problem, Array]:
    """The problem that a fit solved, and its estimates."""
    inputs, optimum = Inputs(fit.model, fit.model._stock(fit.data)), fit.optimum

    def choice(key: str) -> Choice:
        return Choice(*optimum[key].astype(int).tolist())

    diagonal = (Problem(inputs, choice("diagonal_choice")), optimum["diagonal"]) if "diagonal" in optimum else None
    return Problem(inputs, choice("choice"), diagonal), np.array(optimum["values"])
