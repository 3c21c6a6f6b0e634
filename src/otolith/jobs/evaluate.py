"""A closed-loop evaluation, from the data to its tables and report."""

import base64
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from otolith.advice import AdviceSettings
from otolith.advice.advice import refusal
from otolith.config.loading import Setup
from otolith.data import Dataset, Stock
from otolith.diagnostics.rivals import weighted_rivals
from otolith.diagnostics.searches import gather_evidence
from otolith.diagnostics.what_if import Refitter
from otolith.errors import InputError, NotApplicableError
from otolith.evaluation import Evaluation, EvaluationSettings
from otolith.evaluation.best_rule import Ranking
from otolith.evaluation.design import Design, design
from otolith.evaluation.loop import PATHS, Loop
from otolith.evaluation.operating_models.base import OperatingModel, size_of, typical_ratio
from otolith.evaluation.performance import RuleResult, rule_result, terms_by_rival
from otolith.evaluation.procedures import TOGETHER, NoFishing
from otolith.evaluation.refits import Refits
from otolith.evaluation.result import evaluation_of
from otolith.evaluation.rival_truths import rival_truths
from otolith.evaluation.tally import Tally
from otolith.frameworks import framework_of, give_advice
from otolith.jobs.assess import REPORT, Place, chosen_models, setup_of
from otolith.jobs.cases import requested_models, robustness_settings, seed_of, variant_cases, variant_fit
from otolith.models import MODELS, Model
from otolith.projection.harvest_rule import HarvestRule
from otolith.results import Fit
from otolith.settings import merge, takes_settings
from otolith.storage.journal import Journal, fingerprint, open_journal
from otolith.storage.output import Kind, check_destination, publish, table_files
from otolith.storage.workbook import WORKBOOK
from otolith.workers.parallel import Failure, Workers

Function = Callable[[Dataset], float]
_TABLES = ("performance", "performance_details", "trajectories", "failures", "performance_by_rival")


@takes_settings(EvaluationSettings)
def evaluate(
    data: Place | Dataset | Fit,
    models: str | Model | list[str | Model] | None = None,
    *,
    procedure: Model | Function | None = None,
    out: Place | None = None,
    config: Place | None = None,
    settings: Mapping[str, Any] | None = None,
    report: bool = True,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **evaluation: Any,
) -> Evaluation:
    """Test harvest rules in closed loop. With `out`, results are written there, and an interrupted run resumes.

    The arguments are those of `assess`. The settings of the section `evaluation` can be given as keywords, such as
    `replicates=10`, which win over `settings` and any file.

    Args:
        data: or a fit, on which the operating model is conditioned as it stands.
        models: the operating model is conditioned on the first of these whose fit converges.
        procedure: a model to refit every year, or your function from each year's data to the next year's catch.
    """
    is_function = callable(procedure) and not isinstance(procedure, type)
    if not (procedure is None or isinstance(procedure, Model) or is_function):
        raise InputError("The procedure is a model, such as otolith.Adapt(), or a function from data to a catch.")
    chosen: list[str | Model] | Fit = chosen_models(models)
    if isinstance(data, Fit):
        if chosen or {"data", "models", data.model.name} & set(settings or ()):
            raise InputError("A fit brings its own data and model. To change either, give the data instead.")
        chosen = replace(data)  # a copy has no assessment to send to the workers
        data = data.data
    setup = setup_of(data, config, _with_keywords(settings, evaluation))
    folder = None if out is None else Path(out)
    with Workers(jobs, scheduler) as workers:
        return run_evaluation(setup, chosen, folder, workers, procedure=procedure, seed=seed, report=report)


def _with_keywords(settings: Mapping[str, Any] | None, keywords: Mapping[str, Any]) -> Mapping[str, Any] | None:
    if not keywords:
        return settings
    # Some names, such as btrigger and years, mean different things in the two sections, so they are never mixed.
    for name in keywords:
        if name in AdviceSettings.model_fields and name not in EvaluationSettings.model_fields:
            raise InputError(f'{name} is a setting of the advice. Give it as settings={{"advice": {{"{name}": ...}}}}.')
    return merge(settings or {}, {"evaluation": keywords})


