"""One case of an assessment, the base or a variant: checking its settings, then fitting, diagnosing and advising."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

from otolith.advice import AdviceSettings
from otolith.config.loading import Setup
from otolith.config.reading import data_settings
from otolith.config.variants import naming_variant
from otolith.data import Dataset, Stock
from otolith.diagnostics import DiagnosticsSettings
from otolith.diagnostics.run import run_diagnostics
from otolith.diagnostics.settings import BASE, RobustnessSettings
from otolith.diagnostics.side_by_side import comparison_exhibits
from otolith.diagnostics.what_if import Refitter
from otolith.errors import InputError, WorkersLostError
from otolith.frameworks import acceptance_of, give_advice
from otolith.jobs.lead import Lead
from otolith.models import MODELS, Model
from otolith.models.own import class_name, is_own
from otolith.outcomes import Outcome, Record, in_order_of_merit, with_verdicts
from otolith.reference_points.settings import AGREED_RATES
from otolith.results import Cause, Fit, FitFailure
from otolith.settings import SettingError, checked_seed, merge
from otolith.workers.parallel import Failure, Workers, attempt


def seed_of(setup: Setup, given: int | None) -> int:
    return checked_seed(setup.sections.get("seed", 0) if given is None else given)


def requested_models(setup: Setup, chosen: list[str | Model]) -> list[str | Model]:
    """Those named in the call, or else in the settings. None named means all that suit."""
    listed = setup.sections.get("models", [])
    listed = [listed] if isinstance(listed, str) else listed
    if not isinstance(listed, list) or not all(isinstance(name, str) for name in listed):
        raise SettingError("models", 'give a list of names, such as ["state-space", "adapt"].')
    return chosen or listed


@dataclass(frozen=True)
class Case:
    """One run with its settings checked: the base case or a variant. With no `requested` models, all that suit.

    Only the base case has `robustness`.
    """

    setup: Setup
    requested: list[Model]
    diagnostics: DiagnosticsSettings
    advice: AdviceSettings
    seed: int
    robustness: RobustnessSettings | None = None

    @classmethod
    def of(cls, setup: Setup, requested: list[str | Model], seed: int | None) -> "Case":
        seed = seed_of(setup, seed)
        diagnostics, advice = setup.section("diagnostics", DiagnosticsSettings), setup.section("advice", AdviceSettings)
        for name in MODELS.keys() & setup.sections.keys():
            setup.model(name)
        models = [setup.model(entry) if isinstance(entry, str) else entry for entry in requested]
        by_name = {model.name: model for model in models}
        if any(model != by_name[model.name] for model in models):
            raise InputError("An assessment holds one fit of each model. Give the others as variants.")
        return cls(setup, list(by_name.values()), diagnostics, advice, seed)

    @property
    def models(self) -> list[Model]:
        return self.requested or [self.setup.model(name) for name in MODELS]


def robustness_settings(setup: Setup) -> RobustnessSettings:
    """The section, with its names checked against the variants."""
    settings = setup.section("robustness", RobustnessSettings)
    settings.check_names(setup.sections.get("variants", {}))
    return settings


def variant_cases(setup: Setup, chosen: Sequence[str | Model] = (), seed: int | None = None) -> dict[str, Case]:
    """A variant fits the models that it lists, or else those whose sections it changes. It may leave that open."""
    objects = {model.name: model.model_dump(exclude_unset=True) for model in chosen if isinstance(model, Model)}
    classes = {model.name: type(model) for model in chosen if isinstance(model, Model)}
    cases = {}
    for name, (changes, own) in setup.variants().items():
        on_objects = {model: merge(settings, changes.get(model, {})) for model, settings in objects.items()}
        own = replace(own, sections=own.sections | on_objects, classes=classes)
        with naming_variant(name):
            named: list[str | Model] = [model for model in MODELS if model in changes]
            listed = requested_models(own, []) if "models" in changes else named
            if idle := [model for model in named if model not in listed]:
                raise InputError(f"it changes {idle[0]}, which is not among its models.")
            cases[name] = Case.of(own, listed, None if "seed" in changes else seed)
            _suited(own, cases[name].requested)
            _refuse_rates_of_other_ages(setup.data, cases[name], changes.get("advice", {}))
    return cases


def _refuse_rates_of_other_ages(base: Dataset, variant: Case, its_own: Mapping[str, Any]) -> None:
    """An agreed F means nothing without the ages that it is the mean of."""
    data, advice = variant.setup.data, variant.advice
    inherited = [name for name in AGREED_RATES if getattr(advice, name) and name not in its_own]
    if not (inherited and advice.enabled and isinstance(base, Stock) and isinstance(data, Stock)):
        return
    if base.stated_fbar_ages not in (None, data.fbar_ages):
        raise InputError(
            f"it changes the ages of mean F, but advice.{inherited[0]} was agreed for those of the base case. "
            "Give the variant a value of its own, or advice.enabled=false."
        )


def run_case(
    case: Case,
    workers: Workers,
    variants: Mapping[str, Case] | None = None,
    *,
    fit_only: bool = False,
    report: bool = False,
) -> Record:
    """Fit, diagnose and advise with every model. Then test the lead's assumptions, and fit its variants and rivals."""
    record = _run_models(case, workers, fit_only, report)
    if fit_only:
        return record
    variants = variants or {}
    model = next(model for model in case.models if model.name == record.lead)
    lead = Lead(Refitter.of(record.outcomes[record.lead].fit, model, case.setup.data), workers)
    if case.diagnostics.assumptions:
        record = lead.with_assumptions_tested(record)
    record = replace(record, variants=run_variants(variants, record.lead, workers))
    if case.robustness is not None and case.robustness.enabled:
        advice = {BASE: case.advice} | {name: variant.advice for name, variant in variants.items()}
        record = lead.with_rivals(record, case.robustness, advice, case.seed)
    return record


