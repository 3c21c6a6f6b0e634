"""The work that only an assessment's lead model gets: the tests of its assumptions, and its rivals."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from otolith.advice import AdviceSettings
from otolith.diagnostics import Check, Finding, Level
from otolith.diagnostics.assumptions import ASSUMPTIONS, inherited
from otolith.diagnostics.rivals import weighted_rivals
from otolith.diagnostics.run import assumptions_finding
from otolith.diagnostics.searches import Evidence, gather_evidence
from otolith.diagnostics.settings import RobustnessSettings
from otolith.diagnostics.what_if import Refitter
from otolith.outcomes import Outcome, Record
from otolith.robustness import Robustness, robustness_of
from otolith.workers.parallel import Failure, Workers, attempt


class Lead:
    """The lead model's fit, and the evidence on its assumptions, gathered once for the tests and the rivals."""

    def __init__(self, refitter: Refitter, workers: Workers) -> None:
        self.refitter = refitter
        self.name = refitter.fit.model.name
        self.workers = workers

    @cached_property
    def evidence(self) -> Evidence:
        return gather_evidence(self.refitter, self.workers)

    def with_assumptions_tested(self, record: Record) -> Record:
        finding = assumptions_finding(self.refitter.fit, lambda: self.evidence)
        outcomes = {}
        for name, outcome in record.outcomes.items():
            own = finding
            if name != self.name:
                own = inherited(finding, self.name, outcome.fit)
            outcomes[name] = _with_finding(outcome, ASSUMPTIONS, own).with_checks_in_headline()
        return replace(record, outcomes=outcomes)

    def with_rivals(
        self, record: Record, settings: RobustnessSettings, advice: Mapping[str, AdviceSettings], seed: int
    ) -> Record:
        """`advice` has the settings of the base case and of each variant, by name. A fit that failed has no rivals."""
        outcome = record.outcomes[self.name]
        if not outcome.fit.converged:
            return record

        def work_out() -> Robustness:
            variants = {name: record.variants[name] for name in settings.variants}
            fits = {name: variant.outcomes[variant.lead].fit for name, variant in variants.items()}
            rivals = weighted_rivals(self.evidence, settings, fits, self.workers)
            own = {rival.name: advice[rival.name if rival.name in fits else rivals[0].name] for rival in rivals}
            return robustness_of(rivals, outcome.advice, own, seed)

        found = attempt(work_out)
        if not isinstance(found, Failure):
            outcome = replace(outcome, robustness=found).with_checks_in_headline()
        elif found.inapplicable:
            outcome = _with_finding(outcome, "rivals", Finding(skipped=found.reason))
        else:
            remedy = "The intervals and the risk take the assumptions to be right."
            check = Check(False, f"Rivals: {found.reason}", remedy, name="rivals", level=Level.NOTE)
            outcome = _with_finding(outcome, "rivals", Finding(checks=(check,)))
        return replace(record, outcomes={**record.outcomes, self.name: outcome})


def _with_finding(outcome: Outcome, name: str, finding: Finding) -> Outcome:
    if outcome.diagnostics is None:  # its fit crashed
        return outcome
    return replace(outcome, diagnostics={**outcome.diagnostics, name: finding})
