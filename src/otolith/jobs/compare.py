"""Comparing runs, from saved results to tables and a report."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from otolith.comparison import Comparison, Run, compared, with_variants
from otolith.diagnostics.settings import BASE
from otolith.errors import InputError, suggest
from otolith.jobs.assess import REPORT, Place, load
from otolith.outcomes import Outcome, Record
from otolith.results import Fit
from otolith.storage.output import Kind, claimed, publish, table_files
from otolith.storage.workbook import WORKBOOK
from otolith.workers.parallel import Workers

MOST_RUNS = 50
Source = Place | Record | Fit


def compare(
    *runs: Source | Sequence[Source] | Mapping[str, Source],
    model: str | None = None,
    out: Place | None = None,
    report: bool = True,
) -> Comparison:
    """Set runs side by side: what differs in their data and settings, and what that does to the results.

    Args:
        runs: folders of saved results, assessments or fits; or one list of them, or one mapping by name. The others
            are set against the first. A single assessment is compared with its variants.
        model: the model to take from each run. By default, the one that leads it.
        out: a folder to write the tables and the report to.
    """
    given: Any = runs[0] if len(runs) == 1 and isinstance(runs[0], list | tuple | Mapping) else runs
    sources = list(given.values() if isinstance(given, Mapping) else given)
    if len(sources) > MOST_RUNS:
        raise InputError(f"{len(sources)} runs are more than the limit of {MOST_RUNS}.")
    records = [_record(source) for source in sources]
    labels = [str(name) for name in given] if isinstance(given, Mapping) else _labels(sources, records)
    if len(records) == 1:
        _require(model, {BASE: records[0], **records[0].variants})
        named = with_variants(records[0], model)
    else:
        by_label = dict(zip(_distinct(labels), records, strict=True))
        _require(model, by_label)
        named = {label: Run(record, model or record.lead) for label, record in by_label.items()}
    if len(named) < 2:
        raise InputError("Give at least two runs to compare, or one assessment that has variants.")
    if out is None:
        return compared(named)
    folders = [Path(source) for source in sources if isinstance(source, str | PathLike)]
    return _written(named, Path(out), folders, report)


def _written(runs: Mapping[str, Run], out: Path, folders: list[Path], report: bool) -> Comparison:
    """Compare the runs, which were read from `folders`, and write the comparison to `out`."""
    with claimed(out, Kind.COMPARISON, [REPORT, WORKBOOK, "comparison.csv"], folders):
        if any(out.resolve() == folder.resolve() for folder in folders):  # a model's folder has no manifest of its own
            raise InputError(f"{out} holds other results, which are being compared. Choose another --out.")
        done = compared(runs)
        files = table_files(done.tables, workbook=report)
        if report:
            from otolith.report.comparison_page import comparison_page

            files |= comparison_page(done, Workers(1))
        publish(out, Kind.COMPARISON, files)
    return done


def _record(source: object) -> Record:
    if isinstance(source, Record):
        return source
    if isinstance(source, Fit):
        return source.record or Record(source.data, {source.model.name: Outcome(source)})
    if not isinstance(source, str | PathLike):
        raise InputError(f"Give folders of saved results, assessments or fits, not a {type(source).__name__}.")
    if not Path(source).expanduser().is_dir():
        raise InputError(f"{source}: there is no such folder. Give the --out of assess or fit.")
    return load(Path(source).expanduser())


def _labels(sources: list[Source], records: list[Record]) -> list[str]:
    """A folder goes by as much of its path as tells it from the others, and anything else by its stock or model."""
    paths = {i: Path(os.path.abspath(s)).parts for i, s in enumerate(sources) if isinstance(s, str | PathLike)}  # noqa: PTH100
    depth = 1
    while len({parts[-depth:] for parts in paths.values()}) < len(set(paths.values())):
        depth += 1
    names = [record.data.name for record in records]
    if len(set(names)) < len(names):
        names = [record.lead for record in records]
    if len(set(names)) < len(names):
        names = [f"run {number}" for number in range(1, len(names) + 1)]
    return ["/".join(paths[i][-depth:]) if i in paths else name for i, name in enumerate(names)]


def _distinct(labels: list[str]) -> list[str]:
    counts, distinct = Counter[str](), []
    for label in labels:
        counts[label] += 1
        distinct.append(label if counts[label] == 1 else f"{label} ({counts[label]})")
    return distinct


def _require(model: str | None, records: Mapping[str, Record]) -> None:
    for label, record in records.items():
        if model is not None and model not in record.outcomes:
            raise InputError(f"{label} has no fit of '{model}'. {suggest(model, record.outcomes)}")
