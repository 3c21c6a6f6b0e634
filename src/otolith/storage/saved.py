"""The files of saved results, and reading them back."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from otolith.advice import Advice
from otolith.comparison import sensitivity
from otolith.data import AgeTable
from otolith.errors import InputError
from otolith.models.own import class_name, is_own, settings_of
from otolith.outcomes import Outcome, Record
from otolith.results import Exhibit
from otolith.results.patterns import pattern_exhibits
from otolith.robustness import Robustness
from otolith.storage.codec import decode, encode, json_text
from otolith.storage.migrations import FORMAT_VERSION, migrated, with_facts
from otolith.storage.output import INDEX, is_plain_name
from otolith.version import __version__

_STATE = "state.json"
VARIANTS = "variants"
Content = TypeVar("Content")


def _stamped(content: Mapping[str, Any]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "otolith_version": __version__, **content}


def _lossless(content: Mapping[str, Any]) -> str:
    return json.dumps(_stamped({key: encode(value) for key, value in content.items()}), allow_nan=False) + "\n"


def _by_age(table: AgeTable) -> pd.DataFrame:
    return pd.DataFrame({"year": table.years} | dict(zip(map(str, table.ages), table.values.T, strict=True)))


def _tables_of(exhibits: Mapping[str, Exhibit]) -> dict[str, pd.DataFrame]:
    return {name: exhibit.table for name, exhibit in exhibits.items()}


def _within(folder: str, files: Mapping[str, Content]) -> dict[str, Content]:
    return {f"{folder}/{name}": content for name, content in files.items()}


def _verdict(outcome: Outcome) -> list[dict[str, Any]]:
    """The checks, without the remedies of those that are passed."""
    return [asdict(check) | {"remedy": "" if check.passed else check.remedy} for check in outcome.checks]


def result_tables(record: Record) -> dict[str, pd.DataFrame]:
    """Every table, by the path of its CSV file without the ending. The lead's come first."""
    tables: dict[str, pd.DataFrame] = {}
    for name in dict.fromkeys([record.lead, *record.outcomes]):
        tables |= _within(name, _model_tables(record.outcomes[name]))
    tables |= _tables_of(record.exhibits)
    if (compared := sensitivity(record)) is not None:
        tables |= _within("sensitivity", compared.tables)
    for name, variant in record.variants.items():
        tables |= _within(f"{VARIANTS}/{name}", result_tables(variant))
    return tables


def _model_tables(outcome: Outcome) -> dict[str, pd.DataFrame]:
    fit, advice = outcome.fit, outcome.advice
    tables = {"summary": fit.summary}
    if advice is not None:
        tables |= {"catch_options": advice.options, "reference_points": advice.reference_points}
        tables |= {"forecast": advice.forecast}
    if outcome.robustness is not None:
        tables |= {"robustness": outcome.robustness.table}
    by_age = {"numbers": fit.numbers_at_age, "fishing_mortality": fit.f_at_age}
    tables |= {name: _by_age(table) for name, table in by_age.items() if table is not None}
    tables |= {"parameters": fit.parameters.reset_index(), "residuals": fit.residuals}
    tables |= {
        "checks": pd.DataFrame(_verdict(outcome), columns=["passed", "text", "remedy", "name", "level"]).astype(
            {"level": str}
        )
    }
    tables |= _tables_of(fit.exhibits) | _tables_of(pattern_exhibits(fit))
    for finding in (outcome.diagnostics or {}).values():
        tables |= _tables_of(finding.exhibits)
    return tables | _tables_of(advice.exhibits if advice else {})


def json_files(record: Record) -> dict[str, str]:
    """All the files but the tables."""
    index = {key: getattr(record, key) for key in ("data", "skipped", "exhibits", "settings")}
    files = {INDEX: _lossless({"models": list(record.outcomes), "variants": list(record.variants), **index})}
    for name, outcome in record.outcomes.items():
        files |= _within(name, _model_files(outcome, record))
    for name, variant in record.variants.items():
        files |= _within(f"{VARIANTS}/{name}", json_files(variant))
    return files