def _run_models(case: Case, workers: Workers, fit_only: bool, report: bool) -> Record:
    setup = case.setup
    models = case.models
    suited, skipped = _suited(setup, models)
    one = partial(_outcome, setup, None if fit_only else case.diagnostics, case.advice, case.seed)
    results: dict[int, Outcome | InputError | Failure] = {}
    if len(suited) > 2 and case.diagnostics.are_quick:  # a model to each worker, so that each is traced only once
        jobs = [partial(one, model, Workers(1)) for model in suited]
        with suppress(WorkersLostError):  # raised by `run`, once what is finished has been saved
            for number, done in workers.as_completed(enumerate(jobs), "models", len(jobs), long=True):
                results[number] = done
                if report and len(results) == len(jobs) - 1:  # a core is free, and Matplotlib is slow to load
                    import_module("otolith.report.page")
    outcomes = {}
    for number, model in enumerate(suited):
        result = results[number] if number in results else attempt(partial(one, model, workers))
        if isinstance(result, InputError):
            skipped[model.name] = _excused(result, setup, model, len(models))
        elif isinstance(result, Failure):
            remedy = "This is a fault in Otolith. Please report it, with the data if you can."
            if is_own(model):
                remedy = f"Call {class_name(model)}'s fit on the data to see where in its code this happens."
            outcomes[model.name] = Outcome(Fit(model=model, data=setup.data, status=result.reason, remedy=remedy))
        else:
            outcomes[model.name] = result
    if not outcomes:
        raise InputError(
            "No model can be fitted to these data." + "".join(f"\n  {n}: {why}" for n, why in skipped.items())
        )
    outcomes = with_verdicts(outcomes) if case.requested else in_order_of_merit(with_verdicts(outcomes))
    fits = {name: outcome.fit for name, outcome in outcomes.items()}
    return Record(setup.data, outcomes, skipped, comparison_exhibits(fits), _settings_used(case, fit_only))


def _settings_used(case: Case, fit_only: bool = False) -> dict[str, Any]:
    used = {"data": data_settings(case.setup.sections.get("data", {})).model_dump(exclude_defaults=True)}
    if fit_only:
        return used
    sections = {"diagnostics": case.diagnostics, "advice": case.advice, "robustness": case.robustness}
    used |= {name: section.model_dump() for name, section in sections.items() if section is not None}
    return used | {"seed": case.seed}


def run_variants(cases: Mapping[str, Case], lead: str, workers: Workers) -> dict[str, Record]:
    """A variant that its model refuses is kept as a failed fit, so that the rest of the work is not lost."""
    return {name: _run_variant(case, lead, workers) for name, case in cases.items()}


def variant_fit(case: Case, lead: str) -> Fit:
    """The fit that leads a variant, without its diagnostics or advice."""
    record = _run_variant(case, lead, Workers(1), fit_only=True)
    return record.outcomes[record.lead].fit


def _run_variant(case: Case, lead: str, workers: Workers, *, fit_only: bool = False) -> Record:
    """A variant that names no model is fitted with the `lead` of the base case."""
    case = replace(case, requested=case.requested or [case.setup.model(lead)])
    try:
        return run_case(case, workers, fit_only=fit_only)
    except InputError as error:
        failure = FitFailure(Cause.REFUSED, f"refused: {str(error).rstrip('.')}")
        refused = Fit(model=case.requested[0], data=case.setup.data).with_failure(failure)
        return Record(case.setup.data, {refused.model.name: Outcome(refused)}, settings=_settings_used(case))


def _suited(setup: Setup, models: list[Model]) -> tuple[list[Model], dict[str, str]]:
    """The models that these data can feed, and why each of the others is skipped."""
    suited, skipped = [], {}
    for model in models:
        try:
            setup.prepared(model)
            suited.append(model)
        except InputError as error:
            skipped[model.name] = _excused(error, setup, model, len(models))
    return suited, skipped


def _excused(error: InputError, setup: Setup, model: Model, count: int) -> str:
    """One of several models may refuse the data without stopping the rest, but a wrong setting stops all."""
    if count == 1 or (isinstance(error, SettingError) and setup.sections.get(model.name)):
        raise error
    return str(error)


def _outcome(
    setup: Setup,
    diagnostics: DiagnosticsSettings | None,
    advice: AdviceSettings,
    seed: int,
    model: Model,
    workers: Workers,
) -> Outcome | InputError:
    """One model's whole share of the job; without `diagnostics`, its fit alone."""
    try:
        fit = setup.beside_saved(model.fit(setup.data))
    except InputError as error:
        return error
    if diagnostics is None:
        return Outcome(fit)
    found = run_diagnostics(fit, acceptance_of(fit), diagnostics, seed, workers)
    given = attempt(partial(give_advice, fit, advice, seed)) if advice.enabled else Failure("advice.enabled is false.")
    return Outcome(fit, found, None, given.reason) if isinstance(given, Failure) else Outcome(fit, found, given)
