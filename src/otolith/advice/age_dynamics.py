"""An age-structured stock under average recent biology and selectivity."""

from typing import NamedTuple

import numpy as np

from otolith.advice.biology import FleetPart, Outlook, of_fleet, with_estimates
from otolith.advice.dynamics import lognormal_draws, yearly_noise
from otolith.advice.settings import AdviceSettings
from otolith.advice.stock_recruit import FEWEST_PAIRS, fit_curve
from otolith.biology.catch import baranov_catch
from otolith.biology.cohort import next_year, numbers_per_recruit
from otolith.biology.recruitment import ALL_CURVES
from otolith.biology.spawning import spawning_biomass_at_age
from otolith.data import AgeTable, Fleet, Stock
from otolith.errors import NotApplicableError, spans
from otolith.numerics.arrays import Array
from otolith.results import AgeState, Fit


class State(NamedTuple):
    year: int
    numbers: Array
    spawners: dict[int, Array]


class AgeDynamics:
    size = "ssb"

    def __init__(self, fit: Fit, terminal: AgeState, settings: AdviceSettings, rng: np.random.Generator) -> None:
        stock, f_at_age = fit.data, fit.f_at_age
        assert isinstance(stock, Stock) and f_at_age is not None
        stock = with_estimates(stock, terminal)
        self.stock, self.fit, self.settings, self.terminal = stock, fit, settings, terminal
        complete = [y for y in stock.caught_years if np.isfinite(f_at_age.on([y])).all()]
        self.years = complete[-settings.average_years :]
        self.m = self._mean(fit.natural_mortality) if fit.natural_mortality else self._mean("natural_mortality")
        if stock.plus_group and self.m[-1] < 0.01:
            raise NotApplicableError(
                "Natural mortality in the plus group is about zero, so an unfished stock has no limit."
            )
        self.spawning = [part.mean(axis=0) for part in stock.spawning(self.years)]
        if max(self._mean(kind).max() for kind in ("maturity", "f_before_spawning", "m_before_spawning")) > 1.01:
            raise NotApplicableError("Maturity, or a share of mortality before spawning, is above 1. Correct it first.")
        ssb = fit.trajectories["ssb"]
        if not (self.spawning[0].any() and ssb.at(ssb.last_year or 0) > 0):
            raise NotApplicableError("The latest SSB is zero. Check the last years' maturity and stock weights.")
        self.catch_weight = self._mean("catch_weight")
        self.landed_weight = self._mean("landed_fraction") * self._mean("landing_weight")
        self.fleets = {f.series_name: self._fleet_part(f) for f in stock.fleets if f.series_name in terminal.fleet_f}
        if self.fleets:
            self.catch_weight = np.sum([part.share * part.catch_weight for part in self.fleets.values()], axis=0)
            self.landed_weight = np.sum([part.share * part.landed_weight for part in self.fleets.values()], axis=0)
        self.maturity, self.stock_weight = self._mean("maturity"), self._mean("stock_weight")
        self.has_discards = "landed_fraction" in stock.tables and bool(
            (self._mean("landed_fraction")[self.catch_weight > 0] < 1).any()
        )

        count, mask = len(stock.ages), stock.fbar_mask / stock.fbar_mask.sum()
        drawn = lognormal_draws(np.append(terminal.numbers, terminal.f), terminal.covariance, settings.draws, rng)
        self.numbers, self.last_f = drawn[:, :count], drawn[:, count:]
        if settings.draws and terminal.f @ mask > 0:  # centre the draws of mean F on the estimate
            self.last_f[1:] *= terminal.f @ mask / np.median(self.last_f[1:] @ mask)
        self.latest_f = self.last_f @ mask
        # The average pattern, as uncertain in each draw as the last year's.
        pattern = self._mean(f_at_age) * np.divide(
            self.last_f, terminal.f, out=np.ones_like(self.last_f), where=terminal.f > 0
        )
        if not pattern[0] @ mask > 0:
            raise NotApplicableError(f"There was no fishing in {spans(self.years)}; raise advice.average_years.")
        self.selectivity = pattern / (pattern @ mask)[:, None]
        self.intermediate_year = max(stock.caught_years[-1] + 1, terminal.year)

        recruitment, self.lag = fit.trajectories["recruitment"], stock.ages[0]
        parents = fit.trajectories["ssb"].on(
            range(recruitment.years.start - self.lag, recruitment.years.stop - self.lag)
        )
        paired = (parents > 0) & (recruitment.estimate > 0)
        self.pairs = parents[paired], recruitment.estimate[paired]
        names = list(ALL_CURVES) if paired.sum() >= FEWEST_PAIRS else []
        self.curves = {name: fit_curve(name, *self.pairs, settings.draws, rng) for name in names}
        best = min(self.curves, key=lambda name: self.curves[name].aic, default="")
        self.curve = self.curves.get(best if settings.stock_recruit == "best" else settings.stock_recruit)
        close = [c for c in self.curves.values() if c.name != best and c.aic < self.curves[best].aic + 2]
        self.rivals = close if settings.stock_recruit == "best" else []
        if settings.recruitment == "model" and self.curve is None:
            raise NotApplicableError(
                f"A stock-recruit curve needs {FEWEST_PAIRS} years; set advice.recruitment=resample."
            )

        horizon = settings.years + 3
        pool = recruitment.frame().query("estimate > 0").tail(settings.recruitment_years)
        self.resampled = rng.choice(pool.estimate.to_numpy(), (horizon, settings.draws + 1))
        self.resampled[:, 0] = np.exp(np.log(pool.estimate).mean())
        self.noise = yearly_noise((horizon, count), settings.draws, rng)
        self.outlook = Outlook(terminal, settings.draws, rng)
        self.assumptions = self._assumptions(spans(pool.year))

    def _fleet_part(self, fleet: Fleet) -> FleetPart:
        assert self.fit.f_at_age is not None
        own, f = of_fleet(self.stock, fleet, self.terminal), self.terminal.fleet_f[fleet.series_name]
        total = self._mean(self.fit.f_at_age)
        share = np.divide(self._mean(f), total, out=np.zeros_like(total), where=total > 0)
        caught, landed, fraction = (
            self._mean(k, own, f) for k in ("catch_weight", "landing_weight", "landed_fraction")
        )
        return FleetPart(share, caught, landed * fraction)

    def _mean(self, source: str | AgeTable, stock: Stock | None = None, f: AgeTable | None = None) -> Array:
        """The average by age over the years chosen, of those that have a value. Ages with an `f` need one."""
        stock, years, f = stock or self.stock, self.years, f or self.fit.f_at_age
        values = stock.at(source, years, gaps=True) if isinstance(source, str) else source.on(years, stock.ages)
        known = np.isfinite(values).sum(axis=0)
        assert f is not None
        if (lacking := (known == 0) & (f.on(years) > 0).any(axis=0)).any():
            raise NotApplicableError(
                f"There is no {source} for age {spans(np.array(stock.ages)[lacking])} in {spans(years)}."
            )
        return np.nansum(values, axis=0) / np.maximum(known, 1)

    def _assumptions(self, pool: str) -> list[str]:
        assert self.stock.fbar_ages is not None
        drawn = (
            f"about the {self.curve.name} curve"
            if self.settings.recruitment == "model" and self.curve
            else f"from the estimates of {pool}"
        )
        notes = [
            f"Weights, maturity, natural mortality and selectivity are averages of {spans(self.years)}, "
            "so the first SSB can differ from the assessment's.",
            f"F is the mean over ages {self.stock.fbar_ages[0]}-{self.stock.fbar_ages[1]}; catches follow Baranov.",
            f"Yield in the reference points is the {self.settings.yield_}.",
            f"Recruitment after {self.terminal.year} is drawn {drawn}.",
        ]
        if self.outlook.drawn:
            names = ", ".join(name.replace("_", " ") for name in self.outlook.drawn)
            notes.insert(1, f"The forecast instead draws these from their fitted processes, year by year: {names}.")
        if self.fleets:
            notes.append(f"Each fleet keeps its share of F at age in {spans(self.years)}.")
        return notes + ["Survival varies as much as the model estimates that it has."] * (
            self.terminal.process_sd is not None
        )

    def per_recruit(self, f: Array) -> tuple[Array, Array]:
        at_age = f[:, None] * self.selectivity[: len(f)]
        numbers = numbers_per_recruit(at_age + self.m, plus_group=self.stock.plus_group)
        weight = self.landed_weight if self.settings.yield_ == "landings" else self.catch_weight
        return baranov_catch(numbers, at_age, self.m) @ weight, self._ssb(numbers, at_age)

    def _m(self, year: int) -> Array:
        return self.outlook.get("natural_mortality", year, self.m)

    def _ssb(self, numbers: Array, at_age: Array, year: int | None = None) -> Array:
        """Without a year, under the average biology."""
        m, (mature_weight, *shares) = self.m if year is None else self._m(year), self.spawning
        if year is not None and {"maturity", "stock_weight"} & set(self.outlook.drawn):
            maturity = self.outlook.get("maturity", year, self.maturity)
            mature_weight = maturity * self.outlook.get("stock_weight", year, self.stock_weight)
        return spawning_biomass_at_age(numbers, at_age, m, mature_weight, *shares).sum(axis=1)

    def start(self) -> State:
        ssb = self.fit.trajectories["ssb"]
        past = {year: np.array([ssb.at(year)]) for year in range(self.terminal.year - self.lag, self.terminal.year)}
        state = State(self.terminal.year, self.numbers, past)
        return self._step(state, self.last_f) if state.year < self.intermediate_year else state

    def observe(self, state: State, f: Array) -> dict[str, Array]:
        at_age = f[:, None] * self.selectivity
        caught = baranov_catch(state.numbers, at_age, self._m(state.year))
        found = {"ssb": self._ssb(state.numbers, at_age, state.year), "fbar": f, "recruitment": state.numbers[:, 0]}
        weight, by_fleet = self.outlook.get("catch_weight", state.year, self.catch_weight), {}
        found["catch"] = caught @ weight if weight.ndim == 1 else (caught * weight).sum(axis=1)
        for name, part in self.fleets.items():
            weight, label = (
                self.outlook.get(f"catch_weight of {name}", state.year, part.catch_weight),
                name.split(" ", 1)[1],
            )
            by_fleet[f"catch_{label}"] = (caught * part.share * weight).sum(axis=1)
            by_fleet[f"fbar_{label}"] = np.average(at_age * part.share, axis=1, weights=self.stock.fbar_mask)
        if by_fleet:
            found["catch"] = np.sum([values for key, values in by_fleet.items() if key.startswith("catch")], axis=0)
        if self.has_discards:
            found["landings"] = caught @ self.landed_weight
        return found | by_fleet

    def advance(self, state: State, f: Array) -> State:
        return self._step(state, f[:, None] * self.selectivity)

    def _step(self, state: State, at_age: Array) -> State:
        year, step = state.year + 1, state.year - self.terminal.year
        numbers = next_year(
            state.numbers * np.exp(-at_age - self._m(state.year)), 0.0, plus_group=self.stock.plus_group
        )
        if self.terminal.process_sd is not None:
            numbers *= np.exp(self.noise[step] * self.terminal.process_sd)
        if self.terminal.process_mean is not None:
            numbers *= np.exp(self.terminal.process_mean)
        spawners = {y: ssb for y, ssb in state.spawners.items() if y >= year - self.lag}
        spawners[state.year] = self._ssb(state.numbers, at_age, state.year)
        numbers[:, 0] = self.resampled[step]
        if self.settings.recruitment == "model" and self.curve is not None:
            parents = (
                spawners[year - self.lag]
                if self.lag
                else self._ssb(numbers * (np.arange(len(self.m)) > 0), at_age, year)
            )
            numbers[:, 0] = self.curve.recruits(parents) * np.exp(self.noise[step, :, 0] * self.curve.sd)
        return State(year, numbers, spawners)
