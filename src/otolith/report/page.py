"""The pages of an assessment, of data alone, and of a study."""

from functools import partial
from typing import Any

import pandas as pd

from otolith.comparison import sensitivity
from otolith.config.study_file import Plan
from otolith.data import Dataset
from otolith.outcomes import Outcome, Record
from otolith.report.blocks import Block, Gallery, Jobs, page_files, table_block
from otolith.report.checks import check_grid
from otolith.report.comparison_page import comparison_groups
from otolith.report.data_figures import study_recovery
from otolith.report.plots import Plot
from otolith.report.sections import data_blocks, model_groups, settings_block, sheet_blocks
from otolith.report.terminal import extent, verdict
from otolith.workers.parallel import Workers

MOST_TARGETS = 12


def _model(name: str, outcome: Outcome, record: Record, gallery: Gallery) -> dict[str, Any]:
    return {
        "name": name,
        "outcome": outcome,
        "verdict": verdict(outcome),
        "sheet": sheet_blocks(name, outcome, gallery),
        "groups": model_groups(name, outcome, gallery, is_lead=name == record.lead),
        "warnings": [warning for warning in outcome.warnings if warning not in record.data.warnings],
    }


def _provenance(record: Record) -> list[Block]:
    sections = {name: values for name, values in record.settings.items() if isinstance(values, dict) and values}
    blocks = [settings_block(f"Settings: {name}", values) for name, values in sections.items()]
    if record.data.checksums:
        checksums = pd.DataFrame(list(record.data.checksums.items()), columns=["file", "SHA-256"])
        blocks.append(table_block("Input files", checksums, fold=True))
    return blocks


def assessment_page(record: Record, workers: Workers, beside: Jobs | None = None) -> dict[str, str | bytes]:
    gallery, variants = Gallery(), sensitivity(record)
    models = {name: _model(name, outcome, record, gallery) for name, outcome in record.outcomes.items()}
    lead = models.pop(record.lead)
    return page_files(
        "assessment.html",
        gallery,
        workers,
        beside,
        title=record.data.name,
        subtitle=extent(record.data),
        record=record,
        lead=lead,
        others=list(models.values()),
        warnings=len(record.data.warnings) + len(lead["warnings"]),
        grid=check_grid(record),
        comparison=gallery.exhibits("", record.exhibits, lead["outcome"].fit.units),
        variants=variants,
        variant_groups={} if variants is None else comparison_groups(variants, gallery, "sensitivity_"),
        data=[*data_blocks(record.data, gallery), *_provenance(record)],
    )


def data_page(data: Dataset, workers: Workers) -> dict[str, str | bytes]:
    gallery = Gallery()
    blocks = data_blocks(data, gallery)
    return page_files(
        "simple.html",
        gallery,
        workers,
        title=data.name,
        subtitle=extent(data),
        warnings=data.warnings,
        blocks=blocks,
    )


def study_page(
    plan: Plan, summary: pd.DataFrame, failures: pd.DataFrame, members: set[str], workers: Workers
) -> dict[str, str | bytes]:
    gallery, blocks = Gallery(), []
    note = "Trajectories are ratios to the truth. Coverage, on bound and failed are shares of 1."
    targets = sorted(summary.target.unique(), key=lambda name: name in members)  # those by age or survey come last
    for number, target in enumerate(targets, 1):
        rows = summary[summary.target == target]
        if number <= MOST_TARGETS and rows.fits.any():
            shows = "Each estimator's mean and SD against the truth, and its coverage, as in the table below."
            blocks += gallery.figures("", {f"target_{number}": Plot(target, "", shows, partial(study_recovery, rows))})
        blocks.append(
            table_block(
                f"Results: {target}", rows.drop(columns="target"), note, fold=None if number <= MOST_TARGETS else True
            )
        )
    if len(failures):
        blocks.insert(0, table_block("Failed fits", failures, "They are left out of the other figures."))
    subtitle = f"Simulated data: {plan.replicates:,} replicates of each case, seed {plan.seed}"
    blocks.append(settings_block("The study", plan.model_dump(exclude_defaults=True)))
    return page_files("simple.html", gallery, workers, title=plan.title, subtitle=subtitle, warnings=(), blocks=blocks)
