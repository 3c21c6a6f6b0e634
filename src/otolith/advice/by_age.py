"""The forecast of a stock with ages: from a fit and the settings to a population."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otolith.advice.advice import Advice, StatusFigures
from otolith.advice.msy_rule import msy_advice, msy_prospect
from otolith.advice.prospects import Prospect, Transfer
from otolith.advice.settings import AdviceSettings
from otolith.data import Stock
from otolith.data.empty_years import empty_last_years
from otolith.data.stock import TABLES
from otolith.errors import NotApplicableError, spans
from otolith.numerics.arrays import Array
from otolith.projection.by_age import AgePopulation, AgeYear, Layout, Recruitment
from otolith.projection.draws import normal_draws, yearly_noise
from otolith.projection.history import History
from otolith.projection.outlook import Outlook
from otolith.projection.population import UNCHANGED, ByYear, EveryYear, from_year
from otolith.projection.stock_recruit import FEWEST_PAIRS, Curve
from otolith.reference_points.equilibrium import AgeEquilibrium
from otolith.reference_points.points import ReferencePoints
from otolith.reference_points.procedure import reference_points
from otolith.reference_points.settings import AGREED_RATES
from otolith.results import AgeState, Fit
from otolith.results.formatting import amount, figure

RECORD_YEAR_CLASS = 2.0
"""One of the last two year classes is suspect if it is this many times the largest before them."""
_SPARE_YEARS = 4
"""Noise is drawn for these years beyond `advice.years`: up to two before the advice year, and some after the last."""

WithACurve = ReferencePoints | AgeEquilibrium
"""What has a stock-recruit `curve`, and the `lag` from SSB to its recruits."""


def advise(fit: Fit, settings: AdviceSettings, seed: int) -> Advice:
    reference = points(fit, settings)
    return msy_advice(fit, reference, AgeForecast(fit, settings, seed, reference), settings, seed)


def prospect(fit: Fit, settings: AdviceSettings, seed: int, transfer: Transfer) -> Prospect:
    """A rival needs no reference points of its own, which spares their simulation."""
    affected_ssb = "same-year" if transfer.advice.judged_in_same_year else "next-year"
    settings = transfer.rescaled(settings).replace(affected_ssb=affected_ssb)
    with_a_curve = AgeEquilibrium(fit, settings) if settings.recruitment == "model" else None
    return msy_prospect(AgeForecast(fit, settings, seed, with_a_curve), settings, transfer)


def points(fit: Fit, settings: AdviceSettings) -> ReferencePoints:
    """The reference points, unless the fit or the settings rule out a forecast."""
    if "ssb" not in fit.trajectories:
        raise NotApplicableError("There is no estimate of SSB; the data need weights and maturity.")
    _refuse_guessed_ages(fit, settings)
    _refuse_empty_last_years(fit)
    return reference_points(fit, settings, AgeEquilibrium)


def _refuse_empty_last_years(fit: Fit) -> None:
    """A fit drops such years, but one that was saved by an earlier release may have them."""
    if empty := empty_last_years(fit.data):
        last_year = empty.start - 1
        raise NotApplicableError(
            f"The fit runs to {fit.data.years[-1]}, but nothing was observed after {last_year}, so its advice would be "
            f"for the wrong year. Fit it again with data.last_year={last_year}."
        )


def _refuse_guessed_ages(fit: Fit, settings: AdviceSettings) -> None:
    """An agreed F means nothing without the ages that it is the mean of."""
    agreed = [name for name in AGREED_RATES if name in settings.agreed]
    stock = fit.data
    if agreed and isinstance(stock, Stock) and stock.fbar_ages and not stock.stated_fbar_ages:
        first, last = stock.fbar_ages
        raise NotApplicableError(
            f"advice.{agreed[0]} is a mean over agreed ages, but the ages of mean F ({first}-{last}) were guessed. "
            "Set data.fbar_ages to the ages that it was agreed for."
        )


class AgeForecast:
    """The population that a forecast follows, and what it assumes: a `ForecastSetup`.

    `reference` is needed only to draw recruitment about its stock-recruit curve.

    Attributes:
        base: the fit's estimates in the year that the forecast starts from.
        biology_years, selectivity_years, recruitment_years: the past years on which the future is modelled.
    """

    size_quantity = "ssb"

    def __init__(self, fit: Fit, settings: AdviceSettings, seed: int, reference: WithACurve | None = None) -> None:
        self.settings = settings
        self.history = History(fit)
        self.base = _base_state(self.history, settings.base_year)
        self.intermediate_year = _intermediate_year(self.history, self.base, settings.intermediate_year)
        self.biology_years = self._years_to_average("forecast_biology", self.history.stock.years)
        self.selectivity_years = self._years_to_average("forecast_selectivity", self.history.f.years)
        self.history.refuse_unusable(self.biology_years)
        self.layout = Layout(
            self.history.stock.plus_group,
            self.history.fbar_weights,
            fleets=tuple(fleet.name for fleet in self.history.fleets),
            has_discards=self.history.has_discards(self.biology_years),
        )
        self.curve = _curve_to_follow(settings, reference)
        self.lag = 0 if reference is None else reference.lag
        self.recruitment_years = self._recruitment_years()

        # Everything comes from one stream of random numbers, so the order of these steps decides the results.
        rng = np.random.default_rng(seed)
        numbers, base_f = self.history.last_state(settings.draws, rng, self.base)
        resampled = self._resampled_recruits(rng)
        noise = yearly_noise(self._horizon, settings.draws, rng, each=(numbers.shape[1],))
        self.outlook = Outlook(self.history, self.biology_years, settings.draws, rng)
        pattern = self._future_pattern(base_f)
        patterns, f_drift = self._wandering(pattern, rng)
        self.population = AgePopulation(
            first=self._base_year(numbers, base_f, pattern),
            biology=self.outlook,
            pattern=patterns,
            recruitment=self._recruitment(resampled, noise[:, :, 0]),
            judged_in_same_year=self._is_judged_in_same_year(pattern),
            survival=self._survival(noise),
            f_drift=f_drift,
        )

    @property
    def _horizon(self) -> int:
        return self.settings.years + _SPARE_YEARS

    def _years_to_average(self, setting: str, available: Sequence[int]) -> list[int]:
        """The span that this setting gives, or else the last years with a catch."""
        chosen = getattr(self.settings, setting)
        if isinstance(chosen, tuple):
            return _within(chosen, available, setting)
        return self.history.fished_years[-self.settings.average_years :]

    def _recruitment_years(self) -> list[int]:
        recruitment = self.history.fit.trajectories["recruitment"]
        estimated = [year for year in recruitment.years if recruitment.at(year) > 0]
        chosen = self.settings.recruitment_years
        if isinstance(chosen, int):
            return estimated[-chosen:]
        return _within(chosen, estimated, "recruitment_years")

    def _resampled_recruits(self, rng: np.random.Generator) -> Array:
        """By year and draw, one of the recent estimates. Draw 0, or any draw if so set, has their geometric mean."""
        estimates = self.history.fit.trajectories["recruitment"]
        recent = np.array([estimates.at(year) for year in self.recruitment_years])
        recruits = np.full((self._horizon, self.settings.draws + 1), np.exp(np.log(recent).mean()))
        if self.settings.recruitment == "resample":
            recruits[:, 1:] = rng.choice(recent, (self._horizon, self.settings.draws))
        return recruits

    def _recruitment(self, resampled: Array, normal: Array) -> Recruitment:
        first_year = self.base.year + 1
        if self.curve is None:
            return Recruitment(from_year(first_year, resampled))
        deviations = np.exp(normal * self.curve.sd)
        return Recruitment(from_year(first_year, deviations), self.curve.recruits, self.lag)

    def _survival(self, normal: Array) -> ByYear[Array | float]:
        """The model's own process noise, if it has any."""
        terminal = self.history.terminal
        mean = 0.0 if terminal.process_mean is None else terminal.process_mean
        if terminal.process_sd is None:
            return EveryYear(np.exp(mean))
        return from_year(self.base.year + 1, np.exp(mean + terminal.process_sd * normal))

    def _future_pattern(self, base_f: Array) -> Array:
        """F by draw, fleet and age when mean F is 1, in the years that have no catch yet."""
        choice = self.settings.forecast_selectivity
        if choice == "latest":
            if not self.base.f @ self.layout.fbar_weights > 0:
                raise NotApplicableError(f"There is no F in {self.base.year}; set advice.forecast_selectivity=average.")
            return self.history.pattern_of(base_f, [self.base.year])
        # The average is as uncertain as the base year's F, unless its years are fixed.
        if choice != "average":
            base_f = np.broadcast_to(self.base.f, base_f.shape)
        selectivity = self.history.selectivity(self.selectivity_years, base_f, self.base)
        return self.history.pattern_of(selectivity, self.selectivity_years)

    def _wandering(self, pattern: Array, rng: np.random.Generator) -> tuple[ByYear[Array], ByYear[Array | float]]:
        """By year, the pattern and the change in mean F, if F at age goes on as a random walk."""
        if not self.settings.f_noise:
            return EveryYear(pattern), UNCHANGED
        covariance = self.history.terminal.f_step_covariance
        if covariance is None:
            raise NotApplicableError(
                "advice.f_noise needs F to be a random walk, as in a fresh state-space fit. Set advice.f_noise=false."
            )
        log_steps = normal_draws(covariance, (self._horizon, self.settings.draws + 1), rng)
        log_steps[:, 0] = 0.0
        patterns = {}
        drifts = {}
        for year, log_step in from_year(self.base.year + 1, log_steps).items():
            moved = pattern * np.exp(log_step).reshape(pattern.shape)
            drifts[year] = moved.sum(axis=1) @ self.layout.fbar_weights
            pattern = moved / drifts[year][:, None, None]
            patterns[year] = pattern
        return patterns, drifts

    def _base_year(self, numbers: Array, base_f: Array, future_pattern: Array) -> AgeYear:
        year = self.base.year
        pattern = future_pattern
        if year <= self.history.stock.caught_years[-1]:  # a year with a catch is fished as the fit says
            pattern = self.history.pattern_of(base_f, [year])
        mean_f = base_f @ self.layout.fbar_weights
        spawners = self.history.spawners_before(year, self.lag, len(numbers))
        return AgeYear(year, numbers, pattern, self.outlook[year], self.layout, mean_f, mean_f, spawners)

    def _is_judged_in_same_year(self, pattern: Array) -> bool:
        """ICES judges a catch by the first SSB that most of it affects."""
        biology = self.outlook[self.intermediate_year + 1]
        fished_spawners = biology.mature_weight * pattern[0].sum(axis=0)
        share_before_spawning = float(np.sum(biology.f_before * fished_spawners) / np.sum(fished_spawners))
        choice = self.settings.affected_ssb
        if choice == "auto":
            return round(share_before_spawning, 9) >= 0.5  # a half that has been averaged is still a half
        if choice == "same-year" and not share_before_spawning > 0:
            raise NotApplicableError(
                "With no F before spawning, a catch does not affect its own year's SSB. Set advice.affected_ssb=auto."
            )
        return choice == "same-year"

    def status_figures(self) -> StatusFigures:
        trajectories = self.history.fit.trajectories
        figures = StatusFigures.before(self.intermediate_year, trajectories["ssb"], trajectories["fbar"])
        ssb = self.history.ssb_with_known_weights(figures.size_year, self.biology_years)
        f = 0.0 if figures.f_year in self.history.closed_years else figures.f
        return replace(figures, size=ssb, f=f)

    def assumptions(self) -> list[str]:
        notes = [*self._biology_assumptions(), *self._fishery_assumptions(), self._recruitment_assumption()]
        if self.history.terminal.process_sd is not None:
            notes.append("Survival varies as much as the model estimates that it has.")
        if self.settings.f_noise:
            notes.append("So does F at age.")
        return notes

    def _biology_assumptions(self) -> list[str]:
        notes = [f"Weights, maturity and natural mortality are averages of {spans(self.biology_years)}."]
        forecast_years = range(self.intermediate_year, self.intermediate_year + self.settings.years + 1)
        tables_by_years: dict[str, list[str]] = {}
        for kind, years in self.outlook.known_in(forecast_years).items():
            tables_by_years.setdefault(spans(years), []).append(TABLES[kind])
        for listed_years, tables in tables_by_years.items():
            notes.append(f"The data's own values are used for {listed_years}: {', '.join(tables)}.")
        if self.outlook.drawn:
            names = ", ".join(name.replace("_", " ") for name in self.outlook.drawn)
            notes.append(f"The forecast instead draws these from their fitted processes, year by year: {names}.")
        return notes

    def _fishery_assumptions(self) -> list[str]:
        selectivity = f"the average of {spans(self.selectivity_years)}"
        if self.settings.forecast_selectivity == "latest":
            selectivity = f"that of {self.base.year}"
        if self.layout.fleets:
            selectivity += ", with each fleet's share"
        first_age, last_age = self.history.stock.fbar_ages or (0, 0)
        return [
            f"Selectivity is {selectivity}.",
            f"F is the mean over ages {first_age}-{last_age}; catches follow Baranov.",
        ]

    def _recruitment_assumption(self) -> str:
        if self.curve is not None:
            source = f"drawn about the {self.curve.name} curve"
        elif self.settings.recruitment == "resample":
            source = f"drawn from the estimates of {spans(self.recruitment_years)}"
        else:
            source = f"the geometric mean of {spans(self.recruitment_years)}"
        return f"Recruitment after {self.base.year} is {source}."

    def warnings(self) -> list[str]:
        return self._unweighed_spawners() + self._record_year_classes()

    def _unweighed_spawners(self) -> list[str]:
        ssb = self.history.fit.trajectories["ssb"]
        year = ssb.last_year or 0
        unit = self.history.fit.units["ssb"]
        as_fitted = amount(ssb.at(year), unit)
        with_weights = amount(self.status_figures().size, unit)
        if as_fitted == with_weights:
            return []
        return [
            f"The fit's SSB in {year} ({as_fitted}) leaves out mature fish that have weights of zero. The status and "
            f"the forecast give them their average weight, which makes it {with_weights}."
        ]

    def _record_year_classes(self) -> list[str]:
        """The youngest year classes have hardly been seen, and one that is far too large can carry the advice."""
        recruitment = self.history.fit.trajectories["recruitment"]
        youngest = (self.base.year - 1, self.base.year)
        earlier = recruitment.on(range(recruitment.first_year, youngest[0]))
        if not (earlier > 0).any():
            return []
        warnings = []
        for year in youngest:
            ratio = recruitment.at(year) / np.nanmax(earlier)
            if ratio > RECORD_YEAR_CLASS:
                warnings.append(
                    f"Recruitment in {year} is {figure(ratio, 2)} times the largest before {youngest[0]}, on little "
                    "evidence, and the forecast takes it as estimated. Check it before using any catch option."
                )
        return warnings


