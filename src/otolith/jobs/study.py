"""A simulation study, from its file to its tables and report."""

from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from otolith.config.study_file import read_study
from otolith.diagnostics.study import replicate_task, summarise_cases, task_numbers
from otolith.storage.journal import fingerprint, open_journal
from otolith.storage.output import Kind, check_destination, publish, table_files
from otolith.storage.workbook import WORKBOOK
from otolith.workers.parallel import Workers


def study(
    file: str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    report: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Run a study file. With `out`, results are written there, and an interrupted study resumes.

    Returns:
        A row per case, estimator and target: truth, mean, bias, sd, rmse, mean_se, coverage, on_bound, failed, fits.
    """
    with Workers(jobs, scheduler) as workers:
        return run_study(
            Path(file), None if out is None else Path(out), {"replicates": replicates, "seed": seed}, report, workers
        )


def run_study(file: Path, out: Path | None, changes: Mapping[str, Any], report: bool, workers: Workers) -> pd.DataFrame:
    plan, cases = read_study(file, {key: value for key, value in changes.items() if value is not None})
    if out is not None:
        check_destination(out, Kind.STUDY, ["summary.csv", "failures.csv", "report.html", WORKBOOK], [file])
    with open_journal(out, Kind.STUDY, fingerprint("study", plan.seed, cases)) as journal:
        numbers, task = task_numbers(cases, plan.replicates), partial(replicate_task, cases, plan.seed)
        summary, failures, members = summarise_cases(cases, journal.results(numbers, task, workers, "replicates"))
        if out is not None:
            files = table_files({"summary": summary, "failures": failures}, workbook=report)
            if report:
                from otolith.report.page import study_page

                files |= study_page(plan, summary, failures, members, workers.at_hand())
            publish(out, Kind.STUDY, files)
    return summary
