"""The files of saved results, and reading them back."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from otolith.advice.points import points_by_name
from otolith.data import AgeTable
from otolith.errors import InputError
from otolith.models import MODELS
from otolith.outcomes import Outcome, Record
from otolith.results import Exhibit
from otolith.storage.codec import decode, encode, json_text
from otolith.storage.migrations import FORMAT_VERSION, migrated
from otolith.storage.output import table_text
from otolith.storage.writer import csv_text
from otolith.version import __version__

INDEX = "assessment.json"
_STATE = "state.json"


def _stamped(content: Mapping[str, Any]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "otolith_version": __version__, **content}


def _lossless(content: Mapping[str, Any]) -> str:
    return json.dumps(_stamped({key: encode(value) for key, value in content.items()}), allow_nan=False) + "\n"


def _by_age(table: AgeTable) -> str:
    return csv_text(
        [["year", *table.ages], *([year, *row] for year, row in zip(table.years, table.values, strict=True))]
    )


def _exhibit_files(exhibits: Mapping[str, Exhibit]) -> dict[str, str]:
    return {f"{name}.csv": table_text(exhibit.table) for name, exhibit in exhibits.items()}


def result_files(record: Record) -> dict[str, str]:
    index = {key: getattr(record, key) for key in ("data", "skipped", "exhibits", "settings")}
    files = {INDEX: _lossless({"models": list(record.outcomes), **index}), **_exhibit_files(record.exhibits)}
    for name, outcome in record.outcomes.items():
        files |= {f"{name}/{file}": text for file, text in _model_files(outcome, record).items()}
    return files


def _model_files(outcome: Outcome, record: Record) -> dict[str, str]:
    fit, advice = outcome.fit, outcome.advice
    result = {
        "model": fit.model.name,
        "stock": fit.data.name,
        "settings": fit.model.model_dump(),
        "data_settings": record.settings.get("data", {}),
        "input_checksums": record.data.checksums,
        "status": fit.status,
        "remedy": fit.remedy,
        "objective": fit.objective,
        "log_likelihood": fit.log_likelihood,
        "parameters": {name: estimate._asdict() for name, estimate in fit.estimates.items()},
        "at_bound": fit.at_bound,
        "statistics": fit.statistics,
        "residual_kind": "one-step-ahead" if fit.one_step else "observed minus predicted",
        "warnings": [*fit.warnings, *(advice.warnings if advice else ())],
    }
    if outcome.no_advice:
        result["no_advice"] = outcome.no_advice
    files = {
        **_exhibit_files(fit.exhibits),
        "result.json": json_text(_stamped(result)),
        "summary.csv": table_text(fit.summary),
        "residuals.csv": table_text(fit.residuals),
        _STATE: _lossless({"outcome": outcome, "one_step": fit.one_step}),
    }
    tables = {"numbers.csv": fit.numbers_at_age, "fishing_mortality.csv": fit.f_at_age}
    files |= {name: _by_age(table) for name, table in tables.items() if table is not None}
    if outcome.diagnostics is not None:
        values: dict[str, Any] = {"mohn_rho": dict.fromkeys(("ssb", "fbar", "recruitment"))}
        for finding in outcome.diagnostics.values():
            values |= finding.values
            files |= _exhibit_files(finding.exhibits)
        values["not_applicable"] = {name: f.skipped for name, f in outcome.diagnostics.items() if f.skipped}
        values["verdict"] = [
            {"passed": bool(c.passed), "text": c.text, "remedy": "" if c.passed else c.remedy} for c in outcome.checks
        ]
        files["diagnostics.json"] = json_text(values)
    if advice is not None:
        files |= _exhibit_files(advice.exhibits)
        files["reference_points.json"] = json_text(points_by_name(advice.reference_points))
        files["reference_points.csv"] = table_text(advice.reference_points)
        files |= {"forecast.csv": table_text(advice.forecast), "catch_options.csv": table_text(advice.options)}
    return files


def read_record(folder: Path) -> Record:
    """The results in `folder`, or one model's if it is that model's folder."""
    only = folder.resolve().name if (folder / _STATE).is_file() else None
    top = folder.resolve().parent if only else folder
    if not (top / INDEX).is_file():
        raise InputError(f"{folder} holds no saved results ({INDEX} is missing). Give the --out of assess or fit.")
    index = _read(top / INDEX, "models", "data", "skipped", "exhibits", "settings")
    outcomes = {}
    for name in [only] if only else index.pop("models"):
        if name not in MODELS:
            raise InputError(f"{top / INDEX}: '{name}' is not a model.")
        state = _read(top / name / _STATE, "outcome", "one_step")
        outcomes[name] = state["outcome"]
        vars(state["outcome"].fit)["one_step"] = state["one_step"]  # spare it being worked out again
    return Record(index["data"], outcomes, index["skipped"], {} if only else index["exhibits"], index["settings"])


def _read(path: Path, *keys: str) -> dict[str, Any]:
    try:
        content = migrated(json.loads(path.read_text(encoding="utf-8-sig")))
        return {key: decode(content[key]) for key in keys}
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError) as error:
        raise InputError(
            f"{path}: the file is damaged ({type(error).__name__}: {error}). Run the assessment again."
        ) from None
