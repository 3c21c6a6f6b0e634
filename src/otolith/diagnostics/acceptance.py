"""The checks that a fit must pass, which differ between frameworks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from otolith.data.repeats import in_words, repeated_surveys
from otolith.diagnostics import production_list
from otolith.diagnostics.finding import Finding
from otolith.diagnostics.residuals import examine_residuals
from otolith.diagnostics.retrospective import RetrospectiveTest
from otolith.diagnostics.verdict import Check, Level, caution_sentence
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
        checks = _bounds(fit)
        if fit.at_optimum:
            checks += self.precision(fit)
        if fit.converged:
            checks += _repeated_data(fit)
        return checks

    def cautions(self, fit: Fit, checks: Iterable[Check]) -> list[str]:
        """What a headline must say of these checks."""
        official = []
        if self.is_official:
            official = [check for check in self.precision(fit) if not check.passed]
        sentences = [caution_sentence(check for check in checks if check not in official)]
        if official:
            sentences.append("ICES would not accept this fit as the basis of advice.")
            sentences += [check.text for check in official]
        return [sentence for sentence in sentences if sentence]


def _bounds(fit: Fit) -> list[Check]:
    """A variance may truly be zero, so on its bound it passes. Any other parameter there is a failed note."""
    variances = []
    others = []
    for name in fit.at_bound:
        facts = fit.parameter_facts.get(name)
        if facts is not None and facts.family in fit.model.variance_families:
            variances.append(name)
        else:
            others.append(name)
    checks = []
    if variances:
        listed = first_few(variances, 5, "; ")
        text = f"A variance ended on its bound, as it does if the data show no such noise: {listed}."
        checks.append(Check(True, text, name="variances"))
    if others:
        text = f"On a bound: {first_few(others, 5, '; ')}."
        checks.append(Check(False, text, "The other errors take these as known.", name="bounds", level=Level.NOTE))
    return checks


def _repeated_data(fit: Fit) -> list[Check]:
    repeats = repeated_surveys(fit.data)
    if not repeats:
        return []
    text = f"Some data count twice, so the fit is surer than it should be: {in_words(repeats)}."
    return [Check(False, text, "Leave out the repeats with data.drop_surveys.", name="repeated_data")]


def _latest_size_is_determined(fit: Fit) -> list[Check]:
    """A wide interval is no bias, and the advice's risk already carries it, so this is a note."""
    if not fit.converged or fit.size_quantity is None:
        return []
    size = fit.trajectories[fit.size_quantity]
    if size.last_year is None:
        return []
    se = size.se[size.last_year - size.first_year]
    cv = se / max(abs(size.at(size.last_year)), 1e-300)
    if not cv > LOOSE_CV:
        return []
    text = f"The latest stock size is poorly determined (CV {cv:.0%})."
    return [Check(False, text, "Another survey would narrow it.", name="precision", level=Level.NOTE)]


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