def _curve_to_follow(settings: AdviceSettings, reference: WithACurve | None) -> Curve | None:
    """The stock-recruit curve with a draw of its parameters for each of the forecast's, if the settings ask for it."""
    if settings.recruitment != "model":
        return None
    if reference is None or reference.curve is None:
        raise NotApplicableError(f"A stock-recruit curve needs {FEWEST_PAIRS} years; set advice.recruitment=resample.")
    return reference.curve.for_draws(settings.draws)


def _base_state(history: History, year: int | None) -> AgeState:
    terminal = history.terminal
    if year is None:
        return terminal
    states = {state.year: state for state in (terminal.earlier, terminal) if state is not None}
    if year not in states:
        possible = " or ".join(map(str, states))
        raise NotApplicableError(f"advice.base_year is {year}, but this fit can start a forecast only from {possible}.")
    return states[year]


def _intermediate_year(history: History, base: AgeState, chosen: int | None) -> int:
    usual = history.usual_intermediate_year
    if chosen is None:
        return usual
    possible = range(max(base.year, usual - 1), usual + 1)
    if chosen not in possible:
        listed = " or ".join(map(str, possible))
        raise NotApplicableError(f"advice.intermediate_year is {chosen}, but for this fit it can only be {listed}.")
    return chosen


def _within(span: tuple[int, int], available: Sequence[int], setting: str) -> list[int]:
    first, last = span
    if first not in available or last not in available:
        raise NotApplicableError(f"advice.{setting} is {first}-{last}, but the estimates are for {spans(available)}.")
    return [year for year in available if first <= year <= last]
