"""An age-structured stock, carried forward from a fit."""

from dataclasses import replace

import numpy as np

from otolith.advice.settings import AdviceSettings
from otolith.data.stock import TABLES
from otolith.errors import NotApplicableError, spans
from otolith.numerics.arrays import Array
from otolith.projection.by_age import AgeYear, Layout
from otolith.projection.history import History, Years
from otolith.projection.outlook import Outlook
from otolith.projection.population import normal_draws, yearly_noise
from otolith.projection.stock_recruit import FEWEST_PAIRS, Curve
from otolith.results import AgeState, Fit


class AgeDynamics:
    """`curve` is needed only to draw recruitment about it; `lag` is then the years from SSB to its recruits."""

    size = "ssb"

    def __init__(
        self,
        fit: Fit,
        settings: AdviceSettings,
        rng: np.random.Generator,
        curve: Curve | None = None,
        lag: int = 0,
    ) -> None:
        self.history = history = History(fit)
        self.settings, self.lag, self.base = settings, lag, _base(history.terminal, settings.base_year)
        stock, draws, horizon = history.stock, settings.draws, settings.years + 4
        self.last_catch_year = stock.caught_years[-1]
        self.intermediate_year = _intermediate_year(history, self.base, settings.intermediate_year)
        recent = history.fished_years[-settings.average_years :]
        self.biology_years = _within(settings.forecast_biology, stock.years, "forecast_biology") or recent
        fixed = settings.forecast_selectivity if isinstance(settings.forecast_selectivity, tuple) else None
        self.selectivity_years = _within(fixed, history.f.years, "forecast_selectivity") or recent
        history.refuse_unusable(self.biology_years)
        names = tuple(fleet.series_name.split(" ", 1)[1] for fleet in history.fleets)
        self.layout = Layout(stock.plus_group, history.fbar_weights, names, history.has_discards(self.biology_years))
        self.numbers, self.base_f = history.last_state(draws, rng, self.base)

        if settings.recruitment == "model" and curve is None:
            raise NotApplicableError(
                f"A stock-recruit curve needs {FEWEST_PAIRS} years; set advice.recruitment=resample."
            )
        self.curve = curve.for_draws(draws) if curve and settings.recruitment == "model" else None
        self.pool_years, pool = self._recruitment_pool()
        self.recruits = np.full((horizon, draws + 1), np.exp(np.log(pool).mean()))
        if settings.recruitment == "resample":
            self.recruits[:, 1:] = rng.choice(pool, (horizon, draws))
        self.noise = yearly_noise((horizon, len(stock.ages)), draws, rng)
        self.outlook = Outlook(history, self.biology_years, draws, rng)
        self.f_steps = self._f_steps(horizon, rng) if settings.f_noise else None
        self.pattern = self._pattern()
        self.same_year = self._judged_in_the_same_year()

    def _recruitment_pool(self) -> tuple[list[int], Array]:
        recruitment, chosen = self.history.fit.trajectories["recruitment"], self.settings.recruitment_years
        years = [year for year in recruitment.years if recruitment.at(year) > 0]
        years = years[-chosen:] if isinstance(chosen, int) else _within(chosen, years, "recruitment_years")
        return years, np.array([recruitment.at(year) for year in years])

    def _f_steps(self, horizon: int, rng: np.random.Generator) -> Array:
        """By year, draw, fleet and age, the factor by which F changes."""
        if (covariance := self.history.terminal.f_step_covariance) is None:
            raise NotApplicableError(
                "advice.f_noise needs F to be a random walk, as in a fresh state-space fit. Set advice.f_noise=false."
            )
        steps = normal_draws(covariance, (horizon, self.settings.draws + 1), rng)
        steps[:, 0] = 0.0
        return np.exp(steps).reshape(*steps.shape[:2], -1, self.numbers.shape[1])

    def _by_fleet(self, f: Array, years: Years) -> Array:
        """F by draw and age, shared among the fleets as in these years and scaled to a mean F of 1."""
        shares = self.history.fleet_shares(years)
        level = f @ self.layout.fbar_weights
        return f[:, None] * shares / np.where(level > 0, level, 1.0)[:, None, None]

    def _pattern(self) -> Array:
        choice, years = self.settings.forecast_selectivity, self.selectivity_years
        if choice == "latest" and self.base.f @ self.layout.fbar_weights > 0:
            return self._by_fleet(self.base_f, [self.base.year])
        if choice == "latest":
            raise NotApplicableError(f"There is no F in {self.base.year}; set advice.forecast_selectivity=average.")
        # The average is as uncertain as the base year's F, unless its years are fixed.
        drawn = self.base_f if choice == "average" else np.broadcast_to(self.base.f, self.base_f.shape)
        return self._by_fleet(self.history.selectivity(years, drawn, self.base), years)

    def _judged_in_the_same_year(self) -> bool:
        biology, choice = self.outlook[self.intermediate_year + 1], self.settings.affected_ssb
        affected = bool((biology.f_before * biology.mature_weight * self.pattern[0].sum(axis=0) > 0).any())
        if choice == "same-year" and not affected:
            raise NotApplicableError(
                "With no F before spawning, a catch does not affect its own year's SSB. Set advice.affected_ssb=auto."
            )
        return affected and choice != "next-year"

    def start(self) -> AgeYear:
        year, ssb = self.base.year, self.history.fit.trajectories["ssb"]
        past = {earlier: np.array([ssb.at(earlier)]) for earlier in range(year - self.lag, year)}
        f = self.base_f @ self.layout.fbar_weights
        state = AgeYear(year, self.numbers, self.pattern, self.outlook[year], self.layout, f, f, past)
        if year <= self.last_catch_year:  # a year with a catch is fished as the fit says
            state = replace(state, pattern=self._by_fleet(self.base_f, [year]))
        while state.year < self.intermediate_year:
            state = self.advance(state, state.previous_f)
        return state

    def advance(self, state: AgeYear, f: Array) -> AgeYear:
        return self._step(state, f, self.pattern if state.year == self.base.year else state.pattern)

    def _step(self, state: AgeYear, f: Array, pattern: Array) -> AgeYear:
        year, step, terminal = state.year + 1, state.year - self.base.year, self.history.terminal
        numbers = state.survivors(f)
        if terminal.process_sd is not None:
            numbers *= np.exp(self.noise[step] * terminal.process_sd)
        if terminal.process_mean is not None:
            numbers *= np.exp(terminal.process_mean)
        drift = np.ones(1)
        if self.f_steps is not None:
            pattern = pattern * self.f_steps[step]
            drift = pattern.sum(axis=1) @ self.layout.fbar_weights
            pattern = pattern / drift[:, None, None]
        after = AgeYear(year, numbers, pattern, self.outlook[year], self.layout, f * drift, state.latest_f * drift, {})
        if self.curve is None:
            numbers[:, 0] = self.recruits[step]
            return after
        spawners = {**state.spawners, state.year: state.size(f), year: after.size(after.previous_f)}
        numbers[:, 0] = self.curve.recruits(spawners[year - self.lag]) * np.exp(self.noise[step, :, 0] * self.curve.sd)
        return replace(after, spawners={y: ssb for y, ssb in spawners.items() if year - self.lag < y < year})

    @property
    def assumptions(self) -> list[str]:
        """Ask after projecting, so that every year's biology has been seen."""
        settings, (first, last) = self.settings, self.history.stock.fbar_ages or (0, 0)
        notes = [f"Weights, maturity and natural mortality are averages of {spans(self.biology_years)}."]
        known: dict[str, list[str]] = {}
        for kind, years in self.outlook.known.items():
            if ahead := [year for year in years if year >= self.intermediate_year]:
                known.setdefault(spans(sorted(ahead)), []).append(TABLES[kind])
        notes += [f"The data's own values are used for {years}: {', '.join(kinds)}." for years, kinds in known.items()]
        if self.outlook.drawn:
            names = ", ".join(name.replace("_", " ") for name in self.outlook.drawn)
            notes.append(f"The forecast instead draws these from their fitted processes, year by year: {names}.")
        latest = settings.forecast_selectivity == "latest"
        pattern = f"that of {self.base.year}" if latest else f"the average of {spans(self.selectivity_years)}"
        notes.append(f"Selectivity is {pattern}" + (", with each fleet's share." if self.layout.fleets else "."))
        notes.append(f"F is the mean over ages {first}-{last}; catches follow Baranov.")
        source = {
            "resample": f"drawn from the estimates of {spans(self.pool_years)}",
            "geometric-mean": f"the geometric mean of {spans(self.pool_years)}",
            "model": f"drawn about the {self.curve.name if self.curve else ''} curve",
        }
        notes.append(f"Recruitment after {self.base.year} is {source[settings.recruitment]}.")
        if self.history.terminal.process_sd is not None:
            notes.append("Survival varies as much as the model estimates that it has.")
        if settings.f_noise:
            notes.append("So does F at age.")
        return notes


def _base(terminal: AgeState, year: int | None) -> AgeState:
    states = {state.year: state for state in (terminal.earlier, terminal) if state is not None}
    if year is not None and year not in states:
        raise NotApplicableError(
            f"advice.base_year is {year}, but this fit can start a forecast only from {' or '.join(map(str, states))}."
        )
    return states[terminal.year if year is None else year]


def _intermediate_year(history: History, base: AgeState, chosen: int | None) -> int:
    usual = max(history.stock.caught_years[-1] + 1, history.terminal.year)
    if chosen is not None and not max(base.year, usual - 1) <= chosen <= usual:
        allowed = " or ".join(map(str, range(max(base.year, usual - 1), usual + 1)))
        raise NotApplicableError(f"advice.intermediate_year is {chosen}, but for this fit it can only be {allowed}.")
    return chosen or usual


def _within(span: tuple[int, int] | None, years: Years, setting: str) -> list[int]:
    if span is not None and not (span[0] in years and span[1] in years):
        raise NotApplicableError(f"advice.{setting} is {span[0]}-{span[1]}, but the estimates are for {spans(years)}.")
    return [] if span is None else [year for year in years if span[0] <= year <= span[1]]
