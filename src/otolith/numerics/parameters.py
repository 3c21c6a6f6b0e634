"""Named parameters: their scales, bounds, fixed values and priors, and the vector an optimiser sees."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from otolith.errors import suggest
from otolith.numerics.arrays import Array, Value, exp
from otolith.numerics.priors import Prior, as_prior, family
from otolith.settings import SettingError

Scale = Literal["identity", "log", "logit", "tanh"]
_RANGES = {"identity": (-np.inf, np.inf), "log": (0.0, np.inf), "logit": (0.0, 1.0), "tanh": (-1.0, 1.0)}


class Estimate(NamedTuple):
    estimate: float
    se: float = np.nan


@dataclass(frozen=True)
class ParameterFacts:
    """What a parameter is, so that no code has to read that from its name.

    Attributes:
        family: the kind of parameter, such as "catchability". It is the name without its brackets.
        ages_by_fleet: the surveys and catch fleets that it belongs to, each with the ages at which it applies.
            A fleet has no ages here if its series has none, or if the parameter is not one of single ages, as a
            correlation is not. A parameter of the whole stock, such as its survivors at one age, has no fleets.
    """

    family: str
    ages_by_fleet: Mapping[str, tuple[int, ...]] = field(default_factory=dict, hash=False)

    @classmethod
    def of_own_name(cls, name: str) -> "ParameterFacts":
        """For a parameter that comes without facts: one with a plain name, or one that a user has named."""
        return cls(family(name))

    @property
    def fleets(self) -> tuple[str, ...]:
        return tuple(self.ages_by_fleet)

    def joined(self, other: "ParameterFacts") -> "ParameterFacts":
        """The facts of a parameter that serves the other's fleets and ages as well."""
        ages_by_fleet = dict(self.ages_by_fleet)
        for fleet, ages in other.ages_by_fleet.items():
            ages_by_fleet[fleet] = tuple(sorted({*ages_by_fleet.get(fleet, ()), *ages}))
        return ParameterFacts(self.family, ages_by_fleet)


@dataclass(frozen=True)
class Parameter:
    """One parameter. `start` and the bounds are on the natural scale; the optimiser works on `scale`.

    Marking each standard deviation and correlation as a `dispersion` lets the Laplace engine take better steps.
    A `prior` is (median, sd of log), or {"mean": ..., "sd": ...} for a normal one.
    A model states the `facts` of each parameter that has brackets in its name, or that belongs to a fleet.
    """

    name: str
    start: float
    scale: Scale = "identity"
    lower: float = -np.inf
    upper: float = np.inf
    fixed: bool = False
    dispersion: bool = False
    prior: Prior | tuple[float, float] | Mapping[str, float] | None = field(default=None, hash=False)
    facts: ParameterFacts | None = None

    @property
    def family(self) -> str:
        return (self.facts or ParameterFacts.of_own_name(self.name)).family

    def shared_with(self, other: "Parameter") -> "Parameter":
        """This parameter, serving also the fleets and ages for which `other`, of the same name, was made."""
        if self.facts is None or other.facts is None or other.facts == self.facts:
            return self
        return replace(self, facts=self.facts.joined(other.facts))

    def working(self, value: float) -> float:
        low, high = _RANGES[self.scale]
        if not low < value < high:
            return -np.inf if value <= low else np.inf
        match self.scale:
            case "log":
                return float(np.log(value))
            case "logit":
                return float(np.log(value / (1 - value)))
            case "tanh":
                return float(np.arctanh(value))
        return float(value)

    def symbolic(self, value: Value) -> Value:
        """The natural value as an expression of the working one."""
        match self.scale:
            case "log":
                return exp(value)
            case "logit":
                return 1 / (1 + exp(-value))
            case "tanh":
                return 2 / (1 + exp(-2 * value)) - 1
        return value

    def natural(self, value: float) -> tuple[float, float]:
        """The natural value at a working one, and its derivative."""
        natural = float(self.symbolic(value))
        slopes = {"identity": 1.0, "log": natural, "logit": natural * (1 - natural), "tanh": 1 - natural * natural}
        return natural, slopes[self.scale]


def each_once(parameters: Iterable[Parameter]) -> list[Parameter]:
    """The first parameter of each name, shared with all the later ones of that name."""
    by_name: dict[str, Parameter] = {}
    for parameter in parameters:
        if parameter.name in by_name:
            parameter = by_name[parameter.name].shared_with(parameter)
        by_name[parameter.name] = parameter
    return list(by_name.values())


