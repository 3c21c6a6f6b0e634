"""Rivals to the base case: the same model refitted under other assumptions, and the weight that each deserves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from otolith.diagnostics.searches import M_STEP, MORTALITY, Evidence, suspicions_of
from otolith.diagnostics.settings import BASE, CORRELATED, DRIFT, HIGHER_M, LOWER_M, UNREPORTED, RobustnessSettings
from otolith.diagnostics.side_by_side import fingerprint
from otolith.diagnostics.what_if import Refitter, WhatIf, is_the_same_fit
from otolith.errors import NotApplicableError
from otolith.results import Fit
from otolith.results.plausibility import judged
from otolith.workers.parallel import Failure, Workers

PRIOR_WEIGHTS = {BASE: 0.35, LOWER_M: 0.15, HIGHER_M: 0.15, DRIFT: 0.175, UNREPORTED: 0.175}
"""Before the data are seen. Correlated errors take their share from the base case, whose assumptions they keep."""
VARIANT_PRIOR_WEIGHT = 0.15
LEAST_WEIGHT = 0.05
"""Data can seldom rule a rival out. This much is enough for its median to lie inside a 95% interval."""
TEMPERING = 0.5
"""The power to which likelihoods are raised. They overstate their case, since no rival is wholly right."""
_WORTH_A_PARAMETER = 2.0
"""A fault takes the size that fits best if that gains this much log likelihood, and otherwise a usual size."""


@dataclass(frozen=True, eq=False)
class Rival:
    """One account of the stock.

    Attributes:
        name: "base", that of a built-in rival, or that of a variant.
        description: what it supposes, as a clause.
        fit: None if there is no sound one, and `why_not` then gives the reason.
        what_if: how its data differ from the user's. Those of a variant are the user's own.
        support: its gain in log likelihood over the base case, allowing for overdispersion, further parameters and
            any size that is hard to believe. It is NaN if the two cannot be compared.
        weight: its share of all the rivals.
        scale: its stock size over the base case's in a typical year. Blim and Btrigger move by this factor.
    """

    name: str
    description: str
    fit: Fit | None
    what_if: WhatIf = field(default_factory=WhatIf)
    support: float = np.nan
    weight: float = 0.0
    scale: float = 1.0
    why_not: str = ""

    @property
    def label(self) -> str:
        """A few words for a figure."""
        if self.name == CORRELATED:
            return "Correlated errors"
        return self.what_if.label or self.name


class _Plan(NamedTuple):
    """A built-in rival before it is fitted. `price` is the log likelihood that it pays if the data chose its size."""

    name: str
    what_if: WhatIf
    start: Fit
    price: float = 0.0


def weighted_rivals(
    evidence: Evidence, settings: RobustnessSettings, variants: Mapping[str, Fit], workers: Workers
) -> list[Rival]:
    """The base case first, then each built-in rival that applies, and then the variants."""
    refitter = evidence.refitter.for_a_worker()
    jobs: dict[str, Callable[[], Rival]] = {}
    for plan in _plans(evidence):
        jobs[plan.name] = partial(_under_another_assumption, refitter, plan)
    jobs[CORRELATED] = partial(_with_correlated_errors, refitter)
    jobs = {name: job for name, job in jobs.items() if name in settings.rivals}

    base = evidence.refitter.fit
    rivals = [Rival(BASE, str(WhatIf()), base, support=0.0)]
    for name, outcome in zip(jobs, workers.map(list(jobs.values()), f"{base.model.name}: rivals"), strict=True):
        if not isinstance(outcome, Failure):
            rivals.append(outcome)
        elif not outcome.inapplicable:
            rivals.append(Rival(name, "", None, why_not=outcome.reason))
    rivals += [_of_a_variant(name, fit, evidence.refitter) for name, fit in variants.items()]
    return reweighted([_judged(rival, base) for rival in rivals], settings.weights)


def _plans(evidence: Evidence) -> list[_Plan]:
    base = evidence.refitter.fit
    plans = []
    of_m = evidence.strongest(MORTALITY)
    for name, usual in ((LOWER_M, -M_STEP), (HIGHER_M, M_STEP)):
        if of_m is not None and of_m.best_amount / usual > 1:  # the data favour an M even further out on this side
            plans.append(_Plan(name, of_m.best.what_if, of_m.best.fit, of_m.price_of_best))
        else:
            plans.append(_Plan(name, WhatIf(m_factor=float(np.exp(usual))), base))

    suspicions = suspicions_of(evidence.refitter)
    for kind in (DRIFT, UNREPORTED):
        search = evidence.strongest(kind)
        usual_length = next((suspicion for suspicion in suspicions if suspicion.kind == kind), None)
        if search is not None and search.best_support > _WORTH_A_PARAMETER:
            price = search.price_of_best + 1  # as in AIC, for a further parameter
            plans.append(_Plan(kind, search.best.what_if, search.best.fit, price))
        elif usual_length is not None:
            plans.append(_Plan(kind, usual_length.of_size(usual_length.step), base))
    return plans


def _under_another_assumption(refitter: Refitter, plan: _Plan) -> Rival:
    fit = refitter.full(plan.what_if, plan.start)
    if is_the_same_fit(fit, refitter.fit, refitter.gain(fit)):
        raise NotApplicableError("The model allows for this already.")
    support = refitter.gain(fit) / refitter.overdispersion - plan.price
    if plan.what_if.m_factor != 1 and not refitter.can_judge_m:
        support = np.nan
    return Rival(plan.name, str(plan.what_if), fit, plan.what_if, support)


def _with_correlated_errors(refitter: Refitter) -> Rival:
    base = refitter.fit
    fit = refitter.full(WhatIf(), base, refitter.model.with_correlated_errors(base))
    # This is what overdispersion would come from, so the support makes no allowance for that.
    return Rival(CORRELATED, "the surveys' errors are correlated between ages", fit, support=(base.aic - fit.aic) / 2)


def _of_a_variant(name: str, fit: Fit, refitter: Refitter) -> Rival:
    base = refitter.fit
    support = np.nan
    is_penalised = fit.model.is_penalised() or base.model.is_penalised()
    if fit.converged and not is_penalised and fit.model.name == base.model.name:
        has_the_same_catch = fit.data.series() == base.data.series()
        if has_the_same_catch and fingerprint(fit) == fingerprint(base):
            support = (base.aic - fit.aic) / 2 / refitter.overdispersion
    return Rival(name, f"the variant {name} is right", fit, support=support)


def _judged(rival: Rival, base: Fit) -> Rival:
    """The rival with its scale, or without its fit if that failed or cannot be set beside the base case's."""
    if rival.fit is None or rival.fit is base:
        return rival
    fit = judged(rival.fit)
    why_not = fit.why_failed or _mismatch(fit, base)
    if why_not:
        return replace(rival, fit=None, why_not=why_not)
    return replace(rival, fit=fit, scale=_scale(fit, base))


