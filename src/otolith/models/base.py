"""What every model is, and the small protocols for what only some can do."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol, dataclass_transform, runtime_checkable

import numpy as np
from pydantic import Field

from otolith.data import Dataset, Stock
from otolith.data.empty_years import without_empty_last_years
from otolith.data.rescaling import with_mortality_times
from otolith.data.survey import COMPONENT
from otolith.errors import InputError, NotApplicableError
from otolith.numerics.arrays import Array
from otolith.numerics.parameters import Parameters
from otolith.numerics.priors import Priors
from otolith.numerics.threads import one_blas_thread
from otolith.results import Fit, Observations, Simulation
from otolith.results.plausibility import cautions, judged
from otolith.results.priors import beside_priors
from otolith.settings import SettingError, Settings, SettingsType, with_settings_listed


@dataclass(frozen=True)
class Run:
    """How to carry out one fit, apart from the model's settings.

    Attributes:
        start: an earlier fit to similar data, to start from. Its years, surveys and parameters may differ.
        jitter: the standard deviation of noise added to the starting values, on the working scale.
        errors: False when only estimates are wanted; standard errors and exhibits may then be left out.
        tolerance: how far above its minimum the negative log likelihood may be left, where that saves time.
            At 0.001 the parameters are within a twentieth of a standard error. None keeps the model's own.
    """

    start: Fit | None = None
    jitter: float = 0.0
    seed: int = 0
    errors: bool = True
    tolerance: float | None = None

    def starting_values(self, parameters: Parameters) -> Array:
        """The working vector to start from: the earlier fit's estimates by name, jittered."""
        if self.start is not None:
            earlier = {name: estimate.estimate for name, estimate in self.start.estimates.items()}
            # Near zero the likelihood is flat in the logarithm of an SD, so a search would never leave there.
            spreads = {p.name: p.start for p in parameters.items if p.dispersion and p.scale == "log"}
            parameters = parameters.starting_at(
                {
                    name: value
                    for name, value in earlier.items()
                    if name not in spreads or 0.05 < value / spreads[name] < 15
                }
            )
        if not self.jitter:
            return parameters.start
        noise = np.random.default_rng(self.seed).normal(0, self.jitter, len(parameters))
        moved = np.clip(parameters.start + noise, parameters.lower, parameters.upper)
        return np.where(parameters.free, moved, parameters.start)

    def applicable(self, by_name: Mapping[str, Any], parameters: Parameters) -> Mapping[str, Any]:
        """A setting keyed by parameter. A refit ignores the parameters that went with the data it dropped."""
        return {name: value for name, value in by_name.items() if self.start is None or name in parameters.position}


def with_new_errors(fit: Fit, draw: Callable[[Observations, tuple[int, ...]], Array]) -> Dataset:
    """The fit's data with each fitted value replaced by its prediction plus a drawn, standardised error."""
    tables = {}
    for fleet, table in fit.data.series().items():
        if (series := fit.observations.get(fleet)) is not None:
            error = series.sd * draw(series, table.values.shape)
            values = series.predicted * np.exp(error) if series.log else np.maximum(series.predicted + error, 0.0)
            tables[fleet] = table.with_values(np.where(np.isfinite(series.observed.values), values, table.values))
    return fit.data.with_series(tables)


class Design(Settings):
    """True values and a sampling plan from which to simulate without any data, as a paper's study does."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator) -> Simulation: ...


OWN_CLASSES: dict[tuple[str, str, str | None], Any] = {}
"""The models that users have defined in this process, the latest last, by module, class name and model name."""


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("otolith.")


@dataclass_transform(kw_only_default=True)
class ModelType(SettingsType):
    """The type of every model's class. It notes each class that a user defines, so that saved results can find it."""

    def __init__(cls: Any, class_name: str, bases: tuple[type, ...], body: dict[str, Any], **options: Any) -> None:
        super().__init__(class_name, bases, body, **options)
        # When results come back from a worker, unpickling makes an empty copy of the class, and then discards it.
        is_empty_copy = not body.keys() & {"__qualname__", "__annotations__", "name"}
        has_a_name = hasattr(cls, "name") or "name" in cls.model_fields
        if is_empty_copy or is_built_in(cls) or not has_a_name:
            return
        cls.title = _own_title(cls)
        key = (cls.__module__, cls.__qualname__, getattr(cls, "name", None))
        OWN_CLASSES.pop(key, None)  # so that it comes last
        OWN_CLASSES[key] = cls


def _own_title(kind: Any) -> str:
    """A user's model never has the title of a built-in one, or the report would pass it off as that."""
    source = next((parent for parent in kind.__mro__ if "title" in vars(parent)), None)
    if source is None:
        return kind.__name__
    if is_built_in(source):
        return f"{kind.__name__}, a variation on {kind.title}"
    return kind.title


