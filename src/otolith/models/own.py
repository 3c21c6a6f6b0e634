"""A user's own model: what is saved of it, and what it is loaded as.

A file only names the class. Loading looks for that name among the classes that this process has defined already, and
never imports or runs anything to find it. Without the class, an `AbsentModel` takes its place.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any, NoReturn, Self

import numpy as np
from pydantic import BaseModel
from pydantic_core import PydanticSerializationError, to_jsonable_python

from otolith.data import Dataset
from otolith.errors import InputError, NotApplicableError, first_few
from otolith.models.base import OWN_CLASSES, Model, Run, is_built_in
from otolith.results import Fit
from otolith.settings import described

_SCRIPT = "__main__"
"""The module of a class that a script or a notebook defines."""


@dataclass(frozen=True)
class SavedModel:
    """All that results keep of a user's own model. Its fields are part of the saved format.

    Attributes:
        module, class_name: where the class was defined, and its qualified name there.
        settings, defaults: as plain data.
        unsaved: the settings that were given something that is not data, such as a function. Only its name is kept.
        is_penalised, has_latent_states: the model's answers, which comparisons and diagnostics need.
    """

    name: str
    title: str
    module: str
    class_name: str
    settings: Mapping[str, Any]
    defaults: Mapping[str, Any]
    unsaved: tuple[str, ...]
    is_penalised: bool
    has_latent_states: bool

    @property
    def short_name(self) -> str:
        """The class's name, without any function that it was defined in."""
        return self.class_name.rpartition(".")[2]


class AbsentModel(Model):
    """Stands for a user's own model in loaded results, where its class is not at hand.

    It has the name, title and settings that were saved. Whatever needs the model's code raises an error.
    """

    as_saved: SavedModel
    absence: str
    """Why the class is not at hand, and what to do."""

    @classmethod
    def of(cls, saved: SavedModel, cause: str) -> "AbsentModel":
        absence = f"This needs the class {saved.short_name} that made the '{saved.name}' fit. {cause}"
        return cls.model_construct(as_saved=saved, absence=absence, fixed=saved.settings.get("fixed", {}))

    def __getattr__(self, name: str) -> Any:
        saved = vars(self).get("as_saved")  # there is none yet while it is being unpickled
        if saved is not None and name in ("name", "title"):
            return getattr(saved, name)
        if saved is not None and name in saved.settings and not name.startswith("_"):
            return saved.settings[name]
        raise AttributeError(f"The saved model has no '{name}'. {vars(self).get('absence', '')}")

    def __repr__(self) -> str:
        saved = self.as_saved
        settings = ", ".join(f"{name}={value!r}" for name, value in saved.settings.items())
        return f"<{saved.short_name}({settings}), loaded without its class>"

    def __str__(self) -> str:
        return repr(self)

    def model_dump(self, **_: Any) -> dict[str, Any]:
        return dict(self.as_saved.settings)

    def is_penalised(self) -> bool:
        return self.as_saved.is_penalised

    def has_latent_states(self) -> bool:
        return self.as_saved.has_latent_states

    def _refuse(self) -> NoReturn:
        raise NotApplicableError(self.absence)

    def prepare(self, data: Dataset) -> Dataset:
        self._refuse()

    def _fit(self, data: Dataset, how: Run) -> Fit:
        self._refuse()

    def replace(self, **changes: Any) -> Self:
        self._refuse()

    # Callers test for the next three methods, and without them would silently do something else than the class did.

    def simulate(self, *_: Any) -> NoReturn:
        self._refuse()

    def joint_errors(self, *_: Any) -> NoReturn:
        self._refuse()

    def state_after_catch(self, *_: Any) -> NoReturn:
        self._refuse()


def is_own(model: Model) -> bool:
    """Whether it is a user's own model, with its class or without."""
    return isinstance(model, AbsentModel) or not is_built_in(type(model))


def class_name(model: Model) -> str:
    if isinstance(model, AbsentModel):
        return model.as_saved.short_name
    return type(model).__name__


def settings_of(model: Model) -> dict[str, Any]:
    """Every setting of any model, as plain data."""
    if is_own(model):
        return dict(as_saved(model).settings)
    return model.model_dump()


def defaults_of(model: Model) -> dict[str, Any]:
    """The default of every setting that has one, as plain data."""
    if is_own(model):
        return dict(as_saved(model).defaults)
    return type(model)().model_dump()


