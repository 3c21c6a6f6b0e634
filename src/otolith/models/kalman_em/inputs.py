"""A prepared stock as the numbers the equations take: a row of data for each year."""

from functools import cached_property

import numpy as np

from otolith.data import CATCH, Stock, Survey
from otolith.models.kalman_em.columns import Column, columns_of, covariate, known_rates, nearest_filled, survey_weights
from otolith.models.kalman_em.pilot import MOST_LEVERAGE, Index, Pilot, cohort_analysis
from otolith.models.kalman_em.settings import KalmanSettings
from otolith.models.kalman_em.structure import Structure
from otolith.models.kalman_em.tuned_pilot import TunedPilot, can_be_tuned
from otolith.models.shared.f_ratios import AS_ASSUMED, FRatios
from otolith.numerics.arrays import Array
from otolith.settings import SettingError

_LEAST_SIZE = 1e-3  # share of its mean that a series' errors scale with where nothing is expected
_USUAL_MORTALITY, _USUAL_RATE = 0.2, 0.25  # starting guesses only


class Inputs:
    """What every order of smoothness shares. Arrays are by year, and then by age or by column.

    A saved fit brings its tuned `pilot`, which is slow to make again.
    """

    def __init__(self, settings: KalmanSettings, stock: Stock, pilot: Pilot | None = None) -> None:
        self.settings, self.stock = settings, stock
        self.mode = settings.exploitation_for(stock)
        self.columns = columns_of(stock, catch=self.mode is not None)
        self.observed = np.column_stack([column.values for column in self.columns])
        self.present = np.isfinite(self.observed)
        self.catch = stock.at(CATCH, gaps=True)
        self.catch[:, : stock.catch.first_age - stock.ages[0]] = 0.0
        self.mortality = nearest_filled(stock.at("natural_mortality", gaps=True), _USUAL_MORTALITY)
        self.known_rates = known_rates(stock, self.mode)
        self.surveys = {survey.name: survey for survey in stock.surveys}
        self.anchor_cv = 0.0 if self.mode else settings.anchor or 0.0
        self._given_pilot = pilot

    @cached_property
    def anchored(self) -> tuple[int, ...]:
        """The oldest true age, the plus group, and any other ages older than the surveys see."""
        if not self.anchor_cv:
            return ()
        ages = len(self.stock.ages)
        unseen = 1 + max((column.ages[0] for column in self.columns if len(column.ages) == 1), default=0)
        return tuple(range(min(unseen, len(self.stock.true_ages) - 1), ages))

    @cached_property
    def selected_as(self) -> list[int]:
        """The age whose selectivity each age has. A plus group with its own could hide any number of fish."""
        ages = list(range(len(self.stock.ages)))
        fished = {column.ages[0] for column in self.columns if column.source == CATCH}
        if self.stock.plus_group and fished >= set(ages[-2:]):
            ages[-1] = ages[-2]
        return ages

    def check_anchor(self) -> None:
        """Refuse a stock whose simple cohort analysis has no finite size. A tuned one is judged with the fit."""
        if self.anchored and not self.tuned and not self.pilot.leverage < MOST_LEVERAGE:
            oldest = self.stock.true_ages[-1]
            remedies = (
                "If that age is fished harder than the two before it, give a ratio above "
                f"{self.settings.ratio:g}. If a survey's catchability is known, hold it in 'fixed' and set "
                "anchor_cv='none'."
            )
            if can_be_tuned(self.stock):
                remedies += " With anchor_ratio='auto' the plus group's catches help to set the size."
            raise SettingError(
                "anchor_ratio",
                f"the catches of {self.stock.name} fall so little towards age {oldest} that natural mortality alone "
                f"could explain it, so they do not set the size of the stock. {remedies}",
            )

    def structure(self, recruitment_order: int, exploitation_order: int, *, full: bool) -> Structure:
        settings, names = self.settings, list(self.surveys)
        return Structure(
            ages=len(self.stock.ages),
            plus_group=self.stock.plus_group,
            columns=tuple((-1 if c.source == CATCH else names.index(c.source), c.ages) for c in self.columns),
            anchored=self.anchored,
            subtracted=settings.subtract_catch,
            mid_year=settings.catch_timing == "mid-year",
            transition=settings.transition,
            exploitation=self.mode,
            exploitation_order=exploitation_order if self.mode == "smooth" else 0,
            angle_period=settings.exploitation_period or 0,
            angle_irregular=settings.exploitation_irregular,
            yearly_catchability=tuple(i for i, name in enumerate(names) if name in settings.yearly_catchability),
            state_dependent=settings.errors == "state-dependent",
            recruitment_order=recruitment_order,
            decomposed=settings.decomposed,
            period=settings.recruitment_period or 0,
            autoregressive=settings.recruitment_irregular == "autoregressive",
            stock_recruit=settings.stock_recruit,
            spawner_lag=self.stock.ages[0] if settings.stock_recruit != "none" else 1,
            covariates=len(settings.covariates),
            survey_covariates=len(self.survey_covariates),
            full=full,
        )

    def _shares_before(self, survey: Survey) -> tuple[Array, Array]:
        """The shares of the catch and of natural mortality that precede a survey."""
        if survey.measure == "ssb":
            return self.stock.spawning()[1:]
        return np.full_like(self.catch, survey.time), np.full_like(self.catch, survey.time)

    @cached_property
    def tuned(self) -> bool:
        """Whether the pilot is the tuned one."""
        return bool(self.anchored) and self.settings.anchor_ratio == "auto" and can_be_tuned(self.stock)

    @cached_property
    def pilot(self) -> Pilot:
        if self._given_pilot:
            return self._given_pilot
        return self._tuned_pilot.pilot if self.tuned else self._simple_pilot()

    @cached_property
    def _tuned_pilot(self) -> TunedPilot:
        return TunedPilot(self.stock, self.mortality)

    def under(self, factors: FRatios) -> "Inputs":
        """The same, but with the pilot's assumed ratios of F multiplied by `factors`, which are near 1."""
        pilot = self._tuned_pilot.under(factors) if self.tuned else self._simple_pilot(factors)
        return Inputs(self.settings, self.stock, pilot)

    def _simple_pilot(self, factors: FRatios = AS_ASSUMED) -> Pilot:
        settings, indices = self.settings, []
        for column in self.columns:
            age = column.ages[0]
            if column.source == CATCH and self.known_rates is not None:
                indices.append(Index(age, column.values / self.known_rates[:, age], self.mode == "known"))
            elif column.source != CATCH and len(column.ages) == 1:
                survey = self.surveys[column.source]
                share = survey_weights(self.stock, survey) * np.exp(-survey.time * self.mortality)
                values = column.values / np.where(share[:, age] > 0, share[:, age], np.nan)
                indices.append(Index(age, values, absolute=False))
        anchors = list(settings.known_exploitation.values())
        return cohort_analysis(
            self.catch,
            self.mortality,
            indices,
            plus_group=self.stock.plus_group,
            subtract_catch=settings.subtract_catch,
            rate=float(np.mean(anchors)) if anchors else _USUAL_RATE,
            trust=0.5 if self.mode else 0.02,  # an observed catch has its scale from elsewhere
            ratio=settings.ratio * factors.oldest,
            plus_ratio=factors.plus_group,
        )

    @cached_property
    def separable(self) -> tuple[Array, Array]:
        """The pilot's rates as a rate for each year times a selectivity whose maximum is 1."""
        rates = self.pilot.rates
        selectivity = np.maximum(rates.mean(axis=0) / rates.mean(axis=0).max(), 1e-5)
        yearly = rates @ selectivity / (selectivity @ selectivity)
        return np.clip(yearly, 0.05 * yearly.mean(), 0.9), selectivity

    @cached_property
    def rates(self) -> Array:
        """The known factor of the share caught. For a missing removal it is the nearest years' whole share."""
        if self.mode is None:
            return nearest_filled(np.where(np.isfinite(self.catch), self.pilot.rates, np.nan))
        return np.ones_like(self.catch) if self.known_rates is None else self.known_rates

    def _weights(self, survey: Survey) -> Array:
        weights = survey_weights(self.stock, survey)
        return weights * self.separable[1] if survey.measure == "exploitable-biomass" else weights

    def _rough(self, column: Column) -> Array:
        """What the pilot expects of a column, up to a factor."""
        numbers, ages = self.pilot.numbers, list(column.ages)
        if column.source == CATCH:
            rates = self.separable[0][:, None] if self.known_rates is None else self.known_rates
            return (rates * numbers)[:, ages[0]]
        survey = self.surveys[column.source]
        f_before, m_before = self._shares_before(survey)
        left = np.exp(-m_before * self.mortality)
        if self.settings.subtract_catch:
            left = left * (1 - f_before * self.pilot.rates)
        return (self._weights(survey) * numbers * left)[:, ages].sum(axis=1)

    @cached_property
    def _levels(self) -> tuple[Array, Array]:
        rough = np.column_stack([self._rough(column) for column in self.columns])
        rough = np.maximum(rough, _LEAST_SIZE * rough.mean(axis=0) + 1e-300)
        factors = np.nansum(self.observed, axis=0) / (rough * self.present).sum(axis=0)
        return factors, factors * rough

    @property
    def catchability(self) -> Array:
        """By column, the factor that scales the pilot to the observations."""
        return self._levels[0]

    @property
    def levels(self) -> Array:
        """The pilot on the scale of each column."""
        return self._levels[1]

    @cached_property
    def observation_size(self) -> Array:
        """What each column's standard deviation is multiplied by. Supplied errors weight the years."""
        size = self.levels.copy() if self.settings.errors == "proportional" else np.ones_like(self.levels)
        for j, column in enumerate(self.columns):
            errors = self.stock.catch_errors if column.source == CATCH else self.surveys[column.source].errors
            if (supplied := errors(relative=self.settings.errors != "constant")) is not None:
                table = self.stock.series()[column.source].with_values(supplied)
                values = table.on(self.stock.years)[:, column.position]
                usable = values > 0
                size[usable, j] *= values[usable] / (values[usable].mean() if usable.any() else 1.0)
        return size

    @cached_property
    def survey_covariates(self) -> dict[tuple[str, str], Array]:
        """By survey and covariate, what a unit effect adds to each column."""
        effects = {}
        for name, survey in self.surveys.items():
            own = np.array([column.source == name for column in self.columns])
            for term in self.settings.survey_covariates.get(name, ()):
                values = covariate(self.stock, term, "survey_covariates", survey.years)
                effects[name, term] = values[:, None] * self.levels * own
        return effects

    @cached_property
    def covariates(self) -> list[Array]:
        years = self.stock.years[1:]
        return [covariate(self.stock, name, "covariates", years) for name in self.settings.covariates]

    def rows(self, structure: Structure, process_size: Array) -> Array:
        """The blocks of `Structure.data`. Biology that only the reported quantities use is NaN where missing."""
        stock, years, subtracted = self.stock, np.array(self.stock.years), self.settings.subtract_catch
        biology = {kind: stock.at(kind, gaps=True) for kind in ("stock_weight", "catch_weight", "maturity")}
        shares = [self._shares_before(survey) for survey in stock.surveys]
        known = np.array([self.settings.known_exploitation.get(year, 0.0) for year in stock.years])
        anchors = self.pilot.numbers[:, self.anchored]
        least_size = []
        if structure.state_dependent:
            least_size = [_LEAST_SIZE * np.tile(self.levels.mean(axis=0), (len(years), 1))]
        blocks = {
            "catch": np.nan_to_num(self.catch) if subtracted else np.zeros_like(self.catch),
            "uncounted": np.isnan(self.catch) & subtracted,
            "rate": self.rates,
            "mortality": self.mortality,
            "process_size": process_size,
            "stock_weight": biology["stock_weight"],
            "catch_weight": np.where(self.catch == 0, np.nan_to_num(biology["catch_weight"]), biology["catch_weight"]),
            "mature_weight": biology["maturity"] * biology["stock_weight"],
            "f_before": stock.at("f_before_spawning", gaps=True),
            "m_before": stock.at("m_before_spawning", gaps=True),
            "fbar_weight": np.tile(stock.fbar_mask / stock.fbar_mask.sum(), (len(years), 1)),
            "observed": [np.nan_to_num(self.observed), anchors],
            "present": [self.present, np.isfinite(self.catch[:, self.anchored])],
            "observation_size": [self.observation_size, anchors * np.sqrt(len(self.anchored) / 2)],
            "survey_weight": [self._weights(survey) for survey in stock.surveys],
            "survey_f_before": [f_before for f_before, _ in shares],
            "survey_m_before": [m_before for _, m_before in shares],
            "covariates": self.covariates,
            "survey_covariates": list(self.survey_covariates.values()),
            "least_size": least_size,
            "known_angle": np.arcsin(np.sqrt(known)),
            "angle_is_known": known > 0,
            "continues": years < years[-1],
        }
        parts = [blocks[name] for name in structure.data]
        return np.column_stack([piece for part in parts for piece in (part if isinstance(part, list) else [part])])
