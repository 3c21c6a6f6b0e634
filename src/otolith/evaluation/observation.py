"""How each series of observations goes on: when, with what catchability, and with what error."""

from dataclasses import dataclass, replace

import numpy as np

from otolith.data import AgeTable
from otolith.numerics.arrays import Array
from otolith.results import Fit, Observations

RECENT = 3
"""A series goes on as it was in this many of its last years."""
BYCATCH = 0.01
"""A closed fishery is recorded as if it had this share of its usual F, or of MSY. Models drop a catch of zero as
unknown and take fishing to have gone on, or else lose the selectivity that their forecast needs."""
LARGEST_LOG_SD_ERROR = 1.0
"""The logarithm of a standard deviation near zero has a vast error, so draws of that error are limited to this."""


@dataclass(frozen=True, eq=False)
class Sampler:
    """log observation = log q + power × log of what it follows + a normal error. Arrays are by the series' columns.

    Attributes:
        last_year, interval: it was last taken then, and is taken again after this many years.
        log_q: NaN for a column that is no longer observed.
        correlation: of the errors between columns.
    """

    last_year: int
    interval: int
    log_q: Array
    power: Array
    sd: Array
    correlation: Array

    def is_taken_in(self, year: int) -> bool:
        return year > self.last_year and (year - self.last_year) % self.interval == 0

    def draw(self, followed: Array, normal: Array) -> Array:
        """One year's observations, from what they follow and independent standard normal draws."""
        error = self.sd * (np.linalg.cholesky(self.correlation) @ normal)
        return followed**self.power * np.exp(self.log_q + error)

    def with_errors(self, in_log_q: Array | float, in_log_sd: Array | float) -> "Sampler":
        """The sampler with one replicate's draw of the errors in its parameters."""
        sd_factor = np.exp(np.clip(in_log_sd, -LARGEST_LOG_SD_ERROR, LARGEST_LOG_SD_ERROR))
        return replace(self, log_q=self.log_q + in_log_q, sd=self.sd * sd_factor)


def least_recorded_f(fit: Fit) -> float:
    """The mean F that the catch statistics show in a closed fishery."""
    return BYCATCH * float(np.nanmean(fit.trajectories["fbar"].estimate))


def sampling_interval(years: list[int], first_year: int) -> int | None:
    """The years between samples of a series that was observed in these; None if it has been discontinued."""
    if not years:
        return None
    interval = 1
    if len(years) > 1:
        interval = int(np.diff(years[-RECENT - 1 :]).min())
    if first_year - years[-1] > interval + 1:
        return None
    return interval


def catch_sampler(series: Observations | None, columns: int, last_year: int) -> Sampler:
    """The catch is recorded with the fit's error, or exactly if the model does not fit it."""
    sd = np.zeros(columns)
    if series is not None:
        sd = _recent_log_sd(series, series.observed.years_with_values)
    return Sampler(last_year, 1, np.zeros(columns), np.ones(columns), sd, np.eye(columns))


def calibrated_sampler(series: Observations, years: list[int], followed: Array, interval: int) -> Sampler:
    """A survey whose catchability and power turn `followed`, the fit's own stock in these years, into its predictions.

    Reading them off the predictions works for any model, whatever it calls its parameters.
    """
    log_predicted = np.log(_where_observed(series, series.predicted, years))
    log_followed = np.log(followed)
    power = np.array([_power(x, y) for x, y in zip(log_followed.T, log_predicted.T, strict=True)])
    is_known = np.isfinite(log_followed + log_predicted)
    log_q = recent_mean(np.where(is_known, log_predicted - power * log_followed, np.nan))
    sd = _recent_log_sd(series, years)
    return Sampler(series.observed.years_with_values[-1], interval, log_q, power, sd, np.eye(len(power)))


def _power(log_followed: Array, log_predicted: Array) -> float:
    """The slope of one on the other if they lie on a straight line. If not, the model has more to it than a power."""
    is_known = np.isfinite(log_followed + log_predicted)
    x = log_followed[is_known]
    y = log_predicted[is_known]
    if len(x) <= RECENT or x.std() <= 1e-6:
        return 1.0
    line = np.polyfit(x, y, 1)
    if np.abs(np.polyval(line, x) - y).max() >= 1e-6:
        return 1.0
    return float(line[0])


def recent_mean(values: Array) -> Array:
    """By column, the mean of those of the last rows that have a value, or NaN if none has."""
    recent = values[-RECENT:]
    counts = np.isfinite(recent).sum(axis=0)
    return np.nansum(recent, axis=0) / np.where(counts > 0, counts, np.nan)


def _where_observed(series: Observations, values: Array | float, years: list[int]) -> Array:
    """Values shaped like the series, in these years, and NaN where it was not observed."""
    table = series.observed
    return table.with_values(np.where(np.isfinite(table.values), values, np.nan)).on(years)


def _recent_log_sd(series: Observations, years: list[int]) -> Array:
    sd = series.sd
    if not series.log:  # the lognormal with the same CV
        sd = np.sqrt(np.log1p((series.sd / series.predicted) ** 2))
    return np.nan_to_num(recent_mean(_where_observed(series, sd, years)))


def with_rows(table: AgeTable, last_year: int, rows: Array | float = np.nan) -> AgeTable:
    """The table up to `last_year`. The years that it lacks take one value, one row, or the last of several rows."""
    values = table.on(range(table.first_year, last_year + 1))
    added = last_year - table.years[-1]
    if added > 0:
        values[-added:] = np.atleast_2d(rows)[-added:]
    return table.with_values(values)
