"""The summary that the terminal shows."""

import numpy as np

from otolith.comparison import sensitivity
from otolith.data import Dataset, Stock
from otolith.diagnostics import Grade
from otolith.outcomes import Outcome, Record
from otolith.results.formatting import figure, latest_lines
from otolith.results.trajectory import QUANTITIES
from otolith.robustness import quantities_of


def extent(data: Dataset) -> str:
    """The years and ages, and where the ages of mean F came from."""
    parts = [f"{data.years[0]}-{data.years[-1]}"]
    if isinstance(data, Stock) and data.fbar_ages:
        guessed = data.stated_fbar_ages is None
        parts.append(f"ages {data.ages[0]}-{data.ages[-1]}{'+' if data.plus_group else ''}")
        parts.append(
            "mean F over ages {}-{}".format(*data.fbar_ages) + (" (by default; see data.fbar_ages)" if guessed else "")
        )
    return ", ".join(parts)


def verdict(outcome: Outcome) -> str:
    """The fit's state and grade, in a few words."""
    if not outcome.fit.at_optimum:
        return "did not converge; rejected"
    if not outcome.fit.converged:
        return "implausible, so no catch advice; rejected"
    if outcome.grade is Grade.REJECTED:
        return "converged, but rejected"
    if outcome.diagnostics is None and outcome.grade is Grade.SOUND:
        return "converged"  # without its diagnostics, a fit has not earned a grade
    if outcome.diagnostics is None:
        return "converged, with cautions"
    return f"converged; graded {outcome.grade}"


def _wider_lines(outcome: Outcome) -> list[str]:
    if outcome.robustness is None:
        return []
    parts = []
    for key, quantity in quantities_of(outcome.fit).items():
        wider = outcome.robustness.intervals[key]
        if np.isfinite(wider.low + wider.high):
            parts.append(f"  {QUANTITIES[quantity]} in {wider.year}: {figure(wider.low)} to {figure(wider.high)}")
    return ["Wider 95% intervals, over all rivals to the assumptions:", *parts] if parts else []


def summary_text(record: Record) -> str:
    lead = record.outcomes[record.lead]
    lines = [f"{record.data.name}: {extent(record.data)}", ""]
    for name, outcome in record.outcomes.items():
        lines.append(f"{name}: {verdict(outcome)}")
        if (saved := outcome.fit.statistics.get("saved_objective")) is not None:
            lines.append(f"  - Negative log likelihood {outcome.fit.objective:.4f}; the saved SAM fit has {saved:.4f}.")
        if outcome.fit.scale_from:
            lines.append(f"  - Its scale is borrowed from {outcome.fit.scale_from}.")
        status, *checks = outcome.checks
        if not status.passed:
            lines.append(f"  - {status.text} {status.remedy}".rstrip())
        if outcome is lead:
            lines += [f"  - {check.text}" for check in checks if check.counts]
            lines += [f"  - Note: {check.text}" for check in checks if not (check.passed or check.counts)]
        if outcome is lead and outcome.fit.converged:
            skipped = [(key, f.skipped) for key, f in (outcome.diagnostics or {}).items() if f.skipped]
            lines += [f"  - No {key.replace('_', '-')}. {reason}" for key, reason in skipped]
    lines += [f"{name}: not fitted. {reason}" for name, reason in record.skipped_together.items()]
    if lead.warnings:
        lines += ["", "Warnings:", *(f"  - {warning}" for warning in lead.warnings)]
    if lead.fit.converged:
        lines += ["", f"Stock status, from {record.lead}:"]
        lines += [f"  {line}" for line in latest_lines(lead.fit.latest(), lead.fit.units)]
        lines += [f"  {line}" for line in _wider_lines(lead)]
        if lead.advice:
            lines += ["", lead.advice.status, lead.advice.headline]
        elif lead.no_advice:
            lines += ["", f"No catch advice. {lead.no_advice}"]
    elif lead.no_advice:
        lines += ["", "No catch advice, since every fit is rejected."]
    if (variants := sensitivity(record)) is not None:
        lines += ["", "Sensitivity:", *(f"  {line}" for line in repr(variants).splitlines())]
    return "\n".join(lines)
