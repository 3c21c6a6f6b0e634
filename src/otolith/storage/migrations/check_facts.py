"""The names and levels of checks that were saved in formats 1 to 3, when a check only passed or failed."""

from dataclasses import replace

from otolith.diagnostics import Check, Level
from otolith.outcomes import Outcome

_ONLY_NOTES = ("residuals", "hindcast")


def with_check_facts(outcome: Outcome) -> Outcome:
    """Each check takes its diagnostic's name. The size of a failure was not kept, so most count as cautions."""
    if outcome.agreement is not None:
        outcome = replace(outcome, agreement=_named(outcome.agreement, "agreement"))
    if outcome.diagnostics is None:
        return outcome
    findings = {}
    for name, finding in outcome.diagnostics.items():
        findings[name] = replace(finding, checks=tuple(_named(check, name) for check in finding.checks))
    return replace(outcome, diagnostics=findings)


def _named(check: Check, name: str) -> Check:
    if name in _ONLY_NOTES:
        return replace(check, name=name, level=Level.NOTE)
    return replace(check, name=name)
