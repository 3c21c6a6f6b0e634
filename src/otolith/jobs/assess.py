"""The whole job: read, fit, diagnose, advise, save and report."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from otolith.advice import Advice
from otolith.config.loading import Setup, load_setup, setup_from
from otolith.config.sections import SECTIONS, checked_sections
from otolith.data import Dataset
from otolith.diagnostics import Finding
from otolith.display import figure_of, html_of
from otolith.errors import InputError, WorkersLostError
from otolith.jobs.cases import Case, requested_models, robustness_settings, run_case, variant_cases
from otolith.models import MODELS, Model, model_class
from otolith.models.own import AbsentModel
from otolith.outcomes import Record, with_hindsight
from otolith.printing import printable
from otolith.report.terminal import summary_text
from otolith.results import Fit
from otolith.robustness import Robustness
from otolith.storage.atomic import exclusive
from otolith.storage.output import (
    FOLDER_NAMES,
    INDEX,
    Kind,
    check_destination,
    claimed,
    is_folder_name,
    publish,
    table_files,
    written_before,
)
from otolith.storage.saved import VARIANTS, json_files, read_record, result_tables
from otolith.storage.workbook import WORKBOOK, workbook_bytes
from otolith.workers.parallel import Workers

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Place = str | PathLike[str]
REPORT = "report.html"


class Assessment(Record):
    """The results of `assess`, or of `load`. Each mapping is by model name, but `variants` by the variants' names."""

    def __init__(self, *fields: Any, **named: Any) -> None:
        super().__init__(*fields, **named)
        for name, outcome in self.outcomes.items():  # so that a fit is plotted and compared as it was assessed
            own = Record(outcome.fit.data, {name: outcome}, settings=self.settings, version=self.version)
            vars(outcome.fit)["_record"] = own

    @property
    def fits(self) -> dict[str, Fit]:
        return {name: outcome.fit for name, outcome in self.outcomes.items()}

    @property
    def diagnostics(self) -> dict[str, Mapping[str, Finding]]:
        return {name: outcome.diagnostics for name, outcome in self.outcomes.items() if outcome.diagnostics is not None}

    @property
    def advice(self) -> dict[str, Advice]:
        return {name: outcome.advice for name, outcome in self.outcomes.items() if outcome.advice is not None}

    @property
    def robustness(self) -> Robustness | None:
        """The lead model's results under rival assumptions, if it has any."""
        return self.outcomes[self.lead].robustness

    def __getitem__(self, model: str) -> Fit:
        return self.outcomes[model].fit

    def __repr__(self) -> str:
        return summary_text(self)

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        return html_of("assessment", self)

    def plot(self, name: str = "summary") -> "Figure":
        """Any of the report's figures by its file's name, such as "overlay" or "adapt_residuals"; or the lead's."""
        return figure_of("record", self, name)

    def save(self, folder: Place, *, report: bool = True) -> None:
        """Write the results and the report, replacing those of an earlier assessment all at once."""
        with claimed(Path(folder), Kind.ASSESSMENT, _main_files(self.outcomes, self.variants, report)):
            save(self, Path(folder), report, Workers(1))


