"""What is believed of a quantity before the data are seen."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from otolith.numerics.arrays import LOG_2PI, Value, log
from otolith.settings import Settings

_FORMS = 'give [median, sd of log], or {mean = ..., sd = ...} for a normal prior, or "none".'


class Prior(Settings):
    """A normal density of a quantity's logarithm, or of the quantity itself. No Jacobian goes with it."""

    median: PositiveFloat | None = Field(None, description="With sd_of_log: the prior is normal in logs.")
    sd_of_log: PositiveFloat | None = Field(None, description="The standard deviation of the logarithm.")
    mean: float | None = Field(None, description="With sd: the prior is normal on the natural scale.")
    sd: PositiveFloat | None = Field(None, description="The standard deviation on the natural scale.")
    time: float | None = Field(None, description="When it applies, if the quantity changes over time.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {name for name in ("median", "sd_of_log", "mean", "sd") if getattr(self, name) is not None}
        if given not in ({"median", "sd_of_log"}, {"mean", "sd"}):
            raise ValueError(_FORMS)
        return self

    @property
    def in_logs(self) -> bool:
        return self.median is not None

    @property
    def normal(self) -> tuple[float, float]:
        """The mean and standard deviation, in logs if `in_logs`."""
        if self.median is not None and self.sd_of_log is not None:
            return float(np.log(self.median)), self.sd_of_log
        assert self.mean is not None and self.sd is not None
        return self.mean, self.sd

    @property
    def centre(self) -> float:
        """Its median on the natural scale."""
        return self.median or self.normal[0]

    def __str__(self) -> str:
        if self.in_logs:
            return f"median {self.median:g}, sd of log {self.sd_of_log:g}"
        return f"mean {self.mean:g}, sd {self.sd:g}"


def prior_nll(x: Value, mean: Value, sd: Value) -> Value:
    """Minus the log of a normal density, with its constant."""
    return 0.5 * ((x - mean) / sd) ** 2 + log(sd) + LOG_2PI / 2


def as_prior(value: Any) -> Prior | Literal["none"]:
    """From any form in which a setting may give it."""
    if isinstance(value, Prior):
        return value
    if value is None or (isinstance(value, str) and value.lower() == "none"):
        return "none"
    if isinstance(value, list | tuple) and len(value) in (2, 3):
        if not all(isinstance(number, int | float) and number > 0 for number in value[:2]):
            raise ValueError(
                f"{list(value)} must be a median and an sd of the log, both above zero. The median is no log."
            )
        return Prior(**dict(zip(("median", "sd_of_log", "time"), value, strict=False)))
    if isinstance(value, Mapping):
        return Prior(**value)
    raise ValueError(_FORMS)


def _flattened(priors: Any) -> Any:
    """`q = {trawl = [1, 2]}` is another way to write `"q[trawl]" = [1, 2]`."""
    if not isinstance(priors, Mapping):
        return priors
    flat: dict[str, Any] = {}
    for name, value in priors.items():
        if isinstance(value, Mapping) and value and not set(value) & set(Prior.model_fields):
            flat |= {f"{name}[{member}]": own for member, own in value.items()}
        else:
            flat[name] = value
    return flat


Priors = Annotated[
    dict[str, Annotated[Prior | Literal["none"], BeforeValidator(as_prior)]], BeforeValidator(_flattened)
]
"""The type of a model's `priors` setting."""


def family(name: str) -> str:
    """The family of a name that a user wrote: `catchability[Trawl, age 2]` belongs to `catchability`."""
    return name.partition("[")[0]


def by_member(priors: Mapping[str, Any], families: Mapping[str, str]) -> dict[str, Prior]:
    """The prior of each name that has one: its own, or else its family's. `families` has the family of each name."""
    found = {name: as_prior(priors.get(name, priors.get(own_family))) for name, own_family in families.items()}
    return {name: prior for name, prior in found.items() if isinstance(prior, Prior)}
