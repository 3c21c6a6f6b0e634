"""Results as strict JSON and back.

Decoding builds only the classes named here and models that are defined already, so it executes nothing from a file.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from otolith.advice import Advice
from otolith.advice.advice import Aim, StatusFigures
from otolith.data import AgeTable, BiomassSeries, Dataset, Fleet, Indicators, Stock, Survey
from otolith.data.decisions import Decision
from otolith.data.supplements import Matrices, Tags
from otolith.data.timed import Timed
from otolith.data.units import Units
from otolith.diagnostics import Check, Finding
from otolith.models import Model, model_class
from otolith.models.own import SavedModel, as_saved, is_own, restored
from otolith.numerics.parameters import ParameterFacts
from otolith.outcomes import Outcome
from otolith.projection.harvest_rule import HarvestRule
from otolith.results import AgeState, BiomassState, Exhibit, Fit, Observations, ProductionState, Trajectory
from otolith.robustness import PooledForecast, Robustness, WiderInterval

# These names and their fields' names are the saved format: a new field needs a default, and a renamed one a migration.
_CLASSES = {
    kind.__name__: kind
    for kind in (
        *(AgeTable, Survey, Fleet, Matrices, Tags, Decision, Dataset, Stock, BiomassSeries, Indicators, Timed, Units),
        *(Fit, ParameterFacts, Trajectory, Observations, Exhibit, AgeState, BiomassState, ProductionState),
        *(Check, Finding, Advice, Aim, HarvestRule, StatusFigures, Outcome, SavedModel),
        *(Robustness, WiderInterval, PooledForecast),
    )
}


def plain(value: Any) -> Any:
    """For people and other programs: NaN and infinity become null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(value: Any) -> str:
    return json.dumps(plain(value), indent=2, allow_nan=False) + "\n"


def encode(value: Any) -> Any:
    """Without loss. Anything JSON lacks becomes an object whose "type" says what it is."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {"type": "tuple", "items": encode(list(value))}
    if isinstance(value, Mapping):
        return {"type": "map", "items": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray):
        items = value.ravel().tolist()
        if value.dtype.kind == "f" and not np.isfinite(value).all():
            items = [item if math.isfinite(item) else str(item) for item in items]
        return {"type": "array", "kind": value.dtype.kind, "shape": value.shape, "items": items}
    if isinstance(value, pd.DataFrame):
        columns = [(name, column.to_numpy()) for name, column in value.items()]
        kept = [
            [name, array if array.dtype.kind in "fib" else [None if pd.isna(x) else x for x in array]]
            for name, array in columns
        ]
        return {"type": "table", "columns": encode(kept)}
    if isinstance(value, Model) and is_own(value):
        return {"type": "own model", "saved": encode(as_saved(value))}
    if isinstance(value, Model):
        return {"type": "model", "name": value.name, "settings": encode(value.model_dump())}
    if type(value).__name__ in _CLASSES:
        return {"type": type(value).__name__, "fields": {f.name: encode(getattr(value, f.name)) for f in fields(value)}}
    raise TypeError(f"A {type(value).__name__} cannot be saved.")


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    match value["type"]:
        case "float":
            return float(value["value"])
        case "tuple":
            return tuple(decode(value["items"]))
        case "map":
            return dict(decode(value["items"]))
        case "array":
            return np.array(value["items"], dtype={"f": float, "i": int, "b": bool}[value["kind"]]).reshape(
                value["shape"]
            )
        case "table":
            return pd.DataFrame(dict(decode(value["columns"])))
        case "model":
            return model_class(value["name"])(**decode(value["settings"]))
        case "own model":
            return restored(decode(value["saved"]))
    return _CLASSES[value["type"]](**{name: decode(item) for name, item in value["fields"].items()})