def as_saved(model: Model) -> SavedModel:
    if isinstance(model, AbsentModel):
        return model.as_saved
    kind = type(model)
    given = model.model_dump(round_trip=True, exclude_unset=True, warnings=False)
    return SavedModel(
        name=model.name,
        title=model.title,
        module=kind.__module__,
        class_name=kind.__qualname__,
        settings=_plain(model.model_dump(round_trip=True, warnings=False)),
        defaults=_defaults(kind),
        unsaved=tuple(name for name, value in given.items() if _has_lost_something(_plain(value))),
        is_penalised=bool(model.is_penalised()),
        has_latent_states=bool(model.has_latent_states()),
    )


def _defaults(kind: type[Model]) -> dict[str, Any]:
    return {name: _plain(default) for name, default, _ in described(kind) if default is not ...}


class _NameOnly(str):
    """The name of a setting's value that cannot be saved."""


def _plain(value: Any) -> Any:
    """A setting's value as data that can be saved, from which pydantic can make the value again."""
    if isinstance(value, Enum):
        return _plain(value.value)
    if isinstance(value, np.generic):
        return _plain(value.item())
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "fib":
        return value
    if isinstance(value, BaseModel):
        return _plain(value.model_dump(round_trip=True, warnings=False))
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(_plain(item) for item in value)
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted((_plain(item) for item in value), key=repr)
    try:
        return to_jsonable_python(value)  # a path or a date, for example
    except (PydanticSerializationError, ValueError):
        return _NameOnly(f"<{getattr(value, '__name__', type(value).__name__)}>")


def _has_lost_something(value: Any) -> bool:
    if isinstance(value, Mapping):
        return _has_lost_something(list(value.items()))
    if isinstance(value, list | tuple):
        return any(_has_lost_something(item) for item in value)
    return isinstance(value, _NameOnly)


def restored(saved: SavedModel) -> Model:
    """The model that was saved, if its class is defined and takes the same settings, and otherwise its stand-in."""
    kind = _defined_class(saved)
    if kind is None:
        return AbsentModel.of(saved, "It is not defined here. Define or import it, and then load the results again.")
    if saved.unsaved:
        cause = f"Its setting {first_few(saved.unsaved, 3)} was not data, and could not be saved."
        return AbsentModel.of(saved, f"{cause} Make the model again, and fit it to fit.data.")
    try:
        return _rebuilt(kind, saved.settings)
    except Exception as error:  # a user's validator may raise anything, and the results must still open
        cause = f"As it is now defined, it does not take the saved settings ({str(error).rstrip('.')})."
        return AbsentModel.of(saved, f"{cause} Restore its definition and load again, or fit a new model to fit.data.")


def _defined_class(saved: SavedModel) -> type[Model] | None:
    """The latest definition of the class. It may have moved between a script or a notebook and a module."""
    latest_first = reversed(OWN_CLASSES.values())
    # Written as `name: str = ...`, the name is a setting, and each model of the class may have its own.
    named = [kind for kind in latest_first if "name" in kind.model_fields or kind.name == saved.name]
    for kind in named:
        if (kind.__module__, kind.__qualname__) == (saved.module, saved.class_name):
            return kind
    for kind in named:
        if _SCRIPT in (kind.__module__, saved.module) and kind.__name__ == saved.short_name:
            return kind
    return None


def _rebuilt(kind: type[Model], settings: Mapping[str, Any]) -> Model:
    """A setting at its default is not passed, since pydantic never checks a default and might refuse it."""
    defaults = _defaults(kind)
    given = {
        name: value for name, value in settings.items() if name not in defaults or not _same(value, defaults[name])
    }
    model = kind(**given)
    now = settings_of(model)
    for name, value in settings.items():
        if name not in now or not _same(value, now[name]):
            raise InputError(f"it changes the value of '{name}'")
    return model


def _same(one: Any, other: Any) -> bool:
    """Whether two plain values are equal, where a list equals a tuple and NaN equals itself."""
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return _same(np.asarray(one, dtype=object).tolist(), np.asarray(other, dtype=object).tolist())
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, float) and isinstance(other, float) and math.isnan(one):
        return math.isnan(other)
    return bool(one == other)
