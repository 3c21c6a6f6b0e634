"""The base of every settings object: frozen, typed, and with errors a user can act on."""

import inspect
import json
import re
import textwrap
from collections.abc import Callable, Collection, Iterator, Mapping
from keyword import iskeyword
from numbers import Integral
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeVar, dataclass_transform, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from otolith.errors import InputError, suggest

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)  # pydantic has no public name for it

Function = TypeVar("Function", bound=Callable[..., Any])

SETTINGS_FILE = "assessment.toml"
SETTINGS_FORMAT = 1


class SettingError(InputError):
    """One setting is wrong. `key` is its dotted name."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(key, cause)
        self.key = key
        self.cause = cause

    def __str__(self) -> str:
        return f"Setting '{self.key}': {self.cause}" if self.key else self.cause

    def under(self, section: str) -> "SettingError":
        """The same error, seen from an enclosing section."""
        return SettingError(".".join(filter(None, [section, self.key])), self.cause)


@dataclass_transform(kw_only_default=True)  # so that editors and type checkers know the settings as keywords
class SettingsType(ModelMetaclass):
    """The type of every settings class. It keeps pydantic's own methods out of `help()`; they still work."""

    def __dir__(cls) -> list[str]:
        inherited = set(dir(BaseModel))
        return [name for name in super().__dir__() if name not in inherited and not name.startswith("_")]


class Settings(BaseModel, metaclass=SettingsType):
    """Give each field a `Field(description=...)`: `help`, `otolith init` and the settings reference print it."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True, serialize_by_alias=True
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _explain(type(self), error) from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some settings changed."""
        return type(self)(**({name: getattr(self, name) for name in self.model_fields_set} | changes))


def _explain(owner: type[Settings], error: ValidationError) -> SettingError:
    problems = error.errors()
    first = next((problem for problem in problems if problem["type"] == "value_error"), problems[0])
    # Members of a union appear in the location under names such as 'float' or 'list[int]'.
    branch = re.compile(r"float|int|str|bool|constrained-\w+|.*\[.*\]")
    path = [str(first["loc"][0])] if first["loc"] else []
    path += [part for part in first["loc"][1:] if isinstance(part, str) and not branch.fullmatch(part)]
    key = ".".join(path)
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, SettingError):
        return cause.under(key)
    if cause is not None:
        return SettingError(key, str(cause))
    if first["type"] == "extra_forbidden":
        names = [field.alias or name for name, field in owner.model_fields.items()]
        return SettingError(key, f"there is no such setting. {suggest(key, names)}")
    if first["type"] == "missing":
        return SettingError(key, "a value is needed.")
    wanted = dict.fromkeys(
        problem["msg"].removeprefix("Input should be ")
        for problem in problems
        if problem["loc"][:1] == first["loc"][:1]
    )
    return SettingError(key, f"{first['input']!r} is not valid; expected {' or '.join(wanted)}.")


def described(kind: type[Settings]) -> Iterator[tuple[str, Any, str]]:
    """Each setting's name, default and description, with the words it takes. One that must be given has `...`."""
    for name, field in sorted(kind.model_fields.items(), key=lambda pair: pair[0] == "fixed"):
        default = ... if field.is_required() else field.get_default(call_default_factory=True, validated_data={})
        description = field.description or ""
        if words := _words(field.annotation):
            description = f"{description} Choices: {', '.join(words)}.".lstrip()
        yield field.alias or name, default, description


def _words(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [json.dumps(word, ensure_ascii=False, default=str) for word in get_args(annotation)]
    return list(dict.fromkeys(word for inner in get_args(annotation) for word in _words(inner)))


def with_settings_listed(docstring: str | None, kind: type[Settings], without: Collection[str] = ()) -> str:
    """A docstring followed by each setting as a Python keyword, with its default and description."""
    lines = [inspect.cleandoc(docstring or ""), "", "Settings:"]
    for name, default, description in described(kind):
        if name in without:
            continue
        keyword = f"{name}_" if iskeyword(name) else name
        if isinstance(default, Settings):
            default = default.model_dump(exclude_defaults=True)
        lines.append(f"    {keyword} (required)" if default is ... else f"    {keyword} = {default!r}")
        lines += [f"        {line}" for line in textwrap.wrap(description, 100, break_on_hyphens=False)]
    return "\n".join(lines).lstrip()


def takes_settings(kind: type[Settings]) -> Callable[[Function], Function]:
    """Decorates a function that takes the fields of `kind` as keywords, so that `help()` lists them.

    Only the docstring changes. A field that has the name of one of the function's own arguments is left out.
    """

    def with_help(function: Function) -> Function:
        function.__doc__ = with_settings_listed(function.__doc__, kind, inspect.signature(function).parameters)
        return function

    return with_help


def whole(value: Any) -> Any:
    """A float with no fraction as an int, since that is how R gives every number. Anything else is left as it is."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def checked_seed(seed: Any) -> int:
    seed = whole(seed)
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise SettingError("seed", "give a whole number, zero or more.")
    return int(seed)


def _span(value: Any) -> tuple[int, int]:
    value = [whole(item) for item in value] if isinstance(value, list | tuple) else whole(value)
    if isinstance(value, str):
        match = re.fullmatch(r"\s*(\d+)\s*(?:[-:–]\s*(\d+))?\+?\s*", value)
        value = [int(end) for end in match.groups() if end] if match else value
    if isinstance(value, int):
        value = [value]
    if isinstance(value, list | tuple | range) and value and all(hasattr(v, "__index__") for v in value):
        ends = int(value[0]), int(value[-1])
        consecutive = list(value) == list(range(ends[0], ends[0] + len(value)))
        if consecutive or (len(value) == 2 and ends[0] <= ends[1]):
            return ends
    raise ValueError(f'{value!r} is not a range; write the first and last, as [2, 4] or "2-4".')


Span = Annotated[tuple[int, int], BeforeValidator(_span)]
"""A range of ages or years with both ends included, written [2, 4], "2-4" or 3."""

OR_ONE = BeforeValidator(lambda value: [value] if isinstance(value, str | int | float) else value)
"""Annotates a list, so that a single item needs no brackets."""


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Nested settings with `changes` laid over `base`."""
    merged = dict(base)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge(merged[key], value) if both else value
    return merged
