"""`check` and `init`: looking at data without fitting them."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from otolith.config.loading import Setup, load_setup
from otolith.config.template import SHARED_SECTIONS, template
from otolith.data import CATCH, AgeTable, BiomassSeries, Stock
from otolith.data.consistency import cohort_pairs
from otolith.errors import InputError
from otolith.jobs.cases import robustness_settings, variant_cases
from otolith.models import MODELS
from otolith.results.formatting import figure
from otolith.settings import SETTINGS_FILE
from otolith.storage.atomic import write_text
from otolith.storage.output import Kind, claimed, publish
from otolith.workers.parallel import Workers


def refusals(setup: Setup) -> dict[str, str]:
    """By model, why these data cannot feed it, or an empty string."""
    found = {}
    for name, kind in SHARED_SECTIONS.items():
        setup.section(name, kind)
    variant_cases(setup)
    robustness_settings(setup)
    for name in MODELS:
        model = setup.model(name)
        try:
            setup.prepared(model)
            found[name] = ""
        except InputError as error:
            found[name] = str(error)
    return found


def _extent(table: AgeTable) -> dict[str, Any]:
    return {
        "years": [table.years[0], table.years[-1]],
        "ages": [table.ages[0], table.ages[-1]] if table.by_age else None,
        "missing": int(np.isnan(table.values).sum()),
        "cohort_consistency": {age: r for age, (*_, r) in cohort_pairs(table).items()},
    }


def describe(setup: Setup) -> dict[str, Any]:
    data = setup.data
    found: dict[str, Any] = {"name": data.name, "kind": data.kind, "years": [data.years[0], data.years[-1]]}
    if (catch := data.series().get(CATCH)) is not None:
        found |= _extent(catch) | {"catch_numbers_total" if catch.by_age else "catch_total": np.nansum(catch.values)}
    if isinstance(data, Stock):
        found |= {"plus_group": data.plus_group, "fbar_ages": data.fbar_ages}
        found["tables"] = {
            kind: {"file": table.source, "total": np.nansum(table.values)} for kind, table in data.tables.items()
        }
        found["fleets"] = [
            {"name": fleet.name, **_extent(fleet.catch), "total": np.nansum(fleet.catch.values), "is_sum": fleet.is_sum}
            for fleet in data.fleets
        ]
    if isinstance(data, BiomassSeries) and data.effort is not None:
        found["effort"] = _extent(data.effort) | {"total": np.nansum(data.effort.values)}
    found["surveys"] = [
        {"name": s.name, **_extent(s.index), "total": np.nansum(s.index.values)}
        | ({"timing": s.timing, "measures": s.measure} if isinstance(data, Stock | BiomassSeries) or s.by_age else {})
        for s in data.surveys
    ]
    found["sources"] = [asdict(decision) for decision in data.decisions]
    models = {name: {"suits": not reason, "reason": reason} for name, reason in refusals(setup).items()}
    return found | {"warnings": (*filter(None, data.obstacles.values()), *data.warnings), "models": models}


def _series_text(found: dict[str, Any], total: float) -> str:
    parts = ["{}-{}".format(*found["years"])] + (["ages {}-{}".format(*found["ages"])] if found["ages"] else [])
    if "timing" in found:
        parts.append("{}, at {:g}-{:g} of the year".format(found["measures"], *found["timing"]))
    parts.append(f"sum {figure(total, 6)}")
    if correlations := list(found["cohort_consistency"].values()):
        parts.append(f"cohort consistency r = {min(correlations):.2f} to {max(correlations):.2f}")
    return ", ".join(parts)


def _source_lines(sources: list[dict[str, Any]]) -> list[str]:
    """Each file, and beneath it each of its columns."""
    lines = []
    for source in dict.fromkeys(decision["source"] for decision in sources):
        own = sorted((d for d in sources if d["source"] == source), key=lambda decision: bool(decision["column"]))
        lines += [f"  {source}:"] if own[0]["column"] else []
        for decision in own:
            place = f"    '{decision['column']}'" if decision["column"] else f"  {source}"
            verdict = decision["taken_as"] or ("LEFT OUT" if decision["doubtful"] else "left out")
            lines.append(f"{place}: {verdict} ({decision['reason']})")
    return lines


def description_text(found: dict[str, Any]) -> str:
    lines = [f"{found['name']}: {found['kind']}"]
    if "ages" in found:
        lines.append(f"  catch: {_series_text(found, found.get('catch_numbers_total', found.get('catch_total', 0.0)))}")
    if "effort" in found:
        lines.append(f"  effort: {_series_text(found['effort'], found['effort']['total'])}")
    if "tables" in found:
        lines += [f"    fleet '{fleet['name']}': {_series_text(fleet, fleet['total'])}" for fleet in found["fleets"]]
        oldest = "a plus group" if found["plus_group"] else "not a plus group"
        lines.append("  oldest age is {}; mean F over ages {}-{}".format(oldest, *found["fbar_ages"]))
    lines += [f"  survey '{survey['name']}': {_series_text(survey, survey['total'])}" for survey in found["surveys"]]
    if doubtful := [d["column"] or d["source"] for d in found["sources"] if d["doubtful"]]:
        lines += ["", f"LEFT OUT, though like catch or a survey: {', '.join(doubtful)}"]
    lines += ["", "Taken as:", *_source_lines(found["sources"])]
    lines += ["", "Warnings:" if found["warnings"] else "No warnings.", *(f"  - {text}" for text in found["warnings"])]
    lines += ["", "Models:"]
    lines += [f"  {name}: {'yes' if m['suits'] else 'no. ' + m['reason']}" for name, m in found["models"].items()]
    return "\n".join(lines) + "\n"


def plot_data(setup: Setup, out: Path) -> None:
    from otolith.report.page import data_page

    with claimed(out, Kind.PLOTS, ["report.html"], setup.inputs):
        publish(out, Kind.PLOTS, data_page(setup.data, Workers(1)))


def write_template(path: Path, out: Path | None, overrides: dict[str, Any]) -> Path:
    """An existing file is never replaced."""
    target = out or (path if path.is_dir() else path.parent)
    target = target / SETTINGS_FILE if target.is_dir() or not target.suffix else target
    if target.exists():
        raise InputError(f"{target} exists already. Edit it, or write another with --out FILE.")
    setup = load_setup(path, None, overrides)
    source = setup.inputs[1]
    try:
        location = Path(os.path.relpath(source.resolve(), target.parent.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        location = source.resolve().as_posix()
    by_age = isinstance(setup.data, Stock)
    worthwhile = {
        name: reason for name, reason in refusals(setup).items() if by_age or "needs catch at age" not in reason
    }
    write_text(
        target,
        template(
            setup.data, worthwhile, setup.sections | {"data": setup.sections.get("data", {}) | {"path": location}}
        ),
    )
    return target
