"""The grid of models against checks."""

from typing import NamedTuple

import numpy as np

from otolith.diagnostics import Check, Grade
from otolith.diagnostics.verdict import grade_of, label_of
from otolith.outcomes import Outcome, Record

_HEADINGS = {"fit": "Fit", "precision": "Estimates", "agreement": "Agreement"}


class Cell(NamedTuple):
    """One model under one heading. `state` is "none" or as `state_of` gives it, and `text` has the findings in full."""

    state: str
    text: str
    number: str = ""


def check_grid(record: Record) -> tuple[list[str], dict[str, list[Cell]], dict[str, Grade]]:
    """The headings, and by model a cell under each and the grade. A check that no model had gets no column."""
    found = {name: outcome.checks_by_topic for name, outcome in record.outcomes.items()}
    topics = [*_HEADINGS, *(topic for own in found.values() for topic in own)]
    topics = [topic for topic in dict.fromkeys(topics) if any(own.get(topic) for own in found.values())]
    rows = {name: [_cell(record.outcomes[name], t, own.get(t, [])) for t in topics] for name, own in found.items()}
    headings = [_HEADINGS.get(topic) or label_of(topic).capitalize() for topic in topics]
    return headings, rows, {name: outcome.grade for name, outcome in record.outcomes.items()}


def state_of(*checks: Check) -> str:
    """How the page marks these checks: "yes" if all are passed, and otherwise "note", "no" (a caution) or "stop"."""
    if all(check.passed for check in checks):
        return "yes"
    return {Grade.SOUND: "note", Grade.CAUTION: "no", Grade.REJECTED: "stop"}[grade_of(checks)]


def _cell(outcome: Outcome, topic: str, checks: list[Check]) -> Cell:
    finding = (outcome.diagnostics or {}).get(topic)
    if not checks:
        return Cell("none", finding.skipped if finding else "Nothing to report.")
    rho = outcome.mohn_rho["size"] if topic == "retrospective" else np.nan
    return Cell(state_of(*checks), " ".join(check.text for check in checks), f"{rho:+z.2f}" if np.isfinite(rho) else "")
