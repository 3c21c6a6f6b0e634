"""Which of several models' fits to one stock stand too far from the others to give advice.

Models of the same data share their errors, so their agreement confirms nothing and earns no check. Disagreement counts.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otolith.diagnostics.verdict import Check, Level, caution_if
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
    """By label, why a fit is outvoted, and a failed check for each of the rest that another fit contradicts."""

    outvoted: Mapping[str, Fault]
    checks: Mapping[str, Check]


def consensus(fits: Mapping[str, Fit]) -> Consensus:
    """Judge the converged fits, given in order of preference, against the one with the best claim to be right."""
    # A production model's scale is loose, so it neither outvotes nor is outvoted, and casts no doubt on the others.
    with_a_scale = {label: fit for label, fit in fits.items() if not fit.is_relative}
    voters = {label: fit for label, fit in with_a_scale.items() if fit.converged}
    outvoted = _outvoted(voters)
    standing = {label: fit for label, fit in voters.items() if label not in outvoted}

    checks = {}
    for label, fit in fits.items():
        if not fit.converged or label in outvoted:
            continue
        others = standing if fit.is_relative else {other: voters[other] for other in voters if other != label}
        check = _disagreement(fit, others)
        if check is not None:
            checks[label] = check
    if not any(_gaps(label, voters) for label in voters):
        checks |= _last_standing(with_a_scale)
    return Consensus(outvoted, checks)


def _gaps(label: str, fits: Mapping[str, Fit]) -> dict[str, Gap]:
    """From one fit to each other that shares a measure of size with it."""
    found = {other: gap_between(fits[label], fit) for other, fit in fits.items() if other != label}
    return {other: gap for other, gap in found.items() if gap is not None}


def _outvoted(fits: Mapping[str, Fit]) -> dict[str, Fault]:
    own_scale_first = sorted(fits, key=lambda label: bool(fits[label].scale_from))
    gaps = {label: _gaps(label, fits) for label in own_scale_first}
    gaps = {label: own for label, own in gaps.items() if own}
    if not gaps:
        return {}
    standard = _standard(fits, gaps)
    faults = {}
    for label, gap in gaps[standard].items():
        if gap.exceeds(LARGE):
            reason = f"Its stock size differs from that of {standard} by {gap}, so at most one can be right."
            faults[label] = Fault(f"it disagrees with {standard}", reason)
    return faults


def _standard(fits: Mapping[str, Fit], gaps: Mapping[str, Mapping[str, Gap]]) -> str:
    """The preferred fit, unless it is grossly far from all the rest, and one with its own scale is near another."""
    preferred, *others = gaps
    if not all(gap.exceeds(GROSS) for gap in gaps[preferred].values()):
        return preferred
    for label in others:
        is_near_another = any(not gap.exceeds(LARGE) for gap in gaps[label].values())
        if is_near_another and not fits[label].scale_from:
            return label
    return preferred


def _disagreement(fit: Fit, others: Mapping[str, Fit]) -> Check | None:
    """A caution if most of the other fits are far from this one, and a note if only some are."""
    found = {label: gap_between(fit, other) for label, other in others.items()}
    gaps = {label: gap for label, gap in found.items() if gap is not None}
    far = [label for label, gap in gaps.items() if gap.exceeds(LARGE)]
    if not far:
        return None
    listed = "; ".join(f"from {label} by {gaps[label]}" for label in far)
    latest = [_log_distances(fit, others[label])[-1] for label in far]
    return Check(
        False,
        f"Stock size differs {listed}.",
        "At most one of them can be right.",
        name="agreement",
        level=caution_if(len(far) > len(gaps) / 2),
        size_bias=float(np.expm1(np.median(latest))),
    )


def _last_standing(fits: Mapping[str, Fit]) -> dict[str, Check]:
    """A note for the only sound estimate of biomass, if models preferred to it have failed on the same data."""
    failed: list[str] = []
    for label, fit in fits.items():
        if not fit.converged:
            failed.append(label)
        elif failed and fit.size_quantity in ("ssb", "biomass"):
            text = f"This fit stands in for {', '.join(failed)}, which failed on the same data."
            return {label: Check(False, text, name="agreement", level=Level.NOTE)}
    return {}


def gap_between(one: Fit, other: Fit) -> Gap | None:
    """None if they share no measure of size."""
    distances = np.abs(_log_distances(one, other))
    if not distances.size:
        return None
    return Gap(float(np.exp(distances.mean())), float(np.exp(distances[-1])))


def _log_distances(one: Fit, other: Fit) -> Array:
    """How far `one` lies above `other` in each year that both have, in logs.

    A model without ages may lie anywhere from the other's SSB to its total biomass.
    """
    quantities = ["biomass"]
    if "ssb" in one.trajectories and "ssb" in other.trajectories:
        quantities = ["ssb"]
    elif (one.numbers_at_age is None) != (other.numbers_at_age is None):
        quantities = ["ssb", "biomass"]
    levels = _log_levels(one, quantities, one.data.years)
    other_levels = _log_levels(other, quantities, one.data.years)
    if not levels or not other_levels:
        return np.zeros(0)
    above = np.min(levels, axis=0) - np.max(other_levels, axis=0)
    below = np.min(other_levels, axis=0) - np.max(levels, axis=0)
    distances = above.clip(min=0) - below.clip(min=0)
    return distances[np.isfinite(distances)]


def _log_levels(fit: Fit, quantities: list[str], years: range) -> list[Array]:
    sizes = [fit.trajectories[name].on(years) for name in quantities if name in fit.trajectories]
    return [np.log(np.where(size > 0, size, np.nan)) for size in sizes]
