"""An age-structured stock under average recent biology and selectivity."""

from typing import NamedTuple

import numpy as np

from otolith.advice.biology import Outlook
from otolith.advice.dynamics import yearly_noise
from otolith.advice.history import History
from otolith.advice.settings import AdviceSettings
from otolith.advice.stock_recruit import FEWEST_PAIRS, Curve
from otolith.biology.catch import baranov_catch
from otolith.biology.cohort import next_year
from otolith.biology.spawning import spawning_biomass_at_age
from otolith.errors import NotApplicableError, spans
from otolith.numerics.arrays import Array
from otolith.results import Fit


class State(NamedTuple):
    year: int
    numbers: Array
    spawners: dict[int, Array]


class AgeDynamics:
    size = "ssb"

    def __init__(self, fit: Fit, settings: AdviceSettings, curve: Curve | None, rng: np.random.Generator) -> None:
        history = History(fit)
        self.stock, self.fit, self.settings, self.terminal = history.stock, fit, settings, history.terminal
        stock, terminal, count = self.stock, self.terminal, len(self.stock.ages)
        self.years = years = history.fished_years[-settings.average_years :]
        self.m, self.spawning = (
            history.mean("natural_mortality", years),
            [p.mean(axis=0) for p in stock.spawning(years)],
        )
        self.catch_weight, self.landed_weight = history.yield_weights(years)
        self.fleets, self.has_discards = history.fleet_parts(years), history.has_discards(years)
        self.maturity, self.stock_weight = history.mean("maturity", years), history.mean("stock_weight", years)
        self.numbers, self.last_f = history.last_state(settings.draws, rng)
        self.latest_f, self.selectivity = self.last_f @ history.fbar_weights, history.selectivity(years, self.last_f)
        self.intermediate_year = max(stock.caught_years[-1] + 1, terminal.year)
        recruitment, self.lag = fit.trajectories["recruitment"], stock.ages[0]
        self.curve = curve and curve.for_draws(settings.draws)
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
