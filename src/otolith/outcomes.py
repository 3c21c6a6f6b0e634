"""Everything an assessment produced: what is saved, loaded and reported."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import nan
from typing import Any

from otolith.advice import Advice
from otolith.advice.advice import refusal
from otolith.data import Dataset
from otolith.diagnostics import Check, Finding
from otolith.diagnostics.consensus import consensus
from otolith.frameworks import acceptance_of, with_checks
from otolith.models import MODELS
from otolith.results import Exhibit, Fit
from otolith.results.plausibility import failing, judged
from otolith.version import __version__

BASE = "base"
"""What an assessment is called beside its variants."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """One model's results.

    `diagnostics` is None if none were run, and `no_advice` says why `advice` is None.
    `agreement` is the check against the other models, if there were any to compare it with.
    """

    fit: Fit
    diagnostics: Mapping[str, Finding] | None = None
    advice: Advice | None = None
    no_advice: str = ""
    agreement: Check | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """The fit's, and then the advice's."""
        return (*self.fit.warnings, *(self.advice.warnings if self.advice else ()))

    @property
    def mohn_rho(self) -> dict[str, float]:
        """Of "size", "fbar" and "recruitment", or NaN. A production model's are of B/Bmsy and F/Fmsy."""
        finding = (self.diagnostics or {}).get("retrospective")
        rho = {} if finding is None else finding.values.get("mohn_rho", {})
        names = {"size": self.fit.size_quantity, "fbar": "fbar", "recruitment": "recruitment"}
        if self.fit.is_relative:
            names |= {"size": "b_over_bmsy", "fbar": "f_over_fmsy"}
        return {key: rho.get(name, nan) for key, name in names.items()}

    @property
    def checks(self) -> list[Check]:
        """What passed and what did not."""
        return [check for checks in self.checks_by_topic.values() for check in checks]

    @property
    def checks_by_topic(self) -> dict[str, list[Check]]:
        """Under "fit", "precision", "agreement" and the name of each diagnostic."""
        topics = {"fit": [_soundness(self.fit)], "precision": acceptance_of(self.fit).of_the_estimates(self.fit)}
        topics["agreement"] = [] if self.agreement is None else [self.agreement]
        return topics | {name: list(finding.checks) for name, finding in (self.diagnostics or {}).items()}


def _soundness(fit: Fit) -> Check:
    if fit.converged:
        return Check(True, "The fit converged, and its estimates are plausible.")
    return Check(False, fit.why_failed, fit.remedy)


def with_verdicts(outcomes: Mapping[str, Outcome]) -> dict[str, Outcome]:
    """Judge each fit alone and then against the others, and withhold the advice of those that fail."""
    fits = {name: judged(outcome.fit) for name, outcome in outcomes.items()}
    preference = [*(name for name in MODELS if name in fits), *(name for name in fits if name not in MODELS)]
    found = consensus({name: fits[name] for name in preference})
    settled = {}
    for name, outcome in outcomes.items():
        fit = failing(fits[name], [found.outvoted[name]]) if name in found.outvoted else fits[name]
        settled[name] = replace(outcome, fit=fit, agreement=outcome.agreement or found.checks.get(name))
        if outcome.fit.converged and not fit.converged:
            settled[name] = replace(settled[name], advice=None, no_advice=refusal(fit))
        elif outcome.advice is not None:
            settled[name] = replace(
                settled[name], advice=with_checks(outcome.advice, fit, settled[name].checks_by_topic)
            )
    return settled


def in_order_of_merit(outcomes: Mapping[str, Outcome]) -> dict[str, Outcome]:
    """For when Otolith chooses the models: a production model goes ahead of those before it that fail a check."""
    names = list(outcomes)
    for name in [name for name in names if outcomes[name].fit.is_relative and outcomes[name].fit.converged]:
        earlier = names[: names.index(name)]
        if not any(all(check.passed for check in outcomes[other].checks) for other in earlier):
            names = [name, *(other for other in names if other != name)]
    return {name: outcomes[name] for name in names}


def with_hindsight(saved: Mapping[str, Outcome]) -> dict[str, Outcome]:
    """Saved outcomes as they were, with a failed check on any whose release would have done better to refuse it."""
    outcomes = dict(saved)
    for name, now in with_verdicts(saved).items():
        if saved[name].fit.converged and not now.fit.converged:
            text = f"This fit was saved as converged, but is {now.fit.status}. Do not use its advice."
            outcomes[name] = replace(saved[name], agreement=Check(False, text, now.fit.remedy))
    return outcomes


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """An assessment's results.

    Attributes:
        outcomes: by model name, in order of preference.
        skipped: why each model that was considered could not be fitted.
        exhibits: comparisons between the models.
        settings: the `data`, `diagnostics` and `advice` sections and the seed, as they were used.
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
        reasons = dict.fromkeys(self.skipped.values())
        return {", ".join(name for name, why in self.skipped.items() if why == reason): reason for reason in reasons}

    @property
    def lead(self) -> str:
        """The model whose results come first: the first that converged."""
        return next(
            (name for name, outcome in self.outcomes.items() if outcome.fit.converged), next(iter(self.outcomes))
        )
