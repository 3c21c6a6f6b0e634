"""What the closed loop needs of an operating model. Arrays have an entry per replicate along their first axis."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from otolith.advice import Advice, AdviceSettings
from otolith.advice.advice import refusal
from otolith.data import Dataset
from otolith.data.dataset import EFFORT
from otolith.data.rescaling import follows_the_stock
from otolith.data.survey import CATCH_STATISTICS
from otolith.diagnostics.refitting import refits, succeeded
from otolith.diagnostics.rivals import Rival
from otolith.diagnostics.what_if import WhatIf
from otolith.errors import InputError, NotApplicableError
from otolith.evaluation.observation import Sampler
from otolith.evaluation.random_streams import RandomStreams
from otolith.evaluation.settings import EvaluationSettings
from otolith.numerics.arrays import Array
from otolith.projection.harvest_rule import HarvestRule
from otolith.projection.population import Population
from otolith.results import Fit, Trajectory
from otolith.workers.parallel import Workers

PEELS = 5
"""The shortcut's error is judged from this many years of retrospect."""


class Replicates(Protocol):
    """A batch of true stocks, each with its own draws."""

    @property
    def truth(self) -> Population: ...

    def as_assessed(self, state: Any, error: Array) -> Population:
        """The stock as an assessment would see and project it, if its size were out by the factor `error`."""

    def followed(self, state: Any, f: Array) -> Mapping[str, Array]:
        """By series, the quantity that it follows in a year fished at `f`, before catchability and error."""

    def samplers(self) -> Mapping[str, Sampler]:
        """By series, how the first replicate is observed. A procedure that needs data runs one at a time."""

    def data(self, last_year: int) -> Dataset:
        """The real data, with the first replicate's biology up to this year."""


class OperatingModel(ABC):
    """The truth of a closed loop. Each framework has a subclass.

    Attributes:
        assessed, advice, advice_settings: the real assessment, and its advice.
        fit: the truth's past. It is the real assessment too, unless the truth is a rival or has another M.
        what_if: how the data behind that fit differ from the real ones.
        scale: its stock size over the assessment's in a typical year.
        blim: on the truth's scale.
        first_year, first_catch: the intermediate year of the real assessment, and the catch that it assumes.
        samplers: by series that goes on, how it is observed.
    """

    first_year: int
    first_catch: float
    samplers: dict[str, Sampler]

    def __init__(
        self,
        assessed: Fit,
        advice: Advice,
        advice_settings: AdviceSettings,
        settings: EvaluationSettings,
        rival: Rival | None = None,
    ) -> None:
        self.assessed = assessed
        self.advice = advice
        self.advice_settings = advice_settings
        self.settings = settings
        self.fit = assessed
        self.what_if = WhatIf()
        self.scale = 1.0
        if rival is not None and rival.fit is not None:
            self.fit = rival.fit
            self.what_if = rival.what_if
            self.scale = rival.scale
        elif settings.true_m != 1:  # another M means another history, so the model is fitted again
            self.fit = self._refitted_with_m_times(settings.true_m)
            if reason := refusal(self.fit):
                raise NotApplicableError(f"With {settings.true_m:g} times M there is no operating model. {reason}")
            self.scale = typical_ratio(size_of(self.fit), size_of(assessed))
        self.blim = advice.point("blim") * self.scale
        self._condition()

    @abstractmethod
    def _condition(self) -> None:
        """Work out all that the replicates share, `first_year`, `first_catch` and `samplers` among it."""

    @abstractmethod
    def _refitted_with_m_times(self, factor: float) -> Fit: ...

    @abstractmethod
    def replicates(self, streams: RandomStreams) -> Replicates: ...

    @abstractmethod
    def description(self) -> list[str]:
        """What each replicate draws, in sentences."""

    def warnings(self) -> list[str]:
        return []

    @property
    def removed_per_catch(self) -> float:
        """What leaves the stock for each tonne that is reported."""
        return self.what_if.catch_factor * (1 + self.settings.unreported / 100)

    def recorded_over_true(self) -> dict[str, float]:
        """By series, how much higher it is recorded than the truth's own fit would have it.

        The fishery's statistics miss what is unreported, and indices keep the catchability that they have crept up to.
        """
        factors = dict.fromkeys(self.samplers, 1 / self.removed_per_catch)
        surveys = {survey.name: survey for survey in self.fit.data.surveys}
        for name, sampler in self.samplers.items():
            crept = float(self.what_if.catchability(np.array(sampler.last_year)))
            if name in surveys and follows_the_stock(surveys[name]):
                factors[name] = crept
            elif name in surveys and surveys[name].measure not in CATCH_STATISTICS:
                factors[name] = 1.0
            elif name == EFFORT:
                factors[name] = 1 / crept / (1 + self.settings.unreported / 100)
        return factors

    @property
    def has_provisional_blim(self) -> bool:
        return "blim" in self.advice.provisional

    def as_applied(self, rule: HarvestRule) -> HarvestRule:
        """The rule as the advice applies it to the median stock."""
        return rule

    def catch_share(self, f: Array) -> Array | float:
        """The advised catch over the median catch at the rule's F."""
        return 1.0

    def assessment_error(self) -> float:
        """The larger of the last stock size's standard error and its typical revision in retrospect, in logs."""
        fit = self.assessed
        size = size_of(fit)
        last = (size.last_year or 0) - size.first_year
        standard_error = size.se[last] / size.estimate[last]
        peeled = [fit.data.peel(years) for years in range(1, min(PEELS, len(size.years) // 3) + 1)]
        revisions = []
        for peel in succeeded(refits(fit, peeled, Workers(1), "peels")).values():
            year = size_of(peel).last_year or 0
            revisions.append(np.log(size_of(peel).at(year) / size.at(year)))
        typical_revision = np.sqrt(np.nanmean(np.square(revisions)))
        error = np.fmax(standard_error, typical_revision)
        if np.isnan(error):
            raise InputError("Neither the fit nor its peels give the size of its error. Set evaluation.error_sd.")
        return round(float(error), 3)

    def _assumed_catch(self) -> float:
        """The intermediate year's catch, which is the same under every option of the advice."""
        forecast = self.advice.forecast
        return float(forecast.estimate[(forecast.quantity == "catch") & (forecast.year == self.first_year)].iloc[0])

    def _refuse_recruitment_years(self) -> None:
        if self.settings.recruitment_years:
            raise InputError("evaluation.recruitment_years needs a model with ages. Use recruitment_multiplier.")


def size_of(fit: Fit) -> Trajectory:
    """The fit's SSB, or else its biomass."""
    return fit.trajectories[fit.size_quantity or ""]


def typical_ratio(one: Trajectory, other: Trajectory) -> float:
    """The geometric mean of one trajectory over the other, in the years that both have."""
    ratios = one.estimate / other.on(one.years)
    known = ratios[(ratios > 0) & np.isfinite(ratios)]
    return float(np.exp(np.log(known).mean()))