def assess(
    data: Place | Dataset,
    models: str | Model | list[str | Model] | None = None,
    *,
    out: Place | None = None,
    config: Place | None = None,
    settings: Mapping[str, Any] | None = None,
    report: bool = True,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Assessment:
    """Fit, diagnose and advise.

    Args:
        data: a path that `read` takes, or data already read.
        models: names or settings objects. By default, every model that suits the data.
        out: a folder to write the results and the report to.
        config: a TOML file, SAM's model.cfg, or a saved SAM fit to repeat on these data.
        settings: sections as in assessment.toml, such as `{"data": {"last_year": 2014}}`. They override the files.
        jobs: worker processes; by default all cores. `scheduler` is the address of a Dask cluster instead.
    """
    chosen, setup = chosen_models(models), setup_of(data, config, settings)
    with Workers(jobs, scheduler) as workers:
        return run(setup, chosen, None if out is None else Path(out), workers, seed=seed, report=report)


def load(folder: Place) -> Assessment:
    """Open saved results, whole. They are plain data: nothing in them is executed."""
    return _public(_with_hindsight(read_record(Path(folder))))


def _with_hindsight(saved: Record) -> Record:
    variants = {name: _with_hindsight(variant) for name, variant in saved.variants.items()}
    return replace(saved, outcomes=with_hindsight(saved.outcomes), variants=variants)


def _public(record: Record) -> Assessment:
    variants = {name: _public(variant) for name, variant in record.variants.items()}
    return Assessment(**(vars(record) | {"variants": variants}))


def chosen_models(models: str | Model | list[str | Model] | None) -> list[str | Model]:
    chosen = list(models) if isinstance(models, list | tuple | set) else [] if models is None else [models]
    if not all(isinstance(model, str | Model) for model in chosen):
        raise InputError('Give models by name or as settings objects, such as "adapt" or otolith.Adapt().')
    return chosen


def setup_of(data: Place | Dataset, config: Place | None, settings: Mapping[str, Any] | None) -> Setup:
    if not isinstance(data, str | PathLike | Dataset):
        raise InputError(f"Give a path, or data from otolith.read or a from_frame method, not a {type(data).__name__}.")
    if not isinstance(data, Dataset):
        return load_setup(Path(data), None if config is None else Path(config), settings)
    if config is not None:
        raise InputError("A configuration file can change how the data are read, so give their path with it.")
    return setup_from(data, checked_sections(settings or {}, "The settings"))


def run(
    setup: Setup,
    chosen: list[str | Model],
    out: Path | None,
    workers: Workers,
    *,
    seed: int | None = None,
    report: bool = True,
    fit_only: bool = False,
) -> Assessment:
    """Every setting and the destination are checked before the first fit."""
    _check_own_models(chosen)
    base = Case.of(setup, requested_models(setup, chosen), seed)
    variants = {} if fit_only else variant_cases(setup, chosen, seed)
    base = replace(base, robustness=robustness_settings(setup))
    names = _main_files([model.name for model in base.models], variants, report)
    names.append(REPORT)  # even if none is made now, since `otolith report` would need its place
    inputs = [path for case in (base, *variants.values()) for path in case.setup.inputs]
    with claimed(out, Kind.ASSESSMENT, names, inputs):
        assessment = _public(run_case(base, workers, variants, fit_only=fit_only, report=report and out is not None))
        if out is not None:
            save(assessment, out, report, workers.at_hand())
    if workers.lost:
        kept = f" The finished work is in {out}, with a failed check for each diagnostic that was cut short."
        raise WorkersLostError(f"{workers.lost}{'' if out is None else kept}")
    return assessment


def _check_own_models(chosen: list[str | Model]) -> None:
    """The name of a user's model becomes that of a folder of results and of a section of settings."""
    reserved = {"figures", "sensitivity", "models", "seed", *SECTIONS} - MODELS.keys()
    classes = {entry: model_class(entry) for entry in chosen if isinstance(entry, str)}
    for model in chosen:
        if isinstance(model, str):
            continue
        if isinstance(model, AbsentModel):
            raise InputError(model.absence)
        name = getattr(model, "name", "")
        place = f"The class {type(model).__name__} has the name {name!r}"
        if not is_folder_name(name):
            raise InputError(f"{place}, which cannot be that of a folder. Give it a `name` of {FOLDER_NAMES}.")
        folder = name.casefold()  # Windows and macOS take Cod and cod for one folder
        if folder in reserved or folder.endswith((".csv", ".html", ".json", ".xlsx")):
            raise InputError(f"{place}, which Otolith keeps for its own files and settings. Give it another `name`.")
        namesake = classes.setdefault(folder, type(model))
        if namesake is not type(model):
            raise InputError(f"{place}, as {namesake.__name__} has. Rename your own to assess both together.")


def _main_files(models: Iterable[str], variants: Iterable[str], report: bool) -> list[str]:
    """The files of an assessment that are known before it is made, to check the destination with."""
    names = [INDEX, *(f"{model}/result.json" for model in models)]
    names += [f"{VARIANTS}/{variant}/{INDEX}" for variant in variants]
    if report:
        names += [REPORT, WORKBOOK]
    return names


def save(record: Record, folder: Path, report: bool, workers: Workers) -> None:
    tables = result_tables(record)
    shown = _report_files(record, tables, workers) if report else {}
    publish(folder, Kind.ASSESSMENT, {**json_files(record), **table_files(tables), **shown})


def redraw(folder: Path, workers: Workers) -> Path:
    """Make the report again from saved results, and give its path."""
    is_one_model = not (folder / INDEX).is_file() and (folder.resolve().parent / INDEX).is_file()
    top = folder.resolve().parent if is_one_model else folder
    whole = top.resolve().parent.parent
    if f"{VARIANTS}/{top.resolve().name}/{INDEX}" in written_before(whole):  # a variant is shown in its base's report
        top = whole
    with exclusive(top):  # or another run could swap in results that this report does not describe
        record = load(top)
        check_destination(top, Kind.ASSESSMENT, [REPORT, WORKBOOK])
        files = _report_files(record, result_tables(record), workers)
        kept = [name for name in written_before(top) if name != REPORT and not name.startswith("figures/")]
        publish(top, Kind.ASSESSMENT, files, keeping=kept)
    return top / REPORT


def _report_files(record: Record, tables: Mapping[str, "pd.DataFrame"], workers: Workers) -> dict[str, str | bytes]:
    from otolith.report.page import assessment_page

    return assessment_page(record, workers, {WORKBOOK: partial(workbook_bytes, tables)})
