"""Which of several models' fits to one stock stand too far from the others to give advice."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otolith.diagnostics.finding import Check
from otolith.numerics.arrays import Array
from otolith.results import Fit
from otolith.results.plausibility import Fault


class Gap(NamedTuple):
    """The factors between two estimates of stock size, in a typical year and in the last that both have."""

    typical: float
    latest: float

    def exceeds(self, limit: "Gap") -> bool:
        return self.typical > limit.typical or self.latest > limit.latest

    def __str__(self) -> str:
        return f"a factor of {self.typical:.1f} in a typical year and {self.latest:.1f} in the last"


LARGE = Gap(2.0, 2.5)
"""Sound models of one stock differ by less."""
GROSS = Gap(3.0, 6.0)
"""It takes this to overrule the preferred model, since simpler models tend to err together."""


@dataclass(frozen=True)
class Consensus:
    """By label: why a fit is outvoted, and for each of the rest a line of its verdict."""

    outvoted: Mapping[str, Fault]
    checks: Mapping[str, Check]


def consensus(fits: Mapping[str, Fit]) -> Consensus:
    """Judge the converged fits, given in order of preference, against the one with the best claim to be right."""
    relative = [label for label, fit in fits.items() if fit.is_relative]
    if relative:  # a production model's scale is loose, so it neither outvotes nor is outvoted
        rest = {label: fit for label, fit in fits.items() if label not in relative}
        found = consensus(rest)
        standing = {label: fit for label, fit in rest.items() if fit.converged and label not in found.outvoted}
        return Consensus(found.outvoted, {**found.checks, **_beside(relative, fits, standing)})
    return _voted(fits)


def _beside(labels: list[str], fits: Mapping[str, Fit], others: Mapping[str, Fit]) -> dict[str, Check]:
    checks = {}
    for label in labels:
        found = {other: gap_between(fits[label], fit) for other, fit in others.items() if fits[label].converged}
        if gaps := {other: gap for other, gap in found.items() if gap is not None}:
            checks[label] = _check(gaps, [other for other, gap in gaps.items() if not gap.exceeds(LARGE)])
    return checks


def _voted(fits: Mapping[str, Fit]) -> Consensus:
    sound = {label: fit for label, fit in fits.items() if fit.converged}
    ranked = sorted(sound, key=lambda label: bool(sound[label].scale_from))
    gaps: dict[str, dict[str, Gap]] = {}
    for label in ranked:
        found = {other: gap_between(sound[label], sound[other]) for other in ranked if other != label}
        if comparable := {other: gap for other, gap in found.items() if gap is not None}:
            gaps[label] = comparable
    if not gaps:
        return Consensus({}, _last_standing(fits))
    near = {label: [other for other, gap in own.items() if not gap.exceeds(LARGE)] for label, own in gaps.items()}
    standard = _standard(sound, gaps, near)
    outvoted = {
        label: Fault(
            f"it disagrees with {standard}",
            f"Its stock size differs from that of {standard} by {gap}, so at most one can be right.",
        )
        for label, gap in gaps[standard].items()
        if gap.exceeds(LARGE)
    }
    checks = {
        label: _check(own, [other for other in near[label] if other not in outvoted])
        for label, own in gaps.items()
        if label not in outvoted
    }
    return Consensus(outvoted, checks)


def _last_standing(fits: Mapping[str, Fit]) -> dict[str, Check]:
    """A caution for the only sound estimate of biomass, if models preferred to it have failed on the same data."""
    failed: list[str] = []
    for label, fit in fits.items():
        if not fit.converged:
            failed.append(label)
        elif failed and fit.size_quantity in ("ssb", "biomass"):
            return {label: Check(False, f"No other model confirms this stock size, and {', '.join(failed)} failed.")}
    return {}


def _check(gaps: Mapping[str, Gap], confirming: list[str]) -> Check:
    if confirming:
        widest = Gap(*np.max([gaps[other] for other in confirming], axis=0))
        return Check(True, f"Stock size agrees with {', '.join(confirming)} to within {widest}.")
    listed = "; ".join(f"from {other} by {gap}" for other, gap in gaps.items())
    text = f"No other model confirms this stock size. It differs {listed}."
    return Check(False, text, "Either this fit or the others are wrong.")


def _standard(fits: Mapping[str, Fit], gaps: Mapping[str, Mapping[str, Gap]], near: Mapping[str, list[str]]) -> str:
    """The preferred fit, unless it is grossly far from all the rest and two independent ones among them agree.

    Fits that borrow their scale do not confirm one another.
    """
    preferred, *others = gaps
    if all(gap.exceeds(GROSS) for gap in gaps[preferred].values()):
        for label in others:
            if near[label] and not fits[label].scale_from:
                return label
    return preferred


def gap_between(one: Fit, other: Fit) -> Gap | None:
    """None if they share no measure of size. A model without ages may lie anywhere from SSB to total biomass."""
    years = one.data.years
    if "ssb" in one.trajectories and "ssb" in other.trajectories:
        quantities = ["ssb"]
    elif (one.numbers_at_age is None) != (other.numbers_at_age is None):
        quantities = ["ssb", "biomass"]
    else:
        quantities = ["biomass"]
    levels, other_levels = _log_levels(one, quantities, years), _log_levels(other, quantities, years)
    if not levels or not other_levels:
        return None
    above = np.min(levels, axis=0) - np.max(other_levels, axis=0)
    below = np.min(other_levels, axis=0) - np.max(levels, axis=0)
    apart = np.maximum(above, below).clip(min=0)
    apart = apart[np.isfinite(apart)]
    return Gap(float(np.exp(apart.mean())), float(np.exp(apart[-1]))) if apart.size else None


def _log_levels(fit: Fit, quantities: list[str], years: range) -> list[Array]:
    sizes = [fit.trajectories[name].on(years) for name in quantities if name in fit.trajectories]
    return [np.log(np.where(size > 0, size, np.nan)) for size in sizes]
