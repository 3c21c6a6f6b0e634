"""Named parameters: their scales, bounds and fixed values, and the vector an optimiser sees."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from otolith.errors import suggest
from otolith.numerics.arrays import Array, Value, exp
from otolith.settings import SettingError

Scale = Literal["identity", "log", "logit", "tanh"]
_RANGES = {"identity": (-np.inf, np.inf), "log": (0.0, np.inf), "logit": (0.0, 1.0), "tanh": (-1.0, 1.0)}


class Estimate(NamedTuple):
    estimate: float
    se: float = np.nan


@dataclass(frozen=True)
class Parameter:
    """One parameter. `start` and the bounds are on the natural scale; the optimiser works on `scale`.

    Marking each standard deviation and correlation as a `dispersion` lets the Laplace engine take better steps.
    """

    name: str
    start: float
    scale: Scale = "identity"
    lower: float = -np.inf
    upper: float = np.inf
    fixed: bool = False
    dispersion: bool = False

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


class Parameters:
    """An ordered set of parameters. Vectors are on the working scale and include the fixed ones."""

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self.items = tuple(parameters)
        self.names = tuple(p.name for p in self.items)
        self.position = {name: i for i, name in enumerate(self.names)}
        self.free = np.array([not p.fixed for p in self.items], dtype=bool)
        self.lower = np.array([p.working(p.lower) for p in self.items])
        self.upper = np.array([p.working(p.upper) for p in self.items])
        start = np.array([p.working(p.start) for p in self.items])
        self.start = np.where(self.free, np.clip(start, self.lower, self.upper), start)

    def __len__(self) -> int:
        return len(self.items)

    def starting_at(self, values: Mapping[str, float]) -> "Parameters":
        """Start the free parameters named in `values` there. Other names are ignored."""
        return Parameters(
            replace(p, start=values[p.name])
            if not p.fixed and p.name in values and np.isfinite(p.working(values[p.name]))
            else p
            for p in self.items
        )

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
