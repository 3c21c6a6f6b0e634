"""One run of a comparison, and which of its estimates can be set against another's."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from otolith.data import CATCH, Stock
from otolith.diagnostics.settings import BASE
from otolith.outcomes import Outcome, Record
from otolith.results import Fit

_WITHOUT_AGES = ("fbar", "recruitment")
"""A model without ages gives these in terms of its own."""


@dataclass(frozen=True, eq=False)
class Run:
    """An assessment, and the model that stands for it. `against` names the run to set it against, if not the first."""

    record: Record
    model: str
    against: str | None = None

    @property
    def outcome(self) -> Outcome:
        return self.record.outcomes[self.model]

    @property
    def fit(self) -> Fit:
        return self.outcome.fit

    @property
    def last_catch_year(self) -> int:
        return self.record.data.series().get(CATCH, self.record.data).years[-1]


def sound_runs(runs: Mapping[str, Run]) -> dict[str, Run]:
    return {label: run for label, run in runs.items() if run.fit.converged}


def yardsticks(runs: Mapping[str, Run]) -> dict[str, str]:
    """By sound run, the one that its changes are from. The first sound run is its own."""
    sound = sound_runs(runs)
    return {label: str(run.against) if run.against in sound else next(iter(sound)) for label, run in sound.items()}


def with_variants(record: Record, model: str | None = None) -> dict[str, Run]:
    """A variant that alters a model other than the lead is set against the base's own fit of it, if there is one."""
    runs = {BASE: Run(record, model or record.lead)}
    for name, variant in record.variants.items():
        run = Run(variant, model or variant.lead)
        same_model = record.outcomes.get(run.model)
        if run.model != runs[BASE].model and same_model is not None:
            was = record.data, record.settings.get("advice"), same_model.fit.model
            if (variant.data, variant.settings.get("advice"), run.fit.model) != was:
                label = f"{BASE}: {run.model}"
                runs[label], run = Run(record, run.model), replace(run, against=label)
        runs[name] = run
    return runs


def unlike(quantity: str, one: Fit, other: Fit) -> str:
    """Why a quantity does not mean the same in two fits, or an empty string."""
    if isinstance(one.data, Stock) and isinstance(other.data, Stock):
        if quantity == "fbar" and one.data.fbar_ages != other.data.fbar_ages:
            return "it is over other ages"
        if quantity == "recruitment" and one.data.ages[0] != other.data.ages[0]:
            return "it is at another age"
    elif one.model.name != other.model.name and quantity in (*_WITHOUT_AGES, "abundance"):
        return "the two models define it differently"
    elif quantity == "abundance" and one.statistics.get("scaled_by") != other.statistics.get("scaled_by"):
        return "it is in the units of another indicator"
    units = one.units[quantity], other.units[quantity]
    return f"it is in {units[1]}, and not in {units[0]}" if all(units) and units[0] != units[1] else ""