def _checked_prior(parameter: Parameter) -> Prior | None:
    key = f"priors.{parameter.name}"
    try:
        prior = as_prior(parameter.prior)
    except ValueError as error:
        raise SettingError(key, str(error)) from None
    if not isinstance(prior, Prior):
        return None
    if prior.time is not None:
        raise SettingError(key, "a parameter has no time. Give [median, sd of log].")
    return None if parameter.fixed and prior.in_logs and parameter.start <= 0 else prior


def _start_within(parameter: Parameter, prior: Prior | None) -> float:
    """A prior in logs rules out a start that is not positive."""
    return prior.centre if prior is not None and prior.in_logs and parameter.start <= 0 else parameter.start


class Parameters:
    """An ordered set of parameters. Vectors are on the working scale and include the fixed ones."""

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self.items = tuple(parameters)
        self.names = tuple(p.name for p in self.items)
        self.position = {name: i for i, name in enumerate(self.names)}
        self.free = np.array([not p.fixed for p in self.items], dtype=bool)
        self.lower = np.array([p.working(p.lower) for p in self.items])
        self.upper = np.array([p.working(p.upper) for p in self.items])
        self.priors = tuple(None if p.prior is None else _checked_prior(p) for p in self.items)
        start = np.array([p.working(_start_within(p, prior)) for p, prior in zip(self.items, self.priors, strict=True)])
        self.start = np.where(self.free, np.clip(start, self.lower, self.upper), start)

    def __len__(self) -> int:
        return len(self.items)

    @property
    def facts(self) -> dict[str, ParameterFacts]:
        """By name, the facts that were stated."""
        return {p.name: p.facts for p in self.items if p.facts is not None}

    @property
    def families(self) -> dict[str, str]:
        """By name, the family of every parameter."""
        return {p.name: p.family for p in self.items}

    def starting_at(self, values: Mapping[str, float]) -> "Parameters":
        """Start the free parameters named in `values` there. Other names are ignored."""
        started = []
        for p in self.items:
            can_start_there = not p.fixed and p.name in values and np.isfinite(p.working(values[p.name]))
            started.append(replace(p, start=values[p.name]) if can_start_there else p)
        return Parameters(started)

    def fixing(self, values: Mapping[str, float]) -> "Parameters":
        """Hold the named parameters at natural values: a model's `fixed` setting."""
        for name, value in values.items():
            parameter = self._named(name, "fixed")
            if not np.isfinite(parameter.working(value)):
                low, high = _RANGES[parameter.scale]
                raise SettingError("fixed", f"'{name}' must lie strictly between {low:g} and {high:g}.")
        return Parameters(replace(p, start=values[p.name], fixed=True) if p.name in values else p for p in self.items)

    def bounded(self, bounds: Mapping[str, tuple[float, float]]) -> "Parameters":
        """Confine the named parameters to natural ranges: a model's `bounds` setting."""
        for name, (lower, upper) in bounds.items():
            parameter = self._named(name, "bounds")
            if not parameter.working(lower) < parameter.working(upper):
                raise SettingError("bounds", f"[{lower:g}, {upper:g}] leaves no values for '{name}'.")
        return Parameters(
            replace(p, lower=bounds[p.name][0], upper=bounds[p.name][1]) if p.name in bounds else p for p in self.items
        )

    def with_priors(self, priors: Mapping[str, Any], *, strict: bool = True) -> "Parameters":
        """Give priors by name or by family, or take them away with "none": a model's `priors` setting.

        Unless `strict`, names that no parameter has are passed over, as a refit to fewer data needs.
        """
        if not priors:
            return self
        families = set(self.families.values())
        for name in priors if strict else ():
            if name not in families:
                self._named(name, "priors")
        given = {p.name: priors.get(p.name, priors.get(p.family, p.prior)) for p in self.items}
        return Parameters(replace(p, prior=given[p.name]) for p in self.items)

    def estimates(self, vector: Array, covariance: Array | None = None) -> dict[str, Estimate]:
        """Natural estimates and delta-method standard errors, NaN where fixed or unknown."""
        variances = np.full(len(self), np.nan) if covariance is None else np.diag(covariance)
        table = {}
        for parameter, working, variance in zip(self.items, vector, variances, strict=True):
            value, slope = parameter.natural(working)
            known = not parameter.fixed and variance > 0
            table[parameter.name] = Estimate(value, slope * float(np.sqrt(variance)) if known else np.nan)
        return table

    def _named(self, name: str, setting: str) -> Parameter:
        if name not in self.position:
            raise SettingError(setting, f"there is no parameter '{name}'. {suggest(name, self.names)}")
        return self.items[self.position[name]]