def run_evaluation(
    setup: Setup,
    chosen: list[str | Model] | Fit,
    out: Path | None,
    workers: Workers,
    *,
    procedure: Model | Function | None = None,
    seed: int | None = None,
    report: bool = True,
) -> Evaluation:
    """Every setting and the destination are checked before the first fit."""
    seed = seed_of(setup, seed)
    advice = setup.section("advice", AdviceSettings)
    settings = setup.section("evaluation", EvaluationSettings)
    if procedure is not None:
        if settings.model is not None:
            raise InputError("Give a procedure or evaluation.model, and not both.")
        settings = settings.replace(assessment="full")
    elif isinstance(chosen, Fit) and chosen.model.name == settings.model:
        procedure = chosen.model
    elif settings.model is not None:
        procedure = setup.model(settings.model)
    robustness = robustness_settings(setup)
    variants = {}
    if settings.rivals:
        variants = variant_cases(setup, [chosen.model] if isinstance(chosen, Fit) else chosen, seed)
    if out is not None:
        check_destination(out, Kind.EVALUATION, [*(f"{name}.csv" for name in _TABLES), REPORT, WORKBOOK], setup.inputs)

    refitter, passed_over = _conditioning_fit(setup, chosen)
    fit = refitter.fit
    inner = _in_the_loop(setup, fit, procedure, settings)
    planned = plan_evaluation(fit, inner, advice, settings, seed)
    # The number of replicates is left out of the name, so that a run can be extended.
    depends_on: list[object] = [fit, inner, advice, settings.replace(replicates=1), planned.rules, seed]
    if settings.rivals:
        fits = {name: variant_fit(variants[name], fit.model.name) for name in robustness.variants}
        rivals = weighted_rivals(gather_evidence(refitter, workers), robustness, fits, workers)
        with np.errstate(all="ignore"):
            truths, warnings = rival_truths(planned.model, rivals, robustness.weights)
        planned = planned.among(truths, warnings)
        depends_on += [(rival.fit, round(rival.weight, 4)) for rival in truths.rivals]
    name = fingerprint("evaluate", *depends_on)
    with open_journal(out, Kind.EVALUATION, name) as journal:
        results, causes = _results(planned, journal, workers)
        ranking = Ranking(results, _unfished(planned), settings.replicates)
        done = evaluation_of(planned, ranking, causes, [*fit.warnings, *passed_over])
        if out is not None:
            publish(out, Kind.EVALUATION, _files(done, report, workers))
    return done


def _files(done: Evaluation, report: bool, workers: Workers) -> dict[str, str | bytes]:
    tables = (done.performance, done.details, done.trajectories, done.failures, done.by_rival)
    named = {name: table for name, table in zip(_TABLES, tables, strict=True) if table is not None}
    files = table_files(named, workbook=report)
    if report:
        from otolith.report.evaluation_page import evaluation_page  # Matplotlib is slow to load

        files |= evaluation_page(done, workers.at_hand())
    return files


def _conditioning_fit(setup: Setup, chosen: list[str | Model] | Fit) -> tuple[Refitter, list[str]]:
    """The first sound fit that can be carried forward, and a warning for each unsound one before it."""
    for name in MODELS.keys() & setup.sections.keys():
        setup.model(name)  # a wrong setting stops the run, even in a model that is not reached
    if isinstance(chosen, Fit):
        if reason := _why_unsound(chosen):
            raise InputError(f"No operating model can be conditioned on this fit. {reason}")
        return Refitter.of(chosen), []
    entries = requested_models(setup, chosen) or list(MODELS)
    reasons = {}
    passed_over: list[str] = []
    for entry in entries:
        model = setup.model(entry) if isinstance(entry, str) else entry
        try:
            setup.prepared(model)
            fit = setup.beside_saved(model.fit(setup.data))
        except InputError as error:
            if len(entries) == 1 or setup.sections.get(model.name):
                raise
            reasons[model.name] = str(error)
            continue
        reason = _why_unsound(fit)
        if not reason:
            return Refitter.of(fit, model, setup.data), passed_over
        reasons[model.name] = reason
        passed_over.append(f"The operating model is not conditioned on {model.name}. {reason}")
    listed = "".join(f"\n  {name}: {why}" for name, why in reasons.items())
    raise InputError(f"There is no sound fit to condition an operating model on.{listed}")


def _why_unsound(fit: Fit) -> str:
    if fit.converged and fit.terminal is None:
        return "It does not estimate F and biomass."
    return refusal(fit)


def _in_the_loop(
    setup: Setup, fit: Fit, procedure: Model | Function | None, settings: EvaluationSettings
) -> Fit | Function | None:
    """What sets each TAC: a model, as fitted to the real data; a user's function; or None for the shortcut."""
    if isinstance(procedure, Model):
        setup.prepared(procedure)
        return fit if procedure == fit.model else procedure.fit(setup.data)
    if procedure is None and settings.assessment == "full":
        return fit
    return procedure


@np.errstate(all="ignore")
def plan_evaluation(
    fit: Fit, inner: Fit | Function | None, advice: AdviceSettings, settings: EvaluationSettings, seed: int
) -> Design:
    """The design of an evaluation that is conditioned on `fit`, with `inner` in the loop."""
    # The loop always starts in the year after the last catch, and its first catch does not hang on the seed.
    asked_year = advice.intermediate_year
    advice = advice.replace(intermediate_year=None)
    model = framework_of(fit).operating_model(fit, give_advice(fit, advice, 0), advice, settings)
    planned = design(model, _refits(inner, model) if isinstance(inner, Fit) else inner, seed)
    if asked_year in (None, model.first_year):
        return planned
    warning = f"advice.intermediate_year is not used: the loop starts in {model.first_year}."
    return replace(planned, warnings=[*planned.warnings, warning])


