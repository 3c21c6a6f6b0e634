"""Everything an assessment produced: what is saved, loaded and reported."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import nan
from typing import Any

from otolith.advice import Advice
from otolith.advice.advice import refusal
from otolith.data import Dataset
from otolith.diagnostics import Check, Finding, Grade, Level
from otolith.diagnostics.consensus import consensus
from otolith.diagnostics.verdict import grade_of
from otolith.frameworks import acceptance_of, with_checks
from otolith.models import MODELS
from otolith.results import Exhibit, Fit
from otolith.results.plausibility import failing, judged
from otolith.robustness import Robustness
from otolith.version import __version__


@dataclass(frozen=True, eq=False)
class Outcome:
    """One model's results.

    Attributes:
        diagnostics: by name, their findings. It is None if none were run.
        no_advice: why `advice` is None.
        agreement: the failed check, if another model contradicts this one.
        robustness: its results under rival assumptions. Only the lead model has them.
    """

    fit: Fit
    diagnostics: Mapping[str, Finding] | None = None
    advice: Advice | None = None
    no_advice: str = ""
    agreement: Check | None = None
    robustness: Robustness | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of the fit, and then those of the advice and the rivals."""
        parts = (self.fit, self.advice, self.robustness)
        return tuple(warning for part in parts if part is not None for warning in part.warnings)

    @property
    def mohn_rho(self) -> dict[str, float]:
        """Mohn's rho of "size", "fbar" and "recruitment", or NaN. A production model's are of B/Bmsy and F/Fmsy."""
        retrospective = (self.diagnostics or {}).get("retrospective", Finding())
        rho = retrospective.values.get("mohn_rho", {})
        names = {"size": self.fit.size_quantity, "fbar": "fbar", "recruitment": "recruitment"}
        if self.fit.is_relative:
            names |= {"size": "b_over_bmsy", "fbar": "f_over_fmsy"}
        return {key: rho.get(name, nan) for key, name in names.items()}

    @property
    def checks(self) -> list[Check]:
        """Every check of the fit, passed or not."""
        return [check for checks in self.checks_by_topic.values() for check in checks]

    @property
    def checks_by_topic(self) -> dict[str, list[Check]]:
        """The checks under "fit", "precision", "agreement" and the name of each diagnostic."""
        topics = {"fit": [_soundness(self.fit)], "precision": acceptance_of(self.fit).of_the_estimates(self.fit)}
        topics["agreement"] = [] if self.agreement is None else [self.agreement]
        return topics | {name: list(finding.checks) for name, finding in (self.diagnostics or {}).items()}

    @property
    def grade(self) -> Grade:
        """The verdict in a word: "sound", "caution" or "rejected"."""
        return grade_of(self.checks)

    def with_checks_in_headline(self) -> "Outcome":
        """The same outcome, with a headline that gives the risk over its rivals and the cautions among its checks."""
        if self.advice is None:
            return self
        advice = with_checks(self.advice, self.fit, self.checks)
        if self.robustness is not None and self.robustness.sentence:
            advice = advice.with_cautions([self.robustness.sentence, *advice.cautions])
        return replace(self, advice=advice)


def _soundness(fit: Fit) -> Check:
    if fit.converged:
        return Check(True, "The fit converged, and its estimates are plausible.", name="fit")
    return Check(False, fit.why_failed, fit.remedy, name="fit", level=Level.STOP)


def with_verdicts(outcomes: Mapping[str, Outcome]) -> dict[str, Outcome]:
    """Judge each fit alone and then against the others, and withhold the advice of those that fail."""
    fits = {name: judged(outcome.fit) for name, outcome in outcomes.items()}
    built_in = [name for name in MODELS if name in fits]
    users_own = [name for name in fits if name not in MODELS]
    found = consensus({name: fits[name] for name in built_in + users_own})

    settled = {}
    for name, outcome in outcomes.items():
        fit = fits[name]
        if name in found.outvoted:
            fit = failing(fit, [found.outvoted[name]])
        has_just_failed = outcome.fit.converged and not fit.converged
        outcome = replace(outcome, fit=fit, agreement=outcome.agreement or found.checks.get(name))
        if has_just_failed:
            outcome = replace(outcome, advice=None, no_advice=refusal(fit))
        settled[name] = outcome.with_checks_in_headline()
    return settled


def in_order_of_merit(outcomes: Mapping[str, Outcome]) -> dict[str, Outcome]:
    """For when Otolith chooses the models: a production model goes first, unless one before it is graded sound."""
    names = list(outcomes)
    for name, outcome in outcomes.items():
        if not (outcome.fit.is_relative and outcome.fit.converged):
            continue
        earlier = names[: names.index(name)]
        if not any(outcomes[other].grade is Grade.SOUND for other in earlier):
            names.remove(name)
            names.insert(0, name)
    return {name: outcomes[name] for name in names}


def with_hindsight(saved: Mapping[str, Outcome]) -> dict[str, Outcome]:
    """Saved outcomes as they were, with a stop on any whose release would have done better to refuse it."""
    outcomes = dict(saved)
    for name, now in with_verdicts(saved).items():
        if saved[name].fit.converged and not now.fit.converged:
            text = f"This fit was saved as converged, but is {now.fit.status}. Do not use its advice."
            stop = Check(False, text, now.fit.remedy, name="hindsight", level=Level.STOP)
            outcomes[name] = replace(saved[name], agreement=stop)
    return outcomes


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """An assessment's results.

    Attributes:
        outcomes: by model name, in order of preference.
        skipped: why each model that was considered could not be fitted.
        exhibits: comparisons between the models.
        settings: the `data`, `diagnostics`, `advice` and `robustness` sections and the seed, as they were used.
        variants: by name, the runs of the sensitivity analysis.
        version: of the Otolith that saved it.
    """

    data: Dataset
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)
    skipped: Mapping[str, str] = field(default_factory=dict)
    exhibits: Mapping[str, Exhibit] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    variants: Mapping[str, "Record"] = field(default_factory=dict)
    version: str = __version__

    @property
    def skipped_together(self) -> dict[str, str]:
        """`skipped`, with the models that share a reason listed together."""
        names_by_reason: dict[str, list[str]] = {}
        for name, reason in self.skipped.items():
            names_by_reason.setdefault(reason, []).append(name)
        return {", ".join(names): reason for reason, names in names_by_reason.items()}

    @property
    def lead(self) -> str:
        """The model whose results come first: the first that converged, or else the first."""
        converged = [name for name, outcome in self.outcomes.items() if outcome.fit.converged]
        return (converged or list(self.outcomes))[0]