class Model(Settings, metaclass=ModelType):
    """Frozen settings with `fit(data)`.

    For a model of your own, subclass it with a `name`, a `title`, its settings, and the methods `prepare` and `_fit`.
    """

    name: ClassVar[str]
    """The key of its results, and the name of their folder."""
    title: ClassVar[str]
    """One line for the report, with the source paper."""
    design: ClassVar[type[Design] | None] = None
    uses_components: ClassVar[bool] = False
    """Whether it can fit surveys of spawning components. Other models leave them out."""
    variance_families: ClassVar[tuple[str, ...]] = ()
    """The families of its parameters that are variances or SDs. One of these on a bound is no fault in a fit."""
    likelihood_has_jacobian: ClassVar[bool] = False
    """Whether its likelihood is a density of the values themselves, even where it fits their logarithms."""
    format_1_defaults: ClassVar[Mapping[str, Any]] = {}
    """The settings behind saved results of format 1, where today's defaults differ."""

    fixed: dict[str, float] = Field({}, description="Parameters held at a value, by their names in the results.")

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """Have `help()` list the settings, and drop their types from the signature, where they run to pages."""
        super().__pydantic_init_subclass__(**options)
        cls.__doc__ = with_settings_listed(cls.__doc__, cls)
        keywords = inspect.signature(cls).parameters.values()
        cls.__signature__ = inspect.Signature([keyword.replace(annotation=keyword.empty) for keyword in keywords])

    def fit(self, data: Dataset) -> Fit:
        """Fit the model. Bad input raises `InputError`; a fit that fails, or is implausible, says so in its status."""
        fit = self.run(data, Run())
        return judged(replace(fit, warnings=tuple(dict.fromkeys((*fit.warnings, *cautions(fit))))))

    def run(self, data: Dataset, how: Run) -> Fit:
        """`fit`, with control over the start and the work done. Diagnostics and studies fit through this.

        Plausibility is not judged here: dropping the wild replicates would flatter the rest.
        """
        # A refit keeps its years, since a hindcast hides the last surveys in order to predict them.
        prepared = self.prepared(data, keep_empty_years=how.start is not None)
        with self._naming_settings(), one_blas_thread(), np.errstate(all="ignore"):
            fit = self._fit(prepared, how)
        if type(fit.model) is not type(self):  # a user's model has passed the work on, and refits must still use it
            fit = replace(fit, model=self)
        return replace(fit, warnings=tuple(dict.fromkeys((*prepared.warnings, *fit.warnings))))

    def prepared(self, data: Dataset, *, keep_empty_years: bool = False) -> Dataset:
        if not isinstance(data, Dataset):
            raise InputError(f"{self.name} fits the data that otolith.read returns, not a {type(data).__name__}.")
        if not keep_empty_years:
            data = without_empty_last_years(data)
        components = [] if self.uses_components else [s.name for s in data.surveys if s.measure == COMPONENT]
        if components:
            note = f"{self.name} does not use the spawning components {', '.join(components)}."
            surveys = tuple(survey for survey in data.surveys if survey.name not in components)
            data = replace(data, surveys=surveys, warnings=(*data.warnings, note))
        with self._naming_settings():
            prepared = self.prepare(data)
        if prepared.units != data.units:  # the model has made data of another kind from them
            prepared = replace(prepared, units=data.units)
        if any(data.obstacles.values()):
            raise InputError(" ".join(filter(None, data.obstacles.values())))
        return prepared

    @contextmanager
    def _naming_settings(self) -> Iterator[None]:
        try:
            yield
        except SettingError as error:
            raise error.under(self.name) from None

    @abstractmethod
    def prepare(self, data: Dataset) -> Dataset:
        """The data as this model uses them, or an `InputError` saying why it cannot.

        It is quick, since `otolith check` calls it, and preparing prepared data changes nothing.
        """

    @abstractmethod
    def _fit(self, data: Dataset, how: Run) -> Fit:
        """Fit prepared data."""

    def is_penalised(self) -> bool:
        """Whether its likelihood has terms that are no density of the data. Its AIC then compares with no other."""
        return False

    def has_latent_states(self) -> bool:
        """Whether estimated states absorb part of the errors, so that residuals cannot be resampled."""
        return True

    def with_mortality_times(self, factor: float, data: Dataset) -> tuple["Model", Dataset]:
        """The model and data to fit if M is this multiple of what they assume, or else a `NotApplicableError`."""
        if not isinstance(data, Stock) or "natural_mortality" not in data.tables:
            raise NotApplicableError(f"{self.name} is given no M here.")
        return self, with_mortality_times(data, factor)

    def with_correlated_errors(self, fit: Fit) -> "Model":
        """The model with a survey's errors correlated between ages, or a `NotApplicableError` if that is no change."""
        raise NotApplicableError(f"{self.name} has no such setting.")

    def _stock(self, data: Dataset) -> Stock:
        if not isinstance(data, Stock):
            raise InputError(f"The model needs catch at age, and '{data.name}' has none (read as: {data.kind}).")
        return data


class TakesPriors(Model):
    """A model whose parameters can have priors. Its fit is then the mode of the posterior."""

    priors: Priors = Field(
        {},
        description="By parameter, [median, sd of log], or {mean = ..., sd = ...} for a normal prior. "
        "A name without its brackets stands for all that share it.",
    )

    def fit(self, data: Dataset) -> Fit:
        return beside_priors(super().fit(data), self.priors)


@runtime_checkable
class Simulates(Protocol):
    def simulate(self, fit: Fit, rng: np.random.Generator) -> Simulation:
        """New data like `fit.data`, with the same gaps, drawn with the fit as the truth."""


@dataclass(frozen=True, eq=False)
class JointErrors:
    """The uncertainty of the last year's state together with that of the parameters, for an operating model.

    Attributes:
        covariance: of the terminal state's logarithms, and then of the parts that `places` locates.
        places: of the logarithms of "process_sd", and of "catchability[NAME]" and "sd[NAME]" by a series' columns.
        correlations: by series, those of its errors between columns.
    """

    covariance: Array
    places: Mapping[str, slice] = field(default_factory=dict)
    correlations: Mapping[str, Array] = field(default_factory=dict)


@runtime_checkable
class DescribesErrors(Protocol):
    def joint_errors(self, fit: Fit) -> JointErrors: ...