def _refits(inner: Fit, model: OperatingModel) -> Refits:
    name = inner.model.name
    real = model.assessed
    if reason := refusal(inner):
        raise NotApplicableError(f"{name} cannot be the assessment in the loop. {reason}")
    if inner.terminal is None:
        raise NotApplicableError(f"{name} gives no catch advice, so it cannot be the assessment in the loop.")
    if isinstance(inner.data, Stock) and not isinstance(real.data, Stock):
        raise NotApplicableError(f"{name} needs data by age, which a {real.model.name} operating model cannot give.")
    framework = framework_of(inner)
    f_scale = size_scale = 1.0
    if framework is not framework_of(real):  # it measures F and stock size otherwise, so the rule is put in its terms
        f_scale = typical_ratio(inner.trajectories["fbar"], real.trajectories["fbar"])
        size_scale = typical_ratio(size_of(inner), size_of(real))
    tac_is_taken = model.settings.intermediate == "tac"
    return Refits(inner, framework.after_refit(inner, model), f_scale, size_scale, tac_is_taken)


def _batch(loop: Loop, rule: HarvestRule, batch: int) -> dict[str, Any]:
    """One task, as the journal keeps it. Single precision is far finer than the Monte Carlo error, and halves that."""
    size = loop.procedure.batch
    paths, causes = loop.run(rule, range(batch * size, (batch + 1) * size))
    return {"paths": base64.b64encode(paths.astype("<f4").tobytes()).decode(), "causes": causes}


def _results(planned: Design, journal: Journal, workers: Workers) -> tuple[list[RuleResult], Counter[str]]:
    """Each rule's result, and the count of each cause of a failed assessment."""
    loop = planned.loop
    rules = planned.rules
    settings = loop.settings
    batch_size = loop.procedure.batch
    batches = ceil(settings.replicates / batch_size)
    causes = Counter[str]()

    # A task is one batch of one rule. Its number does not depend on the replicates, so a run can be extended.
    numbers = np.arange(batches * len(rules)).reshape(batches, len(rules)).T.ravel()

    def task(number: int) -> Callable[[], dict[str, Any]]:
        batch, position = divmod(number, len(rules))
        return partial(_batch, loop, rules[position], batch)

    def paths_of(finished: Iterator[tuple[int, Any]]) -> Iterator[np.ndarray]:
        for _, result in finished:
            if isinstance(result, Failure):
                raise InputError(f"A replicate could not be run: {result.reason} The others are kept.")
            causes.update(result["causes"])
            yield np.frombuffer(base64.b64decode(result["paths"]), "<f4").reshape(len(PATHS), batch_size, -1)

    label = "replicates" if batch_size == 1 else "batches of replicates"
    all_batches = paths_of(journal.results(numbers, task, workers, label))
    results = [_tallied(loop, rule, islice(all_batches, batches)) for rule in rules]
    return results, causes


def _tallied(loop: Loop, rule: HarvestRule, batches: Iterator[np.ndarray]) -> RuleResult:
    """One rule's result, from all its batches."""
    settings = loop.settings
    model = loop.model
    rivals = () if loop.truths is None else loop.truths.rivals
    tally = Tally(settings.years, model.blim, settings.highest_f)
    by_rival = {rival: Tally(settings.years, model.blim, settings.highest_f) for rival in rivals}
    # Single replicates are tallied many at a time, which is far quicker.
    while some := list(islice(batches, TOGETHER // loop.procedure.batch)):
        still_wanted = settings.replicates - tally.count  # the last batch may hold more
        paths = np.hstack(some)[:, :still_wanted].astype(float)
        if loop.truths is not None:
            owners = loop.truths.of(range(tally.count, tally.count + paths.shape[1]))
            for position in np.unique(owners):
                by_rival[rivals[position]].add(paths[:, owners == position])
        tally.add(paths)
    result = rule_result(rule, tally, model.first_year, model.fit.units["catch"])
    if loop.truths is None:
        return result
    return replace(result, by_rival=terms_by_rival(rule, by_rival, model.first_year))


def _unfished(planned: Design) -> RuleResult:
    """The same futures with no catch, which are quick enough to run here."""
    settings = planned.loop.settings
    no_fishing = HarvestRule(f=0.0)
    loop = replace(planned.loop, procedure=NoFishing(), settings=settings.replace(tac_limits=None))
    tally = Tally(settings.years, planned.model.blim)
    for first in range(0, settings.replicates, TOGETHER):
        paths, _ = loop.run(no_fishing, range(first, min(first + TOGETHER, settings.replicates)))
        tally.add(paths)
    return rule_result(no_fishing, tally, planned.model.first_year)
