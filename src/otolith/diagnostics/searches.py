"""Searching for the size of drift, misreporting or error in M that the data support best."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from otolith.diagnostics.refitting import RefitsLostError, status_of
from otolith.diagnostics.settings import DRIFT, UNREPORTED
from otolith.diagnostics.what_if import Refitter, WhatIf, is_the_same_fit
from otolith.errors import NotApplicableError
from otolith.results import Fit
from otolith.workers.parallel import Failure, Workers, attempt

MORTALITY = "natural_mortality"

PRIOR_SD = {DRIFT: 0.7, UNREPORTED: 0.5, MORTALITY: 0.4}
"""In logs: of the whole change in catchability, of the factor on the catch, and of M. Left to themselves, real data
often favour sizes that nobody would believe, such as a ninefold rise in catchability."""
M_STEP = 0.3
"""In log M: a factor of 1.35."""
USUAL_YEARS = 10
"""Drift and misreporting are looked for in this many last years, and also in half as many and in more."""
_FEWEST_YEARS = 3
"""There must be this many years both with the fault and without it."""


class Trial(NamedTuple):
    """A refit under one size of a fault, and the log likelihood that it gains over the fit."""

    what_if: WhatIf
    fit: Fit
    gain: float


@dataclass(frozen=True)
class Suspicion:
    """One thing that could be wrong, by an amount that is to be found.

    Attributes:
        kind: `DRIFT`, `UNREPORTED` or `MORTALITY`.
        since: the first year of drift or misreporting.
        step: the first amount to try: a yearly creep, or the logarithm of a factor on the catch or on M.
        most_steps: the search goes no further than this many steps either way.
        years: for how many years a drift adds up.
    """

    kind: str
    since: int
    step: float
    most_steps: int
    years: int = 1

    def of_size(self, amount: float) -> WhatIf:
        if self.kind == DRIFT:
            return WhatIf(creep=amount, since=self.since)
        if self.kind == UNREPORTED:
            return WhatIf(catch_factor=float(np.exp(amount)), since=self.since)
        return WhatIf(m_factor=float(np.exp(amount)))

    def penalty(self, amount: float) -> float:
        """The negative log prior of this amount."""
        return (amount * self.years / PRIOR_SD[self.kind]) ** 2 / 2


def suspicions_of(refitter: Refitter) -> list[Suspicion]:
    """Those that the data have enough years to show. Of each kind, the one of the usual length comes first."""
    surveyed = refitter.survey_years
    caught = refitter.catch_years
    suspicions = []
    if len(surveyed) >= 2 * _FEWEST_YEARS:
        # A creep through the whole series is the longest that there can be.
        starts = [max(surveyed[-1] + 1 - years, surveyed[0] + 1) for years in (USUAL_YEARS, USUAL_YEARS // 2, 1000)]
        for since in dict.fromkeys(starts):
            years = surveyed[-1] + 1 - since
            # A step makes about the same change in the latest stock size, however long the drift has lasted.
            step = 0.2 / min(years, 2 * USUAL_YEARS)
            suspicions.append(Suspicion(DRIFT, since, step, 8, years))
    if len(caught) >= 2 * _FEWEST_YEARS:
        lengths = (USUAL_YEARS, USUAL_YEARS // 2, USUAL_YEARS * 3 // 2)
        starts = [max(caught[-1] + 1 - years, caught[len(caught) // 2]) for years in lengths]
        suspicions += [Suspicion(UNREPORTED, since, 0.2, 6) for since in dict.fromkeys(starts)]
    if refitter.can_judge_m:
        suspicions.append(Suspicion(MORTALITY, 0, M_STEP, 3))
    return suspicions


class Search:
    """The trials of one fault, by its amount. The fit itself is the trial of an amount of zero."""

    def __init__(self, refitter: Refitter, suspicion: Suspicion, overdispersion: float) -> None:
        self.refitter = refitter
        self.suspicion = suspicion
        self.overdispersion = overdispersion
        self.trials = {0.0: Trial(WhatIf(), refitter.fit, 0.0)}
        self.failures: list[str] = []

    def support(self, amount: float) -> float:
        """The log posterior of an amount that has been tried, over that of zero."""
        return self.trials[amount].gain / self.overdispersion - self.suspicion.penalty(amount)

    @property
    def best_amount(self) -> float:
        return max(self.trials, key=self.support)

    @property
    def best(self) -> Trial:
        return self.trials[self.best_amount]

    @property
    def best_support(self) -> float:
        return self.support(self.best_amount)

    @property
    def price_of_best(self) -> float:
        """What the best amount loses in log prior beyond one step, which is the size that a rival usually has."""
        return max(self.suspicion.penalty(self.best_amount) - self.suspicion.penalty(self.suspicion.step), 0.0)

    def nearest(self, amount: float) -> Fit:
        """The refit from which to start another with this amount."""
        return self.trials[min(self.trials, key=lambda tried: abs(tried - amount))].fit

    def _improves(self, amount: float) -> bool:
        """Try an amount, and say whether it is the best so far."""
        what_if = self.suspicion.of_size(amount)
        outcome = attempt(partial(self.refitter.quick, what_if, self.nearest(amount)))
        if isinstance(outcome, Failure) and outcome.inapplicable:
            raise NotApplicableError(outcome.reason)
        if isinstance(outcome, Failure) or not outcome.at_optimum:
            self.failures.append(status_of(outcome))
            return False
        self.trials[amount] = Trial(what_if, outcome, self.refitter.gain(outcome))
        return self.best_amount == amount

    def run(self) -> "Search":
        """Step out until the support falls, and then try the top of the parabola through the best three."""
        step = self.suspicion.step
        if not self._improves(step):
            step = -step
            self._improves(step)
        if len(self.trials) == 1:
            raise RefitsLostError(self.failures, len(self.failures))
        if all(is_the_same_fit(trial.fit, self.refitter.fit, trial.gain) for trial in self.trials.values()):
            raise NotApplicableError("The model allows for this already.")
        steps = 1
        while self.best_amount == steps * step and steps < self.suspicion.most_steps:
            steps = min(2 * steps, self.suspicion.most_steps)
            self._improves(steps * step)

        amounts = sorted(self.trials)
        at = amounts.index(self.best_amount)
        if 0 < at < len(amounts) - 1:
            around = amounts[at - 1 : at + 2]
            curvature, slope, _ = np.polyfit(around, [self.support(amount) for amount in around], 2)
            top = float(-slope / (2 * curvature))
            if abs(top - self.best_amount) > 0.15 * abs(step):  # any nearer, and it would gain next to nothing
                self._improves(top)
        return self


@dataclass(frozen=True)
class Evidence:
    """What the data say of each kind of fault.

    Attributes:
        searches: by kind, the search of each length that was tried, the usual length first.
        lost: by kind, why there is no search though the fault applies.
    """

    refitter: Refitter
    searches: Mapping[str, list[Search]]
    lost: Mapping[str, str]

    def strongest(self, *kinds: str) -> Search | None:
        """Of these kinds, the search that found the best support."""
        searches = [search for kind in kinds for search in self.searches.get(kind, ())]
        return max(searches, key=lambda search: search.best_support, default=None)


def gather_evidence(refitter: Refitter, workers: Workers) -> Evidence:
    if refitter.fit.size_quantity is None:
        raise NotApplicableError("The model does not estimate the size of the stock.")
    suspicions = suspicions_of(refitter)
    if not np.isfinite(refitter.fit.log_likelihood):
        suspicions = []
    sent = refitter.for_a_worker()
    jobs: list[Callable[[], Search]] = [
        Search(sent, suspicion, refitter.overdispersion).run for suspicion in suspicions
    ]
    searches: dict[str, list[Search]] = {}
    lost = {}
    for suspicion, outcome in zip(suspicions, workers.map(jobs, f"{refitter.model.name}: assumptions"), strict=True):
        if not isinstance(outcome, Failure):
            searches.setdefault(suspicion.kind, []).append(outcome)
        elif not outcome.inapplicable:
            lost[suspicion.kind] = outcome.reason
    return Evidence(refitter, searches, {kind: why for kind, why in lost.items() if kind not in searches})
