"""How each series of observations goes on: when, with what catchability, and with what error."""

from dataclasses import dataclass, replace

import numpy as np

from otolith.numerics.arrays import Array
from otolith.results import Fit, Observations

RECENT = 3
"""A series goes on as it was in this many of its last years."""
BYCATCH = 0.01
"""A closed fishery is recorded as if it had this share of its usual F, or of MSY. Models drop a catch of zero as
unknown and take fishing to have gone on, or else lose the selectivity that their forecast needs."""


@dataclass(frozen=True, eq=False)
class Sampler:
    """log observation = log q + power × log of what it follows + a normal error. Arrays are by the series' columns.

    Attributes:
        last_year, every: it was last taken then, and is taken again at this interval.
        log_q: NaN for a column that is no longer observed.
        correlation: of the errors between columns.
    """

    last_year: int
    every: int
    log_q: Array
    power: Array
    sd: Array
    correlation: Array

    def is_taken_in(self, year: int) -> bool:
        return year > self.last_year and (year - self.last_year) % self.every == 0

    def draw(self, followed: Array, normal: Array) -> Array:
        error = self.sd * (np.linalg.cholesky(self.correlation) @ normal)
        return followed**self.power * np.exp(self.log_q + error)

    def shifted(self, log_q: Array | float, log_sd: Array | float) -> "Sampler":
        """With one draw of the parameters."""
        return replace(self, log_q=self.log_q + log_q, sd=self.sd * np.exp(np.clip(log_sd, -1, 1)))


def least_recorded_f(fit: Fit) -> float:
    return BYCATCH * float(np.nanmean(fit.trajectories["fbar"].estimate))


def observed_years(series: Observations) -> list[int]:
    table = series.observed
    return [year for year, row in zip(table.years, table.values, strict=True) if np.isfinite(row).any()]


def interval(years: list[int], first_year: int) -> int | None:
    """The years between samples of a series that was observed in these; None if it has been discontinued."""
    if not years:
        return None
    every = int(np.diff(years[-RECENT - 1 :]).min()) if len(years) > 1 else 1
    return every if first_year - years[-1] <= every + 1 else None


def _recent_mean(values: Array) -> Array:
    """By column, the mean of those of the last rows that have a value."""
    recent = values[-RECENT:]
    counts = np.isfinite(recent).sum(axis=0)
    return np.nansum(recent, axis=0) / np.where(counts > 0, counts, np.nan)


def _rows(series: Observations, values: Array | float, years: list[int]) -> Array:
    """In these years, where the series was observed."""
    table = series.observed
    return table.with_values(np.where(np.isfinite(table.values), values, np.nan)).on(years)


def log_sd(series: Observations, years: list[int]) -> Array:
    sd = series.sd if series.log else np.sqrt(np.log1p((series.sd / series.predicted) ** 2))
    return np.nan_to_num(_recent_mean(_rows(series, sd, years)))


def of_catch(series: Observations | None, columns: int, last_year: int) -> Sampler:
    """A model that does not fit the catch takes it as exact."""
    sd = np.zeros(columns) if series is None else log_sd(series, observed_years(series))
    return Sampler(last_year, 1, np.zeros(columns), np.ones(columns), sd, np.eye(columns))


def calibrated(series: Observations, years: list[int], followed: Array, every: int) -> Sampler:
    """The catchability and power that turn `followed`, the fit's own stock in these years, into its predictions."""
    predicted, logs = np.log(_rows(series, series.predicted, years)), np.log(followed)
    power = np.ones(predicted.shape[1])
    for column, (x, y) in enumerate(zip(logs.T, predicted.T, strict=True)):
        known = np.isfinite(x + y)
        if known.sum() > RECENT and x[known].std() > 1e-6:
            line = np.polyfit(x[known], y[known], 1)
            if np.abs(np.polyval(line, x[known]) - y[known]).max() < 1e-6:  # else the model has more to it than a power
                power[column] = line[0]
    log_q = _recent_mean(np.where(np.isfinite(logs + predicted), predicted - power * logs, np.nan))
    return Sampler(observed_years(series)[-1], every, log_q, power, log_sd(series, years), np.eye(len(power)))
