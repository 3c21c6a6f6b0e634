"""A closed-loop evaluation, from the data to its tables and report."""

import base64
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from otolith.advice import AdviceSettings
from otolith.advice.advice import refusal
from otolith.config.loading import Setup
from otolith.data import Dataset
from otolith.errors import InputError
from otolith.evaluation import EvaluationSettings, best_rule, performance
from otolith.evaluation.design import Design, design
from otolith.evaluation.loop import PATHS, Loop, NoFishing
from otolith.evaluation.performance import Evaluation, RuleResult
from otolith.evaluation.procedures import Rule
from otolith.evaluation.tally import Tally
from otolith.jobs.assess import REPORT, Place, chosen_models, setup_of
from otolith.jobs.cases import requested_models, seed_of
from otolith.models import MODELS, Model
from otolith.results import Fit
from otolith.storage.journal import Journal, fingerprint, open_journal
from otolith.storage.output import Kind, check_destination, publish, table_files
from otolith.storage.workbook import WORKBOOK
from otolith.workers.parallel import Failure, Workers

Function = Callable[[Dataset], float]
_TABLES = ("performance", "performance_details", "trajectories", "failures")
_AT_ONCE = 100
"""Replicates are tallied this many at a time."""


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
) -> Evaluation:
    """Test harvest rules in closed loop. With `out`, results are written there, and an interrupted run resumes.

    The arguments are those of `assess`, and `settings` takes the section `evaluation`.

    Args:
        data: or a fit, on which the operating model is conditioned as it stands.
        models: the operating model is conditioned on the first of these whose fit is sound.
        procedure: a model to refit every year, or your function from each year's data to the next year's catch.
    """
    is_function = callable(procedure) and not isinstance(procedure, type)
    if not (procedure is None or isinstance(procedure, Model) or is_function):
        raise InputError("The procedure is a model, such as otolith.Adapt(), or a function from data to a catch.")
    chosen: list[str | Model] | Fit = chosen_models(models)
    if isinstance(data, Fit):
        if chosen or {"data", "models", data.model.name} & set(settings or ()):
            raise InputError("A fit brings its own data and model. To change either, give the data instead.")
        chosen, data = replace(data), data.data  # a copy has no assessment to send to the workers
    setup = setup_of(data, config, settings)
    with Workers(jobs, scheduler) as workers:
        folder = None if out is None else Path(out)
        return run_evaluation(setup, chosen, folder, workers, procedure=procedure, seed=seed, report=report)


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
    advice, settings = setup.section("advice", AdviceSettings), setup.section("evaluation", EvaluationSettings)
    if procedure is None and settings.model is not None:
        procedure = setup.model(settings.model)
        if isinstance(chosen, Fit) and chosen.model.name == settings.model:
            procedure = chosen.model
    elif procedure is not None:
        if settings.model is not None:
            raise InputError("Give a procedure or evaluation.model, and not both.")
        settings = settings.replace(assessment="full")
    if out is not None:
        check_destination(out, Kind.EVALUATION, [*(f"{name}.csv" for name in _TABLES), REPORT, WORKBOOK], setup.inputs)
    fit, passed_over = _conditioning_fit(setup, chosen)
    inner: Fit | Function | None = fit if settings.assessment == "full" else None
    if isinstance(procedure, Model):
        setup.prepared(procedure)
        inner = fit if procedure == fit.model else procedure.fit(setup.data)
    elif procedure is not None:
        inner = procedure
    with np.errstate(all="ignore"):
        planned = design(fit, inner, advice, settings, seed)
    name = fingerprint("evaluate", fit, inner, advice, settings.replace(replicates=1), planned.rules, seed)
    with open_journal(out, Kind.EVALUATION, name) as journal:
        results, causes = _results(planned, journal, workers)
        unfished = _unfished(planned)
        done = _evaluation(planned, results, unfished, causes, [*fit.warnings, *passed_over])
        if out is not None:
            tables = (done.performance, done.details, done.trajectories, done.failures)
            files = table_files(dict(zip(_TABLES, tables, strict=True)), workbook=report)
            if report:
                from otolith.report.evaluation_page import evaluation_page

                files |= evaluation_page(done, planned, results, unfished, workers.at_hand())
            publish(out, Kind.EVALUATION, files)
    return done