def _model_files(outcome: Outcome, record: Record) -> dict[str, str]:
    fit, advice = outcome.fit, outcome.advice
    result = {
        "model": fit.model.name,
        "stock": fit.data.name,
        "settings": settings_of(fit.model),
        "data_settings": record.settings.get("data", {}),
        "units": asdict(fit.data.units),
        "input_checksums": record.data.checksums,
        "status": fit.status,
        "remedy": fit.remedy,
        "objective": fit.objective,
        "log_likelihood": fit.log_likelihood,
        "parameters": {name: estimate._asdict() for name, estimate in fit.estimates.items()},
        "at_bound": fit.at_bound,
        "statistics": fit.statistics,
        "residual_kind": "one-step-ahead" if fit.one_step else "observed minus predicted",
        "warnings": outcome.warnings,
    }
    if is_own(fit.model):
        result["model_class"] = class_name(fit.model)
    if outcome.no_advice:
        result["no_advice"] = outcome.no_advice
    files = {
        "result.json": json_text(_stamped(result)),
        _STATE: _lossless({"outcome": outcome, "one_step": fit.one_step}),
    }
    if outcome.diagnostics is not None:
        values: dict[str, Any] = {"mohn_rho": dict.fromkeys(("ssb", "fbar", "recruitment"))}
        for finding in outcome.diagnostics.values():
            values |= finding.values
        values["not_applicable"] = {name: f.skipped for name, f in outcome.diagnostics.items() if f.skipped}
        values["grade"] = outcome.grade
        values["verdict"] = _verdict(outcome)
        files["diagnostics.json"] = json_text(values)
    if advice is not None:
        files["reference_points.json"] = json_text(_points_by_name(advice))
    if outcome.robustness is not None:
        files["robustness.json"] = json_text(_over_all_rivals(outcome.robustness))
    return files


def _over_all_rivals(robustness: Robustness) -> dict[str, Any]:
    """The content of robustness.json."""
    content = {name: asdict(interval) for name, interval in robustness.intervals.items()}
    if robustness.forecast is not None:
        content["forecast"] = asdict(robustness.forecast)
    return content


def _points_by_name(advice: Advice) -> dict[str, dict[str, float | str]]:
    """The content of reference_points.json."""
    entries = {}
    for row in advice.reference_points.itertuples():
        entries[row.name] = {"estimate": row.estimate, "low": row.low, "high": row.high}
        if row.name in advice.undetermined:
            entries[row.name]["undetermined"] = advice.undetermined[row.name]
    return entries


def read_record(folder: Path) -> Record:
    """The results in `folder`, or one model's if it is that model's folder."""
    only = folder.resolve().name if (folder / _STATE).is_file() else None
    top = folder.resolve().parent if only else folder
    if not (top / INDEX).is_file():
        raise InputError(f"{folder} holds no saved results ({INDEX} is missing). Give the --out of assess or fit.")
    index = _read(top / INDEX, "models", "data", "skipped", "exhibits", "settings", "variants", "otolith_version")
    outcomes = {}
    for name in [only] if only else index.pop("models"):
        if not isinstance(name, str) or not is_plain_name(name):
            raise InputError(f"{top / INDEX}: '{name}' is not a model.")
        state = _read(top / name / _STATE, "outcome", "one_step")
        if only and (saved_name := state["outcome"].fit.model.name) != name:
            raise InputError(f"{top / name} holds the results of '{saved_name}'. Give the folder that name again.")
        outcomes[name] = state["outcome"]
        vars(state["outcome"].fit)["one_step"] = state["one_step"]  # spare it being worked out again
    variants = {}
    for name in [] if only else index["variants"]:
        if not isinstance(name, str) or not is_plain_name(name) or (top / VARIANTS / name).is_symlink():
            raise InputError(f"{top / INDEX}: '{name}' cannot be the name of a variant's folder.")
        if not (top / VARIANTS / name / INDEX).is_file():
            raise InputError(f"{top}: the results of its variant '{name}' are missing from {VARIANTS}/{name}.")
        variants[name] = read_record(top / VARIANTS / name)
    exhibits = {} if only else index["exhibits"]
    return Record(
        index["data"], outcomes, index["skipped"], exhibits, index["settings"], variants, index["otolith_version"]
    )


def _read(path: Path, *keys: str) -> dict[str, Any]:
    try:
        content = migrated(json.loads(path.read_text(encoding="utf-8-sig")))
        return with_facts({key: decode(content[key]) for key in keys}, content["format_version"])
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError) as error:
        raise InputError(
            f"{path}: the file is damaged ({type(error).__name__}: {error}). Run the assessment again."
        ) from None
