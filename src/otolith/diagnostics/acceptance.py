"""The checks that a fit must pass, which differ between frameworks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from otolith.data.repeats import in_words, repeated_surveys
from otolith.diagnostics import production_list
from otolith.diagnostics.finding import Check, Finding
from otolith.diagnostics.residuals import examine_residuals
from otolith.diagnostics.withholding import RetrospectiveTest
from otolith.errors import first_few
from otolith.results import Fit
from otolith.results.msy_ratios import RATIOS
from otolith.workers.parallel import Workers

LOOSE_CV = 0.5
"""A latest stock size with a greater CV than this is poorly determined."""


@dataclass(frozen=True)
class Acceptance:
    """One framework's checks.

    Attributes:
        precision: the checks of whether the estimates are precise enough to use.
        residuals, retrospective: how those two diagnostics are judged.
        other_starts: its test for other optima, if it has one that runs by default.
        is_official: whether `precision` is a list by which ICES accepts or rejects a fit.
    """

    precision: Callable[[Fit], list[Check]]
    residuals: Callable[[Fit], Finding]
    retrospective: RetrospectiveTest
    other_starts: Callable[[Fit, int, Workers], Finding] | None = None
    is_official: bool = False

    def of_the_estimates(self, fit: Fit) -> list[Check]:
        """The checks that need no refit: what makes the errors too wide to use, or narrower than they should be."""
        checks = []
        if fit.at_bound:
            listed = first_few(fit.at_bound, 5, "; ")
            checks.append(Check(False, f"On a bound: {listed}.", "The other errors take these as known."))
        if fit.at_optimum:
            checks += self.precision(fit)
        if fit.converged and (repeats := repeated_surveys(fit.data)):
            text = f"Some data count twice, so the fit is surer than it should be: {in_words(repeats)}."
            checks.append(Check(False, text, "Leave out the repeats with data.drop_surveys."))
        return checks

    def cautions(self, fit: Fit, checks: Mapping[str, Sequence[Check]]) -> list[str]:
        """What a headline must say of these checks, which are by topic."""
        sentences = []
        failed_topics = [topic.replace("_", " ") for topic, own in checks.items() if not all(c.passed for c in own)]
        if failed_topics:
            sentences.append(f"The fit does not pass these checks: {', '.join(failed_topics)}.")
        failed = [check.text for check in self.precision(fit) if not check.passed]
        if self.is_official and failed:
            sentences += ["ICES would not accept this fit as the basis of advice.", *failed]
        return sentences


def _latest_size_is_determined(fit: Fit) -> list[Check]:
    if not fit.converged or fit.size_quantity is None:
        return []
    size = fit.trajectories[fit.size_quantity]
    if size.last_year is None:
        return []
    cv = size.se[size.last_year - size.first_year] / abs(size.at(size.last_year) or 1e-300)
    if not cv > LOOSE_CV:
        return []
    return [
        Check(False, f"The latest stock size is poorly determined (CV {cv:.0%}).", "Another survey would narrow it.")
    ]


GENERAL = Acceptance(_latest_size_is_determined, examine_residuals, RetrospectiveTest())
PRODUCTION = Acceptance(
    production_list.precision,
    production_list.residuals,
    RetrospectiveTest(
        ratios=tuple(RATIOS),
        accepted=(-0.2, 0.2),
        fewest_years=5,
        remedy="The status shifts as years are added. Narrower priors, or a fixed n, may steady it.",
    ),
    production_list.other_starts,
    is_official=True,
)
"""ICES's acceptance list for surplus production models."""