def _conditioning_fit(setup: Setup, chosen: list[str | Model] | Fit) -> tuple[Fit, list[str]]:
    """The first sound fit that can be carried forward, and a warning for each unsound one before it."""
    for name in MODELS.keys() & setup.sections.keys():
        setup.model(name)
    if isinstance(chosen, Fit):
        if reason := _unsoundness(chosen):
            raise InputError(f"No operating model can be conditioned on this fit. {reason}")
        return chosen, []
    entries, reasons, unsound = requested_models(setup, chosen) or list(MODELS), {}, list[str]()
    for model in [setup.model(entry) if isinstance(entry, str) else entry for entry in entries]:
        try:
            setup.prepared(model)
            fit = setup.beside_saved(model.fit(setup.data))
        except InputError as error:
            if len(entries) == 1 or setup.sections.get(model.name):
                raise
            reasons[model.name] = str(error)
            continue
        reasons[model.name] = _unsoundness(fit)
        if not reasons[model.name]:
            return fit, unsound
        unsound.append(f"The operating model is not conditioned on {model.name}. {reasons[model.name]}")
    listed = "".join(f"\n  {name}: {why}" for name, why in reasons.items())
    raise InputError(f"There is no sound fit to condition an operating model on.{listed}")


def _unsoundness(fit: Fit) -> str:
    return refusal(fit) or ("It does not estimate F and biomass." if fit.terminal is None else "")


def _batch(loop: Loop, rule: Rule, batch: int) -> dict[str, Any]:
    """Single precision is far finer than the Monte Carlo error, and halves the journal."""
    size = loop.procedure.batch
    paths, causes = loop.run(rule, range(batch * size, (batch + 1) * size))
    return {"paths": base64.b64encode(paths.astype("<f4").tobytes()).decode(), "causes": causes}


def _results(planned: Design, journal: Journal, workers: Workers) -> tuple[list[RuleResult], Counter[str]]:
    """A task is one batch of one rule. Its number does not depend on the replicates, so a run can be extended."""
    loop, rules, settings = planned.loop, planned.rules, planned.loop.settings
    size, causes, results = loop.procedure.batch, Counter[str](), []
    batches = -(-settings.replicates // size)
    numbers = (np.arange(batches) * len(rules) + np.arange(len(rules))[:, None]).ravel()

    def task(number: int) -> Callable[[], dict[str, Any]]:
        return partial(_batch, loop, rules[number % len(rules)], number // len(rules))

    def paths_of(finished: Iterator[tuple[int, Any]]) -> Iterator[np.ndarray]:
        for _, result in finished:
            if isinstance(result, Failure):
                raise InputError(f"A replicate could not be run: {result.reason} The others are kept.")
            causes.update(result["causes"])
            yield np.frombuffer(base64.b64decode(result["paths"]), "<f4").reshape(len(PATHS), size, -1)

    paths = paths_of(journal.results(numbers, task, workers, "replicates" if size == 1 else "batches of replicates"))
    for rule in rules:
        tally, own = Tally(settings.years, planned.blim, settings.highest_f), islice(paths, batches)
        while some := list(islice(own, max(_AT_ONCE // size, 1))):
            tally.add(np.hstack(some)[:, : settings.replicates - tally.count].astype(float))
        results.append(performance.rule_result(rule, tally, planned.world.first_year, planned.world.fit.units["catch"]))
    return results, causes


def _unfished(planned: Design) -> RuleResult:
    """The same futures with no catch, which is quick enough to do here."""
    settings, rule = planned.loop.settings, Rule(0.0, 0.0, 0.0)
    loop = replace(planned.loop, procedure=NoFishing(), settings=settings.replace(tac_limits=None))
    tally = Tally(settings.years, planned.blim)
    for first in range(0, settings.replicates, _AT_ONCE):
        tally.add(loop.run(rule, range(first, min(first + _AT_ONCE, settings.replicates)))[0])
    return performance.rule_result(rule, tally, planned.world.first_year)


def _evaluation(
    planned: Design, results: list[RuleResult], unfished: RuleResult, causes: Counter[str], warnings: list[str]
) -> Evaluation:
    replicates, best = planned.loop.settings.replicates, best_rule.best_of(results, unfished)
    details = pd.concat([result.terms for result in results], ignore_index=True)
    details["precautionary"] = np.repeat([best_rule.is_precautionary(each, unfished) for each in results], 3)
    world, shown = planned.world, best_rule.shown_of(results, unfished)
    warnings = [*warnings, *planned.warnings, *best_rule.unlike_the_past(shown, world.fit, world.first_year)]
    return Evaluation(
        details[performance.COLUMNS],
        details,
        pd.concat([result.years for result in results], ignore_index=True),
        pd.DataFrame(causes.most_common(), columns=["cause", "count"]),
        None if best is None else (best.rule.f, best.rule.btrigger),
        best_rule.headline(results, unfished, replicates, planned.provisional),
        tuple(planned.description),
        (*warnings, *best_rule.failures(results, causes), *best_rule.cautions(results, unfished, replicates)),
    )