def _mismatch(fit: Fit, base: Fit) -> str:
    """Why a variant's estimates do not measure what the base case's do, if they do not."""
    if type(fit.terminal) is not type(base.terminal) or fit.size_quantity != base.size_quantity:
        return "It measures stock size and F in other terms than the base case."
    if getattr(fit.data, "fbar_ages", None) != getattr(base.data, "fbar_ages", None):
        return "Its mean F is over other ages than the base case's."
    if Refitter.of(fit).last_catch_year != Refitter.of(base).last_catch_year:
        return "Its catch ends in another year than the base case's."
    return ""


def _scale(fit: Fit, base: Fit) -> float:
    """The median ratio of the two histories, which a change in the last few years leaves alone, as it leaves Blim.

    A production model's points are shares of Bmsy, so there it is the ratio of the two estimates of that.
    """
    size = base.trajectories[base.size_quantity or ""]
    ratios = fit.trajectories[base.size_quantity or ""].on(size.years) / size.estimate
    if fit.is_relative and "b_over_bmsy" in fit.trajectories and "b_over_bmsy" in base.trajectories:
        ratios *= base.trajectories["b_over_bmsy"].on(size.years) / fit.trajectories["b_over_bmsy"].on(size.years)
    return float(np.median(ratios[np.isfinite(ratios) & (ratios > 0)]))


def reweighted(rivals: Sequence[Rival], stated: Mapping[str, float]) -> list[Rival]:
    """The rivals with their weights: as the user has `stated`, and the rest of the weight shared by the evidence."""
    sound = [rival for rival in rivals if rival.fit is not None]
    weights = {rival.name: stated[rival.name] for rival in sound if rival.name in stated}
    by_evidence = _by_evidence(sound)
    open_to_evidence = {name: weight for name, weight in by_evidence.items() if name not in weights}
    left = max(1 - sum(weights.values()), 0.0)
    for name, weight in open_to_evidence.items():
        weights[name] = left * weight / sum(open_to_evidence.values())
    total = sum(weights.values())
    if not total > 0:
        raise NotApplicableError("No rival with a weight above zero could be fitted. Change robustness.weights.")
    return [replace(rival, weight=weights.get(rival.name, 0.0) / total) for rival in rivals]


def _by_evidence(rivals: Sequence[Rival]) -> dict[str, float]:
    """Prior weight times likelihood, above a floor. A rival that cannot be compared is as likely as the base case."""
    support = {rival.name: TEMPERING * float(np.nan_to_num(rival.support)) for rival in rivals}
    correlated = support.pop(CORRELATED, None)
    priors = [PRIOR_WEIGHTS.get(name, VARIANT_PRIOR_WEIGHT) for name in support]
    shares = dict(zip(support, softmax(np.log(priors) + list(support.values())).tolist(), strict=True))
    if correlated is not None:
        # Year effects are no evidence against creep, so they cannot take weight from the rivals that suppose it.
        shares[BASE], shares[CORRELATED] = shares[BASE] * softmax([0.0, correlated])
    least = min(LEAST_WEIGHT, 0.5 / len(shares))
    return {name: least + (1 - least * len(shares)) * share for name, share in shares.items()}
